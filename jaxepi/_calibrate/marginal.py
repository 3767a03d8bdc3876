"""The steps of walks and the sizes of errors, from the marginal likelihood.

At the joint mode of a walk and its step, the step is 0. And errors that are sized by
the residuals of a flexible curve come out too small. So the parameters are integrated
out, by Laplace's method, with the model linear around one point. That takes no solve.
"""

from collections.abc import Callable

import numpy as np

from .objective import Objective
from .optimisers import damped

# In units of log likelihood.
_TOLERANCE = 1e-3
_MOST_SWEEPS, _MOST_HALVINGS = 30, 6
# In the logarithm of a scale.
_SPACING, _LONGEST_MOVE = 0.05, 1.0


def marginal_loss(
    objective: Objective,
    u: np.ndarray,
    curves: np.ndarray,
    series: np.ndarray,
    log_scales: np.ndarray,
) -> np.ndarray:
    """Minus the log posterior density of each row of `log_scales`, plus a constant."""
    point = objective.assess(u, curves, series, log_scales)
    # Bounds confine a parameter of which the data say nothing.
    curvature = damped(point.curvature + np.diag(objective.space.bounded / 4), 1e-12)
    step = np.linalg.solve(curvature, point.gradient[..., None])[..., 0]
    least = point.loss - np.sum(step * point.gradient, axis=1) / 2
    return least + np.linalg.slogdet(curvature)[1] / 2 + point.scale_penalty


def _sweep(
    loss: Callable[[np.ndarray], np.ndarray], x: np.ndarray, objective: Objective
) -> float:
    """Move each scale in `x` to the least of a parabola. Returns the most promised."""
    promise = np.zeros(len(x))
    for i in objective.marginal.tolist():
        trials = np.tile(x, (3, 1, 1))
        trials[..., i] += _SPACING * np.array([[-1], [0], [1]])
        below, here, above = loss(trials)
        with np.errstate(invalid="ignore", divide="ignore"):
            # Next to the end of a prior's support, the slope is the other side's.
            below = np.where(np.isfinite(below), below, 2 * here - above)
            above = np.where(np.isfinite(above), above, 2 * here - below)
            slope = (above - below) / (2 * _SPACING)
            curvature = (above - 2 * here + below) / _SPACING**2
            move = -slope / np.maximum(curvature, np.abs(slope) / _LONGEST_MOVE)
        moved = np.clip(x[:, i] + np.nan_to_num(move), *objective.log_limits[:, i])
        for _ in range(_MOST_HALVINGS):  # As for a move beyond a prior's support.
            if not (worse := ~(loss(_with(x, i, moved)[None])[0] <= here + 1e-6)).any():
                break
            moved = np.where(worse, (moved + x[:, i]) / 2, moved)
        else:
            possible = np.isfinite(loss(_with(x, i, moved)[None])[0])
            moved = np.where(possible, moved, x[:, i])
        promise += np.abs(np.nan_to_num(slope, posinf=0, neginf=0) * (moved - x[:, i]))
        x[:, i] = moved
    return promise.max()


def _with(x: np.ndarray, column: int, values: np.ndarray) -> np.ndarray:
    return np.where(np.arange(x.shape[1]) == column, values[:, None], x)


def estimate_scales(
    objective: Objective, u: np.ndarray, curves: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """Set the `log_scales` of some fits, from a point of each; return those moved."""
    if not series.size:
        return series

    def loss(trials: np.ndarray) -> np.ndarray:
        rows = np.tile(np.arange(len(u)), len(trials))
        flat = trials.reshape(len(rows), -1)
        losses = marginal_loss(objective, u[rows], curves[rows], series[rows], flat)
        return losses.reshape(len(trials), -1)

    old = objective.log_scales[series]
    new = old.copy()
    for _ in range(_MOST_SWEEPS):
        if _sweep(loss, new, objective) < _TOLERANCE:
            break
    before, after = loss(np.stack([old, new]))
    better = after < before - _TOLERANCE
    objective.log_scales[series[better]] = new[better]
    return series[better]


def precision(
    objective: Objective, u: np.ndarray, curves: np.ndarray, place: int
) -> float:
    """Of the logarithm of one scale of the only fit; at least 1/2."""
    rows = np.zeros(3, int)
    trials = objective.log_scales[rows]
    trials[:, place] += _SPACING * np.array([-1, 0, 1])
    losses = marginal_loss(objective, u[rows], curves[rows], rows, trials)
    return max(float(np.diff(losses, 2)[0]) / _SPACING**2, 0.5)
