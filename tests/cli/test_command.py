import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxepi as je
from jaxepi._cli import main
from jaxepi._host.files import atomic
from jaxepi._scenario import file as scenario
from jaxepi._scenario import fitting as fit_plan
from jaxepi._scenario import sweeping as sweep_plan
from jaxepi._scenario.examples import built_in

SMALL = r"""version = 1
title = '[/bold] $\bad{$'
[model]
kind = "PSystem"
network = {kind="Network", n=1, mean_duration=2, lifetime_partners=8, mu=0.025}
disease = {kind="SI", beta=0.1}
[sweep]
outputs = ["r0"]
gradients = ["mu"]
[sweep.grid]
lifetime_partners = [4, 8, 16]
beta = {from=0.01, to=1, points=7, spacing="log"}
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SMALL)


def monogamous_r0(beta, rho, sigma, mu):
    """Count the partners that one case infects, starting inside an infected pair."""
    seeking = rho * max(np.roots([rho, sigma + 2 * mu, -sigma - 2 * mu]))
    again = (sigma + mu) / (sigma + 2 * mu) * seeking / (seeking + mu)
    return again / (1 - again) * beta / (beta + sigma + 2 * mu)


def test_help_has_examples_and_needs_no_jax():
    code = (
        "import sys, jaxepi._cli as c\n"
        "for name in [], ['solve'], ['sweep'], ['fit'], ['example'], \\\n"
        "        ['simulate'], ['devices']:\n"
        "    c.main([*name, '--help'])\n"
        "assert 'jax' not in sys.modules"
    )
    shown = subprocess.check_output([sys.executable, "-c", code])
    assert shown.count(b"Example:") == 6


def test_solve_from_flags():
    flags = "solve --n 1 --rho 2 --sigma 0.5 --mu 0.025 --beta 0.15 --until 10 -o out"
    assert main(flags.split()) == 0
    data = xr.load_dataset("out/solution.nc")
    r0 = monogamous_r0(0.15, 2, 0.5, 0.025)
    assert data.r0.item() == pytest.approx(r0, rel=1e-8)
    elasticity = data.elasticity.sel(question="r0", parameter="beta").item()
    assert elasticity == pytest.approx(0.55 / 0.7, rel=1e-8)
    network = je.Network(1, 2.0, 0.5, 0.025)
    down, up = (
        je.endemic_prevalence(je.PSystem(network, je.SI(0.15 * np.exp(h))))
        for h in (-1e-4, 1e-4)
    )
    elasticity = data.elasticity.sel(question="endemic_prevalence", parameter="beta")
    assert elasticity.item() == pytest.approx(np.log(up / down) / 2e-4, rel=1e-5)
    stored = scenario.parse("", data.attrs["scenario"])
    assert stored.tables["model"]["disease"] == {"kind": "SI", "beta": 0.15}
    rows = pd.read_csv("out/solution.csv")
    assert rows.time.iloc[-1] == 10
    np.testing.assert_allclose(rows.prevalence, data.prevalence)


def test_sweep_over_statistics(capsys):
    Path("s-sweep").mkdir()
    assert main(["sweep", "s.toml"]) == 0
    assert r"[/bold] $\bad{$" in capsys.readouterr().out
    rows = pd.read_csv("s-sweep-2/sweep.csv")
    assert len(rows) == 21

    def r0(row, mu):
        rho = row.lifetime_partners * mu / (1 - 2 * mu * row.lifetime_partners) ** 2
        return monogamous_r0(row.beta, rho, 0.5 - 2 * mu, mu)

    for row in rows.itertuples():
        assert row.r0 == pytest.approx(r0(row, 0.025), rel=1e-8)
        slope = (r0(row, 0.025 + 1e-6) - r0(row, 0.025 - 1e-6)) / 2e-6
        assert row.d_r0_d_mu == pytest.approx(slope, rel=1e-6)
    attrs = xr.load_dataset("s-sweep-2/sweep.nc").attrs
    assert (attrs["scenario"], attrs["jaxepi_version"]) == (SMALL, je.__version__)
    assert json.loads(attrs["parameters"])["mean_duration"] == 2
    assert Path("s-sweep-2/sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", built_in())
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_examples_survive_windows(name, encoding, capsys):
    assert main(["example", name]) == 0
    text = capsys.readouterr().out
    Path("w.toml").write_text(text, encoding, newline="\r\n")
    loaded = scenario.load("w.toml")
    assert loaded.text == text
    if name == "fit":
        assert list(fit_plan.plan(loaded).free) == list(loaded.tables["fit"]["free"])
        return
    assert list(sweep_plan.plan(loaded).grid) == list(loaded.tables["sweep"]["grid"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2\nnew = 1", "Upgrade jaxepi"),
        ("version = 1", "", "version = 1"),
        ("outputs", "output", "Did you mean 'outputs'"),
        ("mean_duration", "duration", "Did you mean 'mean_duration'"),
        ("mean_duration", "rho", "mixture"),
        ('"SI"', '"SIR"', "needs gamma"),
        ("beta=0.1", "beta=-1", "beta must be"),
        ("[4, 8, 16]", "[4, 25, 16]", "lifetime_partners = 25"),
        ("[4, 8, 16]", "[4]\nn = [1, 2.5, 3]", "whole number"),
        ("from=0.01", "from=0", "above 0"),
        ('"r0"', '"prevalence"', "needs times"),
        ('"r0"', '"R0"', "Did you mean 'r0'"),
        ("[sweep]", "[sweep", "line 7"),
    ],
)
def test_a_mistake_is_one_line(old, new, message, capsys):
    Path("s.toml").write_text(SMALL.replace(old, new))
    assert main(["sweep", "s.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("s-sweep").exists()


def test_results_are_guarded_before_computing(monkeypatch, capsys):
    def interrupt(plan, **where):
        raise KeyboardInterrupt

    monkeypatch.setattr(sweep_plan.SweepPlan, "run", interrupt)
    Path("sweep.csv").write_text("mine")
    assert main(["sweep", "s.toml", "-o", "."]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main(["sweep", "s.toml", "-o", ".", "--overwrite"]) == 130
    assert Path("sweep.csv").read_text() == "mine"


def test_atomic_writing():
    with pytest.raises(KeyError), atomic("a") as path:
        path.write_text("half")
        raise KeyError
    assert list(Path().iterdir()) == [Path("s.toml")]
    with pytest.raises(ValueError, match="exists"), atomic("a") as path:
        path.write_text("late")
        Path("a").write_text("first")
    assert Path("a").read_text() == "first"
    with atomic("a", overwrite=True) as path:
        path.write_text("new")
    assert Path("a").read_text() == "new"
