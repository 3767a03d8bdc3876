"""A whole sweep: heat maps of one output, above a chart of each."""

from itertools import starmap
from string import ascii_lowercase
from textwrap import shorten
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from .._host.labels import SHARES, inline, setting
from .._sweep.view import MOST_LINES, View, is_ratio
from ._heatmap import THRESHOLDS, heatmap
from ._scales import scale_axis
from ._style import COLOURS, axis_label, literal, quantity

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_GREY = {"color": "0.6", "zorder": 0}


def _setting(name: str, value: float | str) -> str:
    return literal(setting(name, value))


def _relation(view: View, name: str) -> str:
    words = "Ratio to" if is_ratio(name) else "Difference from"
    name, value = str(view.against), view.reference_value
    point = f"n = {value}" if name == "n" else inline(_setting(name, value))
    return f"{words} {point}" if len(point) < 16 else f"{words}\n{point}"


def _norm(values: xr.DataArray, centre: int | None = None) -> Normalize:
    """One scale of colours for several maps."""
    finite = values.values[np.isfinite(values.values)]
    if centre is not None:
        return CenteredNorm(centre, np.abs(finite - centre).max(initial=0) or 1)
    return Normalize(finite.min(), finite.max()) if finite.size else Normalize(0, 1)


def _maps(view: View, figure: Any, unit: str) -> list[Any]:
    """A map for each value of the short axis; all but the reference's are relative."""
    group, (y, x) = view.group, view.free[-2:]
    data, held = view.slice(group, x, y)
    name = str(view.mapped)
    panels = [data.isel({group: i}) for i in range(data.sizes[group])] if group else []
    scales = [(panels or [data], axis_label(name, unit), {"norm": _norm(data[name])})]
    if group and group == view.against:
        first, relative = panels.pop(view.reference), view.compared(data[name])
        # Under a name of its own, so that R0 = 1 is still drawn from R0 itself.
        others = [p.assign({".": relative.sel({group: p[group]})}) for p in panels]
        look = {"norm": _norm(relative, int(is_ratio(name))), "cmap": "RdBu_r"}
        points = " (points)" if name in SHARES else ""
        scales = [
            ([first], axis_label(name, unit), {"norm": _norm(first[name])}),
            (others, _relation(view, name) + points, look),
        ]
    count = sum(len(panels) for panels, *_ in scales)
    axes = list(figure.subplots(1, count, sharey=True, squeeze=False)[0])
    spare = iter(axes)
    for panels, words, look in scales:
        on_scale = [next(spare) for _ in panels]
        for ax, panel in zip(on_scale, panels, strict=True):
            options: dict[str, Any] = {"colorbar": False, "time_unit": unit} | look
            shown = "." if "." in panel else name
            heatmap(panel, shown, x=x, y=y, ax=ax, **options)
            if legend := ax.get_legend():
                legend.remove()
            if group:
                title = _setting(group, panel[group].item())
                if len(title) * count > 80:
                    title = title.replace(" = ", "\n= ")
                ax.set_title(title, fontsize="medium")
        bar = figure.colorbar(
            on_scale[0].collections[0], ax=on_scale, pad=0.02, label=words
        )
        if "cmap" not in look or not is_ratio(name):
            quantity(bar.ax.yaxis, name, unit)
    for ax in axes[1:]:
        ax.set_ylabel("")
    if count > 3:
        for ax in axes:
            ax.set_xlabel("")
        figure.supxlabel(axis_label(x, unit), fontsize="medium")
    if held:
        figure.suptitle("; ".join(starmap(_setting, held.items())), fontsize="medium")
    return axes


def _lines(view: View, ax: Any, values: xr.DataArray, across: str, unit: str) -> None:
    """A line for each of a few values of the shortest axis, alike in every chart."""
    style: dict[str, Any] = {"marker": "o"} if values.sizes[across] < 10 else {}
    by, values = view.shortest, values.sortby(across)
    if values.ndim == 1:
        if view.paired:
            style = {"ls": "", "marker": "."}
            across = view.axes[0]
        ax.plot(values[across].values, values.values, color="black", **style)
    else:
        for k, i in enumerate(view.spread(by, MOST_LINES)):
            line, axes = values.isel({by: i}), view.axes if view.paired else [by]
            words = ", ".join(_setting(axis, line[axis].item()) for axis in axes)
            look = {"color": COLOURS[k], "ls": _DASHES[k], "label": words}
            ax.plot(line[across].values, line.values, **look | style)
    if view.is_numeric(across):
        # Ticks such as 2012.5 would run into each other.
        ax.locator_params(axis="x", steps=[1, 2, 5, 10])
        scale_axis(ax, "x", values[across].values)
    else:
        words = [literal(shorten(x, 24)) for x in values[across].values]
        ax.set_xticks(values[across].values, words, rotation=30, ha="right")
    ax.set_xlabel(axis_label(across, unit))
    ax.spines[["top", "right"]].set_visible(False)


def _across(view: View, name: str) -> str:
    if name not in view.scalars:
        return "time"
    others = [dim for dim in view.dims if dim != view.shortest] or view.dims
    return str(view.against) if view.crossed else others[-1]


def _references(view: View, name: str, across: str) -> list[xr.DataArray]:
    """The lines that a chart's own are compared with, unless they are among those."""
    if view.against in (None, across):
        return []
    by, drawn = view.shortest, view.spread(view.shortest, MOST_LINES)
    base = view.at_reference(view.slice(by, across, view.against)[0][name])
    base = base.sortby(across)
    if view.crossed:
        return [base.isel({by: i}) for i in drawn]
    return [] if view.reference in drawn else [base]


def _values(view: View, ax: Any, name: str, unit: str) -> None:
    across = _across(view, name)
    data, held = view.slice(view.shortest, across)
    _lines(view, ax, data[name], across, unit)
    for line in _references(view, name, across):
        words = _setting(str(view.against), view.reference_value)
        ax.plot(line[across].values, line.values, linewidth=3, label=words, **_GREY)
    if name in THRESHOLDS:
        ax.axhline(THRESHOLDS[name].level, linewidth=0.8, **_GREY)
    ax.set_ylabel(quantity(ax.yaxis, name, unit, data[name]))
    ax.set_title("\n".join(starmap(_setting, held.items())), fontsize="medium")


def _comparison(view: View, ax: Any, name: str, unit: str) -> None:
    across = str(view.against) if view.crossed else _across(view, name)
    values, title = view.slice(view.shortest, across)[0][name], _relation(view, name)
    if view.crossed and "time" in values.dims:
        values = values.isel(time=-1)
        title += f", at time {values['time'].item():g}"
    _lines(view, ax, view.compared(values), across, unit)
    ax.axhline(int(is_ratio(name)), linewidth=0.8, **_GREY)
    if is_ratio(name):
        ax.set_ylabel(f"{axis_label(name, unit).removesuffix(' (%)')}, ratio")
    else:
        words = quantity(ax.yaxis, name, unit, values).replace("(%)", "(points)")
        ax.set_ylabel(f"Δ {words}")
    ax.set_title(title, fontsize="medium")


def _legend(figure: Figure, axes: list[Any]) -> None:
    """Name the lines once, below the charts, where no curve can run into the words."""
    lines = [line for ax in axes for line in ax.get_lines()]
    keys = {x.get_label(): x for x in lines if not x.get_label().startswith("_child")}
    if keys:
        # A character of the legend is about a fourteenth of an inch wide.
        fitting = max(int(14 * figure.get_figwidth() / (max(map(len, keys)) + 8)), 1)
        rows = -(-len(keys) // fitting)
        figure.legend(
            list(keys.values()),
            list(keys),
            loc="outside lower center",
            ncols=-(-len(keys) // rows),
            frameon=False,
            fontsize="small",
        )


def sweep_figure(view: View, unit: str) -> Figure:
    """Heat maps of one scalar, above a chart of each output and of its comparison."""
    if not view.outputs:
        raise ValueError("No output of this sweep is a number or a curve, to draw.")
    plane = [axis for axis in view.free[-2:] if view.is_numeric(axis)]
    maps = len(plane) == 2 and bool(view.scalars)
    outputs = view.outputs
    # A lone line less one of its own points would be the same line again.
    compared = [x for x in outputs if view.against and view.data[x].ndim > 1]
    columns, depth = min(len(outputs), 3), 1 + bool(compared)
    rows = depth * -(-len(outputs) // 3)
    if len(outputs) == 1:
        rows, columns = 1, depth
    width = 11 if columns > 2 or (maps and view.group) else 1.5 + 4 * columns
    height = 1 + 3 * (rows + maps)
    figure = Figure(figsize=(width, height), layout="constrained")
    lower: Any = figure
    axes, charts = [], {}
    if maps:
        parts: Any = figure.subfigures(2, 1, height_ratios=[1.1, rows])
        axes, lower = _maps(view, parts[0], unit), parts[1]
    grid = lower.add_gridspec(rows, columns)
    for i, name in enumerate(outputs):
        cell = i // 3 * depth * columns + i % 3
        charts[cell] = _values, name
        if name in compared:
            charts[cell + (columns if rows > 1 else 1)] = _comparison, name
    for cell, (chart, name) in sorted(charts.items()):
        axes.append(lower.add_subplot(grid[cell]))
        chart(view, axes[-1], name, unit)
    _legend(figure, axes)
    for ax, letter in zip(axes, ascii_lowercase * (len(axes) > 1), strict=False):
        # Given a height, Matplotlib need not measure every tick to find one.
        ax.set_title(letter, loc="left", fontweight="bold", y=1)
    return figure
