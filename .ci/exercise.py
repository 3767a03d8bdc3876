"""Use each dependency once, in an environment of the lowest or the newest versions."""

import gc
import importlib
import os
import pkgutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import requires, version
from pathlib import Path

import jax
import numpy as np
import openpyxl
import xarray as xr
import xlwt
from distributed import Client
from packaging.requirements import Requirement
from packaging.version import Version

import jaxepi as je

gc.set_threshold(100_000)  # Tracing makes many objects that last.
jax.config.update("jax_enable_x64", True)
MODEL = je.PSystem(je.Network(n=1, rho=2.0, sigma=0.5, mu=0.025), je.SI(beta=0.5))
ROWS = [["year", "positive", "tested"], [2, 20, 900], [8, 60, 900], [14, 150, 900]]


def bounds() -> None:
    """A bound that the resolver had to pass over would go untried."""
    for needed in map(Requirement, requires("jaxepi") or ()):
        extras = ("arviz", "cluster", "simulate")
        if not needed.marker or any(
            needed.marker.evaluate({"extra": x}) for x in extras
        ):
            (low,) = (x.version for x in needed.specifier if x.operator == ">=")
            found = version(needed.name)
            assert Version(found) == Version(low), f"{needed}, but {found} is lowest"


def imports() -> None:
    for module in pkgutil.walk_packages(je.__path__, "jaxepi."):
        if module.name != "jaxepi.__main__":
            importlib.import_module(module.name)


def solve() -> None:
    def last(model: je.PSystem) -> jax.Array:
        return je.solve(model, np.arange(51.0)).prevalence[-1]

    np.testing.assert_allclose(last(MODEL), jax.jit(last)(MODEL), atol=1e-6)
    assert je.sensitivity(je.r0, MODEL).elasticity["beta"] > 0
    assert "beta=0.5" in repr(MODEL)


def sweep() -> None:
    call = (MODEL, {"beta": [0.1, 0.5], "sigma": [0.2, 0.5]}, "r0")
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        stored = je.sweep(*call, store="a.zarr", executor=client, progress=True)
    xr.testing.assert_identical(je.sweep(*call, store="a.zarr"), stored)
    np.testing.assert_allclose(stored.r0[1, 1], je.r0(MODEL))
    xr.testing.assert_equal(xr.open_zarr("a.zarr", consolidated=False).load(), stored)
    stored.to_netcdf("a.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset("a.nc"), stored)
    je.plot.heatmap(stored).figure.savefig("a.png")


def files() -> None:
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    sheet = old.add_sheet("A")
    for i, row in enumerate(ROWS):
        new.active.append(row)
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    new.active["XFD1048576"].number_format = "0%"
    new.create_sheet("Far")["XFD1048576"] = 1
    new["Far"]["A1"] = 1
    new.save("a.xlsx")
    old.save("a.xls")
    lines = [f"Российская Федерация,{','.join(map(str, row))}" for row in ROWS[1:]]
    text = "\n".join([f"country,{','.join(ROWS[0])}", *lines])
    Path("a.csv").write_text(text, "cp1251")  # An encoding that has to be detected.
    for name in ("a.xlsx", "a.xls", "a.csv"):
        assert "14" in repr(je.read_prevalence(name)), name


def fit() -> None:
    time, positive, tested = np.transpose(ROWS[1:])
    data = je.PrevalenceData(time, positive / tested, tested=tested)
    found = je.fit(MODEL, data, {"beta": (0.1, 2.0)}, start=0, starts=2)
    assert 0.1 < found.estimates["beta"] < 2
    assert found.sample(0, draws=20, warmup=20, chains=2).posterior["beta"].size == 40


def simulate() -> None:
    runs = je.simulate(MODEL, [0, 5], 0.1, size=200, key=0, replicates=2)
    assert (runs.prevalence > 0).all()


def command() -> None:
    def run(*arguments: str) -> str:
        done = subprocess.run(
            [Path(sys.executable).with_name("jaxepi"), *arguments],
            env=os.environ | {"XDG_CACHE_HOME": str(Path("cache").resolve())},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        return done.stdout

    assert "sweep" in run("--help")
    run("devices")
    for folder in ("first", "again"):
        run("solve", "sir", "--n", "2", "--output", folder)
    assert Path("cache", "jaxepi").is_dir()
    first, again = (xr.load_dataset(f"{x}/solution.nc") for x in ("first", "again"))
    xr.testing.assert_equal(first, again)


if __name__ == "__main__":
    if "--lowest" in sys.argv:
        bounds()
    with ThreadPoolExecutor() as pool:
        # The command has processes of its own, and so can use another core.
        commanded = pool.submit(command)
        for check in (imports, solve, sweep, files, fit, simulate):
            print(check.__name__, flush=True)
            check()
        commanded.result()
