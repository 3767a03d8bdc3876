"""A comparison as a whole: what was compared, and its parts in their order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._decide.effectiveness import cost_effectiveness
from ..._decide.reading import attribute, has_sum, options, plans
from ..._decide.unreported import with_every_time
from ..._host.cautions import warnings_of
from ..._host.labels import inline, label, number
from ...plot._comparison import words_for
from ...plot._decisions import comparison_figure, plane_figure
from ..parts import Part, Table
from .averted import averted_frame, averted_part, span
from .crossings import crossings_part, levels, reached_frame
from .figures import CAPTIONS
from .intervals import columns, median_and_ends
from .ranking import ranking_part

_SUMS = ("cost", "burden")


def _is_ranked(compared: xr.Dataset) -> bool:
    return all(has_sum(compared, name) for name in _SUMS)


def _curves_frame(compared: xr.Dataset) -> pd.DataFrame:
    dims, curves = ("scenario", "time"), {}
    for name, values in compared.items():
        if set(values.dims) - {"draw"} == set(dims):
            ends = median_and_ends(values.transpose("scenario", ..., "time"))
            curves |= columns(str(name), [(dims, np.array(x)) for x in ends])
    coordinates = {name: compared[name] for name in dims}
    return xr.Dataset(curves, coordinates).to_dataframe().reset_index()


def comparison_tables(compared: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of what `compare` returned, by the stems of their files."""
    tables = {"comparison": _curves_frame(compared)}
    compared = with_every_time(compared)
    tables["averted"] = averted_frame(compared)
    if _is_ranked(compared):
        ranking = cost_effectiveness(compared, attribute(compared, "willingness", None))
        tables["cost-effectiveness"] = ranking.to_dataframe().reset_index()
    if levels(compared):
        tables["reached"] = reached_frame(compared)
    return tables


def _change(plan: dict[str, Any]) -> str:
    changes = [
        f"{inline(label(k, 'unit of time'))} is set to {x:g}"
        for k, x in plan["set"].items()
    ]
    changes += [
        f"{inline(label(k, 'unit of time'))} is multiplied by {x:g}"
        for k, x in plan["scale"].items()
    ]
    when = f"From {plan['at']:g}" + f" until {plan.get('until', 0):g}" * (
        "until" in plan
    )
    when += f", in full by {plan['at'] + plan['over']:g}" * bool(plan["over"])
    return f"{when}: {'; '.join(changes) or 'nothing changes'}."


def comparison(
    found: xr.Dataset,
    willingness: float | Sequence[float] | None = None,
    time_unit: str = "year",
) -> Part:
    """For what `compare` returned. `willingness` is by default the scenario's."""
    found = with_every_time(found)
    times, size, (since, last) = found["time"].values, found.attrs["size"], span(found)
    if willingness is None:
        willingness = attribute(found, "willingness", [])
    whom = (
        "per head"
        if size == 1
        else f"in a population that numbered {size:,.0f} in {found.attrs['start']:g}"
    )
    listed = ", ".join(f"“{x}”" for x in options(found))
    opening = f"Against a baseline of no change, this compares {listed}."
    part = Part(
        [f"{opening} Totals are from {since:g} to {times.max():g}, {whom}."],
        warnings=warnings_of(found),
    )
    rows = [
        [name, " ".join(map(_change, plans(found).get(name, [])))]
        for name in options(found)
    ]
    caption = (
        f"What was compared. A rate is per person and {time_unit}: not a coverage."
    )
    part.tables.append(Table(caption, ["Option", "What changes"], rows))
    part.lines.append(f"Totals are from {since:g} to {last:g}, {whom}.")
    if "draw" in found.dims:
        part.lines.append(
            f"Medians and 95% intervals, over {int(found['ok'].sum()):,} draws."
        )
    part.figures.append((CAPTIONS["comparison"], comparison_figure(found, time_unit)))
    sections = [crossings_part(found, time_unit), averted_part(found)]
    if _is_ranked(found):
        sections.insert(1, ranking_part(found, np.array(willingness, ndmin=1).tolist()))
        part.figures.append((CAPTIONS["cost-effectiveness"], plane_figure(found)))
    for section in sections:
        part.findings += section.findings
        part.tables += section.tables
        part.lines += section.lines
    weights = [
        [
            words_for(found, name),
            words_for(found, total) if total in found else total,
            number(x, 6),
        ]
        for name in _SUMS
        if name in found
        for total, x in attribute(found[name], "weights", {}).items()
    ]
    if weights:
        caption = "Prices and weights: for each event, or each unit of time in a state."
        part.tables.append(Table(caption, ["Counted in", "Total", "Weight"], weights))
        part.limits.append(
            f"Only the priced totals count, and only up to {times.max():g}. The prices "
            "and weights are assumed, and their uncertainty is in no interval. An "
            "option that works through none of those totals is counted as free."
        )
    part.limits.append(
        f"The intervals come from {int(found['ok'].sum()):,} draws: sets of values "
        "for the fitted parameters that agree with the data. They leave out doubt "
        "about the fixed values, the model's structure and the effect of each option, "
        "so the true uncertainty is wider."
        if "draw" in found.dims
        else "The comparison rests on one set of assumed values, and so has no "
        "intervals. Read it as an illustration, and not as a forecast."
    )
    return part
