"""Workbooks as rows of cells, with the meaning that their formats give them."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from . import marks
from .cells import Typed, to_text
from .grid import MAX_BYTES, Grid, check_size
from .marks import Mark

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAIN_PARTS = "xl/workbook.xml", "xl/workbook.bin", "content.xml"
_FEW_CELLS = 10**6
_LITERAL = r'"[^"]*"|[\\_*].'


def is_workbook(path: Path) -> bool:
    """Judged by content, since downloads are often misnamed."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLE)


class Sprawling(ValueError):
    """A sheet that is nearly all empty cells, each of which would take memory."""


@contextlib.contextmanager
def _opening() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, Sprawling):
        raise
    # A damaged file can make calamine panic, which is not an Exception.
    except BaseException as error:
        raise ValueError(
            f"Cannot read the workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _check_extent(name: str, height: int, width: int, filled: int) -> None:
    if height * width > max(_FEW_CELLS, 20 * filled):
        raise Sprawling(
            f"The sheet {name!r} reaches row {height:,} and column {width:,}, but is "
            "nearly empty. Delete its stray cells, or save the table as CSV."
        )


def _meaningful(name: str, marks: Iterator[Mark]) -> list[Mark]:
    """The marks that change a cell, if the sheet is not too large to be read."""
    kept, height, width, filled = [], 0, 0, 0
    for mark in (mark for mark in marks if mark.filled):
        height, width = max(height, mark.rows.stop), max(width, mark.columns.stop)
        filled += 1
        if mark.text or any(_meaning(mark.code)):
            kept.append(mark)
    _check_extent(name, height, width, filled)
    return kept


class Workbook:
    """Reads a sheet only when it is asked for. A cell shown as 5% becomes "5%"."""

    def __init__(self, content: bytes) -> None:
        self._content, self._archive, self._ods = content, None, {}
        with _opening():
            if content.startswith(_ZIP):
                self._archive = archive = ZipFile(io.BytesIO(content))
                size = sum(entry.file_size for entry in archive.infolist())
                check_size(size, 5 * MAX_BYTES, "unpacked, it")
                if not set(archive.namelist()) & set(_MAIN_PARTS):
                    raise ValueError(
                        "it is a zip archive of other files; unpack it first"
                    )
                if "content.xml" in archive.namelist():
                    self._ods = marks.ods_sheets(archive.read("content.xml"))
            self.names: list[str] = list(self._ods or self._book.sheet_names)

    @cached_property
    def _book(self) -> Any:
        return _calamine(self._content)

    def _alone(self, name: str) -> Any:
        """An ods workbook of one sheet: calamine lays out all of them as it opens."""
        assert self._archive is not None
        numbers, wanted, copy = itertools.count(), self.names.index(name), io.BytesIO()
        sheet = rb"(?s)<table:table\s[^>]*?(/>|>.*?</table:table>)"
        with ZipFile(copy, "w") as archive:
            for part in self._archive.namelist():
                content = self._archive.read(part)
                if part == "content.xml":
                    content = re.sub(
                        sheet,
                        lambda m: m[0] if next(numbers) == wanted else b"",
                        content,
                    )
                archive.writestr(part, content)
        return _calamine(copy.getvalue())

    def _marks(self, name: str) -> Iterator[Mark]:
        if self._archive is None:
            return marks.xls_marks(self._content, name)
        if self._ods:
            return marks.ods_marks(self._ods[name])
        if "xl/workbook.xml" in self._archive.namelist():
            return marks.xlsx_marks(self._archive, name)
        return marks.unknown_marks()

    def rows(self, name: str) -> Grid:
        with _opening():
            marks = _meaningful(name, self._marks(name))
            book = self._alone(name) if self._ods else self._book
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            # For a workbook without marks; a filled cell takes a few bytes.
            height, width = sheet.end or (0, 0)
            _check_extent(name, height, width, len(self._content))
            grid = [
                list(map(to_text, row))
                for row in sheet.to_python(skip_empty_area=False)
            ]
            for mark in marks:
                _apply(mark, grid)
            return grid


def _calamine(content: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def _apply(mark: Mark, grid: Grid) -> None:
    before, power, after = _meaning(mark.code)
    for i, j in product(mark.rows, mark.columns):
        if mark.text and grid and j < len(grid[0]):
            # Calamine trims the last rows if they hold no value.
            grid.extend([""] * len(grid[0]) for _ in range(i + 1 - len(grid)))
            grid[i][j] = mark.text
        elif i < len(grid) and j < len(grid[i]) and isinstance(grid[i][j], Typed):
            grid[i][j] = Typed(f"{before}{Decimal(grid[i][j]).scaleb(power):f}{after}")


@lru_cache(maxsize=256)
def _meaning(code: str) -> tuple[str, int, str]:
    """The sign that a format puts before a number, its power of ten, and its unit."""
    # The first section with digits is the one for ordinary positive numbers.
    for section in re.findall(rf"(?:{_LITERAL}|[^;])+", code):
        bare = re.sub(rf"{_LITERAL}|\[[^]]*]", "", section)
        if re.search("[0#?]|General", bare):
            shown = re.sub(r'_.|["\\ ]', "", section)
            unit = next((sign for sign in "%‰" if sign in shown), "")
            # A quoted or escaped sign is only shown; it does not scale the number.
            power = 2 if "%" in bare else 0
            return "<" if shown.startswith("<") else "", power, unit
    return "", 0, ""
