"""Lines and tables on the terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from .._report.parts import Table


def _plain(text: str, style: str = "") -> Text:
    """`text` free of markup and control codes, in characters that the terminal has."""
    encoding = Console().encoding
    text = "".join(c if c.isprintable() else " " for c in text)
    return Text(text.encode(encoding, "replace").decode(encoding), style)


def say(text: str, style: str = "") -> None:
    """Print a line, if there is one."""
    if text:
        Console().print(_plain(text, style), soft_wrap=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Print a table, with numbers to four figures."""
    cells = Table.of("", header, rows).rows
    columns = [Column(_plain(h), justify="right", overflow="fold") for h in header]
    texts = list(zip(header, *cells, strict=False))
    # If the lines are too long, the headings wrap before the cells do.
    if sum(max(map(len, x)) + 3 for x in texts) - 1 > Console().width:
        for column, (heading, *values) in zip(columns, texts, strict=False):
            column.max_width = max([10, *map(len, [*heading.split(), *values])])
    drawn = RichTable(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in cells:
        drawn.add_row(*map(_plain, row))
    Console().print(drawn)


def show(lines: Iterable[str | Table]) -> None:
    """Print a result's sentences and tables."""
    for line in lines:
        if isinstance(line, str):
            say(line)
        else:
            table(line.header, line.rows)
