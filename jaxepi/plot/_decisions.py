"""Whole figures of comparisons and of the best use of a budget."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from .._decide.reading import first_change, totals
from .._decide.unreported import with_every_time
from .._host.labels import label
from ._comparison import BANDS, comparison
from ._effectiveness import cost_effectiveness
from ._frontier import budget_label, controls, frontier
from ._style import literal, look, panels, scaled

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_PANELS = 6


def _legend_below(figure: Figure, ax: Any, title: str | None = None) -> None:
    """With as many columns as the longest name leaves room for."""
    handles, names = ax.get_legend_handles_labels()
    characters = 12 * figure.get_figwidth()
    columns = int(np.clip(characters // (max(map(len, names)) + 8), 1, 5))
    figure.legend(
        handles,
        names,
        title=title,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )


def comparison_figure(compared: "Dataset", time_unit: str = "year") -> Figure:
    """The curves of each scenario, over what it averts."""
    compared = with_every_time(compared)
    times, since = compared["time"].values, first_change(compared)
    # A long past would flatten the differences.
    recent = compared.isel(time=times >= since - (times.max() - since) / 3)
    compared = recent if recent.sizes["time"] > 2 else compared
    counted = totals(compared)
    seen = [x for x in counted if compared[x].max() > 1e-12 * compared.attrs["size"]]
    measures = [str(name) for name, x in compared.items() if "measure" in x.attrs]
    names = [name for name in measures if name not in counted]
    names += [f"{name}_averted" for name in seen[: max(2, 4 - len(names))]]
    names = names[:_MOST_PANELS] or counted[:1]
    figure = panels(-(-len(names) // 2), min(len(names), 2))
    for ax, name in zip(figure.axes, names, strict=False):
        comparison(compared, name, ax=ax, time_unit=time_unit)
        ax.legend().remove()
        if not name.endswith("_averted"):
            ax.set_ylim(bottom=0)
        ax.axvline(since, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
        ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
    for ax in figure.axes[len(names) :]:
        ax.remove()
    _legend_below(
        figure, figure.axes[0], BANDS if "draw" in compared[names[0]].dims else None
    )
    return figure


def plane_figure(compared: "Dataset") -> Figure:
    """The cost-effectiveness plane."""
    figure = panels(1, 1, 3.8)
    cost_effectiveness(compared, ax=figure.axes[0])
    return figure


def frontier_figure(best: "Dataset", time_unit: str = "year") -> Figure:
    """What each budget averts, beside the settings that do it."""
    best, figure = best.sortby("budget"), panels(1, 2, 3.6)
    left, right = figure.axes
    frontier(best, ax=left)
    for i, name in enumerate(controls(best)):
        style: dict[str, Any] = look(i) | {"marker": "os^vD"[i % 5]}
        words = literal(label(name, time_unit))
        right.plot(best["budget"], best[name], label=words, **style)
    right.set(xlabel=budget_label(best), ylabel="Best value")
    scaled(right.xaxis)
    figure.legend(
        *right.get_legend_handles_labels(),
        frameon=False,
        loc="outside lower right",
        ncols=3,
        fontsize="small",
    )
    return figure
