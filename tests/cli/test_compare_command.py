"""`jaxepi compare`."""

import re
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from numpyro import distributions

import jaxepi as je
from jaxepi._cli import main
from jaxepi._scenario import comparing
from jaxepi._scenario import file as scenario

SMALL = """version = 1
[model]
kind = "PSystem"
network = { kind = "Network", n = 1, rho = 2, sigma = 0.5, mu = 0.025 }
disease = { kind = "SI", beta = 0.4 }
[epidemic]
initial_prevalence = 0.05
times = [0, 10, 20]
[interventions]
"=half" = { at = 5, scale = { beta = 0.5 } }
nothing = { at = 8 }
[compare]
size = 1000
[optimize]
free = { beta = [0.1, 0.4] }
at = 5
until = 20
cost = { infections = -100 }
budget = [1, 5]
starts = 1
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SMALL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta = 0.5", "bta = 0.5", '[interventions."=half"], unknown timed'),
        ("at = 8", "over = 8", "[interventions.nothing] needs at"),
        ("at = 8", "at = -8", "[interventions.nothing]"),
        ("nothing =", "baseline =", "Rename"),
        ("[0, 10, 20]", "[0, 5]", "after the first intervention"),
        ("size = 1000", "size = 0", "[compare], size"),
        ("infections =", "prevalence =", 'kind = "Total"'),
        ("until = 20", "", "[optimize] needs until"),
        ("[0.1, 0.4]", "0.1", "[low, high]"),
        ("at = 8", 'at = 8, cost = "5"', "nothing.cost must be a finite number"),
        ("at = 8", 'at = 8, cost.prior = "Normal"', "a number or a schedule"),
        ("-100", "{ times = [1], values = [2] }", "infections] needs a kind"),
        ("-100", '{ prior = "Gama" }', "'Gamma'"),
        ("-100", '{ prior = "Gamma", concentration = -1 }', "cost.infections"),
        ("-100", '{ prior = "Cauchy" }', "no finite mean"),
        ("-100", '{ kind = "Linear", times = [1], value = [2] }', "'values'"),
        ("-100", '{ kind = "Product", a = 2 }', "a number, a schedule or"),
        ("size = 1000", "combine = 1", "combine must be true or false"),
        (
            "[compare]",
            '[measures.deaths]\nkind = "Rate"\n[compare]',
            "[measures.deaths]",
        ),
    ],
)
def test_a_mistake_in_a_comparison_is_one_line(old, new, message, capsys):
    Path("s.toml").write_text(SMALL.replace(old, new))
    assert main(["compare", "s.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("s-compare").exists()


def test_first_guesses_are_not_passed_off_as_a_fit():
    with pytest.warns(UserWarning, match="first guesses.*--fit"):
        comparing.read(scenario.parse("", SMALL + "[fit.free]\nbeta = [0.1, 1]"), None)


def test_a_fit_takes_the_place_of_the_model():
    text = "version = 1\ncompare.times = [3000]\ninterventions.none.at = 2500"
    saved = Path(__file__).parents[2] / "fits" / "survey" / "fit.json"
    found = comparing.read(
        scenario.parse("", text, needs_model=False), je.load_fit(saved)
    )
    assert isinstance(found.subject, je.Fit)
    assert found.shared == {"key": 0, "draws": 200}


def test_a_missing_table_is_named():
    with pytest.raises(ValueError, match=r"no \[optimize\] table"):
        comparing.optimize(scenario.parse("", SMALL.partition("[optimize]")[0]), None)
    text = re.sub(r"\[interventions\].*?(?=\[compare)", "", SMALL, flags=re.DOTALL)
    with pytest.raises(ValueError, match=r"no \[interventions.NAME\] table"):
        comparing.compare(scenario.parse("", text), None)


def test_a_scenario_has_the_costs_that_python_has():
    Path("prices.csv").write_text("year,price\n5,10\n15,4\n")
    Path("s.toml").write_text(
        SMALL.partition("[interventions]")[0]
        + """[interventions.a]
at = 0
scale.beta = 0.5
cost = { kind = "Piecewise", times = [8], values = [3, 1] }
[interventions.b]
at = 0
scale.rho = 0.5
[compare]
combine = true
draws = 9
seed = 4
willingness = [1]
burden.infections = { prior = "LogNormal", scale = 0.5 }
[compare.cost]
infections = { kind = "Linear", file = "prices.csv", times = "year", values = "price" }
"""
    )
    study = je.load_scenario("s.toml")
    a = je.Intervention(0, scale={"beta": 0.5}, cost=je.Piecewise([8], [3, 1]))
    b = je.Intervention(0, scale={"rho": 0.5})
    expected = je.compare(
        study.model,
        {"a": a, "b": b, "a + b": [a, b]},
        [0, 10, 20],
        initial_prevalence=0.05,
        cost={je.Total(): je.Linear([5, 15], [10, 4])},
        burden={je.Total(): distributions.LogNormal(0.0, 0.5)},
        draws=9,
        key=4,
    )
    xr.testing.assert_equal(study.compare(), expected)


@pytest.mark.release
def test_the_example_prices_prep_against_treatment_with_condoms():
    study = je.load_scenario("prevention")
    compared = study.compare()
    ranking = je.cost_effectiveness(compared, [500, 1000, 2000])
    everything = "PrEP at high risk + more treatment + condoms"
    best = ranking.net_benefit.idxmax("scenario").values.tolist()
    assert best == ["more treatment + condoms"] * 2 + [everything]
    assert ranking.ratio.sel(scenario=everything) == pytest.approx(1675, abs=1)
    frontier = study.optimize()
    assert 1e6 * frontier.attrs["baseline"] == pytest.approx(
        compared.burden[0, -1].item(), 1e-6
    )


@pytest.mark.release
def test_the_command_agrees_with_solve_and_overwrites_nothing(capsys):
    assert main(["compare", "s.toml", "-o", "out"]) == 0
    assert "no deaths to avert" in capsys.readouterr().out
    model = scenario.load("s.toml").model()
    base, half = (
        1000 * je.solve(x, [5, 20], 0.05, start=0).cumulative_incidence
        for x in (model, je.Intervention(5, scale={"beta": 0.5})(model))
    )
    rows = pd.read_csv("out/averted.csv").set_index(["measure", "scenario"])
    found, averted = rows.loc["infections", "'=half"], float(base[1] - half[1])
    assert found.averted == pytest.approx(averted, rel=1e-4)
    assert found.percent == pytest.approx(
        100 * averted / float(base[1] - base[0]), 1e-4
    )
    assert rows.loc["infections", "nothing"].averted == 0
    assert xr.load_dataset("out/comparison.nc").time.values.tolist() == [0, 10, 20]
    # At this price, a budget of 1 a head buys 10 infections averted in 1,000 people.
    best = pd.read_csv("out/frontier.csv")
    assert best.averted.tolist() == pytest.approx([10, 50], rel=1e-3)

    Path("s.toml").write_text(SMALL.partition("[optimize]")[0])
    assert main(["compare", "s.toml", "-o", "out"]) == 1
    assert main(["compare", "s.toml", "-o", "out", "--overwrite"]) == 0
    assert not list(Path("out").glob("frontier.*"))
