"""Transport along an age axis, by the discontinuous Galerkin method.

Ages are cut into cells that widen geometrically. Each holds a cubic, by its values at
four Gauss nodes, and takes its inflow from the cell before. One last node stands for all
older ages. The error is of fourth order in the cells' widths, or better.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from . import safe
from .linalg import combine

NODES = 4
_LIFETIMES = 10.0
_SPECTRAL_RADIUS = 19.2

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_COEFFICIENTS = np.linalg.inv(np.vander(_POINTS, increasing=True))
_AT_START, _AT_END = _COEFFICIENTS[0], _COEFFICIENTS.sum(axis=0)
_SLOPES = np.vander(_POINTS, NODES - 1, True) * np.arange(1, NODES) @ _COEFFICIENTS[1:]
_INFLOW = _AT_START / _WEIGHTS
_WITHIN = -_SLOPES - np.outer(_INFLOW, _AT_START)


class AgeMesh(NamedTuple):
    """Nodes in age, for a population whose ages are exponential with rate `mu`."""

    ages: Float[Array, "nodes *lanes"]
    weights: Float[Array, "nodes *lanes"]
    """The share of the population at each node."""
    widths: Float[Array, "cells *lanes"]
    mu: Array

    @classmethod
    def of(cls, cells: int, mu: Array, rate: Array) -> "AgeMesh":
        """A mesh whose first cells resolve changes at `rate`."""
        lanes = jnp.ndim(mu)
        # The mesh is a choice of method, and so has no derivative.
        oldest, unit = jax.lax.stop_gradient((_LIFETIMES / mu, 4 / (rate + 2 * mu)))
        steps = safe.column(np.linspace(0, 1, cells + 1), lanes)
        edges = unit[None] * jnp.expm1(steps * jnp.log1p(oldest / unit)[None])
        widths = jnp.diff(edges, axis=0)

        def at_nodes(values: np.ndarray) -> Array:
            return safe.column(values, lanes)[None] * widths[:, None]

        ages = (edges[:-1, None] + at_nodes(_POINTS)).reshape(-1, *mu.shape)
        weights = at_nodes(_WEIGHTS).reshape(ages.shape) * mu[None]
        weights = jnp.concatenate([weights, jnp.ones_like(mu)[None]])
        ages = jnp.concatenate([ages, edges[-1:]])
        weights *= jnp.exp(-mu[None] * ages)
        return cls(ages, weights / weights.sum(axis=0, keepdims=True), widths, mu)

    def mean(self, values: Float[Array, "nodes *lanes"]) -> Array:
        """The average over the population."""
        return jnp.sum(self.weights * values, axis=0)

    def fastest_rate(self) -> Array:
        return _SPECTRAL_RADIUS / self.widths[0]

    def ageing(self, u: Float[Array, "nodes ..."], newborn: Array) -> Array:
        """Minus the slope of `u` in age, given its value at birth.

        Axes between the first and the lanes are carried along.
        """
        extra = (1,) * (u.ndim - self.widths.ndim)
        cells = u[:-1].reshape(-1, NODES, *u.shape[1:])
        nodes = [cells[:, i] for i in range(NODES)]
        ends = combine(_AT_END, nodes)
        entering = jnp.concatenate([jnp.broadcast_to(newborn, u.shape[1:])[None], ends])
        change = sum(
            safe.column(weights, u.ndim - 1)[None] * values[:, None]
            for weights, values in zip(
                [*_WITHIN.T, _INFLOW], [*nodes, entering[:-1]], strict=True
            )
        )
        change /= self.widths.reshape(-1, 1, *extra, *self.mu.shape)
        lumped = self.mu.reshape(1, *extra, *self.mu.shape) * (entering[-1:] - u[-1:])
        return jnp.concatenate([change.reshape(-1, *u.shape[1:]), lumped])
