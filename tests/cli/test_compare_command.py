"""`jaxepi compare`."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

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
