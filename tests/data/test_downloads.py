"""Survey and surveillance downloads. In the samples, | ends a row.

An unexpected warning fails a test, so advice that is followed must also quieten.
"""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close

from jaxepi import PrevalenceData, RateData, read_prevalence, read_rates

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
INPUTS = Path(__file__).parent / "inputs"
P, R = read_prevalence, read_rates
PLAIN = {"time": [2016, 2017, 2018], "prevalence": [0.012, 0.014, 0.017]}
SEXES = "Country,Year,Sex,Cases,Population,Prevalence (%)|" + "|".join(
    f"{place},{year},{sex},{k * (year - 1999)},1000,{k * (year - 1999)}"
    for place, sex, k in [("A", "M", 1), ("A", "F", 2), ("B", "M", 3), ("B", "F", 4)]
    for year in (2000, 2001)
)


@pytest.fixture
def file(tmp_path):
    def file(text):
        if text.endswith(".csv"):
            return INPUTS / text
        (tmp_path / "a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "a.csv"

    return file


def check(data, expected):
    for name, values in expected.items():
        if values is None:
            assert getattr(data, name) is None
        else:
            close(getattr(data, name), np.array(values, float), rtol=1e-9)


def advice(message):
    """Each choice of options that a message spells out, in order."""
    value = r"\{[^{}]*\}|'[^']*'|True|False|\d+(?:\.\d+)?"
    option = rf"\b[a-z]+=(?:{value})"
    calls = re.findall(rf"{option}(?:, {option})*", str(message))
    return [
        {k.arg: ast.literal_eval(k.value) for k in call.keywords}
        for call in (
            ast.parse(f"f({x})", mode="eval").body for x in calls if "..." not in x
        )
    ]


@pytest.mark.parametrize(
    "name, options, expected",
    [
        (
            "bounds-dropped",
            {},
            {
                "lower": [0.061, 0.075, 0.071, 0.059],
                "upper": [0.127, 0.101, 0.087, 0.073],
            },
        ),
        ("pipes-in-title", {}, PLAIN),
        ("footnote-as-header", {}, PLAIN),
        ("year-with-note", {}, {"time": [2018, 2019, 2020, 2021]}),
        (
            "survey-labels",
            {"columns": {"prevalence": "Prevalence in women (%)"}},
            {
                "time": [2002.5, 2008, 2013.5, 2019],
                "prevalence": [0.094, 0.088, 0.079, 0.066],
            },
        ),
        (
            "calendar-quarter",
            {"unit": "fraction"},
            {
                "time": [2006.25, 2011.75, 2017, 2021.5],
                "standard_error": [0.008, 0.007, 0.006, 0.005],
            },
        ),
        (
            "one-year-regions",
            {"location": "North"},
            {"time": [2021], "prevalence": [0.022], "lower": [0.018], "upper": [0.027]},
        ),
    ],
)
def test_inputs(name, options, expected):
    check(P(INPUTS / f"{name}.csv", **options), expected)


def test_cells_with_bounds_only_are_left_out():
    with pytest.warns(UserWarning, match="'1995', '1996'"):
        data = P(INPUTS / "bounds-only-cells.csv", location="Northland")
    check(data, {"time": [1997, 1998], "prevalence": [0.038, 0.041]})


def test_a_rate_is_never_taken_for_a_percentage():
    path, rates = INPUTS / "rate-per-100000.csv", [31e-5, 36.5e-5, 42e-5, 48e-5]
    check(R(path), {"rate": rates, "count": [310, 365, 420, 480]})
    with pytest.raises(ValueError, match="use read_rates") as error:
        P(path)
    (options,) = advice(error.value)
    check(P(path, **options), {"prevalence": rates})


def test_the_second_of_two_tables_side_by_side():
    found = P(INPUTS / "side-by-side.csv", columns={"time": "Year #2"}, by="Sex")
    check(found["M"], {"time": [2005, 2010], "prevalence": [0.065, 0.056]})


def split_by(header, a, b):
    return f"Year,{header},Prevalence (%)|2000,{a},5|2000,{b},7|2001,{a},6|2001,{b},8"


@pytest.mark.parametrize("read, text", [(P, "Prevalence (%)"), (R, "Rate per 100")])
@pytest.mark.parametrize(
    "column",
    [
        ("AgeBin", "15-29", "45+"),
        ("agegp", 1, 2),
        ("Ages", "15 to 24", "25 to 49"),
        ("is_female", 0, 1),
        ("FEM", 0, 1),
        ("SEXE", 1, 2),
        ("x", 15, 25),
        ("band", "15–24", "25–49"),
    ],
)
def test_ages_and_sexes_are_not_pooled(file, read, text, column):
    path = file(split_by(*column).replace("Prevalence (%)", text))
    with pytest.raises(ValueError, match=f"values of '{column[0]}'") as error:
        read(path)
    one, each = (read(path, **options) for options in advice(error.value))
    name = "rate" if read is R else "prevalence"
    check(one, {name: [0.05, 0.06]})
    check(each[str(column[2])], {name: [0.07, 0.08]})


def test_sites_and_listed_groups_are_pooled_quietly(file):
    assert len(P(file(split_by("clinic_no", 1, 2)))) == 4
    assert len(P(file(split_by("cohort", 1, 2)), where={"cohort": [1, 2]})) == 4


@pytest.mark.parametrize(
    "names",
    [
        "LowerCI,UpperCI",
        "LowerCI95.0limit,UpperCI95.0limit",
        "ci_lo,ci_hi",
        "conf.low,conf.high",
    ],
)
def test_bounds_in_any_style(file, names):
    data = P(file(f"Year,Prevalence (%),{names}|2000,5,4,6"))
    check(data, {"lower": [0.04], "upper": [0.06]})


@pytest.mark.parametrize(
    "header, cells, expected",
    [
        ("Year", "2005/06|2007/08", [2005.5, 2007.5]),
        ("Year", "1999-00|2005–2007", [1999.5, 2006]),
        ("Year", "2010*|2012a|FY2013|2020 (COVID-19)", [2010, 2012, 2013, 2020]),
        ("Period", "2005-Q1|Q3 2005", [2005, 2005.5]),
        ("Quarter", "2005 Q1|2005 Q2", [2005, 2005.25]),
        ("Month", "Jan 2005|Jan 2006", [2005, 2006]),
    ],
)
def test_labelled_times(file, header, cells, expected):
    rows = "|".join(f"{cell},5" for cell in cells.split("|"))
    check(P(file(f"{header},Prevalence (%)|{rows}")), {"time": expected})


@pytest.mark.parametrize(
    "title",
    [
        "Title: a; b; 2016; 2017; 2018|",
        "Prevalence, by year, sex and age||",
        "Year of report: 2021\tfinal|",
    ],
)
def test_titles_are_passed_over(file, title):
    check(P(file(f"{title}Year,Prevalence (%)|2016,1.2|2017,1.4|2018,1.7")), PLAIN)


def test_a_location_on_its_first_row_only(file):
    path = file("Country,Year,Prevalence (%)|A,2000,1|,2001,2|B,2000,3|,2001,4")
    check(P(path, location="B"), {"prevalence": [0.03, 0.04]})


@pytest.mark.parametrize(
    "unit",
    [
        "per 100000",
        "per 100k",
        "per 10^5",
        "per 10⁵",
        "(/100 000)",
        "pour 100 000",
        "por 100.000",
        "per lakh",
        "per hundred thousand",
    ],
)
def test_units_in_any_spelling(file, unit):
    check(P(file(f"Year,Prevalence {unit}|2000,31")), {"prevalence": [31e-5]})
    check(
        R(file(f"Year,Cases {unit},Population|2000,31,5000")),
        {"rate": [31e-5], "count": None},
    )


@pytest.mark.parametrize(
    "text",
    [
        "Year,Prevalence (%)|2000,5|2001,99|2002,6",
        "Year,Prevalence (%)|2000,5|2001,6|2002,99.9",
        "Year,Prevalence (%),tested|2000,5,300|2001,5,9999",
    ],
)
def test_codes_for_missing_draw_a_warning(file, text):
    with pytest.warns(UserWarning, match="code for missing"):
        P(file(text))


@pytest.mark.parametrize(
    "read, text, choice, expected",
    [
        (P, "age-bands-pooled.csv", 0, {"prevalence": [0.06, 0.045]}),
        (P, "side-by-side.csv", 0, {"prevalence": [0.08, 0.07]}),
        (P, "survey-labels.csv", 0, {"prevalence": [0.094, 0.088, 0.079, 0.066]}),
        (P, "calendar-quarter.csv", 1, {"prevalence": [0.094, 0.088, 0.079, 0.066]}),
        (P, "one-year-regions.csv", 0, {"prevalence": [0.022]}),
        (P, "Year,Women (%),Men (%)|2000,5,4", 0, {"prevalence": [0.05]}),
        (P, "Year,Rate|2000,5", 0, {"prevalence": [0.05]}),
        (P, "Wave,Prevalence (%)|2000,5", 0, {"time": [2000]}),
        (P, "Figures per 1000||Year,Prevalence|2000,5", 0, {"prevalence": [0.005]}),
        (P, "Date,Prevalence (%)|01/02/2001,5", 0, {"time": [2001 + 31 / 365]}),
        (P, "Year,Prevalence (%),n,Total|2000,5,10,200", 0, {"tested": [200]}),
        (
            P,
            "Year,Site,Prevalence (%)|2000,a,5|2000,Total,6",
            0,
            {"prevalence": [0.06]},
        ),
        (P, "Year,sign,Prevalence (%)|2000,<,5", 0, {"censored": [1]}),
        (
            P,
            "Year,Prevalence (%),positive,tested|2000,0.1,20,200",
            0,
            {"prevalence": [0.1]},
        ),
        (R, 'Year,Cases,Population|2000,"1,500","200,000"', 0, {"rate": [0.0075]}),
        (
            R,
            "Year,Cases,Population|2000-2004,50,1000",
            1,
            {"rate": [0.01], "period": [5]},
        ),
        (R, "Year,Cases,Deaths,Population|2000,50,5,1000", 0, {"count": [50]}),
        (R, "Year,Women,Population|2000,50,1000", 0, {"count": [50]}),
        (R, "Year,Rate|2000,5|Rates are per 1000", 0, {"rate": [0.005]}),
    ],
)
def test_the_advice_in_an_error_works(file, read, text, choice, expected):
    with pytest.raises(ValueError, match="=") as error:
        read(file(text))
    check(read(file(text), **advice(error.value)[choice]), expected)


def test_every_advice_for_stacked_indicators_works(file):
    text = "Year,Indicator,Value|2000,Prevalence (%),5|2000,Number tested,2073"
    with pytest.raises(ValueError, match="=") as error:
        P(file(text))
    for options in advice(error.value):
        check(P(file(text), **options), {"prevalence": [0.05]})


@pytest.mark.parametrize(
    "read, text, choice, expected",
    [
        (P, split_by("cohort", 1, 2), 0, {"prevalence": [0.05, 0.06]}),
        (
            P,
            "Year,Prevalence (%),a,b|2000,5,4,6|2001,6,5,8",
            0,
            {"upper": [0.06, 0.08]},
        ),
        (
            P,
            "Year,Prevalence (%),span|2000,5,4-6|2001,6,5-8",
            0,
            {"upper": [0.06, 0.08]},
        ),
        (P, "Year,Prevalence|2000,5|Note: per 1000 adults", 0, {"prevalence": [0.005]}),
        (
            P,
            "Year,Prevalence*|2000,5|* per 1,000 adults, all ages",
            0,
            {"prevalence": [0.005]},
        ),
        (
            P,
            "Year,Prevalence (%),n|2000,5,20|2001,10,41|2002,20,79",
            0,
            {"tested": [20, 41, 79]},
        ),
        (
            P,
            "Year,Prevalence (%),n|2000,5,20|2001,10,41|2002,20,79",
            1,
            {"tested": None},
        ),
        (R, "Year,Rate per 100,a,b|2000,5,4,6|2001,6,5,8", 0, {"upper": [0.06, 0.08]}),
        (R, "Year,Month,Rate per 1000|2000,1,5", 0, {"rate": [0.005]}),
        (R, "Year,Month,Rate per 1000|2000,1,5", 1, {"rate": [0.06]}),
    ],
)
def test_the_advice_in_a_warning_works(file, read, text, choice, expected):
    with pytest.warns(UserWarning, match="=") as caught:
        read(file(text))
    (warning,) = caught
    check(read(file(text), **advice(warning.message)[choice]), expected)


@pytest.mark.parametrize(
    "text, options, expected",
    [
        ("Year,Cases,Population (thousands)|2000,15,200", {}, {"population": [2e5]}),
        ("Year,Cases ('000),Pop in millions|2000,15,20", {}, {"rate": [75e-5]}),
        (
            "Year,Cases,Census 2000|2000,1,200",
            {"columns": {"population": "Census 2000"}},
            {"population": [200]},
        ),
        ("Year,Cases,Population,Rate|2000,15,200000,7.5", {}, {"rate": [75e-6]}),
        (
            "Year,Incidence per 100 person-years,lower,upper|2000,1.5,1,2",
            {},
            {"lower": [0.01]},
        ),
        ("Year,Cases,lower,upper,Population|2000,50,40,60,1000", {}, {"lower": [0.04]}),
        (
            "Year,Cases,Rate per 1000,Cases lower,Cases upper|2000,50,5,4,60",
            {},
            {"lower": [0.0004], "upper": [0.006]},
        ),
        ('Year,Rate per 100000|2000,"1,130.3"', {}, {"rate": [0.011303]}),
        ("Year,Rate|2000,5", {"per": 1000}, {"rate": [0.005]}),
        (
            "Year,Cases|2001,6|2000,5",
            {"population": [100, 200]},
            {"rate": [0.05, 0.03]},
        ),
        ("Country,2000,2001|A,5,6", {"population": 100}, {"count": [5, 6]}),
        (
            "Year,Quarter,Cases,Population|2000,1,5,100|2001,1,5,100",
            {},
            {"period": [0.25] * 2, "rate": [0.2] * 2},
        ),
        (
            "Period,Cases,Population|Mar 2000,1,120|Mar 2001,1,120",
            {},
            {"rate": [0.1] * 2},
        ),
        ("Period,Cases,Population,Rate per 100|2000 Q1,5,100,5", {}, {"rate": [0.2]}),
        ("Period,Cases,Population,Rate per 100|2000 Q1,5,100,20", {}, {"rate": [0.2]}),
        (
            "Date,Cases,Population|2001-01-01,1,9|2001-01-08,1,9",
            {},
            {"period": [7 / 365.25] * 2},
        ),
    ],
)
def test_rates(file, text, options, expected):
    check(R(file(text), **options), expected)


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("Year,Cases|2000,5", {}, "Pass population="),
        ("Year,Rate|2000,5", {}, "Pass per="),
        ("Year,Rate|2000,5", {"per": 0}, "per must be a number above 0"),
        ("Year,Cases|2000,5", {"population": "x"}, "population must be"),
        ("Year,Cases|2000,5", {"population": [1, 2]}, "population has 2 values"),
        ("Year,Site,Cases|2000,a,5|2000,b,7", {"population": 90}, "Times repeat"),
        (
            "Year,Sex,Cases|2000,F,5",
            {"by": "Sex", "population": {"M": 9}},
            "no entry for 'F'",
        ),
        (
            "Year,Cases,Population,Rate per 1000|2000,15,200000,7.5",
            {},
            "far from count",
        ),
        ("Year,Cases,Population|2000,<5,2000", {}, "row 2"),
    ],
)
def test_rates_that_are_refused(file, text, options, message):
    with pytest.raises(ValueError, match=message):
        R(file(text), **options)


def test_by_with_several_locations_and_from_frames(file):
    path, options = file(SEXES), {"by": "sex", "location": ["B", "A"]}
    frame = pd.read_csv(path)
    for found, name, expected in [
        (P(path, **options), "prevalence", [0.04, 0.08]),
        (PrevalenceData.from_dataframe(frame, **options), "prevalence", [0.04, 0.08]),
        (R(path, **options), "count", [4, 8]),
        (RateData.from_dataframe(frame, **options), "rate", [0.004, 0.008]),
    ]:
        assert (list(found), list(found["A"])) == (["B", "A"], ["M", "F"])
        assert found["B"]["F"].location == "B"
        check(found["B"]["F"], {name: expected})


def test_a_population_for_each_series(file):
    path = file("Year,Sex,Cases|2000,F,5|2000,M,7")
    found = R(path, by="Sex", population={"f": 100, "m": 700})
    check(found["F"], {"rate": [0.05]})
    check(found["M"], {"rate": [0.01]})


@pytest.mark.parametrize(
    "data",
    [
        RateData([2001, 2000], count=[12, 5], population=[1000, 900], location="A"),
        RateData(
            [2000, 2000.25],
            rate=[0.1, 0.2],
            lower=[0.05, np.nan],
            upper=0.3,
            period=0.25,
        ),
        RateData([0, 5], count=[10, 0], population=100, period=[5, 2]),
        RateData([2000], count=[310], rate=[31e-5]),
        PrevalenceData(
            [2000, 2001], [0.001, 0.002], tested=5000, censored=[True, False]
        ),
    ],
)
def test_round_trips(data, tmp_path):
    frame, read = data.to_dataframe(), R if isinstance(data, RateData) else P
    frame.to_csv(tmp_path / "a.csv", index=False)
    for copy in (type(data).from_dataframe(frame), read(tmp_path / "a.csv")):
        pd.testing.assert_frame_equal(copy.to_dataframe(), frame, rtol=1e-14, atol=0)


def test_rate_data():
    data = RateData([2002, 2000, 2001], [30, 10, np.nan], 1000, period=0.5)
    check(data, {"time": [2000, 2002], "rate": [0.02, 0.06], "lower": None})
    check(data.between(2001), {"count": [30], "period": [0.5]})
    assert not data.rate.flags.writeable


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({}, "no observations"),
        ({"count": [1]}, "needs the population"),
        ({"count": [-1], "population": 5}, "0 or more"),
        ({"count": [1], "population": 0}, "above 0"),
        ({"rate": [1], "period": 0}, "above 0"),
        ({"rate": [1], "lower": [2]}, "cannot exceed"),
        ({"rate": [1, 2]}, "2 values"),
    ],
)
def test_impossible_rate_data(arguments, message):
    with pytest.raises(ValueError, match=message):
        RateData([2000], **arguments)
