"""Checks on the keys and the plain values of any table."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..._host.spelling import unknown

Table = dict[str, Any]

RANGE = ("from", "to", "points", "spacing")
_MOST_VALUES = 10_000_000
_TYPES = {str: "text in quotes", bool: "true or false", list: "a list"}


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


def dotted(table: Table, is_value: Callable[[Table], Any] = lambda _: False) -> Table:
    """Values by their whole names. TOML reads a bare `beta.final` as nested tables.

    A table of which `is_value` holds is one value, and is not opened.
    """
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and not is_value(value):
            flat |= {f"{key}.{k}": x for k, x in dotted(value, is_value).items()}
        else:
            flat[key] = value
    return flat


def check_keys(where: str, table: Table, known: Iterable[str]) -> None:
    """Raise for the first key of `table` that is not known."""
    known = list(known)
    for key in table:
        if key not in known:
            raise unknown(f"{where} key", key, known)


def typed(table: Table, key: str, default: Any) -> Any:
    """The value at `key`, which must be of the same type as its default."""
    value = table.get(key, default)
    if not isinstance(value, type(default)):
        raise ValueError(f"{key} must be {_TYPES[type(default)]}, but is {value!r}.")
    return value


def number(where: str, value: Any) -> float:
    """`value`, if it is a finite number."""
    if type(value) not in (int, float) or not abs(value) < 1e308:
        raise ValueError(f"{where} must be a finite number, but is {value!r}.")
    return float(value)


def random_seed(value: Any) -> int:
    """`value`, if it can seed random numbers."""
    if type(value) is not int or not 0 <= value < 2**32:
        raise ValueError(f"seed must be a whole number from 0 to {2**32 - 1}.")
    return value


class Range(NamedTuple):
    """Evenly spaced numbers, with both ends."""

    low: float
    high: float
    points: int
    log: bool


def axis(where: str, given: Any) -> list[float] | Range:
    """A list of numbers, or a range `{from, to, points, spacing}`."""
    if isinstance(given, list) and given:
        return [number(f"Each value of {where}", item) for item in given]
    if not isinstance(given, dict):
        raise ValueError(
            f"{where} must be a list of numbers, or a range such as "
            f"{{ from = 0, to = 1, points = 11 }}, but is {given!r}."
        )
    check_keys(where, given, RANGE)
    if missing := [key for key in ("from", "to", "points") if key not in given]:
        raise ValueError(f"The range {where} needs {' and '.join(missing)}.")
    low, high, points = (
        number(f"{where}.{key}", given[key]) for key in ("from", "to", "points")
    )
    if not points.is_integer() or not 2 <= points <= _MOST_VALUES:
        raise ValueError(
            f"{where}.points must be a whole number from 2 to {_MOST_VALUES:,}, but is "
            f"{points:g}."
        )
    spacing = given.get("spacing", "linear")
    if spacing not in ("linear", "log"):
        raise unknown("spacing", spacing, ("linear", "log"))
    if spacing == "log" and min(low, high) <= 0:
        raise ValueError(f"{where} has log spacing, so from and to must be above 0.")
    return Range(low, high, int(points), spacing == "log")
