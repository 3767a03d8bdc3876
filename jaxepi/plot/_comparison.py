"""Scenarios against their baseline."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._host.spelling import unknown
from ._style import COLOURS, axes, axis_label, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray, Dataset

BANDS = "Medians and 95% bands"
_DASHES = ("-", "--", ":", "-.")


def interval(values: "DataArray") -> np.ndarray:
    """The median over draws and the central 95%; without draws, the values thrice."""
    if "draw" not in values.dims:
        return np.array([values.values] * 3)
    return values.quantile([0.5, 0.025, 0.975], "draw", skipna=True).values


def comparison(
    found: "Dataset",
    measure: str | None = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
) -> "Axes":
    """Draw a measure in each scenario, or what each averts.

    The baseline is black. For a fit, a line is the median over the draws, and its band
    holds 95% of them. Bands that overlap do not make a difference doubtful, since the
    scenarios share their draws: judge that from `<name>_averted`.

    Args:
        found: What `compare` returned.
        measure: One of its variables; by default `infections_averted`, or else what is
            averted of its first measure.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
    """
    curves = getattr(found, "data_vars", {}).items()
    names = [str(k) for k, x in curves if {"scenario", "time"} <= set(x.dims)]
    if not names:
        raise ValueError(
            "Pass what compare returned, with its scenario and time dimensions."
        )
    if measure is None:
        twins = [name for name in names if name.endswith("_averted")] or names
        measure = "infections_averted" if "infections_averted" in twins else twins[0]
    if measure not in names:
        raise unknown("measure", measure, names)
    values, ax = found[measure].sortby("time"), axes(ax)
    ts, scenarios = values["time"].values, values["scenario"].values.tolist()
    others = [name for name in scenarios if name != "baseline"]
    for name in scenarios:
        look: dict[str, Any] = {"color": "black", "zorder": 3, "linewidth": 1}
        if name in others:
            turn, i = divmod(others.index(name), len(COLOURS))
            look = {"color": COLOURS[i], "linestyle": _DASHES[turn % len(_DASHES)]}
        middle, low, high = interval(values.sel(scenario=name))
        ax.plot(ts, middle, label=literal(name), **look)
        if "draw" in values.dims:
            ax.fill_between(ts, low, high, color=look["color"], alpha=0.15, linewidth=0)
    words = axis_label(measure, time_unit)
    if measure.endswith("_averted"):
        words = literal(f"{measure.removesuffix('_averted')} averted")
    ax.set(xlabel=axis_label("time", time_unit), ylabel=words[:1].upper() + words[1:])
    if np.nanmax(values.values, initial=0) > 1e3:
        ax.yaxis.set_major_formatter("{x:,.0f}")
    # Years such as 2022.5 would mislead.
    ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    ax.legend(frameon=False, title=BANDS if "draw" in values.dims else None)
    return ax
