"""The records of one whole place, and not of another or of its parts."""

import re

from ..._host.cautions import warn
from .. import people
from ..cells import fold
from ..header import listing
from ..layout import LongTable, Record
from ..places import PLACES, TOTAL, is_code, place_key, unknown_labels
from ..roles import words
from ..selection import Places

_PLACE_IN_TITLE = (
    r"(?im)^(?:country|location|area|district|province|pays|pa[ií]s)(?: ?:\s*|\n)(.+)"
)
_PLACE_IN_PROSE = (
    r"[Pp]opulation (?:of|for) ([A-Z]\w+)"
    r"|\b(?![Bb]y |And )([A-Z]\w+) (?:District|Province|County)\b"
)
_WIDER = r"continent|region|income|parent|country|nation|capital|currency|group|type"


def _check_unnamed(table: LongTable, location: str) -> None:
    """Refuse a table with no column of places, if it seems to be of another place."""
    rows = [x.row for x in table.records]
    columns = _parts(table, table.records)
    if location.isdecimal():
        columns += [i for i in table.others if _is_place_code(table.header[i])]
    for i in columns:
        raise ValueError(
            f"No row names {location!r}, but the column {table.header[i]!r} has "
            f"{listing(filter(None, (row[i] for row in rows)))}. If that is a "
            "place, give it as location; if not, head the column 'notes'."
        )
    titles = "\n".join(table.titles["above"])
    if f" {place_key(location)} " in f" {fold(titles)} ":
        return
    message = (
        "No row names {!r}, and a title names {!r}. Give that as location, or remove "
        "the title."
    )
    if named := re.search(_PLACE_IN_TITLE, titles):
        raise ValueError(message.format(location, named[1]))
    if named := re.search(_PLACE_IN_PROSE, titles):
        name = named[1] or named[2]
        if people.sex(name) is None:
            warn(message.format(location, name))


def _is_place_code(name: str) -> bool:
    return is_code(name) and bool(re.search(r"loc|area|adm|geo|dist|reg", fold(name)))


def _is_total(label: str) -> bool:
    return bool(re.fullmatch(TOTAL, fold(label)))


def _parts(table: LongTable, records: list[Record]) -> list[int]:
    """The columns of unknown names, which may be those of districts or groups."""
    rows = [x.row for x in records]
    columns = unknown_labels(table.header, rows, table.others)
    return [i for i in columns if not all(map(_is_total, {row[i] for row in rows}))]


def _whole_place(
    table: LongTable, records: list[Record], location: str | None
) -> list[Record]:
    """Those of the place itself, and not of its districts."""
    parts = {x.cells.get("site", "") for x in records}
    if parts == {""}:
        return records
    # Beside a country, one region may be that in which it lies.
    if len(parts) == 1 and "region" in fold(table.header[table.roles["site"]]):
        return records
    key = place_key(location or "")
    whole = {x for x in parts if place_key(x) in ("", key) or _is_total(x)}
    if not whole and (location is not None or len(parts) > 1):
        raise ValueError(
            f"The rows are of {listing(sorted(parts))}, and none is a total. Give one "
            "of those as location, or add rows for their 'Total'."
        )
    return [x for x in records if not whole or x.cells.get("site", "") in whole]


def of_place(table: LongTable, location: str | None) -> list[Record]:
    """Those that have a value. A table that names no place is of the one asked for."""
    places = Places(table.records)
    if location is not None and not any(places.index[role] for role in PLACES):
        _check_unnamed(table, location)
        location = None
    records = _whole_place(table, places.choose(location)[0], location)
    for i in _parts(table, records):
        name, cells = table.header[i], {x.row[i] for x in records}
        if totals := set(filter(_is_total, cells)):
            records = [x for x in records if x.row[i] in totals]
        elif location and len(cells) == 1 and _may_be_part(name, records[0], i):
            warn(
                f"All the rows of {location!r} have {cells.pop()!r} in the column "
                f"{name!r}, so they may count only a part of it. If they count the "
                "whole, head that column 'notes'."
            )
    return records


def _may_be_part(name: str, record: Record, i: int) -> bool:
    """Whether a cell is not a code, a wider area, or the place's name again."""
    again = any(record.row[i] == record.cells.get(role) for role in PLACES)
    is_prose = len(record.row[i].split()) > 4
    return not (again or is_prose or is_code(name) or re.search(_WIDER, words(name)))
