"""The posterior density, over the working coordinates and any log spreads."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._numerics.linalg import dot
from .likelihood import SPREADS, least_loss, linked, losses
from .record import Record


def laplace(fit: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The estimate, its precision and its limits, with any log spreads at the end."""
    z, limits = fit._working, fit._space.limits
    precision, spreads = np.linalg.inv(fit._covariance), fit._by_measure(fit.spread)
    for target in (target for target in fit._targets if target.has_spread):
        z = np.append(z, np.log(spreads[target.measure]))
        limits = np.column_stack([limits, np.log(SPREADS[target.likelihood][1:])])
        precision = np.pad(precision, (0, 1))
        # A spread at its least is one that the data cannot tell from none.
        vanishes = z[-1] < limits[0, -1] + 0.1
        precision[-1, -1] = 0.05 if vanishes else len(target.data) * target.weight / 2
    return z, precision, limits


class Whitening(NamedTuple):
    """From near standard normal coordinates to working ones, and any log spreads."""

    origin: np.ndarray
    factor: np.ndarray
    bounded: np.ndarray
    centre: np.ndarray
    radius: np.ndarray

    @classmethod
    def of(cls, fit: Record) -> "Whitening":
        z, precision, limits = laplace(fit)
        bounded = np.isfinite(limits[0])
        low, high = np.where(bounded, limits, [[-1.0], [1.0]])
        centre, radius = (high + low) / 2, (high - low) / 2
        # A bound is infinitely far away once transformed, so start a little inside it.
        edge = 1 - np.minimum(0.5 / np.sqrt(np.diag(precision)) / radius, 0.2)
        inside = np.clip((z - centre) / radius, -edge, edge)
        slope = np.where(bounded, radius * (1 - inside**2), 1.0)
        # The transform's Jacobian confines what the data leave open.
        precision = precision * np.outer(slope, slope) + np.diag(1.0 * bounded)
        factor = np.linalg.inv(np.linalg.cholesky(precision)).T
        origin = np.where(bounded, np.arctanh(inside), z)
        return cls(origin, factor, bounded, centre, radius)

    def __call__(self, w: Any) -> tuple[Array, Array]:
        """The coordinates, and the log of the Jacobian up to a constant."""
        y = self.origin + dot(self.factor, w)
        z = jnp.where(self.bounded, self.centre + self.radius * jnp.tanh(y), y)
        log_slope = jax.nn.log_sigmoid(2 * y) + jax.nn.log_sigmoid(-2 * y)
        return z, jnp.where(self.bounded, log_slope, 0.0).sum()


def names(fit: Record) -> list[str]:
    """Of the free parameters, and then of any spreads."""
    spreads = (
        (SPREADS[x.likelihood][0], x.measure) for x in fit._targets if x.has_spread
    )
    return [
        *fit.free,
        *(f"{name} of {x}" if fit._joint else name for name, x in spreads),
    ]


def as_values(fit: Record, z: np.ndarray) -> np.ndarray:
    """For each row of `z`, the values that go with `names`."""
    size = len(fit.free)
    return np.column_stack(
        [fit._space.apply("value", z[:, :size]), np.exp(z[:, size:])]
    )


@jax.jit
def _working(whitening: Whitening, w: Array) -> Array:
    return jax.vmap(whitening)(w)[0]


def values(fit: Record, whitening: Whitening, w: Any) -> np.ndarray:
    return as_values(fit, np.asarray(_working(whitening, w)))


def loss(fit: Record, z: Array, curves: Array) -> Array:
    """Minus the log density, given the curves there; infinite if they failed."""
    size = len(fit.free)
    total, spreads = fit._space.apply("penalty", z[:size]).sum(), iter(z[size:])
    for target, reading in zip(fit._targets, fit._readings, strict=True):
        log_spread = next(spreads) if target.has_spread else jnp.zeros(())
        eta = linked(target.likelihood, reading(curves))
        total += losses(target.likelihood, eta, log_spread, target.seen()).sum()
    return jnp.where(jnp.isfinite(total) & jnp.isfinite(curves).all(), total, jnp.inf)


def greatest_log_likelihood(fit: Record, log_spreads: np.ndarray) -> np.ndarray:
    """For each row of log spreads, that of a perfect fit, which no curves can beat."""
    total, columns = np.zeros(len(log_spreads)), iter(log_spreads.T)
    for target in fit._targets:
        log_spread = next(columns) if target.has_spread else np.zeros(len(total))
        total -= least_loss(target.likelihood, log_spread, target.seen())
    return total


def potential(fit: Record, whitening: Whitening, w: Array, curves: Array) -> Array:
    """`loss`, in whitened coordinates."""
    z, log_jacobian = whitening(w)
    return loss(fit, z, curves) - log_jacobian
