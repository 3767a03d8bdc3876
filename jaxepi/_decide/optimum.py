"""`optimize`: the best use of a budget."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .. import __version__
from .._host.cautions import keeps_warnings, warn
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import NET_RATE, RATE, REAL, as_count, as_number
from .._ingredients.interventions import MIGRATION, Intervention
from .._ingredients.measures import Total
from .._ingredients.seeding import SeedLike
from .._models.arguments import within
from .._programs.devices import on_host
from .accounts import Accounts, Span
from .budgets import Best, widening
from .discounting import as_discount
from .prices import Price, as_json, as_prices, states_of, warn_of_health_as_burden
from .subject import Subject, report_failures

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 2
_INFECTIONS = Total()


def _box(free: Any) -> np.ndarray:
    try:
        box = np.array([free[name] for name in free], float)
        if not isinstance(free, Mapping) or box.shape[1:] != (2,):
            raise TypeError
    except (TypeError, ValueError, IndexError):
        raise ValueError(
            'free must map timed parameters to bounds, as in {"uptake.rate": (0, 3)}, '
            f"but is {free!r}."
        ) from None
    for name, (low, high) in zip(free, box, strict=True):
        (NET_RATE if name == MIGRATION else RATE).check_bounds(name, low, high)
    return box


def _outcome(minimize: Any) -> dict[Total, Price]:
    if not isinstance(minimize, Total | Mapping):
        raise ValueError(
            'minimize must be a Total of an event or a state, such as Total("death"), '
            f"or map several to weights, but is {minimize!r}."
        )
    return (
        {minimize: 1.0}
        if isinstance(minimize, Total)
        else as_prices("minimize", minimize)
    )


def _budgets(budget: Any) -> np.ndarray:
    budgets = np.atleast_1d(np.asarray(as_number("budget", budget)))
    if budgets.ndim > 1 or not budgets.size:
        raise ValueError(
            f"budget must be a number or a list of them, but is {budget!r}."
        )
    REAL.check("budget", budgets)
    return budgets


def _allocation(
    one: Subject,
    accounts: Accounts,
    prices: Mapping[Total, Price],
    frontier: Mapping[float, Best],
    rows: np.ndarray,
) -> str:
    """How much of each priced total each budget buys, and at what extra cost."""
    settings = [best.x for best in frontier.values()]
    before = accounts.by_total(settings[0], rows, on=False)
    after = np.array([accounts.by_total(x, rows) for x in settings])
    components = [
        {
            "name": total._words(),
            "event": total.event,
            "group": total.group,
            "is_state": total.event in states_of(one.model),
            "baseline": before[0, i],
            "amount": after[:, 0, i].tolist(),
            "cost": (after[:, 1, i] - before[1, i]).tolist(),
        }
        for i, total in enumerate(prices)
    ]
    stored = {"budgets": list(frontier), "baseline_cost": before[1].sum()}
    return json.dumps(stored | {"components": components})


@keeps_warnings
@on_host()
@wait("Optimising")
def optimize(
    subject: Any,
    free: Mapping[str, tuple[float, float]],
    *,
    at: float,
    until: float,
    cost: Mapping[Total, Price],
    budget: float | Sequence[float],
    minimize: Total | Mapping[Total, Price] = _INFECTIONS,
    over: float = 0,
    discount: float = 0,
    initial_prevalence: SeedLike | None = None,
    start: float | None = None,
    draws: int = 200,
    key: Any = 0,
    starts: int = 4,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Find the values to set at `at` that do most good within a budget, in float64.

    Args:
        subject: A model, or a `Fit`, for which means over its draws count.
        free: The bounds of each value to set, by its name as in `Intervention`.
        at: When they are set.
        until: The end of the span over which outcomes and costs count.
        cost: The price of each `Total`: per event, or per unit of time in a state. It
            may be timed. Of a distribution, the mean counts.
        budget: The most cost beyond the baseline's over the span, for the population's
            `size` or else per head. A list gives the frontier.
        minimize: The total whose rise over the span is to be least; or weights for
            several, as `burden` in `compare`.
        over: As in `Intervention`.
        discount: A continuous rate from `at`, for the outcome and the cost.
        initial_prevalence: As in `compare`.
        start: When a model is seeded. It may be left out for an endemic start.
        draws: How many to take from a fit.
        key: As in `compare`.
        starts: How many searches to run for each budget.
        progress: Whether to show a bar; by default, in a terminal or a notebook.

    Returns:
        A dataset over `budget`: each free name, the `outcome`, the `cost` beyond the
        baseline's, and whether the search `converged` to a point that meets the
        first-order conditions. `attrs["baseline"]` is the outcome with no change.
        `tables` gives the people covered and the money spent, as `"allocation"`.
    """
    import xarray
    from scipy.stats import qmc

    with jax.enable_x64(True):
        box, prices, budgets = _box(free), as_prices("cost", cost), _budgets(budget)
        outcome = _outcome(minimize)
        span = Span(
            within(REAL, "at", at),
            within(RATE, "over", over),
            within(REAL, "until", until),
            as_discount(discount),
        )
        if span.until <= span.at:
            raise ValueError(
                f"until must come after at, {span.at:g}, but is {span.until:g}."
            )
        one = Subject.of(
            subject,
            initial_prevalence,
            start,
            span.at if isinstance(initial_prevalence, str) else None,
        )
        if isinstance(minimize, Mapping):
            warn_of_health_as_burden("minimize", outcome, one.model)
        accounts = Accounts(
            one, dict(zip(free, box[:, 1], strict=True)), span, outcome, prices
        )
        one.warn_of_traps([Intervention(span.at, set=dict.fromkeys(free, 1.0))])
        now = one.running(free, span.at)
        # Wide bounds are opened step by step, from this many times today's values.
        reach = np.maximum(4 * np.nan_to_num(now), 30 / (span.until - span.at))
        near = np.where(np.ptp(box, axis=1) > 4 * reach, box[:, 0] + reach, box[:, 1])
        scattered = qmc.Halton(len(box), seed=0).random(as_count("starts", starts))  # pyright: ignore[reportCallIssue]
        rows = one.rows(draws, key, progress)
        baseline = accounts(box[:, 0], rows, on=False)[:, 0]
        ok = np.isfinite(baseline + accounts(near, rows)[:, 0]).all(axis=1)
        failed = report_failures(ok, "The means leave them out.")
        if not ok.any():
            raise ValueError("No draw could be solved at the upper bounds. Lower them.")
        problem = accounts, rows[ok], baseline[ok]
        with progress_bar("Optimising", len(set(budgets)), progress) as advance:
            frontier = widening(problem, box, near, now, scattered, budgets, advance)
        allocation = _allocation(one, accounts, prices, frontier, rows[ok])

    chosen, nothing = [frontier[x] for x in budgets.tolist()], baseline[ok, 0].mean()
    worse = [
        f"{budget:g}"
        for budget, best in frontier.items()
        if budget >= 0 and best.outcome - nothing > 1e-6 * abs(nothing)
    ]
    if worse:
        warn(
            f"For a budget of {', '.join(worse)}, nothing within the bounds does as "
            "well as making no change. Let the bounds hold the present values."
        )
    stuck = [f"{budget:g}" for budget, best in frontier.items() if not best.converged]
    if stuck:
        warn(
            f"The search did not converge for a budget of {', '.join(stuck)}, so a "
            "better use of it may exist. Raise starts, or narrow the bounds."
        )
    columns = dict(zip(free, np.array([best.x for best in chosen]).T, strict=True))
    columns |= {
        k: np.array([getattr(x, k) for x in chosen])
        for k in ("outcome", "cost", "converged")
    }
    return xarray.Dataset(
        {name: ("budget", values) for name, values in columns.items()},
        {"budget": budgets},
        {
            "jaxepi_version": __version__,
            "format_version": FORMAT_VERSION,
            "minimize": repr(minimize),
            "outcome": minimize._words() if isinstance(minimize, Total) else "Burden",
            "baseline": float(nothing),
            "size": one.people or 1.0,
            "failed_draws": failed,
            "solves": accounts.solves,
            "draws": int(ok.sum()) if one.fit else 0,
            "weights": as_json(outcome, {}),
            "prices": as_json(prices, {}),
            "allocation": allocation,
        }
        | one.attributes()
        | span._asdict(),
    )
