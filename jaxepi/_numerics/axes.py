"""Operations along one axis of an array, at places that are constant."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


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
    """The sum of `a * b` along one axis."""
    return jnp.sum(a * b, axis)
