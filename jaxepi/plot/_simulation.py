"""Stochastic runs under a deterministic curve."""

import math
from typing import TYPE_CHECKING

from .._models.results import Solution
from ._solution import solution
from ._style import COLOURS, axes, quantity, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

BY_GROUP = "prevalence_by_group"
MOST_GROUPS = 24


def paths(runs: "DataArray", ax: "Axes", time_unit: str) -> None:
    """Draw a thin line for each run of a prevalence."""
    runs = runs.sortby("time").transpose("time", ...)
    count = runs.sizes.get("replicate", 1)
    look = {"color": COLOURS[5], "linewidth": 0.8, "alpha": min(1, 3 / count**0.5)}
    lines = ax.plot(runs["time"].values, runs.values, **look)
    lines[0].set_label(f"{count} simulations" if count > 1 else "1 simulation")
    time_axis(ax, time_unit)
    ax.set_ylabel(quantity(ax.yaxis, "prevalence", time_unit))


def simulation(
    runs: "Dataset",
    curve: Solution | None = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
) -> "Axes":
    """Draw the prevalence in stochastic runs, under a deterministic curve.

    Args:
        runs: What `simulate` returned.
        curve: What `solve` returned for the same model.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
    """
    paths(runs["prevalence"], ax := axes(ax), time_unit)
    if curve is not None:
        style = {"color": "black", "linestyle": "-", "label": "Deterministic"}
        solution(curve, "prevalence", ax=ax, time_unit=time_unit, **style)
    ax.legend(frameon=False)
    return ax


def groups_in(runs: "Dataset") -> list[str]:
    """Those that have a prevalence of their own, if there are several."""
    several = BY_GROUP in runs and runs.sizes["group"] > 1
    return runs["group"].values.tolist() if several else []


def _panel(runs: "Dataset", name: str, ax: "Axes", time_unit: str) -> None:
    paths(runs[name], ax, time_unit)
    curve = runs.get(f"deterministic_{name}")
    if curve is not None and curve.notnull().any():
        ax.plot(curve["time"], curve, color="black", label="Deterministic")


def simulation_figure(runs: "Dataset", time_unit: str) -> "Figure":
    """The runs under any deterministic curve: for everyone, and for each group."""
    from matplotlib.figure import Figure

    runs, groups = runs.sortby("time"), groups_in(runs)[:MOST_GROUPS]
    across = math.ceil(math.sqrt(len(groups)))
    down = math.ceil(len(groups) / across) if groups else 1
    size = (5.5 + 3 * across, max(4, 0.6 + 2.3 * down)) if groups else (6, 4)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(down, 1 + across, width_ratios=[1.8] + [1] * across)
    everyone = figure.add_subplot(grid[:, 0])
    _panel(runs, "prevalence", everyone, time_unit)
    everyone.legend(frameon=False)
    if not groups:
        return figure
    for i, group in enumerate(groups):
        ax = figure.add_subplot(grid[i // across, 1 + i % across])
        _panel(runs.sel(group=group), BY_GROUP, ax, time_unit)
        ax.set_ylabel("")
    for ax, name in zip(figure.axes, ["Everyone", *groups], strict=True):
        ax.set_title(name, fontsize="medium", parse_math=False)
        ax.set_ylim(bottom=0)
        ax.locator_params(nbins=5)
        ax.spines[["top", "right"]].set_visible(False)
    return figure
