"""The yearly indicators: one group through the years, and all in the last."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._decide.variables import ENDS, EVERYONE
from .._host.labels import own_label
from ._style import COLOURS, literal, scaled

MOST_GROUPS = 40
_THROUGH_TIME = (
    *("infected", "infections", "deaths"),
    *("prevalence", "incidence", "population"),
)
_BY_GROUP = ("prevalence", "incidence", "infections")


def leading_group(yearly: xr.Dataset) -> str:
    """The one that is followed through the years: everyone, or else the first."""
    groups = yearly["group"].values.tolist()
    return EVERYONE if EVERYONE in groups else groups[0]


def group_words(group: str) -> str:
    return own_label(group) or ("everyone" if group == EVERYONE else group)


def heading(yearly: xr.Dataset, name: str, time_unit: str) -> tuple[str, float]:
    """An indicator in words, with its unit, and the factor that puts it in that."""
    if name == "prevalence":
        return "Prevalence (%)", 100
    if name == "incidence":
        per = 100 if yearly["incidence"].max() > 0.005 else 100_000
        return f"Incidence (per {per:,} uninfected person-{time_unit}s)", per
    words = {
        "population": "Population",
        "infected": "People infected",
        "infections": own_label("infections") or "New infections",
        "deaths": own_label("deaths") or "Deaths from the disease",
    }[name]
    return words if "size" in yearly.attrs else f"{words} (per head)", 1


def ends_of(data: xr.Dataset, name: str) -> list[np.ndarray]:
    """Those of a variable's interval, if it has one."""
    return [data[f"{name}_{end}"].values for end in ENDS if f"{name}_{end}" in data]


def _title(ax: Axes, axis: Any, yearly: xr.Dataset, name: str, time_unit: str) -> None:
    words, factor = heading(yearly, name, time_unit)
    words = words.replace(" (", "\n(") if len(words) > 28 else words
    ax.set_title(literal(words), fontsize="medium")
    scaled(axis, factor)


def _through_time(area: Any, yearly: xr.Dataset, time_unit: str) -> None:
    group = leading_group(yearly)
    shown = yearly.sel(group=group).sortby("year")
    years = shown["year"].values
    # A line between years that are far apart is only a guide to the eye.
    marker = "o" if np.diff(years).max() > 1 else None
    for ax, name in zip(area.subplots(2, 3).flat, _THROUGH_TIME, strict=True):
        ax.plot(years, shown[name], color=COLOURS[0], marker=marker, markersize=3)
        if ends := ends_of(shown, name):
            ax.fill_between(years, *ends, color=COLOURS[0], alpha=0.25, linewidth=0)
        ax.set_ylim(0, 1.05 * np.max([shown[name].values, *ends]) or None)
        ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10], integer=True)
        ax.ticklabel_format(axis="x", useOffset=False)
        _title(ax, ax.yaxis, yearly, name, time_unit)
    words = f"In {group_words(group)}, by {time_unit}"
    area.suptitle(literal(words), x=0.01, ha="left", fontweight="bold")


def _by_group(area: Any, yearly: xr.Dataset, time_unit: str) -> None:
    year = yearly["year"].max().item()
    shown = yearly.sel(year=year).isel(group=slice(MOST_GROUPS))
    places = np.arange(shown.sizes["group"])
    axes = area.subplots(1, 3, sharey=True)
    for ax, name in zip(axes, _BY_GROUP, strict=True):
        ax.plot(shown[name], places, "o", color=COLOURS[0], markersize=4)
        if ends := ends_of(shown, name):
            ax.hlines(places, *ends, color=COLOURS[0])
        ax.set_xlim(0, 1.08 * np.max([shown[name].values, *ends]) or None)
        ax.grid(axis="y", color="0.9")
        ax.locator_params(axis="x", nbins=4)
        _title(ax, ax.xaxis, yearly, name, time_unit)
    names = [literal(group_words(x)) for x in shown["group"].values.tolist()]
    axes[0].set_yticks(places, names)
    axes[0].set_ylim(len(places) - 0.5, -0.5)
    area.suptitle(f"In {year:g}, by group", x=0.01, ha="left", fontweight="bold")


def indicators_figure(yearly: xr.Dataset, time_unit: str) -> Figure:
    """One group through the years, and beneath it every group in the last year."""
    rows = {}
    if yearly.sizes["year"] > 1:
        rows[_through_time] = 5.2
    if yearly.sizes["group"] > 1 or not rows:
        rows[_by_group] = 1.3 + 0.22 * min(yearly.sizes["group"], MOST_GROUPS)
    heights = list(rows.values())
    figure = Figure(figsize=(9, 0.4 + sum(heights)), layout="constrained")
    areas = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)
    for draw, area in zip(rows, areas.flat, strict=True):
        draw(area, yearly, time_unit)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure
