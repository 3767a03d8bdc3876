"""Many local searches in lockstep, one solve each per step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .marginal import estimate_scales
from .objective import Objective, Point
from .optimisers import Method, damped, stepper

# In units of log likelihood: 1e-5 is a two-hundredth of a standard error.
_TOLERANCE = 1e-5
_TOLERANCE_IF_STALLED = 1e-2
_MOST_REJECTIONS = 12
_STEPS_OF_GRACE = 25
# With less than this left to gain, the model is linear enough to estimate the scales.
_NEAR = 5.0


class Searches(NamedTuple):
    """Where each search ended."""

    u: np.ndarray
    point: Point
    converged: np.ndarray

    @property
    def best(self) -> int:
        return int(np.argmin(self.point.loss - 1e-3 * self.converged))

    def part(self, rows: slice) -> "Searches":
        point = Point(*(x[rows] for x in self.point))
        return Searches(self.u[rows], point, self.converged[rows])


def _newton_step(point: Point, damping: np.ndarray | float) -> np.ndarray:
    """The minimum of the quadratic model, with `damping` added to its curvature."""
    curvature = damped(point.curvature, damping)
    return -np.linalg.solve(curvature, point.gradient[..., None])[..., 0]


def _masked(point: Point, movable: np.ndarray) -> Point:
    both = movable[:, None] * movable[None]
    return point._replace(
        gradient=point.gradient * movable,
        curvature=point.curvature * both,
        jacobian=point.jacobian * movable[:, None],
    )


def _geodesic_acceleration(
    point: Point, step: np.ndarray, last: np.ndarray, turn: np.ndarray
) -> np.ndarray:
    """What to add to a straight step so that it stays in a curved valley.

    See Transtrum and Sethna (2012). The second derivative costs no solve: it comes from
    `turn`, the Jacobian's change over the `last` step.
    """
    length = np.sum(step**2, axis=1) + 1e-100
    along = np.sum(step * last, axis=1) / (np.sum(last**2, axis=1) + 1e-100)
    direction = along[:, None] * (2 * step - along[:, None] * last)
    second = np.einsum("bir,bi->br", turn, direction)
    pull = np.einsum("bir,br->bi", point.jacobian, point.weights * second) / 2
    # Damped so as to correct only across the valley, where the loss is steeper.
    damping = (1e-6 + np.abs(np.sum(step * point.gradient, axis=1))) / length
    acceleration = _newton_step(point._replace(gradient=pull), damping)
    return np.where(
        (np.sum(acceleration**2, axis=1) < length / 4)[:, None], acceleration, 0.0
    )


def _promise(point: Point) -> np.ndarray:
    """What the quadratic model says is left to gain."""
    return -np.sum(_newton_step(point, 1e-2) * point.gradient, axis=1) / 2


def _leaders(loss: np.ndarray, series: np.ndarray) -> np.ndarray:
    """For each search, the best one of its series."""
    order = np.lexsort((loss, series))
    return order[np.searchsorted(series[order], series)]


def _outrun(u: np.ndarray, loss: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Which searches are close to the best one of their series, but behind it."""
    leader = _leaders(loss, series)
    return (loss > loss[leader]) & (np.abs(u - u[leader]).max(axis=1) < 0.1)


def minimise(
    objective: Objective,
    u: np.ndarray,
    series: np.ndarray,
    method: Method,
    held: int | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Searches:
    """Descend from each row of `u`, against its `series`.

    A failed solve is a rejected step. The parameter `held`, if any, stays where it is.
    Otherwise searches of one series compete, and those that cannot win are dropped.
    The best of them sets any scales that come from the marginal likelihood.
    """
    movable = 1.0 * (np.arange(u.shape[1]) != held)
    curves = objective.curves(u)
    point = _masked(objective.assess(u, curves, series), movable)
    u, running = u.copy(), np.isfinite(point.loss)
    converged, rejections = np.zeros(len(u), bool), np.zeros(len(u), int)
    propose, reported = stepper(method.optimizer, u, objective.space.block), 0.0
    last, turn = np.zeros_like(u), np.zeros_like(point.jacobian)
    for taken in range(method.max_steps + 1):
        if held is None and objective.marginal.size:
            near = running & (_promise(point) < _NEAR) & (rejections == 0)
            rows = np.intersect1d(_leaders(point.loss, series), np.flatnonzero(near))
            rescaled = estimate_scales(objective, u[rows], curves[rows], series[rows])
            if rescaled.size:
                point = objective.assess(u, curves, series)
                running |= converged & np.isin(series, rescaled)
                converged &= ~running
        promise = _promise(point)
        stalled = rejections >= _MOST_REJECTIONS
        tolerance = np.where(stalled, _TOLERANCE_IF_STALLED, _TOLERANCE)
        converged |= running & (promise < tolerance)
        running &= ~converged & ~stalled
        if held is None:
            best = np.full(series.max() + 1, np.inf)
            np.minimum.at(best, series[converged], point.loss[converged])
            if taken >= _STEPS_OF_GRACE:
                np.minimum.at(best, series, point.loss + 8)
            running &= point.loss - 4 * promise < best[series] + 2
            running &= ~_outrun(u, point.loss, series)
        advance(np.mean(~running) - reported)
        reported = np.mean(~running)
        if not running.any() or taken == method.max_steps:
            break

        step = propose(u, point, running) * movable
        moved = u + step + _geodesic_acceleration(point, step, last, turn)
        trial_curves = objective.curves(moved, running)
        trial = objective.assess(moved, trial_curves, series)
        slope = np.sum(step * point.gradient, axis=1)
        # Momentum may lead uphill on purpose; any other step must lower the loss.
        accepted = np.isfinite(trial.loss) & ((trial.loss < point.loss) | (slope > 0))
        rejections = np.where(accepted, 0, rejections + running)
        trial, solved = _masked(trial, movable), np.isfinite(trial.loss)
        last[solved] = (moved - u)[solved]
        turn[solved] = (trial.jacobian - point.jacobian)[solved]
        u[accepted], curves[accepted] = moved[accepted], trial_curves[accepted]
        for old, new in zip(point, trial, strict=True):
            old[accepted] = new[accepted]
    return Searches(u, point, converged)
