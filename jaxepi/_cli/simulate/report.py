"""The results, tables and figure of `jaxepi simulate`."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import jaxepi as je

from ... import plot
from ..._ingredients.seeding import SEED
from ..._report.parts import Table
from ..._scenario.file import ScenarioFile
from ..._scenario.kinds import is_structured
from ...plot._simulation import paths
from ..output import say, table
from ..solve.curves import prevalence_by_group

_BY_GROUP = "prevalence_by_group"
_MOST_TIMES = 6
_MOST_GROUPS = 24


def simulated(
    scenario: ScenarioFile, model: Any, options: dict[str, Any]
) -> tuple[xr.Dataset, je.Solution | None]:
    """The runs with the model's curves among them, and its solution if it has one."""
    epidemic, structured = scenario.epidemic.with_times(), is_structured(model)
    ts, seed = epidemic.times, epidemic.initial_prevalence
    shared: dict[str, Any] = {"start": epidemic.start, "measures": scenario.measures}
    # The default is left to the library, which warns if it is given two seedings.
    given: Any = seed if SEED in scenario.tables.get("epidemic", {}) else None
    runs = je.simulate(model, ts, given, **shared, **options)
    if isinstance(model, je.Branching):
        return runs, None
    if options["initial_cases"] is not None:
        seed = options["initial_cases"] / options["size"]
    curve = je.solve(model, ts, seed, states=structured, **shared)  # pyright: ignore[reportArgumentType]
    for name, x in ({"prevalence": curve.prevalence} | curve.measures).items():
        runs[f"deterministic_{name}"] = "time", np.asarray(x)
    if structured:
        dims = "replicate", "time", "group"
        ages = (-2,) * ("age" in runs.dims)
        found, expected = (
            prevalence_by_group(model, np.sum(np.asarray(sizes), ages), np.nan)
            for sizes in (runs["sizes"], curve.states["sizes"])  # pyright: ignore[reportOptionalSubscript]
        )
        runs[_BY_GROUP] = dims, found
        runs[f"deterministic_{_BY_GROUP}"] = dims[1:], expected
    if not curve.ok:
        say(f"No deterministic curve: the solve failed. {curve.reason}")
    return runs, curve if curve.ok else None


def rows(runs: xr.Dataset) -> pd.DataFrame:
    """A row for each run and time, with a column for each group's prevalence."""
    series = runs[[k for k, x in runs.items() if set(x.dims) <= {"replicate", "time"}]]
    for name in (_BY_GROUP, f"deterministic_{_BY_GROUP}"):
        for group in runs["group"].values if name in runs else ():
            series[f"{name}.{group}"] = runs[name].sel(group=group, drop=True)
    return series.to_dataframe(["replicate", "time"]).reset_index()


def _comparison(runs: xr.Dataset, name: str) -> dict[str, Any]:
    x = runs[name].to_pandas()
    columns = {"mean": x.mean(), "lowest": x.min(), "highest": x.max()}
    if (model := f"deterministic_{name}") in runs:
        columns["deterministic"] = runs[model].values
    return columns


def print_table(scenario: ScenarioFile, runs: xr.Dataset) -> list[Table]:
    """Print the prevalence through time, and the groups and measures at the end."""
    shown = runs.isel(
        time=np.unique(np.linspace(0, runs.sizes["time"] - 1, _MOST_TIMES).astype(int))
    )
    columns = _comparison(shown, "prevalence")
    first = table(
        ["time", "mean prevalence", *list(columns)[1:]],
        zip(map("{:g}".format, shown["time"].values), *columns.values(), strict=True),
        "The prevalence over the runs, as a fraction.",
    )
    last = runs.isel(time=[-1])
    ends = [
        (f"prevalence in {group}", _comparison(last.sel(group=group), _BY_GROUP))
        for group in _groups(runs)
    ]
    ends += [(name, _comparison(last, name)) for name in scenario.measures]
    header = [f"at time {last['time'].item():g}", *columns]
    lines = [[name, *(next(iter(x)) for x in end.values())] for name, end in ends]
    return (
        [first, table(header, lines, "The groups and measures.")] if ends else [first]
    )


def _groups(runs: xr.Dataset) -> list[str]:
    several = _BY_GROUP in runs and runs.sizes["group"] > 1
    return runs["group"].values.tolist() if several else []


def draw(scenario: ScenarioFile, runs: xr.Dataset, curve: je.Solution | None) -> Figure:
    """The runs under the model's curve: for everyone, and then for each group."""
    groups, unit = _groups(runs)[:_MOST_GROUPS], scenario.time_unit
    if len(groups) < len(_groups(runs)):
        say(f"The figure shows the first {_MOST_GROUPS} groups.")
    across = math.ceil(math.sqrt(len(groups)))
    down = math.ceil(len(groups) / across) if groups else 1
    size = (5.5 + 3 * across, max(4, 0.6 + 2.3 * down)) if groups else (6, 4)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(down, 1 + across, width_ratios=[1.8] + [1] * across)
    plot.simulation(runs, curve, ax=figure.add_subplot(grid[:, 0]), time_unit=unit)
    for i, group in enumerate(groups):
        ax = figure.add_subplot(grid[i // across, 1 + i % across])
        own = runs.sel(group=group)
        paths(own[_BY_GROUP], ax, unit)
        if curve is not None:
            ax.plot(own["time"], own[f"deterministic_{_BY_GROUP}"], color="black")
        ax.set_ylabel("")
    for ax, name in zip(
        figure.axes, ["Everyone", *groups] if groups else [], strict=False
    ):
        ax.set_title(name, fontsize="medium", parse_math=False)
        ax.set_ylim(bottom=0)
        ax.locator_params(nbins=5)
        ax.spines[["top", "right"]].set_visible(False)
    figure.suptitle(scenario.title, parse_math=False, wrap=True)
    return figure
