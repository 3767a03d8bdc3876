"""One sheet's figures as numbers, each with its sex, ages and time."""

import dataclasses
import functools
import re
from typing import NamedTuple

import numpy as np

from ..._host.cautions import warn
from .. import cautions, cells, people
from ..grid import Grid
from ..layout import LongTable, Record
from ..records import Clock, bad_cell, read_cell
from ..roles import words
from ..series import Options
from ..units import labelled_unit
from .quantities import Quantity
from .records import labels, of_place, of_quantity, sex_in, table_of

_YEARLY = r"annual|yearly|\b(per|a|each) year"
_UN_CODE = r"(country|location) code|loc ?id"


@dataclasses.dataclass(frozen=True)
class Reading(Options):
    """The options for all the tables of one place."""

    encoding: str | None = None

    @property
    def place(self) -> str | None:
        many, names = self.locations()
        if many:
            raise ValueError(f"location must be one name or code, not {names!r}.")
        return next(iter(names), None)


class Value(NamedTuple):
    """One figure, in people or for each person."""

    sex: str | None
    """`None` if the sheet does not say."""
    ages: str
    time: float
    """The middle of a period."""
    years: float
    """The years that a number of events covers."""
    number: float
    variant: str
    label: str
    """What the sheet calls it."""
    record: Record
    header: list[str]


def _signed(text: str, mark: str) -> float:
    clean = type(text)(cells.normal(text).removesuffix("%").strip())
    if clean.startswith("-"):
        return -cells.count(type(text)(clean[1:]), mark, mark)
    return cells.count(clean, mark, mark)


def _unsigned(text: str, mark: str) -> float:
    if (number := _signed(text, mark)) < 0:
        raise ValueError("is below zero; correct or empty the cell")
    return number


def _decimal_mark(texts: list[str], unit: float | None, given: str | None) -> str:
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


def _guessed_unit(table: LongTable, numbers: np.ndarray, text: str, what: str) -> float:
    """How many make one person, if no label says. A mere guess draws a warning."""
    # The UN's files number their places, and count thousands to three decimals.
    is_coded = any(re.fullmatch(_UN_CODE, words(name)) for name in table.header)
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
    return bool(
        re.search(
            r"\brate\b|\bcnmr\b|\bper (1|thousand|person)|percent", cells.fold(label)
        )
    )


def _unit(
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


def _sex(table: LongTable, record: Record, sheet: str) -> str | None:
    """By its cell or header; or else its row's labels, a title or the sheet's name."""
    if text := record.cells.get("sex"):
        if (sex := people.sex(text)) is None:
            raise bad_cell(record, "sex", "is not a sex; write women, men or both")
        return sex
    return sex_in(labels(table, record)[1:]) or sex_in([*table.titles["above"], sheet])


def _position(record: Record) -> tuple:
    ages = people.span(record.cells.get("age", "")) or (0, 0)
    return *(record.cells.get(x, "") for x in ("variant", "sex", "time")), ages


def values_of(
    rows: Grid, sheet: str, quantity: Quantity, reading: Reading
) -> list[Value]:
    """Those of the chosen place, without any totals over the ages."""
    table = table_of(rows, reading.place, quantity)
    records = of_quantity(table, of_place(table, reading.place), quantity)
    is_total = functools.cache(lambda text: people.sex(text) == "")
    if quantity.by_age:
        records = [x for x in records if not is_total(x.cells["age"])]
    if not records:
        raise ValueError("It has totals, but no values by age.")
    records.sort(key=_position)
    first, own = records[0], labels(table, records[0])
    stated = labelled_unit(table, first, own[:1])
    counts = quantity.name in ("population", "migration")
    texts = [x.cells["value"] for x in records]
    mark = _decimal_mark(texts, stated if counts else 1e-3, reading.decimal)
    clock = Clock(table, mark, reading.dayfirst)
    parse = _signed if quantity.name == "migration" else _unsigned
    label = " ".join(
        own if any(map(quantity.is_named, own)) else [*own, *table.titles["above"]]
    )
    is_yearly = re.search(_YEARLY, cells.fold(" ".join([*own, *table.titles["above"]])))
    sexes, periods, values = {}, {}, []
    for record in records:
        key = record.cells.get("sex"), *labels(table, record)
        if key not in sexes:
            sexes[key] = _sex(table, record, sheet)
        if record.when not in periods:
            periods[record.when] = clock.read(record)
        begin, end = periods[record.when]
        values.append(
            Value(
                sex=sexes[key],
                ages=record.cells["age"] if quantity.by_age else "0+",
                time=(begin + end) / 2,
                years=1 if is_yearly else max(end - begin, 1),
                number=read_cell(record, "value", parse, mark),
                variant=record.cells.get("variant", ""),
                label=label,
                record=record,
                header=table.header,
            )
        )
    if {"women", "men"} <= set(sexes.values()):
        values = [x for x in values if x.sex]
    if quantity.name == "population":
        cautions.period_end(table, first, clock)
    if any(text.endswith("%") for text in texts):
        stated = 100.0
    scale = 1 / _unit(table, values, stated, quantity)
    return [x._replace(number=x.number * scale) for x in values]
