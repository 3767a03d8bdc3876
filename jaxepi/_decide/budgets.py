"""The least outcome within a budget, by SciPy's SLSQP on exact gradients."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .accounts import Accounts

_MOST_STEPS = 100
# Several starts are tried on this many draws, and only the best goes on to all.
_SCOUTING_DRAWS = 8
_WIDENING = 8
# Relative to the range of costs, and to the baseline's outcome.
_SLACK, _STATIONARY = 1e-6, 1e-4


class _Done(Exception):
    """Ends a search. Before SciPy 1.17, SLSQP lets `StopIteration` escape."""


class Best(NamedTuple):
    """Where a search ended, with the controls scaled to run from 0 to 1."""

    x: np.ndarray
    outcome: float
    cost: float
    feasible: bool
    converged: bool


class Allocation:
    """The mean outcome and extra cost over some draws, at any scaled controls."""

    def __init__(
        self,
        accounts: Accounts,
        box: np.ndarray,
        rows: np.ndarray,
        baseline: np.ndarray,
    ) -> None:
        self._accounts, self._box, self._rows = accounts, box, rows
        self.baseline = baseline.mean(axis=0)
        self._cached = functools.cache(self._solve)
        slopes = np.nan_to_num(self(np.full(len(box), 0.5))[1:, 1])
        scales = np.array([abs(self.baseline[0]), np.abs(slopes).sum()])
        self._scales = np.where(scales > 0, scales, 1.0)

    def controls(self, x: np.ndarray) -> np.ndarray:
        low, high = self._box.T
        return np.clip(low + x * (high - low), low, high)

    def scaled(self, controls: np.ndarray) -> np.ndarray:
        """The inverse of `controls`, within the box. NaN goes to the lower bound."""
        low, high = self._box.T
        return np.nan_to_num((controls - low) / (high - low)).clip(0, 1)

    def _solve(self, x: tuple[float, ...]) -> np.ndarray:
        means = self._accounts(self.controls(np.array(x)), self._rows).mean(axis=0)
        means[0, 1] -= self.baseline[1]
        means[1:] *= np.ptp(self._box, axis=1)[:, None]
        return means

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values, and then the slopes, of the outcome and the extra cost."""
        return self._cached(tuple(x))

    def _scaled(self, x: np.ndarray, which: int) -> tuple[float, np.ndarray]:
        """A setting at which a draw fails is far too bad, so a search backs off."""
        scaled = self(x)[:, which] / self._scales[which]
        return (scaled[0], scaled[1:]) if np.isfinite(scaled).all() else (1e3, 0 * x)

    def cheapest(self, x: np.ndarray) -> np.ndarray:
        cost = functools.partial(self._scaled, which=1)
        return optimize.minimize(cost, x, jac=True, bounds=[(0, 1)] * len(x)).x

    def judge(self, x: np.ndarray, budget: float) -> Best:
        """Whether `x` is within the budget, and meets the first-order conditions."""
        (_, gain), (cost, price) = self._scaled(x, 0), self._scaled(x, 1)
        spare = budget / self._scales[1] - cost
        # What is left of the gradient once the active constraints have pushed back.
        identity, near = np.eye(len(x)), 1e-6
        pushes = [
            identity[:, x < near],
            -identity[:, x > 1 - near],
            -price[:, None] * (spare < 10 * _SLACK),
        ]
        left = optimize.nnls(np.hstack(pushes), gain)[1]
        feasible = bool(spare >= -_SLACK and np.isfinite(self(x)).all())
        return Best(x, *self(x)[0], feasible, feasible and left <= _STATIONARY)  # pyright: ignore[reportCallIssue]

    def search(self, x: np.ndarray, budget: float) -> Best:
        within = {
            "type": "ineq",
            "fun": lambda x: budget / self._scales[1] - self._scaled(x, 1)[0],
            "jac": lambda x: -self._scaled(x, 1)[1],
        }

        def stop_if_done(x: np.ndarray) -> None:
            if self.judge(x, budget).converged:
                raise _Done(x)

        try:
            x = optimize.minimize(
                functools.partial(self._scaled, which=0),
                x,
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * len(x),
                constraints=within,
                callback=stop_if_done,
                options={"maxiter": _MOST_STEPS, "ftol": 1e-12},
            ).x
        except _Done as done:
            (x,) = done.args
        return self.judge(np.clip(x, 0, 1), budget)


def best_of(candidates: list[Best]) -> Best:
    return min(
        candidates,
        key=lambda x: (
            not x.feasible,
            np.nan_to_num(x.outcome if x.feasible else x.cost, nan=np.inf),
        ),
    )


def _affordable(
    scout: Allocation, whole: Allocation, starts: np.ndarray, budget: float
) -> Best:
    """Some setting within the budget, or the cheapest. The lower bounds usually are."""
    lowest = whole.judge(0 * starts[0], budget)
    if lowest.feasible:
        return lowest
    ends = [scout.judge(scout.cheapest(x), -np.inf) for x in starts]
    cheapest = whole.judge(best_of(ends).x, budget)
    if not cheapest.feasible:
        cheapest = whole.judge(whole.cheapest(cheapest.x), budget)
    return cheapest


def _frontier(
    problem: tuple,
    box: np.ndarray,
    known: list[np.ndarray],
    starts: np.ndarray,
    budgets: list[float],
    advance: Any,
) -> dict[float, Best]:
    """From the least budget up, each setting out from the last one's best too.

    No result is worse than a `known` setting. Its controls are not scaled.
    """
    (accounts, rows, baseline), few, by_budget = problem, slice(_SCOUTING_DRAWS), {}
    scout = whole = Allocation(accounts, box, rows, baseline)
    if len(rows) > _SCOUTING_DRAWS:
        scout = Allocation(accounts, box, rows[few], baseline[few])
    last = _affordable(scout, whole, starts, budgets[0])
    for budget in budgets:
        last = best_of(
            [whole.judge(x, budget) for x in (last.x, *map(whole.scaled, known))]
        )
        if last.feasible:
            best = best_of([scout.search(x, budget) for x in (last.x, *starts)])
            best = best if scout is whole else whole.search(best.x, budget)
            last = best_of([best, last])
        by_budget[budget] = last._replace(x=whole.controls(last.x))
        advance(1)
    return by_budget


def widening(
    problem: tuple[Accounts, np.ndarray, np.ndarray],
    bounds: np.ndarray,
    highest: np.ndarray,
    now: np.ndarray,
    starts: np.ndarray,
    budgets: np.ndarray,
    advance: Any,
) -> dict[float, Best]:
    """The best for each budget, searched up to `highest`, and beyond if it lies there.

    In a box that is far too wide, the optimum would be lost in a corner, and most of
    the rest would be stiff. `problem` has the accounts, the draws and their baselines.
    """
    (low, high), by_budget, pending = bounds.T, {}, np.unique(budgets).tolist()
    while pending:
        box, known = (
            np.column_stack([low, highest]),
            [now, *(x.x for x in by_budget.values())],
        )
        new = _frontier(problem, box, known, starts, pending, advance)
        edge, pending = np.zeros(len(low), bool), []
        for budget, best in new.items():
            old = by_budget.get(budget, best._replace(outcome=np.inf))
            gain = old.outcome - best.outcome > _STATIONARY * abs(best.outcome)
            at_edge = (best.x - low > 0.99 * (highest - low)) | (not best.feasible)
            at_edge &= highest < high
            if at_edge.any() and (gain or not best.feasible):
                edge, pending = edge | at_edge, [*pending, budget]
        by_budget |= new
        highest = np.where(
            edge, np.minimum(low + _WIDENING * (highest - low), high), highest
        )
    for budget, best in by_budget.items():
        if not best.feasible:
            raise ValueError(
                f"Nothing within the bounds meets a budget of {budget:g}: the cheapest "
                f"setting costs {best.cost:.4g} beyond the baseline. Raise the budget, "
                "or widen the bounds."
            )
    return by_budget
