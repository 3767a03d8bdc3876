"""Headers that take several rows, as merged cells leave them."""

import itertools
import re

from . import cells, people
from .cells import fold
from .grid import HEADER_ROWS, Grid
from .header import Columns, find_header, has_column, holds_data
from .roles import Vocabulary

_QUANTILES = {"2.5%": "lower", "50%": "median", "97.5%": "upper"}
_CENTRAL = r"mid(dle)?|median|mean|central|est|best( estimate)?"


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _titled(titles: list[str], names: list[str], words: Vocabulary) -> list[str]:
    """Each name with the title above it, which fills only the first of its cells."""
    width, title, header = max(len(titles), len(names)), "", []
    for above, name in zip(_padded(titles, width), _padded(names, width), strict=True):
        title, name = above or title, _QUANTILES.get(name, name)
        is_estimate = words.role(name) == "value" and not words.by_people
        if not name or name == above:
            header.append(above)
        elif title and (is_estimate or re.fullmatch(_CENTRAL, fold(name))):
            header.append(title)
        elif words.role(name) in (
            "",
            "value",
            *words.observed,
            "interval",
        ) or words.dated(name):
            header.append(f"{title} {name}".strip())
        else:
            header.append(name)
    return header


def _repeats(row: list[str]) -> bool:
    names = [name for name in row if name]
    return len(set(names)) < len(names)


def _is_second_row(header: list[str], below: list[str], words: Vocabulary) -> bool:
    """Whether the row below a header goes on with it, under titles that span cells."""
    pairs = list(itertools.zip_longest(header, below, fillvalue=""))
    first = next(i for i, name in enumerate(header) if name)
    spans = _repeats(header) or any(x and not name for name, x in pairs[first:])
    # Ages look like data, but a row of data has its time.
    undated = any(words.role(name) == "time" and x in ("", name) for name, x in pairs)
    filled = [x for x in below if not cells.is_missing(x)]
    # The quantiles that head two bounds are no data.
    quantiles = _QUANTILES if undated else ()
    is_text = not holds_data([x for x in below if x not in quantiles]) or (
        undated and words.by_people
    )
    return spans and is_text and len(filled) > 1


def _name_for(values: list[str]) -> str:
    """That of a column with no header, if its cells show what it is."""
    shapes = {"Year": r"(19|20)\d\d", "Code": "[A-Z]{2,3}", "Location": r"\D+"}
    fits = (k for k, x in shapes.items() if all(re.fullmatch(x, v) for v in values))
    return next(fits, "") if values else ""


def _are_bands(rows: Grid) -> bool:
    """Whether the first cells are bands of age. Lone numbers might number the rows."""
    labels = [row[0] for row in rows[:HEADER_ROWS] if holds_data(row)]
    bands = [x for x in labels if people.span(x) and not x.isdecimal()]
    return 2 * len(bands) > len(labels)


def _without_header(grid: Grid, words: Vocabulary) -> Grid:
    """With the row above the data as the header, and names for its first blanks."""
    start = next((i for i, x in enumerate(grid[:HEADER_ROWS]) if holds_data(x)), 0)
    if not start:
        return grid
    header = list(grid[start - 1])
    if _repeats(header) and start > 1:
        header = _titled(grid[start - 2], header, words)
    for i in itertools.takewhile(lambda i: not header[i], range(len(header))):
        header[i] = _name_for(
            [x[i] for x in grid[start:] if holds_data(x) and x[i:] and x[i]]
        )
    return [*grid[: start - 1], header, *grid[start:]]


def _needs_titles(header: list[str], columns: Columns, words: Vocabulary) -> bool:
    """Whether names repeat, such as "Lower" or "Male", and only titles part them."""
    if words.by_people:
        return _repeats(header)
    bounds = [name for name in header if words.role(name) in ("lower", "upper")]
    is_chosen = any(columns.get(role) for role in words.observed)
    is_wide = any(map(words.dated, header))
    has_point = any("point" in fold(name).split() for name in header)
    return _repeats(header if has_point else bounds) and not (is_chosen or is_wide)


def _with_titles(grid: Grid, start: int, columns: Columns, words: Vocabulary) -> Grid:
    """With what the rows above add to the header, if it is not whole without them."""
    header, above = grid[start], grid[start - 1] if start else []
    # A label that is merged over both rows stands in the upper one.
    header = [
        x if not name and words.role(x) not in ("", *words.observed, "value") else name
        for name, x in zip(header, _padded(above, len(header)), strict=False)
    ]
    if words.by_people and not header[0] and _are_bands(grid[start + 1 :]):
        header[0] = "Age"
    wanted = [x for x in columns.values() if x and not has_column(header, x)]
    for row in reversed(grid[:start]):
        if any(has_column(row, name) for name in wanted):
            header = _titled(row, header, words)
            # A title names the first of its columns, unless it names another already.
            for i, title in enumerate(row):
                if title and not has_column(header, title):
                    header[i] = title
            break
    else:
        if _needs_titles(header, columns, words):
            header = _titled(above, header, words)
    return [*grid[:start], header, *grid[start + 1 :]]


def completed(grid: Grid, columns: Columns, words: Vocabulary) -> Grid:
    """With its whole header in one row. The other rows keep their places."""
    if (located := find_header(grid, columns, words)) is None:
        mended = _without_header(grid, words)
    else:
        start = located[0]
        header, below = grid[start], next(iter(grid[start + 1 :]), [])
        if _is_second_row(header, below, words):
            joined = _titled(header, below, words)
            mended = [*grid[:start], joined, [], *grid[start + 2 :]]
        else:
            mended = _with_titles(grid, start, columns, words)
    return grid if find_header(mended, columns, words) is None else mended


def quality(grid: Grid, columns: Columns, words: Vocabulary) -> tuple[bool, int]:
    """How well rows make a table: whether a header has data below, and its width."""
    grid = completed(grid[: 2 * HEADER_ROWS], columns, words)
    if (located := find_header(grid, columns, words)) is None:
        return False, 0
    header, *below = grid[located[0] :]
    has_data = any(2 * len(row) > len(header) and holds_data(row) for row in below)
    return has_data, len(header)
