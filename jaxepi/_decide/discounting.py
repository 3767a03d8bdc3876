"""The discount rate, and present values for a model of fixed steps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._host.cautions import warn
from .._ingredients.domains import RATE
from .._ingredients.measures import Measure, PresentValue
from .._ingredients.schedules import Schedule
from .._models.arguments import within
from .timed import edges_of, peak, values_at

_STEPS, _NOTABLE = 4096, 0.05


def as_discount(given: Any) -> float:
    rate = within(RATE, "discount", given)
    if rate > 0.25:
        warn(
            f"discount={rate:g} is {rate:.0%} per unit of time. For {rate:g}%, pass "
            f"{rate / 100:g}."
        )
    return rate


def warn_of_early_discount(discount: float, since: float, first_change: float) -> None:
    lost = -np.expm1(-discount * (first_change - since))
    if lost > _NOTABLE:
        warn(
            f"The discount runs from the earliest time, {since:g}, but nothing changes "
            f"before {first_change:g}. So what each option costs and averts is "
            f"{lost:.0%} below its value then. Begin the times at {first_change:g}."
        )


def by_midpoints(
    solve: Callable[[list[Measure], np.ndarray], np.ndarray],
    measures: Sequence[PresentValue],
    ts: np.ndarray,
    discount: float,
    prices: Sequence[Schedule],
) -> dict[Measure, np.ndarray]:
    """Present values for a model of fixed steps, whose totals `solve` gives by time."""
    even = np.linspace(ts.min(), ts.max(), _STEPS + 1)
    fine = np.union1d(np.append(ts, even), edges_of(prices, ts.min(), ts.max()))
    middles = (fine[1:] + fine[:-1]) / 2
    totals: list[Measure] = list(dict.fromkeys(x.total for x in measures))
    rises, present = dict(zip(totals, np.diff(solve(totals, fine)), strict=True)), {}
    for measure in measures:
        rate = discount if measure.discounted else 0.0
        weights = np.exp(-rate * (middles - fine[0]))
        if measure.price is not None:
            price = prices[measure.price]
            weights *= values_at(price, middles) / (peak(price) or 1.0)
        sums = np.insert((rises[measure.total] * weights).cumsum(-1), 0, 0, axis=-1)
        present[measure] = sums[..., fine.searchsorted(ts)]
    return present
