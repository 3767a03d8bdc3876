"""Find a table's header and the role of each column, and make it long."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from . import cells
from .cells import fold
from .grid import HEADER_ROWS, Grid

Columns = Mapping[str, str | None]

_ENDS = "(min|max|lower|upper|low|high|lo|hi)"
_NO_PLACE = "(?! (east|west|north|south|river|nile|middle|income))"
# Patterns for whole folded headers. The first match decides, and of two columns with
# one role, the one that matches earlier wins.
_PATTERNS = [
    ("", r"(year|date) of (birth|death|publication|report|release|extraction)"),
    ("", rf"(age|year|cd4)( group)? {_ENDS}( bound| limit)?|{_ENDS} (age|year|cd4).*"),
    ("", r".*\b(logit|log|probit|relative (se|std|standard))\b.*"),
    ("time", r"((survey|calendar|sample|decimal|mid) ?)?(years?|date|time)"),
    ("time", r"(year|date) (of .*|id)|time (in )?(years?|period|dim)|timedim"),
    ("time", r"t|(survey )?yr|period|annee|ano|anno|jahr|fecha|datum"),
    ("month", r"month"),
    ("day", r"day"),
    ("quarter", r"quarter|qtr"),
    ("location", r"country( ?name| or area| area)?|entity|pays|pais|land"),
    ("location", r"location( name)?|(geo )?area( name)?|place|setting"),
    ("code", r"((country|location|area) ?)?(code|iso ?[23]?( code)?)|geo|ref area"),
    ("site", r"((anc|sentinel) )?(site|clinic|facility)( ?name)?"),
    ("site", r"site (id|code)"),
    ("region", r"district"),
    ("region", r"region|province|state|county"),
    ("censored", r"censored"),
    ("unit", r"units?( of measure)?"),
    ("", r".*\b(incidence|deaths?|mortality|coverage|(foot)?notes?|comments?)\b.*"),
    ("lower", rf".*\b(lower{_NO_PLACE}|lcl|lci|lwr)\b.*|ci ?l|l95|q?2 5( percent)?"),
    ("lower", r"(.* )?(low|lo|lb|ll|min)( bound| ci)?"),
    ("upper", rf".*\b(upper{_NO_PLACE}|ucl|uci|upr)\b.*|ci ?u|u95|q?97 5( percent)?"),
    ("upper", r"(.* )?(high|hi|ub|ul|max)( bound| ci)?"),
    ("standard_error", r".*\b(se|s e|stderr|(std|standard) ?err(or)?)\b.*"),
    ("interval", r"(\d+ percent )?(ci|ui|((confidence|uncertainty) )?interval)"),
    ("prevalence", r".*\b(prev|pr[ae]valen[a-z]+|seroprevalence)\b.*"),
    ("prevalence", r".*\b(percent(age)?|proportion|fraction) (hiv )?positive\b.*"),
    ("prevalence", r".*positiv(e percent|ity).*"),
    ("positive", r"((n|no|num|number)( of)? ?)?(hiv )?(pos|positives?|infected)"),
    ("tested", r"((n|no|num|number|total)( of)? ?)?(tested|tests|examined)"),
    ("tested", r"n|sample ?size|denominator"),
    ("value", r"((obs|numeric|central|point) ?)?(value|val|estimate)( percent)?"),
    ("value", r"(hiv( rate)? ?)?(percent|percentage|pct|fraction|proportion)?"),
]
MEASURES = ("prevalence", "lower", "upper", "standard_error", "interval")
_OBSERVED = (*MEASURES, "positive", "tested", "censored")
ROLES = ("time", "location", "code", "site", "unit", *_OBSERVED)
_YEAR = re.compile(r"(?<![\d.])((?:19|20)\d\d(?:[.,]\d+)?)(?!\d)")
_SHORT_DATE = re.compile(r"[A-Za-z]{3}[- ]\d\d|\d\d?-[A-Za-z]{3}(-\d\d)?")


class Record(NamedTuple):
    """One observation: its row number, that row's cells, and its cells by role."""

    number: int
    row: list[str]
    cells: dict[str, str]


@dataclass
class Table:
    """A table in long form.

    Attributes:
        header: The name of each cell of a record's row.
        roles: The position in the row of each role that has one.
        others: The positions with no role.
        titles: For each measure, the text above it, which may state its unit.
        records: The observations, missing ones included.
        overlong: The numbers of rows with cells beyond the header.
        captions: The text of rows that hold nothing else, by row number.
    """

    header: list[str]
    roles: dict[str, int]
    others: list[int]
    titles: dict[str, list[str]]
    records: list[Record]
    overlong: set[int]
    captions: dict[int, str]


def listing(names: Iterable[str], limit: int = 12) -> str:
    """Distinct names, for a message."""
    shown = [repr(name[:80]) for name in dict.fromkeys(names)]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def _role(name: str) -> tuple[str, int]:
    name = re.sub(r"(?i)\bhiv ?\+(ve)?", "hiv positive ", name[:300])
    words = fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    for rank, (role, pattern) in enumerate(_PATTERNS):
        if words and re.fullmatch(pattern, words):
            return role, rank
    return "", 0


def _dated(name: str) -> tuple[str, str] | None:
    """The time and role of a header such as "1990_lower"; notes have no role."""
    if cells.is_date(name):
        return name, "prevalence"
    if not (year := _YEAR.search(name[:300])):
        return None
    rest = re.sub(rf"(?i)\b(yr|x|y|f)?{re.escape(year[1])}", " ", name)
    rest = rest.replace(year[1], " ")
    role = _role(rest)[0] if fold(rest) else "prevalence"
    role = "prevalence" if role == "value" else role
    if role in _OBSERVED:
        return year[1], role
    return (year[1], "") if re.search("note|comment|flag", fold(rest)) else None


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+<\d.,%\s]*\d[-\d.,%\s]*", text[:40]))


def _is_text(text: str) -> bool:
    return not (_is_number(text) or cells.is_date(text))


def find_header(grid: Grid, columns: Columns) -> tuple[int, bool] | None:
    """The index of the header row, and whether times run across it."""
    time = columns.get("time")
    for index, row in enumerate(grid[:HEADER_ROWS]):
        names = [name for name in row if name]
        if len(names) < 2 or names[0].startswith("#") and len(names[0]) > 1:
            continue
        plain = [name for name in names if not _dated(name)]
        if any(_is_number(name) and not _role(name)[0] for name in plain):
            continue
        roles = {_role(name)[0] for name in plain}
        if time is not None:
            if fold(time) in map(fold, names):
                return index, False
        elif len(names) - len(plain) >= (1 if roles & {"location", "site"} else 2):
            return index, "time" not in roles or len(names) - len(plain) > 1
        elif "time" in roles and len(plain) > 1 and not _is_caption(grid, index):
            return index, False
    return None


def _is_caption(grid: Grid, index: int) -> bool:
    """Whether a row such as "Period, all years" has another header below it."""
    below = next((row for row in grid[index + 1 : HEADER_ROWS] if any(row)), [])
    roles = {_role(name)[0] for name in below}
    return "time" in roles and below != grid[index] and len(roles - {""}) > 1


def find_column(header: Sequence[str], name: str) -> int:
    """The position of a column that the user named."""
    found = [i for i, text in enumerate(header) if text == name]
    found = found or [i for i, text in enumerate(header) if fold(text) == fold(name)]
    if len(found) != 1:
        raise ValueError(
            f"{len(found) or 'No'} columns are named {name!r}. "
            f"The columns are {listing(header)}."
        )
    return found[0]


def _assign(header: list[str], free: list[int], columns: Columns) -> dict[str, int]:
    roles = {r: find_column(header, n) for r, n in columns.items() if n is not None}
    candidates: dict[str, list[tuple[int, int]]] = {}
    for i in free:
        role, rank = _role(header[i])
        if role and i not in roles.values():
            candidates.setdefault(role, []).append((rank, i))
    known = {*candidates, *roles}
    values, regions = candidates.pop("value", []), candidates.pop("region", [])
    if values and "prevalence" not in known and not {"positive", "tested"} <= known:
        candidates["prevalence"] = values
    if regions and "site" not in known:
        candidates["site" if known & {"location", "code"} else "location"] = regions
    for role, found in candidates.items():
        if role in columns:
            continue
        best = [i for rank, i in found if rank == min(found)[0]]
        if len(best) > 1 and role not in ("code", "location", "site"):
            raise ValueError(
                f"Several columns could be the {role}: "
                f"{listing(header[i] for i in best)}. Choose one, as in "
                f"columns={{{role!r}: {header[best[0]]!r}}}."
            )
        roles[role] = best[0]
    if "tested" not in columns and "tested" in roles:
        totals = [header[i] for i in free if fold(header[i]) in ("total", "total n")]
        if totals and fold(header[roles["tested"]]) == "n":
            raise ValueError(
                f"Either {header[roles['tested']]!r} or {totals[0]!r} could be the "
                f"number tested. Choose one, as in columns={{'tested': {totals[0]!r}}}."
            )
    return roles


def make_table(grid: Grid, columns: Columns, locations: Sequence[str]) -> Table:
    """The long form of a grid. `locations` may name columns, one for each place."""
    if (found := find_header(grid, columns)) is None:
        first = next((row for row in grid if any(row)), None)
        if first is None:
            raise ValueError("The table is empty.")
        raise ValueError(
            "Found no header with a time column (year, date or time) or with years "
            f"across it; the first row is {listing(first)}. Name the column, as in "
            "columns={'time': 'Round'}, or pass separator= or encoding=."
        )
    start, wide = found
    header = list(grid[start])
    body = [
        (number, row)
        for number, row in enumerate(grid[start + 1 :], start + 2)
        if any(row) and row != header and not re.match(r"#(\s|$)", row[0])
    ]
    # Cells under no header usually mean that a separator inside a value split it.
    width = max(i for i, name in enumerate(header) if name) + 1
    overlong = {number for number, row in body if any(row[len(header) :])}
    overlong |= {n for n, row in body if any(map(_is_number, row[width:]))}
    header = header[:width]
    body = [(n, row[:width] + [""] * (width - len(row))) for n, row in body]
    body = [(n, row) for n, row in body if row != header]
    _check_one_header(header, body)
    filled = ((n, [cell for cell in row if cell]) for n, row in body)
    captions = {n: r[0] for n, r in filled if len(r) == 1 and _is_text(r[0])}
    if not body:
        raise ValueError("The table has a header but no rows.")
    above = [cell for row in grid[:start] for cell in row if cell]

    dated = {i: d for i, name in enumerate(header) if wide and (d := _dated(name))}
    free = [i for i in range(width) if i not in dated]
    roles = _assign(header, free, columns)
    others = [i for i in free if i not in roles.values()]
    titles = {role: [header[i]] for role, i in roles.items()}
    # A block is one observation in a row: a label, fixed cells, and cells by position.
    blocks: list[tuple[str, dict[str, str], dict[str, int]]] = [("", {}, {})]
    if wide:
        roles = {r: i for r, i in roles.items() if r not in ("time", "prevalence")}
        others = [i for i in free if i not in roles.values()]
        if not {"location", "code", "site"} & {*roles, *columns} and others:
            name = fold(header[others[0]])
            if name in ("", "name", "index") or _role(name)[0] in (
                "time",
                "prevalence",
            ):
                roles["location"] = others.pop(0)
        for i in others:
            timelike = _YEAR.search(header[i]) or _SHORT_DATE.fullmatch(header[i])
            unnamed = not header[i] and i > min(dated)
            if (timelike or unnamed) and any(_is_number(r[i]) for _, r in body):
                raise ValueError(
                    f"Cannot tell what column {header[i] or i + 1!r} holds. Remove "
                    "it, or name it like '2000', '2000_lower' or '2000_tested'."
                )
        kinds = {_role(row[0])[0] for _, row in body[:HEADER_ROWS]}
        if {"positive", "tested"} <= kinds and "prevalence" not in kinds:
            raise ValueError(
                "The numbers positive and tested are in rows. Transpose the table, so "
                "that each has a column."
            )
        blocks = _year_blocks(dated, grid[start - 1] if start else [])
        above += [header[i] for i in roles.values() if "%" in header[i]]
        for i, (_, role) in dated.items():
            titles.setdefault(role, []).append(header[i])
    elif "prevalence" not in roles and not {"positive", "tested"} <= set(roles):
        places = [i for i in others if header[i]]
        named = {fold(header[i]) for i in places} & set(map(fold, locations))
        if not named or "location" in roles:
            raise ValueError(
                f"Found no prevalence, or positive and tested, among {listing(header)}."
                " Name the column, as in columns={'prevalence': 'Rate'}; if each "
                "column is a place, pass location=."
            )
        blocks = [("", {"location": header[i]}, {"prevalence": i}) for i in places]
        others = []
    titles["above"] = above
    labelled = any(label for label, _, _ in blocks)
    records = [
        Record(
            number,
            [*row, label] if labelled else row,
            {role: row[i] for role, i in (roles | positions).items()} | fixed,
        )
        for number, row in body
        for label, fixed, positions in blocks
    ]
    if labelled:
        header, others = [*header, "heading"], [*others, width]
    return Table(header, roles, others, titles, records, overlong, captions)


def _check_one_header(header: list[str], body: list[tuple[int, list[str]]]) -> None:
    """Refuse a second table, whose rows would be read under the first one's header."""
    names = set(header) - {""}
    for number, row in body:
        years = row[0] == header[0] != "" and any(map(_dated, row[1:]))
        if years or len(names.intersection(row)) > 1 and not any(map(_is_number, row)):
            raise ValueError(
                f"Row {number} is the header of another table. Put each table in its "
                "own file or sheet."
            )


def _year_blocks(
    dated: dict[int, tuple[str, str]], above: list[str]
) -> list[tuple[str, dict[str, str], dict[str, int]]]:
    """Group columns by time and, where times repeat, by the heading above them."""
    measured = [entry for entry in dated.values() if entry[1]]
    repeats = len(set(measured)) < len(measured)
    times = {time for time, _ in measured}
    copies = {t for t in times if t[4:] in (".1", ".2", ".3") and t[:4] in times}
    if any(t.endswith(".1") for t in copies) and all(
        len(t) == 4 for t in times - copies
    ):
        raise ValueError(
            f"Column {min(copies)!r} looks like a repeated year that pandas renamed. "
            "Remove it, or name it like '2000_lower'; write a fraction as '2000.10'."
        )
    groups: dict[tuple[str, str], dict[str, int]] = {}
    label = ""
    for i, (time, role) in dated.items():
        if repeats and i < len(above):
            label = above[i] or label
        if role and groups.setdefault((label, time), {}).setdefault(role, i) != i:
            raise ValueError(
                f"Several columns hold the {role} for {time}. Keep one, or put a "
                "heading above each group and choose with where={'heading': ...}."
            )
    return [(label, {"time": time}, at) for (label, time), at in groups.items()]
