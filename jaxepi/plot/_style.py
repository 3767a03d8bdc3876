"""What the figures share: colours, labels and new axes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._host.labels import SHARES, label, own_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# The palette of Okabe and Ito, which is safe for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
FRAMED: dict[str, Any] = {
    "frameon": True,
    "framealpha": 1,
    "edgecolor": "0.5",
    "fancybox": False,
}
"""For a legend whose markers could be taken for points."""


def look(i: int) -> dict[str, Any]:
    """The colour of a line, and its dashes, which tell it apart in grey print."""
    dashes = "-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5))
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": dashes[i % len(dashes)]}


def scaled(axis: Any, factor: float = 1) -> None:
    """Label an axis in multiples of its values, such as percent, with separators."""
    axis.set_major_formatter(lambda x, _: f"{float(f'{x * factor:.10g}') + 0:,.10g}")


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def panels(rows: int, columns: int, height: float = 3.0) -> "Figure":
    """A figure of the page's width, with its axes."""
    from matplotlib.figure import Figure

    figure = Figure(
        figsize=(min(4.4 * columns + 2, 9), 0.8 + height * rows), layout="constrained"
    )
    for ax in figure.subplots(rows, columns, squeeze=False).flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def literal(text: str) -> str:
    """`text` with its dollar signs kept from starting mathtext."""
    return text.replace("$", r"\$")


def axis_label(name: Any, time_unit: str) -> str:
    """The words for a parameter or an output, with its unit."""
    words = label(str(name), time_unit)
    if str(name).endswith(".concurrent"):
        words += " (share with 2 or more)"
    return literal(words)


def time_axis(ax: "Axes", time_unit: str) -> None:
    """Label the times of the lines drawn, and mark a line that is one point."""
    ax.set_xlabel(axis_label("time", time_unit))
    # Years such as 2022.5 would mislead.
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    for line in ax.lines:
        if np.size(line.get_xdata()) == 1 and line.get_marker() == "None":
            line.set_marker("o")


def quantity(
    axis: Any,
    name: Any,
    time_unit: str,
    values: Any = (),
    kind: str | None = None,
    words: str = "",
) -> str:
    """Scale an axis as readers expect for an output, and return its label.

    `kind` is `"Share"`, `"Rate"`, `"Count"` or `"Total"` if the name does not tell.
    """
    kind = kind or getattr(values, "attrs", {}).get("kind")
    kind = kind or (
        "Share" if name in SHARES else "Rate" if name == "incidence" else ""
    )
    words = own_label(str(name)) or words or label(str(name), time_unit)
    factor, unit = (100, "%") if kind == "Share" else (1, "")
    if kind == "Rate":
        sizes = np.abs(np.asarray(values, float))
        factor = 100 if sizes[np.isfinite(sizes)].max(initial=0) > 0.005 else 100_000
        unit = f"per {factor:,} person-{time_unit}s"
    scaled(axis, factor)
    if kind == "Total" and name:
        words += ", cumulative"
    if unit and not words.endswith("(%)"):
        words += ("\n" if len(words + unit) > 28 else " ") + f"({unit})"
    return literal(words)


def past_the_seeding(ax: "Axes", ts: np.ndarray, values: np.ndarray) -> None:
    """Keep a spike at the seeding from setting the scale. `values` has time last."""
    values, later = np.atleast_2d(values), ts > ts.min() + 0.05 * np.ptp(ts)
    if not (later.any() and np.isfinite(values).all()):
        return
    rest = values[:, later]
    # A curve that only falls is all spike, and is shown whole.
    if values[:, ts.argmin()].max() > 1.3 * rest.max() > 0 and np.any(
        np.diff(rest) > 0
    ):
        ax.set_ylim(0, 1.25 * rest.max())
