"""A scenario's `[indicators]`, in each subcommand that reads it."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import close

import jaxepi as je
from jaxepi._cli import main

SCENARIO = """version = 1
[model]
kind = "PairSystem"
disease = { kind = "SI", beta = 0.3 }
[model.network]
kind = "Population"
mu = 0.03
size = 1000
groups = { "=women" = 1, men = 1 }
partnerships.steady = { kind = "Partnership", duration = 2, degree = 0.7 }
[epidemic]
start = 2000
initial_prevalence = 0.02
times = [2005, 2020]
[data]
file = "d.csv"
location = "North"
[fit]
starts = 1
thresholds = false
free = { beta = [0.01, 2] }
draws = { count = 100, seed = 3 }
[interventions.condoms]
at = 2010
scale = { beta = 0.5 }
[indicators]
"""
TABLE = 'years = { from = 2000, to = 2030, points = 4 }\ngroups = ["all", "=women"]'
YEARS, GROUPS = [2000, 2010, 2020, 2030], ["all", "=women"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SCENARIO + TABLE)
    rows = ["North,2005,40", "North,2010,65", "South,2007,70", "South,2010,95"]
    lines = ["country,year,positive,tested", *(f"{row},1000" for row in rows)]
    Path("d.csv").write_text("\n".join(lines))


def check(folder, yearly):
    table = pd.read_csv(f"{folder}/indicators.csv")
    assert table.year.tolist()[::2] == YEARS
    assert table.group.tolist()[:2] == ["all", "'=women"]
    for name, values in yearly.items():
        close(table[name], values.values.ravel(), rtol=1e-12)
    assert Path(folder, "indicators.png").exists()
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    assert "The indicators in 2030, by group" in page


def of_the_model():
    model = je.load_scenario("s.toml").model
    return je.indicators(model, YEARS, GROUPS, initial_prevalence=0.02)


def test_solve_writes_those_of_the_model():
    assert main(["solve", "s.toml", "--no-thresholds"]) == 0
    check("s-solve", of_the_model())
    assert Path("s-solve/solution.png").exists()


def test_a_lone_year_is_for_everyone_and_reaches_python():
    Path("s.toml").write_text(SCENARIO + "years = 2010")
    table = je.tables(je.load_scenario("s.toml").solve(thresholds=False))["indicators"]
    assert table[["year", "group"]].values.tolist() == [[2010, "all"]]
    close(table.infections, of_the_model().infections.sel(year=2010)[0], rtol=1e-8)


def test_fit_writes_them_with_the_intervals_of_its_draws():
    assert main(["fit", "s.toml"]) == 0
    yearly = je.indicators(je.load_fit("s-fit/fit.json"), YEARS, GROUPS)
    assert yearly.draws == 100
    assert (yearly.infected_lower < yearly.infected_upper).all()
    check("s-fit", yearly)


@pytest.mark.release
def test_compare_writes_those_of_its_baseline():
    assert main(["compare", "s.toml"]) == 0
    check("s-compare", of_the_model())
    fit = je.load_scenario("s.toml").fit()
    fit.save("fit.json")
    assert main(["compare", "s.toml", "--fit", "fit.json", "--output", "fitted"]) == 0
    check("fitted", je.indicators(fit, YEARS, GROUPS))


@pytest.mark.release
def test_several_locations_share_one_table():
    Path("s.toml").write_text(SCENARIO.replace('"North"', '["North", "South"]') + TABLE)
    fits = je.load_scenario("s.toml").fit()
    table = je.tables(fits)["indicators"]
    for location, fit in fits.items():
        yearly = je.indicators(fit, YEARS, GROUPS)
        rows = table[table.location == location]
        close(rows.infections_upper, yearly.infections_upper.values.ravel(), 1e-12)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("", "[indicators] needs years"),
        ("year = 2010", "Did you mean 'years'"),
        ('years = "2010"', "must be a finite number"),
        ("years = [2010, 2010]", "2010 more than once"),
        ("years = [1999, 2010]", "In [indicators], the year 1999 begins before"),
        ("years = 2010\ngroups = [1]", "groups must be a selector"),
        ('years = 2010\ngroups = "boys"', "'boys' in groups picks nobody"),
    ],
)
@pytest.mark.parametrize("command", ["fit", "compare"])
def test_a_mistake_is_reported_before_the_fit(
    command, table, words, capsys, monkeypatch
):
    monkeypatch.setattr(je, "fit", lambda *_, **__: pytest.fail("It began to fit."))
    Path("s.toml").write_text(f"{SCENARIO}{table}\n[compare]\nfit = true")
    assert main([command, "s.toml"]) == 1
    assert words in " ".join(capsys.readouterr().err.split())


def test_without_a_start_the_years_must_not_precede_the_data(capsys, monkeypatch):
    monkeypatch.setattr(je, "fit", lambda *_, **__: pytest.fail("It began to fit."))
    text = SCENARIO.replace("start = 2000\n", "").replace("times = [2005, 2020]\n", "")
    Path("s.toml").write_text(text + "years = 2004")
    assert main(["fit", "s.toml"]) == 1
    assert "start, 2005" in " ".join(capsys.readouterr().err.split())
