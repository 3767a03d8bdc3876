"""A table in any layout, made long."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from . import cells
from .across import Block, check_across, people_blocks, year_blocks
from .assignment import assign
from .body import (
    Body,
    body_of,
    captions_of,
    check_one_header,
    filled_down,
    titles_above,
    without_units,
)
from .cells import fold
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
from .roles import QUANTITY, RATES, Vocabulary, names_people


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
    header, body, overlong, comments = body_of(grid, start)
    check_one_header(header, body, words)
    # In a wide table, a row without figures may yet name its indicator's unit.
    body, units = (body, {}) if wide else without_units(body)
    captions = captions_of(body)
    if not body:
        raise ValueError("The table has a header but no rows.")

    dated = {i: d for i, name in enumerate(header) if wide and (d := words.dated(name))}
    free = [i for i in range(len(header)) if i not in dated]
    roles = assign(header, free, columns, words)
    if not wide and "time" not in {*roles, *columns}:
        for part in [x for x in PARTS_OF_YEAR if x in roles][:1]:
            roles["time"] = roles.pop(part)
    titles = {role: [header[i]] for role, i in roles.items()}
    for role in (role for role, i in roles.items() if i in units):
        titles[role].append(units[roles[role]])
    if wide:
        roles = {r: i for r, i in roles.items() if r not in ("time", words.unnamed)}
    others = [i for i in free if i not in roles.values()]
    if not {*PLACES} & columns.keys():
        roles = with_place(roles, header, [row for _, row in body], others, locations)
        others = [i for i in free if i not in roles.values()]
    above = titles_above(grid[:start], None if words.by_people else roles.get("value"))
    blocks: list[Block] = [("", {}, {})]
    if words.by_people and (by_people := people_blocks(header, dated, words)):
        above += [x for i, x in units.items() if words.role(header[i]) == "value"]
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
        check_across(header, body, others, min(dated), words)
        blocks = year_blocks(dated, grid[start - 1] if start else [])
        above += [header[i] for i in roles.values() if "%" in header[i]]
        if words.unnamed == "value":
            above.append(header[0])  # The corner cell may be the table's title.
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
    body = filled_down(body, labels, values)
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
