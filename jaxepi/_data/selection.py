"""Choose the rows of one series, and refuse a mixture of several."""

import difflib
import re
from bisect import bisect
from collections.abc import Mapping
from functools import cache
from typing import Any

from .cells import fold, is_missing, to_text
from .layout import Record, Table, find_column, listing

_QUANTITY = r"\b(indicator|series|measure|metric|variable|heading)"
_GROUP = (
    r"\b(sex|gender|age ?(gr|grp|group|cat|band)?|subgroup|group|scenario|residence"
    r"|dim\d|quintile|strata|stratum|week)\b"
)
_CODED = r"(sex|gender|(fe)?male|urban|rural)( id| code)?"
_TOTAL = r"(grand |sub ?)?total|all( sites| regions| districts)?|overall|national"
_REMARK = r"note|comment|remark|flag"


def has_value(record: Record) -> bool:
    """Whether a record holds an observation."""
    given = (record.cells.get(role, "") for role in ("prevalence", "positive"))
    return not all(map(is_missing, given))


def quantity_columns(table: Table) -> list[int]:
    """The columns that say what is measured, and so may state or change the unit."""
    found = [i for i in table.others if re.search(_QUANTITY, fold(table.header[i]))]
    return found + ([table.roles["unit"]] if "unit" in table.roles else [])


def apply_filters(table: Table, where: Mapping[str, Any]) -> list[Record]:
    """The records whose cells have the wanted values."""
    records, key = table.records, cache(_filter_key)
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


def _filter_key(text: str) -> tuple[str, ...]:
    # Signs tell the age groups "<15" and "15+" apart.
    return fold(text), *re.findall("[<>≤≥+]", text)


class Places:
    """Records by location name, code and site."""

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        self.index: dict[str, dict[str, list[Record]]] = {}
        key = cache(fold)
        for role in ("location", "code", "site"):
            groups = self.index[role] = {}
            for record in records:
                if name := record.cells.get(role):
                    groups.setdefault(key(name), []).append(record)
        self.role = next((r for r in ("location", "code") if self.index[r]), None)
        self.unplaced = [
            r for r in records if self.role and not _place(r) and has_value(r)
        ]

    def choose(self, location: str | None) -> tuple[list[Record], str | None]:
        """The records with a value at one location, and the file's name for it."""
        if self.unplaced:
            raise ValueError(
                f"Row {self.unplaced[0].number} has a value but no location. Fill in "
                "the location on every row (merged cells fill only the first)."
            )
        role, records = self.role, self.records
        if location is not None:
            role, records = self._find(location)
        if role == "site":
            self._check_filled(records)
        records = [record for record in records if has_value(record)]
        if not records:
            place = "" if location is None else f" for {location!r}"
            raise ValueError(f"There are no prevalence values{place}.")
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
                f"Row {number} has a value but no site. Fill in the site on "
                "every row (merged cells fill only the first)."
            )

    def _find(self, location: str) -> tuple[str, list[Record]]:
        key = fold(location)
        for role, groups in self.index.items():
            if key not in groups:
                continue
            # One country can be spelt in two ways under the same code.
            given = (r.cells.get("code", "") for r in groups[key])
            codes = {fold(code) for code in given if not is_missing(code)}
            if role == "location" and len(codes) == 1:
                coded = self.index["code"].get(codes.pop(), [])
                times = {r.cells["time"] for r in groups[key]}
                for record in coded:
                    if (
                        fold(_place(record)) != key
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
        raise ValueError(f"No row has location={location!r}. {hint}")


def _place(record: Record) -> str:
    return record.cells.get("location") or record.cells.get("code", "")


def check_one_series(
    table: Table, records: list[Record], where: Mapping[str, Any]
) -> None:
    """Refuse rows that another column, such as sex, splits into several series."""
    settled = {find_column(table.header, str(name)) for name in where}
    _check_sites(table, records, settled)
    _check_captions(table, records, settled)
    quantities = quantity_columns(table)
    for i in table.others:
        name = fold(table.header[i])
        if i in settled or re.search(_REMARK, name):
            continue
        values = list(dict.fromkeys(record.row[i] for record in records))
        if len(set(map(_filter_key, values))) == 1:
            continue
        numeric = all(re.fullmatch(r"[-+\d.,%e ]*", v) or is_missing(v) for v in values)
        grouping = i in quantities or re.search(_GROUP, name)
        coded = re.fullmatch(_CODED, name) and all(len(v) <= 1 for v in values)
        bands = grouping and any(re.fullmatch(r"\d\d?(-\d\d?|\+)", v) for v in values)
        named = not numeric and re.fullmatch("(key |study )?population", name)
        if coded or bands or named:
            grouping, numeric = True, False
        # An unknown column matters only if it tells rows of one time and site apart.
        keys = [(r.cells["time"], r.cells.get("site"), r.row[i]) for r in records]
        splits = len(set(keys)) > len({key[:2] for key in keys})
        if (splits and (grouping or not numeric)) or (grouping and not numeric):
            column = table.header[i]
            raise ValueError(
                f"The rows mix several values of {column!r}: {listing(values)}. Choose "
                f"one, as in where={{{column!r}: {values[0]!r}}}, or list several "
                "there to pool them."
            )


def _check_sites(table: Table, records: list[Record], settled: set[int]) -> None:
    """Refuse a total among the sites that it adds up."""
    sites = dict.fromkeys(record.cells.get("site", "") for record in records)
    totals = [site for site in sites if re.fullmatch(_TOTAL, fold(site))]
    if totals and len(sites) > 1 and table.roles["site"] not in settled:
        raise ValueError(
            f"Pooling {totals[0]!r} with the other sites would count people twice. "
            f"Choose it with location={totals[0]!r}, or list the sites to pool in "
            f"where={{{table.header[table.roles['site']]!r}: [...]}}."
        )


def _check_captions(table: Table, records: list[Record], settled: set[int]) -> None:
    """Refuse stacked series, such as one under "Men" and one under "Women"."""
    numbers = list(table.captions)
    sections: dict[tuple[str | None, ...], int] = {}
    for record in records:
        key = (record.cells["time"], record.cells.get("site"))
        key += tuple(record.row[i] for i in settled)
        section = bisect(numbers, record.number)
        if sections.setdefault(key, section) != section:
            number = numbers[section - 1]
            raise ValueError(
                f"Times repeat below {table.captions[number][:80]!r} in row {number}, "
                "which seems to start another series. Name each row's series in a "
                "column, and choose with where=."
            )
