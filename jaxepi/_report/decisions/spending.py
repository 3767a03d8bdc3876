"""What each option spends, on what and when."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._decide.reading import (
    BASELINE,
    RUNNING_COSTS,
    attribute,
    has_sum,
    listed_options,
    plans,
    priced_from,
)
from ...plot._comparison import currency
from ..parts import Part, Table
from .intervals import columns, mean_and_ends, shown
from .words import per_head, total_words, with_units

_MOST_PERIODS, _MOST_COLUMNS = 30, 5
# A difference below this share of all the spending is the solver's error.
_NEGLIGIBLE = 1e-9


def has_spending(compared: xr.Dataset) -> bool:
    """Over some span. Files of version 1 have none, and a measure may have the name."""
    if not has_sum(compared, "cost") or "spending" not in compared:
        return False
    return "component" in compared["spending"].dims and compared.sizes["time"] > 1


def _spending(compared: xr.Dataset) -> xr.DataArray:
    """In the draws that were solved, and in order of time."""
    spending = compared["spending"].sortby("time")
    if "draw" in spending.dims:
        spending = spending.isel(draw=compared["ok"].values)
    return spending.astype(float)


def _with_extra(spending: xr.DataArray) -> dict[str, xr.DataArray]:
    """It and its excess over the baseline's, each with 0 for what is negligible."""
    both = {
        "spending": spending,
        "extra": spending - spending.sel(scenario=BASELINE, drop=True),
    }
    least = _NEGLIGIBLE * abs(spending).max()
    return {name: x.where(abs(x) > least, 0.0) for name, x in both.items()}


def _frame(values: dict[str, xr.DataArray], across: str) -> pd.DataFrame:
    """A row for each scenario and each of `across`."""
    dims, variables = ("scenario", across), {}
    for name, x in values.items():
        ends = mean_and_ends(x.transpose(*dims, ...))
        variables |= columns(name, [(dims, end) for end in ends])
    coordinates = {name: values["spending"][name].values for name in dims}
    return xr.Dataset(variables, coordinates).to_dataframe().reset_index()


def components_frame(compared: xr.Dataset) -> pd.DataFrame:
    """Each scenario's spending on each component, up to the last time."""
    return _frame(_with_extra(_spending(compared).isel(time=-1)), "component")


def _by_period(compared: xr.Dataset, most: float) -> tuple[np.ndarray, xr.DataArray]:
    """The edges of at most so many periods, and the spending per unit of time in each.

    The periods are whole units of time, as far as the comparison's times allow.
    """
    total = _spending(compared).sum("component")
    times = total["time"].values
    elapsed = times - times[0]
    whole = np.flatnonzero(abs(elapsed - elapsed.round()) < 1e-6)
    step = max(1, int(np.ceil(np.count_nonzero(whole < len(times) - 1) / most)))
    places = np.union1d(whole[::step], [len(times) - 1])
    edges = times[places]
    spent = total.isel(time=places).diff("time", label="lower")
    return edges, spent / xr.DataArray(np.diff(edges), dims="time")


def budget_frame(compared: xr.Dataset) -> pd.DataFrame:
    """Each scenario's spending per unit of time, in each period."""
    edges, spent = _by_period(compared, np.inf)
    frame = _frame(_with_extra(spent), "time").rename(columns={"time": "from"})
    frame.insert(2, "to", np.tile(edges[1:], spent.sizes["scenario"]))
    return frame


def free_options(compared: xr.Dataset) -> list[str]:
    """Those that have no cost of their own, and raise no priced total."""
    if not has_sum(compared, "cost") or compared.sizes["time"] < 2:
        return []
    if has_spending(compared):
        spending = _spending(compared)
    else:
        prices = attribute(compared["cost"], "weights", {})
        if not prices or not all(name in compared for name in prices):
            return []
        spending = compared[list(prices)].to_dataarray("component").sortby("time")
        spending = spending - spending.isel(time=0, drop=True)
    extra = _with_extra(spending.isel(time=-1))["extra"]
    extra = extra.mean("draw") if "draw" in extra.dims else extra
    # Any spending holds the own costs, which may be 0 throughout its span.
    stated = {} if has_spending(compared) else plans(compared)
    raises = (extra > 0).any("component")
    return [
        name
        for name in listed_options(compared)
        if not raises.sel(scenario=name)
        and not any(plan.get("cost") for plan in stated.get(name, []))
    ]


def _cells(values: xr.DataArray) -> Any:
    """Text for each element of a table with two axes, and any draws."""
    ends = np.stack(mean_and_ends(values), axis=-1)
    return [[shown(*cell) for cell in row] for row in ends]


def _components_table(compared: xr.Dataset, options: list[str], means: str) -> Table:
    last = _spending(compared).isel(time=-1)
    names = [
        "The interventions' own costs"
        if x == RUNNING_COSTS and x not in compared
        else total_words(compared, x)
        for x in last["component"].values.tolist()
    ]
    whole = last.sum("component").expand_dims(component=[""])
    both = _with_extra(xr.concat([last, whole], "component"))
    first = both["spending"].sel(scenario=[BASELINE])
    values = xr.concat([first, both["extra"].sel(scenario=options)], "scenario")
    cells = _cells(values.transpose("scenario", "component", ...))
    caption = with_units(
        "Cost by component", currency(compared), per_head(compared.attrs["size"])
    )
    caption += (
        f", from {priced_from(compared):g} to {last['time'].item():g}, not discounted. "
        f"Below the baseline is what each option adds to it.{means}"
    )
    if (values < 0).any():
        caption += " A negative cost is a saving."
    rows = [[name, *row] for name, row in zip([BASELINE, *options], cells, strict=True)]
    return Table(caption, ["Option", *names, "In all"], rows)


def _budget_tables(
    compared: xr.Dataset, options: list[str], time_unit: str, means: str
) -> list[Table]:
    edges, spent = _by_period(compared, _MOST_PERIODS)
    both = _with_extra(spent)
    periods = [f"{a:g} to {b:g}" for a, b in zip(edges, edges[1:], strict=False)]
    caption = with_units(
        f"The budget for each {time_unit}",
        currency(compared),
        per_head(compared.attrs["size"]),
    )
    caption += (
        f", not discounted: the baseline's, and what each option adds to it.{means}"
    )
    if not np.allclose(np.diff(edges), 1):
        caption += f" Each is the average for one {time_unit} of its period."
    tables, width = [], _MOST_COLUMNS - 1 if means else _MOST_COLUMNS
    for i in range(0, len(options), width):
        names = options[i : i + width]
        first = both["spending"].sel(scenario=[BASELINE])
        values = xr.concat([first, both["extra"].sel(scenario=names)], "scenario")
        cells = _cells(values.transpose("time", "scenario", ...))
        rows = [[period, *row] for period, row in zip(periods, cells, strict=True)]
        tables.append(Table(caption, ["Period", BASELINE, *names], rows))
    return tables


def spending_part(
    compared: xr.Dataset, options: list[str], budgeted: list[str], time_unit: str
) -> Part:
    """The cost of some `options` by component, and the budgets of the `budgeted`."""
    if not has_spending(compared):
        return Part()
    means = ""
    if "draw" in compared["spending"].dims:
        means = " Means, with 95% intervals."
    table = _components_table(compared, options, means)
    budgets = _budget_tables(compared, budgeted, time_unit, means)
    return Part(tables=[table, *budgets], lines=[table.caption, table])
