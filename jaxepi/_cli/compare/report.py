"""The tables and the result files of `jaxepi compare`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import jaxepi as je

from ...plot._comparison import interval
from ...plot._frontier import percent_averted
from ..output import as_cell, say, stamped, table
from ..scenario import Scenario
from . import figure
from .files import COMPARISON, FILES, FRONTIER
from .plan import TOTALS, Plan

_ENDS = ("", "_lower", "_upper")


def _averted(plan: Plan, found: xr.Dataset) -> pd.DataFrame:
    """A row for each total and intervention, from the first one's time to the last."""
    rows, last = [], found.isel(time=-1)
    totals = [k for k, x in plan.measures.items() if isinstance(x, je.Total)]
    for name in totals:
        baseline = found[name].sel(scenario="baseline", drop=True)
        baseline = baseline.isel(time=-1) - baseline.sel(time=plan.since)
        for scenario in plan.interventions:
            averted = last[f"{name}_averted"].sel(scenario=scenario)
            row = {"scenario": scenario, "measure": name}
            row |= {"from": plan.since, "to": float(last["time"])}
            percent = 100 * averted / baseline.where(baseline > 0)
            parts = {"baseline": baseline, "averted": averted, "percent": percent}
            for key, x in parts.items():
                ends = interval(x) if x.notnull().any() else [np.nan] * 3
                row |= _columns(key, ends, found)
            rows.append(row)
    return pd.DataFrame(rows)


def _columns(name: str, ends: Any, found: xr.Dataset) -> dict[str, Any]:
    """A value, and the ends of its interval if there are draws."""
    suffixes = _ENDS if "draw" in found.dims else _ENDS[:1]
    return {name + suffix: x for suffix, x in zip(suffixes, ends, strict=False)}


def _curves(found: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for name, values in found.drop_vars("ok").items():
        columns |= _columns(str(name), interval(values), found)
    dims = ("scenario", "time")
    curves = xr.Dataset(
        {k: (dims, x) for k, x in columns.items()}, {k: found[k] for k in dims}
    )
    return curves.to_dataframe().reset_index()


def _safe(frame: pd.DataFrame) -> pd.DataFrame:
    texts = (key for key in ("scenario", "measure") if key in frame)
    return frame.assign(**{key: frame[key].map(as_cell) for key in texts})


def _number(x: float) -> str:
    """To three figures, which is more than a model warrants."""
    if np.isnan(x):
        return "-"
    return f"{float(f'{x:.3g}'):,.0f}" if abs(x) >= 1e3 else f"{x + 0:.3g}"


def _cell(row: Any, key: str) -> str:
    value, *ends = (_number(row[key + end]) for end in _ENDS if key + end in row)
    return f"{value} ({' to '.join(ends)})" if ends else value


def _print_averted(plan: Plan, found: xr.Dataset, averted: pd.DataFrame) -> None:
    people = "per head" if plan.size == 1 else f"for {plan.size:,.0f} people"
    say(
        f"From {plan.since:g} to {found['time'].values[-1]:g}, {people} without the "
        "disease."
    )
    if "draw" in found.dims:
        count, failed = found.sizes["draw"], found.attrs["failed_draws"]
        more = f"; {failed:,} more failed" * bool(failed)
        say(
            f"Medians and 95% intervals, over {count - failed:,} draws of the "
            f"fit{more}."
        )
    for name in TOTALS:
        rows = averted[averted["measure"] == name].to_dict("records")  # pyright: ignore[reportCallIssue]
        say(" ")
        if not rows[0]["baseline"] and not any(row["averted"] for row in rows):
            say(f"There are no {name} to avert.")
            continue
        say(f"{name.capitalize()} in the baseline: {_cell(rows[0], 'baseline')}")
        table(
            ["intervention", f"{name} averted", "% averted"],
            [[x["scenario"], _cell(x, "averted"), _cell(x, "percent")] for x in rows],
        )


def _frontier(plan: Plan, found: xr.Dataset) -> pd.DataFrame:
    averted = plan.size * (found.attrs["baseline"] - found["outcome"])
    found = found.assign(averted=averted, percent=percent_averted(found))
    return found.to_dataframe().reset_index()


def _print_frontier(plan: Plan, search: dict[str, Any], frame: pd.DataFrame) -> None:
    outcome = next(k for k, x in plan.measures.items() if x == search["minimize"])
    notes = ", discounted" * bool(search.get("discount"))
    notes += ", as means over the draws" * isinstance(plan.subject, je.Fit)
    say(
        f"The best use of each budget, from {search['at']:g} to "
        f"{search['until']:g}{notes}."
    )
    labels = {
        "cost": "cost per head",
        "averted": f"{outcome} averted",
        "percent": "% averted",
    }
    labels |= {name: name for name in search["free"]}
    shown = frame[list(labels)]
    # What is really 0 comes back as a tiny number, within the search's tolerance.
    shown = shown.mask(shown.abs() < 1e-6 * shown.abs().max(), 0)
    rows = [[words, *map(_number, shown[key])] for key, words in labels.items()]
    rows.append(["converged", *("yes" if x else "NO" for x in frame["converged"])])
    for first in range(0, len(frame), 6):
        part = slice(first, first + 6)
        header = ["budget per head", *(f"{x:g}" for x in frame["budget"][part])]
        table(header, [[words, *cells[part]] for words, *cells in rows])


def report(scenario: Scenario, plan: Plan) -> dict[str, Any]:
    """Compute, and print the tables. Return the results by file name."""
    results: dict[str, Any] = dict.fromkeys(FILES)
    # First, since only the search finds some of the mistakes in its table.
    best = plan.optimize()
    say(scenario.title, "bold")
    if plan.interventions:
        found = plan.compare()
        _print_averted(plan, found, averted := _averted(plan, found))
        found = found.sel(time=np.unique(plan.times))
        drawn = figure.comparison(scenario, found, plan.since)
        files = stamped(found, scenario), _safe(_curves(found)), _safe(averted), drawn
        results |= zip(COMPARISON, files, strict=True)
    if best is not None and plan.search is not None:
        _print_frontier(plan, plan.search, frame := _frontier(plan, best))
        drawn = figure.frontier(scenario, best, list(plan.search["free"]))
        results |= zip(FRONTIER, (stamped(best, scenario), frame, drawn), strict=True)
    return results
