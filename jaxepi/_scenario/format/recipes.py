"""Turning a table with a `kind` into the calls that would build it.

A table names a public class in `kind`, and its other keys are the arguments of one of
that class's constructors. Transitions, moves and age gaps have only one class, and need
no `kind`. In place of a number, a table with a `kind` is a schedule, a product or a
target, and one without is a mapping.
"""

import dataclasses
from typing import Any

from ..._host.spelling import unknown
from .schema import Form, forms, kinds
from .tables import Table, as_table, check_keys, place

INGREDIENTS = ("network", "disease", "infectivity")
NESTED = (*INGREDIENTS, "age_gap", "measure")
"""The keys that hold one table, of the family of the same name."""
PARTS = {"partnerships": "partnership", "transitions": "transition", "moves": "move"}
"""The keys that hold tables by name, and the family of those tables."""
_REINFECTING = ("SIS", "SIRS", "SEIS", "SEIRS")
TAKE_MAPPINGS = (
    "Population",
    "Partnership",
    "Encounters",
    "Disease",
    "Transition",
    "Move",
    "Product",
)


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A call to a constructor. Its arguments may hold other recipes."""

    where: str
    kind: str
    method: str | None
    arguments: Table


def _kind_key(table: Table) -> str:
    """How the table spells `kind`. A group named Kind has a number, not text."""
    keys = (k for k, x in table.items() if k.lower() == "kind" and isinstance(x, str))
    return "kind" if "kind" in table else next(keys, "kind")


def is_kind(table: Any, kind: str) -> bool:
    """Whether this is a table of that kind, in any letter case."""
    given = table.get(_kind_key(table)) if isinstance(table, dict) else None
    return isinstance(given, str) and given.lower() == kind.lower()


def with_kind(table: Table, kind: str) -> Table:
    """The table with another kind."""
    return table | {_kind_key(table): kind}


def _kind(family: str, table: Table, where: str) -> str:
    choices, given = kinds(family), table.get(_kind_key(table))
    if given is None and len(choices) == 1:
        return choices[0]
    if given is None:
        raise ValueError(f"[{where}] needs a kind. Choose from {', '.join(choices)}.")
    if "SI" in choices and any(is_kind(table, kind) for kind in _REINFECTING):
        raise ValueError(
            f'[{where}] has no kind {given!r}. For reinfection, use kind = "Disease" '
            "with a transition back to susceptible, as in `jaxepi example chlamydia`."
        )
    for kind in choices:
        if is_kind(table, kind):
            return kind
    raise unknown(f"[{where}] kind", given, choices)


def _form(family: str, kind: str, given: Table, where: str) -> Form:
    """The form of this kind that takes the given keys."""
    if not (ways := forms(kind))[0].keys:  # It takes any.
        return ways[0]
    check_keys(f"[{where}]", given, dict.fromkeys(k for x in ways for k in x.keys))
    gaps = []
    for form in ways:
        if set(given) <= set(form.keys):
            if not (gap := [key for key in form.needed if key not in given]):
                return form
            gaps.append(" and ".join(gap))
    if gaps:
        raise ValueError(f"The {family} [{where}] needs {', or '.join(gaps)}.")
    choices = " or ".join(f"({', '.join(form.keys)})" for form in ways)
    raise ValueError(f"[{where}] takes either {choices}, but has a mixture.")


def _value(value: Any, where: str, mappings: bool) -> Any:
    """Numbers, names and schedules, in lists and, if they are allowed, in mappings."""
    if isinstance(value, list):
        return [_value(x, f"{where}.{i}", False) for i, x in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get(_kind_key(value)), str):
        return recipe("value", value, where)
    schedules = ["Logistic", "Piecewise", "Linear"]
    for name in schedules:
        if any(set(value) == set(form.keys) for form in forms(name)):
            other = ' For straight lines, add kind = "Linear".' * (name == "Piecewise")
            raise ValueError(f'[{where}] needs a kind. Add kind = "{name}".{other}')
    if not mappings:
        raise ValueError(
            f"[{where}] needs a kind. Choose from {', '.join(schedules)}. Only a "
            "Population and a Disease take values by group."
        )
    return {key: _value(x, place(where, key), True) for key, x in value.items()}


def _argument(kind: str, key: str, value: Any, where: str) -> Any:
    if kind == "Product":
        return _value(value, where, True)
    if key in NESTED:
        return recipe(key, as_table(where, value), where)
    if key in PARTS:
        return {
            name: recipe(PARTS[key], as_table(at := place(where, name), part), at)
            for name, part in as_table(where, value).items()
        }
    if key == "degrees" and isinstance(value, dict):
        # TOML's keys are text, and a degree distribution's are whole numbers.
        return {int(k) if k.isdecimal() else k: x for k, x in value.items()}
    return _value(value, where, kind in TAKE_MAPPINGS)


def recipe(family: str, table: Table, where: str) -> Recipe:
    """How to build the table, whose kinds and keys are checked at every depth."""
    spelt = _kind_key(table)
    if family == "transition" and spelt in table:
        raise ValueError(f"A transition has no kind. Take it out of [{where}].")
    kind = _kind(family, table, where)
    given = {key: value for key, value in table.items() if key != spelt}
    form = _form(family, kind, given, where)
    if family != "measure":  # It holds only names.
        given = {k: _argument(kind, k, x, f"{where}.{k}") for k, x in given.items()}
    return Recipe(where, kind, form.method, given)
