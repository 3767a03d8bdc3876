"""The subcommands and options for other models, stores, clusters and devices."""

from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import close

from jaxepi._cli import main

STATIC = """version = 1
[model]
kind = "XSystem"
network = { kind = "StaticNetwork", degrees = 3 }
disease = { kind = "SIR", beta = 6, gamma = 1 }
[epidemic]
initial_prevalence = 0.01
times = [0, 1, 2]
[sweep]
outputs = ["r0"]
shared = ["beta"]
grid = { degrees = [2, 3], beta = [3, 6] }
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STATIC)


def expected_r0():
    k, total = np.array([[2], [3]]), np.array([3, 6])
    return (k - 1) * total / (total + k)


def test_shared_rates_are_divided_among_partners():
    assert main(["sweep", "s.toml", "-o", "out", "--device", "cpu"]) == 0
    close(xr.load_dataset("out/sweep.nc").r0, expected_r0(), rtol=1e-12)


def test_a_sweep_on_a_scheduler_into_a_store():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        where = ["--scheduler", cluster.scheduler_address, "--store", "s.zarr"]
        assert main(["sweep", "s.toml", "-o", "out", *where]) == 0
    close(xr.open_zarr("s.zarr", consolidated=False).r0, expected_r0(), rtol=1e-12)
    assert {path.name for path in Path("out").iterdir()} == {"sweep.png", "report.html"}


def test_solve_gives_a_closed_population_s_final_size():
    assert main(["solve", "s.toml", "--beta", "2", "-o", "out"]) == 0
    close(xr.load_dataset("out/solution.nc").final_size, 1 - 0.5**3, rtol=1e-9)


def test_solve_gives_a_branching_process_s_extinction():
    Path("b.toml").write_text(
        'version = 1\n[model]\nkind = "Branching"\ndisease = {kind="SI", beta=0.9}\n'
        'network = {kind="UnboundedNetwork", rho=0.2, sigma=0.4, mu=0.1}'
    )
    assert main(["solve", "b.toml", "-o", "out"]) == 0
    found = xr.load_dataset("out/solution.nc").extinction_probability
    close(found, 0.5133903294057172, rtol=1e-9)


def test_simulations_follow_the_curve():
    assert main(["simulate", "s.toml", "--replicates", "20", "-o", "out"]) == 0
    runs = xr.load_dataset("out/simulation.nc").isel(time=-1)
    error = runs.prevalence.std(ddof=1) / 20**0.5
    assert abs(runs.prevalence.mean() - runs.deterministic_prevalence) < 4 * error
    assert Path("out/simulation.png").stat().st_size > 10_000


def test_devices(capsys):
    assert main(["devices"]) == 0
    assert "cpu" in capsys.readouterr().out
    if jax.default_backend() == "cpu":
        assert main(["sweep", "s.toml", "--device", "gpu"]) == 1
        assert 'pip install ".[cuda13]"' in capsys.readouterr().err
