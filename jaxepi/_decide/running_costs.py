"""What interventions cost in themselves, whatever they do to the epidemic."""

from collections.abc import Sequence

import numpy as np

from .._ingredients.domains import as_written
from .._ingredients.interventions import Intervention
from .._ingredients.parameters import replace
from .subject import Subject
from .timed import edges_of, values_at

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Gauss's rule is exact to rounding while the discount factor falls by up to e**2.
_MOST_DECAY = 2
# After this many such pieces, the discount factor is below rounding.
_MOST_PIECES = 20


def accrued(plan: Intervention, ts: np.ndarray, discount: float) -> np.ndarray:
    """Its cost from the earliest of `ts` to each, discounted to that earliest time."""
    if plan.cost is None:
        return np.zeros(ts.shape)
    first, last = ts.min(), ts.max()
    at, over = as_written(plan.at), as_written(plan.over)
    until = np.inf if plan.until is None else as_written(plan.until)
    cuts = [ts, [at, at + over, until], edges_of(plan.cost, first, last)]
    if discount * (last - first) > _MOST_DECAY:
        cuts.append(max(first, at) + _MOST_DECAY / discount * np.arange(_MOST_PIECES))
    edges = np.unique(np.concatenate(cuts).clip(first, last))
    halves = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + halves * (1 + _NODES)
    share = (nodes - at).clip(0, over) / over if over else nodes > at
    flow = values_at(plan.cost, nodes) * share * (nodes < until)
    pieces = (halves * flow * np.exp(-discount * (nodes - first))) @ _WEIGHTS
    return np.append(0, pieces.cumsum())[edges.searchsorted(ts)]


def _of_subject(
    subject: Subject, rows: np.ndarray, ts: np.ndarray, discount: float
) -> np.ndarray:
    """Of the interventions that the model has already, with axes (draw, time)."""
    total = np.zeros((1, ts.size))
    for name, plan in subject.plans.items():
        fitted = {
            path.removeprefix(f"{name}."): i
            for i, path in enumerate(subject.names)
            if path.startswith(f"{name}.")
        }
        by_draw = [plan]
        if fitted and plan.cost is not None:
            by_draw = [
                replace(plan, {path: row[i] for path, i in fitted.items()})
                for row in rows
            ]
        total = total + np.array([accrued(x, ts, discount) for x in by_draw])
    return total


def running_costs(
    subject: Subject,
    rows: np.ndarray,
    scenarios: Sequence[Sequence[Intervention]],
    ts: np.ndarray,
    discount: float,
) -> np.ndarray:
    """With axes (scenario, draw, time). `rows` has the subject's draws."""
    distinct = {id(plan): plan for plans in scenarios for plan in plans}
    each = {key: accrued(plan, ts, discount) for key, plan in distinct.items()}
    nothing = np.zeros(ts.size)
    sums = np.array([sum((each[id(x)] for x in plans), nothing) for plans in scenarios])
    return sums[:, None] + _of_subject(subject, rows, ts, discount)
