"""The figure of `jaxepi fit`: a panel for each series, over its residuals."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxepi as je

from ..._calibrate.summary import fitted_rows
from ..._host.labels import own_label
from ..._ingredients.measures import Measure
from ..._scenario.file import ScenarioFile
from ...plot._ages import surveys, surveys_by_age
from ...plot._fit import residuals, series
from .bands import Bands, is_rough

MOST_PANELS = 64


def _share_scales(axes: list[Axes]) -> None:
    """Put like quantities of like size on one scale, to compare groups by eye."""
    tops = [(ax.get_ylabel(), ax.get_ylim()[1]) for ax in axes]
    for ax, (quantity, own) in zip(axes, tops, strict=True):
        ax.set_ylim(top=max(x for k, x in tops if k == quantity and x <= 4 * own))


def draw(
    scenario: ScenarioFile,
    fits: dict[str, je.Fit],
    curves: dict[str, Bands],
    labels: dict[Measure, str],
    held_out: dict[Measure, Any],
    predicted: Any,
) -> Figure:
    """`labels` names the measures of a joint fit; other panels go by location."""
    (location, fit), *_ = fits.items()
    if len(labels) > 4 and surveys_by_age(fit, labels):
        figure = surveys(fit, curves[location], held_out, predicted)
        figure.suptitle(scenario.title, parse_math=False)
        return figure
    shown = [
        (location, fit, target, fitted)
        for location, fit in list(fits.items())[:MOST_PANELS]
        for target, fitted in zip(fit._targets, fitted_rows(fit), strict=True)
    ]
    columns = len(shown) if len(shown) <= 3 else math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    width, height = (5.5, 4.4) if columns == 1 else (4, 3.6) if rows < 3 else (2.6, 2.9)
    figure = Figure(
        figsize=(1 + width * columns, 1 + height * rows), layout="constrained"
    )
    grid, keys = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows), {}
    for i, (location, fit, target, fitted) in enumerate(shown):
        row, column = divmod(i, columns)
        ax = figure.add_subplot(grid[2 * row, column])
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=ax)
        band = curves[location][target.measure]
        series(fit, target.measure, band, ax, scenario.time_unit, {"linewidth": 1})
        residuals(target, fitted, band, below)
        below.set_xlabel(ax.get_xlabel())
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
        title = labels.get(target.measure) or target.data.location or location
        title = own_label(title) or title
        title += (
            " (rough band)" * is_rough(band) if fit.converged else " (not converged)"
        )
        ax.set_title(title, fontsize="medium", parse_math=False)
        handles, words = ax.get_legend_handles_labels()
        keys |= dict(zip(words, handles, strict=True))
        for panel in (ax, below):
            panel.spines[["top", "right"]].set_visible(False)
        if columns > 1:
            ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    if labels:
        _share_scales(figure.axes[::2])
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=4, frameon=False
    )
    if scenario.title:
        figure.suptitle(scenario.title, parse_math=False)
    return figure
