"""The records of one quantity, in a demographic table."""

import functools
import re
from typing import NamedTuple

from .. import people
from ..cells import fold, is_number
from ..grid import Grid
from ..header import find_header, listing
from ..layout import LongTable, NoValues, Record, make_table
from ..merged import completed
from ..places import is_code
from ..roles import is_remark
from ..units import labels_of
from .quantities import Quantity

_NO_AGES = (
    "Found no header with both ages and years. Name the columns age and year, or put "
    "one of those across the top."
)
_NO_YEARS = (
    "Found no header with years. Name a column year, or put them across the top."
)
_CENTRAL = r"\b(estimates?|medium|median)\b"
_NOT_CENTRAL = r"\b(low(er)?|high|upper|constant|zero|no)\b"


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


class OtherTable(ValueError):
    """A sheet holds something other than the quantity that is wanted."""


def table_of(rows: Grid, location: str | None, quantity: Quantity) -> LongTable:
    """The long form of a sheet that has times, values and, if need be, ages."""
    vocabulary = quantity.vocabulary
    no_header = OtherTable(_NO_AGES if quantity.by_age else _NO_YEARS)
    if (
        located := find_header(completed(rows, {}, vocabulary), {}, vocabulary)
    ) is None:
        raise no_header
    if not any(map(any, rows[located[0] + 1 :])):
        raise ValueError("It has a header, but no values.")
    try:
        table = make_table(rows, {}, [location] if location else [], [], vocabulary)
    except NoValues as error:
        raise OtherTable(
            f"Found no column of {quantity.name} among {listing(error.header)}. Head "
            "it 'value'."
        ) from None
    needed = {"time", "age"} if quantity.by_age else {"time"}
    # A column of totals may stand beside those of the ages or the years.
    table.records = [x for x in table.records if needed <= x.cells.keys()]
    if not table.records:
        raise no_header
    _check_one_across(table)
    return table


def _check_one_across(table: LongTable) -> None:
    """Refuse a sex or a band whose header is unknown, beside known ones."""
    first = [x for x in table.records if x.number == table.records[0].number]
    sexes = {x.cells.get("sex") for x in first}
    by_age = len({x.cells.get("age") for x in first}) > 1
    one_sex = "sex" not in table.roles and sexes in ({"women"}, {"men"})
    for i in table.others:
        name, cell = table.header[i], first[0].row[i]
        if not is_number(cell) or is_code(name):
            continue
        is_band = by_age and re.match(r"\W*\d|(over|under|above) \d", name.lower())
        # The sexes are of like size, and their columns stand together.
        beside = first[0].cells.get("title") in table.header[max(i - 1, 0) : i + 2]
        alike = abs(len(cell) - len(first[0].cells["value"])) <= 1
        is_sex = one_sex and beside and alike and len(name) == 1
        if is_band or is_sex:
            raise ValueError(
                f"Cannot tell whom the column {name!r} counts. Remove it, or head it "
                "like 'Women', 'Men', '15-19' or '80+'."
            )


def labels(table: LongTable, record: Record) -> list[str]:
    """Those that say what a record measures: its column's header, and its row's."""
    return [record.cells.get("title", ""), *labels_of(table, record)]


def of_quantity(
    table: LongTable, records: list[Record], quantity: Quantity
) -> list[Record]:
    """Without those whose labels, or the title, name something else."""
    described = [i for i in table.others if not is_remark(table.header[i])]
    is_lookalike = functools.cache(quantity.is_lookalike)
    by_labels: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        more = [record.row[i] for i in described if is_lookalike(record.row[i])]
        by_labels.setdefault((*labels(table, record), *more), []).append(record)
    against = [x for key in by_labels for x in key if quantity.is_another(x)]
    kept = [key for key in by_labels if set(key).isdisjoint(against)]

    def has_named_indicator(key: tuple[str, ...]) -> bool:
        unit = by_labels[key][0].cells.get("unit")
        return any(quantity.is_named(x) for x in key[1:] if x != unit)

    kept = list(filter(has_named_indicator, kept)) or kept
    advice = ""
    if kept and not any(quantity.is_named(x) for key in kept for x in key):
        titles = table.titles["above"]
        against = list(filter(is_lookalike, [*titles, *table.titles["below"]]))
        if not any(map(quantity.is_named, titles)):
            against += filter(quantity.is_another, titles)
        if against:
            kept, advice = [], " If it does, remove that title or note."
    if not kept:
        raise OtherTable(
            f"It has the indicator {listing(against, 3)}, but must hold "
            f"{quantity.wanted}.{advice}"
        )
    return [record for x in kept for record in by_labels[x]]


def is_central(variant: str) -> bool:
    """Whether a projection's variant is the estimates, or the medium one."""
    name = fold(variant)
    return bool(re.search(_CENTRAL, name)) and not re.search(_NOT_CENTRAL, name)


def sex_in(texts: list[str]) -> str | None:
    """The one sex that these titles or labels name, if they do."""
    # Letters stand for other things, and the Isle of Man has both sexes.
    named = (x for text in texts for x in fold(text).split() if x[2:] and x != "man")
    sexes = set(filter(None, map(people.sex, named)))
    return sexes.pop() if len(sexes) == 1 else None
