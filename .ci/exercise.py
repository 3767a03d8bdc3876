"""Use each dependency and each public function once.

It is run in an environment of the lowest versions, and in one of the newest.
"""

import functools
import gc
import importlib
import inspect
import os
import pkgutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import requires, version
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import xarray as xr
import xlwt
from distributed import Client
from numpyro.distributions import HalfNormal, LogNormal
from packaging.requirements import Requirement
from packaging.version import Version

import jaxepi as je

gc.set_threshold(100_000)  # Tracing makes many objects that last.
jax.config.update("jax_enable_x64", True)
MODEL = je.PSystem(je.Network(n=1, rho=2.0, sigma=0.5, mu=0.025), je.SI(beta=0.5))
ROWS = [["year", "positive", "tested"], [2, 20, 900], [8, 60, 900], [14, 150, 900]]
UNCALLED: set[str] = set()


def watch(module: Any) -> None:
    """Keep each of a module's public functions in `UNCALLED` until it has returned."""

    def watched(name: str, function: Any) -> Any:
        @functools.wraps(function)
        def call(*arguments: Any, **options: Any) -> Any:
            result = function(*arguments, **options)
            UNCALLED.discard(name)
            return result

        UNCALLED.add(name)
        return call

    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            watch(thing)
        elif callable(thing) and not inspect.isclass(thing):
            setattr(module, name, watched(f"{module.__name__}.{name}", thing))


def draw(ax: Any) -> None:
    assert ax.has_data() or ax.texts
    ax.figure.savefig("a.png")
    plt.close(ax.figure)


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
    assert "beta=0.5" in repr(MODEL)
    draw(je.plot.solution(je.solve(MODEL, np.arange(51.0))))


def thresholds() -> None:
    found = je.sensitivity(je.r0, MODEL)
    assert found.elasticity["beta"] > 0
    draw(je.plot.elasticities(found))
    critical = je.replace(MODEL, {"beta": je.critical_value(MODEL, "beta")})
    assert je.parameters(critical)["beta"] < 0.5
    np.testing.assert_allclose(je.growth_rate(critical), 0, atol=1e-6)
    radius = abs(np.linalg.eigvals(je.next_generation_matrix(MODEL))).max()
    np.testing.assert_allclose([radius, *je.r0_bounds(MODEL)], je.r0(MODEL))
    level = je.endemic_prevalence(MODEL)
    np.testing.assert_allclose(je.equilibrium(MODEL).prevalence, level)
    static = je.StaticRenewal(je.StaticNetwork(3), je.FixedPeriod(1, 2), steps=64)
    assert 0 < je.final_size(static) < 1
    outbreak = je.Branching(je.StaticNetwork(3), je.SIR(0.5, 0.1))
    assert 0 < je.extinction_probability(outbreak) < 1


def sweep() -> None:
    call = (MODEL, {"beta": [0.1, 0.5], "sigma": [0.2, 0.5]}, "r0")
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        stored = je.sweep(*call, store="a.zarr", executor=client, progress=True)
    xr.testing.assert_identical(je.sweep(*call, store="a.zarr"), stored)
    np.testing.assert_allclose(stored.r0[1, 1], je.r0(MODEL))
    xr.testing.assert_equal(xr.open_zarr("a.zarr", consolidated=False).load(), stored)
    stored.to_netcdf("a.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset("a.nc"), stored)
    draw(je.plot.heatmap(stored))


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
    Path("b.csv").write_text("year,cases,population\n2010,30,1000\n2011,40,1000\n")
    series = je.by_group({"F": je.read_rates("b.csv")}, je.Rate())
    assert list(series) == [je.Rate(group="women")]


def ages() -> None:
    columns = ["Location", "Time", "AgeGrp", "Value"]
    rows = [
        ("Ruritania", year, f"{age}-{age + 4}", 100 * year)
        for year in range(1970, 2001, 5)
        for age in range(0, 40, 5)
    ]
    pd.DataFrame(rows, columns=columns).to_csv("c.csv", index=False)
    census = je.read_demography(
        "c.csv", location="Ruritania", ages=[15, 20], start=1980
    )
    kinds = {"any": je.Partnership(duration=2, degree=0.5, age_gap=je.AgeGap(0, 5))}
    people = je.Population(**census, partnerships=kinds, mu=0.03)
    je.save_model(je.PairSystem(people, MODEL.disease), "a.toml")
    model = je.load_model("a.toml")
    found = je.solve(model, [1980, 1990], states=True)
    assert found.ok
    draw(je.plot.by_age(model, found))
    draw(je.plot.age_mixing(people))
    draw(je.plot.diagram(model))


def decide() -> None:
    states, care = ["well", "ill"], {"care": je.Transition("ill", "well", 0.01)}
    disease = je.Disease(0.5, states, {"well": "ill"}, {"ill": 1}, transitions=care)
    model, cost = je.PairSystem(MODEL.network, disease), {je.Total("care"): 100}
    plans = {"more care": je.Intervention(5, set={"care.rate": 0.1})}
    found = je.compare(model, plans, [5, 20], cost=cost, burden={je.Total("ill"): 1})
    assert (je.cost_effectiveness(found, 100).status == "frontier").all()
    free, span = {"care.rate": (0, 1)}, {"start": 0, "at": 5, "until": 20}
    best = je.optimize(model, free, cost=cost, budget=[0.01, 0.02], starts=1, **span)
    np.testing.assert_allclose(best.cost, best.budget, rtol=1e-3)
    draw(je.plot.comparison(found))
    draw(je.plot.cost_effectiveness(found))
    draw(je.plot.frontier(best))
    yearly = je.indicators(model, [5, 6], start=0)
    assert (yearly.infections > 0).all()
    due = je.attributable(model, [5, 20], start=0)
    np.testing.assert_allclose(due.fraction, 1)
    je.report("a.html", found, best, yearly, due)
    assert "more care" in Path("a.html").read_text("utf-8")


def fit() -> None:
    time, positive, tested = np.transpose(ROWS[1:])
    data = je.PrevalenceData(time, positive / tested, tested=tested)
    found = je.fit(MODEL, data, {"beta": (0.1, 2.0)}, start=0, starts=2)
    assert 0.1 < found.estimates["beta"] < 2
    assert found.sample(0, draws=20, warmup=20, chains=2).posterior["beta"].size == 40
    assert found.draws(0, 20)["beta"].size == 20
    found.save("a.json")
    assert je.load_fit("a.json").estimates == found.estimates
    draw(je.plot.fit(found, band=False))

    model = je.replace(MODEL, {"beta": je.Linear(np.arange(14.0), [0.5] * 14)})
    free = {"beta.values": je.RandomWalk(LogNormal(-0.7, 0.5), HalfNormal(0.2))}
    found = je.fit(model, data, free, start=0, likelihood="survey", starts=1)
    assert found.draws(0, 20, method="importance")["scatter"].size == 20


def simulate() -> None:
    runs = je.simulate(MODEL, [0, 5], 0.1, size=200, key=0, replicates=2)
    assert (runs.prevalence > 0).all()
    draw(je.plot.simulation(runs))
    assert je.simulate_outbreaks(MODEL, size=500, key=0, replicates=5).data_vars


def study() -> None:
    scenario = je.load_scenario(Path(__file__).parents[1] / "tests/scenario/study.toml")
    fitted = scenario.fit()
    results = [scenario.solve(), scenario.sweep(), scenario.simulate(), fitted]
    results += [scenario.compare(fitted), scenario.optimize(fitted)]
    for result in results:
        assert all(len(table) for table in je.tables(result).values())
        assert je.plot.overview(result).axes
    je.report("study.html", *results)
    Path("treated.csv").write_text("year,people\n2010,5\n2011,8\n")
    assert je.read_series("treated.csv").tolist() == [5, 8]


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
        imports()
        watch(je)
        checks = solve, thresholds, sweep, files, ages, decide, fit, simulate, study
        for check in checks:
            print(check.__name__, flush=True)
            check()
        commanded.result()
    assert not UNCALLED, f"Add a call of {', '.join(sorted(UNCALLED))} to this file."
