"""What calamine does not report of a sheet: its formats, errors and extent."""

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from .._host.cautions import warn


class Mark(NamedTuple):
    """A block of cells, with its number format or a text in place of its value."""

    rows: range
    columns: range
    code: str
    text: str
    filled: bool = True


def _cell(i: int, j: int, code: str, text: str) -> Mark:
    return Mark(range(i, i + 1), range(j, j + 1), code, text)


def unknown_marks() -> Iterator[Mark]:
    warn(
        "This workbook's number formats cannot be read, so a cell shown as 5% is taken "
        "as 0.05. Check the values, or save it as xlsx or CSV."
    )
    yield from ()


def xls_marks(content: bytes, name: str) -> Iterator[Mark]:
    import xlrd

    options: Any = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), **options
        )
        sheet = book.sheet_by_name(name)
    except Exception:  # It is stricter than calamine, which has read the values.
        yield from unknown_marks()
        return
    codes = [book.format_map[style.format_key].format_str for style in book.xf_list]
    for i in range(sheet.nrows):
        for j, kind in enumerate(sheet.row_types(i)):
            if kind == xlrd.XL_CELL_ERROR:
                yield _cell(
                    i, j, "", xlrd.error_text_from_code[int(sheet.cell_value(i, j))]
                )
            elif kind == xlrd.XL_CELL_NUMBER:
                yield _cell(i, j, codes[sheet.cell_xf_index(i, j)] or "", "")
            elif kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                yield _cell(i, j, "", "")


def xlsx_marks(archive: ZipFile, name: str) -> Iterator[Mark]:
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
        if sheet.attrib["name"] != name:
            continue
        i = -1
        for _, row in ElementTree.iterparse(archive.open(parts[_get(sheet, "id")])):
            if not row.tag.endswith("}row"):
                continue
            # Rows and cells may leave out their position, and then follow the last.
            i, j = int(row.get("r", i + 2)) - 1, -1
            for cell in row.iterfind("{*}c"):
                j = _column(cell.attrib["r"]) if "r" in cell.attrib else j + 1
                code, error = codes.get(cell.get("s", "0"), ""), _xlsx_error(cell)
                if len(cell):
                    yield _cell(i, j, code, error)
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


def ods_sheets(content: bytes) -> dict[str, ElementTree.Element]:
    """Each sheet of `content.xml`, by name."""
    sheets = ElementTree.fromstring(content).iterfind("{*}body/{*}spreadsheet/{*}table")
    return {_get(sheet, "name"): sheet for sheet in sheets}


def ods_marks(sheet: ElementTree.Element) -> Iterator[Mark]:
    rows = range(0)
    for row in sheet.iterfind(".//{*}table-row"):
        rows, columns = _following(rows, row, "rows"), range(0)
        for cell in row:
            columns = _following(columns, cell, "columns")
            yield Mark(
                rows,
                columns,
                *_ods_cell(cell),
                bool(len(cell) or _get(cell, "value-type")),
            )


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
