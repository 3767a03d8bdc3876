"""The best use of each budget."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._decide.reading import attribute
from ..._host.cautions import warnings_of
from ..._host.labels import capital, label, number, own_label
from ..._ingredients.measures import DEATH, INFECTION
from ...plot._decisions import frontier_figure
from ...plot._frontier import controls, outcome_words, percent_averted
from ..parts import Part, Table
from .assumptions import amount
from .caveats import caveats
from .figures import CAPTIONS
from .words import discounting, in_sentence, listed, per_head, total_words, with_units

_MOST_ON_A_PAGE, _MOST_ON_A_TERMINAL = 6, 3
# What is really 0 comes back as a tiny number, within the search's tolerance.
_NEGLIGIBLE = 1e-6


class Component(NamedTuple):
    """What each budget buys of one priced total."""

    name: str
    is_state: bool
    """Whether the total is the time spent in a state, and not a count of events."""
    words: str
    """For what `covered` counts."""
    baseline: float
    covered: np.ndarray
    """The mean number of people in that state, or else of events per unit of time."""
    cost: np.ndarray
    """Beyond the baseline's, and discounted as the budget is."""


def _multiplier(best: xr.Dataset) -> float:
    """A scenario's `size`, for a population that has none of its own."""
    return best.attrs.get("multiplier", 1)


def _people(best: xr.Dataset) -> float:
    """How many the tables are for; 1 if they are per head."""
    return best.attrs.get("size", 1) * _multiplier(best)


def _averted(best: xr.Dataset) -> xr.DataArray:
    return _multiplier(best) * (best.attrs["baseline"] - best["outcome"])


def _components(best: xr.Dataset) -> list[Component]:
    """None for a file of the first version, or if the budgets have been edited."""
    stored = attribute(best, "allocation", None)
    if stored is None or not np.isin(best["budget"], stored["budgets"]).all():
        return []
    places = [stored["budgets"].index(x) for x in best["budget"].values.tolist()]
    per_time = _multiplier(best) / (best.attrs["until"] - best.attrs["at"])
    components = []
    for x in stored["components"]:
        event = f"“{own_label(x['event']) or x['event']}”"
        if x["group"]:
            event += f" among “{x['group']}”"
        words = f"people in {event}" if x["is_state"] else f"events of {event}"
        if x["event"] in (INFECTION, DEATH):
            words = in_sentence(total_words(best, x["name"]))
        components.append(
            Component(
                x["name"],
                x["is_state"],
                words,
                per_time * x["baseline"],
                per_time * np.array(x["amount"])[places],
                _multiplier(best) * np.array(x["cost"])[places],
            )
        )
    return components


def frontier_tables(best: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of what `optimize` returned, by the stems of their files."""
    frontier = best.assign(averted=_averted(best), percent=percent_averted(best))
    tables = {"frontier": frontier.to_dataframe().reset_index()}
    components = _components(best)
    if components:
        tables["allocation"] = pd.DataFrame(
            {
                "budget": budget,
                "component": x.name,
                "unit": "people" if x.is_state else "events",
                "baseline": x.baseline,
                "covered": x.covered[i],
                "cost": x.cost[i],
            }
            for i, budget in enumerate(best["budget"].values)
            for x in components
        )
    return tables


def _rounded(values: Any, scale: float = 0) -> np.ndarray:
    """With 0 for what is negligible beside the largest, or beside `scale`."""
    values = np.asarray(values, float)
    largest = np.abs(values[np.isfinite(values)]).max(initial=abs(scale))
    return np.where(abs(values) < _NEGLIGIBLE * largest, 0.0, values)


def _cells(values: Any, scale: float = 0) -> list[str]:
    return list(map(number, _rounded(values, scale)))


def _covered(best: xr.Dataset, x: Component) -> list[str]:
    """With no change, and then for each budget. Under 1e-9 of the people is 0."""
    return _cells([x.baseline, *x.covered], 1e-3 * _people(best))


def _spent(best: xr.Dataset) -> np.ndarray:
    """For each budget, the extra cost in all, and then that of each component."""
    spent = [_multiplier(best) * best["cost"].values]
    spent += [x.cost for x in _components(best)]
    whole = attribute(best, "allocation", {}).get("baseline_cost", 0)
    # A budget of 0 leaves the solver's error in the baseline's cost, under 1e-9 of it.
    return _rounded(spent, 1e-3 * _multiplier(best) * whole)


def _rows(best: xr.Dataset, time_unit: str) -> list[list[str]]:
    """Each has its words, its value with no change, and then one for each budget."""
    each, money = per_head(_people(best)), own_label("cost") or ""
    components, outcome = _components(best), outcome_words(best)
    whole = _multiplier(best) * best.attrs["baseline"]
    rows = [
        [with_units(f"{outcome} averted", each), "0", *_cells(_averted(best), whole)],
        [f"{outcome} averted (%)", "0", *_cells(percent_averted(best), 100)],
    ]
    for x in components:
        how = "on average" if x.is_state else f"per {time_unit}"
        words = f"{capital(x.words)}, {how}"
        rows.append([with_units(words, each), *_covered(best, x)])
    spent, *parts = _spent(best)
    rows.append(
        [with_units("Extra money spent", money, each), "0", *map(number, spent)]
    )
    for x, cost in zip(components, parts, strict=True):
        words = f"of which on {in_sentence(total_words(best, x.name))}"
        if len(components) > 1:
            rows.append([words, "0", *map(number, cost)])
    rows += [[label(x, time_unit), "", *_cells(best[x], 1e-3)] for x in controls(best)]
    if not best["converged"].all():
        converged = ("yes" if x else "NO" for x in best["converged"].values)
        rows.append(["The search converged", "", *converged])
    return rows


def _minimised(best: xr.Dataset, time_unit: str) -> str:
    """What the search made least."""
    words, weights = in_sentence(outcome_words(best)), attribute(best, "weights", {})
    if weights and list(weights.values()) != [1]:
        terms = (
            f"{in_sentence(total_words(best, name))} × {amount(weight)}"
            for name, weight in weights.items()
        )
        words += f" ({' + '.join(terms)})"
    words += f" from {best.attrs['at']:g} to {best.attrs['until']:g}"
    if best.attrs.get("draws"):
        words += f", as a mean over {best.attrs['draws']:,} draws of the fit"
    discount = discounting(best.attrs.get("discount", 0), time_unit)
    return f"It minimises {words}, {discount}."


def _caption(best: xr.Dataset, time_unit: str) -> str:
    caption = (
        f"The best use of each budget. {_minimised(best, time_unit)} A budget is the "
        "most to spend over that whole span, beyond the baseline's cost."
    )
    if best.attrs.get("discount"):
        caption += " Money is discounted likewise."
    prices = [
        f"{in_sentence(total_words(best, name))}, {amount(price)}"
        for name, price in attribute(best, "prices", {}).items()
    ]
    return f"{caption} The prices are: {'; '.join(prices)}." if prices else caption


def _table(best: xr.Dataset, time_unit: str) -> Table:
    each = per_head(best.attrs.get("size", 1))
    header = [with_units("Budget", own_label("cost") or "", each), "No change"]
    header += [number(x, 6) for x in best["budget"].values]
    return Table(_caption(best, time_unit), header, _rows(best, time_unit))


def _split(table: Table, most: int) -> list[Table]:
    """Into tables of at most so many budgets, each with the first two columns."""
    tables = []
    for i in range(2, len(table.header), most):
        header, *rows = (
            [*x[:2], *x[i : i + most]] for x in (table.header, *table.rows)
        )
        tables.append(
            Table("Further budgets." if tables else table.caption, header, rows)
        )
    return tables


def _finding(best: xr.Dataset, time_unit: str) -> str:
    """For the largest budget."""
    money, outcome = own_label("cost") or "", in_sentence(outcome_words(best))
    budget = number(best["budget"].item(-1), 6)
    budget = with_units(budget, money, per_head(best.attrs.get("size", 1)))
    percent = _rounded(percent_averted(best), 100)[-1]
    effect = f"averts {number(percent, 2)}% of the baseline's"
    if percent < 0:
        effect = f"leaves {number(-percent, 2)}% more than the baseline"
    elif np.isnan(percent):
        effect = "has none to avert"
    each, (spent, *_) = per_head(_people(best)), _spent(best)
    sentence = (
        f"The best use of a budget of {budget}, from {best.attrs['at']:g} to "
        f"{best.attrs['until']:g}, minimises {outcome}, and {effect}. "
        f"It {'saves' if spent[-1] < 0 else 'spends'} "
        f"{with_units(number(abs(spent[-1])), money, each)}."
    )
    bought = []
    for x in _components(best):
        before, *_, after = _covered(best, x)
        what = x.words if x.is_state else f"{x.words} per {time_unit}"
        bought.append(f"{after} {what} ({before} with no change)")
    if bought:
        sentence += (
            f" {with_units('On average', each)} there are then {listed(bought)}."
        )
    return sentence


def optimum(best: xr.Dataset, time_unit: str = "year") -> Part:
    """For what `optimize` returned."""
    best = best.sortby("budget")
    table = _table(best, time_unit)
    return Part(
        findings=[_finding(best, time_unit), *caveats(best, [], controls(best))],
        figures=[(CAPTIONS["frontier"], frontier_figure(best, time_unit))],
        tables=_split(table, _MOST_ON_A_PAGE),
        limits=[
            "The search is local, and may miss a better use of a budget. What it sets "
            "costs only what it does to the priced totals."
        ],
        warnings=warnings_of(best),
        lines=[table.caption, *_split(table, _MOST_ON_A_TERMINAL)],
    )
