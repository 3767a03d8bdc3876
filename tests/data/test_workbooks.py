import io
import struct
import zipfile

import openpyxl
import pytest
import xlwt

from jaxepi import read_prevalence

HEADER = ["Year", "Prevalence (%)"]


def xls(cells):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Invented")
    sheet = book.add_sheet("Données")
    for j, name in enumerate(HEADER, 1):
        sheet.write(1, j, name)
    for i, (value, code) in enumerate(cells, 2):
        sheet.write(i, 1, 1998 + i)
        if isinstance(value, str):
            sheet.row(i).set_cell_error(2, value.replace("#N/A", "#N/A!"))
        else:
            sheet.write(i, 2, value, xlwt.easyxf(num_format_str=code))
    book.save(content := io.BytesIO())
    return content.getvalue()


def xlsx(cells):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Données")
    sheet["B2"], sheet["C2"] = HEADER
    for i, (value, code) in enumerate(cells, 3):
        sheet.cell(i, 2, 1997 + i)
        sheet.cell(i, 3, value).number_format = code
    book.save(content := io.BytesIO())
    return content.getvalue()


def archive(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        for name, text in parts.items():
            file.writestr(name, text)
    return content.getvalue()


def ods(*rows):
    def cell(kind, value, shown, repeats=1):
        return (
            f'<table:table-cell table:number-columns-repeated="{repeats}" '
            f'office:value-type="{kind}" office:value="{value}">'
            f"<text:p>{shown}</text:p></table:table-cell>"
        )

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(
        '<table:table-row><table:table-cell table:number-columns-repeated="2"/>'
        f"{''.join(cell(*c) for c in row)}</table:table-row>"
        for row in rows
    )
    return archive(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body>"
            '<office:spreadsheet><table:table table:name="A">'
            '<table:table-row table:number-rows-repeated="3"><table:table-cell/>'
            f"</table:table-row>{body}</table:table></office:spreadsheet>"
            "</office:body></office:document-content>",
        }
    )


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "book").write_bytes(content)
        return read_prevalence(tmp_path / "book", **options)

    return read


@pytest.mark.parametrize("save", [xls, xlsx])
def test_each_cell_is_read_as_it_is_shown(read, save):
    cells = [
        (12.5, "General"),
        (0.125, "0%"),
        (0.125, "0.000%"),
        (0.125, '[=0]"-";0.0%'),
        (12.5, '0.0"%"'),
        (12.5, "0.0\\%"),
        (12.5, "0.0_%"),
        (12.5, "0.0;-0.0%"),
        (12.5, '"<"0.0'),
        ("#N/A", "General"),
    ]
    data = read(save(cells))
    assert data.prevalence.tolist() == [0.125] * 9
    assert data.censored.tolist() == [False] * 8 + [True]


@pytest.mark.parametrize("save", [xls, xlsx])
def test_small_plain_numbers_among_percentages(read, save):
    assert read(save([(0.006, "0.0%"), (0.5, "0.0")])).prevalence[1] == 0.005
    lost = save([(0.12, "0%"), (0.13, "General")])
    with pytest.raises(ValueError, match="lost their percent format.*unit="):
        read(lost)
    assert read(lost, unit="fraction").prevalence.tolist() == [0.12, 0.13]


@pytest.mark.parametrize(
    "save, cell, message",
    [
        (xls, ("#DIV/0!", "General"), "row 4, prevalence '#DIV/0!'"),
        (xlsx, ("#DIV/0!", "General"), "row 4, prevalence '#DIV/0!'"),
        (xlsx, ("=C3*2", "General"), "row 4.*no saved result"),
        (xls, (12, '0"‰"'), "row 4, prevalence '12‰'"),
    ],
)
def test_a_cell_with_no_usable_value_is_named(read, save, cell, message):
    with pytest.raises(ValueError, match=message):
        read(save([(5, "General"), cell]))


def test_ods(read):
    years = [("float", year, year) for year in range(2000, 2006)]
    values = [
        ("percentage", 0.125, "13%", 2),
        ("float", 12.5, "12.5"),
        ("float", 0.125, "12,5 %"),
        ("float", 12.5, "12.5%"),
        ("float", 12.5, "&lt;12.5"),
    ]
    data = read(ods(years, values))
    assert data.prevalence.tolist() == [0.125] * 6
    assert data.censored.tolist() == [False] * 5 + [True]


@pytest.mark.parametrize(
    "content, message",
    [
        (archive({"data.csv": "year,percent\n2000,3"}), "unpack it"),
        (xls([(5, "0")])[:900], "Cannot read the workbook"),
        (b"<html><table><tr><td>year", "web page"),
        (b"\x1f\x8b\x08", "compressed"),
    ],
    ids=["zip", "damaged", "html", "gzip"],
)
def test_other_formats_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def xlsb(rows):
    """The least that makes a binary workbook, after the [MS-XLSB] specification."""

    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*head, len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 1)) + record(145)
    for i, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", i) + bytes(13))
        for j, x in enumerate(row):
            kind, body = (6, text(x)) if i == 0 else (5, struct.pack("<d", x))
            sheet += record(kind, struct.pack("<2I", j, 0) + body)
    listed = record(156, struct.pack("<2I", 0, 1) + text("r") + text("Sheet"))
    link = '<Relationship Id="r" Type="a/worksheet" Target="worksheets/a.bin"/>'
    return archive(
        {
            "xl/workbook.bin": listed + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{link}</Relationships>",
            "xl/worksheets/a.bin": sheet + record(146),
        }
    )


def test_xlsb_is_read_with_a_warning_that_its_formats_are_not(read):
    with pytest.warns(UserWarning, match="formats cannot be read"):
        data = read(xlsb([("year", "percent"), (2000, 12.5), (2001, 13)]))
    assert data.prevalence.tolist() == [0.125, 0.13]


def stray_xlsx(own_sheet):
    book = openpyxl.Workbook()
    book.active.title = "A"
    for row in (HEADER, [2000, 5]):
        book.active.append(row)
    (book.active if own_sheet else book.create_sheet("B"))["Z1048576"] = 1
    book.save(content := io.BytesIO())
    return content.getvalue()


def stray_ods(own_sheet):
    rows = (
        [("string", "", name) for name in HEADER],
        [("float", x, x) for x in (2000, 5)],
    )
    stray = (
        '<table:table-row table:number-rows-repeated="1048570"><table:table-cell/>'
        "</table:table-row><table:table-row>"
        '<table:table-cell table:number-columns-repeated="25"/>'
        '<table:table-cell office:value-type="float" office:value="1"/>'
        "</table:table-row></table:table>"
    )
    if not own_sheet:
        stray = f'</table:table><table:table table:name="B">{stray}'
    with zipfile.ZipFile(io.BytesIO(ods(*rows))) as file:
        parts = {name: file.read(name).decode() for name in file.namelist()}
    parts["content.xml"] = (
        parts["content.xml"]
        .replace("</table:table>", stray)
        .replace(' office:value=""', "")
    )
    return archive(parts)


@pytest.mark.parametrize("save", [stray_xlsx, stray_ods])
def test_a_stray_cell_spoils_only_its_own_sheet(read, save):
    for options in ({}, {"sheet": "A"}):
        with pytest.raises(ValueError, match="'A' reaches row 1,048,576 and column 26"):
            read(save(True), **options)
    assert read(save(False), sheet="A").prevalence.tolist() == [0.05]
    with pytest.warns(UserWarning, match="Only sheet='A' was read"):
        assert read(save(False)).prevalence.tolist() == [0.05]
