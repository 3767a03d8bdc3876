"""The rows above and below a header: titles, data and comments."""

import collections
import itertools
import re

from . import cells, times
from .cells import fold, is_number
from .grid import Grid
from .roles import MULTIPLE, PER, Vocabulary

Body = list[tuple[int, list[str]]]
"""The rows below a header, with their numbers."""

_UNIT = rf"(in )?(percent|per cent|fraction)|{MULTIPLE}|{PER} \d.*"
_NOTE = re.compile(r"(?i)[*†‡^]|((foot)?note|source|unit)s?\b[^:]{0,4}:")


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


def body_of(grid: Grid, start: int) -> tuple[list[str], Body, set[int], list[str]]:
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


def filled_down(body: Body, labels: list[int], values: list[int]) -> Body:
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


def check_one_header(header: list[str], body: Body, words: Vocabulary) -> None:
    """Refuse a second table, whose rows would be read under the first one's header."""
    names = set(header) - {""}
    for number, row in body:
        years = row[0] == header[0] != "" and any(map(words.dated, row[1:]))
        if years or len(names.intersection(row)) > 1 and not any(map(is_number, row)):
            raise ValueError(
                f"Row {number} is the header of another table. Put each table in its "
                "own file or sheet."
            )


def titles_above(rows: Grid, column: int | None) -> list[str]:
    """The text of the rows above a header, without that over other columns.

    A last row that begins with a blank has a title for each group of columns.
    """
    if column is not None and rows and rows[-1][:1] == [""]:
        titles = _titles(rows[-1])
        if len(titles) > 1:
            rows = [*rows[:-1], _titles(rows[-1][: column + 1])[-1:]]
    return [title for row in rows for title in _titles(row)]


def captions_of(body: Body) -> dict[int, str]:
    """The text of the rows that hold nothing else, by row number."""
    filled = ((n, [cell for cell in row if cell]) for n, row in body)
    return {n: row[0] for n, row in filled if len(row) == 1 and _is_text(row[0])}


def without_units(body: Body) -> tuple[Body, dict[int, str]]:
    """Without a first row of units such as "%" or "thousands"; and those, by column."""
    first = body[0][1] if body else []
    if any(map(is_number, first)) or not any(
        re.fullmatch(_UNIT, fold(x)) for x in first
    ):
        return body, {}
    # A row of data has its time, even if it has no figure.
    if any(map(times.has_year, first)):
        return body, {}
    return body[1:], {i: cell for i, cell in enumerate(first) if cell}
