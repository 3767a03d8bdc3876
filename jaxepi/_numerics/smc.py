"""Tempered sequential Monte Carlo, for a density that is evaluated in batches.

Particles move from a wide distribution around the origin to the target, through
densities between the two (Del Moral, Doucet and Jasra 2006). Each stage reweights,
resamples, and takes Metropolis steps until the copies have drifted apart.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

_FREEDOM = 5.0
_MOST_STAGES, _MOST_SWEEPS, _MOST_LAST_SWEEPS = 40, 12, 60
# What a stage may leave of the particles' dependence, and what the last may.
_INFLATION, _LAST_INFLATION = 2.0, 1.2


class Particles(NamedTuple):
    """Draws of equal weight."""

    points: np.ndarray
    inflation: float
    """About how many of them are worth one independent draw."""
    arrived: bool
    """Whether the tempering reached the target, and the particles settled there."""
    evaluations: int


class _Mixture:
    """Student's t distributions."""

    def __init__(
        self, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
    ) -> None:
        self.weights, self.means = weights / weights.sum(), means
        self.factors = np.linalg.cholesky(covariances)

    @classmethod
    def around(cls, points: np.ndarray, rng: Generator) -> "_Mixture":
        """Fitted by a few rounds of EM. Several parts can follow a curved ridge."""
        count, size = points.shape
        whole = np.atleast_2d(np.cov(points.T)) + 1e-12 * np.eye(size)
        parts = int(np.clip(count // (15 * size), 1, 10))
        means = points[rng.choice(count, parts, replace=False)]
        mixture = cls(np.ones(parts), means, np.tile(whole / 2, (parts, 1, 1)))
        for _ in range(8):
            shares = special.softmax(mixture._parts(points), axis=0) + 1e-12
            sizes = shares.sum(axis=1)
            means = shares @ points / sizes[:, None]
            offsets = points[None] - means[:, None]
            scatter = (shares[..., None] * offsets).swapaxes(1, 2) @ offsets
            # Shrunk towards the other parts, so that none collapses on a few copies.
            pooled = scatter.sum(axis=0) / count + 1e-6 * whole
            mixture = cls(
                sizes, means, (scatter + size * pooled) / (sizes + size)[:, None, None]
            )
        return mixture

    def _parts(self, points: np.ndarray) -> np.ndarray:
        white = np.linalg.inv(self.factors) @ (
            points[None] - self.means[:, None]
        ).swapaxes(1, 2)
        volumes = np.log(np.diagonal(self.factors, 0, 1, 2)).sum(axis=1)
        tails = (
            (_FREEDOM + points.shape[1])
            / 2
            * np.log1p((white**2).sum(axis=1) / _FREEDOM)
        )
        return (np.log(self.weights) - volumes)[:, None] - tails

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return np.asarray(special.logsumexp(self._parts(points), axis=0))

    def draw(self, count: int, rng: Generator) -> np.ndarray:
        part = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.means.shape[1], 1))
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
        return (
            self.means[part] + stretch[:, None] * (self.factors[part] @ normal)[..., 0]
        )


class _Straightening:
    """Takes from each coordinate what a quadratic in the later ones predicts of it.

    That makes a curved ridge straight, and keeps volumes.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.centre, self.scale = points.mean(axis=0), points.std(axis=0) + 1e-300
        self.terms: dict[int, np.ndarray] = {}
        for i in range(points.shape[1] - 1):
            features, linear = self._features(points, i), points.shape[1] - i
            if 4 * features.shape[1] > len(points):
                continue
            fits = [
                np.linalg.lstsq(x, points[:, i])[0]
                for x in (features, features[:, :linear])
            ]
            curved, plain = (
                np.var(points[:, i] - features[:, : len(x)] @ x) for x in fits
            )
            # Only a bend that is well beyond what chance would fit.
            if curved < plain * (1 - 3 * features.shape[1] / len(points)) * 0.9:
                self.terms[i] = fits[0]

    def _features(self, points: np.ndarray, i: int) -> np.ndarray:
        later = ((points - self.centre) / self.scale)[:, i + 1 :]
        rows, columns = np.triu_indices(later.shape[1])
        return np.column_stack(
            [np.ones(len(points)), later, later[:, rows] * later[:, columns]]
        )

    def forward(self, points: np.ndarray) -> np.ndarray:
        straight = points.copy()
        for i, terms in self.terms.items():
            straight[:, i] -= self._features(points, i) @ terms
        return straight

    def back(self, straight: np.ndarray) -> np.ndarray:
        points = straight.copy()
        for i in reversed(self.terms):
            points[:, i] += self._features(points, i) @ self.terms[i]
        # Quadratics of quadratics can overflow in the far tails, where nothing lies.
        return points.clip(-1e6, 1e6)


def _efficiency(log_weights: np.ndarray) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2) / len(log_weights))


def _next_power(gains: np.ndarray, power: float) -> float:
    """The highest power at which reweighting keeps half of the living particles."""
    gains = gains[np.isfinite(gains)]
    if _efficiency((1 - power) * gains) >= 0.5:
        return 1.0
    step = optimize.bisect(
        lambda x: _efficiency(np.exp(x) * gains) - 0.5,
        -700,
        np.log(1 - power),
        xtol=0.01,
    )
    return power + float(np.exp(step))  # pyright: ignore[reportArgumentType, reportCallIssue]


def _memory(before: np.ndarray, after: np.ndarray) -> float:
    """The highest rank correlation of any column with what it was."""
    a, b = (stats.zscore(stats.rankdata(x, axis=0), axis=0) for x in (before, after))
    return float(np.nan_to_num(np.mean(a * b, axis=0), nan=1.0).max())


def _outline(points: np.ndarray) -> np.ndarray:
    """Each coordinate's 5% and 95% points."""
    return np.quantile(points, [0.05, 0.95], axis=0)


def _has_settled(history: list[np.ndarray], count: int) -> bool:
    """Whether the cloud has stopped spreading or drifting.

    Particles forget where they were long before they have filled a ridge's tails.
    """
    if (third := len(history) // 3) < 3:
        return False
    earlier, later = (
        np.mean(history[-2 * third : -third], 0),
        np.mean(history[-third:], 0),
    )
    return bool(
        (np.abs(later - earlier) / np.ptp(later, axis=0)).max() < 2 / np.sqrt(count)
    )


def _proposals(points: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """A move for each particle, and the log of its Hastings ratio.

    Most are fresh draws from a mixture fitted to the other half of the particles. The
    rest add a multiple of the difference of two of those (ter Braak 2006).
    """
    new, ratios, size = np.empty_like(points), np.zeros(len(points)), points.shape[1]
    halves = np.array_split(rng.permutation(len(points)), 2)
    for own, other in (halves, halves[::-1]):
        bend, count = _Straightening(points[other]), len(own)
        old, rest = bend.forward(points[own]), bend.forward(points[other])
        mixture, (first, second) = (
            _Mixture.around(rest, rng),
            rng.choice(rest, (2, count)),
        )
        stride = 1.7 / np.sqrt(size) * rng.choice([1.0, 0.4, 0.1], (count, 1))
        fresh = rng.random(count) < 0.75
        moved = np.where(
            fresh[:, None], mixture.draw(count, rng), old + stride * (first - second)
        )
        ratios[own] = fresh * (mixture.log_density(old) - mixture.log_density(moved))
        with np.errstate(over="ignore", invalid="ignore"):
            new[own] = bend.back(moved)
    return new, ratios


def sample(
    log_density: Callable[[np.ndarray], np.ndarray],
    size: int,
    count: int,
    rng: Generator,
    advance: Callable[[float], None] = lambda share: None,
) -> Particles:
    """`count` draws in `size` dimensions, for a roughly standard normal target."""
    first = _Mixture(
        np.array([0.8, 0.2]),
        np.zeros((2, size)),
        np.multiply.outer([1.0, 9.0], np.eye(size)),
    )
    points = first.draw(count, rng)
    target, power, inflation, sweeps = log_density(points), 0.0, 1.0, 1
    settled = False
    for _ in range(_MOST_STAGES):
        if power == 1 or np.isfinite(target).sum() < 2:
            break
        gains = target - first.log_density(points)
        last, power = power, _next_power(gains, power)
        weights = special.softmax((power - last) * gains)
        inflation *= count * np.sum(weights**2)
        chosen = np.searchsorted(
            np.cumsum(weights), (np.arange(count) + rng.random()) / count
        )
        chosen = rng.permutation(np.minimum(chosen, np.flatnonzero(weights)[-1]))
        points, target = points[chosen], target[chosen]
        before, inherited = np.column_stack([points, target]), inflation
        goal, most = (
            (_LAST_INFLATION, _MOST_LAST_SWEEPS)
            if power == 1
            else (_INFLATION, _MOST_SWEEPS)
        )
        history = [_outline(points)]
        for sweep in range(most):
            new, ratios = _proposals(points, rng)
            found = log_density(new)
            ratios += power * (found - target) + (1 - power) * (
                first.log_density(new) - first.log_density(points)
            )
            moved = np.log(rng.random(count)) < ratios
            points, target = (
                np.where(moved[:, None], new, points),
                np.where(moved, found, target),
            )
            memory, sweeps = (
                _memory(before, np.column_stack([points, target])),
                sweeps + 1,
            )
            inflation = 1 + memory**2 * inherited
            history.append(_outline(points))
            settled = _has_settled(history, count)
            if inflation <= goal and memory < 0.6 and sweep and (settled or power < 1):
                break
        advance(power**0.25 - last**0.25)
    return Particles(points, float(inflation), power == 1 and settled, sweeps * count)
