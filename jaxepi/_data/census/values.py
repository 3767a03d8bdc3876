"""One sheet's figures as numbers, each with its sex, ages and time."""

import dataclasses
import functools
import re

import numpy as np

from ..._host.cautions import warn
from .. import cautions, cells, people
from ..grid import Grid
from ..header import listing
from ..layout import LongTable, Record
from ..records import Clock, bad_cell, read_cell
from ..series import Options
from .areas import of_place
from .quantities import Quantity
from .records import Value, labels, of_quantity, sex_in, table_of
from .scales import by_stated_unit, decimal_mark, is_rate, unit_of

_YEARLY = r"annual(?! (\w+ )?(report|abstract|bulletin))|yearly|\b(per|a|each) year"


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


def _signed(text: str, mark: str) -> float:
    clean = type(text)(cells.normal(text).removesuffix("%").strip())
    if clean.startswith("-"):
        return -cells.count(type(text)(clean[1:]), mark, mark)
    return cells.count(clean, mark, mark)


def _unsigned(text: str, mark: str) -> float:
    if (number := _signed(text, mark)) < 0:
        raise ValueError("is below zero; correct or empty the cell")
    return number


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
    mark = decimal_mark(texts, stated if counts else 1e-3, reading.decimal)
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
    scale = 1 / unit_of(table, values, stated, quantity)
    return [x._replace(number=x.number * scale) for x in values]


def values_of(
    rows: Grid, sheet: str, quantity: Quantity, reading: Reading
) -> list[Value]:
    """Those of the chosen place, without any totals over the ages."""
    table = table_of(rows, reading.place, quantity)
    table.titles["above"] += filter(None, [sheet])
    by_unit = by_stated_unit(table, _chosen(table, quantity, reading.place))
    values = [
        value
        for unit, records in by_unit.items()
        for value in _in_one_unit(table, records, unit, quantity, reading)
    ]
    if "variant" in sheet.lower():
        return [x._replace(variant=x.variant or sheet) for x in values]
    return values
