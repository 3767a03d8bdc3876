"""`jaxepi fit` on several series."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxepi as je
from jaxepi._cli import main
from jaxepi._scenario import file as scenario
from jaxepi._scenario import fitting as fit_plan
from jaxepi._scenario import joint, series

FITS = Path(__file__).parents[2] / "fits"
MODEL = """version = 1
[model]
kind = "PairSystem"
[model.network]
kind = "Population"
groups = { women = 1, men = 1 }
mu = 0.03
[model.network.partnerships.steady]
kind = "Partnership"
between = ["women", "men"]
duration = 1
degree = 0.7
[model.disease]
kind = "Disease"
beta = { women = 0.8, men = 0.5 }
states = ["well", "ill"]
infection = { well = "ill" }
infectiousness = { ill = 1 }
[epidemic]
start = 0
initial_prevalence = { men = 0.05 }
[measures]
women = { kind = "Share", group = "women" }
men = { kind = "Share", group = "men" }
all = { kind = "Total" }
[fit]
starts = 1
thresholds = false
free = { beta.women = [0.1, 3], "initial_prevalence.men" = [0.001, 0.5] }
"""
BY = 'measure = { female = "women", Male = "men" }'
JOINT = f"""{MODEL}
[[data]]
file = "surveys.csv"
by = "Sex"
{BY}
[[data]]
file = "cases.csv"
measure = "incidence"
population = 100000
likelihood = "poisson"
to = 10
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(JOINT)
    rows = "Female,5,30,100\nMale,5,20,100\nBoth,5,many,200\n"
    Path("surveys.csv").write_text("Sex,year,positive,tested\n" + rows)
    Path("cases.csv").write_text("year,cases\n9,400\n10,500\n11,600\n")


def test_each_table_has_its_own_measure_reader_and_window():
    Path("in").mkdir()
    Path("s.toml").rename("in/s.toml")
    women, men, cases = joint.read(scenario.load("in/s.toml"), Path())
    assert women.measure == je.Share(group="women")
    assert [*women.data.prevalence, *men.data.prevalence] == [0.3, 0.2]
    assert (cases.measure, cases.likelihood) == (je.Rate(), "poisson")
    assert cases.data.rate.tolist() == [0.004, 0.005]


def test_a_unit_may_be_a_number():
    Path("d.csv").write_text("year,prevalence\n1,31\n2,40\n")
    loaded = scenario.parse("", MODEL + '[data]\nfile = "d.csv"\nunit = 1000')
    assert joint.read(loaded, None) == []
    (data,) = series.read(loaded, None).values()
    np.testing.assert_allclose(data.prevalence, [0.031, 0.04])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('= "incidence"', '= "incidense"', "table 2: Unknown measure"),
        ('= "incidence"', '= "all"', "all is a Total"),
        ('= "incidence"', '= "prevalence"', "population is for a Rate"),
        ('measure = "incidence"', "", "measure must name one"),
        (BY, 'measure = "women"', "with by, measure must be a table"),
        ('Male = "men"', 'Male = "women"', "the same as the earlier series"),
        ("Male =", "Mle =", "Mle"),
        ("to = 10", "unit = 100", "use per"),
        ("to = 10", 'location = ["a", "b"]', "location must be one name"),
        ('"poisson"', '"binomial"', "table 2: Unknown likelihood"),
        ("starts = 1", "draws = { seed = -1 }", "[fit.draws], seed must"),
    ],
)
def test_a_mistake_in_a_table_is_one_line(old, new, message, capsys):
    Path("s.toml").write_text(JOINT.replace(old, new))
    assert main(["fit", "s.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_one_file_cannot_stand_for_two():
    with pytest.raises(ValueError, match="must be the folder"):
        joint.read(scenario.load("s.toml"), Path("cases.csv"))


def test_kept_joint_results_belong_to_their_scenario():
    free = scenario.load(str(FITS / "alabama.toml")).tables["fit"]["free"]
    assert set(free) <= set(pd.read_csv(FITS / "alabama" / "estimates.csv").quantity)


@pytest.mark.release
def test_a_joint_fit_recovers_the_truth_and_feeds_compare(capsys):
    loaded, ts = scenario.load("s.toml"), np.arange(1, 12)
    model = je.replace(fit_plan.plan(loaded).model, {"beta.women": 1.2})
    alive = je.solve(model, ts, {"men": 0.1}, start=0, measures=loaded.measures)
    rows = [
        f"{sex},{t},{round(1e4 * float(x))},10000"
        for sex, name in [("Female", "women"), ("Male", "men")]
        for t, x in zip(ts, alive.measures[name], strict=True)
    ]
    Path("surveys.csv").write_text("\n".join(["Sex,year,positive,tested", *rows]))
    cases = np.round(1e5 * np.diff(alive.measures["all"]))
    pd.DataFrame({"year": ts[:-1], "cases": cases}).to_csv("cases.csv", index=False)
    assert main(["fit", "s.toml", "--draws", "300", "--device", "cpu"]) == 0
    table = pd.read_csv("s-fit/estimates.csv").set_index(["method", "quantity"])
    for method in ("curvature", "draws"):
        found = table.loc[method, "beta.women"]
        assert found.lower < 1.2 < found.upper < 1.3
    assert xr.load_dataset("s-fit/draws.nc").sizes["draw"] == 300
    assert je.load_fit("s-fit/fit.json")._drawn
    curves = pd.read_csv("s-fit/curves.csv").query("time > 0")
    assert list(curves.measure.unique()) == ["women", "men", "incidence"]
    assert ((curves.lower < curves.value) & (curves.value < curves.upper)).all()

    Path("c.toml").write_text(
        "version = 1\ncompare.times = [10, 15]\n"
        "interventions.half = { at = 12, scale.beta = 0.5 }"
    )
    assert main(["compare", "c.toml", "--fit", "s-fit/fit.json"]) == 0
    assert "over 200 draws" in capsys.readouterr().out
    row = pd.read_csv("c-compare/averted.csv").iloc[0]
    assert 0 < row.percent_lower < row.percent < row.percent_upper < 50


@pytest.mark.release
def test_many_locations_get_linear_bands_and_no_advice_on_measures(capsys):
    rows = [f"{x},{t},{10 * t},200" for x in "ABCD" for t in (1, 3, 5)]
    Path("d.csv").write_text("\n".join(["country,year,positive,tested", *rows]))
    Path("s.toml").write_text(f'{MODEL}[data]\nfile = "d.csv"\nlocation = {[*"ABCD"]}')
    assert main(["fit", "s.toml"]) == 0
    shown = capsys.readouterr()
    assert "linear approximations" in shown.out
    assert "measures" not in shown.err
    assert set(pd.read_csv("s-fit/curves.csv").method) <= {"linear", "rough"}
