"""`skip_impossible` leaves a grid's impossible points NaN, and solves the rest."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxepi as je
from jaxepi._cli import main
from jaxepi._scenario import file as scenario
from jaxepi._scenario.sweeping import plan

STATISTICS = """version = 1
[model]
kind = "PSystem"
network = {kind="Network", n=2, mean_duration=2, lifetime_partners=30, mu=0.025}
disease = {kind="SI", beta=1}
[sweep]
outputs = ["r0"]
"""
POPULATION = """version = 1
[model]
kind = "PairSystem"
disease = {kind="SI", beta=1}
[model.network]
kind = "Population"
mu = 0.03
groups = {all=1}
partnerships.long = {kind="Partnership", duration=2, degree=1.2, capacity=2}
[sweep]
outputs = ["growth_rate"]
"""
RATES = STATISTICS.replace("mean_duration=2, lifetime_partners=30", "rho=2, sigma=1")
slow = pytest.mark.release


@slow
def test_the_advice_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grid = "[sweep.grid]\nlifetime_partners = [60, 8, 30]\nbeta = [1, 2, 3, 4]\n"
    Path("s.toml").write_text(STATISTICS + grid)
    assert main(["sweep", "s.toml"]) == 1
    (key,) = re.findall(r"put (.*) under \[sweep]", capsys.readouterr().err)
    Path("s.toml").write_text(f"{STATISTICS}{key}\n{grid}")
    assert main(["sweep", "s.toml", "--output", "out"]) == 0
    out, err = capsys.readouterr()
    assert "lifetime_partners = 60" in err
    assert re.search(r"60 +- +- ", out) and "12 points, 4 failed" in out
    rows = pd.read_csv("out/sweep.csv")
    assert list(rows.ok) == list(rows.r0.notna()) == list(rows.lifetime_partners < 60)
    model = je.PSystem(je.Network.from_statistics(2, 2, 30, 0.025), je.SI(4))
    assert rows.r0.iloc[-1] == pytest.approx(float(je.r0(model)), rel=1e-9)
    assert Path("out/sweep.png").exists()


@slow
def test_shares_and_maps_leave_impossible_points_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grid = "n = [1, 2]\nlifetime_partners = [25, 30, 60]\nbeta = [1, 2, 3]"
    Path("s.toml").write_text(
        f"{STATISTICS}skip_impossible = true\n[sweep.grid]\n{grid}"
    )
    assert main(["sweep", "s.toml"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"1 +- +- ", out) and re.search(r"2 +[\d.]+ +100%", out)
    assert len(err.splitlines()) == 2


@pytest.mark.parametrize(
    ("text", "grid", "ok"),
    [
        (STATISTICS, "n = [1, 2]", [0, 1]),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (STATISTICS, "mean_duration = [30, 2]\nbeta = [-1, 1]", [0, 0, 0, 1]),
                (STATISTICS, "lifetime_partners = [-1, 0, 8, 41]", [0, 1, 1, 0]),
                (STATISTICS, "mean_duration = [-1, 0, 2, 20]", [0, 0, 1, 0]),
                (RATES + 'gradients = ["mu"]\n', "rho = [-1, 1]", [0, 1]),
                (RATES + 'shared = ["beta"]\n', "beta = [-1, 1]", [0, 1]),
                (POPULATION, "beta = [1]\nlong.duration = [-1, 1]", [0, 1]),
                (POPULATION, "long.capacity = [1, 2]", [0, 1]),
                (POPULATION, "long.degree = [2.5, 1]", [0, 1]),
            ]
        ),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 50 else "",
)
def test_each_kind_of_impossible_point(text, grid, ok):
    with pytest.raises(ValueError, match="bad point.*skip_impossible = true"):
        plan(scenario.parse("", f"{text}[sweep.grid]\n{grid}"))
    text += f"skip_impossible = true\n[sweep.grid]\n{grid}"
    with pytest.warns(UserWarning, match="left NaN"):
        planned = plan(scenario.parse("", text))
    with pytest.warns(RuntimeWarning, match="points failed"):
        data = planned.run()
    assert data.ok.values.ravel().tolist() == ok
    for name in planned.outputs:
        assert np.isfinite(data[name].values).ravel().tolist() == ok
