"""`compare`: what interventions avert."""

import itertools
import json
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._host.cautions import keeps_warnings, warn
from .._host.waits import wait
from .._ingredients.domains import POSITIVE, as_count, as_number, as_written
from .._ingredients.interventions import Intervention
from .._ingredients.measures import (
    DEATH,
    Count,
    Measure,
    Rate,
    Share,
    Total,
    as_measures,
)
from .._ingredients.rounding import with_jumps_as_written
from .._ingredients.schedules import Schedule
from .._ingredients.seeding import SeedLike
from .._models.arguments import elapsed_times, within
from .._programs.devices import on_host
from .combinations import combinations
from .discounting import as_discount, warn_of_early_discount
from .prices import Price, as_json, as_prices, warn_of_health_as_burden
from .reading import BASELINE, RUNNING_COSTS
from .running_costs import running_costs
from .solving import begins, solve_all
from .subject import Subject, precision
from .sums import Sums
from .timed import in_words

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 2
_DRAWS_OF_FIT, _DRAWS_OF_PRICES = 200, 1000
_USUAL = {
    "prevalence": Share(),
    "incidence": Rate(),
    "infections": Total(),
    "deaths": Total(DEATH),
}


def _options(interventions: Any) -> dict[str, list[Intervention]]:
    given = interventions if isinstance(interventions, Mapping) else {}
    options = {k: list(x) if isinstance(x, Sequence) else [x] for k, x in given.items()}
    plans = itertools.chain(*options.values())
    if (
        not options
        or not all(isinstance(name, str) for name in options)
        or not all(isinstance(plan, Intervention) for plan in plans)
    ):
        raise ValueError(
            "interventions must map names to an Intervention, or a list of them, as "
            'in {"scale-up": plan}.'
        )
    if BASELINE in options:
        raise ValueError(
            f"{BASELINE!r} names the scenario with no intervention. Choose another "
            "name."
        )
    return options


def _measures(
    measures: Any, sums: Collection[str], has_running_costs: bool
) -> dict[str, Measure]:
    wanted = as_measures(measures) or _USUAL
    taken = {"scenario", "draw", "time", "ok", *sums}
    taken |= {f"{name}_averted" for name in (*wanted, *sums)}
    if has_running_costs:
        taken.add(RUNNING_COSTS)
    for name in taken.intersection(wanted):
        raise ValueError(f"The name {name!r} is taken; give the measure another.")
    return wanted


def _warn_of_timing(
    name: str, plan: Intervention, times: np.ndarray, priced: bool
) -> None:
    at = as_written(plan.at)
    if at >= times.max():
        warn(
            f"{name!r} begins at {at:g}, so it can avert nothing by the last time, "
            f"{times.max():g}. Add a later time."
        )
    elif priced and at < times.min() - 1e-6 * (1 + abs(at)):
        warn(
            f"{name!r} begins at {at:g}, but costs and burdens count only from the "
            f"earliest time, {times.min():g}. Add {at:g} to the times."
        )


def _described(plan: Intervention) -> dict[str, Any]:
    when = {k: getattr(plan, k) for k in ("at", "over", "until")}
    changes = {
        k: {p: as_written(x) for p, x in getattr(plan, k).items()}
        for k in ("set", "scale")
    }
    described = {k: as_written(x) for k, x in when.items() if x is not None} | changes
    if isinstance(plan.cost, Schedule):
        return described | {"cost": in_words(plan.cost)}
    return (
        described if plan.cost is None else described | {"cost": as_written(plan.cost)}
    )


def _check(
    one: Subject,
    options: dict[str, list[Intervention]],
    times: np.ndarray,
    prices: Mapping[str, Mapping[Total, Price]],
    size: float,
    discount: float,
) -> None:
    """Raise if the arguments do not fit together, and warn of what is seldom meant."""
    if discount and not prices:
        raise ValueError("discount applies to cost and burden. Give one of those.")
    if one.people is not None and size != 1:
        raise ValueError(
            f"The population has a size of its own, {one.people:,.0f}, so totals "
            "are already in people. Leave out size."
        )
    for name, plans in options.items():
        one.check(plans)
        for plan in plans:
            _warn_of_timing(name, plan, times, bool(prices))
    first_change = begins(itertools.chain(*options.values()))
    if first_change < times.max():
        warn_of_early_discount(discount, times.min(), first_change)
    warn_of_health_as_burden("burden", prices.get("burden", {}), one.model)


def _has_room_for_spending(wanted: Mapping[str, Measure]) -> bool:
    """Programs older than `spending` may have given its names to measures."""
    taken = sorted(wanted.keys() & {"spending", "component"})
    if taken:
        warn(
            f"A measure is named {taken[0]!r}, so the results have no spending by "
            "component. Give the measure another name."
        )
    return not taken


@keeps_warnings
@on_host()
@wait("Comparing")
def compare(
    subject: Any,
    interventions: Mapping[str, Intervention | Sequence[Intervention]],
    ts: Any,
    measures: Mapping[str, Measure] | None = None,
    *,
    initial_prevalence: SeedLike | None = None,
    start: float | None = None,
    size: float = 1,
    draws: int | None = None,
    key: Any = 0,
    progress: bool | None = None,
    cost: Mapping[Total, Price] | None = None,
    burden: Mapping[Total, Price] | None = None,
    discount: float = 0,
    combine: bool = False,
) -> "xarray.Dataset":
    """Solve a baseline and some interventions, and say what each averts.

    Differences are accurate even where they are tiny: an intervention that changes
    nothing averts exactly 0.

    Args:
        subject: A model, or a `Fit`, whose posterior draws then give intervals.
        interventions: Each scenario by name: an `Intervention`, or a list of them.
        ts: The times to report.
        measures: What to report, by name. The default is `prevalence`, `incidence`,
            and the totals `infections` and `deaths`.
        initial_prevalence: As in `solve`. A fit brings its own.
        start: As in `solve`. A fit brings its own.
        size: The number of people without the disease, which multiplies totals. It is
            for a population that has no `size` of its own.
        draws: How many to take from a fit, by default 200. For a model with uncertain
            prices, how often to draw those, by default 1,000 times.
        key: For those draws, as in `Fit.draws`.
        progress: Whether to show a bar; by default, in a terminal or a notebook.
        cost: The price of each `Total`: per event, or per unit of time in a state.
            A price is a number, a schedule or a NumPyro distribution. Their sum, with
            the interventions' own costs, accrues from the earliest of `ts`, as the
            variable `cost`.
        burden: Likewise for the variable `burden`, such as DALYs.
        discount: A continuous rate for those two, from the earliest of `ts`. It draws a
            warning if that is well before the first intervention.
        combine: Whether to add each combination of options that change different
            parameters, as `"a + b"`. More than 256 are refused.

    Returns:
        A dataset over `scenario` (`"baseline"` first), `draw` for a fit, and `time`.
        Each measure has a twin `<name>_averted`: the baseline minus the scenario, draw
        by draw. With a cost, `spending` is that cost by `component`, undiscounted.
        Uncertain prices give `cost`, `burden` and `spending` a `draw` for a model too.
        A draw that fails is NaN with `ok` false, and draws a warning. Any warnings are
        also in `attrs["warnings"]`.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> plans = {"condoms": je.Intervention(at=10, scale={"beta": 0.5})}
        >>> compared = je.compare(model, plans, [0, 20], size=1000)
        >>> print(compared.infections_averted.values.round()[1])
        [ 0. 21.]
    """
    import xarray

    given = {"cost": cost, "burden": burden}
    prices = {k: as_prices(k, x) for k, x in given.items() if x is not None}
    options = _options(interventions)
    size, discount = within(POSITIVE, "size", size), as_discount(discount)
    if not isinstance(combine, bool | np.bool_):
        raise ValueError(f"combine must be True or False, but is {combine!r}.")
    with precision(subject):
        elapsed_times(ts, np.min(as_number("ts", ts), initial=0) - 1)
        times = np.asarray(ts, float)
        one = Subject.of(subject, initial_prevalence, start, times[0])
        elapsed_times(ts, one.start)
        options = {
            name: [with_jumps_as_written(x, times) for x in plans]
            for name, plans in options.items()
        }
        plans = [*one.plans.values(), *itertools.chain(*options.values())]
        has_running_costs = any(plan.cost is not None for plan in plans)
        if has_running_costs:
            prices = {"cost": {}} | prices
        wanted = _measures(measures, prices, has_running_costs)
        _check(one, options, times, prices, size, discount)
        combined = combinations(options, one.model) if combine else {}
        scenarios = {BASELINE: []} | options
        for name, parts in combined.items():
            scenarios[name] = [plan for part in parts for plan in options[part]]

        sums = Sums(prices, discount, times, size)
        if draws is None:
            draws = _DRAWS_OF_FIT if one.fit else _DRAWS_OF_PRICES
        rows = one.rows(draws, key, progress)
        count = as_count("draws", draws) if sums.uncertain else len(rows)
        sums.draw(key, count)
        for name, plans in options.items():
            one.warn_of_traps(plans)
            for plan in plans:
                one.check_direction(name, plan, rows)
        curves = [*wanted.values(), *sums.curves]
        solved, ok = solve_all(
            one, rows, scenarios, curves, times, sums.pricing, progress
        )

        names = {measure: name for name, measure in wanted.items()}
        totals = {name: sums.total(name, solved) for name in prices}
        spending = {
            names.get(k, k._words()): x for k, x in sums.spending(solved).items()
        }
        if has_running_costs:
            paid = partial(running_costs, one, rows, list(scenarios.values()), times)
            totals["cost"] = totals["cost"] + paid(discount)
            spending[RUNNING_COSTS] = paid(0.0)

    dims, variables = ("scenario", "draw", "time"), {}
    coordinates: dict[str, Any] = {"scenario": list(scenarios)}
    coordinates |= {"draw": np.arange(count), "time": times}

    def add(name: str, values: np.ndarray, drawn: bool, **attributes: str) -> None:
        axes, values = (dims, values) if drawn else (dims[::2], values[:, 0])
        variables[name] = axes, values, attributes
        variables[f"{name}_averted"] = axes, values[:1] - values

    def in_every_draw(values: np.ndarray) -> np.ndarray:
        shape = len(scenarios), count, times.size
        whole = np.broadcast_to(values, shape).astype(solved[curves[0]].dtype)
        return np.where(ok[:, None], whole, np.nan)

    for name, measure in wanted.items():
        factor = size if isinstance(measure, Total | Count) else 1.0
        values = factor * solved[measure]
        add(name, values, one.fit is not None, measure=repr(measure))
    for name, values in totals.items():
        add(name, in_every_draw(values), True, weights=as_json(prices[name], names))
    if spending and _has_room_for_spending(wanted):
        by_component = np.stack(list(map(in_every_draw, spending.values())), axis=-1)
        variables["spending"] = (*dims, "component"), by_component
        coordinates["component"] = list(spending)
    variables["ok"] = "draw", np.broadcast_to(ok, count).copy()

    described = {k: list(map(_described, x)) for k, x in scenarios.items() if x}
    attributes = {
        "jaxepi_version": __version__,
        "format_version": FORMAT_VERSION,
        "start": one.start,
        "size": one.people or size,
        "failed_draws": int((~ok).sum()),
        "interventions": json.dumps(described),
    }
    if prices:
        attributes |= {"discount": discount, "priced_from": times.min()}
    if sums.uncertain:
        attributes["uncertain_prices"] = sums.uncertain
    if combined:
        attributes["combined"] = json.dumps(combined)
    compared = xarray.Dataset(variables, coordinates, attributes | one.attributes())
    return (
        compared if one.fit or sums.uncertain else compared.squeeze("draw", drop=True)
    )
