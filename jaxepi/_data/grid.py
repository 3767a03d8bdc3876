"""Text files and workbooks as rows of cells."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from xml.etree import ElementTree

from .cells import Typed, to_text

Grid = list[list[str]]

MAX_BYTES = 100_000_000
HEADER_ROWS = 100
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path) -> bytes:
    """The content of a file within the size limit."""
    if path.exists() and not path.is_file():
        raise ValueError("This is not a file. Give a CSV, TSV, xlsx or xls file.")
    _check_size(path.stat().st_size, MAX_BYTES, "The file")
    return path.read_bytes()


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(
            f"{what} takes {size / 1e6:.1f} MB, over the limit of {limit / 1e6:.0f} MB."
            " Save the rows that you need in a smaller file."
        )


def is_workbook(content: bytes) -> bool:
    """Judged by content, since downloads are often misnamed."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file, by the given encoding, its byte-order mark or a guess."""
    marked = (name for mark, name in _MARKS.items() if content.startswith(mark))
    encoding = encoding or next(marked, None) or _guess_encoding(content)
    try:
        return content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except (LookupError, UnicodeError) as error:
        raise ValueError(
            f"Cannot read the text as {encoding} ({error}). "
            "Pass its encoding, as in encoding='cp1252'."
        ) from None


def _guess_encoding(content: bytes) -> str:
    start = content[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # A few accents are too little for a detector. Inside a word, these bytes are
        # letters on a Mac and symbols on Windows, the likelier source otherwise.
        if re.search(rb"[A-Za-z][\x87-\x89\x8d\x8f\x90\x99][a-z]", content):
            return "mac-roman"
        if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content):
            return "cp1252"
        if best := from_bytes(content).best():
            return best.encoding
    return "utf-8"


def split(text: str, separator: str | None, score: Callable[[Grid], int]) -> Grid:
    """The cells of a text, by the separator whose first rows score best."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if separator is None:
        start = text[:1_000_000]
        scores = {
            mark: score(list(islice(_rows(start, mark, strict=False), HEADER_ROWS)))
            for mark in ",;\t|"
        }
        separator = max(scores, key=lambda mark: scores[mark])
    return list(_rows(text, separator, strict=True))


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for row in rows:
            done += 1
            yield [to_text(cell) for cell in row]
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"Cannot split row {done + 1} ({error}). Check its quotation marks."
            ) from None


def sheets(content: bytes) -> dict[str, Grid]:
    """Every sheet of a workbook. In xlsx, a cell shown as 5% becomes "5%"."""
    from python_calamine import CalamineWorkbook

    try:
        percent = _percent_cells(content) if content.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {}
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            grid = grids[name] = [[to_text(cell) for cell in row] for row in rows]
            for i, j in percent.get(name, ()):
                if i < len(grid) and j < len(grid[i]) and isinstance(grid[i][j], Typed):
                    grid[i][j] = Typed(f"{Decimal(grid[i][j]).scaleb(2):f}%")
        return grids
    except (KeyboardInterrupt, SystemExit):
        raise
    # A damaged file can make calamine panic, which is not an Exception.
    except BaseException as error:
        raise ValueError(
            f"Cannot read the workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _percent_cells(content: bytes) -> dict[str, list[tuple[int, int]]]:
    """Where each sheet has a percentage format, which calamine does not report."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        _check_size(size, 5 * MAX_BYTES, "unpacked, it")
        if "xl/styles.xml" not in archive.namelist():
            return {}

        def find(part: str, path: str) -> list[ElementTree.Element]:
            return ElementTree.fromstring(archive.read(part)).findall(path)

        formats = {"9", "10"} | {
            entry.get("numFmtId")
            for entry in find("xl/styles.xml", "{*}numFmts/{*}numFmt")
            # A quoted or escaped sign is only shown; it does not scale the number.
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", entry.get("formatCode", ""))
        }
        styles = {
            str(index)
            for index, style in enumerate(find("xl/styles.xml", "{*}cellXfs/{*}xf"))
            if style.get("numFmtId") in formats
        }
        if not styles:
            return {}
        parts = {
            link.get("Id"): "xl/" + link.attrib["Target"].removeprefix("/xl/")
            for link in find("xl/_rels/workbook.xml.rels", "*")
        }
        found = {}
        for sheet in find("xl/workbook.xml", "{*}sheets/{*}sheet"):
            link = next(v for key, v in sheet.attrib.items() if key.endswith("}id"))
            cells = find(parts[link], "{*}sheetData/{*}row/{*}c")
            found[sheet.attrib["name"]] = [
                _position(c.attrib["r"]) for c in cells if c.get("s", "0") in styles
            ]
        return found


def _position(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    column = sum(26**k * (ord(c) - 64) for k, c in enumerate(reversed(letters)))
    return int(reference[len(letters) :]) - 1, column - 1
