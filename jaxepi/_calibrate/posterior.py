"""A fit's posterior density for batches of points, which counts its solves."""

import functools

import jax
import numpy as np
from numpy.random import Generator

from .._numerics.proposals import Mixture
from . import density, survey
from .record import Record

# Minus the log of the share of the posterior's mass that may be left out.
_NEGLIGIBLE = 20.0


class Posterior:
    """Densities for batches of working coordinates."""

    def __init__(self, fit: Record) -> None:
        self.fit, self.evaluations, self.failures = fit, 0, 0
        self.best, self.precision, self.limits = density.laplace(fit)
        self._predict = fit._predictor(*fit._data_curves, slopes=False)
        self.density = density.Density.of(fit)

    def _inside(self, z: np.ndarray) -> np.ndarray:
        return ((self.limits[0] <= z) & (z <= self.limits[1])).all(axis=1)

    def log_prior(self, z: np.ndarray) -> np.ndarray:
        return np.where(
            self._inside(z), -density.in_blocks(self.density.penalty, z), -np.inf
        )

    def _curves(self, z: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Those of the `wanted` points, and NaN for the others."""
        z = np.where(wanted[:, None], z, self.best)
        x = density.as_values(self.fit, z)[:, : len(self.fit.estimates)]
        solved = self._predict(x[wanted] if wanted.any() else x[:1])[:, 0]
        curves = np.full((len(z), solved.shape[1]), np.nan)
        curves[wanted] = solved
        self.evaluations += len(solved)
        self.failures += int(np.isnan(solved).any(axis=1).sum())
        return curves

    def given(self, z: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """The log density, given the curves; minus infinity where they are NaN."""
        return -density.in_blocks(self.density.losses, z, curves)

    def _solved(self, z: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return self.given(z, self._curves(z, wanted))

    def _margin(self) -> float:
        """How far below the peak a log density must be for its region to have no mass.

        A region can make up for a low density by its volume. That is the prior's, which
        exceeds the posterior's, and each dimension puts more of it in the tails.
        """
        size = len(self.fit.estimates)
        radii = np.append(self.fit._space.radii, np.ptp(self.limits[:, size:], axis=0))
        narrowing = np.log(radii).sum() + np.linalg.slogdet(self.precision)[1] / 2
        return _NEGLIGIBLE + 2 * len(self.best) + float(np.fmax(narrowing, 0))

    @functools.cached_property
    def _floor(self) -> float:
        """The least log density that has any mass."""
        peak = self._solved(self.best.clip(*self.limits)[None], np.ones(1, bool))[0]
        return peak - self._margin()

    def _possible(self, z: np.ndarray) -> np.ndarray:
        """Which points would have some mass if their curves fitted perfectly.

        Far in a prior's tail a model can be so stiff that one solve takes minutes. The
        test depends on the point alone, so all samplers see the same truncated prior.
        """
        # Tempering starts with large spreads, so a point is not ruled out for those.
        ceiling = self.density.greatest_log_likelihood(np.fmin(z, self.best))
        with np.errstate(invalid="ignore"):
            return self.log_prior(z) + ceiling > self._floor

    @property
    def most_penalty(self) -> float:
        """Minus the least log prior of a point with any mass, at the best spreads."""
        ceiling = self.density.greatest_log_likelihood(self.best[None])
        return float(ceiling[0] - self._floor)

    def curves(self, z: np.ndarray) -> np.ndarray:
        """NaN for a point that has no mass."""
        return self._curves(z, self._possible(z))

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return self.given(z, self.curves(z))

    def prior_draws(self, count: int, rng: Generator) -> np.ndarray:
        key = jax.random.key(rng.integers(2**31))
        z = [np.asarray(self.fit._space.draw(key, count))]
        for spread in self.fit._spreads:
            ends = np.log([spread.low, spread.high])
            if spread.measure is None:
                z.append(np.log(rng.exponential(survey.PRIOR_MEAN, count)).clip(*ends))
            else:
                z.append(rng.uniform(*ends, size=count))
        return np.column_stack(z)

    def near_optimum(self) -> Mixture:
        """What the curvature at the estimate says, with wide tails."""
        covariance = np.linalg.inv(self.precision)
        parts = [(0.85, self.best, covariance), (0.15, self.best, 6 * covariance)]
        for i, name in enumerate(density.names(self.fit)):
            # Any overdispersion that is small enough fits as well as none: a plateau.
            if i >= len(self.fit.estimates) and name.startswith("overdispersion"):
                mean, wide = self.best.copy(), covariance.copy()
                mean[i] = self.limits[:, i].mean()
                wide[i, i] = np.ptp(self.limits[:, i]) ** 2 / 12
                parts.append((0.25, mean, wide))
        return Mixture(*map(np.array, zip(*parts, strict=True)))
