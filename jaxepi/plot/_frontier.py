"""The most that each budget can avert."""

from typing import TYPE_CHECKING, Any

from ._style import COLOURS, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray, Dataset

BUDGET = "Budget per head, beyond the baseline's cost"
_NAMES = {"Total()": "Infections", "Total('death')": "Deaths"}


def percent_averted(found: "Dataset") -> "DataArray":
    """The part of the baseline's outcome that each budget averts."""
    baseline = found.attrs["baseline"]
    return 100 * (baseline - found["outcome"]) / baseline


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
    own: dict[str, Any] = {"marker": "o"} | (
        {} if "c" in style else {"color": COLOURS[0]}
    )
    ax.plot(budgets, averted, **own | style)
    if (stuck := ~found["converged"].values.astype(bool)).any():
        look: dict[str, Any] = {"color": COLOURS[1], "markersize": 11}
        ax.plot(budgets[stuck], averted[stuck], "x", label="Not converged", **look)
    total, at, until = (found.attrs[k] for k in ("minimize", "at", "until"))
    words = f"{_NAMES.get(total, total)} averted, {at:g} to {until:g} (%)"
    ax.set(xlabel=BUDGET, ylabel=literal(words))
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax
