"""A solution's curves and breakdowns, beside the elasticities of its threshold."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._questions.analysis import Analysis
from .._questions.sensitivity import Sensitivity
from . import _ages, _breakdown, _solution
from ._elasticities import elasticities
from ._heatmap import THRESHOLDS

_MOST_LEVEL_LABELS = 5


class Bars(NamedTuple):
    """An answer, the parameters whose elasticities to draw, and a title."""

    answer: Sensitivity
    parameters: list[str]
    title: str

    def draw(self, ax: Any) -> None:
        elasticities(self.answer, self.parameters, ax=ax)
        ax.set_title(self.title, fontsize="medium")


def _plain(solution: Any, bars: Bars | None, unit: str) -> Figure:
    panels = max(2 * (solution is not None) + (bars is not None), 1)
    figure = Figure(figsize=(3.8 * panels, 3.5), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    if solution is not None:
        shown = None if np.any(solution.recovered) else "prevalence"
        _solution.solution(solution, shown, ax=axes[0], time_unit=unit)
        _solution.solution(solution, "incidence", ax=axes[1], time_unit=unit)
    if bars is not None:
        bars.draw(axes[-1])
    return figure


def _structured(
    model: Any, solution: Any, curves: xr.Dataset, bars: Bars | None, unit: str
) -> Figure:
    kind = "route" if "route" in curves.dims else "kind of contact"
    routes = {"kind": kind, "source": "the infector's state"}
    routes = {
        dim: words
        for dim, words in routes.items()
        if curves[f"share_by_{dim}"].shape[1] > 1
    }
    rows = 1 + bool(routes) + ("age" in curves.dims)
    size = 14 if bars else 10, 1.4 + 2.7 * rows
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, 2 + bool(bars))
    for i, name in enumerate(("prevalence", "incidence")):
        ax = figure.add_subplot(grid[0, i])
        _breakdown.by_group(curves[f"{name}_by_group"], curves[name], ax, unit)
        ax.set_title(f"{name.capitalize()} by group", fontsize="medium")
    for i, (dim, words) in enumerate(routes.items()):
        ax = figure.add_subplot(grid[1, i] if len(routes) > 1 else grid[1, :2])
        _breakdown.shares(curves[f"share_by_{dim}"], ax, unit)
        ax.set_title(f"Infections by {words}", fontsize="medium")
    if "age" in curves.dims:
        left, right = (figure.add_subplot(grid[-1, i]) for i in range(2))
        _ages.by_age(model, solution, ax=left)
        _ages.age_mixing_at(model.network, float(curves["time"][0]), None, right)
        if curves.sizes["age"] > _MOST_LEVEL_LABELS:
            for ax in (left, right):
                ax.tick_params("x", labelrotation=60)
    if bars is not None:
        bars.draw(ax := figure.add_subplot(grid[:, 2]))
        ax.set_ylabel("")
    return figure


def _bars(analysis: Analysis) -> Bars | None:
    """Those of the first threshold that has elasticities, if it is above 0."""
    name = next((x for x in analysis.elasticities if x in THRESHOLDS), None)
    if name is None or not analysis.parameters:
        return None
    value = analysis.thresholds[name]
    if not 0 < abs(value) < np.inf:
        return None
    title = f"{THRESHOLDS[name].symbol} = {value:.3g}{analysis.when}"
    return Bars(analysis.elasticities[name], list(analysis.parameters), title)


def solution_figure(analysis: Analysis, time_unit: str) -> Figure:
    """The curves, beside the elasticities if there are any."""
    solution, bars = analysis.solution, _bars(analysis)
    if "group" in analysis.data.dims:
        return _structured(analysis.model, solution, analysis.data, bars, time_unit)
    return _plain(solution, bars, time_unit)
