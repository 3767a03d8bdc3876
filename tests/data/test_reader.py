import io
import subprocess
import sys
from contextlib import suppress
from datetime import date

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxepi import read_prevalence

LONG = """Country Name,Country Code,Year,Value
Côte Bleue,CBL,2001,0.7
Côte Bleue,CBL,2000,0.5
Côte Bleue,CBL,2002,
Upland,UPL,2000,14.5
"""
BANK = """\ufeff"Data Source","Invented",

"Last Updated Date","2020-03-04",

"Country Name","Country Code","Indicator Name","1999","2000","2001",
"Côte Bleue","CBL","Infected, total (% of adults)","","0.5","0.7",
"""
BLOCKS = """Country,2000,2000_lower, 2000_upper, 2000_Footnote,2001,2001_lower,\
 2001_upper, 2001_Footnote,2002
Upland,<0.1 ,<0.1 , 0.2,A note,2.5,2,3.1,,...
"""
BRACKETS = """"","Infected (%)","Infected (%)","Infected (%)"
"Country"," 2002"," 2001"," 2000"
"Upland","No data","2.5 [2.0-3.1]","&lt;0.1 [&lt;0.1-0.2]"
"""
SITES = (
    "site,year,prevalence_percent,tested\nA,2001,4.5,200\nB,2001,3,90\nA,2000,2,50\n"
)
SEXES = "year,sex,prevalence\n2000,male,2\n2000,female,3\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "sample"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_prevalence(path, **options)

    return read


def workbook(number_format="General", **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
            sheet.cell(sheet.max_row, len(row)).number_format = number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        BANK,
        *(LONG.encode(e) for e in ("utf-16", "utf-16-be", "cp1252", "mac-roman")),
        LONG.replace("\n", "\r"),
        LONG.replace(",", "\t").replace("\n", "\r\n"),
        LONG.replace(",", ";").replace(".", ","),
        "sep=|\n" + LONG.replace(",", "|"),
        "Survey of 2003, adults\n\n" + LONG + ",,,\nSource: invented\n",
        "country,2000,2001\nCôte Bleue,0.5%,0.7 %\n",
        "country,2001 [YR2001],2000 [YR2000]\nCôte Bleue,.7,.5\nUpland,,3\n",
        "Year,Côte Bleue,Upland\n2000,0.5,3\n2001,0.7,4\n",
        "Entity,Year,HIV prevalence - Age: 15-49\nCôte Bleue,2000,0.5\n"
        "Côte Bleue,2001,0.7\nUpland,2000,3\n",
        "country,year,positive,tested\nCôte Bleue,2000,5,1000\nCôte Bleue,2001,7,1 000",
        workbook(
            Data=[["Title"], ["Country", 2000, 2001], ["Côte Bleue", "0.5%", "0.7%"]]
        ),
    ],
    ids=lambda content: "",
)
def test_layouts_and_resavings_agree(read, content):
    data = read(content, location="COTE bleue")
    assert data.location == "Côte Bleue"
    assert_array_equal(data.time, [2000, 2001])
    assert_array_equal(data.prevalence, [0.005, 0.007])


@pytest.mark.parametrize("content", [BLOCKS, BRACKETS], ids=["blocks", "brackets"])
def test_bounds_and_censoring(read, content):
    data = read(content)
    assert_array_equal(data.time, [2000, 2001])
    assert_array_equal(data.prevalence, [0.001, 0.025])
    assert_array_equal(data.censored, [True, False])
    assert_array_equal(data.lower, [0, 0.02])
    assert_array_equal(data.upper, [0.002, 0.031])


def test_locations_and_sites(read):
    many = read(LONG, location=["cbl", "Upland"])
    assert {name: len(data) for name, data in many.items()} == {"cbl": 2, "Upland": 1}
    pooled = read(SITES)
    assert_array_equal(pooled.site, ["A", "A", "B"])
    assert_array_equal(pooled.tested, [50, 200, 90])
    assert_array_equal(read(SITES, location="a").prevalence, [0.02, 0.045])


@pytest.mark.parametrize(
    "content, options, time, prevalence",
    [
        ("year,prevalence\n2000.5,0.5", {"unit": "fraction"}, 2000.5, 0.5),
        ("year,prevalence\n2000,0.5", {"unit": "percent"}, 2000, 0.005),
        ("date,prevalence\n02/07/2000,5", {"dayfirst": True}, 2000.5, 0.05),
        ("date,prevalence\n07/02/2000,5", {"dayfirst": False}, 2000.5, 0.05),
        ('year,positive,n\n2000,100,"1,000"', {"decimal": "."}, 2000, 0.1),
        ("Round,prevalence\n3,5", {"columns": {"time": "round"}}, 3, 0.05),
        ("year,rate\n2000,5", {"columns": {"prevalence": "rate"}}, 2000, 0.05),
        (SEXES, {"where": {"sex": "Male"}}, 2000, 0.02),
        (
            ",Men,Women\ncountry,2000,2000\nA,2,3",
            {"where": {"heading": "men"}},
            2000,
            0.02,
        ),
        (LONG, {"location": "UPL"}, 2000, 0.145),
        (
            workbook(A=[["t", "prev"], [1, 2]], B=[["t", "prev"], [3, 4]]),
            {"sheet": "B"},
            3,
            0.04,
        ),
    ],
    ids=lambda value: "",
)
def test_each_ambiguity_names_its_option(read, content, options, time, prevalence):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        read(content)
    data = read(content, **options)
    assert (data.time.tolist(), data.prevalence.tolist()) == ([time], [prevalence])


@pytest.mark.parametrize(
    "text", ["2000-07-02", "2 July 2000", "Jul 2 2000", "20000702"]
)
def test_dates(read, text):
    assert read(f"date,prevalence\n{text},5").time == [2000 + 183 / 366]


@pytest.mark.parametrize("style, value", [("0.0%", 0.5), ('0.0"%"', 0.005)])
def test_cells_formatted_as_percentages_hold_fractions(read, style, value):
    data = read(
        workbook(style, A=[["Date", "Prevalence (%)"], [date(2000, 7, 2), 0.5]])
    )
    assert (data.time, data.prevalence) == ([2000.5], [value])


def test_another_indicator_does_not_set_the_unit(read):
    content = "indicator,year,value\nshare,2000,0.2\npeople,2000,50"
    with pytest.raises(ValueError, match="unit="):
        read(content, where={"indicator": "share"})


@pytest.mark.parametrize(
    "rows, message",
    [
        ("A,2000,1O.5", "row 3, prevalence '1O.5'"),
        ("A,2000,-3", "row 3, prevalence '-3'"),
        ("A,2000,5²", "row 3, prevalence '5²'"),
        ("A,2000,250", "row 3.*above 100"),
        ("A,,5", "row 3, time ''"),
        ("A,before 2005,5", "row 3.*not a year"),
        ("A,36526,5", "row 3.*not a year"),
        ("A,2000,5,5", "Row 3 has more cells"),
        (",1999,5", "Row 3 has a value but no location"),
        ('A,2000,"5\nA,2001,6', "row 3.*quotation"),
    ],
)
def test_a_bad_row_is_named(read, rows, message):
    with pytest.raises(ValueError, match=message):
        read(f"country,year,prevalence\nA,1999,4\n{rows}", location="A")


def test_unknown_location_suggests_the_nearest(read):
    with pytest.raises(ValueError, match="Did you mean 'Upland'"):
        read(LONG, location="Uplnd")


def test_missing_and_oversized_files(tmp_path):
    path = tmp_path / "large.csv"
    with pytest.raises(FileNotFoundError):
        read_prevalence(path)
    with path.open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(ValueError, match="100 MB"):
        read_prevalence(path)


def test_reading_does_not_import_jax():
    code = "import sys, jaxepi; jaxepi.read_prevalence; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"


SAMPLES = [text.encode() for text in (LONG, BANK, BLOCKS, BRACKETS, SITES, SEXES)]
SAMPLES.append(workbook("0%", A=[["year", "prevalence"], [2000, 0.5]]))
PIECES = [*(bytes([c]) for c in b',;"\n\0<%-/.'), b"1e999", b"2000", b"year,", b"n,"]


@pytest.mark.filterwarnings("ignore:The text is not valid UTF-8")
@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(SAMPLES), st.sampled_from([None, "Upland"]), st.data())
def test_malformed_input_raises_only_value_error(read, content, location, data):
    pieces = st.sampled_from(PIECES) | st.binary() | st.text().map(str.encode)
    for piece in data.draw(st.lists(pieces, min_size=1, max_size=4)):
        start = data.draw(st.integers(0, len(content)))
        end = start + data.draw(st.integers(0, 12))
        content = content[:start] + piece + content[end:]
    with suppress(ValueError):
        found = read(content, location=location)
        assert ((found.prevalence >= 0) & (found.prevalence <= 1)).all()


@pytest.mark.parametrize(
    "content, message",
    [
        ("country,2000,2001,2002 proj.\nA,2,3,4", "2002 proj"),
        ("country,code,year,value\nA,X,2000,2\nOld A,X,1999,3", "Row 3 has the code"),
    ],
)
def test_no_year_is_left_out_silently(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, location="A")


def test_bounds_that_contradict_their_estimate_are_left_out(read):
    with pytest.warns(UserWarning, match="row 2, upper '<0.1'"):
        data = read("year,percent,lower,upper\n2000,0.3,<0.1,<0.1")
    assert (data.prevalence, data.lower, data.upper) == ([0.003], None, None)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"columns": {"time": None}}, "no time column"),
        ({"columns": {"tested": "year"}}, "no time column"),
        ({"columns": ["year"]}, "columns must be"),
        ({"location": 1.5}, "location must be"),
        ({"location": [None]}, "location must be"),
        ({"location": {"A": 1}}, "location must be"),
        ({"unit": np.array(["percent", "fraction"])}, "unit must be"),
        ({"sheet": True}, "sheet must be"),
        ({"encoding": 8}, "encoding must be"),
        ({"separator": 9}, "separator must be"),
        ({"separator": b","}, "separator must be"),
        ({"where": {"year": {"from": 2000}}}, "where: no row"),
    ],
)
def test_an_ill_typed_option_is_named(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("year,percent\n2000,3\n2001,4", **options)


def test_a_path_must_be_a_path():
    with pytest.raises(ValueError, match="path must be"):
        read_prevalence(io.StringIO("year,percent\n2000,3"))
