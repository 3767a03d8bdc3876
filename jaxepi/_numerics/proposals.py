"""Metropolis moves for a cloud of particles, shaped by the cloud itself."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

_FREEDOM = 8.0


class Mixture:
    """Student's t distributions."""

    def __init__(
        self, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
    ) -> None:
        self.weights, self.means = weights / weights.sum(), means
        self.factors = np.linalg.cholesky(covariances)

    @classmethod
    def around(cls, points: np.ndarray, rng: Generator, most: int = 10) -> "Mixture":
        """Fitted by a few rounds of EM. Several parts can follow a curved ridge."""
        count, size = points.shape
        whole = np.atleast_2d(np.cov(points.T))
        whole += np.diag(1e-10 * np.diag(whole) + 1e-24)
        parts = int(np.clip(count // (15 * size), 1, most))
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
        # A wide part reaches what the particles have not found yet.
        covariances = mixture.factors @ mixture.factors.swapaxes(1, 2)
        return cls(
            np.append(mixture.weights, 0.05),
            np.vstack([mixture.means, points.mean(axis=0)]),
            np.vstack([covariances, 6 * whole[None]]),
        )

    def _distances(self, points: np.ndarray) -> np.ndarray:
        offsets = (points[None] - self.means[:, None]).swapaxes(1, 2)
        return ((np.linalg.inv(self.factors) @ offsets) ** 2).sum(axis=1)

    def _parts(self, points: np.ndarray) -> np.ndarray:
        volumes = np.log(np.diagonal(self.factors, 0, 1, 2)).sum(axis=1)
        tails = (
            (_FREEDOM + points.shape[1])
            / 2
            * np.log1p(self._distances(points) / _FREEDOM)
        )
        return (np.log(self.weights) - volumes)[:, None] - tails

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Without `log_constant`."""
        return np.asarray(special.logsumexp(self._parts(points), axis=0))

    @property
    def log_constant(self) -> float:
        half = self.means.shape[1] / 2
        rising = special.gammaln(_FREEDOM / 2 + half) - special.gammaln(_FREEDOM / 2)
        return float(rising - half * np.log(_FREEDOM * np.pi))

    def draw(self, count: int, rng: Generator) -> np.ndarray:
        part = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.means.shape[1], 1))
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
        return (
            self.means[part] + stretch[:, None] * (self.factors[part] @ normal)[..., 0]
        )

    def step(
        self, points: np.ndarray, strides: np.ndarray, rng: Generator
    ) -> np.ndarray:
        """Crank-Nicolson moves, which leave this distribution unchanged.

        Each point draws its part of the mixture and the scale of Student's t, and moves
        given those. With a `stride` of 1, the new point depends on the old through them
        alone.
        """
        count, size = points.shape
        part = np.argmax(
            self._parts(points) + rng.gumbel(size=(len(self.weights), count)), axis=0
        )
        distance = self._distances(points)[part, np.arange(count)]
        stretch = np.sqrt((_FREEDOM + distance) / rng.chisquare(_FREEDOM + size, count))
        noise = (self.factors[part] @ rng.standard_normal((count, size, 1)))[..., 0]
        kept = np.sqrt(1 - strides**2)[:, None] * (points - self.means[part])
        return self.means[part] + kept + (strides * stretch)[:, None] * noise


class _Bend(NamedTuple):
    """A quadratic that predicts one coordinate."""

    coordinate: int
    pairs: np.ndarray
    terms: np.ndarray
    unexplained: float
    """The variance that it leaves, as a share of what a plane would."""


class Straightening:
    """Takes from each coordinate what a quadratic in some others predicts of it.

    That makes a curved ridge straight, and keeps volumes. The coordinate that bends
    most is predicted from all the others, the next from all but that one, and so on.
    """

    def __init__(self, points: np.ndarray) -> None:
        count, size = points.shape
        self.centre, self.scale = points.mean(axis=0), points.std(axis=0) + 1e-300
        # A feature is the product of two coordinates. The one numbered -1 is always 1.
        pairs = np.column_stack(np.triu_indices(size + 1)) - 1
        if 4 * len(pairs) > count:  # Too many to fit, so leave out the cross terms.
            pairs = pairs[(pairs[:, 0] < 0) | (pairs[:, 0] == pairs[:, 1])]
        self.bends: list[_Bend] = []
        if 4 * len(pairs) > count:
            return
        features = self._features(points, pairs)
        gram, left = features.T @ features / count, set(range(size))
        while len(left) > 1:
            bends = [self._bend(i, left - {i}, pairs, gram) for i in sorted(left)]
            best = min(bends, key=lambda bend: bend.unexplained)
            # Only a bend that is well beyond what chance would fit.
            if not best.unexplained < 0.9 * (1 - 3 * len(best.pairs) / count):
                return
            self.bends.append(best)
            left.remove(best.coordinate)

    def _features(self, points: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        factors = np.column_stack(
            [(points - self.centre) / self.scale, np.ones(len(points))]
        )
        return factors[:, pairs[:, 0]] * factors[:, pairs[:, 1]]

    def _bend(
        self, i: int, others: set[int], pairs: np.ndarray, gram: np.ndarray
    ) -> _Bend:
        """The least-squares fit of coordinate `i`, which is feature `i + 1`."""

        def fit(used: Any) -> tuple[np.ndarray, float]:
            ridge = 1e-12 * np.eye(used.sum())
            terms = np.linalg.solve(gram[np.ix_(used, used)] + ridge, gram[used, i + 1])
            return terms, max(gram[i + 1, i + 1] - terms @ gram[used, i + 1], 1e-12)

        used = np.isin(pairs, [-1, *others]).all(axis=1)
        (terms, curved), (_, plain) = fit(used), fit(used & (pairs[:, 0] < 0))
        return _Bend(i, pairs[used], self.scale[i] * terms, curved / plain)

    def forward(self, points: np.ndarray) -> np.ndarray:
        straight = points.copy()
        for i, pairs, terms, _ in self.bends:
            straight[:, i] -= self._features(points, pairs) @ terms
        return straight

    def back(self, straight: np.ndarray) -> np.ndarray:
        points = straight.copy()
        for i, pairs, terms, _ in reversed(self.bends):
            points[:, i] += self._features(points, pairs) @ terms
        # Quadratics of quadratics can overflow in the far tails, where nothing lies.
        return points.clip(-1e6, 1e6)


def propose(
    points: np.ndarray, fresh: np.ndarray, stride: float, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A move for each particle, and the log of its Hastings ratio.

    Each half of the particles is moved by a mixture that is fitted to the other half.
    Those that are `fresh` are drawn from it anew, and the rest take a `stride` in it.
    """
    new, ratios = np.empty_like(points), np.zeros(len(points))
    halves = np.array_split(rng.permutation(len(points)), 2)
    for moving, other in (halves, halves[::-1]):
        bend = Straightening(points[other])
        old = bend.forward(points[moving])
        mixture = Mixture.around(bend.forward(points[other]), rng)
        near = mixture.step(
            old, np.minimum(stride * rng.lognormal(0, 0.3, len(moving)), 1), rng
        )
        moved = np.where(fresh[moving, None], mixture.draw(len(moving), rng), near)
        ratios[moving] = mixture.log_density(old) - mixture.log_density(moved)
        with np.errstate(over="ignore", invalid="ignore"):
            new[moving] = bend.back(moved)
    return new, ratios
