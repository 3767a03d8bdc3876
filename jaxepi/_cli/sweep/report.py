"""The table and figure of `jaxepi sweep`, for a grid of any shape."""

from itertools import starmap
from string import ascii_lowercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ... import plot
from ..._host.labels import setting
from ...plot._heatmap import THRESHOLDS, threshold_in
from ...plot._scales import scale_axis
from ...plot._style import COLOURS, axis_label, literal
from ..output import say, table
from ..scenario import Scenario
from .plan import Plan

_MOST_GROUPS = 6
_MOST_ROWS = 8
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))


def _setting(name: str, value: float) -> str:
    return literal(setting(name, value))


class View:
    """Slices of a sweep through the grid point nearest to the scenario's own model.

    The shortest axis makes the table's rows, the panels and the lines. The last two of
    the others span the heat maps.
    """

    def __init__(self, scenario: Scenario, plan: Plan, data: xr.Dataset) -> None:
        self.scenario, self.plan, self.data = scenario, plan, data
        self.paired = plan.options["paired"]
        dims = [str(dim) for dim in data["ok"].dims]
        self.dims = [dim for dim in dims if data.sizes[dim] > 1] or dims[:1]
        self.data = data.squeeze([dim for dim in dims if dim not in self.dims])
        self.shortest = min(self.dims, key=lambda dim: data.sizes[dim])
        few = data.sizes[self.shortest] <= _MOST_GROUPS and len(self.dims) > 1
        self.group = self.shortest if few else None
        self.free = [dim for dim in self.dims if dim != self.group]
        self.scalars = [name for name in plan.outputs if "time" not in data[name].dims]

    def _slice(self, *keep: str | None) -> tuple[xr.Dataset, dict[str, float]]:
        """The data over these axes alone, and where the others are held."""
        index = {
            dim: int(np.abs(self.data[dim].values - self.plan.baseline[dim]).argmin())
            for dim in self.dims
            if dim not in keep
        }
        data = self.data.isel(index)
        return data, {dim: data[dim].item() for dim in index}

    def _spread(self, dim: str, most: int) -> list[int]:
        size = self.data.sizes[dim]
        return np.linspace(0, size - 1, min(size, most)).round().astype(int).tolist()

    def print(self) -> None:
        """Print the outputs along the shortest axis."""
        dim, ok = self.shortest, self.data["ok"]
        data, values = self._slice(dim)
        held = ", ".join(f"{name} = {x:.4g}" for name, x in values.items())
        names = [*(self.plan.grid if self.paired else [dim]), *self.plan.outputs]
        columns = {}
        for name in names:
            if "time" in data[name].dims:
                last = data[name].isel(time=-1)
                columns[f"{name} at {last['time'].item():g}"] = last.values
            else:
                columns[name] = data[name].values
        if (lead := threshold_in(data)) and len(self.dims) > 1:
            level = THRESHOLDS[lead].level
            # A point without an answer is neither above nor below.
            above = (self.data[lead] > level).where(self.data[lead].notnull())
            shares = above.mean([d for d in self.dims if d != dim]).values
            columns[f"grid with {lead} > {level}"] = [
                "-" if np.isnan(x) else f"{x:.0%}" for x in shares
            ]
        say(self.scenario.title, "bold")
        rows, at = self._spread(dim, _MOST_ROWS), self.plan.options["at"]
        at = at if self.scalars else None
        say(
            f"{ok.size:,} points, {int((~ok).sum()):,} failed."
            + (f" Values at {held}." if held else "")
            + ("" if at is None else f" Scalars use the rates of time {at:g}.")
            + (f" {len(rows)} rows shown." if len(rows) < data.sizes[dim] else "")
        )
        table(list(columns), ([x[i] for x in columns.values()] for i in rows))

    def _maps(self, figure: Any) -> list[Any]:
        unit, (y, x) = self.scenario.time_unit, self.free[-2:]
        data, held = self._slice(self.group, x, y)
        name = self.scalars[-1]
        finite = data[name].values[np.isfinite(data[name].values)]
        limits = {"vmin": finite.min(), "vmax": finite.max()} if finite.size else {}
        count = data.sizes[self.group] if self.group else 1
        axes = list(figure.subplots(1, count, sharey=True, squeeze=False)[0])
        for i, ax in enumerate(axes):
            panel = data.isel({self.group: i}) if self.group else data
            options: dict[str, Any] = {"colorbar": False, "time_unit": unit} | limits
            plot.heatmap(panel, name, x=x, y=y, ax=ax, **options)
            if self.group:
                title = _setting(self.group, panel[self.group].item())
                ax.set_title(title, fontsize="medium")
            if i:
                ax.set_ylabel("")
        if count > 3:
            for ax in axes:
                ax.set_xlabel("")
            figure.supxlabel(axis_label(x, unit), fontsize="medium")
        bar = figure.colorbar(axes[0].collections[0], ax=axes, pad=0.015)
        bar.set_label(axis_label(name, unit))
        if held:
            figure.suptitle(
                "; ".join(starmap(_setting, held.items())), fontsize="medium"
            )
        return axes

    def _lines(self, ax: Any, name: str) -> None:
        unit, curve = self.scenario.time_unit, name not in self.scalars
        across = "time" if curve else self.free[-1]
        by = self.shortest if curve else self.group
        data, held = self._slice(by, across)
        style: dict[str, Any] = {}
        if self.paired and not curve:
            across, style = next(iter(self.plan.grid)), {"ls": "", "marker": "."}
        elif data.sizes[across] < 10:
            style = {"marker": "o"}
        data = data.sortby(across)
        for k, i in enumerate(self._spread(by, _MOST_GROUPS) if by else [0]):
            line = data.isel({by: i}) if by else data
            axes = (self.plan.grid if self.paired else [by]) if by else []
            words = ", ".join(_setting(axis, line[axis].item()) for axis in axes)
            look = {"color": COLOURS[k], "ls": _DASHES[k], "label": words}
            ax.plot(line[across].values, line[name].values, **look | style)
        if name in THRESHOLDS:
            ax.axhline(THRESHOLDS[name].level, color="0.6", linewidth=0.8, zorder=0)
        scale_axis(ax, "x", data[across].values)
        ax.set(xlabel=axis_label(across, unit), ylabel=axis_label(name, unit))
        ax.set_title("\n".join(starmap(_setting, held.items())), fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)

    def _legends(self, figure: Any, axes: list[Any]) -> None:
        """Name the lines below the charts, where no curve can run into the words."""
        keys = [ax.get_legend_handles_labels() for ax in axes]
        look = {"frameon": False, "fontsize": "small"}
        if keys[0][1] and all(labels == keys[0][1] for _, labels in keys):
            columns = 4 if max(map(len, keys[0][1])) < 20 else min(len(axes), 2)
            figure.legend(*keys[0], loc="outside lower center", ncols=columns, **look)
            return
        drop = ScaledTranslation(0, -0.55, figure.dpi_scale_trans)
        for ax, (_, labels) in zip(axes, keys, strict=True):
            if labels:
                # In inches: a share of the chart's height would shift during layout.
                below = ax.transAxes + drop
                place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
                ax.legend(loc="upper center", **place, **look)

    def figure(self) -> Figure:
        """Heat maps of the last scalar output, above a line chart of each output."""
        maps = len(self.free) > 1 and bool(self.scalars)
        outputs = list(self.plan.outputs)
        columns, rows = min(len(outputs), 3), -(-len(outputs) // 3)
        width = 10 if columns > 2 or (maps and self.group) else 2 + 3 * columns
        figure = Figure(figsize=(width, 3.5 * (rows + maps)), layout="constrained")
        lower: Any = figure
        axes = []
        if maps:
            parts: Any = figure.subfigures(2, 1, height_ratios=[1, rows])
            axes, lower = self._maps(parts[0]), parts[1]
        for i, name in enumerate(outputs):
            axes.append(lower.add_subplot(rows, columns, i + 1))
            self._lines(axes[-1], name)
        self._legends(lower, axes[-len(outputs) :])
        for ax, letter in zip(axes, ascii_lowercase * (len(axes) > 1), strict=False):
            # Given a height, Matplotlib need not measure every tick to find one.
            ax.set_title(letter, loc="left", fontweight="bold", y=1)
        if self.scenario.title:
            figure.suptitle(self.scenario.title, parse_math=False)
        return figure
