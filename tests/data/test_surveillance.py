"""Invented files in the layouts of surveillance downloads, with their right values."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import jaxepi as je

pytestmark = pytest.mark.filterwarnings("error")

INPUTS = Path(__file__).with_name("inputs")
BOUNDS = {"lower": "Lower CI 95.0 limit", "upper": "Upper CI 95.0 limit"}
NAMED = BOUNDS | {"rate": "Value"}
EASTWICK = {
    "rate": [0.0015, 0.00175, 0.002],
    "lower": [0.00126, 0.0015, 0.00173],
    "upper": [0.00177, 0.00204, 0.0023],
    "count": [144, 168, 192],
}
MONTHLY = [38, 34, 30, 37, 33, 40, 36, 32, 39, 35, 31, 38]
MONTHLY += [39, 35, 31, 38, 34, 30, 37, 33, 40, 36, 32, 39]
SEXES = {"Female": 510_000, "Male": 490_000}
TRANSGENDER = {"where": {"Gender": "Transgender"}}


def rates(name, **options):
    return je.read_rates(INPUTS / f"{name}.csv", **options)


def northland(category):
    return {"location": "Northland", "where": {"Category": category}, "columns": NAMED}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "value-count-denominator",
            {"location": "Eastwick", "columns": BOUNDS},
            EASTWICK,
        ),
        ("value-count-denominator", {"location": "Eastwick"}, EASTWICK),
        (
            "value-count-denominator",
            {"location": "Westmere", "columns": BOUNDS},
            {"rate": [8e-4, 9e-4, 9.5e-4], "lower": [7.1e-4, 8.1e-4, 8.6e-4]},
        ),
        ("value-count-denominator", northland(""), {"rate": [1e-3, 1.1e-3, 1.2e-3]}),
        (
            "value-count-denominator",
            northland("Richer half"),
            {"rate": [7e-4, 8e-4, 9e-4]},
        ),
        (
            "periods-of-years",
            {"where": {"Indicator ID": 102}, "columns": NAMED},
            {"time": [2018, 2019, 2020], "period": 1, "rate": [4e-4, 4.5e-4, 5e-4]},
        ),
        *(
            (
                "periods-of-years",
                {"where": {"Indicator ID": 103}, "columns": NAMED, "period": period},
                {"time": [2014, 2017], "rate": [1.2e-4, 1e-4], "population": 4e5},
            )
            for period in (3, None)
        ),
        *(
            ("metric-column", options, {"rate": [0.003, 0.0027, 0.0024]})
            for options in (
                {"where": {"metric": "Number"}, "population": 2e6},
                {"where": {"metric": "Rate"}, "per": 1e5},
            )
        ),
        (
            "not-reported",
            {
                "per": 1e5,
                "columns": {"rate": "Chlamydia Rate", "count": "Chlamydia Cases"},
            },
            {"time": [1992, 1993], "rate": [9.05e-4, 1.302e-3], "count": [9050, 13020]},
        ),
        (
            "not-reported",
            {"per": 1e5, "columns": {"rate": "Gonorrhea Rate"}},
            {"count": [15030, 14070, 12520, 11080]},
        ),
        (
            "bounds-without-unit",
            {"per": 100_000},
            {
                "time": [2016, 2017, 2019],
                "rate": [0.004, 0.0044, 0.005],
                "lower": [0.003756, 0.004144, 0.004727],
            },
        ),
        (
            "month-twice",
            {"population": 1e6},
            {"period": [1 / 12] * 24, "count": MONTHLY},
        ),
        (
            "counts-by-category",
            {"population": 1e6, "where": {"Category": "Female"}},
            {"count": [120, 140, 170]},
        ),
    ],
)
def test_the_right_values_are_read(name, options, expected):
    data = rates(name, **options)
    for column, values in expected.items():
        assert_allclose(getattr(data, column), values, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("bounds-without-unit", {}, "'Rate'.*per=100000"),
        ("metric-column", {"where": {"metric": "Percent"}}, "'Percent'"),
        ("metric-column", {"where": {"metric": "Number"}}, "population="),
        ("metric-column", {"where": {"metric": "Number"}, "per": 1e5}, "'Number'"),
        ("metric-column", {"where": {"metric": "Rate"}, "population": 2e6}, "per="),
        (
            "counts-by-category",
            {"by": "Category", "population": SEXES},
            r"where={'Category': \[...\]}",
        ),
        (
            "counts-by-category",
            {"population": 1e6},
            "^(?!.*pool).*population a mapping",
        ),
    ],
)
def test_a_doubtful_file_is_refused_with_advice(name, options, words):
    with pytest.raises(ValueError, match=words):
        rates(name, **options)


def test_the_advice_on_categories_works():
    where = {"Category": list(SEXES)}
    found = rates("counts-by-category", by="Category", population=SEXES, where=where)
    assert [x.count.tolist() for x in found.values()] == [
        [120, 140, 170],
        [600, 640, 710],
    ]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        (
            "code-99999",
            {"per": 1e5, "columns": {"count": "HIV diagnoses"}} | TRANSGENDER,
            "99999",
        ),
        (
            "code-99999",
            {"population": 5000, "columns": {"count": "Deaths", "rate": None}}
            | TRANSGENDER,
            "99999",
        ),
        ("per-uninfected", {}, r"Rate\(among="),
        ("per-uninfected", {"per": 1000}, r"Rate\(among="),
    ],
)
def test_a_likely_misreading_is_warned_of(name, options, words):
    with pytest.warns(UserWarning, match=words):
        rates(name, **options)


@pytest.mark.parametrize("name", ["blank-headers", "merged-headers"])
def test_a_header_is_completed(name):
    columns = {"prevalence": "Adult (15-49) prevalence (%)"}
    data = je.read_prevalence(
        INPUTS / f"{name}.xlsx", location="Northland", columns=columns
    )
    assert_allclose(data.time, [2016, 2017, 2018])
    assert_allclose(data.prevalence, [0.062, 0.06, 0.057])
    assert_allclose(data.lower, [0.054, 0.052, 0.049])
    assert_allclose(data.upper, [0.071, 0.069, 0.066])


def test_a_denominator_of_several_years_is_doubted_without_a_rate(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("Year,Count,Denominator\n2014,144,1200000\n2017,120,1200000\n")
    with pytest.warns(UserWarning, match="'Denominator'.*person-years"):
        je.read_rates(path, period=3)
    path.write_text(path.read_text().replace("Denominator", "Person-years"))
    assert_allclose(je.read_rates(path, period=3).rate, [1.2e-4, 1e-4])


def test_the_advice_on_a_code_for_missing_works(write):
    path = write((INPUTS / "code-99999.csv").read_text().replace("99999", ""))
    options = {"population": 5000} | TRANSGENDER
    deaths = je.read_rates(path, columns={"count": "Deaths", "rate": None}, **options)
    assert (deaths.time.tolist(), deaths.count.tolist()) == ([2016, 2018], [0, 0])
    found = je.read_rates(path, columns={"count": "HIV diagnoses"}, **options)
    assert_allclose(found.rate, [0.0028, 0.0022, 0.0032])


def test_the_advice_on_rates_among_the_uninfected_works():
    with pytest.warns(UserWarning, match=r'Rate\(among="S"\)'):
        data = {je.Rate(among="S"): rates("per-uninfected")}
    model = je.PSystem(je.Network(2, rho=1, sigma=0.5, mu=1 / 35), je.SI(0.3))
    fit = je.fit(model, data, {"beta": (0.05, 2)}, start=1980, initial_prevalence=0.01)
    assert float(fit.estimates["beta"]) == pytest.approx(0.3, abs=5e-4)


def test_populations_by_age_keep_their_signs(write):
    path = write("Year,Age,Cases|2020,<15,10|2020,15+,90")
    found = je.read_rates(path, by="Age", population={"<15": 1000, "15+": 3000})
    assert_allclose([x.rate.item() for x in found.values()], [0.01, 0.03])


def test_populations_by_sex_and_age(write):
    path = write("Year,Sex,Age,Cases|2020,F,15-24,10|2020,M,15-24,30")
    people = {("F", "15-24"): 1000, ("M", "15-24"): 2000}
    found = je.by_group(je.read_rates(path, by=["Sex", "Age"], population=people))
    assert_allclose(found[je.Rate(group="men 15-24")].rate, [0.015])


@pytest.mark.parametrize("length", ["1y", ""])
def test_periods_of_several_lengths(write, length):
    path = write(
        "Time period,Rate per 1000,Count,Denominator,Time period range"
        f"|2014-16,2,60,30000,3y|2017,3,30,10000,{length}"
    )
    data = je.read_rates(path)
    assert_allclose([data.period, data.population], [[3, 1], [1e4, 1e4]])
    assert_allclose(data.rate, [0.002, 0.003])


def test_a_shared_word_does_not_pair_two_columns(write):
    path = write("Year,HIV deaths,HIV diagnosis rate,Death rate|2020,5,30,2")
    with pytest.raises(ValueError, match="Several columns could be the rate"):
        je.read_rates(path, per=1e5, columns={"count": "HIV deaths"})
