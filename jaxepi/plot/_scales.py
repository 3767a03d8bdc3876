"""Linear or log axes, as suits the swept values."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def is_log_spaced(values: np.ndarray) -> bool:
    """Whether the logarithms of `values` are much more even than the values."""
    values = np.unique(values).astype(float)
    if values.size < 3 or values[0] <= 0:
        return False
    linear, log = np.diff(values), np.diff(np.log(values))
    return bool(np.ptp(log) / log.mean() < 0.5 * np.ptp(linear) / linear.mean())


def scale_axis(ax: "Axes", which: str, values: np.ndarray) -> None:
    """Give the x or y axis a scale and ticks that suit the swept values."""
    from matplotlib import ticker

    axis = getattr(ax, f"{which}axis")
    if is_log_spaced(values):
        getattr(ax, f"set_{which}scale")("log")
        if values.max() <= 1000 * values.min():
            narrow = values.max() < 5 * values.min()
            few = (1, 2, 5) if values.max() <= 30 * values.min() else (1, 3)
            axis.set_major_locator(
                ticker.MaxNLocator(4) if narrow else ticker.LogLocator(subs=few)
            )
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_locator(ticker.NullLocator())
    elif values.dtype.kind in "iu":
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
