"""Scenarios in which R0 has no meaning, and simulations of populations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close
from matplotlib.figure import Figure

import jaxepi as je
from jaxepi._cli import main
from jaxepi._scenario import file as scenario
from jaxepi._scenario.sweeping import plan
from jaxepi._scenario.thresholds import questions

SMALL = """version = 1
[model]
kind = "PSystem"
[model.network]
kind = "Population"
mu = 0.1
groups = { women = 1, men = 1 }
[model.network.partnerships.long]
kind = "Partnership"
between = ["women", "men"]
duration = 0.5
degree = 0.8
capacity = 2
[model.disease]
kind = "Disease"
beta = 3
states = ["well", "ill"]
infection = { well = "ill" }
infectiousness = { ill = 1 }
transitions.cure = { source = "ill", target = "well", rate = 0.5 }
[epidemic]
initial_prevalence = { men = 0.1 }
times = [0, 1, 2]
[measures.cures]
kind = "Total"
event = "cure"
[sweep]
grid = { beta = [0.1, 3] }
"""
PLAIN = """version = 1
[model]
kind = "XSystem"
network = { kind = "StaticNetwork", degrees = 3 }
disease = { kind = "SIR", beta = 6, gamma = 1 }
[simulate]
initial_cases = 5
size = 100
replicates = 1
[epidemic]
times = [0, 1, 2]
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SMALL)


def outputs(text):
    return list(plan(scenario.parse("", text)).outputs)


def test_sis_points_to_the_example():
    with pytest.raises(ValueError, match="`jaxepi example chlamydia`"):
        scenario.parse("", PLAIN.replace("SIR", "SIS")).model()
    model = scenario.load("chlamydia").model()
    assert questions(model, 2010.0) == ["growth_rate", "endemic_prevalence"]


def test_a_sweep_has_r0_only_if_every_point_does():
    single = SMALL.replace("capacity = 2", "capacity = 1")
    assert outputs(single)[0] == "r0"
    for text in (SMALL, single.replace("beta = [0.1, 3]", "long.capacity = [1, 2]")):
        assert outputs(text) == ["growth_rate", "endemic_prevalence"]
    with pytest.raises(ValueError, match='"growth_rate" in place of "r0"'):
        outputs(SMALL + 'outputs = ["r0"]')


def test_a_heat_map_without_r0_marks_zero_growth():
    growth = ("a", "b"), [[-1.0, -1.0], [3.0, 3.0]]
    data = xr.Dataset({"growth_rate": growth}, {"a": [0, 1], "b": [0, 1]})
    ax = je.plot.heatmap(data, "growth_rate", ax=Figure().subplots())
    assert ax.get_legend().get_texts()[0].get_text() == "r = 0"
    close(ax.collections[1].get_paths()[0].vertices[:, 0], [0.25] * 2, rtol=1e-12)


@pytest.mark.release
@pytest.mark.filterwarnings("default::UserWarning")
@pytest.mark.parametrize("seed", ["", "initial_prevalence = 0.2"])
def test_simulate_warns_only_of_two_seedings(seed, capsys):
    Path("s.toml").write_text(PLAIN + seed)
    assert main(["simulate", "s.toml", "-o", "out"]) == 0
    assert ("initial_cases" in capsys.readouterr().err) == bool(seed)
    start = xr.load_dataset("out/simulation.nc").isel(time=0, replicate=0)
    close([start.prevalence, start.deterministic_prevalence], [0.05] * 2, rtol=1e-12)


@pytest.mark.release
def test_simulate_by_group():
    assert main(["simulate", "s.toml", "--size", "2000", "-o", "out"]) == 0
    runs, rows = xr.load_dataset("out/simulation.nc"), pd.read_csv("out/simulation.csv")
    close(
        runs["deterministic_prevalence_by_group"][0], [0, 0.1], rtol=1e-12, atol=1e-15
    )
    assert not rows["prevalence_by_group.women"][rows["time"] == 0].any()
    for name in ("prevalence_by_group", "cures"):
        x, expected = runs[name][:, -1], runs[f"deterministic_{name}"][-1]
        error = x.std("replicate", ddof=1) / np.sqrt(x.sizes["replicate"])
        assert (abs(x.mean("replicate") - expected) < 4 * error).all()


@pytest.mark.release
def test_solve_gives_the_growth_rate_the_elasticities(capsys):
    assert main(["solve", "s.toml", "-o", "out"]) == 0
    assert "R0 has no agreed meaning" in capsys.readouterr().out
    data = xr.load_dataset("out/solution.nc")
    assert "r0" not in data
    assert data["elasticity"].sel(question="growth_rate", parameter="beta") > 0


@pytest.mark.release
def test_the_example_starts_at_a_few_percent_and_falls():
    example = scenario.load("chlamydia")
    found = je.solve(example.model(), [2010, 2014, 2022, 2030], "endemic").prevalence
    close(found[1], found[0], rtol=1e-5)
    assert 0.05 > found[1] > 0.03 > found[2] > 0.015 > found[3] > 0.01
