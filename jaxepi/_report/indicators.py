"""The sentences and tables of the yearly indicators."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from .._decide.variables import INDICATORS
from ..plot._indicators import (
    MOST_GROUPS,
    ends_of,
    group_words,
    heading,
    indicators_figure,
    leading_group,
)
from .parts import ASSUMED, GIVEN_THE_MODEL, Part, Table, ranged

ByLocation = Mapping[str, xr.Dataset]
"""A model's indicators, or those of each location's fit."""

CAPTION = "The indicators."
_MOST_TIMES, _MOST_LOCATIONS = 12, 3


def tables(by_location: ByLocation) -> dict[str, pd.DataFrame]:
    """A row for each year and group, and for each location if there are several."""
    frames = []
    for location, yearly in by_location.items():
        frame = yearly.to_dataframe(["year", "group"]).reset_index()
        frames.append(
            frame.assign(location=location) if len(by_location) > 1 else frame
        )
    return {"indicators": pd.concat(frames, ignore_index=True)} if frames else {}


def cell(row: xr.Dataset, name: str, factor: float = 1) -> str:
    """One value, with any interval."""
    return ranged(*(factor * x.item() for x in (row[name], *ends_of(row, name))))


def percent(row: xr.Dataset, name: str) -> str:
    """The same for a share, in a sentence."""
    value, space, interval = cell(row, name, 100).partition(" ")
    return f"{value}%{space}{interval}"


def basis(data: xr.Dataset) -> str:
    """What the numbers rest on."""
    return GIVEN_THE_MODEL if "draws" in data.attrs else ASSUMED


def _finding(yearly: xr.Dataset) -> str:
    year, group = yearly["year"].max().item(), leading_group(yearly)
    row = yearly.sel(year=year, group=group)
    prevalence = percent(row, "prevalence")
    unit = "" if "size" in yearly.attrs else ", per head,"
    return (
        f"In {year:g}, the prevalence in {group_words(group)} is {prevalence}. There "
        f"are{unit} {cell(row, 'infected')} people infected, "
        f"{cell(row, 'infections')} new infections and {cell(row, 'deaths')} deaths "
        "from the disease."
    )


def thinned(times: np.ndarray) -> np.ndarray:
    """For a table: all if they are few, or else at even steps back from the last."""
    least = len(times) / _MOST_TIMES
    step = next((x for x in (1, 2, 5, 10) if x >= least), int(np.ceil(least)))
    return np.sort(times)[::-step][::-1]


def _summaries(yearly: xr.Dataset, where: str, time_unit: str) -> list[Table]:
    """One group through the years, and every group in the last."""
    headings = {name: heading(yearly, name, time_unit) for name in INDICATORS}
    header = [words for words, _ in headings.values()]
    intervals = ", with 95% intervals" if "draws" in yearly.attrs else ""

    def cells(year: float, group: str) -> list[str]:
        row = yearly.sel(year=year, group=group)
        return [cell(row, name, factor) for name, (_, factor) in headings.items()]

    group, years = leading_group(yearly), thinned(yearly["year"].values)
    summaries = []
    if len(years) > 1 or yearly.sizes["group"] == 1:
        caption = f"{where}The indicators in {group_words(group)}{intervals}."
        rows = [[f"{year:g}", *cells(year, group)] for year in years]
        summaries.append(Table(caption, [time_unit.capitalize(), *header], rows))
    if yearly.sizes["group"] > 1:
        caption = f"{where}The indicators in {years[-1]:g}, by group{intervals}."
        groups = yearly["group"].values.tolist()
        rows = [[group_words(x), *cells(years[-1], x)] for x in groups]
        summaries.append(Table(caption, ["Group", *header], rows))
    return summaries


def part(by_location: ByLocation, time_unit: str) -> Part:
    """The first few locations have sentences and tables, and the first a figure."""
    result = Part()
    for location, yearly in list(by_location.items())[:_MOST_LOCATIONS]:
        where = f"{location}: " if len(by_location) > 1 else ""
        result.findings.append(where + _finding(yearly))
        result.tables += _summaries(yearly, where, time_unit)
        if not result.figures:
            figure = indicators_figure(yearly, time_unit)
            result.figures.append((where + CAPTION, figure))
            result.limits.append(basis(yearly))
            if yearly.sizes["group"] > MOST_GROUPS:
                result.limits.append(
                    f"The figure shows the first {MOST_GROUPS} groups."
                )
    result.lines += result.findings
    if len(by_location) > _MOST_LOCATIONS:
        note = "The indicators of the other locations are in indicators.csv."
        result.limits.append(note)
        result.lines.append(note)
    return result
