"""Many local searches in lockstep, one solve each per step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .objective import Objective, Point
from .optimisers import Method, limited, newton_step

# In units of log likelihood: 1e-6 is a seven-hundredth of a standard error.
_TOLERANCE = 1e-6
_TOLERANCE_IF_STALLED = 1e-2
_MOST_REJECTIONS = 12


class Searches(NamedTuple):
    """Where each search ended."""

    u: np.ndarray
    point: Point
    converged: np.ndarray


def _masked(point: Point, movable: np.ndarray) -> Point:
    both = movable[:, None] * movable[None]
    return point._replace(
        gradient=point.gradient * movable, curvature=point.curvature * both
    )


def minimise(
    objective: Objective,
    u: np.ndarray,
    series: np.ndarray,
    method: Method,
    max_steps: int | None = None,
    held: int | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Searches:
    """Descend from each row of `u`, against its `series`.

    A failed solve is a rejected step. The parameter `held`, if any, stays where it is.
    Otherwise searches of one series compete, and those that cannot win are dropped.
    """
    movable = 1.0 * (np.arange(u.shape[1]) != held)
    point = _masked(objective.assess(u, objective.curves(u), series), movable)
    u, running = u.copy(), np.isfinite(point.loss)
    converged, rejections = np.zeros(len(u), bool), np.zeros(len(u), int)
    gain, reported = np.zeros(len(u)), 0.0
    for remaining in range(max_steps or method.default_steps, -1, -1):
        # What the quadratic model says is left to gain.
        promise = -np.sum(newton_step(point, 1e-2 + 0 * gain) * point.gradient, 1) / 2
        stalled = rejections >= _MOST_REJECTIONS
        tolerance = np.where(stalled, _TOLERANCE_IF_STALLED, _TOLERANCE)
        converged |= running & (promise < tolerance)
        running &= ~converged & ~stalled
        if held is None:
            best = np.full(series.max() + 1, np.inf)
            np.minimum.at(best, series[converged], point.loss[converged])
            running &= point.loss - 4 * promise < best[series] + 2
        advance(np.mean(~running) - reported)
        reported = np.mean(~running)
        if not running.any() or not remaining:
            break

        step = limited(method.propose(u, point, rejections, gain)) * movable
        moved = u + step
        trial = objective.assess(moved, objective.curves(moved, running), series)
        slope = np.sum(step * point.gradient, axis=1)
        bend = np.einsum("bi,bij,bj->b", step, point.curvature, step)
        with np.errstate(all="ignore"):
            gain = np.nan_to_num((trial.loss - point.loss) / (slope + bend / 2))
        # Momentum may lead uphill on purpose; any other step must lower the loss.
        accepted = np.isfinite(trial.loss) & ((trial.loss < point.loss) | (slope > 0))
        rejections = np.where(accepted, 0, rejections + running)
        u[accepted] = moved[accepted]
        for old, new in zip(point, _masked(trial, movable), strict=True):
            old[accepted] = new[accepted]
    return Searches(u, point, converged)
