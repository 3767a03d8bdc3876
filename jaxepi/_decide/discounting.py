"""Weighted sums of totals, and their present value."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._host.cautions import warn
from .._ingredients.chains import Chained
from .._ingredients.disease import Disease
from .._ingredients.domains import RATE, REAL
from .._ingredients.measures import Measure, PresentValue, Total
from .._models.arguments import within
from .._models.base import Model
from .._models.structured.graph import as_graph

_STEPS, _NOTABLE = 4096, 0.05


def as_prices(name: str, given: Any) -> dict[Total, float]:
    """The user's weight for each total, checked."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            f'{name} must map totals to prices, as in {{Total("treated"): 250}}.'
        )
    for total in given:
        if not isinstance(total, Total):
            raise ValueError(
                f"A key of {name} must be a Total of an event or a state, such as "
                f'Total("treated"), but is {total!r}.'
            )
    return {k: within(REAL, f"The price of {k}", x) for k, x in given.items()}


def as_discount(given: Any) -> float:
    if (rate := within(RATE, "discount", given)) > 0.25:
        warn(
            f"discount={rate:g} is {rate:.0%} per unit of time. For {rate:g}%, pass "
            f"{rate / 100:g}."
        )
    return rate


def warn_of_health_as_burden(
    name: str, weights: Mapping[Total, float], model: Model
) -> None:
    """Of weights that reward good health, as for QALYs, where less is better."""
    disease = getattr(model, "disease", None)
    if not isinstance(disease, Disease | Chained):
        return
    states = as_graph(disease).states
    by_state = {k.event: x for k, x in weights.items() if k.event in states}
    if by_state.get(states[0], 0) >= max([0.5, *by_state.values()]):
        warn(
            f"{name} weighs time in {states[0]!r} most, as QALYs do, but less of it "
            "counts as better, so a gain in health is ranked as harm. Make each weight "
            "negative, or give disability weights."
        )


def warn_of_early_discount(discount: float, since: float, first_change: float) -> None:
    if (lost := -np.expm1(-discount * (first_change - since))) > _NOTABLE:
        warn(
            f"The discount runs from the earliest time, {since:g}, but nothing changes "
            f"before {first_change:g}. So what each option costs and averts is "
            f"{lost:.0%} below its value then. Begin the times at {first_change:g}."
        )


def priced(total: Total, discount: float) -> Measure:
    """What to solve for, to give this total a price."""
    return PresentValue(total) if discount else total


def by_midpoints(
    solve: Callable[[np.ndarray], np.ndarray], ts: np.ndarray, discount: float
) -> np.ndarray:
    """Present values for a model of fixed steps, whose totals `solve` gives by time."""
    fine = np.union1d(ts, np.linspace(ts.min(), ts.max(), _STEPS + 1))
    factors = np.exp(-discount * ((fine[1:] + fine[:-1]) / 2 - fine[0]))
    rises = np.diff(solve(fine)) * factors
    return np.insert(rises.cumsum(axis=-1), 0, 0, axis=-1)[..., fine.searchsorted(ts)]
