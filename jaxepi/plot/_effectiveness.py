"""The cost-effectiveness plane."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._decide import effectiveness
from .._decide.reading import BASELINE, attribute
from ._comparison import currency, words_for
from ._style import COLOURS, FRAMED, axes, literal, scaled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

_MOST_DRAWS = 300
# With more scenarios, the combinations that are off the frontier share one key.
_MOST_KEYS = 9
_KEY_WIDTH = 34


def cost_effectiveness(found: "Dataset", *, ax: "Axes | None" = None) -> "Axes":
    """Draw each scenario's extra cost against the burden that it averts.

    A line joins the frontier, and its slopes are the ratios. A hollow marker is
    dominated. With draws, a marker is the mean, and the dots are up to 300 of them.
    The legend is framed, and lies beside the axes if their figure has a layout engine.

    Args:
        found: What `compare` returned, with `cost=` and `burden=`. For other words on
            the axes, give those two variables the attribute `long_name`.
        ax: Where to draw.
    """
    costs, effects = effectiveness.increments(found)
    table, ax = effectiveness.cost_effectiveness(found), axes(ax)
    efficient = table["status"].values == effectiveness.FRONTIER
    x, y = table["burden_averted"].values, table["cost"].values
    order = np.flatnonzero(efficient)[np.argsort(x[efficient])]
    ax.plot(x[order], y[order], color="0.35", linewidth=1, label="Frontier", zorder=2)
    names = table["scenario"].values.tolist()
    combined = attribute(found, "combined", {}) if len(names) > _MOST_KEYS else {}
    unnamed = np.array([name in combined for name in names]) & ~efficient
    for k, i in enumerate(np.flatnonzero(~unnamed)):
        colour = "black" if names[i] == BASELINE else COLOURS[(k - 1) % len(COLOURS)]
        marker, words = "osD^vP*X"[k % 8], names[i]
        if costs.shape[1] > 1:
            draws = effects[i, :_MOST_DRAWS], costs[i, :_MOST_DRAWS]
            ax.plot(*draws, marker, color=colour, ms=2.5, alpha=0.25, mew=0, zorder=1)
        face, edge = colour, "black"
        if not efficient[i]:
            face, edge, words = "white", colour, f"{words} ({table['status'].item(i)})"
        words = literal(textwrap.fill(words, _KEY_WIDTH))
        ax.plot(x[i], y[i], marker, mec=edge, mfc=face, ms=8, label=words, zorder=3)
    if unnamed.any():
        words = "Other combinations"
        ax.plot(x[unnamed], y[unnamed], ".", color="0.6", label=words, zorder=1)
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.8", linewidth=0.8, zorder=0)
    each = " per head" if found.attrs.get("size", 1) == 1 else ""
    unit = f" ({currency(found)})" if currency(found) else ""
    ax.set_xlabel(literal(f"{words_for(found, 'burden')} averted{each}"))
    ax.set_ylabel(literal(f"Extra cost{each}{unit}"))
    scaled(ax.xaxis)
    scaled(ax.yaxis)
    ax.locator_params(axis="x", nbins=4)
    # Within the axes its markers could be taken for options, but only a figure with a
    # layout makes room for it beside them.
    place: dict[str, Any] = {}
    if ax.figure.figure.get_layout_engine() is not None:
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
    ax.legend(fontsize="small", **place, **FRAMED)
    return ax
