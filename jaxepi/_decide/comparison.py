"""`compare`: what interventions avert."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._evaluate import Predictor
from .._host.cautions import keeps_warnings, warn
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import POSITIVE, as_number, as_written
from .._ingredients.fields import substitute
from .._ingredients.interventions import Intervention
from .._ingredients.measures import (
    DEATH,
    Count,
    Measure,
    PresentValue,
    Rate,
    Share,
    Total,
    as_measures,
)
from .._ingredients.rounding import with_jumps_as_written
from .._ingredients.seeding import SeedLike
from .._models.answers import is_adaptive
from .._models.arguments import elapsed_times, within
from .._models.discounted import Discounted
from .._numerics.safe import epsilon, is_double
from .._programs.devices import on_host
from .._questions.targets import shortfalls, watched
from .discounting import (
    as_discount,
    as_prices,
    by_midpoints,
    priced,
    warn_of_early_discount,
    warn_of_health_as_burden,
)
from .options import Scenarios
from .subject import Subject, precision, report_failures

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
BASELINE = "baseline"
_USUAL = {
    "prevalence": Share(),
    "incidence": Rate(),
    "infections": Total(),
    "deaths": Total(DEATH),
}


def _scenarios(interventions: Any) -> dict[str, list[Intervention]]:
    given = interventions if isinstance(interventions, Mapping) else {}
    found = {k: list(x) if isinstance(x, Sequence) else [x] for k, x in given.items()}
    named = all(isinstance(name, str) for name in found)
    if (
        not found
        or not named
        or not all(isinstance(x, Intervention) for xs in found.values() for x in xs)
    ):
        raise ValueError(
            "interventions must map names to an Intervention, or a list of them, as "
            'in {"scale-up": plan}.'
        )
    if BASELINE in found:
        raise ValueError(
            f"{BASELINE!r} names the scenario with no intervention. Choose another "
            "name."
        )
    return {BASELINE: []} | found


def _begins(plans: Iterable[Intervention]) -> float:
    return min((as_written(plan.at) for plan in plans), default=np.inf)


def _measures(measures: Any, sums: Iterable[str]) -> dict[str, Measure]:
    wanted = as_measures(measures) or _USUAL
    taken = {"scenario", "draw", "time", "ok", *sums}
    taken |= {f"{name}_averted" for name in (*wanted, *sums)}
    for name in taken.intersection(wanted):
        raise ValueError(f"The name {name!r} is taken; give the measure another.")
    return wanted


def _warn_of_timing(
    name: str, plan: Intervention, times: np.ndarray, priced: bool
) -> None:
    if (at := as_written(plan.at)) >= times.max():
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
    return {k: as_written(x) for k, x in when.items() if x is not None} | changes


def _solved(
    one: Subject,
    scenarios: dict[str, list[Intervention]],
    curves: list[Measure],
    times: np.ndarray,
    discounting: tuple[float, float],
    draws: tuple[Any, Any],
    progress: bool | None,
) -> np.ndarray:
    """With axes (curve, scenario, draw, time). A draw that fails is NaN throughout.

    `discounting` has the rate of any present values, and the time that it runs from.
    """
    shared = Scenarios.of(one, list(scenarios.values()))
    model, free, count = shared.model, (*one.names, *shared.names), len(shared.rows)
    if any(isinstance(x, PresentValue) for x in curves):
        model = Discounted.of(model, *discounting)
    begins = list(map(_begins, scenarios.values()))
    # In float32 a jump may be put a little earlier than its time.
    rounding = (
        0 if is_double() else 4 * epsilon() * max(abs(times).max(), abs(one.start))
    )
    predict = Predictor(
        model,
        free,
        one.seed,
        curves,
        one.start,
        times,
        (),
        count,
        min(begins) - rounding,
    )
    rows = one.rows(*draws, progress)
    for name, plans in scenarios.items():
        one.warn_of_traps(plans)
        for plan in plans:
            one.check_direction(name, plan, rows)
    settings = np.tile(shared.rows, (len(rows), 1))
    with progress_bar("Comparing", len(settings), progress) as advance:
        points = np.column_stack([rows.repeat(count, axis=0), settings])
        found = predict(points, advance).reshape(len(rows), count, len(curves), -1)
    found[~np.isfinite(found).all(axis=(1, 2, 3))] = np.nan
    found = shared.against_one_baseline(found.swapaxes(0, 1)).transpose(2, 0, 1, 3)
    for i, at in enumerate(begins):
        # Scenarios that take their own steps would show the solver's error in the past.
        past = times < at - rounding
        found[:, i, :, past] = found[:, 0, :, past]
    return found


def _warn_of_targets(
    one: Subject, scenarios: dict[str, list[Intervention]], ts: np.ndarray, curves: dict
) -> None:
    """`curves` has axes (scenario, time). A miss that the baseline has is told once."""
    told = set()
    for i, (name, plans) in enumerate(scenarios.items()):
        model = one.model
        for j, plan in enumerate(plans):
            model = model._with(substitute(plan, ("name",), f"option {j}"))
        misses = shortfalls(model, ts, {k: x[i] for k, x in curves.items()})
        for miss, message in misses.items():
            if miss not in told:
                warn(f"In {name!r}: {message}")
        if not plans:
            told = set(misses)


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
    draws: int = 200,
    key: Any = 0,
    progress: bool | None = None,
    cost: Mapping[Total, float] | None = None,
    burden: Mapping[Total, float] | None = None,
    discount: float = 0,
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
        draws: How many to take from a fit.
        key: For those draws, as in `Fit.draws`.
        progress: Whether to show a bar; by default, in a terminal or a notebook.
        cost: The price of each `Total`: per event, or per unit of time in a state.
            Their sum accrues from the earliest of `ts`, as the variable `cost`.
        burden: Likewise for the variable `burden`, such as DALYs.
        discount: A continuous rate for those two, from the earliest of `ts`. It draws a
            warning if that is well before the first intervention.

    Returns:
        A dataset over `scenario` (`"baseline"` first), `draw` for a fit, and `time`.
        Each measure has a twin `<name>_averted`: the baseline minus the scenario, draw
        by draw. A draw that fails is NaN with `ok` false, and draws a warning. Any
        warnings are also in `attrs["warnings"]`.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> plans = {"condoms": je.Intervention(at=10, scale={"beta": 0.5})}
        >>> found = je.compare(model, plans, [0, 20], size=1000)
        >>> print(found.infections_averted.values.round()[1])
        [ 0. 21.]
    """
    import xarray

    given = {"cost": cost, "burden": burden}
    sums = {k: as_prices(k, x) for k, x in given.items() if x is not None}
    scenarios, wanted = _scenarios(interventions), _measures(measures, sums)
    size, discount = within(POSITIVE, "size", size), as_discount(discount)
    if discount and not sums:
        raise ValueError("discount applies to cost and burden. Give one of those.")
    with precision(subject):
        elapsed_times(ts, np.min(as_number("ts", ts), initial=0) - 1)
        times = np.asarray(ts, float)
        one = Subject.of(subject, initial_prevalence, start, times[0])
        elapsed_times(ts, one.start)
        if one.people is not None and size != 1:
            raise ValueError(
                f"The population has a size of its own, {one.people:,.0f}, so totals "
                "are already in people. Leave out size."
            )
        scenarios = {
            name: [with_jumps_as_written(x, times) for x in plans]
            for name, plans in scenarios.items()
        }
        plans = [(name, x) for name, own in scenarios.items() for x in own]
        for name, plan in plans:
            _warn_of_timing(name, plan, times, bool(sums))
        if (first_change := _begins(x for _, x in plans)) < times.max():
            warn_of_early_discount(discount, times.min(), first_change)
        warn_of_health_as_burden("burden", sums.get("burden", {}), one.model)
        grid, aims = watched(one.model, one.start, times.max())
        totals = {x: priced(x, discount) for prices in sums.values() for x in prices}

        def solve(curves: list[Measure], ts: np.ndarray) -> np.ndarray:
            options = (discount, times.min()), (draws, key), progress
            return _solved(one, scenarios, curves, ts, *options)

        found: dict[Measure, np.ndarray] = {}
        if discount and not is_adaptive(one.model):
            values = by_midpoints(partial(solve, list(totals)), times, discount)
            found |= zip(totals.values(), values, strict=True)
        curves = dict.fromkeys([*wanted.values(), *totals.values(), *aims])
        curves = [x for x in curves if x not in found]
        solved = solve(curves, np.append(times, grid))
        found |= zip(curves, solved, strict=True)
        ok = np.isfinite(solved[0, 0, :, 0])
        failed = report_failures(ok, "They are NaN, with ok false.")
        if aims and ok.any():
            typical = {
                x: np.median(found[x][:, ok, times.size :], axis=1) for x in aims
            }
            _warn_of_targets(one, scenarios, grid, typical)

    dims, variables = ("scenario", "draw", "time"), {}

    def add(name: str, values: np.ndarray, **attributes: str) -> None:
        variables[name] = dims, values, attributes
        variables[f"{name}_averted"] = dims, values[:1] - values

    for name, measure in wanted.items():
        factor = size if isinstance(measure, Total | Count) else 1.0
        add(name, factor * found[measure][..., : times.size], measure=repr(measure))
    names = {measure: name for name, measure in wanted.items()}
    for name, prices in sums.items():
        total: Any = sum(x * found[totals[k]] for k, x in prices.items())
        weights = json.dumps({names.get(k, k._words()): x for k, x in prices.items()})
        rise = total[..., : times.size] - total[..., times.argmin(), None]
        add(name, size * rise, weights=weights)
    described = {k: list(map(_described, x)) for k, x in scenarios.items() if x}
    result = xarray.Dataset(
        variables | {"ok": ("draw", ok)},
        {"scenario": list(scenarios), "draw": np.arange(len(ok)), "time": times},
        {
            "jaxepi_version": __version__,
            "format_version": FORMAT_VERSION,
            "start": one.start,
            "size": one.people or size,
            "failed_draws": failed,
            "interventions": json.dumps(described),
        }
        | ({"discount": discount} if sums else {}),
    )
    return result if one.fit else result.squeeze("draw", drop=True)
