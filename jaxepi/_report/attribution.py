"""The sentences and tables of the share of infections that is due to a source."""

import pandas as pd
import xarray as xr

from ..plot._attribution import HEADINGS, attribution_figure, source_words
from .indicators import basis, cell, percent, thinned
from .parts import Part, Table

_NO_SUM = (
    "The transmission PAFs of several sources can add up to more than 100%, since one "
    "chain of infections can pass through them all."
)


def tables(due: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A row for each time."""
    return {"attributable": due.to_dataframe().reset_index()}


def _finding(due: xr.Dataset) -> str:
    last = due.sel(time=due["time"].max())
    span = f"From {due.attrs['since']:g} to {last['time'].item():g}"
    if last["direct"].isnull():
        return f"{span} there are no infections."
    return (
        f"{span}, {percent(last, 'direct')} of infections are {source_words(due)}. "
        f"Stopping those would avert {percent(last, 'fraction')} of all infections."
    )


def part(due: xr.Dataset, time_unit: str) -> Part:
    intervals = ", with 95% intervals" if "draws" in due.attrs else ""
    table = Table(
        f"Infections {source_words(due)}, as a share of all since "
        f"{due.attrs['since']:g}{intervals}.",
        ["Time", *(f"{words} (%)" for words in HEADINGS.values())],
        [
            [f"{time:g}", *(cell(due.sel(time=time), name, 100) for name in HEADINGS)]
            for time in thinned(due["time"].values)
        ],
    )
    caption = (
        "The share of infections that comes directly from the source, and the share "
        "that stopping those would avert: the transmission population attributable "
        "fraction (PAF)."
    )
    return Part(
        findings=[_finding(due)],
        figures=[(caption, attribution_figure(due, time_unit))],
        tables=[table],
        limits=[_NO_SUM, basis(due)],
    )
