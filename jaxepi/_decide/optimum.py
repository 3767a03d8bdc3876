"""`optimize`: the best use of a budget."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .. import __version__
from .._host.cautions import warn
from .._host.progress import progress_bar
from .._ingredients.fields import RATE, REAL, as_count, as_number
from .._ingredients.measures import Total
from .._ingredients.seeding import SeedLike
from .._questions.arguments import within
from .accounts import Accounts, Span
from .budgets import Allocation, Best, best_of
from .subject import Subject, report_failures

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_INFECTIONS = Total()
# Several starts are tried on this many draws, and only the best goes on to all.
_SCOUTING_DRAWS = 8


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
        RATE.check_bounds(name, low, high)
    return box


def _prices(cost: Any, minimize: Any) -> dict[Total, float]:
    if not isinstance(cost, Mapping) or not cost:
        raise ValueError(
            'cost must map totals to prices, as in {Total("treated"): 250}.'
        )
    for place, total in [("minimize", minimize), *(("A key of cost", x) for x in cost)]:
        if not isinstance(total, Total):
            raise ValueError(
                f"{place} must be a Total of an event or a state, such as "
                f'Total("treated"), but is {total!r}.'
            )
    return {
        total: within(REAL, f"The price of {total}", x) for total, x in cost.items()
    }


def _budgets(budget: Any) -> np.ndarray:
    budgets = np.atleast_1d(np.asarray(as_number("budget", budget)))
    if budgets.ndim > 1 or not budgets.size:
        raise ValueError(
            f"budget must be a number or a list of them, but is {budget!r}."
        )
    REAL.check("budget", budgets)
    return budgets


def _affordable(
    scout: Allocation, whole: Allocation, starts: np.ndarray, budget: float
) -> Best:
    """Some setting within the budget. The lower bounds usually are one."""
    if (found := whole.judge(0 * starts[0], budget)).feasible:
        return found
    ends = [scout.judge(scout.cheapest(x), -np.inf) for x in starts]
    if not (found := whole.judge(best_of(ends).x, budget)).feasible:
        found = whole.judge(whole.cheapest(found.x), budget)
    if not found.feasible:
        raise ValueError(
            f"Nothing within the bounds meets a budget of {budget:g}: the cheapest "
            f"setting costs {found.cost:.4g} a head beyond the baseline. Raise the "
            "budget, or widen the bounds."
        )
    return found


def _frontier(
    scout: Allocation,
    whole: Allocation,
    starts: np.ndarray,
    budgets: np.ndarray,
    advance: Any,
) -> dict[float, Best]:
    """From the least budget up, each setting out from the last one's best too."""
    last = _affordable(scout, whole, starts, budgets.min())
    found = {}
    for budget in np.unique(budgets).tolist():
        best = best_of([scout.search(x, budget) for x in (last.x, *starts)])
        best = best if scout is whole else whole.search(best.x, budget)
        found[budget] = last = best_of([best, whole.judge(last.x, budget)])
        advance(1)
    return found


def optimize(
    subject: Any,
    free: Mapping[str, tuple[float, float]],
    *,
    at: float,
    until: float,
    cost: Mapping[Total, float],
    budget: float | Sequence[float],
    minimize: Total = _INFECTIONS,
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
        cost: The price of each `Total`: per event, or per unit of time in a state.
        budget: The most cost beyond the baseline's, per head of the disease-free
            population, over the span. A list gives the frontier.
        minimize: The total whose rise over the span is to be least.
        over: As in `Intervention`.
        discount: A continuous rate from `at`, for the outcome and the cost.
        initial_prevalence: As in `compare`.
        start: When a model is seeded. It may be left out for an endemic start.
        draws: As in `compare`.
        key: As in `compare`.
        starts: How many searches to run for each budget.
        progress: Whether to show a bar; by default, in a terminal or a notebook.

    Returns:
        A dataset over `budget`: each free name, the `outcome`, the `cost` beyond the
        baseline's, and whether the search `converged` to a point that meets the
        first-order conditions. `attrs["baseline"]` is the outcome with no change.
    """
    import xarray
    from scipy.stats import qmc

    with jax.enable_x64(True):
        box, prices, budgets = _box(free), _prices(cost, minimize), _budgets(budget)
        span = Span(
            within(REAL, "at", at),
            within(RATE, "over", over),
            within(REAL, "until", until),
            within(RATE, "discount", discount),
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
        accounts = Accounts(
            one, dict(zip(free, box[:, 1], strict=True)), span, minimize, prices
        )
        scattered = qmc.Halton(len(box), seed=0).random(as_count("starts", starts))  # pyright: ignore[reportCallIssue]
        rows = one.rows(draws, key, progress)
        baseline = accounts(box[:, 0], rows, on=False)[:, 0]
        highest = accounts(box[:, 1], rows)[:, 0]
        ok = np.isfinite(baseline + highest).all(axis=1)
        failed = report_failures(ok, "The means leave them out.")
        if not ok.any():
            raise ValueError("No draw could be solved at the upper bounds. Lower them.")
        rows, baseline, few = rows[ok], baseline[ok], slice(_SCOUTING_DRAWS)
        scout = whole = Allocation(accounts, box, rows, baseline)
        if len(rows) > _SCOUTING_DRAWS:
            scout = Allocation(accounts, box, rows[few], baseline[few])
        with progress_bar("Optimising", len(set(budgets)), progress) as advance:
            frontier = _frontier(scout, whole, scattered, budgets, advance)

    found = [frontier[budget] for budget in budgets.tolist()]
    if stuck := [
        f"{budget:g}" for budget, best in frontier.items() if not best.converged
    ]:
        warn(
            f"The search did not converge for a budget of {', '.join(stuck)}, so a "
            "better use of it may exist. Raise starts, or narrow the bounds."
        )
    columns = dict(
        zip(free, np.array([whole.controls(best.x) for best in found]).T, strict=True)
    )
    columns |= {
        k: np.array([getattr(x, k) for x in found])
        for k in ("outcome", "cost", "converged")
    }
    return xarray.Dataset(
        {name: ("budget", values) for name, values in columns.items()},
        {"budget": budgets},
        {
            "jaxepi_version": __version__,
            "format_version": FORMAT_VERSION,
            "minimize": repr(minimize),
            "baseline": float(whole.baseline[0]),
            "failed_draws": failed,
            "solves": accounts.solves,
        }
        | span._asdict(),
    )
