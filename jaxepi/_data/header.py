"""Finding a table's header among titles and notes, and its columns by name or role."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence

from . import cells, times
from .cells import fold, is_number
from .grid import HEADER_ROWS, Grid
from .roles import Vocabulary

Columns = Mapping[str, str | None]
PARTS_OF_YEAR = "month", "quarter"


def listing(names: Iterable[str], limit: int = 12) -> str:
    """Distinct names, for a message."""
    shown = [repr(name[:80]) for name in dict.fromkeys(names)]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def _unnumbered(name: str) -> tuple[str, int | None]:
    """ "Year #2" is the second column named "Year"."""
    match = re.fullmatch(r"(.*) #(\d{1,4})", name)
    return (match[1], int(match[2])) if match else (name, None)


def _named(header: Sequence[str], name: str) -> list[int]:
    positions = [i for i, text in enumerate(header) if text == name]
    bare, number = _unnumbered(name)
    if not positions and number:
        positions = _named(header, bare)[number - 1 : number]
    return positions or [i for i, text in enumerate(header) if fold(text) == fold(name)]


def has_column(header: Sequence[str], name: str) -> bool:
    return bool(_named(header, name))


def name_of(header: Sequence[str], i: int) -> str:
    """What to call a column, so that `find_column` finds it."""
    twins = _named(header, header[i])
    return header[i] if len(twins) == 1 else f"{header[i]} #{twins.index(i) + 1}"


def find_column(header: Sequence[str], name: str) -> int:
    """The position of a column that the user named."""
    if len(positions := _named(header, name)) != 1:
        raise ValueError(
            f"{len(positions) or 'No'} columns are named {name!r}. The columns are "
            f"{listing(name_of(header, i) for i, x in enumerate(header) if x)}."
        )
    return positions[0]


def _as_header(row: list[str], columns: Columns, words: Vocabulary) -> bool | None:
    """Whether times run across a row; `None` if it could not be a header."""
    names, time = [name for name in row if name], columns.get("time")
    if len(names) < 2 or names[0].startswith("#") and len(names[0]) > 1:
        return None
    plain = [name for name in names if not words.dated(name)]
    if any(is_number(name) and not words.role(name) for name in plain):
        return None
    if time is not None:
        return False if _named(names, time) else None
    roles, dated = set(map(words.role, plain)), len(names) - len(plain)
    if dated >= (1 if roles & {"location", "site", "age"} else 2):
        return "time" not in roles or dated > 1
    return False if "time" in roles and len(plain) > 1 else None


def holds_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and any(is_number(x) or cells.loose(x[:80]) for x in filled)


def _is_note(grid: Grid, index: int, columns: Columns, words: Vocabulary) -> bool:
    """Whether a row that could be a header has a likelier one before any data."""
    row, apart = [cell for cell in grid[index] if cell], False
    prose = any(len(cell.split()) > 5 and words.dated(cell) for cell in row)
    for below in grid[index + 1 : HEADER_ROWS]:
        across = None if below == grid[index] else _as_header(below, columns, words)
        if across is not None:
            named = len(set(map(words.role, below)) - {""}) > 1
            wider = sum(map(bool, below)) > len(row)
            if apart or prose or wider or (named and not across):
                return True
        if holds_data(below):
            break
        apart |= not any(below)
    return False


def _has_dates(row: list[str], below: list[str], words: Vocabulary) -> bool:
    """Whether a row heads a column of quarters or months that has the year too."""
    dated = (n for n, x in zip(row, below, strict=False) if times.is_date(x[:80]))
    return any(words.role(name) in PARTS_OF_YEAR for name in dated)


def _has_one_year(row: list[str], below: list[str]) -> bool:
    """Whether a row heads a table with places down it and a single year across."""
    years = [i for i, name in enumerate(row) if times.heads_a_column(name)]
    if len(years) != 1 or not 0 < years[0] < len(below) or sum(map(is_number, row)) > 1:
        return False
    value = below[years[0]]
    readable = cells.loose(value) or cells.is_missing(value)
    return bool(readable) and not times.labelled(value)


def find_header(
    grid: Grid, columns: Columns, words: Vocabulary
) -> tuple[int, bool] | None:
    """The index of the header row, and whether times run across it."""
    for index, row in enumerate(grid[:HEADER_ROWS]):
        across = _as_header(row, columns, words)
        if across is not None and not _is_note(grid, index, columns, words):
            return index, across
    # Failing that, only the row below shows a header to be one.
    pairs = list(itertools.pairwise(grid[: HEADER_ROWS + 1]))
    candidates = [(i, False) for i, x in enumerate(pairs) if _has_dates(*x, words)]
    candidates += [(i, True) for i, x in enumerate(pairs) if _has_one_year(*x)]
    return candidates[0] if candidates and not columns.get("time") else None


def no_header(grid: Grid) -> ValueError:
    """The error for rows in which `find_header` found nothing."""
    if not (rows := [row for row in grid[:HEADER_ROWS] if any(row)]):
        return ValueError("The table is empty.")
    advice = "Name the column with columns={'time': ...}"
    pairs = (x for x in itertools.pairwise(rows) if holds_data(x[1]) > holds_data(x[0]))
    for name, cell in zip(*next(pairs, ((), ())), strict=False):
        if name and (times.labelled(cell) or times.is_date(cell)):
            advice = f"Name the column, as in columns={{'time': {name!r}}}"
            break
    return ValueError(
        "Found no header with a time column (year, date or time) or with years across "
        f"it; the first row is {listing(rows[0])}. {advice}, or pass separator= or "
        "encoding=."
    )


def one_of_several(
    grid: Grid, start: int, columns: Columns, words: Vocabulary
) -> tuple[Grid, Columns]:
    """Of tables side by side, the one with the chosen time column."""
    header = grid[start]
    gaps = [
        i
        for i, name in enumerate(header)
        if not name and not any(any(r[i : i + 1]) for r in grid[start:])
    ]
    blocks = [
        range(a + 1, b) for a, b in zip([-1, *gaps], [*gaps, len(header)], strict=True)
    ]
    clocks = {b: [i for i in b if words.role(header[i]) == "time"] for b in blocks}
    if sum(map(bool, clocks.values())) < 2:
        return grid, columns
    if (time := columns.get("time")) is None:
        names = [
            name_of(header, positions[0]) for positions in clocks.values() if positions
        ]
        raise ValueError(
            f"{len(names)} tables stand side by side. Choose one by its time column, "
            f"{' or '.join(map(repr, names))}, as in columns={{'time': {names[0]!r}}}."
        )
    chosen = find_column(header, time)
    block = next(block for block in blocks if chosen in block)
    rows = grid[:start] + [row[block.start : block.stop] for row in grid[start:]]
    return rows, {**columns, "time": name_of(rows[start], chosen - block.start)}
