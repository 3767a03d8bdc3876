"""Reading a long sorted table, with operations that the native back end can take."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def entry(table: Float[Array, " rows"], index: Int[Array, ""]) -> Float[Array, ""]:
    """`table[index]`, for an index that may be traced but is not negative."""
    return jax.lax.dynamic_index_in_dim(
        table, index, keepdims=False, allow_negative_indices=False
    )


@partial(jax.jit, static_argnames="count")
def last_reached(
    times: Float[Array, " rows"], t: Float[Array, ""], count: int
) -> Int[Array, ""]:
    """The index of the last of the first `count` times that is at most `t`; else 0.

    It is a binary search with a fixed number of turns, so it needs no traced loop.
    """
    times, t = jax.lax.stop_gradient((times, t))
    low = jnp.zeros((), int)
    while count > 1:
        middle = low + count // 2
        low = jax.lax.select(entry(times, middle) <= t, middle, low)
        count -= count // 2
    return low
