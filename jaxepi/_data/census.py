"""Tables by sex, age and year, as the UN's World Population Prospects has them."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._host.cautions import warn
from .._host.spelling import unknown
from . import cells, people
from .grid import HEADER_ROWS, Grid
from .header import listing
from .reader import tables_of
from .roles import MULTIPLE, words
from .units import multiple

_COLUMNS = {
    "place": r"name|(location|country|area)( name| or area)?|region subregion.*|entity",
    "number": r"(country|location) code|loc ?id",
    "code": r"iso ?[23]?( alpha)?( code)?|code|location id",
    "time": r"year|time|period|reference date.*",
    "age": r"age( ?(grp|group|band|x))?",
    "sex": r"sex|gender",
    "variant": r"variant",
}
_VALUES = {
    "population": r"(?:population|pop|value|count|(?=(?:fe)?male|(?:wo)?men)) ?(\w*?)"
    rf"(?: {MULTIPLE}| (?:in )?people)?",
    "mortality": r"(?:mx|central death rate.*|(?:death )?rate|value) ?(\w*?)",
    "fertility": r"(?:asfr|(?:age specific )?fertility(?: rate)?.*|rate|value)()",
    "fertility by age": r"(?:p?asfr|percent.*|share.*|fertility.*|rate|value)()",
    "total fertility": r"(?:tfr|total fertility.*|value)()",
    "migration": r"(?:(?:net )?(?:number of )?migra.*|cnmr|value)()",
}
_WITHOUT_AGES = "total fertility", "migration"
_SEX = r"\b(?:females?|males?|women|men)\b"
_CENTRAL = "estimates", "medium", "medium variant", "median"
# Early editions end at 80+, and leave the bands above it blank.
OLDEST = 80


class ByAge(NamedTuple):
    """One sex's values, with a row for each band and a column for each time."""

    edges: np.ndarray
    """The lower edge of each band. The last is open."""
    times: np.ndarray
    """The middle of a period."""
    values: np.ndarray
    end: float
    """The first age beyond the last band, as written."""
    lengths: np.ndarray
    """The years in each period."""
    title: str
    """The text above the values, which may state their unit."""
    unit: float
    """The people that 1 stood for, if they are people and the table shows it."""


def _time(text: str) -> float | None:
    match = re.fullmatch(r"x?([12]\d{3})(?:[-/ ._]([12]\d{3}))?", cells.normal(text))
    return match and (int(match[1]) + int(match[2] or match[1])) / 2


def _length(text: str) -> float:
    years = [int(x) for x in re.findall(r"[12]\d{3}", text)]
    return max(years[-1] - years[0], 1)


def _header(grid: Grid, what: str) -> tuple[int, dict[str, int]]:
    """The row that names or spans both ages and times, and its columns by role."""
    for index, row in enumerate(grid[:HEADER_ROWS]):
        roles = {
            role: i
            for i, name in reversed(list(enumerate(row)))
            for role, pattern in _COLUMNS.items()
            if re.fullmatch(pattern, words(name))
        }
        if what in _WITHOUT_AGES and ("time" in roles or any(map(_time, row))):
            return index, roles | {"age": -1}
        across = "time" in roles and sum(map(bool, map(people.span, row))) > 2
        if across or "age" in roles and ("time" in roles or any(map(_time, row))):
            return index, roles
    return 0, {}


def _entries(grid: Grid, location: Any, what: str) -> Iterator[dict[str, str]]:
    """Each value of one place, with the labels and the titles that apply to it."""
    start, roles = _header(grid, what)
    if not roles:
        raise ValueError(
            "Found no header with both ages and years. Name the columns age and year, "
            "or put one of those across the top."
        )
    header, columns = grid[start], {}
    for i, name in enumerate(header):
        named = re.fullmatch(_VALUES[what], words(name))
        sex = named[1] if named else name
        is_value = people.sex(sex) is not None or (named and not sex)
        if "time" not in roles and _time(name):
            columns[i] = {"time": name}
        elif what not in ("population", "mortality") and "time" in roles and named:
            columns = columns or {i: {}}
        elif "age" not in roles and people.span(name):
            columns[i] = {"age": name}
        elif {"time", "age"} <= roles.keys() and is_value:
            columns[i] = {"sex": sex} if sex else {}
    if not columns:
        raise ValueError(f"Found no column of {what} among {listing(header)}.")
    rows = [x + [""] * (len(header) - len(x)) for x in grid[start + 1 :] if x != header]
    rows = [x for x in rows if sum(map(bool, x)) > 1]
    if places := [roles[x] for x in ("place", "number", "code") if x in roles]:
        key = functools.cache(lambda x: cells.fold(str(x).removesuffix(".0")))
        names = list(dict.fromkeys(x[places[0]] for x in rows))
        rows = [x for x in rows if any(key(x[i]) == key(location) for i in places)]
        if any(names) and not rows:
            raise unknown("location", location, names[:300])
    title = " ".join(x for row in grid[:start] for x in row)
    # A workbook of one sex says so only in its title.
    sexes = set(map(people.sex, re.findall(_SEX, title.lower())))
    for row in rows:
        labels = {k: row[j].removesuffix(".0") for k, j in roles.items()}
        if what in _WITHOUT_AGES:
            labels["age"] = "0+"
        if len(sexes) == 1 and "sex" not in roles:
            labels["sex"] = str(*sexes)
        for i, column_labels in columns.items():
            entry = (
                labels
                | column_labels
                | {"value": row[i], "title": f"{title} {header[i]}"}
            )
            if not cells.is_missing(row[i]) and people.sex(entry["age"]) != "":
                yield entry


def _table(entries: list[dict[str, str]], what: str) -> ByAge:
    by_cell: dict[tuple[people.Span, float], float] = {}
    lengths: dict[float, float] = {}
    mark = cells.grouped_mark(x["value"] for x in entries) or "."
    for x in entries:
        try:
            span, time = people.span(x["age"]), _time(x["time"])
            if span is None or time is None:
                raise ValueError("needs a band such as 15-19, and a year such as 2000")
            lengths[time] = _length(x["time"])
            text = cells.normal(x["value"])
            if what == "migration" and text.startswith("-"):
                value = -cells.count(type(x["value"])(text[1:]), mark, mark)
            else:
                value = cells.count(x["value"], mark, mark)
            if by_cell.setdefault((span, time), value) != value:
                raise ValueError("differs from an earlier value. Keep one")
        except ValueError as error:
            at = f"For the ages {x['age']!r} in {x['time']!r}"
            raise ValueError(f"{at}, {x['value']!r} {error}.") from None
    spans, times = (sorted(set(x)) for x in zip(*by_cell, strict=True))
    edges = np.array([low for low, _ in spans])
    # Lone numbers are the first ages of bands, which are of one width from 5 on.
    lone = all(high == low + 1 for low, high in spans[:-1])
    even = lone and len(set(np.diff(edges[edges >= 5]))) < 2
    if not even and any(a[1] != b[0] for a, b in pairwise(spans)):
        raise ValueError(
            "The bands overlap or leave a gap: "
            f"{listing(map(people.label, spans), 30)}. Keep one whole set of bands."
        )
    values = np.array([[by_cell.get((x, t), math.nan) for t in times] for x in spans])
    for i, j in np.argwhere(np.isnan(values[edges <= OLDEST])):
        raise ValueError(f"Age {edges[i]} has no value at {times[j]:g}. Fill it in.")
    unit = 1.0
    if what == "migration" and "number" in entries[0]:
        unit = 1e3
    if what == "population":
        if not lone and spans[-1][1] <= OLDEST:
            warn(f"The population table has nobody of {spans[-1][1]:g} or over.")
        unit = _unit(entries[0], np.nan_to_num(values))
        values *= unit
    end = 2 * edges[-1] - edges[-2] if lone and edges[1:].size else spans[-1][1]
    periods = np.array([lengths[t] for t in times])
    title = entries[0]["title"]
    return ByAge(edges, np.array(times), values, end, periods, title, unit)


def _unit(entry: dict[str, str], values: np.ndarray) -> float:
    """The people that 1 stands for; with a warning, unless the file shows it."""
    unit = multiple([entry["title"]])
    if unit > 1 or re.search(r"(?i)(\(|\bin )people\b", entry["title"]):
        return unit
    # The UN's files number their places, and count thousands to three decimals.
    decimals = next(
        (n for n in range(4) if abs(values.round(n) - values).max() < 1e-6), 4
    )
    if decimals == 3 and "number" in entry:
        return 1e3
    unit = 1e3 if (values.round(3) % 0.5).any() else 1.0
    warn(
        f"The population table states no unit, so {entry['value']} was taken as "
        f"{'thousands' if unit > 1 else 'people'}. If that is wrong, so is size. Put "
        "'in thousands' or 'in people' on a line above the header."
    )
    return unit


def read(source: Any, location: Any, what: str) -> dict[str, ByAge]:
    """A population in people, or death rates, by sex; `""` is both together."""
    tables = {}
    for key, path in source.items() if isinstance(source, Mapping) else [("", source)]:
        if not (given := people.sex(str(key)) or "") and key:
            raise ValueError(f'The keys of {what} are "women" and "men", not {key!r}.')
        *earlier, last = path if isinstance(path, list | tuple) else [path]
        entries = []
        for one in earlier:
            with tables_of(one, lambda x: (True, len(_header(x, what)[1]))) as grids:
                entries += [
                    x for g in grids.values() for x in _entries(g, location, what)
                ]
        with tables_of(last, lambda x: (True, len(_header(x, what)[1]))) as grids:
            entries += [x for g in grids.values() for x in _entries(g, location, what)]
            variants = dict.fromkeys(x.get("variant", "") for x in entries)
            kept = [x for x in variants if cells.fold(x) in _CENTRAL]
            if len(set(map(cells.fold, variants))) > 1 and not kept:
                raise ValueError(f"Keep one of the variants {listing(variants)}.")
            by_sex: dict[str, list] = {}
            for x in (x for x in entries if not kept or x.get("variant") in kept):
                if (sex := people.sex(x["sex"]) if x.get("sex") else given) is None:
                    raise ValueError(f"Cannot read {x['sex']!r} as a sex.")
                by_sex.setdefault(sex, []).append(x)
            # Both sexes if there are both; or else their total; or else the one.
            whole = (x for x in (["women", "men"], [""]) if by_sex.keys() >= set(x))
            for sex in [given] if given else next(whole, by_sex or [""]):
                if sex not in by_sex:
                    raise ValueError(
                        f"It has no values for {sex or 'anyone'} in {location}."
                    )
                tables[sex] = _table(by_sex[sex], what)
    return tables


def read_fertility(source: Any, location: Any) -> ByAge:
    """Births for each woman and year."""

    def one(source: Any, what: str) -> ByAge:
        return next(iter(read(source, location, what).values()))

    if not isinstance(source, Mapping):
        table = one(source, "fertility")
        widths = np.diff([*table.edges, min(table.end, table.edges[-1] + 5)])
        return table._replace(
            values=table.values / (1e3 if (widths @ table.values).max() > 15 else 1)
        )
    total, table = (
        one(source["total"], "total fertility"),
        one(source["by_age"], "fertility by age"),
    )
    widths = np.diff([*table.edges, min(table.end, table.edges[-1] + 5)])
    shares = table.values / table.values.sum(axis=0) / widths[:, None]
    shares = np.array([np.interp(total.times, table.times, x) for x in shares])
    return table._replace(times=total.times, values=shares * total.values)
