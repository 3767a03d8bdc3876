"""The sentences and tables of a sweep."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._host.labels import SHARES, label, named, number, year_or_number
from .._sweep.view import View
from ..plot._heatmap import THRESHOLDS, threshold_in
from ..plot._sweep_overview import sweep_figure
from .parts import ASSUMED, Part, Table

MOST_VALUES = 5_000_000
"""A larger sweep may be on disk, and is not read whole unless that is asked for."""
_MOST_ROWS = 8


def row_count(data: xr.Dataset) -> int:
    return math.prod(data.sizes.values())


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A row for each point, and for each time if there are curves."""
    order = list(dict.fromkeys([*data["ok"].dims, *data.dims]))
    return {"sweep": data.to_dataframe(order).reset_index()}


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else year_or_number(value)


def _last(values: xr.DataArray) -> tuple[str, xr.DataArray]:
    """A heading and the values, which for a curve are those of its last time."""
    if "time" not in values.dims:
        return str(values.name), values
    last = values.isel(time=-1)
    return f"{values.name} at {last['time'].item():g}", last


def _percent(shares: Iterable[float], sign: str = "") -> list[str]:
    return [f"{x:{sign}z.0%}" if np.isfinite(x) else "-" for x in shares]


def _outputs(view: View, data: xr.Dataset) -> dict[str, Any]:
    dim = view.shortest
    names = [*(view.axes if view.paired else [dim]), *view.outputs]
    columns: dict[str, Any] = {k: x.values for k, x in (_last(data[k]) for k in names)}
    if (lead := threshold_in(data)) and len(view.dims) > 1:
        level = THRESHOLDS[lead].level
        # A point without an answer is neither above nor below.
        above = (view.data[lead] > level).where(view.data[lead].notnull())
        shares = above.mean([d for d in view.dims if d != dim]).values
        columns[f"grid with {lead} > {level}"] = _percent(shares)
    return columns


def _effect(view: View, values: xr.DataArray) -> tuple[str, dict[str, Any]]:
    """One output at two values of an axis, and how the gap changes down the rows."""
    heading, values = _last(values)
    dim = str(view.against)
    before, after = view.at_reference(values), values.isel({dim: view.centre[dim]})
    start, end = map(_shown, (view.reference_value, after[dim].item()))
    gap = after - before
    ratio = after / before.where(before > 0)
    return f"{heading}, as {dim} goes from {start} to {end}:", {
        view.shortest: values[view.shortest].values,
        "from": before.values,
        "to": after.values,
        "ratio": ratio.values,
        "difference": gap.values,
        "change in it": ["", *_percent((gap / gap[0] - 1).values[1:], "+")],
    }


def _ranges(view: View, time_unit: str) -> list[str]:
    """The range of each output; of a curve, at its last time."""
    ok, axes = view.data["ok"], ", ".join(f"“{named(x)}”" for x in view.axes)
    solved = f"{int(ok.sum()):,} of {ok.size:,}"
    sentences = [f"The model was solved at {solved} points, varying {axes}."]
    for name in view.outputs if row_count(view.data) <= MOST_VALUES else ():
        values = view.data[name]
        last = values.isel(time=-1, missing_dims="ignore")
        if not last.notnull().any():
            continue
        when = f" at time {last['time'].item():g}" if "time" in values.dims else ""
        share = name in SHARES or values.attrs.get("kind") == "Share"
        low, high = (
            number(100 * x) + "%" if share else number(x)
            for x in (float(last.min()), float(last.max()))
        )
        words = label(name, time_unit).removesuffix(" (%)")
        sentences.append(f"{words}{when} runs from {low} to {high}.")
    return sentences


def _caption(view: View, held: dict[str, float], rows: int) -> str:
    ok = view.data["ok"]
    sentences = [f"{ok.size:,} points, {int((~ok).sum()):,} failed."]
    if held:
        values = ", ".join(f"{name} = {_shown(x)}" for name, x in held.items())
        sentences.append(f"Values at {values}.")
    at = json.loads(view.data.attrs.get("parameters", "{}")).get("at")
    if view.scalars and at is not None:
        sentences.append(f"Scalars use the rates of time {at:g}.")
    if rows < view.data.sizes[view.shortest]:
        sentences.append(f"{rows} rows shown.")
    return " ".join(sentences)


def part(swept: xr.Dataset, time_unit: str) -> Part:
    """Its tables have the outputs along the shortest axis."""
    view = View(swept)
    data, held = view.slice(view.shortest, view.against)
    rows = view.spread(view.shortest, _MOST_ROWS)
    caption = _caption(view, held, len(rows))
    if view.crossed:
        columns_by_heading = [_effect(view, data[name]) for name in view.outputs]
    else:
        columns_by_heading = [("", _outputs(view, data))]
    result = Part(_ranges(view, time_unit), limits=[ASSUMED], lines=[caption])
    for heading, columns in columns_by_heading:
        cells = ([x[i] for x in columns.values()] for i in rows)
        table = Table.of(f"{caption} {heading}", list(columns), cells)
        result.tables.append(table)
        result.lines += [heading, table]
    if view.outputs:
        figure = sweep_figure(view, time_unit)
        result.figures.append(("The outputs over the grid.", figure))
    return result
