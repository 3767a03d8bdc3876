"""Operations along the leading axes of arrays that may carry lanes on their last."""

import math
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

T = TypeVar("T")

# XLA fuses a short sum that is written out with the arithmetic around it.
_MOST_WRITTEN_OUT = 6


def take(x: Array, index: Any, axis: int = 0) -> Array:
    """`x` at constant places along one axis; as a slice if they are in a row."""
    index = np.array(index, int)
    if index.ndim == 1 and index.size and (np.diff(index) == 1).all():
        return jax.lax.slice_in_dim(x, index[0], index[-1] + 1, axis=axis)
    return x.at[(slice(None),) * axis + (index,)].get(mode="promise_in_bounds")


def spread(parts: list[Array], places: list[np.ndarray], size: int) -> Array:
    """The rows of `parts` at their `places` along a first axis, and 0 elsewhere."""
    index = np.concatenate(places)
    rows = np.full(size, len(index))
    rows[index] = np.arange(len(index))
    blank = [jnp.zeros_like(parts[0][:1])] if len(index) < size else []
    return take(jnp.concatenate(parts + blank), rows)


def inner(a: Any, b: Any, axis: int) -> Array:
    """The sum of `a * b` along one axis, which both have in full."""
    if a.shape[axis] > _MOST_WRITTEN_OUT:
        return jnp.sum(a * b, axis)
    before = (slice(None),) * axis
    return reduce(
        add, (a[(*before, i)] * b[(*before, i)] for i in range(a.shape[axis]))
    )


def total(x: Array, *axes: int) -> Array:
    """The sum along some axes."""
    for axis in sorted(axes, reverse=True):
        if x.shape[axis] > _MOST_WRITTEN_OUT:
            x = x.sum(axis)
        else:
            x = reduce(
                add, (x[(slice(None),) * axis + (i,)] for i in range(x.shape[axis]))
            )
    return x


def once(tree: T) -> T:
    """Values that many terms share, which XLA would compute again in each.

    On a CPU this holds only in a program compiled with its barriers kept.
    """
    return jax.lax.optimization_barrier(tree) if jax.tree.leaves(tree) else tree


def over_lanes(fn: Callable[[T], Array], tree: T, lanes: tuple, together: int) -> Array:
    """`fn` of each lane of `tree`, for at most `together` lanes at a time."""
    if not lanes:
        return fn(tree)
    if together >= lanes[0]:
        return jax.vmap(fn, in_axes=-1, out_axes=-1)(tree)
    first = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), tree)
    batch = math.gcd(lanes[0], 1 << max(together.bit_length() - 1, 0))
    return jnp.moveaxis(jax.lax.map(fn, first, batch_size=batch), 0, -1)
