"""Adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012).

Each round draws from a proposal that is fitted to all the earlier, weighted draws. All
are weighted as draws from the mixture of the proposals, so none is wasted.
"""

import itertools
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from . import smc
from .proposals import Mixture, Straightening
from .smc import LogDensity, Particles, next_power, parted, resampled

_MOST_ROUNDS = 12
_PARTS = 3
# Proposals are fitted to this power of the target, so as to cover its tails.
_HEAT = 0.85
_SWEEPS = 4
# The weighted draws must be worth this many times the number wanted.
_SURPLUS = 3
_HEAVIEST_TAIL = 0.7
# Weights are alike if none is this many times their mean.
_ALIKE = 3


class Proposal(Protocol):
    """Its log density may lack a constant, which must be that of `Mixture`."""

    def draw(self, count: int, rng: Generator) -> np.ndarray: ...

    def log_density(self, points: np.ndarray) -> np.ndarray: ...


class _Bent:
    """A mixture that follows the curved ridge of some points."""

    def __init__(self, points: np.ndarray, rng: Generator) -> None:
        self._bend = Straightening(points)
        self._mixture = Mixture.around(self._bend.forward(points), rng, _PARTS)

    def draw(self, count: int, rng: Generator) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._bend.back(self._mixture.draw(count, rng))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self._mixture.log_density(self._bend.forward(points))


def pareto_k(weights: np.ndarray) -> float:
    """The shape of the tail of the largest weights (Vehtari et al. 2024).

    Above 0.7, a few points that have yet to be drawn would change the answer. The
    fit of a generalised Pareto distribution is blind to scale, and finds heavy tails in
    the rounding of weights that are all alike. Those get Hill's (1975) estimate.
    """
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    threshold, *tail = np.sort(weights)[-count - 1 :]
    excess = np.array(tail) - threshold
    if not excess.any():
        return -np.inf
    if threshold > 0 and tail[-1] < _ALIKE * weights.mean():
        return float(np.mean(np.log1p(excess / threshold)))
    return float(stats.genpareto.fit(excess / excess.mean(), 0.1, floc=0)[0])


def efficiency(log_weights: np.ndarray) -> float:
    """What weighted points are worth, as a share of their number; 0 with no weight."""
    return smc.efficiency(log_weights) if np.isfinite(log_weights).any() else 0.0


def resample(
    weighted: Particles,
    weights: np.ndarray,
    count: int,
    rng: Generator,
    target: LogDensity | None = None,
) -> Particles:
    """Points of equal weight, which have `arrived` unless the weights' tail is heavy.

    They inherit the error of the uneven weights. With a `target`, copies are parted.
    """
    chosen = resampled(weights, count, rng)
    copies = np.sum(np.bincount(chosen) ** 2) / count
    drawn = Particles(weighted.points[chosen], weighted.target[chosen], copies)
    if target is not None and copies > 1.01 and count >= 30 * drawn.points.shape[1]:
        drawn = parted(drawn, target, _SWEEPS, rng)
    unevenness, k = max(np.sum(weights**2) - 1 / len(weights), 0.0), pareto_k(weights)
    # Repeats among the weighted points add to those among the chosen ones.
    repeats = (weighted.inflation - 1) * np.sum(weights**2)
    inflation = drawn.inflation + count * (unevenness + repeats)
    return drawn._replace(inflation=inflation, arrived=k < _HEAVIEST_TAIL, pareto_k=k)


def sample(
    first: Proposal,
    target: LogDensity,
    count: int,
    rng: Generator,
    advance: Callable[[float], None],
) -> Particles | None:
    """Nearly independent draws, if they have `arrived`.

    It is `None` if the target is 0 at nearly every point that is proposed.
    """
    proposals, size, reported = [first], first.draw(1, rng).shape[1], 0.0
    wanted = max(_SURPLUS * count, 60 * size)
    batch = max(wanted * 2 // 3, 100 * size)
    points, log_targets, densities = np.empty((0, size)), np.empty(0), np.empty(0)
    for rounds in itertools.count(1):
        new = proposals[-1].draw(batch, rng)
        earlier = np.logaddexp(densities, proposals[-1].log_density(points))
        new_densities = np.logaddexp.reduce([x.log_density(new) for x in proposals])
        points, log_targets = (
            np.vstack([points, new]),
            np.append(log_targets, target(new)),
        )
        densities = np.append(earlier, new_densities)
        gains = np.where(np.isfinite(log_targets), log_targets - densities, -np.inf)
        if np.isfinite(gains).sum() < 10 * size:
            return None
        weights = special.softmax(gains)
        worth = 1 / np.sum(weights**2)
        advance(max(min(worth / wanted, 1) ** 0.5 - reported, 0))
        reported = max(min(worth / wanted, 1) ** 0.5, reported)
        weighted = Particles(points, log_targets)
        if worth >= wanted and rounds > 1 and pareto_k(weights) < _HEAVIEST_TAIL:
            return resample(weighted, weights, count, rng, target)
        if rounds == _MOST_ROUNDS:
            return resample(weighted, weights, count, rng)._replace(arrived=False)
        # Flatter weights keep the next proposal from resting on a few points.
        share = min(30 * size / np.isfinite(gains).sum(), 0.5)
        gains = np.where(
            np.isfinite(log_targets), _HEAT * log_targets - densities, -np.inf
        )
        flatter = special.softmax(next_power(gains, 0.0, share) * gains)
        proposals.append(_Bent(points[resampled(flatter, 2 * batch, rng)], rng))
