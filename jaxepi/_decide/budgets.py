"""The least outcome within a budget, by SciPy's SLSQP on exact gradients."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .accounts import Accounts

_MOST_STEPS = 100
# Relative to the range of costs, and to the baseline's outcome.
_SLACK, _STATIONARY = 1e-6, 1e-4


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

    def _solve(self, x: tuple[float, ...]) -> np.ndarray:
        found = self._accounts(self.controls(np.array(x)), self._rows).mean(axis=0)
        found[0, 1] -= self.baseline[1]
        found[1:] *= np.ptp(self._box, axis=1)[:, None]
        return found

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values, and then the slopes, of the outcome and the extra cost."""
        return self._cached(tuple(x))

    def _scaled(self, x: np.ndarray, which: int) -> tuple[float, np.ndarray]:
        """A setting at which a draw fails is far too bad, so a search backs off."""
        found = self(x)[:, which] / self._scales[which]
        return (found[0], found[1:]) if np.isfinite(found).all() else (1e3, 0 * x)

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
                raise StopIteration

        found = optimize.minimize(
            functools.partial(self._scaled, which=0),
            x,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(x),
            constraints=within,
            callback=stop_if_done,
            options={"maxiter": _MOST_STEPS, "ftol": 1e-12},
        )
        return self.judge(np.clip(found.x, 0, 1), budget)


def best_of(found: list[Best]) -> Best:
    return min(
        found,
        key=lambda x: (
            not x.feasible,
            np.nan_to_num(x.outcome if x.feasible else x.cost, nan=np.inf),
        ),
    )
