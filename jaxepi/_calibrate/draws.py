"""Parameter sets from the posterior, a thousand solves at a time."""

import functools
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from .._host.progress import progress_bar
from .._ingredients.fields import as_key
from .._numerics import smc
from . import density
from .density import Whitening
from .record import Record

if TYPE_CHECKING:
    import xarray

# Fewer would describe the posterior too roughly to propose good moves.
_FEWEST_PARTICLES = 1000


class Drawn(NamedTuple):
    """A set of particles, as values of the free parameters and any spreads."""

    values: np.ndarray
    inflation: float
    arrived: bool
    evaluations: int
    failures: int
    """The evaluations at which the model was impossible or could not be solved."""


def _run(
    fit: Record, words: tuple[int, ...], count: int, progress: bool | None
) -> Drawn:
    whitening, size, failures = Whitening.of(fit), len(fit.free), []
    predict = fit._predictor(*fit._data_curves, slopes=False)
    potential = jax.jit(jax.vmap(functools.partial(density.potential, fit, whitening)))

    def log_density(w: np.ndarray) -> np.ndarray:
        curves = predict(density.values(fit, whitening, w)[:, :size])[:, 0]
        failures.append(np.isnan(curves).any(axis=1).sum())
        return -np.asarray(potential(w, curves))

    rng = np.random.default_rng(words)
    with progress_bar("Drawing", 1, progress) as advance:
        points, *rest = smc.sample(
            log_density, whitening.origin.size, count, rng, advance
        )
    return Drawn(density.values(fit, whitening, points), *rest, int(sum(failures)))  # pyright: ignore[reportArgumentType, reportCallIssue]


def draws(fit: Record, key: Any, count: int, progress: bool | None) -> "xarray.Dataset":
    """`Fit.draws`. A fit keeps what it has drawn."""
    import xarray

    words, particles = (
        tuple(jax.random.key_data(as_key(key)).tolist()),
        max(count, _FEWEST_PARTICLES),
    )
    if (*words, particles) not in fit._drawn:
        fit._drawn[*words, particles] = _run(fit, words, particles, progress)
    found: Drawn = fit._drawn[*words, particles]
    effective = count / (1 + (found.inflation - 1) * count / particles) * found.arrived
    if effective < count / 3:
        warnings.warn(
            f"These {count:,} draws are worth only about {effective:.0f} independent "
            "ones, so they cannot be trusted. The posterior may be a thin, curved "
            "ridge "
            "or have several peaks: fix some parameters, or give them priors.",
            stacklevel=4,
        )
    if not fit.converged:
        warnings.warn(
            "The fit did not converge, so draws that set out from it may miss the "
            "posterior's peak. Fit again with more max_steps or starts.",
            stacklevel=4,
        )
    columns = zip(density.names(fit), found.values[:count].T, strict=True)
    return xarray.Dataset(
        {name: ("draw", x.copy()) for name, x in columns},
        {"draw": np.arange(count)},
        {
            "effective_size": effective,
            "evaluations": found.evaluations,
            "failures": found.failures,
        },
    )
