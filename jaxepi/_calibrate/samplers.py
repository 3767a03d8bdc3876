"""Ways to draw working coordinates from a posterior. Each has a check of its own."""

import numpy as np
from numpy.random import Generator
from scipy import special

from .._evaluate import Advance
from .._numerics import importance, smc
from .._numerics.smc import Particles
from . import emulated
from .posterior import Posterior

# In tempering, fewer would describe the posterior too roughly to propose good moves.
_FEWEST_PARTICLES = 1000
_HEAT = 0.6
# So many points show whether a normal distribution is worth more solves.
_PILOT = 256
# The share of proposals with wide tails, which find mass that the normal ones miss.
_DEFENSIVE = 0.1
# The least that weighted normal draws must be worth, as a share of their number.
_LEAST_EFFICIENCY = 0.5


def by_laplace(
    posterior: Posterior, count: int, rng: Generator, advance: Advance
) -> Particles:
    """Normal draws, by the curvature at the estimate.

    They are solved and weighted. If the weights are fairly even, the draws are
    resampled by them. Otherwise they are left as they are, and have not `arrived`.
    """
    best, wide = posterior.best, posterior.near_optimum()
    root = np.linalg.cholesky(posterior.precision)
    log_peak = np.log(np.diag(root)).sum() - len(best) * np.log(2 * np.pi) / 2

    def normal(count: int) -> np.ndarray:
        standard = rng.standard_normal((len(best), count))
        return best + np.linalg.solve(root.T, standard).T

    def proposed(count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the logs of their weights."""
        defensive = rng.random(count) < _DEFENSIVE
        z = np.where(defensive[:, None], wide.draw(count, rng), normal(count))
        of_normal = log_peak - np.sum(((z - best) @ root) ** 2, axis=1) / 2
        of_proposal = np.logaddexp(
            np.log(1 - _DEFENSIVE) + of_normal,
            np.log(_DEFENSIVE) + wide.log_density(z) + wide.log_constant,
        )
        return z, posterior.log_density(z) - of_proposal

    z, gains = proposed(_PILOT)
    if importance.efficiency(gains) >= _LEAST_EFFICIENCY * 0.75:
        # Few draws need more than two proposals each, to show the weights' tail.
        fewest = int(np.clip(6 * count, 2 * _PILOT, 4 * _PILOT))
        more = proposed(max(2 * count, fewest) - _PILOT)
        z, gains = np.vstack([z, more[0]]), np.append(gains, more[1])
    advance(1.0)
    if not np.isfinite(gains).any():
        return Particles(normal(count), np.zeros(count), count, False, np.inf)
    drawn = importance.resample(Particles(z, gains), special.softmax(gains), count, rng)
    efficiency = importance.efficiency(gains)
    if drawn.arrived and efficiency >= _LEAST_EFFICIENCY:
        return drawn
    unweighted = normal(count), np.zeros(count), 1 / efficiency
    return Particles(*unweighted, False, drawn.pareto_k)


def by_importance(
    posterior: Posterior, count: int, rng: Generator, advance: Advance
) -> Particles | None:
    """`None` if hardly any point near the estimate can be solved."""
    if posterior.fit._space.is_large:
        return emulated.sample(posterior, count, rng, advance)
    near, target = posterior.near_optimum(), posterior.log_density
    return importance.sample(near, target, count, rng, advance)


def _from_prior(
    posterior: Posterior, count: int, rng: Generator, advance: Advance
) -> Particles | None:
    """Temper from the prior to the posterior; `None` if that misses the main mode.

    A narrow mode may get no draws of a wide prior. The particles then settle in lesser
    modes, far below the density at the estimate.
    """
    z, target = posterior.prior_draws(count, rng), posterior.log_density
    tempered = smc.temper(
        Particles(z, target(z)),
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


def _by_heating(posterior: Posterior, count: int, rng: Generator) -> Particles:
    """Start from a flattened likelihood, and then temper to the posterior."""

    def hot(z: np.ndarray, log_posterior: np.ndarray) -> np.ndarray:
        return _HEAT * log_posterior + (1 - _HEAT) * posterior.log_prior(z)

    target, quiet = posterior.log_density, lambda share: None
    z = (near := posterior.near_optimum()).draw(count, rng)
    start = Particles(z, hot(z, target(z)))
    wide = smc.temper(
        start, lambda z, _: near.log_density(z), lambda z: hot(z, target(z)), rng, quiet
    )
    return smc.temper(
        wide._replace(target=target(wide.points)), hot, target, rng, quiet
    )


def by_tempering(
    posterior: Posterior, count: int, rng: Generator, advance: Advance
) -> Particles:
    count = max(count, _FEWEST_PARTICLES)
    tempered = _from_prior(posterior, count, rng, advance)
    return tempered or _by_heating(posterior, count, rng)
