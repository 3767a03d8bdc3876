"""Parameter sets from the posterior, a thousand solves at a time."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpy.random import Generator

from .._evaluate import Advance
from .._host.cautions import keeps_warnings, warn
from .._host.machine import one_blas_thread
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import as_key
from .._numerics import importance, smc
from .._numerics.proposals import Mixture
from . import density, survey
from .notes import Code, having
from .record import Record

if TYPE_CHECKING:
    import xarray

# In tempering, fewer would describe the posterior too roughly to propose good moves.
_FEWEST_PARTICLES = 1000
_HEAT = 0.6
# Minus the log of the share of the posterior's mass that may be left out.
_NEGLIGIBLE = 20.0
# About how many importance sampling takes.
_SOLVES_FOR_A_DRAW = 6


class Drawn(NamedTuple):
    """A set of particles, as values of the free parameters and any spreads."""

    values: np.ndarray
    inflation: float
    arrived: bool
    evaluations: int
    failures: int
    """The evaluations at which the model was impossible or could not be solved."""
    pareto_k: float = np.nan
    """Of the importance weights; NaN if the draws came by tempering."""


class _Posterior:
    """Densities for batches of working coordinates."""

    def __init__(self, fit: Record) -> None:
        self.fit, self.evaluations, self.failures = fit, 0, 0
        self.best, self.precision, self.limits = density.laplace(fit)
        self._predict = fit._predictor(*fit._data_curves, slopes=False)
        self.density = density.Density.of(fit)
        self._floor: float | None = None

    def _inside(self, z: np.ndarray) -> np.ndarray:
        return ((self.limits[0] <= z) & (z <= self.limits[1])).all(axis=1)

    def log_prior(self, z: np.ndarray) -> np.ndarray:
        return np.where(self._inside(z), -np.asarray(self.density.penalty(z)), -np.inf)

    def _solved(self, z: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The log density at the `wanted` points, and minus infinity at the others."""
        z = np.where(wanted[:, None], z, self.best)
        x = density.as_values(self.fit, z)[:, : len(self.fit.estimates)]
        solved = self._predict(x[wanted] if wanted.any() else x[:1])[:, 0]
        curves = np.full((len(z), solved.shape[1]), np.nan)
        curves[wanted] = solved
        self.evaluations += len(solved)
        self.failures += int(np.isnan(solved).any(axis=1).sum())
        return -np.asarray(self.density.losses(z, curves))

    def _margin(self) -> float:
        """How far below the peak a log density must be for its region to have no mass.

        A region can make up for a low density by its volume. That is the prior's, which
        exceeds the posterior's, and each dimension puts more of it in the tails.
        """
        size = len(self.fit.estimates)
        radii = np.append(self.fit._space.radii, np.ptp(self.limits[:, size:], axis=0))
        narrowing = np.log(radii).sum() + np.linalg.slogdet(self.precision)[1] / 2
        return _NEGLIGIBLE + 2 * len(self.best) + float(np.fmax(narrowing, 0))

    def _possible(self, z: np.ndarray) -> np.ndarray:
        """Which points would have some mass if their curves fitted perfectly.

        Far in a prior's tail a model can be so stiff that one solve takes minutes. The
        test depends on the point alone, so all samplers see the same truncated prior.
        """
        if self._floor is None:
            # A batch of the caller's size needs no further program of XLA.
            best = np.broadcast_to(self.best.clip(*self.limits), z.shape)
            peak = self._solved(best, np.arange(len(z)) == 0)[0]
            self._floor = peak - self._margin()
        # Tempering starts with large spreads, so a point is not ruled out for those.
        ceiling = self.density.greatest_log_likelihood(np.fmin(z, self.best))
        with np.errstate(invalid="ignore"):
            return self.log_prior(z) + ceiling > self._floor

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return self._solved(z, self._possible(z))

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


def _from_prior(
    posterior: _Posterior, count: int, rng: Generator, advance: Advance
) -> smc.Particles | None:
    """Temper from the prior to the posterior; `None` if that misses the main mode.

    A narrow mode may get no draws of a wide prior. The particles then settle in lesser
    modes, far below the density at the estimate.
    """
    z, target = posterior.prior_draws(count, rng), posterior.log_density
    tempered = smc.temper(
        smc.Particles(z, target(z)),
        lambda z, _: posterior.log_prior(z),
        target,
        rng,
        advance,
    )
    peak = target(posterior.best[None].clip(*posterior.limits))[0]
    return (
        tempered
        if np.median(tempered.target) > peak - len(posterior.best) - 5
        else None
    )


def _by_heating(posterior: _Posterior, count: int, rng: Generator) -> smc.Particles:
    """Start from a flattened likelihood, and then temper to the posterior."""

    def hot(z: np.ndarray, log_posterior: np.ndarray) -> np.ndarray:
        return _HEAT * log_posterior + (1 - _HEAT) * posterior.log_prior(z)

    target, quiet = posterior.log_density, lambda share: None
    z = (near := posterior.near_optimum()).draw(count, rng)
    start = smc.Particles(z, hot(z, target(z)))
    wide = smc.temper(
        start, lambda z, _: near.log_density(z), lambda z: hot(z, target(z)), rng, quiet
    )
    return smc.temper(
        wide._replace(target=target(wide.points)), hot, target, rng, quiet
    )


def _run(
    fit: Record, words: tuple[int, ...], count: int, progress: bool | None
) -> Drawn:
    """From around the estimate; and only if that fails, by tempering."""
    posterior, rng, sampled = _Posterior(fit), np.random.default_rng(words), None
    with one_blas_thread():
        # Importance sampling starts around the estimate, and would miss a second mode.
        if not having(fit.notes, Code.RIVAL_OPTIMUM):
            with progress_bar("Drawing", 1, progress) as advance:
                near, target = posterior.near_optimum(), posterior.log_density
                sampled = importance.sample(near, target, count, rng, advance)
        if sampled is None:
            count = max(count, _FEWEST_PARTICLES)
            with progress_bar("Drawing by tempering", 1, progress) as advance:
                sampled = _from_prior(posterior, count, rng, advance)
                sampled = sampled or _by_heating(posterior, count, rng)
    values = density.as_values(fit, sampled.points.clip(*posterior.limits))
    return Drawn(
        values,
        sampled.inflation,
        sampled.arrived,
        posterior.evaluations,
        posterior.failures,
        sampled.pareto_k,
    )


def judged(fit: Record, drawn: Drawn, count: int) -> tuple[float, list[str]]:
    """What the first `count` draws are worth, and any reasons to doubt them."""
    particles, doubts = len(drawn.values), []
    effective = count / (1 + (drawn.inflation - 1) * count / particles)
    # Particles that have not settled may be independent and still in the wrong place.
    effective *= 1.0 if drawn.arrived else 0.1
    if effective < count / 3:
        doubts.append(
            f"These {count:,} draws are worth only about {effective:.0f} independent "
            "ones, so they cannot be trusted. The posterior may be a thin, curved "
            "ridge or have several peaks: fix some parameters, or give them priors."
        )
    if not fit.converged:
        doubts.append(
            "The fit did not converge, so draws that set out from it may miss the "
            "posterior's peak. Fit again with more max_steps or starts."
        )
    return effective, doubts


@keeps_warnings
def draws(fit: Record, key: Any, count: int, progress: bool | None) -> "xarray.Dataset":
    """`Fit.draws`. A fit keeps what it has drawn."""
    import xarray

    words = tuple(jax.random.key_data(as_key(key)).tolist())
    if not (kept := [x[-1] for x in fit._drawn if x[:-1] == words and x[-1] >= count]):
        with wait("Drawing from the posterior", _SOLVES_FOR_A_DRAW * count):
            new = _run(fit, words, count, progress)
        fit._drawn[*words, len(new.values)], kept = new, [len(new.values)]
    drawn: Drawn = fit._drawn[*words, min(kept)]
    effective, doubts = judged(fit, drawn, count)
    for message in doubts:
        warn(message)
    columns = zip(density.names(fit), drawn.values[:count].T, strict=True)
    return xarray.Dataset(
        {name: ("draw", x.copy()) for name, x in columns},
        {"draw": np.arange(count)},
        {
            "effective_size": effective,
            "pareto_k": drawn.pareto_k,
            "evaluations": drawn.evaluations,
            "failures": drawn.failures,
        },
    )
