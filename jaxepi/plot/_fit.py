"""A fitted curve and its band, over the data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._style import COLOURS, axes, axis_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._calibrate.result import Fit
    from .._data.prevalence import PrevalenceData


def _error_bars(data: "PrevalenceData") -> np.ndarray:
    """How far each value's 95% interval reaches down and up; NaN if it states none."""
    p, z = data.prevalence, 1.959964
    lower, upper, error, n = (
        np.full(len(data), np.nan) if x is None else x
        for x in (data.lower, data.upper, data.standard_error, data.tested)
    )
    sides = np.array([[-z], [z]])
    # Wilson's interval, which keeps its width when nobody tests positive.
    wilson = (n * p + z**2 / 2 + sides * np.sqrt(n * p * (1 - p) + z**2 / 4)) / (
        n + z**2
    )
    ends = np.array([lower, upper])
    for other in (p + sides * error, wilson):
        ends = np.where(np.isnan(ends).all(axis=0), other, ends)
    reach = np.abs(ends.clip(0, 1) - p)
    return np.where(np.isnan(reach).all(axis=0), np.nan, np.nan_to_num(reach))


def fit(
    fit: "Fit",
    ts: Any = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
    **style: Any,
) -> "Axes":
    """Draw the data, the fitted prevalence and its 95% band.

    Error bars are the data's own bounds, or else 95% intervals from standard errors or
    sample sizes. A censored value is a triangle that points down from its limit. The
    band is the uncertainty of the curve, and not of a new survey. The axis stops at
    about twice the peak of the data and the curve, even if the band goes higher.

    Args:
        fit: What `jaxepi.fit` or `load_fit` returned, for one series.
        ts: The times of the curve; by default from the seeding to the last value.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
        **style: Passed to `Axes.plot` for the curve, such as `color` or `label`.
    """
    if isinstance(fit, dict | list):
        raise ValueError("These are the fits of several series. Draw one at a time.")
    data = fit.data
    ts = np.linspace(fit.start, data.time[-1], 101) if ts is None else ts
    band, ax = fit.band(ts).sortby("time"), axes(ax)
    ts, before = band["time"].values, ax.get_ylim()[1] if ax.has_data() else 0.0
    own: dict[str, Any] = {"label": "Fit"}
    if "c" not in style:
        own["color"] = COLOURS[0]
    (line,) = ax.plot(ts, band["prevalence"].values, **own | style)
    shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
    ax.fill_between(ts, band["lower"], band["upper"], label="95% band", **shade)
    if (exact := ~data.censored).any():
        reach = _error_bars(data)[:, exact]
        stated = bool(np.isfinite(reach).any())
        ax.errorbar(
            data.time[exact],
            data.prevalence[exact],
            reach if stated else None,
            fmt="o",
            color="black",
            markersize=3,
            elinewidth=0.8,
            label="Data, with 95% interval" if stated else "Data",
        )
    if data.censored.any():
        limits = data.time[data.censored], data.prevalence[data.censored]
        words = "Below this limit"
        ax.plot(*limits, "v", color=COLOURS[1], fillstyle="none", label=words)
    ax.set(
        xlabel=axis_label("time", time_unit), ylabel=axis_label("prevalence", time_unit)
    )
    # Far from the data the band can reach 1, which would flatten all the rest.
    bars = data.prevalence + np.nan_to_num(_error_bars(data)[1])
    peak = np.nanmax([*bars, *band["prevalence"].values])
    top = np.nanmax([peak, *np.minimum(band["upper"].values, 2 * peak)])
    ax.set_ylim(0, max(1.05 * top, before))
    ax.legend(frameon=False)
    return ax
