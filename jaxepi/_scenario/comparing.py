"""Checking and running a scenario's `[interventions]`, `[compare]` and `[optimize]`."""

import dataclasses
import json
from typing import Any

import numpy as np
import xarray as xr

import jaxepi as je

from .._decide.prices import as_prices
from .._decide.unreported import without_time
from .._host.cautions import keeps_warnings, silenced, warn
from .._host.labels import capital
from .._host.spelling import unknown
from .._ingredients.domains import POSITIVE, RATE, as_count
from .._ingredients.measures import Measure
from .._ingredients.seeding import SEED
from .._models.base import check_start
from . import sources
from .axes import values
from .file import ScenarioFile, with_all_data
from .fitting import Fitting
from .format import sections
from .format.priors import Prior
from .format.sections import OPTIMIZE_NUMBERS
from .format.tables import Table, dotted, inside, number, place, random_seed
from .indicators import Yearly
from .kinds import build, made
from .measures import USUAL
from .priors import distribution

TOTALS: dict[str, Measure] = {"infections": je.Total(), "deaths": je.Total("death")}


@dataclasses.dataclass(frozen=True)
class Decisions:
    """The arguments of `compare`, and those of `optimize` if it is wanted."""

    subject: Any
    interventions: dict[str, je.Intervention]
    times: Any
    measures: dict[str, Measure]
    size: float
    shared: dict[str, Any]
    """The seeding of a model, and the draws of a fit or of the prices."""
    search: dict[str, Any]
    economics: dict[str, Any]
    """Any `cost`, `burden`, `discount` and `combine`."""
    willingness: Any
    levels: dict[str, float]
    """For some measures, a level: when is it reached?"""

    @property
    def since(self) -> float:
        """When the first intervention begins."""
        return min(float(x.at) for x in self.interventions.values())


def _price(file: ScenarioFile, where: str, given: Any) -> Any:
    """A number, a schedule or a distribution."""
    price = sections.price(
        where, sources.read(given, file.folder, file.data, None, where)
    )
    return distribution(where, price) if isinstance(price, Prior) else made(price)


def _intervention(
    file: ScenarioFile, name: str, given: Table, model: Any, start: float
) -> je.Intervention:
    where = place("interventions", name)
    cost = _price(file, f"{where}.cost", given.get("cost", 0))
    with inside(where):
        changes: dict[str, Any] = {
            key: {k: number(f"{key}.{k}", x) for k, x in dotted(given[key]).items()}
            for key in ("set", "scale")
        }
        at, over = (number(key, given.get(key, 0)) for key in ("at", "over"))
        until = number("until", given["until"]) if "until" in given else None
        plan = je.Intervention(at, over=over, until=until, cost=cost, **changes)
        check_start(model._with(plan), start)
    return plan


def _measures(scenario: ScenarioFile) -> dict[str, Measure]:
    usual = USUAL | TOTALS
    taken = {"scenario", "draw", *(f"{x}_averted" for x in usual | scenario.measures)}
    for name, measure in scenario.measures.items():
        if name in taken or usual.get(name, measure) != measure:
            raise ValueError(
                f"`jaxepi compare` has its own use for the name {name!r}. Give "
                f"[{place('measures', name)}] another."
            )
    return usual | scenario.measures


def _total(name: Any, measures: dict[str, Measure]) -> je.Total:
    totals = {k: x for k, x in measures.items() if isinstance(x, je.Total)}
    if isinstance(name, str) and name in totals:
        return totals[name]
    raise ValueError(
        f"{unknown('total', name, totals)} To add one, give [measures] a table of "
        'kind = "Total".'
    )


def _prices(
    file: ScenarioFile, where: str, table: Table, measures: dict[str, Measure]
) -> dict[je.Total, Any]:
    """Two names for one total add their numbers."""
    prices = {}
    for name, given in table.items():
        price = _price(file, place(where, name), given)
        with inside(where.partition(".")[0]):
            total = _total(name, measures)
            if total in prices and {type(price), type(prices[total])} != {float}:
                raise ValueError(
                    f"{name!r} is the same total as another that has a price. Give it "
                    "one price."
                )
            prices[total] = prices[total] + price if total in prices else price
            as_prices(where, {total: price})
    return prices


def _search(
    file: ScenarioFile, table: Table, measures: dict[str, Measure], burden: Any
) -> dict[str, Any]:
    cost = _prices(file, "optimize.cost", table["cost"], measures)
    outcome = table.get("minimize", "infections")
    search: dict[str, Any] = {"free": {}, "cost": cost}
    if isinstance(outcome, dict):
        search["minimize"] = _prices(file, "optimize.minimize", outcome, measures)
    elif outcome == "burden" and burden:
        search["minimize"] = burden
    with inside("optimize"):
        search |= {k: number(k, table[k]) for k in OPTIMIZE_NUMBERS if k in table}
        for name, ends in dotted(table["free"]).items():
            if not isinstance(ends, list) or len(ends) != 2:
                raise ValueError(f"free.{name} must be [low, high], but is {ends!r}.")
            search["free"][name] = tuple(number(f"A bound of {name}", x) for x in ends)
        if not search["free"] or not cost:
            raise ValueError(
                'free and cost each need an entry, as in free = { "uptake.rate" = '
                "[0, 3] } and cost = { infections = 100 }."
            )
        search["budget"] = values("budget", table["budget"])
        if "minimize" not in search:
            search["minimize"] = _total(outcome, measures)
        if "starts" in table:
            search["starts"] = as_count("starts", table["starts"])
    return search


def _in_its_words(
    frontier: xr.Dataset, file: ScenarioFile, asked: Decisions
) -> xr.Dataset:
    """With the scenario's names for the totals, and its `size`."""
    names = {
        x._words(): name
        for name, x in asked.measures.items()
        if isinstance(x, je.Total)
    }
    stored = {
        k: json.loads(frontier.attrs[k]) for k in ("weights", "prices", "allocation")
    }
    for key in ("weights", "prices"):
        stored[key] = {names[words]: x for words, x in stored[key].items()}
    for component in stored["allocation"]["components"]:
        component["name"] = names[component["name"]]
    outcome = file.tables["optimize"].get("minimize", "infections")
    if isinstance(outcome, dict):
        # The label of the burden is not that of some other weighted sum.
        is_burden = outcome == file.tables.get("compare", {}).get("burden", outcome)
        outcome = "burden" if is_burden else "weighted total"
    return frontier.assign_attrs(
        {key: json.dumps(x) for key, x in stored.items()},
        outcome=capital(outcome),
        multiplier=asked.size,
    )


def _draws(table: Table, fit: je.Fit | None) -> dict[str, Any]:
    """By default, draws that the fit has saved, so that none need be drawn."""
    seed, count = 0, 200
    for (_, drawn_with), particles, _ in fit._seeded_draws if fit is not None else ():
        seed = drawn_with
        count = particles if particles > 1000 else min(particles, count)
    seed = random_seed(table.get("seed", seed))
    return {"key": seed, "draws": as_count("draws", table.get("draws", count))}


def _warn_of_another_model(scenario: ScenarioFile, fit: je.Fit) -> None:
    """A fit brings its own model, so later edits to `[model]` have no effect."""
    from .._calibrate.resuming import model_differences

    if "model" not in scenario.tables:
        return
    try:
        with silenced():
            sections.model(scenario.tables)
            differences = model_differences(fit, build(scenario.model_table))
    except ValueError:  # With a fit, [model] need not be whole, nor its files at hand.
        return
    if differences:
        warn(
            f"The scenario's [model] differs from the fit's in {differences[0]}. These "
            "results are for the fit's. To use the scenario's, fit it again."
        )


def read(scenario: ScenarioFile, fit: je.Fit | None) -> Decisions:
    """What the scenario asks of its own model, or of a fit."""
    named, table, wanted = sections.decisions(scenario.tables)
    epidemic = scenario.epidemic
    with inside("compare"):
        times = values("times", table["times"]) if "times" in table else epidemic.times
        size = number("size", table.get("size", 1))
        POSITIVE.check("size", size)
        shared = _draws(table, fit)
    if fit is not None:
        model, start = fit.model, fit.start
        _warn_of_another_model(scenario, fit)
        scenario.check_measures(model)
    else:
        model, start = scenario.model(), epidemic.start
        for known in (epidemic.times, times):
            start = float(known[0]) if start is None and known is not None else start
        if start is None:
            raise ValueError("[epidemic] needs start = <time>, that of the seeding.")
        if "fit" in scenario.tables:
            warn(
                "These results are for the values in [model], which [fit] takes only "
                "as first guesses. Run `jaxepi fit`, and pass its fit.json as --fit."
            )
        if "draws" not in table:
            del shared["draws"]
        shared |= {SEED: epidemic.initial_prevalence, "start": start}
    interventions = {
        k: _intervention(scenario, k, x, model, start) for k, x in named.items()
    }
    measures = _measures(scenario)
    economics: dict[str, Any] = {
        key: _prices(scenario, f"compare.{key}", table[key], measures)
        for key in ("cost", "burden")
        if key in table
    }
    economics["combine"] = table.get("combine", False)
    with inside("compare"):
        if "discount" in table:
            economics["discount"] = number("discount", table["discount"])
        prices = (
            values("willingness", table["willingness"])
            if "willingness" in table
            else ()
        )
        RATE.check("willingness", np.array(prices))
        levels = {k: number(k, x) for k, x in table.get("reaches", {}).items()}
        for name in levels.keys() - measures.keys():
            raise unknown("measure", name, measures)
    search = (
        {}
        if wanted is None
        else _search(scenario, wanted, measures, economics.get("burden"))
    )
    decisions = Decisions(
        fit or model,
        interventions,
        times,
        measures,
        size,
        shared,
        search,
        economics,
        prices,
        levels,
    )
    if interventions and (
        times is None or times.min() < start or times.max() <= decisions.since
    ):
        raise ValueError(
            f"[compare] or [epidemic] needs times that begin at the start, {start:g}, "
            "or later, and go on after the first intervention, at "
            f"{decisions.since:g}, "
            f"as in times = [{decisions.since:g}, {decisions.since + 15:g}]."
        )
    return decisions


def fitted_if_asked(file: ScenarioFile) -> je.Fit | None:
    """The fit to all the scenario's data, if its `[compare]` has `fit = true`."""
    _, table, _ = sections.decisions(file.tables)
    if not table.get("fit", False):
        return None
    with silenced():
        read(file, None)  # So that a mistake in its tables does not wait for the fit.
    fitting = Fitting(with_all_data(file))
    if len(fitting.locations) > 1:
        raise ValueError(
            "In [compare], fit = true needs one fit, but [data] has several locations. "
            "Choose one with --location."
        )
    (assessment,) = fitting.assess(fitting.estimate(), indicators=False)
    return assessment.attached()


def indicators(file: ScenarioFile, fit: je.Fit | None) -> xr.Dataset | None:
    """The baseline's, if the scenario has `[indicators]`."""
    if "indicators" not in file.tables:
        return None
    if fit is not None:
        yearly = Yearly.of(file, fit.model, fit.start)
        return yearly and yearly.of_fit(fit)
    with silenced():  # The comparison gives these warnings.
        asked = read(file, None)
    model, start = asked.subject, asked.shared["start"]
    yearly = Yearly.of(file, model, start)
    return yearly and yearly.of_model(model, start)


@keeps_warnings
def compare(file: ScenarioFile, fit: je.Fit | None) -> xr.Dataset:
    """The scenario's `[interventions]` against its baseline."""
    if not file.tables.get("interventions"):
        raise ValueError(
            "The scenario has no [interventions.NAME] table to compare. See `jaxepi "
            "example prevention`."
        )
    asked = read(file, fit)
    compared = je.compare(
        asked.subject,
        asked.interventions,
        np.union1d(asked.times, [asked.since]),
        asked.measures,
        size=asked.size,
        **asked.economics,
        **asked.shared,
    )
    if asked.since not in asked.times:
        compared = without_time(compared, asked.since)
    if len(asked.willingness):
        compared.attrs["willingness"] = json.dumps(list(map(float, asked.willingness)))
    if asked.levels:
        compared.attrs["reaches"] = json.dumps(asked.levels)
    return file.stamped(compared)


@keeps_warnings
def optimize(file: ScenarioFile, fit: je.Fit | None) -> xr.Dataset:
    """The best use of each budget in the scenario's `[optimize]`."""
    if "optimize" not in file.tables:
        raise ValueError(
            "The scenario has no [optimize] table. See `jaxepi example prevention`."
        )
    asked = read(file, fit)
    with inside("optimize"):
        frontier = je.optimize(asked.subject, **asked.search, **asked.shared)
    return file.stamped(_in_its_words(frontier, file, asked))
