"""The names that users give to groups, states, kinds and transitions."""

from collections.abc import Iterable, Mapping
from typing import Any

from .fields import Named

_RESERVED = (
    *("death", "kind", "groups", "mu", "partnerships", "beta", "states", "infection"),
    *("susceptibility", "infectiousness", "mortality", "transitions"),
    "initial_prevalence",
)


def as_names(place: str, value: Any) -> tuple[str, ...]:
    """One name or several, in order."""
    names = (value,) if isinstance(value, str) else value
    ordered = isinstance(names, Iterable) and not isinstance(names, set | Mapping)
    names = tuple(names) if ordered else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"{place} must be a name or a list of names, but is {value!r}."
        )
    return tuple(map(str, names))


def as_parts(place: str, value: Any, *kinds: type) -> Named:
    """A mapping from names to ingredients of the given kinds."""
    expected = " or ".join(kind.__name__ for kind in kinds)
    if not isinstance(value, Mapping):
        raise ValueError(
            f'{place} must map names to {expected}, as in {{"name": '
            f"{kinds[0].__name__}(...)}}, but is of type {type(value).__name__}."
        )
    for name, part in value.items():
        if not isinstance(part, kinds):
            raise ValueError(
                f"{name!r} in {place} must be a {expected}, but is of type "
                f"{type(part).__name__}."
            )
    return Named(tuple(value), tuple(value.values()))


def check_spelling(role: str, name: Any) -> None:
    """Raise unless `name` can be part of a parameter's path, and name a file."""
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"The name of a {role} must be text, but is {name!r}.")
    if set(name) & set("./\\") or not name.isprintable() or name != name.strip():
        raise ValueError(
            f"The {role} {name!r} needs another name. A name may hold spaces between "
            "its words, but no dot or slash."
        )


def check_distinct(**roles: Iterable[str]) -> None:
    """Raise unless the names, which share one space, are well spelt and unique."""
    seen: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            check_spelling(role, name)
            if name in _RESERVED:
                raise ValueError(
                    f"A {role} cannot be named {name!r}, which has a meaning of its "
                    "own. Choose another name."
                )
            if name in seen:
                raise ValueError(
                    f"The name {name!r} is used twice, for a {seen[name]} and a "
                    f"{role}. Rename one of them."
                )
            seen[name] = role
