"""One sheet's figures as numbers, each with its sex, ages and time."""

import dataclasses
import functools
import re
from typing import NamedTuple

import numpy as np

from ..._host.cautions import warn
from .. import cautions, cells, people
from ..grid import Grid
from ..header import listing
from ..labelled_units import labelled_unit
from ..layout import LongTable, Record
from ..records import Clock, bad_cell, read_cell
from ..roles import spelt_out, words
from ..series import Options
from .areas import of_place
from .quantities import Quantity
from .records import labels, of_quantity, sex_in, table_of

_YEARLY = r"annual(?! (\w+ )?(report|abstract|bulletin))|yearly|\b(per|a|each) year"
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
    return bool(
        re.search(
            r"\brate\b|\bcnmr\b|\bper (1|thousand|person)|percent",
            cells.fold(spelt_out(label)),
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


def _sex(table: LongTable, record: Record) -> str | None:
    """By its cell or header; or else its row's labels, a title or the sheet's name."""
    if text := record.cells.get("sex"):
        if (sex := people.sex(text)) is None:
            raise bad_cell(record, "sex", "is not a sex; write women, men or both")
        return sex
    return sex_in(labels(table, record)[1:]) or sex_in(table.titles["above"])


def _position(record: Record) -> tuple:
    ages = people.span(record.cells.get("age", "")) or (0, 0)
    return *(record.cells.get(x, "") for x in ("variant", "sex", "time")), ages


def _of_all_ages(records: list[Record]) -> list[Record]:
    """Those of migrants that are not of one band."""
    ages = dict.fromkeys(x.cells.get("age", "") for x in records)
    whole = [x for x in ages if people.sex(x) == "" or x in ("", "0+")]
    if not whole:
        raise ValueError(
            f"It has migrants of the ages {listing(ages, 3)}. Add them up, in rows "
            "whose age is 'Total'."
        )
    return [x for x in records if x.cells.get("age", "") in whole]


def _chosen(table: LongTable, quantity: Quantity, place: str | None) -> list[Record]:
    """The records of a quantity at a place, in order of sex, time and age."""
    records = of_quantity(table, of_place(table, place), quantity)
    is_total = functools.cache(lambda text: people.sex(text) == "")
    if quantity.by_age:
        records = [x for x in records if not is_total(x.cells["age"])]
    elif quantity.name == "migration":
        records = _of_all_ages(records)
    if not records:
        raise ValueError("It has totals, but no values by age.")
    return sorted(records, key=_position)


def _years(periods: set[tuple[float, float]]) -> dict[tuple[float, float], float]:
    """The length of each period. Before 1990-1994, 1985-1989 has its last year too."""
    begins = {begin for begin, _ in periods}
    spans = [end for begin, end in periods if end - begin > 1]
    inclusive = any(x + 1 in begins for x in spans) and begins.isdisjoint(spans)
    return {(a, b): max(b - a + inclusive, 1) for a, b in periods}


def _check_steps(periods: set[tuple[float, float]]) -> None:
    """Migrants in every fifth year may be those of five years."""
    lone = sorted(begin for begin, end in periods if begin == end and begin % 1 == 0)
    if len(lone) == len(periods) > 2 and set(np.diff(lone)) == {5}:
        warn(
            "The migration table has every fifth year, and its migrants were taken as "
            "those of one year. If so, put 'annual' on a line above the header; if "
            "not, write periods such as 1990-1995."
        )


def _by_unit(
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


def _in_one_unit(
    table: LongTable,
    records: list[Record],
    stated: float | None,
    quantity: Quantity,
    reading: Reading,
) -> list[Value]:
    """The values of records whose labels state the same unit, or none."""
    own, titles = labels(table, records[0]), table.titles["above"]
    counts = quantity.name in ("population", "migration")
    texts = [x.cells["value"] for x in records]
    mark = _decimal_mark(texts, stated if counts else 1e-3, reading.decimal)
    clock = Clock(table, mark, reading.dayfirst)
    periods = {k: clock.read(x) for k, x in {x.when: x for x in records}.items()}
    years = _years(set(periods.values()))
    is_yearly = re.search(_YEARLY, cells.fold(" ".join([*own, *titles])))
    # A title may show that a column headed "Net migration" holds rates.
    says_all = any(map(quantity.is_named, own)) and (stated or 1) <= 1
    label = " ".join(own if says_all else [*own, *titles])
    parse = _signed if quantity.name == "migration" else _unsigned
    sexes, values = {}, []
    for record in records:
        key = record.cells.get("sex"), *labels(table, record)
        if key not in sexes:
            sexes[key] = _sex(table, record)
        value = Value(
            sex=sexes[key],
            ages=record.cells["age"] if quantity.by_age else "0+",
            time=sum(periods[record.when]) / 2,
            years=1 if is_yearly else years[periods[record.when]],
            number=read_cell(record, "value", parse, mark),
            variant=record.cells.get("variant", ""),
            label=label,
            record=record,
            header=table.header,
        )
        values.append(value)
    if {"women", "men"} <= set(sexes.values()):
        values = [x for x in values if x.sex]
    if quantity.name == "population":
        cautions.period_end(table, records[0], clock)
        in_order = [{"time": i, "value": x.number} for i, x in enumerate(values)]
        cautions.missing_codes(table, [x.record for x in values], in_order)
    elif quantity.name == "migration" and not (is_yearly or is_rate(label)):
        _check_steps(set(years))
    scale = 1 / _unit(table, values, stated, quantity)
    return [x._replace(number=x.number * scale) for x in values]


def values_of(
    rows: Grid, sheet: str, quantity: Quantity, reading: Reading
) -> list[Value]:
    """Those of the chosen place, without any totals over the ages."""
    table = table_of(rows, reading.place, quantity)
    table.titles["above"] += filter(None, [sheet])
    by_unit = _by_unit(table, _chosen(table, quantity, reading.place))
    values = [
        value
        for unit, records in by_unit.items()
        for value in _in_one_unit(table, records, unit, quantity, reading)
    ]
    if "variant" in sheet.lower():
        return [x._replace(variant=x.variant or sheet) for x in values]
    return values
