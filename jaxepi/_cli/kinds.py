"""Building a model from a scenario's tables.

A table names a public class in `kind`, and its other keys are the arguments of one of
that class's constructors. Transitions have only one class, and so no `kind`. In place
of a number, a table with a `kind` is a schedule, and one without is a mapping.
"""

import copy
import inspect
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jaxepi as je

from .._host.spelling import unknown
from .._ingredients.fields import require_scalars
from .._models.catalogue import FAMILIES

Table = dict[str, Any]
Kinds = Mapping[str, type]

_INGREDIENTS = ("network", "disease", "infectivity")
_PARTS = {"partnerships": "partnership", "transitions": "transition"}
_REINFECTING = ("SIS", "SIRS", "SEIS", "SEIRS")
_TAKE_MAPPINGS = ("Population", "Partnership", "Encounters", "Disease", "Transition")


def place(where: str, key: str) -> str:
    """The path of a key, as a TOML file spells it."""
    bare = re.fullmatch(r"[A-Za-z0-9_-]+", key)
    return f"{where}.{key if bare else json.dumps(key, ensure_ascii=False)}"


@contextmanager
def inside(where: str) -> Iterator[None]:
    """Add the name of a table to the library's errors."""
    try:
        yield
    except ValueError as error:
        text = re.sub(r"^(In|The|An?|Unknown) ", lambda x: x[0].lower(), str(error))
        raise ValueError(f"In [{where}], {text}") from None


def as_table(where: str, value: Any) -> Table:
    """`value`, if it is a table."""
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be a table, [{where}], but is {value!r}.")
    return value


def constructor(
    family: str, kinds: Kinds, table: Table, where: str
) -> Callable[..., Any]:
    """The constructor of the table's kind that takes the table's keys."""
    kind = table.get("kind")
    if kind is None:
        raise ValueError(f"[{where}] needs a kind. Choose from {', '.join(kinds)}.")
    if isinstance(kind, str) and kind.upper() in _REINFECTING and "SI" in kinds:
        raise ValueError(
            f'[{where}] has no kind {kind!r}. For reinfection, use kind = "Disease" '
            "with a transition back to susceptible, as in `jaxepi example chlamydia`."
        )
    if not isinstance(kind, str) or kind not in kinds:
        raise unknown(f"[{where}] kind", kind, kinds)
    makers = filter(None, [kinds[kind], getattr(kinds[kind], "from_statistics", None)])
    forms = {make: inspect.signature(make).parameters for make in makers}
    known = dict.fromkeys(key for form in forms.values() for key in form)
    given = [key for key in table if key != "kind"]
    for key in given:
        if key not in known:
            raise unknown(f"[{where}] key", key, known)
    gaps = []
    for make, form in forms.items():
        if set(given) <= set(form):
            gap = [
                k for k, p in form.items() if p.default is p.empty and k not in given
            ]
            if not gap:
                return make
            gaps.append(" and ".join(gap))
    if gaps:
        raise ValueError(f"The {family} [{where}] needs {', or '.join(gaps)}.")
    choices = " or ".join(f"({', '.join(form)})" for form in forms.values())
    raise ValueError(f"[{where}] takes either {choices}, but has a mixture.")


def _value(value: Any, where: str, mappings: bool) -> Any:
    """Numbers, names and schedules, in lists and, if they are allowed, in mappings."""
    if isinstance(value, list):
        return [_value(x, f"{where}.{i}", False) for i, x in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("kind"), str):
        return _build("schedule", value, where)
    schedules = FAMILIES["schedule"]
    for name, schedule in schedules.items():
        if value.keys() == inspect.signature(schedule).parameters.keys():
            raise ValueError(f'[{where}] needs a kind. Add kind = "{name}".')
    if not mappings:
        raise ValueError(
            f"[{where}] needs a kind. Choose from {', '.join(schedules)}. Only a "
            "Population and a Disease take values by group."
        )
    return {key: _value(x, place(where, key), True) for key, x in value.items()}


def _argument(kind: str, key: str, value: Any, where: str) -> Any:
    if key in _INGREDIENTS:
        return _build(key, as_table(where, value), where)
    if key in _PARTS:
        return {
            name: _build(_PARTS[key], as_table(at := place(where, name), part), at)
            for name, part in as_table(where, value).items()
        }
    if key == "degrees" and isinstance(value, dict):
        # TOML's keys are text, and a degree distribution's are whole numbers.
        return {int(k) if k.isdecimal() else k: x for k, x in value.items()}
    return _value(value, where, kind in _TAKE_MAPPINGS)


def _build(family: str, table: Table, where: str) -> Any:
    if family == "transition":
        if "kind" in table:
            raise ValueError(f"A transition has no kind. Take it out of [{where}].")
        table = table | {"kind": "Transition"}
    make = constructor(family, FAMILIES[family], table, where)
    arguments = {
        key: _argument(table["kind"], key, value, f"{where}.{key}")
        for key, value in table.items()
        if key != "kind"
    }
    with inside(where):
        return make(**arguments)


def _places(
    node: Any, prefix: str = "", depth: int = 0
) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Each number in the tables by its name in `parameters`: its holder and its key."""
    unnamed = {0: _INGREDIENTS, 1: _PARTS}.get(depth, ())
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            inner = prefix if key in unnamed else f"{prefix}{key}."
            yield from _places(value, inner, depth + 1)
        elif not isinstance(value, str):
            yield f"{prefix}{key}", (node, key)


def has_population(model: Any) -> bool:
    return isinstance(getattr(model, "network", None), je.Population)


def is_structured(model: Any) -> bool:
    """Whether the model is on a `Population` or a `Disease`."""
    disease = getattr(model, "disease", None)
    return has_population(model) or isinstance(disease, je.Disease)


def given(table: Table) -> dict[str, Any]:
    """The numbers that a `[model]` table gives, by name."""
    return {name: holder[key] for name, (holder, key) in _places(table)}


def build(table: Table, values: Mapping[str, Any] | None = None) -> Any:
    """The model of a `[model]` table, with `values` in place of some of its numbers."""
    table = copy.deepcopy(table)
    places, others = dict(_places(table)), {}
    for name, value in (values or {}).items():
        if name in places:
            holder, key = places[name]
            holder[key] = value
        else:
            others[name] = value
    model = _build("model", table, "model")
    if not values:
        with inside("model"):
            require_scalars(model)
    return je.replace(model, others) if others else model
