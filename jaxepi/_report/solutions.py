"""The sentences and tables of a solution."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._host.labels import SHARES, label, number
from .._questions.analysis import Analysis
from ..plot._solution_overview import solution_figure
from .models import scope
from .parts import ASSUMED, Part, Table

_BREAKDOWNS = (
    *("prevalence_by_group", "incidence_by_group"),
    *("share_by_kind", "share_by_source"),
)
_MOST_TIMES, _FEWEST_TIMES = 6, 4
_WIDEST_CELL = 8
"""Six such cells and a name fit in 80 columns."""


def _curve_rows(data: xr.Dataset) -> pd.DataFrame:
    """A row for each time, with a column for each part of a breakdown."""
    columns = {"time": data["time"].values}
    for name, x in data.items():
        if x.dims == ("time",):
            columns[str(name)] = x.values
        elif name in _BREAKDOWNS:
            parts = zip(x[x.dims[1]].values, x.values.T, strict=True)
            columns |= {f"{name}.{key}": values for key, values in parts}
    return pd.DataFrame(columns)


def tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    frames = {}
    if analysis.solution is not None:
        frames["solution"] = _curve_rows(analysis.data)
    if analysis.summary is not None:
        frames["summary"] = analysis.summary.copy()
    return frames


def _statistics(statistics: xr.Dataset, children: int) -> Table:
    """The means over the bands of age, but for the first `children` of them."""
    names, dims = ["degree", "concurrent", "new_partners"], ["kind", "group"]
    figures, shares = statistics[names], statistics["share"]
    if "age" in shares.dims:
        adults = {"age": slice(children, None)}
        figures = figures.isel(adults).weighted(shares.isel(adults)).mean("age")
    rows = figures.to_dataframe(dims).reset_index()[dims + names].values.tolist()
    who = "adults" if children else "population"
    return Table.of(f"The {who}, after balancing:", dims + names, rows)


def _cells(values: np.ndarray) -> list[str]:
    # What is really 0 comes back as rounding error, in proportion to the rest.
    noise = 1e-14 * np.abs(values).max()
    return [number(0 if abs(x) <= noise else x) for x in values.tolist()]


def _curves(data: xr.Dataset, names: list[str]) -> Table:
    def at_times(count: int) -> Table:
        places = np.linspace(0, data.sizes["time"] - 1, count).round().astype(int)
        shown = data[names].sortby("time").isel(time=np.unique(places))
        return Table(
            "The curves. Shares are fractions, and rates are per person.",
            ["time", *(f"{time:g}" for time in shown["time"].values)],
            [[name, *_cells(shown[name].values)] for name in names],
        )

    table = at_times(_MOST_TIMES)
    # A nation's head counts are too wide for six columns.
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)][1:]
    return table if np.mean(widths) <= _WIDEST_CELL else at_times(_FEWEST_TIMES)


def _elasticities(analysis: Analysis) -> list[str | Table]:
    answers = analysis.elasticities
    rows = [
        [name, *(float(x.elasticity[name]) for x in answers.values())]
        for name in analysis.parameters
    ]
    if "group" not in analysis.data.dims:
        caption = "Elasticities: the percentage change for a 1% rise in a parameter."
        return [Table.of(caption, ["elasticity to", *answers], rows)]
    (question,) = answers
    caption = f"The largest elasticities of {question}; summary.csv has them all:"
    return [caption, Table.of(caption, ["parameter", "elasticity"], rows)]


def _findings(analysis: Analysis, time_unit: str) -> list[str]:
    sentences = []
    if analysis.solution is not None:
        curve = analysis.data["prevalence"].sortby("time")
        percent, ts = 100 * curve.values, curve["time"].values
        sentences.append(
            f"The prevalence goes from {number(percent[0])}% at time {ts[0]:g} to "
            f"{number(percent[-1])}% at {ts[-1]:g}. It is highest, at "
            f"{number(percent.max())}%, at {ts[percent.argmax()]:g}."
        )
    for name, x in analysis.thresholds.items():
        shown = number(100 * x if name in SHARES else x)
        sentences.append(f"{label(name, time_unit)}{analysis.when}: {shown}.")
    return sentences


def part(analysis: Analysis, time_unit: str) -> Part:
    lines: list[str | Table] = []
    if analysis.statistics is not None:
        model: Any = analysis.model
        statistics = _statistics(analysis.statistics, model._strata.debut)
        lines += [statistics.caption, statistics]
    elif analysis.model is not None:
        lines.append(" ".join(repr(analysis.model).split()))
    if analysis.solution is not None:
        measures = list(analysis.solution.measures)
        if measures or "group" in analysis.data.dims:
            names = dict.fromkeys(["prevalence", "incidence", *measures])
            lines.append(_curves(analysis.data, list(names)))
    if analysis.thresholds:
        row = [f"value{analysis.when}", *analysis.thresholds.values()]
        lines.append(Table.of("The thresholds.", ["", *analysis.thresholds], [row]))
    if analysis.parameters:
        lines += _elasticities(analysis)
    return Part(
        findings=_findings(analysis, time_unit),
        figures=[("The epidemic.", solution_figure(analysis, time_unit))],
        tables=[x for x in lines if isinstance(x, Table)],
        limits=[*analysis.remarks, ASSUMED],
        lines=[*lines, *scope(analysis.model), *analysis.remarks],
    )
