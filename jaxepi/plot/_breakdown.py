"""A curve through time, divided among groups or among the routes of infection."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ._style import literal, look, past_the_seeding, quantity, scaled, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray

# They tell the bands apart in grey print, and when the colours come round again.
_HATCHES = (None, "//", "..", "xx", "\\\\")


def _names(parts: "DataArray") -> list[str]:
    return [literal(str(name)) for name in parts[parts.dims[1]].values]


def _finish(ax: "Axes", handles: list[Any], names: list[str], time_unit: str) -> None:
    time_axis(ax, time_unit)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    if len(names) > 1:
        ax.legend(
            handles,
            names,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=math.ceil(len(names) / 14),
            frameon=False,
            fontsize="small",
            handlelength=1.4,
        )


def by_group(
    parts: "DataArray", whole: "DataArray", ax: "Axes", time_unit: str
) -> None:
    """Draw a line for each group of `parts`, and one for everyone."""
    ts, lines = whole["time"].values, []
    names = _names(parts) if parts.shape[1] > 1 else []
    for i in range(len(names)):
        lines += ax.plot(ts, parts.values[:, i], **look(i))
    lines += ax.plot(ts, whole.values, color="black", linewidth=2.2)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(quantity(ax.yaxis, whole.name, time_unit, parts))
    past_the_seeding(ax, ts, parts.values.T)
    _finish(ax, lines, [*names, "everyone"], time_unit)


def shares(parts: "DataArray", ax: "Axes", time_unit: str) -> None:
    """Stack shares of new infections. Times with none are left blank."""
    tops, bands = np.cumsum(parts.values, axis=1), []
    for i, (top, share) in enumerate(zip(tops.T, parts.values.T, strict=True)):
        style = {"facecolor": look(i)["color"], "hatch": _HATCHES[i % len(_HATCHES)]}
        style |= {"edgecolor": "white", "linewidth": 0}
        bands.append(ax.fill_between(parts["time"].values, top - share, top, **style))
    ax.set(ylim=(0, 1), ylabel="Share of new infections (%)")
    scaled(ax.yaxis, 100)
    # From the top down, as the bands lie.
    _finish(ax, bands[::-1], _names(parts)[::-1], time_unit)
