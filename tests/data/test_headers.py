"""Headers of several rows, the columns that go together, and spans of years."""

import openpyxl
import pytest
from numpy.testing import assert_allclose

import jaxepi as je

pytestmark = pytest.mark.filterwarnings("error")


ROWS = "Veland,2010,9,8,11,5,4,7|Veland,2011,8,7,10,4,3,6"
MEN = {"columns": {"prevalence": "Prevalence, men (%)"}}
TITLES = '"Prevalence, women (%)",,,"Prevalence, men (%)",,'


@pytest.mark.parametrize(
    ("header", "options"),
    [
        (f"Country,Year,{TITLES}|,,Point,Lower,Upper,Point,Lower,Upper", MEN),
        (f"Country,Year,{TITLES}|,,Estimate,Low,High,Estimate,Low,High", MEN),
        (f"Country,Year,{TITLES}|Country,Year,Median,Min,Max,Median,Min,Max", MEN),
        (f",,{TITLES}|Country,Year,Point,Lower,Upper,Point,Lower,Upper", MEN),
        (f",,{TITLES}|,|Country,Year,Total,Lower,Upper,Total,Lower,Upper", MEN),
        (
            "Country,Year,Incidence,,,Prevalence,,|,,Point,Lower,Upper,Point,Lower,Upper",
            {},
        ),
        (
            ",,Incidence,,,Prevalence,,|Country,Year,Point,Lower,Upper,Point,Lower,Upper",
            {},
        ),
        (",,Deaths,,,Prevalence,,|Country,Year,Value,Low,High,Value,Low,High", {}),
        ("Country,Year,Deaths,,,Prevalence,,|,,50%,2.5%,97.5%,50%,2.5%,97.5%", {}),
        ("Country,Year,ART,ART low,ART high,Prevalence,Low,High", {}),
        (
            "Country,Year,prev_women,lower,upper,prev_men,lower,upper",
            {"columns": {"prevalence": "prev_men"}},
        ),
    ],
)
def test_a_title_brings_its_own_bounds(write, header, options):
    data = je.read_prevalence(write(f"{header}|{ROWS}"), location="Veland", **options)
    found = [data.time, data.prevalence, data.lower, data.upper]
    assert_allclose(found, [[2010, 2011], [0.05, 0.04], [0.04, 0.03], [0.07, 0.06]])


@pytest.mark.parametrize(
    "header",
    [
        "Country,2016-17,2016-17 low,2016-17 high,2018-19,2018-19 low,2018-19 high",
        "Country,FY2016/17,2016/17_lo,2016/17_hi,FY 2018/19,2018/19_lo,2018/19_hi",
        "Country,2016–17,,,2018–19,,|,Point,Lower,Upper,Point,Lower,Upper",
    ],
)
def test_spans_of_years_may_head_columns(write, header):
    data = je.read_prevalence(write(f"{header}|Veland,9,8,11,5,4,7"))
    assert_allclose([data.time, data.lower], [[2016.5, 2018.5], [0.08, 0.04]])


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("Year", 2015),
        ("Reporting period", 2015),
        ("Financial year", 2011),
        ("FY", 2011),
    ],
)
def test_spans_of_years_may_fill_a_column(write, name, first):
    """Each is one year, since its header says so or the next would overlap it."""
    path = write(f"{name},cases|{first}-{first - 1999},5|2016-17,9")
    assert je.read_series(path).to_dict() == {first + 0.5: 5, 2016.5: 9}
    data = je.read_rates(path, population=100)
    assert_allclose([data.time, data.rate], [[first, 2016], [0.05, 0.09]])


@pytest.mark.parametrize(
    "header",
    [
        "rate_all,rate_lower_all,rate_upper_all,rate_women",
        "rate,lower,upper,rate_women",
        "all,all_lo,all_hi,rate_women",
    ],
)
def test_a_column_does_not_take_anothers_bounds(write, header):
    path = write(f"year,{header}|2012,4.2,3.4,5.4,5.1|2013,3.8,3,5,4.7")
    data = je.read_rates(path, 1000, columns={"rate": "rate_women"})
    assert (data.lower, data.upper) == (None, None)
    first = je.read_rates(path, 1000, columns={"rate": header.partition(",")[0]})
    assert_allclose(first.lower, [0.0034, 0.003])


def test_nor_anothers_number_tested(write):
    path = write("year,prev_men,se_men,prev_women|2012,4.2,0.5,5.1")
    data = je.read_prevalence(path, columns={"prevalence": "prev_women"})
    assert data.standard_error is None


@pytest.mark.parametrize(
    "text",
    [
        "year,a,b,prevalence|2011,9,45,30|2016,14,50,25|2021,17,60,20",
        "year,a,b,prevalence|2011,9,45,20.5|2016,14,50,25.1|2021,17,60,30.2",
        "year,on_art,hivpos,prevalence|2011,9,45,20|2016,14,50,25|2021,17,60,30",
    ],
)
def test_head_counts_are_not_offered_as_bounds(write, text):
    assert je.read_prevalence(write(text)).lower is None


@pytest.mark.parametrize("code", ["888888", "8888", "77777", "9998", "99999"])
def test_a_code_among_zeros_is_warned_of(write, code):
    path = write(f"year,cases|2010,0|2011,{code}|2012,0")
    for read in (
        lambda: je.read_rates(path, population=1e7),
        lambda: je.read_series(path),
    ):
        with pytest.warns(UserWarning, match=f"'{code}'.*code for missing"):
            read()


@pytest.mark.parametrize(
    "text",
    ["Cases (thousands)|year,cases|2010,4.5", "year,unit,cases|2010,thousands,4.5"],
)
def test_a_lone_count_takes_its_unit_as_a_programmes_figures_do(write, text):
    assert je.read_rates(write(text), population=1e6).count.tolist() == [4500]


def test_a_censored_percentage_is_no_band_of_age(write):
    path = write("year,n,percent of all ages treated|2010,45,92|2011,50,>95")
    assert je.read_series(path, columns={"value": "n"}).tolist() == [45, 50]


@pytest.mark.parametrize(
    "labels",
    [
        ["15-20", "20-25", "25-30"],
        ["15", "20", "25"],
        ["15.0", "20.0", "25.0"],
        ["Age 15 to 20", "Age 20 to 25", "Age 25 to 30"],
        [f"Age (5-year groups) : {x}-{x + 4}" for x in (15, 20, 25)],
        [f"Age group: {x}-{x + 4}" for x in (15, 20, 25)],
    ],
)
def test_by_group_reads_bands_as_a_set(labels):
    data = je.PrevalenceData([2010], [0.1])
    found = je.by_group({("Sex : Female", x): data for x in labels})
    assert [x.group for x in found] == ["women 15-19", "women 20-24", "women 25-29"]


def test_by_group_keeps_single_years_and_other_words():
    data = je.PrevalenceData([2010], [0.1])
    found = je.by_group({(x, "Residence : Urban"): data for x in ("15", "16", "17")})
    assert [x.group for x in found] == ["Urban 15-15", "Urban 16-16", "Urban 17-17"]
    assert list(je.by_group({"risk group 1": data})) == [je.Share(group="risk group 1")]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("ART,ART lower,ART upper,prevalence", {}),
        ("hiv,hiv_lower,hiv_upper,hiv_men", {"columns": {"prevalence": "hiv_men"}}),
        ("hiv (all),Lower,Upper,hiv (men)", {"columns": {"prevalence": "hiv (men)"}}),
    ],
)
def test_no_estimate_takes_the_bounds_of_another(write, header, options):
    data = je.read_prevalence(write(f"year,{header}|2012,4.2,3.4,5.4,5.1"), **options)
    assert (data.prevalence.tolist(), data.lower, data.upper) == ([0.051], None, None)


def test_a_row_of_units_belongs_to_the_header(write):
    path = write("Country,Year,Prevalence,Lower,Upper|,,%,-,-|Veland,2005,0.5,0.4,0.7")
    data = je.read_prevalence(path)
    assert_allclose([data.prevalence, data.upper], [[0.005], [0.007]])


def test_the_thousands_of_a_population_are_not_those_of_the_cases(write):
    path = write("Population in thousands|year,cases|2010,12|2011,13")
    assert_allclose(je.read_rates(path, population=1000).rate, [0.012, 0.013])


def test_a_note_on_a_fiscal_year_heads_no_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["year", "prevalence"])
    book.active.append([2010, 12])
    book.create_sheet("Notes").append(["VEL", "Fiscal year end: March 31", "Veland"])
    book.save(tmp_path / "a.xlsx")
    assert je.read_prevalence(tmp_path / "a.xlsx").prevalence.tolist() == [0.12]
