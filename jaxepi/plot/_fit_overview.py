"""A whole fit: a panel for each series, over its residuals, and then any walks."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._calibrate.assessment import ROUGH, Assessment
from .._calibrate.result import in_double
from .._calibrate.summary import fitted_rows
from .._host.labels import own_label
from ._ages import surveys, surveys_by_age
from ._fit import forecast, residuals, series
from ._parameter_curves import above_parameter_curves

MOST_PANELS = 64


def _share_scales(axes: list[Axes]) -> None:
    """Put like quantities of like size on one scale, to compare groups by eye."""
    tops = [(ax.get_ylabel(), ax.get_ylim()[1]) for ax in axes]
    for ax, (quantity, top) in zip(axes, tops, strict=True):
        ax.set_ylim(top=max(x for k, x in tops if k == quantity and x <= 4 * top))


@in_double
def fit_figure(assessments: Sequence[Assessment], time_unit: str) -> Figure:
    """The panels of a joint fit go by series, and others by location."""
    solved = [x for x in assessments if x.solved][:MOST_PANELS]
    if not solved:
        assessments[0].fit._require_estimates()
    first, names = solved[0], solved[0].request.names
    if len(solved) == 1 and len(names) > 4 and surveys_by_age(first.fit, names):
        held_out = {k: x.data for k, x in first.request.unseen.items()}
        return surveys(first.fit, first.bands, held_out, first.predicted, time_unit)
    shown = [
        (x, target, fitted)
        for x in solved
        for target, fitted in zip(x.fit._targets, fitted_rows(x.fit), strict=True)
    ][:MOST_PANELS]
    columns = len(shown) if len(shown) <= 3 else math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    width, height = (5.5, 4.4) if columns == 1 else (4, 3.6) if rows < 3 else (2.6, 2.9)
    figure, area = above_parameter_curves(
        {x.location: x.fit for x in solved},
        1 + width * columns,
        1 + height * rows,
        time_unit,
    )
    grid, keys = area.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows), {}
    for i, (assessment, target, fitted) in enumerate(shown):
        row, column = divmod(i, columns)
        ax = area.add_subplot(grid[2 * row, column])
        below = area.add_subplot(grid[2 * row + 1, column], sharex=ax)
        fit, band = assessment.fit, assessment.bands[target.measure]
        series(fit, target.measure, band, ax, time_unit, {"linewidth": 1})
        if (rows_held_out := assessment.predicted) is not None:
            forecast(rows_held_out[rows_held_out["measure"] == target.measure], ax)
        residuals(target, fitted, band, below)
        below.set_xlabel(ax.get_xlabel())
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
        place = target.data.location or assessment.location
        series_names = assessment.request.names
        title = series_names.get(target.measure) or place
        title = own_label(title) or title
        if series_names and len(solved) > 1:
            title = f"{assessment.location}: {title}"
        if not fit.converged:
            title += " (not converged)"
        elif band.attrs["method"] == ROUGH:
            title += " (rough band)"
        ax.set_title(title, fontsize="medium", parse_math=False)
        handles, words = ax.get_legend_handles_labels()
        keys |= dict(zip(words, handles, strict=True))
        for panel in (ax, below):
            panel.spines[["top", "right"]].set_visible(False)
        if columns > 1:
            ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    if names:
        _share_scales(area.axes[::2])
    area.legend(
        keys.values(),
        keys,
        loc="outside lower center",
        ncols=3 if len(keys) > 4 else 4,
        frameon=False,
    )
    return figure
