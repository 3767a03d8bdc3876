"""Whole figures of comparisons and of the best use of a budget."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .._decide.effectiveness import acceptability
from .._decide.reading import BASELINE, first_change, listed_options, options, totals
from .._decide.unreported import with_every_time
from .._host.labels import label
from ._comparison import BANDS, comparison, price_unit
from ._effectiveness import cost_effectiveness
from ._frontier import budget_axis, controls, frontier
from ._style import literal, look, panels, scaled

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_PANELS, _MOST_LINES = 6, 8
# An option whose chance of being best never reaches this has no curve.
_LEAST_CHANCE = 0.01
_ROW_INCHES = 0.22


def _legend_below(figure: Figure, ax: Any, title: str | None = None) -> None:
    """With as many columns as the longest name leaves room for. The figure grows."""
    handles, names = ax.get_legend_handles_labels()
    characters = 12 * figure.get_figwidth()
    columns = int(np.clip(characters // (max(map(len, names)) + 8), 1, 5))
    further_rows = max(-(-len(names) // columns) - 2, 0)
    figure.set_figheight(figure.get_figheight() + _ROW_INCHES * further_rows)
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
    notes, listed = [], listed_options(compared)
    if listed and len(options(compared)) > max(len(listed), _MOST_LINES):
        shown = np.isin(compared["scenario"], [BASELINE, *listed])
        compared = compared.isel(scenario=shown)
        notes.append("Without the combinations")
    times, since = compared["time"].values, first_change(compared)
    # A long past would flatten the differences.
    recent = compared.isel(time=times >= since - (times.max() - since) / 3)
    compared = recent if recent.sizes["time"] > 2 else compared
    counted = totals(compared)
    seen = [x for x in counted if compared[x].max() > 1e-12 * compared.attrs["size"]]
    measures = [str(name) for name, x in compared.items() if "measure" in x.attrs]
    names = [name for name in measures if name not in counted]
    names += [f"{name}_averted" for name in seen[: max(2, 4 - len(names))]]
    names = names[:_MOST_PANELS] or counted[:1] or list(map(str, compared))[:1]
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
    if "draw" in compared[names[0]].dims:
        notes.append(BANDS)
    _legend_below(figure, figure.axes[0], ". ".join(notes) or None)
    return figure


def plane_figure(compared: "Dataset") -> Figure:
    """The cost-effectiveness plane."""
    figure = panels(1, 1, 3.8)
    figure.set_figwidth(9)  # The legend is beside the axes.
    cost_effectiveness(compared, ax=figure.axes[0])
    return figure


def acceptability_figure(
    compared: "Dataset", willingness: Sequence[float] = ()
) -> Figure:
    """The chance that each option is best, against the price that one would pay."""
    chances, figure = acceptability(compared, willingness), panels(1, 1, 3.8)
    figure.set_figwidth(9)
    (ax,), names = figure.axes, options(compared)
    highest = chances.max("willingness").values
    likeliest = np.sort(np.argsort(-highest, kind="stable")[:_MOST_LINES])
    drawn = [i for i in likeliest if highest[i] >= _LEAST_CHANCE]
    for k, i in enumerate(drawn):
        name = chances["scenario"].item(i)
        style: dict[str, Any] = {"color": "black", "linewidth": 1}
        if name != BASELINE:
            # As in the figure of the curves, if that has every option.
            style = look(names.index(name) if len(names) <= _MOST_LINES else k)
        ax.plot(chances["willingness"], chances[i], label=literal(name), **style)
    if chances.attrs["scale"] == "log":
        ax.set_xscale("log")
        decades = np.ptp(np.log10(chances["willingness"].values))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
    ax.set_xlabel(literal(f"Price {price_unit(compared)}"))
    ax.set(ylabel="Chance of being best (%)", ylim=(-0.02, 1.02))
    scaled(ax.xaxis)
    scaled(ax.yaxis, 100)
    rest = np.delete(highest, drawn)
    title = None
    if rest.size:
        title = f"No other option reaches {np.floor(100 * rest.max()) + 1:.0f}%"
    _legend_below(figure, ax, title)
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
    right.set_ylabel("Best value")
    budget_axis(right, best)
    figure.legend(
        *right.get_legend_handles_labels(),
        frameon=False,
        loc="outside lower right",
        ncols=3,
        fontsize="small",
    )
    return figure
