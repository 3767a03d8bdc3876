"""A fit's random walks, each as a curve with a band, beneath the fit's own figure."""

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .._calibrate.parameter_curves import (
    ParameterCurve,
    best_intervals,
    parameter_curves,
)
from .._calibrate.targets import times_of
from .._host.labels import capital, label, own_label
from ._style import COLOURS, literal, scaled, time_axis

if TYPE_CHECKING:
    from .._calibrate.result import Fit

_MOST_PANELS = 24
_MOST_TICKS = 12
_PANEL = 3.2, 3.0
_BAND: dict[str, Any] = {"color": COLOURS[2], "alpha": 0.25, "linewidth": 0}


def _over_time(ax: Axes, fit: "Fit", times: np.ndarray, rows: np.ndarray) -> None:
    last = times_of(fit._targets)[-1]
    if len(times) > rows.shape[1]:  # Steps, whose first and last may have no end.
        finite = times[np.isfinite(times)]
        margin = 0.1 * (np.ptp([fit.start, last, *finite]) or 1)
        first = fit.start if fit.start < finite[0] else finite[0] - margin
        times = times.clip(first, max(last, finite[-1] + margin))
        times, rows = times.repeat(2)[1:-1], rows.repeat(2, axis=1)
    ax.plot(times, rows[0], color=COLOURS[2], label="Estimate")
    ax.fill_between(times, *rows[1:], label="95% band", **_BAND)
    if times[0] < last < times[-1]:
        ax.axvline(last, color="0.4", linestyle=":", linewidth=1, label="Last data")


def _over_labels(ax: Axes, curve: ParameterCurve, rows: np.ndarray) -> None:
    places = np.arange(len(curve.members))
    if curve.step:
        ax.plot(places, rows[0], ".-", color=COLOURS[2], label="Estimate")
        ax.fill_between(places, *rows[1:], label="95% band", **_BAND)
    else:  # Their order need have no meaning, so no line joins them.
        ax.plot(places, rows[0], ".", color=COLOURS[2], label="Estimate")
        ax.bar(places, rows[2] - rows[1], 0.6, rows[1], label="95% band", **_BAND)
    shown = curve.evenly(_MOST_TICKS)
    words = [literal(curve.labels[i]) for i in shown]
    ax.set_xticks(shown, words, fontsize="small")
    if sum(map(len, words)) > 24:
        for text in ax.get_xticklabels():
            text.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")


def _scale(ax: Axes, rows: np.ndarray) -> None:
    """Logarithmic if the band is so wide that it would flatten the curve."""
    least, most = rows.min(), rows.max()
    if 0 < 8 * least < most < np.inf:
        ax.set_yscale("log")
        subs = (1, 2, 5) if most < 100 * least else (1,)
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=subs))
        ax.yaxis.set_minor_locator(ticker.NullLocator())
    elif least >= 0:
        ax.set_ylim(bottom=0)
    scaled(ax.yaxis)


def _panel(
    ax: Axes, fit: "Fit", curve: ParameterCurve, place: str, time_unit: str
) -> None:
    intervals, method = best_intervals(fit)
    rows = np.array([intervals[name] for name in curve.members]).T
    if curve.knots is None:
        _over_labels(ax, curve, rows)
    else:
        _over_time(ax, fit, curve.knots.times, rows)
        time_axis(ax, time_unit)
    _scale(ax, rows)
    name = curve.name.removesuffix(".values") if curve.knots else curve.name
    title = place + (own_label(curve.name) or label(name, time_unit))
    ax.set_title(textwrap.fill(title, 36), fontsize="medium", parse_math=False, pad=18)
    ax.annotate(
        capital(", ".join(filter(None, [curve.step, f"band from {method}"]))),
        xy=(0.5, 1),
        xytext=(0, 5),
        xycoords="axes fraction",
        textcoords="offset points",
        horizontalalignment="center",
        fontsize="x-small",
    )
    ax.spines[["top", "right"]].set_visible(False)


def above_parameter_curves(
    fits: Mapping[str, "Fit"], width: float, height: float, time_unit: str
) -> tuple[Figure, Figure | SubFigure]:
    """A figure with any curves of these locations' fits, and the free area above them.

    The area has this size in inches, but is widened if that suits the curves.
    """
    panels = [
        (fit, curve, f"{location}: " if len(fits) > 1 else "")
        for location, fit in fits.items()
        for curve in parameter_curves(fit)
    ][:_MOST_PANELS]
    if not panels:
        figure = Figure(figsize=(width, height), layout="constrained")
        return figure, figure
    most = max(int(width // _PANEL[0]), min(len(panels), 3))
    rows = math.ceil(len(panels) / most)
    columns = math.ceil(len(panels) / rows)
    heights = height, 0.4 + _PANEL[1] * rows
    size = max(width, _PANEL[0] * columns), sum(heights)
    figure, keys = Figure(figsize=size, layout="constrained"), {}
    above, below = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
    for i, panel in enumerate(panels, 1):
        _panel(ax := below.add_subplot(rows, columns, i), *panel, time_unit)
        handles, words = ax.get_legend_handles_labels()
        keys = dict(zip(words, handles, strict=True)) | keys
    below.legend(
        keys.values(), keys, loc="outside lower center", ncols=3, frameon=False
    )
    return figure, above
