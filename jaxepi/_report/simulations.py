"""The sentences and tables of a simulation."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._simulate.driver import measures_in
from ..plot._simulation import BY_GROUP, MOST_GROUPS, groups_in, simulation_figure
from .parts import ASSUMED, Part, Table

_MOST_TIMES = 6


def tables(runs: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A row for each run and time, with a column for each group's prevalence."""
    series = runs[[k for k, x in runs.items() if set(x.dims) <= {"replicate", "time"}]]
    for name in (BY_GROUP, f"deterministic_{BY_GROUP}"):
        for group in runs["group"].values if name in runs else ():
            series[f"{name}.{group}"] = runs[name].sel(group=group, drop=True)
    return {"simulation": series.to_dataframe(["replicate", "time"]).reset_index()}


def _spread(runs: xr.Dataset, name: str) -> dict[str, Any]:
    """By time: the mean and the range over the runs, and any deterministic value."""
    x = runs[name].to_pandas()
    columns = {"mean": x.mean(), "lowest": x.min(), "highest": x.max()}
    if f"deterministic_{name}" in runs:
        columns["deterministic"] = runs[f"deterministic_{name}"].values
    return columns


def _summaries(runs: xr.Dataset) -> list[Table]:
    """The prevalence through time, and the groups and measures at the end."""
    places = np.linspace(0, runs.sizes["time"] - 1, _MOST_TIMES).astype(int)
    shown = runs.isel(time=np.unique(places))
    columns = _spread(shown, "prevalence")
    through_time = Table.of(
        "The prevalence over the runs, as a fraction.",
        ["time", "mean prevalence", *list(columns)[1:]],
        zip(map("{:g}".format, shown["time"].values), *columns.values(), strict=True),
    )
    last = runs.isel(time=[-1])
    ends = [
        (f"prevalence in {group}", _spread(last.sel(group=group), BY_GROUP))
        for group in groups_in(runs)
    ]
    ends += [(name, _spread(last, name)) for name in measures_in(runs)]
    if not ends:
        return [through_time]
    header = [f"at time {last['time'].item():g}", *columns]
    rows = [[name, *(next(iter(x)) for x in end.values())] for name, end in ends]
    return [through_time, Table.of("The groups and measures.", header, rows)]


def part(runs: xr.Dataset, time_unit: str) -> Part:
    summaries, notes = _summaries(runs.sortby("time")), []
    if len(groups_in(runs)) > MOST_GROUPS:
        notes.append(f"The figure shows the first {MOST_GROUPS} groups.")
    count, size = runs.sizes["replicate"], runs.attrs["size"]
    return Part(
        findings=[f"Runs: {count:,}, each starting with {size:,} people."],
        figures=[("The runs.", simulation_figure(runs, time_unit))],
        tables=summaries,
        limits=[*notes, ASSUMED],
        lines=[*summaries, *notes],
    )
