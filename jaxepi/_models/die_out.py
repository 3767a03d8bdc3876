"""Following a population that a fatal disease wipes out."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._numerics import safe
from .results import Curves


def smallest_scale(seed: Array, closed: ArrayLike) -> Array:
    """The `Problem.scale` of an epidemic: the least size that must keep its digits.

    That is the seed, unless a closed population starts wholly infected. Then every
    variable may decay towards 0, so the scale is as small as can be.
    """
    return jnp.where((seed >= 1 - 4 * safe.epsilon()) & closed, safe.tiny(), seed)


def while_alive(curves: Curves) -> Curves:
    """NaN once too few are left to divide by, where the shares would read as 0."""
    alive = curves.population > safe.tiny()
    return Curves(*(safe.nan_unless(alive, x) for x in curves))
