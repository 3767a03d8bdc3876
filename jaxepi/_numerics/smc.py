"""Tempered sequential Monte Carlo, for a density that is evaluated in batches.

Particles move from one distribution to the target through densities between the two
(Del Moral, Doucet and Jasra 2006). Each stage reweights, resamples, and takes
Metropolis steps until the copies have drifted apart. A cloud contracts readily but
spreads along a curved ridge only slowly, so the first distribution must cover the
target.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

from .proposals import propose

LogDensity = Callable[[np.ndarray], np.ndarray]
First = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The first log density, from points and the target's, which it may share work with."""

_MOST_STAGES, _MOST_SWEEPS, _MOST_LAST_SWEEPS = 60, 8, 80
# The most `Particles.inflation` that a stage may leave, and that the last may.
_INFLATION, _LAST_INFLATION = 2.0, 1.2


class Particles(NamedTuple):
    """Points of equal weight, with the target's log density at each."""

    points: np.ndarray
    target: np.ndarray
    inflation: float = 1.0
    """About how many of them are worth one independent draw."""
    arrived: bool = False
    """Whether they passed the check of the method that drew them."""
    pareto_k: float = np.nan
    """Of their importance weights, if they were resampled by one set of those."""


def efficiency(log_weights: np.ndarray) -> float:
    """The effective size of weighted points, as a share of their number."""
    return float(1 / np.sum(special.softmax(log_weights) ** 2) / len(log_weights))


def next_power(gains: np.ndarray, power: float, share: float = 0.5) -> float:
    """The highest power at which reweighting keeps a `share` of living particles."""
    gains = gains[np.isfinite(gains)]
    if efficiency((1 - power) * gains) >= share:
        return 1.0
    step = optimize.bisect(
        lambda x: efficiency(np.exp(x) * gains) - share,
        -700,
        np.log(1 - power),
        xtol=0.01,
    )
    return power + float(np.exp(step))  # pyright: ignore[reportArgumentType, reportCallIssue]


def resampled(weights: np.ndarray, count: int, rng: Generator) -> np.ndarray:
    """Systematic resampling, in a random order."""
    marks = (np.arange(count) + rng.random()) / count
    chosen = np.searchsorted(np.cumsum(weights), marks)
    return rng.permutation(np.minimum(chosen, np.flatnonzero(weights)[-1]))


def _memory(before: np.ndarray, after: np.ndarray) -> float:
    """The highest rank correlation of any column with what it was."""
    a, b = (
        np.asarray(stats.zscore(stats.rankdata(x, axis=0), axis=0))
        for x in (before, after)
    )
    return float(np.nan_to_num(np.mean(a * b, axis=0), nan=1.0).max())


def _has_settled(history: list[np.ndarray]) -> bool:
    """Whether the tails of the cloud have stopped filling or emptying.

    Particles lose their correlation with their origins long before they have spread
    into the tails of a ridge, so that correlation alone is no test.
    """
    if (third := len(history) // 3) < 3:
        return False
    earlier = np.concatenate(history[-2 * third : -third])
    later = np.concatenate(history[-third:])
    tails = np.array([0.05, 0.95])
    shares = (later[None] < np.quantile(earlier, tails, axis=0)[:, None]).mean(axis=1)
    return bool(np.abs(shares - tails[:, None]).max() < 0.45 / np.sqrt(len(history[0])))


class _Mover:
    """Metropolis sweeps, whose stride and share of fresh draws follow their success."""

    def __init__(self, first: First, target: LogDensity, rng: Generator) -> None:
        self.first, self.target, self.rng = first, target, rng
        self.stride, self.freshness = 0.7, 0.5

    def sweep(self, particles: Particles, power: float) -> Particles:
        (points, old, *_), rng = particles, self.rng
        fresh = rng.random(len(points)) < self.freshness
        new, ratios = propose(points, fresh, self.stride, rng)
        proposed_target = self.target(new)
        with np.errstate(invalid="ignore"):
            ratios += power * (proposed_target - old) + (1 - power) * (
                self.first(new, proposed_target) - self.first(points, old)
            )
        moved = np.log(rng.random(len(points))) < ratios
        self.stride = min(self.stride * np.exp(1.5 * (moved[~fresh].mean() - 0.3)), 1.0)
        self.freshness = float(np.clip(3 * moved[fresh].mean(), 0.15, 0.85))
        return Particles(
            np.where(moved[:, None], new, points), np.where(moved, proposed_target, old)
        )

    def scatter(self, particles: Particles, power: float) -> Particles:
        """Sweep until the copies have drifted apart."""
        last, inherited = power == 1, particles.inflation
        before, history = np.column_stack(particles[:2]), [particles.points]
        for _ in range(_MOST_LAST_SWEEPS if last else _MOST_SWEEPS):
            particles = self.sweep(particles, power)
            memory = _memory(before, np.column_stack(particles[:2]))
            history.append(particles.points)
            inflation = 1 + memory**2 * inherited
            particles = particles._replace(
                inflation=inflation, arrived=last and _has_settled(history)
            )
            if (
                inflation <= (_LAST_INFLATION if last else _INFLATION)
                and particles.arrived == last
            ):
                break
        return particles


def parted(
    particles: Particles, target: LogDensity, sweeps: int, rng: Generator
) -> Particles:
    """Draws from the target, after some Metropolis sweeps to part their copies."""
    mover, moved = _Mover(lambda z, _: np.zeros(len(z)), target, rng), particles
    for _ in range(sweeps):
        moved = mover.sweep(moved, 1.0)
    memory = _memory(*(np.column_stack(x[:2]) for x in (particles, moved)))
    inflation = 1 + memory**2 * (particles.inflation - 1)
    return moved._replace(inflation=inflation, arrived=True)


def temper(
    particles: Particles,
    first: First,
    target: LogDensity,
    rng: Generator,
    advance: Callable[[float], None],
) -> Particles:
    """Carry draws from the `first` distribution to the `target`."""
    power, count, mover = 0.0, len(particles.points), _Mover(first, target, rng)
    for _ in range(_MOST_STAGES):
        points, log_targets, inflation, *_ = particles
        if power == 1 or np.isfinite(log_targets).sum() < 2:
            break
        gains = np.where(
            np.isfinite(log_targets),
            log_targets - first(points, log_targets).clip(-1e300),
            -np.inf,
        )
        last, power = power, next_power(gains, power)
        weights = special.softmax((power - last) * gains)
        chosen = resampled(weights, count, rng)
        inflation *= float(count * np.sum(weights**2))
        particles = mover.scatter(
            Particles(points[chosen], log_targets[chosen], inflation), power
        )
        advance(power**0.2 - last**0.2)
    return particles
