"""Following a population that a fatal disease wipes out."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._numerics import safe
from .results import Curves


def doomed_scale(seed: Array, closed: ArrayLike) -> Array:
    """`Problem.scale`. With nobody left to infect or be born, everything dwindles."""
    return jnp.where((seed >= 1 - 4 * safe.epsilon()) & closed, safe.tiny(), seed)


def while_alive(curves: Curves) -> Curves:
    """NaN once too few are left to divide by, where the shares would read as 0."""
    alive = curves.population > safe.tiny()
    return Curves(*(safe.nan_unless(alive, x) for x in curves))
