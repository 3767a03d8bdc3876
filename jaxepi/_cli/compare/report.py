"""The tables and the result files of `jaxepi compare`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import jaxepi as je

from ..._host.labels import number
from ..._models.base import baseline
from ..._report import crossings, decisions, studies
from ..._scenario.comparing import TOTALS, Plan
from ..._scenario.file import ScenarioFile
from ...plot._comparison import interval
from ...plot._frontier import percent_averted
from ..folder import REPORT
from ..output import as_cell, page, say, table
from .files import COMPARISON, ECONOMICS, FILES, FRONTIER, REACHED

_ENDS = ("", "_lower", "_upper")


def _averted(plan: Plan, found: xr.Dataset) -> pd.DataFrame:
    """A row for each total and intervention, from the first one's time to the last."""
    span = {"from": plan.since, "to": float(found["time"].max())}
    return pd.DataFrame(
        {"scenario": scenario, "measure": name}
        | span
        | {
            k: x
            for key, ends in parts.items()
            for k, x in _columns(key, ends, found).items()
        }
        for name, measure in plan.measures.items()
        if isinstance(measure, je.Total)
        for scenario, parts in decisions.averted(found, name, plan.since)
    )


def _columns(name: str, ends: Any, found: xr.Dataset) -> dict[str, Any]:
    """A value, and the ends of its interval if there are draws."""
    suffixes = _ENDS if "draw" in found.dims else _ENDS[:1]
    return {name + suffix: x for suffix, x in zip(suffixes, ends, strict=False)}


def _reached(plan: Plan, found: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(
        {"scenario": scenario, "measure": name, "level": level}
        | _columns("wait", ends, found)
        for name, level in plan.levels.items()
        for scenario, ends in crossings.waits(found, name, level).items()
    )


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


def _cell(row: Any, key: str) -> str:
    value, *ends = (number(row[key + end]) for end in _ENDS if key + end in row)
    return f"{value} ({' to '.join(ends)})" if ends else value


def _print_averted(plan: Plan, found: xr.Dataset, averted: pd.DataFrame) -> None:
    size = found.attrs["size"]
    people = "per head" if size == 1 else f"for {size:,.0f} people"
    own = getattr(plan.subject, "model", plan.subject)
    sized = getattr(getattr(baseline(own), "network", None), "size", None) is not None
    when = f"in {found.attrs['start']:g}" if sized else "without the disease"
    say(f"From {plan.since:g} to {found['time'].values[-1]:g}, {people} {when}.")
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


def _print_frontier(
    plan: Plan, search: dict[str, Any], frame: pd.DataFrame, each: str
) -> None:
    outcome = next(
        (k for k, x in plan.measures.items() if x == search["minimize"]), "burden"
    )
    notes = ", discounted" * bool(search.get("discount"))
    notes += ", as means over the draws" * isinstance(plan.subject, je.Fit)
    say(
        f"The best use of each budget, from {search['at']:g} to "
        f"{search['until']:g}{notes}."
    )
    labels = {
        "cost": f"cost{each}",
        "averted": f"{outcome} averted",
        "percent": "% averted",
    }
    labels |= {name: name for name in search["free"]}
    shown = frame[list(labels)]
    # What is really 0 comes back as a tiny number, within the search's tolerance.
    shown = shown.mask(shown.abs() < 1e-6 * shown.abs().max(), 0)
    rows = [[words, *map(number, shown[key])] for key, words in labels.items()]
    rows.append(["converged", *("yes" if x else "NO" for x in frame["converged"])])
    for first in range(0, len(frame), 6):
        part = slice(first, first + 6)
        header = [f"budget{each}", *(number(x, 6) for x in frame["budget"][part])]
        table(header, [[words, *cells[part]] for words, *cells in rows])


def report(scenario: ScenarioFile, plan: Plan) -> dict[str, Any]:
    """Compute, and print the tables. Return the results by file name."""
    results: dict[str, Any] = dict.fromkeys(FILES)
    # First, since only the search finds some of the mistakes in its table.
    best = plan.optimize()
    say(scenario.title, "bold")
    parts = []
    if plan.interventions:
        found = plan.compare()
        _print_averted(plan, found, averted := _averted(plan, found))
        parts.append(
            part := decisions.comparison(found, plan.willingness, scenario.time_unit)
        )
        drawn = [figure for _, figure in part.figures]
        if len(drawn) > 1:
            for rows in decisions.economics(found, plan.willingness).tables:
                say(rows.caption)
                table(rows.header, rows.rows)
            prices = plan.willingness if len(plan.willingness) else None
            frame = je.cost_effectiveness(found, prices).to_dataframe().reset_index()
            results |= zip(ECONOMICS, (_safe(frame), drawn[1]), strict=True)
        if plan.levels:
            parts.insert(0, crossings.crossings(found, plan.levels, scenario.time_unit))
            for rows in parts[0].tables:
                say(rows.caption)
                table(rows.header, rows.rows)
            results[REACHED] = _safe(_reached(plan, found))
        found = found.sel(time=np.unique(plan.times))
        files = (
            scenario.stamped(found),
            _safe(_curves(found)),
            _safe(averted),
            drawn[0],
        )
        results |= zip(COMPARISON, files, strict=True)
    if best is not None and plan.search is not None:
        each = " per head" * (best.attrs["size"] == 1)
        _print_frontier(plan, plan.search, frame := _frontier(plan, best), each)
        parts.append(part := decisions.optimum(best))
        files = scenario.stamped(best), frame, part.figures[0][1]
        results |= zip(FRONTIER, files, strict=True)
    if isinstance(plan.subject, je.Fit):
        parts.append(studies.fitted(plan.subject, figures=False))
    results[REPORT] = page(scenario, parts, plan.subject)
    for figure in (x for part in parts for _, x in part.figures if scenario.title):
        figure.suptitle(scenario.title, parse_math=False)
    return results
