"""Integrals of functions of a matrix exponential over many time scales."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .linalg import dot

_PANELS = 52
WIDEST_RATIO = 1e12
"""How many times faster than `rate` a generator may be."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def _product(a: Array, b: Array) -> Array:
    if a.shape[-1] > 8:
        return dot(a, b)
    return jnp.sum(a[..., None] * b[..., None, :, :], axis=-2)


def exponential_orbit(
    generator: Float[Array, "size size"], start: Float[Array, " size"], rate: Array
) -> tuple[Float[Array, " nodes"], Float[Array, "nodes size"]]:
    """Weights and values `exp(generator * a) @ start` for `a ~ Exponential(rate)`.

    Gauss panels double in length, so each is the square of the last, and fast and slow
    rates are resolved alike. The columns of `generator` must sum to zero.
    """
    width = 40.0 * 2.0**-_PANELS
    ages = width * np.concatenate([_NODES, 1 + _NODES])
    scaled = jnp.asarray(ages)[:, None, None] * (generator / rate)[None]
    # Carry exp(x) - 1: next to the identity, the first panels would round away.
    change = scaled
    for order in range(6, 1, -1):
        change = scaled + _product(scaled, change) / order

    identity = jnp.eye(start.size)[None]

    def apply(change: Array) -> Array:
        return start[None] + jnp.sum(change * start[None, None], axis=-1)

    def double(change: Array, _: None) -> tuple[Array, Array]:
        # Restore the column sums, or their rounding errors would double each time.
        moved = (2 * change + _product(change, change)) * (1 - identity)
        return moved - identity * moved.sum(axis=1, keepdims=True), apply(change)

    _, later = jax.lax.scan(double, change[len(_NODES) :], length=_PANELS)
    values = jnp.concatenate([apply(change[: len(_NODES)])[None], later])
    widths = width * 2.0 ** np.append(0, np.arange(_PANELS))[:, None]
    all_ages = widths * (_NODES + (np.arange(_PANELS + 1) > 0)[:, None])
    weights = widths * _WEIGHTS * np.exp(-all_ages)
    return jnp.asarray(weights.ravel()), values.reshape(-1, start.size)
