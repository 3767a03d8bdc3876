"""Transport along an age axis, by the discontinuous Galerkin method.

Ages are cut into cells that widen geometrically. Each holds a cubic, by its values at
four Gauss nodes, and takes its inflow from the cell before. One last node stands for
all older ages. The error is of fourth order in the cells' widths, or better.

Whole-number ages work alike, with sums for integrals and differences for slopes. A cell
of four such ages is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from . import safe

NODES = 4
RTOL = 1e-7
"""A tolerance in time that wastes no steps beside a mesh's own error."""
_LIFETIMES = 10.0
_WIDEST_RATIO = 1e5
_SPECTRAL_RADIUS = 19.2


def _cell(step: Array) -> tuple[Array, ...]:
    """Tables for a cell of width 1 that is centred on 0, with ages `step` apart.

    The nodes are the roots of Gram's polynomial, which is Legendre's if `step` is 0.
    """
    b1, b2, b3 = (k**2 * (1 - (k * step) ** 2) / (16 * k**2 - 4) for k in (1, 2, 3))
    half = (b1 + b2 + b3) / 2
    inner, outer = (half + sign * jnp.sqrt(half**2 - b1 * b3) for sign in (-1, 1))
    x = jnp.stack([-(outer**0.5), -(inner**0.5), inner**0.5, outer**0.5], axis=1)
    other = jnp.stack([inner, outer, outer, inner], axis=1)
    weights = (b1[:, None] - other) / (2 * (x**2 - other))
    scale, s = 1 / (2 * x * (x**2 - other)), step[:, None]

    def lagrange(at: Array) -> Array:
        return scale * (at + x) * (at**2 - other)

    # Minus the backward difference of each Lagrange polynomial, at each node.
    at, gap = x[:, :, None], s[:, None]
    slopes = 3 * at * (gap - at) - gap**2 + x[:, None] * (gap - 2 * at) + other[:, None]
    inflow = lagrange((s - 1) / 2) / weights
    within = (
        scale[:, None] * slopes - inflow[:, :, None] * lagrange(-(s + 1) / 2)[:, None]
    )
    return x + (1 - s) / 2, weights, within, inflow, lagrange((1 - s) / 2)


class AgeMesh(NamedTuple):
    """Nodes in age, for a population that dies at a constant rate `mu`."""

    ages: Float[Array, " nodes"]
    weights: Float[Array, " nodes"]
    """The share of the population at each node."""
    within: Float[Array, "cells 4 4"]
    inflow: Float[Array, "cells 4"]
    at_end: Float[Array, "cells 4"]
    narrowest: Array
    mu: Array

    @classmethod
    def of(
        cls, cells: int, mu: Array, rate: Array, discrete: bool = False
    ) -> "AgeMesh":
        """A mesh whose first cells resolve changes at `rate`."""
        decay = -jnp.log1p(-mu * (1 - safe.epsilon())) if discrete else mu
        # The mesh is a choice of method, and so has no derivative.
        oldest, unit = jax.lax.stop_gradient((_LIFETIMES / decay, 4 / (rate + 2 * mu)))
        unit = jnp.maximum(unit, oldest / _WIDEST_RATIO)
        steps = np.linspace(0, 1, cells + 1)
        edges = unit * jnp.expm1(steps * jnp.log1p(oldest / unit))
        widths = jnp.maximum(jnp.diff(edges, axis=0), NODES * float(discrete))
        offsets, weights, within, inflow, at_end = _cell(float(discrete) / widths)

        ends, width = jnp.cumsum(widths, axis=0), widths[:, None]
        ages = (ends[:, None] + (offsets - 1) * width).ravel()
        weights = (weights * width).ravel() * mu
        weights = jnp.append(weights, 1.0)
        ages = jnp.concatenate([ages, ends[-1:]])
        weights *= jnp.exp(-decay * ages)
        weights /= weights.sum()
        transport = within / width[:, None], inflow / width, at_end
        return cls(ages, weights, *transport, widths[0], mu)

    def mean(self, values: Float[Array, " nodes"]) -> Array:
        """The average over the population."""
        return jnp.sum(self.weights * values, axis=0)

    def fastest_rate(self) -> Array:
        return _SPECTRAL_RADIUS / self.narrowest

    def ageing(self, u: Float[Array, "nodes ..."], newborn: ArrayLike = 0.0) -> Array:
        """The change in `u` at each age as everyone ages, given its value at birth.

        Any later axes are carried along.
        """

        def spread(table: Array) -> Array:
            return safe.column(table, u.ndim - 1)

        cells = u[:-1].reshape(-1, NODES, *u.shape[1:])
        ends = sum(spread(self.at_end[:, i]) * cells[:, i] for i in range(NODES))
        entering = jnp.concatenate([jnp.broadcast_to(newborn, u.shape[1:])[None], ends])
        change = spread(self.inflow) * entering[:-1, None]
        for i in range(NODES):
            change += spread(self.within[:, :, i]) * cells[:, i, None]
        lumped = self.mu * (entering[-1:] - u[-1:])
        return jnp.concatenate([change.reshape(-1, *u.shape[1:]), lumped])

    def births(self) -> Float[Array, " nodes"]:
        """A unit mass at age 0."""
        return self.ageing(0 * self.ages, 1.0)

    def matrix(self) -> Float[Array, "nodes nodes"]:
        """`ageing` with nobody born."""
        return self.ageing(jnp.eye(len(self.ages)))
