"""What a demographic table's figures stand for: their decimal mark and their unit."""

import re

import numpy as np

from ..._host.cautions import warn
from .. import cells
from ..labelled_units import labelled_unit
from ..layout import LongTable, Record
from ..roles import spelt_out, words
from .quantities import Quantity
from .records import Value, labels

_RATE = r"\brates?\b|\bcnmr\b|\bper (1|thousand|million|person)|percent"
_UN_CODE = r"(country|location) code|loc ?id"


def decimal_mark(texts: list[str], unit: float | None, given: str | None) -> str:
    """That of figures in the order of their ages, which `unit` of make one person.

    In "400,017" the mark may part thousands. Then the reading holds in which such
    figures are nearer to their unmarked neighbours. People come in whole numbers.
    """
    if mark := cells.grouped_mark(texts) or given:
        return mark
    shapes = [
        None
        if isinstance(x, cells.Typed)
        else re.fullmatch(r"-?(\d+)(?:([.,])(\d{3}))?", x)
        for x in texts
    ]
    written = [x for x in shapes if x and int(x[1])]
    marks = {x[2] for x in written if x[2]}
    if len(marks) != 1:
        return "."
    (mark,), other = marks, {".": ",", ",": "."}
    is_marked = np.array([bool(x[2]) for x in written])
    sizes = np.log([float(f"{x[1]}.{x[3] or 0}") for x in written])
    as_decimals, as_groups = (
        abs(np.diff(sizes + shift * is_marked)).sum() for shift in (0, np.log(1000))
    )
    if unit == 1 or as_groups < as_decimals - 1e-9:
        return other[mark]
    if mark == "." or as_decimals < as_groups - 1e-9 or unit is None:
        return mark
    raise ValueError(
        f"{written[0][0]!r} may hold a decimal mark or a thousands separator. Pass "
        "decimal=',' or decimal='.'."
    )


def by_stated_unit(
    table: LongTable, records: list[Record]
) -> dict[float | None, list[Record]]:
    """By the unit that their labels state. One header may state it for all."""
    units, by_unit = {}, {}
    for record in records:
        key = tuple(labels(table, record))
        if key not in units:
            units[key] = labelled_unit(table, record, [key[0]])
        by_unit.setdefault(units[key], []).append(record)
    if any(x.cells["value"].endswith("%") for x in records):
        return {100.0: records}
    stated = by_unit.keys() - {None}
    return {stated.pop(): records} if len(stated) == 1 else by_unit


def _guessed_unit(table: LongTable, numbers: np.ndarray, text: str, what: str) -> float:
    """How many make one person, if no label says. A mere guess draws a warning."""
    # The UN's files number their places, and count thousands to three decimals.
    is_coded = any(
        re.fullmatch(_UN_CODE, words(name)) and code.isdecimal()
        for name, code in zip(table.header, table.records[0].row, strict=True)
    )
    decimals = next(
        (n for n in range(4) if abs(numbers.round(n) - numbers).max() < 1e-6), 4
    )
    if is_coded and (decimals == 3 or what == "migration"):
        return 1e-3
    in_thousands = bool((numbers.round(3) % 0.5).any())
    warn(
        f"The {what} table states no unit, so {text} was taken as "
        f"{'thousands' if in_thousands else 'people'}. If that is wrong, so is "
        f"{'size' if what == 'population' else 'its rate'}. Put 'in thousands' or 'in "
        "people' on a line above the header."
    )
    return 1e-3 if in_thousands else 1.0


def _refuse_shares(values: list[Value], unit: float | None) -> None:
    """Raise if each year's figures add up to a whole, or are said to be shares."""
    sums: dict[tuple, dict[str | None, float]] = {}
    for x in values:
        by_sex = sums.setdefault((x.variant, x.time), {})
        by_sex[x.sex] = by_sex.get(x.sex, 0) + x.number
    each = np.array([total for x in sums.values() for total in x.values()])
    both = np.array([x.get("women", 0) + x.get("men", 0) for x in sums.values()])
    for whole in 1, 100:
        is_whole = any(abs(x / whole - 1).max() < 0.01 for x in (each, both))
        if is_whole or (unit == whole == 100 and each.max() <= 101):
            raise ValueError(
                f"Each year's figures add up to {'' if is_whole else 'at most '}"
                f"{whole}, so they are percentages or shares. Give numbers of people."
            )


def is_rate(label: str) -> bool:
    """Whether a label of migration speaks of a rate, and not of migrants."""
    return bool(re.search(_RATE, cells.fold(spelt_out(label))))


def unit_of(
    table: LongTable, values: list[Value], stated: float | None, quantity: Quantity
) -> float:
    """How many of the figures make one person, or one for each person."""
    first, what = values[0], quantity.name
    if what == "migration" and is_rate(first.label):
        if not (stated or "cnmr" in cells.fold(first.label)):
            raise ValueError(
                "No label says how many people the rates of migration are per. Put "
                "'per 1000' or 'per person' on a line above the header."
            )
        return max(stated or 1000, 1)
    if what not in ("population", "migration"):
        return max(stated or 1, 1)
    if what == "population":
        _refuse_shares(values, stated)
    if stated and stated <= 1:
        return stated
    numbers = np.array([x.number for x in values])
    return _guessed_unit(table, numbers, first.record.cells["value"], what)
