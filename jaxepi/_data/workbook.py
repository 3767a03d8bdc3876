"""Workbooks as rows of cells, with the meaning that their formats give them.

Calamine reads the values. It reports neither number formats nor failed formulas, so
each kind of workbook has a function that finds those.
"""

import io
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from itertools import product
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from .cells import Typed, to_text
from .grid import MAX_BYTES, Grid, check_size

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LITERAL = r'"[^"]*"|[\\_*].'


class _Mark(NamedTuple):
    """A block of cells with a number format, or with a text in place of their value."""

    sheet: str
    rows: range
    columns: range
    code: str
    text: str


def is_workbook(content: bytes) -> bool:
    """Judged by content, since downloads are often misnamed."""
    return content.startswith((_ZIP, _OLE))


def sheets(content: bytes) -> dict[str, Grid]:
    """Every sheet of a workbook. A cell shown as 5% becomes "5%"."""
    from python_calamine import CalamineWorkbook

    try:
        marks = _zip_marks(content) if content.startswith(_ZIP) else _xls_marks(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {}
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            grids[name] = [[to_text(cell) for cell in row] for row in rows]
        for mark in marks:
            _apply(mark, grids[mark.sheet])
        return grids
    except (KeyboardInterrupt, SystemExit):
        raise
    # A damaged file can make calamine panic, which is not an Exception.
    except BaseException as error:
        raise ValueError(
            f"Cannot read the workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _apply(mark: _Mark, grid: Grid) -> None:
    before, power, after = _meaning(mark.code)
    if not (mark.text or before or after):
        return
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
            return "<" * shown.startswith("<"), 2 * ("%" in bare), unit
    return "", 0, ""


def _cell(sheet: str, i: int, j: int, code: str, text: str) -> _Mark:
    return _Mark(sheet, range(i, i + 1), range(j, j + 1), code, text)


def _unknown_marks() -> Iterator[_Mark]:
    warnings.warn(
        "This workbook's number formats cannot be read, so a cell shown as 5% is taken "
        "as 0.05. Check the values, or save it as xlsx or CSV.",
        stacklevel=1,
    )
    yield from ()


def _xls_marks(content: bytes) -> Iterator[_Mark]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
    except Exception:  # It is stricter than calamine, which has read the values.
        yield from _unknown_marks()
        return
    codes = [book.format_map[style.format_key].format_str for style in book.xf_list]
    for sheet in book.sheets():
        for i, j in product(range(sheet.nrows), range(sheet.ncols)):
            if sheet.cell_type(i, j) == xlrd.XL_CELL_NUMBER:
                yield _cell(
                    sheet.name, i, j, codes[sheet.cell_xf_index(i, j)] or "", ""
                )
            elif sheet.cell_type(i, j) == xlrd.XL_CELL_ERROR:
                error = xlrd.error_text_from_code[int(sheet.cell_value(i, j))]
                yield _cell(sheet.name, i, j, "", error)


def _zip_marks(content: bytes) -> Iterator[_Mark]:
    archive = ZipFile(io.BytesIO(content))
    size = sum(entry.file_size for entry in archive.infolist())
    check_size(size, 5 * MAX_BYTES, "unpacked, it")
    parts = archive.namelist()
    if "xl/workbook.xml" in parts:
        return _xlsx_marks(archive)
    if "content.xml" in parts:
        return _ods_marks(archive)
    if "xl/workbook.bin" in parts:
        return _unknown_marks()
    raise ValueError("it is a zip archive of other files; unpack it first")


def _xlsx_marks(archive: ZipFile) -> Iterator[_Mark]:
    def find(part: str, path: str) -> list[ElementTree.Element]:
        if part not in archive.namelist():
            return []
        return ElementTree.fromstring(archive.read(part)).findall(path)

    formats: dict[str | None, str] = {"9": "0%", "10": "0.00%"}
    for entry in find("xl/styles.xml", "{*}numFmts/{*}numFmt"):
        formats[entry.get("numFmtId")] = entry.get("formatCode", "")
    codes = {
        str(index): formats.get(style.get("numFmtId"), "")
        for index, style in enumerate(find("xl/styles.xml", "{*}cellXfs/{*}xf"))
    }
    parts = {
        link.get("Id"): "xl/" + re.sub("^/?xl/", "", link.attrib["Target"])
        for link in find("xl/_rels/workbook.xml.rels", "*")
    }
    for sheet in find("xl/workbook.xml", "{*}sheets/{*}sheet"):
        i = -1
        for _, row in ElementTree.iterparse(archive.open(parts[_get(sheet, "id")])):
            if not row.tag.endswith("}row"):
                continue
            # Rows and cells may leave out their position, and then follow the last.
            i, j = int(row.get("r", i + 2)) - 1, -1
            for cell in row.iterfind("{*}c"):
                j = _column(cell.attrib["r"]) if "r" in cell.attrib else j + 1
                code, error = codes.get(cell.get("s", "0"), ""), _xlsx_error(cell)
                if code or error:
                    yield _cell(sheet.attrib["name"], i, j, code, error)
            row.clear()


def _xlsx_error(cell: ElementTree.Element) -> str:
    """An error such as #REF!, or a formula that was saved without its result."""
    parts = {part.tag.rpartition("}")[2]: part.text or "" for part in cell}
    if cell.get("t") == "e":
        return parts.get("v", "")
    unsaved = "f" in parts and not parts.get("v") and cell.get("t", "n") == "n"
    return "=" + parts["f"] if unsaved else ""


def _column(reference: str) -> int:
    letters = reference.rstrip("0123456789").upper()
    return sum(26**k * (ord(c) - 64) for k, c in enumerate(reversed(letters))) - 1


def _ods_marks(archive: ZipFile) -> Iterator[_Mark]:
    root = ElementTree.fromstring(archive.read("content.xml"))
    for sheet in root.iterfind("{*}body/{*}spreadsheet/{*}table"):
        name, rows = _get(sheet, "name"), range(0)
        for row in sheet.iterfind(".//{*}table-row"):
            rows, columns = _following(rows, row, "rows"), range(0)
            for cell in row:
                columns = _following(columns, cell, "columns")
                yield _Mark(name, rows, columns, *_ods_cell(cell))


def _ods_cell(cell: ElementTree.Element) -> tuple[str, str]:
    """A format or a text for a cell, from its type and the text that it shows."""
    kinds = [v for key, v in cell.items() if key.endswith("}value-type")]
    shown = " ".join("".join(p.itertext()) for p in cell.iterfind("{*}p")).strip()
    if "percentage" in kinds and not shown.startswith("<"):
        return "0%", ""
    if "error" in kinds or _get(cell, "value") and re.search("^<|‰", shown):
        return "", shown
    if "float" in kinds and (match := re.fullmatch(r"(\d+)[.,]?(\d*)\s*%", shown)):
        # Not every program gives a percentage its type, and the sign may be a label.
        gap = float(f"{match[1]}.{match[2]}") - 100 * float(_get(cell, "value"))
        return "0%" if abs(gap) < 10 ** -len(match[2]) else '0"%"', ""
    return "", ""


def _following(last: range, element: ElementTree.Element, what: str) -> range:
    repeats = int(_get(element, f"number-{what}-repeated") or 1)
    return range(last.stop, last.stop + repeats)


def _get(element: ElementTree.Element, name: str) -> str:
    """An attribute in any namespace."""
    return next((v for key, v in element.items() if key.endswith("}" + name)), "")
