"""Building a model from a scenario's tables.

A table names a public class in `kind`, and its other keys are the arguments of one of
that class's constructors. A key that names no family takes numbers or a schedule.
"""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jaxepi as je

from .._ingredients.fields import require_scalars, unknown
from .._models.catalogue import FAMILIES

Table = dict[str, Any]


def as_table(where: str, value: Any) -> Table:
    """`value`, if it is a table."""
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be a table, [{where}], but is {value!r}.")
    return value


def _constructor(family: str, table: Table, where: str) -> Callable[..., Any]:
    """The constructor of the table's kind that takes the table's keys."""
    kinds, kind = FAMILIES[family], table.get("kind")
    if kind is None:
        raise ValueError(f"[{where}] needs a kind. Choose from {', '.join(kinds)}.")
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


def _argument(key: str, value: Any, where: str) -> Any:
    if key in FAMILIES:
        return _build(key, as_table(where, value), where)
    if isinstance(value, list):
        return [_argument("", item, f"{where}.{i}") for i, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if value and all(name.isdecimal() for name in value):
        # TOML's keys are text, and a degree distribution's are whole numbers.
        return {int(name): item for name, item in value.items()}
    return _build("schedule", value, where)


def _build(family: str, table: Table, where: str) -> Any:
    make = _constructor(family, table, where)
    arguments = {
        key: _argument(key, value, f"{where}.{key}")
        for key, value in table.items()
        if key != "kind"
    }
    try:
        return make(**arguments)
    except ValueError as error:
        raise ValueError(f"In [{where}], {error}") from None


def _places(node: Any, prefix: str = "") -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Each number in the tables by its name in `parameters`: its holder and its key."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from _places(value, prefix if key in FAMILIES else f"{prefix}{key}.")
        elif key != "kind":
            yield f"{prefix}{key}", (node, key)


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
        require_scalars(model)
    return je.replace(model, others) if others else model
