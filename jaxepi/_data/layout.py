"""A table in any layout, made long."""

import collections
import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from . import cells, people, times
from .assignment import assign
from .cells import fold, is_number
from .grid import HEADER_ROWS, Grid
from .header import (
    PARTS_OF_YEAR,
    Columns,
    find_header,
    listing,
    name_of,
    no_header,
    one_of_several,
)
from .merged import completed
from .places import PLACES, with_place
from .roles import QUANTITY, RATES, Vocabulary, names_people, split_time

Body = list[tuple[int, list[str]]]
"""The rows below a header, with their numbers."""
Block = tuple[str, dict[str, str], dict[str, int]]
"""One observation in each row: a label, fixed cells, and cells by position."""

_NOTE = re.compile(r"(?i)[*†‡^]|((foot)?note|source|unit)s?\b[^:]{0,4}:")
_SHORT_DATE = re.compile(r"[A-Za-z]{3}[- ]\d\d|\d\d?-[A-Za-z]{3}(-\d\d)?")


class NoValues(ValueError):
    """A long table has nothing that is known to be a value."""

    def __init__(self, message: str, header: list[str]) -> None:
        super().__init__(message)
        self.header = header


class Record(NamedTuple):
    """One observation: its row number, that row's cells, and its cells by role."""

    number: int
    row: list[str]
    cells: dict[str, str]

    @property
    def when(self) -> tuple[str | None, ...]:
        """All the cells that tell its time."""
        return tuple(map(self.cells.get, ("time", *PARTS_OF_YEAR, "day")))


@dataclass
class LongTable:
    """A table in long form.

    Attributes:
        header: The name of each cell of a record's row.
        roles: The position in the row of each role that has one.
        others: The positions with no role.
        titles: For each measure, the text above it, which may state its unit; and
            the notes `above` and `below` the table.
        records: The observations, missing ones included.
        overlong: The numbers of rows with cells beyond the header.
        captions: The text of rows that hold nothing else, by row number.
        words: The roles of its kind of data.
    """

    header: list[str]
    roles: dict[str, int]
    others: list[int]
    titles: dict[str, list[str]]
    records: list[Record]
    overlong: set[int]
    captions: dict[int, str]
    words: Vocabulary

    @functools.cached_property
    def quantities(self) -> list[int]:
        """The columns that say what is measured, and so may change the unit."""
        positions = [
            i for i in self.others if re.search(QUANTITY, fold(self.header[i]))
        ]
        return positions + ([self.roles["unit"]] if "unit" in self.roles else [])


def _is_text(text: str) -> bool:
    return not (is_number(text) or times.is_date(text))


def _is_comment(row: list[str]) -> bool:
    """Whether a row is a comment, or a note that was split at its own commas."""
    rest = [cell for cell in row[1:] if cell]
    prose = all(re.search(r"^000|[^\W\d_]{3}", cell) for cell in rest)
    split = bool(rest and prose and _NOTE.match(row[0]))
    return split or bool(re.match(r"#(\s|$)", row[0]))


def _titles(row: list[str]) -> list[str]:
    """Its cells, of which "per 100,000" is one even if its comma has split it."""
    return [
        x for x in re.sub(r"(?<=\d)\n(?=000)", ",", "\n".join(row)).split("\n") if x
    ]


def _body(grid: Grid, start: int) -> tuple[list[str], Body, set[int], list[str]]:
    """The header, the numbered rows, those that are too long, and the comments."""
    header = list(grid[start])
    rows = [(n, row) for n, row in enumerate(grid[start + 1 :], start + 2) if any(row)]
    comments = {n: ",".join(row) for n, row in rows if _is_comment(row)}
    body = [(n, row) for n, row in rows if row != header and n not in comments]
    # Cells under no header usually mean that a separator inside a value split it.
    width = max(i for i, name in enumerate(header) if name) + 1
    overlong = {number for number, row in body if any(row[len(header) :])}
    overlong |= {n for n, row in body if any(map(is_number, row[width:]))}
    header = header[:width]
    body = [(n, row[:width] + [""] * (width - len(row))) for n, row in body]
    return (
        header,
        [x for x in body if x[1] != header],
        overlong,
        list(comments.values()),
    )


def _check_across(
    header: list[str], body: Body, others: list[int], first: int, words: Vocabulary
) -> None:
    """Refuse a wide table with a column or a row that may not be what it seems."""
    for i in others:
        timelike = times.has_year(header[i]) or _SHORT_DATE.fullmatch(header[i])
        unnamed = not header[i] and i > first
        if (timelike or unnamed) and any(is_number(row[i]) for _, row in body):
            raise ValueError(
                f"Cannot tell what column {header[i] or i + 1!r} holds. Remove it, or "
                f"name it like '2000', '2000_lower' or '2000_{words.counts[-1]}'."
            )
    kinds = {words.role(row[0]) for _, row in body[:HEADER_ROWS]}
    if {"positive", "tested"} <= kinds and "prevalence" not in kinds:
        raise ValueError(
            "The numbers positive and tested are in rows. Transpose the table, so "
            "that each has a column."
        )


def _no_values(
    header: list[str], body: Body, others: list[int], words: Vocabulary
) -> NoValues:
    """The error for a long table with nothing that is known to be a value."""
    rates = words.estimate == "rate"
    wanted = "rate or count" if rates else "prevalence, or positive and tested,"
    advice = f"Name the column with columns={{{words.estimate!r}: ...}}"
    for i in reversed(others):
        values = [
            x.number for _, row in body[:HEADER_ROWS] for x in cells.loose(row[i])[:1]
        ]
        if not rates and RATES.role(header[i]) in ("rate", "count"):
            advice = f"For {header[i]!r}, which seems to count events, use read_rates"
            if RATES.role(header[i]) == "rate" or max(values, default=101) <= 100:
                choice = {"prevalence": name_of(header, i)}
                advice += f"; only if it is a prevalence, pass columns={choice}"
            break
        if header[i] and values and (rates or max(values) <= 100):
            role = (
                "count" if rates and all(x % 1 == 0 for x in values) else words.estimate
            )
            advice = (
                f"Name the column, as in columns={{{role!r}: {name_of(header, i)!r}}}"
            )
    return NoValues(
        f"Found no {wanted} among {listing(header)}. {advice}; if each column is a "
        "place, pass location=.",
        header,
    )


def _filled_down(body: Body, labels: list[int], values: list[int]) -> Body:
    """With each label repeated down its block, if only the block's first row has it.

    Merged cells leave that. If the first row has no label, or a filled row would repeat
    another, a blank is likelier to mean a total, and it stays.
    """
    rows = [list(row) for _, row in body]
    seen = [any(not cells.is_missing(row[j]) for j in values) for row in rows]
    for i in labels:
        names = [row[i] for row in rows]
        first = next(itertools.compress(names, seen), "")
        if not first or any(a and a == b for a, b in itertools.pairwise(names)):
            continue
        last = ""
        for row, has_value in zip(rows, seen, strict=True):
            last = row[i] or last
            row[i] = last if has_value else row[i]
    keys = [tuple(x for j, x in enumerate(row) if j not in values) for row in rows]
    counts = collections.Counter(keys)
    if any(
        counts[key] > 1 and row != old
        for key, row, (_, old) in zip(keys, rows, body, strict=True)
    ):
        return body
    return [(number, row) for (number, _), row in zip(body, rows, strict=True)]


def make_table(
    grid: Grid,
    columns: Columns,
    locations: Sequence[str],
    chosen_by: Sequence[str],
    words: Vocabulary,
) -> LongTable:
    """The long form of a grid.

    `locations` may name columns, one for each place. `chosen_by` names the other
    columns by which the user chooses rows.
    """
    grid = completed(grid, columns, words)
    if (located := find_header(grid, columns, words)) is None:
        raise no_header(grid)
    start, wide = located
    grid, columns = one_of_several(grid, start, columns, words)
    header, body, overlong, comments = _body(grid, start)
    _check_one_header(header, body, words)
    filled = ((n, [cell for cell in row if cell]) for n, row in body)
    captions = {n: r[0] for n, r in filled if len(r) == 1 and _is_text(r[0])}
    if not body:
        raise ValueError("The table has a header but no rows.")
    above = [title for row in grid[:start] for title in _titles(row)]

    dated = {i: d for i, name in enumerate(header) if wide and (d := words.dated(name))}
    free = [i for i in range(len(header)) if i not in dated]
    roles = assign(header, free, columns, words)
    if not wide and "time" not in {*roles, *columns}:
        for part in [x for x in PARTS_OF_YEAR if x in roles][:1]:
            roles["time"] = roles.pop(part)
    titles = {role: [header[i]] for role, i in roles.items()}
    if wide:
        roles = {r: i for r, i in roles.items() if r not in ("time", words.unnamed)}
    others = [i for i in free if i not in roles.values()]
    if not {*PLACES} & columns.keys():
        roles = with_place(roles, header, [row for _, row in body], others, locations)
        others = [i for i in free if i not in roles.values()]
    blocks: list[Block] = [("", {}, {})]
    if words.by_people and (by_people := _people_blocks(header, dated, words)):
        blocks, roles = by_people, {r: i for r, i in roles.items() if r != "value"}
        others = [i for i in others if words.role(header[i]) != "value"]
    elif wide:
        if not {*PLACES} & {*roles, *columns} and others:
            name, places = header[others[0]], {fold(row[others[0]]) for _, row in body}
            blank = fold(name) in ("", "name", "index") or words.role(name) in (
                "time",
                words.estimate,
            )
            if blank or places & set(map(fold, locations)):
                roles["location"] = others.pop(0)
        _check_across(header, body, others, min(dated), words)
        blocks = _year_blocks(dated, grid[start - 1] if start else [])
        above += [header[i] for i in roles.values() if "%" in header[i]]
        for i, (_, role) in dated.items():
            titles.setdefault(role, []).append(header[i])
    elif not words.suffice(roles):
        places = [i for i in others if header[i]]
        named = {fold(header[i]) for i in places} & set(map(fold, locations))
        if not named or "location" in roles:
            raise _no_values(header, body, others, words)
        blocks = [("", {"location": header[i]}, {words.unnamed: i}) for i in places]
        others = []
    titles |= {"above": above, "below": [*captions.values(), *comments]}

    filled = (*PLACES, "time", "sex", "variant") if words.by_people else PLACES
    labels = [roles[role] for role in filled if role in roles]
    labels += [
        i
        for i in others
        if fold(header[i]) in map(fold, chosen_by) or names_people(header[i])
    ]
    values = [
        i
        for _, _, at in [*blocks, ("", {}, roles)]
        for r, i in at.items()
        if r in words.observed
    ]
    body = _filled_down(body, labels, values)
    labelled = any(block[0] for block in blocks)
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
        header, others = [*header, "heading"], [*others, len(header)]
    return LongTable(header, roles, others, titles, records, overlong, captions, words)


def _check_one_header(header: list[str], body: Body, words: Vocabulary) -> None:
    """Refuse a second table, whose rows would be read under the first one's header."""
    names = set(header) - {""}
    for number, row in body:
        years = row[0] == header[0] != "" and any(map(words.dated, row[1:]))
        if years or len(names.intersection(row)) > 1 and not any(map(is_number, row)):
            raise ValueError(
                f"Row {number} is the header of another table. Put each table in its "
                "own file or sheet."
            )


def _people_blocks(
    header: list[str], dated: dict[int, tuple[str, str]], words: Vocabulary
) -> list[Block]:
    """One for each column of values, with any time, sex and ages that its header has.

    Of columns that are alike in those, those with the most particular header stay.
    """
    alike: dict[tuple, dict[int, list[Block]]] = {}
    for i, name in enumerate(header):
        fixed, rest = {"title": name}, name
        if i in dated:
            fixed["time"] = dated[i][0]
            whole = times.hyphenated(name) or fixed["time"] == name
            rest = "" if whole else (split_time(name) or ("", ""))[1]
        role, rank = words.ranked(rest if fold(rest) else "value")
        if role == "value" and fold(name):
            sex, age, _ = people.parts(rest)
            fixed |= {} if sex is None else {"sex": sex or "all"}
            fixed |= {"age": age} if age else {}
            by_rank = alike.setdefault((fixed.get("time"), sex, age), {})
            by_rank.setdefault(rank, []).append(("", fixed, {"value": i}))
    return [block for x in alike.values() for block in x[min(x)]]


def _year_blocks(dated: dict[int, tuple[str, str]], above: list[str]) -> list[Block]:
    """Group columns by time and, where times repeat, by the heading above them."""
    measured = [entry for entry in dated.values() if entry[1]]
    repeats = len(set(measured)) < len(measured)
    heads = {time for time, _ in measured}
    copies = {t for t in heads if t[4:] in (".1", ".2", ".3") and t[:4] in heads}
    if any(t.endswith(".1") for t in copies) and all(
        len(t) == 4 for t in heads - copies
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
