"""Lines and tables on the terminal."""

import re
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from .._report.parts import Table

_INTERVAL = re.compile(r" (?=\(\S+ to \S+\)$)")


def _plain(text: str, style: str = "") -> Text:
    """`text` free of markup and control codes, in characters that the terminal has."""
    encoding = Console().encoding
    text = "".join(c if c.isprintable() else " " for c in text)
    return Text(text.encode(encoding, "replace").decode(encoding), style)


def say(text: str, style: str = "") -> None:
    """Print a line, if there is one."""
    if text:
        Console().print(_plain(text, style), soft_wrap=True)


def _lengths(columns: Iterable[Sequence[str]]) -> list[int]:
    """Of the longest line in each column."""
    return [
        max(len(x) for cell in cells for x in cell.split("\n")) for cells in columns
    ]


def _fits(rows: Sequence[Sequence[str]]) -> bool:
    return sum(x + 3 for x in _lengths(zip(*rows, strict=False))) - 1 <= Console().width


def table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Print a table, with numbers to four figures.

    If it is too wide, the headings wrap, and then intervals go under their values.
    """
    cells = [[_plain(x).plain for x in row] for row in Table.of("", header, rows).rows]
    columns = [Column(_plain(h), justify="right", overflow="fold") for h in header]
    if not _fits([header, *cells]):
        words = [max(x.split(), key=len, default="") for x in header]
        if not _fits([words, *cells]):
            cells = [[_INTERVAL.sub(r"\n", x) for x in row] for row in cells]
        lengths = _lengths(zip(words, *cells, strict=False))
        for column, length in zip(columns, lengths, strict=False):
            column.max_width = max(10, length)
    drawn = RichTable(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in cells:
        drawn.add_row(*map(Text, row))
    Console().print(drawn)


def show(lines: Iterable[str | Table]) -> None:
    """Print a result's sentences and tables."""
    for line in lines:
        if isinstance(line, str):
            say(line)
        else:
            table(line.header, line.rows)
