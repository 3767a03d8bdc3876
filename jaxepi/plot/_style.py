"""What the figures share: colours, labels and new axes."""

from typing import TYPE_CHECKING, Any

from .._host.labels import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The palette of Okabe and Ito, which is safe for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """`text` with its dollar signs kept from starting mathtext."""
    return text.replace("$", r"\$")


def axis_label(name: Any, time_unit: str) -> str:
    """The words for a parameter or an output, with its unit."""
    words = label(str(name), time_unit)
    if words.endswith(".concurrent"):
        words += " (share with 2 or more)"
    return literal(words)
