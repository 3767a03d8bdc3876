"""The records of one place and one quantity, in a demographic table."""

import re

from .. import people
from ..cells import fold
from ..grid import Grid
from ..header import find_header, listing
from ..layout import LongTable, NoValues, Record, make_table
from ..merged import completed
from ..places import PLACES, place_key, unknown_labels
from ..selection import Places
from ..units import labels_of
from .quantities import Quantity

_NO_AGES = (
    "Found no header with both ages and years. Name the columns age and year, or put "
    "one of those across the top."
)
_NO_YEARS = (
    "Found no header with years. Name a column year, or put them across the top."
)
_WHOLE = r"(grand )?total|all( \w+)?|overall|national"
_CENTRAL = r"\b(estimates?|medium|median)\b"
_NOT_CENTRAL = r"\b(low(er)?|high|upper|constant|zero|no)\b"


def table_of(rows: Grid, location: str | None, quantity: Quantity) -> LongTable:
    """The long form of a sheet that has times, values and, if need be, ages."""
    words = quantity.vocabulary
    no_header = ValueError(_NO_AGES if quantity.by_age else _NO_YEARS)
    if (located := find_header(completed(rows, {}, words), {}, words)) is None:
        raise no_header
    if not any(map(any, rows[located[0] + 1 :])):
        raise ValueError("It has a header, but no values.")
    try:
        table = make_table(rows, {}, [location] if location else [], [], words)
    except NoValues as error:
        raise ValueError(
            f"Found no column of {quantity.name} among {listing(error.header)}. Head "
            "it 'value'."
        ) from None
    needed = {"time", "age"} if quantity.by_age else {"time"}
    # A column of totals may stand beside those of the ages or the years.
    table.records = [x for x in table.records if needed <= x.cells.keys()]
    if not table.records:
        raise no_header
    return table


def of_place(table: LongTable, location: str | None) -> list[Record]:
    """Those that have a value. A table that names no place is of the one asked for."""
    places, rows = Places(table.records), [x.row for x in table.records]
    if location is not None and not any(places.index[role] for role in PLACES):
        for i in unknown_labels(table.header, rows, table.others):
            raise ValueError(
                f"No row names {location!r}, but the column {table.header[i]!r} has "
                f"{listing(filter(None, (row[i] for row in rows)))}. If that is a "
                "place, give it as location; if not, head the column 'notes'."
            )
        location = None
    records = places.choose(location)[0]
    # Beside a country, a column of regions may say where it lies, or name its parts.
    parts = {x.cells.get("site", "") for x in records}
    if (
        parts == {""}
        or len(parts) == 1
        and "region" in fold(table.header[table.roles["site"]])
    ):
        return records
    key = place_key(location or "")
    whole = {
        x for x in parts if place_key(x) in ("", key) or re.fullmatch(_WHOLE, fold(x))
    }
    if not whole and (location is not None or len(parts) > 1):
        raise ValueError(
            f"The rows are of {listing(sorted(parts))}, and none is a total. Give one "
            "of those as location, or add rows for their 'Total'."
        )
    return [x for x in records if not whole or x.cells.get("site", "") in whole]


def labels(table: LongTable, record: Record) -> list[str]:
    """Those that say what a record measures: its column's header, and its row's."""
    return [record.cells.get("title", ""), *labels_of(table, record)]


def of_quantity(
    table: LongTable, records: list[Record], quantity: Quantity
) -> list[Record]:
    """Without those whose labels, or the title, name something else."""
    by_labels: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        by_labels.setdefault(tuple(labels(table, record)), []).append(record)
    against = [x for key in by_labels for x in key if quantity.is_another(x)]
    kept = [key for key in by_labels if set(key).isdisjoint(against)]
    # Of several indicators, those that name it are better than those that say nothing.
    kept = [key for key in kept if any(map(quantity.is_named, key[1:]))] or kept
    titles = table.titles["above"]
    is_named = any(quantity.is_named(x) for key in (*kept, titles) for x in key)
    if not is_named and any(map(quantity.is_another, titles)):
        kept, against = [], list(filter(quantity.is_another, titles))
    if not kept:
        raise ValueError(
            f"It has the indicator {listing(against, 3)}, but must hold "
            f"{quantity.wanted}."
        )
    return [record for x in kept for record in by_labels[x]]


def is_central(variant: str) -> bool:
    """Whether a projection's variant is the estimates, or the medium one."""
    name = fold(variant)
    return bool(re.search(_CENTRAL, name)) and not re.search(_NOT_CENTRAL, name)


def sex_in(texts: list[str]) -> str | None:
    """The one sex that these titles or labels name, if they do."""
    words = (word for text in texts for word in fold(text).split() if word[2:])
    sexes = set(filter(None, map(people.sex, words)))
    return sexes.pop() if len(sexes) == 1 else None
