"""What `jaxepi solve` leaves out of a large model, and the order in which it writes."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import jaxepi as je
from jaxepi._cli import main
from jaxepi._evaluate import choice
from jaxepi._report import solutions
from jaxepi._scenario import solving
from jaxepi._scenario.examples import built_in

MODEL = """version = 1
[model]
kind = "PSystem"
network = {kind="Network", n=1, rho=2, sigma=0.5, mu=0.025}
disease = {kind="SI", beta=0.15}
"""
CURVES = {"solution.nc", "solution.csv", "solution.svg", "report.html"}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(MODEL)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(solving, "structured_variables", lambda _: 5620)
    monkeypatch.setattr(choice, "_structured_variables", lambda _: 5620)


def solve(*flags):
    return main(["solve", "s.toml", "-o", "out", "--figures", "svg", *flags])


def test_no_example_is_large():
    sizes = [choice.structured_variables(je.load_model(name)) for name in built_in()]
    assert 0 < max(sizes) <= choice.MANY_VARIABLES


@pytest.mark.usefixtures("large")
def test_a_large_model_gets_its_curves_and_is_told_of_the_rest(capsys):
    Path("out").mkdir()
    Path("out/summary.csv").write_text("of another run")
    assert solve() == 1
    assert solve("--overwrite") == 0
    assert set(os.listdir("out")) == CURVES
    assert "r0" not in xr.load_dataset("out/solution.nc")
    for text in (capsys.readouterr().out, Path("out/report.html").read_text("utf-8")):
        assert "5,620 variables" in text and "Add --thresholds" in text


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize("flag", ["--thresholds", "--elasticities"])
def test_a_flag_adds_the_rest(flag, capsys):
    assert solve(flag) == 0
    assert set(os.listdir("out")) == CURVES | {"summary.csv"}
    data, sloped = xr.load_dataset("out/solution.nc"), flag == "--elasticities"
    assert data.r0 > 0 and bool(data.elasticity.notnull().any()) == sloped
    assert ("Add --elasticities" in capsys.readouterr().out) != sloped
    assert "not yet been found" not in Path("out/report.html").read_text("utf-8")


@pytest.mark.usefixtures("large")
def test_ctrl_c_during_the_thresholds_leaves_the_curves(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(solving, "answer", interrupt)
    assert solve("--thresholds") == 130
    assert set(os.listdir("out")) == CURVES
    assert len(pd.read_csv("out/solution.csv")) == 101


@pytest.mark.usefixtures("large")
def test_a_file_that_appears_meanwhile_is_not_overwritten(monkeypatch):
    def answer(*_):
        Path("out/summary.csv").write_text("mine")
        return je.Sensitivity(1.0, {}, {})

    monkeypatch.setattr(solving, "answer", answer)
    assert solve("--thresholds") == 1
    assert set(os.listdir("out")) == CURVES | {"summary.csv"}
    assert Path("out/summary.csv").read_text() == "mine"


def test_a_small_model_can_go_without_thresholds(capsys):
    assert solve("--no-thresholds", "--elasticities") == 1
    assert "Drop --no-thresholds" in capsys.readouterr().err
    assert solve("--no-thresholds") == 0
    assert set(os.listdir("out")) == CURVES
    assert "left out" not in capsys.readouterr().out
    branching = MODEL.replace("PSystem", "Branching")
    Path("s.toml").write_text(branching.replace('"Network", n=1', '"UnboundedNetwork"'))
    assert solve("--no-thresholds", "--overwrite") == 1
    assert "has no curves" in capsys.readouterr().err


@pytest.mark.filterwarnings("always")
def test_a_bare_model_in_calendar_years_is_asked_for_a_start(capsys):
    falling = '{kind="Logistic", initial=0.3, final=0.1, midpoint=1995, width=2}'
    Path("s.toml").write_text(MODEL.replace("0.15", falling))
    assert solve("--no-thresholds") == 0
    assert "change around 1995" in capsys.readouterr().err
    flags = "--no-thresholds --overwrite --start 1980 --until 2030"
    assert solve(*flags.split()) == 0
    assert capsys.readouterr().err == ""
    assert pd.read_csv("out/solution.csv").time.iloc[[0, -1]].tolist() == [1980, 2030]


@pytest.mark.parametrize(("level", "times"), [(0.5, 6), (3e7, 4)])
def test_wide_numbers_are_shown_at_fewer_times(level, times):
    curves = xr.Dataset({"people": ("time", [level] * 11)}, {"time": range(11)})
    assert len(solutions._curves(curves, ["people"]).header) == 1 + times


def test_rounding_error_is_shown_as_zero():
    curves = xr.Dataset({"years": ("time", [5e-13, 6970.1])}, {"time": [0, 1]})
    assert solutions._curves(curves, ["years"]).rows == [["years", "0", "6,970"]]


def test_solve_needs_none_of_the_libraries_for_fits():
    code = (
        "import sys, jaxepi._cli.output, jaxepi._scenario.solving\n"
        "assert not {'optax', 'scipy.stats'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
