"""The most that each budget can avert."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._host.labels import capital, own_label
from ._style import COLOURS, FRAMED, axes, literal, scaled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray, Dataset

_NAMES = {"Total()": "Infections", "Total('death')": "Deaths"}


def budget_axis(ax: "Axes", best: "Dataset") -> None:
    """Label the budgets, with few enough ticks for large sums to fit."""
    size, unit = best.attrs.get("size", 1), own_label("cost") or "units of the prices"
    whom = "per head" if size == 1 else f"for {size:,.0f} people"
    ax.set_xlabel(literal(f"Budget {whom},\nbeyond the baseline's cost ({unit})"))
    scaled(ax.xaxis)
    ax.locator_params(axis="x", nbins=3 if abs(best["budget"]).max() >= 1e5 else 6)


def controls(best: "Dataset") -> list[str]:
    """The names of the values that were set."""
    return [str(x) for x in best if x not in ("outcome", "cost", "converged")]


def outcome_words(best: "Dataset") -> str:
    """What to call that which was minimised."""
    total = best.attrs["minimize"]
    words = str(best.attrs.get("outcome") or _NAMES.get(total, total))
    return own_label(words) or own_label(words.lower()) or capital(words)


def percent_of(part: Any, whole: Any, people: float) -> Any:
    """NaN of a whole that is 0 to rounding, as totals of rates of 0 are."""
    return 100 * part / np.where(np.abs(whole) > 1e-12 * people, whole, np.nan)


def percent_averted(best: "Dataset") -> "DataArray":
    """The part of the baseline's outcome that each budget averts."""
    baseline = best.attrs["baseline"]
    return percent_of(baseline - best["outcome"], baseline, best.attrs.get("size", 1))


def frontier(found: "Dataset", *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw the percentage of the outcome that the best use of each budget averts.

    A cross marks a search that did not converge.

    Args:
        found: What `optimize` returned.
        ax: Where to draw.
        **style: Passed to `Axes.plot`, such as `color` or `label`.
    """
    if "budget" not in getattr(found, "dims", ()) or "baseline" not in found.attrs:
        raise ValueError("Pass what optimize returned, with its budget dimension.")
    found, ax = found.sortby("budget"), axes(ax)
    budgets, averted = found["budget"].values, percent_averted(found).values
    usual: dict[str, Any] = {"marker": "o"}
    if "c" not in style:
        usual["color"] = COLOURS[0]
    ax.plot(budgets, averted, **usual | style)
    stuck = ~found["converged"].values.astype(bool)
    if stuck.any():
        look: dict[str, Any] = {"color": COLOURS[1], "markersize": 11}
        ax.plot(budgets[stuck], averted[stuck], "x", label="Not converged", **look)
    at, until = found.attrs["at"], found.attrs["until"]
    words = f"{outcome_words(found)} averted, {at:g} to {until:g} (%)"
    ax.set_ylabel(literal(words))
    budget_axis(ax, found)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc="lower right", **FRAMED)
    return ax
