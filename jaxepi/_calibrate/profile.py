"""Profile likelihoods, with all their points refitted at once."""

from typing import TYPE_CHECKING

import numpy as np

from .objective import Objective
from .optimisers import DEFAULT
from .search import minimise

if TYPE_CHECKING:
    import xarray


def _crossing(z: np.ndarray, deviance: np.ndarray, limit: float, end: float) -> float:
    """Where a profile that runs outwards last passes the limit, or else `end`."""
    last = np.flatnonzero(deviance <= limit)[-1]
    if last == z.size - 1:
        return end
    # The root of the deviance is near linear.
    roots = np.sqrt(np.maximum(deviance[last : last + 2], 0))
    return float(np.interp(np.sqrt(limit), roots, z[last : last + 2]))


def profile(
    objective: Objective,
    held: int,
    best: np.ndarray,
    covariance: np.ndarray,
    loss: float,
    limit: float,
    points: int,
) -> "xarray.Dataset":
    """Refit around the working coordinates `best`, holding one of them on a grid."""
    import xarray

    space = objective.space
    ends = space.limits[:, held]
    half_width = np.array([-1.0, 1.0]) * 1.5 * np.sqrt(limit * covariance[held, held])
    fractions = np.linspace(0, 1, points // 2 + 1)[1:]
    optima, losses = best[None], np.array([loss])
    for _ in range(4):
        furthest = np.clip(best[held] + half_width, *ends) - best[held]
        offsets = np.outer(furthest, fractions).ravel()
        # Start both along the ridge that the curvature predicts, and straight across.
        ridge = covariance[held] / covariance[held, held]
        across = np.arange(best.size) == held
        z = best + np.concatenate([np.outer(offsets, x) for x in (ridge, across)])
        u = np.asarray(space.apply("search", z))
        # Exactly on a bound the search coordinate has no slope to leave by.
        inside = np.isfinite(space.limits[0]) & ~across
        u = np.where(inside, np.clip(u, -1.5, 1.5), u)
        searches = minimise(objective, u, np.zeros(len(u), int), DEFAULT, held=held)
        winner = searches.point.loss.reshape(2, -1).argmin(axis=0) * offsets.size
        winner += np.arange(offsets.size)
        optima = np.concatenate([optima, space.apply("searched", searches.u[winner])])
        losses = np.append(losses, searches.point.loss[winner])
        outer = 2 * (searches.point.loss[winner].reshape(2, -1)[:, -1] - loss)
        unfinished = (outer <= limit) & (np.abs(furthest) >= np.abs(half_width) * 0.999)
        if not unfinished.any():
            break
        half_width = np.where(unfinished, 3 * half_width, half_width)

    _, order = np.unique(optima[:, held].round(9), return_index=True)
    optima, deviance = optima[order], 2 * (losses[order] - losses.min())
    z, centre = optima[:, held], int(deviance.argmin())
    interval = [
        _crossing(z[centre::step], deviance[centre::step], limit, end)
        for step, end in zip((-1, 1), ends, strict=True)
    ]
    z = np.where(np.arange(best.size) == held, np.array(interval)[:, None], best)
    name, values = space.names[held], np.asarray(space.apply("value", optima))
    variables = {k: (name, values[:, i]) for i, k in enumerate(space.names)}
    return xarray.Dataset(
        {"deviance": (name, deviance)} | variables,
        attrs={
            "interval": tuple(np.sort(space.apply("value", z)[:, held]).tolist()),
            "limit": limit,
        },
    )
