"""Any file as rows of cells, by sheet."""

import contextlib
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path

from .._host.cautions import warn
from . import grid
from .archives import is_zipped_text
from .header import listing
from .series import require
from .workbook import Sprawling, Workbook, is_workbook

FilePath = str | PathLike[str]


@contextlib.contextmanager
def named(*paths: FilePath) -> Iterator[None]:
    """Put the names of these files at the head of any error."""
    try:
        yield
    except ValueError as error:
        names = ", ".join(Path(path).name for path in paths)
        raise ValueError(f"{names}: {error}") from None


@contextlib.contextmanager
def tables_of(
    path: FilePath,
    score: Callable[[grid.Grid], tuple],
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    narrowed: Callable[[Iterator[list[str]]], grid.Grid] | None = None,
) -> Iterator[dict[str, grid.Grid]]:
    """The cells of a file's tables, by sheet. The file's name then heads any error.

    `narrowed` takes a table's rows as they are read, and empties those not wanted.
    """
    wanted = "a file's path (a DataFrame goes to from_dataframe)"
    require("path", path, str | PathLike, wanted)
    require("sheet", sheet, str | int | None, "a name, or a position from 0")
    require("encoding", encoding, str | None, "a name, such as 'cp1252'")
    require("separator", separator, str | None, "one character")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, not {separator!r}.")
    path = Path(path).expanduser()
    with named(path):
        if path.exists() and not path.is_file():
            raise ValueError("This is not a file. Give a CSV, TSV, xlsx or xls file.")
        if is_workbook(path) and not is_zipped_text(path):
            grid.check_size(path.stat().st_size, grid.MAX_BYTES, "The file")
            sheets = _sheets(Workbook(path.read_bytes()), sheet, score)
            yield {k: (narrowed or list)(iter(rows)) for k, rows in sheets.items()}
        elif sheet is not None:
            raise ValueError("This is a text file, with no sheets. Leave sheet out.")
        else:
            yield {"": grid.read_text(path, encoding, separator, score, narrowed)}


def _sheets(
    book: Workbook, sheet: str | int | None, score: Callable[[grid.Grid], tuple]
) -> dict[str, grid.Grid]:
    """The chosen sheet; or else those that hold a table; or else the first."""
    names = book.names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet is not None:
        if str(sheet) not in names:
            raise ValueError(f"There is no sheet={sheet!r}, only {listing(names)}.")
        names = [str(sheet)]
    sheets, refusals = {}, []
    for name in names:
        try:
            sheets[name] = book.rows(name)
        except Sprawling as error:
            refusals.append(error)
    tables = {name: rows for name, rows in sheets.items() if score(rows)[1]}
    for error in refusals[:1]:
        if not tables:
            raise error
        warn(f"Only sheet={listing(tables)} was read. {error}")
    return tables or {"": next(iter(sheets.values()), [])}
