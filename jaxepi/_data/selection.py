"""Choosing the rows of one series."""

import difflib
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from .cells import fold, is_missing, to_text
from .header import find_column, listing
from .layout import LongTable, Record
from .places import PLACES, place_key


def has_value(record: Record) -> bool:
    """Whether a record holds an observation."""
    roles = "prevalence", "positive", "rate", "count", "value"
    return not all(is_missing(record.cells.get(role, "")) for role in roles)


def apply_filters(table: LongTable, where: Mapping[str, Any]) -> list[Record]:
    """The records whose cells have the wanted values."""
    records, key = table.records, cache(filter_key)
    for name, wanted in where.items():
        i = find_column(table.header, str(name))
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        keys = {key(to_text(value)): value for value in values}
        present = {key(r.row[i]): r.row[i] for r in records}
        if absent := [value for k, value in keys.items() if k not in present]:
            raise ValueError(
                f"where: no row has {absent[0]!r} in column {name!r}, which holds "
                f"{listing(present.values())}."
            )
        records = [r for r in records if key(r.row[i]) in keys]
    return records


def filter_key(text: str) -> tuple[str, ...]:
    """What counts in a label. Signs tell the age groups "<15" and "15+" apart."""
    return fold(text), *re.findall("[<>≤≥+]", text)


class Places:
    """Records by location name, code and site."""

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        self.index: dict[str, dict[str, list[Record]]] = {}
        for role in PLACES:
            groups = self.index[role] = {}
            for record in records:
                if name := record.cells.get(role):
                    groups.setdefault(place_key(name), []).append(record)
        self.role = next((r for r in ("location", "code") if self.index[r]), None)
        self.unplaced = [
            r for r in records if self.role and not _place(r) and has_value(r)
        ]

    def choose(self, location: str | None) -> tuple[list[Record], str | None]:
        """The records with a value at one location, and the file's name for it."""
        if self.unplaced:
            raise ValueError(
                f"Row {self.unplaced[0].number} has a value but no location. Fill in "
                "the location on every row."
            )
        role, records = self.role, self.records
        if location is not None:
            role, records = self._find(location)
        if role == "site":
            self._check_filled(records)
        records = [record for record in records if has_value(record)]
        if not records:
            place = "" if location is None else f" for {location!r}"
            raise ValueError(f"There are no values{place}.")
        if role == "site" or location is None or role == "code":
            names = dict.fromkeys(map(_place, records))
            if len(set(map(fold, names))) > 1:
                raise ValueError(
                    f"The rows cover {len(names)} locations: {listing(names)}. Choose "
                    f"one, as in location={next(iter(names))!r}."
                )
        first = records[0]
        return records, first.cells["site"] if role == "site" else _place(first) or None

    def _check_filled(self, records: list[Record]) -> None:
        """Refuse a site that is named only on the first of its rows."""
        number = records[0].number + 1
        below = (r for r in self.records if r.number == number and has_value(r))
        if len(records) == 1 and any(not r.cells["site"] for r in below):
            raise ValueError(
                f"Row {number} has a value but no site. Fill in the site on every row."
            )

    def _find(self, location: str) -> tuple[str, list[Record]]:
        key = place_key(location)
        for role, groups in self.index.items():
            if key not in groups:
                continue
            # One country can be spelt in two ways under the same code.
            given = (r.cells.get("code", "") for r in groups[key])
            codes = {place_key(code) for code in given if not is_missing(code)}
            if role == "location" and len(codes) == 1:
                coded = self.index["code"].get(codes.pop(), [])
                times = {r.cells["time"] for r in groups[key]}
                for record in coded:
                    if (
                        place_key(_place(record)) != key
                        and record.cells["time"] not in times
                    ):
                        raise ValueError(
                            f"Row {record.number} has the code of {location!r} but "
                            f"the name {_place(record)!r}. Make the names agree, or "
                            "pass columns={'location': None} and choose by code, or "
                            "columns={'code': None} to go by name alone."
                        )
            return role, groups[key]
        names = {
            name: records[0].cells[role]
            for role, groups in self.index.items()
            for name, records in groups.items()
        }
        if not names:
            raise ValueError(
                f"There is no location column in which to find {location!r}. Leave "
                "location out, or name the column with columns={'location': ...}."
            )
        near = [name for name in names if f" {key} " in f" {name} "][:3]
        near += difflib.get_close_matches(key, names)
        hint = f"The locations are {listing(names.values())}."
        if near:
            hint = f"Did you mean {listing(names[name] for name in near)}?"
        if not all(name.isascii() for name in names.values()):
            hint += " If names look garbled, pass encoding=."
        raise ValueError(f"Unknown location={location!r}. {hint}")


def _place(record: Record) -> str:
    return record.cells.get("location") or record.cells.get("code", "")
