"""Small functions, which XLA would take far longer to compile than to run."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from .._numerics import safe
from .choice import JAX, forced, natively
from .function import Function, unflatten
from .tape import Unsupported

_making = threading.RLock()


@functools.lru_cache(256)
def _attempt(make: Callable, single: bool, *arguments: Any) -> Any:
    try:
        with safe.given_in_single(single):
            return make(*arguments)
    except Unsupported as cause:
        return str(cause)


def made(make: Callable, *arguments: Any) -> Any:
    """`make(*arguments)`, which is kept. So is a refusal, as that is slow to find."""
    with _making:
        found = _attempt(make, not safe.is_double(), *arguments)
    if isinstance(found, str):
        raise Unsupported(found)
    return found


def _function(function: Callable, structure: Any, leaves: tuple) -> Function:
    shapes = [x for x in leaves if isinstance(x, jax.ShapeDtypeStruct)]

    def of_vector(point: Array) -> Any:
        parts = iter(unflatten(shapes, point[None]))
        arrays = (
            next(parts)[0].astype(bool if x.dtype == bool else float)
            if isinstance(x, jax.ShapeDtypeStruct)
            else x
            for x in leaves
        )
        return function(*structure.unflatten(arrays))

    return Function(of_vector, sum(x.size for x in shapes))


def _mapped(function: Callable, shared: int, arguments: tuple) -> Any:
    """The arguments from number `shared` on have a first axis of points."""
    leaves, structure = jax.tree.flatten(arguments)
    first, columns, outline = len(jax.tree.leaves(arguments[:shared])), [], []
    count = len(leaves[-1]) if leaves[first:] else 1
    for i, x in enumerate(leaves):
        if eqx.is_array(x):
            x = np.asarray(x)
            x = x[None].repeat(count, 0) if i < first else x
            columns.append(x.reshape(count, x[:1].size))
            x = jax.ShapeDtypeStruct(x.shape[1:], x.dtype)
        outline.append(x)
    compiled = made(_function, function, structure, tuple(outline))
    found = unflatten(compiled.like, compiled(np.hstack(columns, dtype=float))[:, 0])
    rows, canonical = (
        slice(None) if leaves[first:] else 0,
        jax.dtypes.canonicalize_dtype,
    )
    return jax.tree.map(
        lambda x, y: x.astype(canonical(y.dtype))[rows], found, compiled.like
    )


def small(function: Callable, shared: int | None = None) -> Callable:
    """`eqx.filter_jit(function)`, but concrete calls on a CPU compile nothing by XLA.

    They give NumPy's arrays. Its own arrays must be real or boolean. If only the
    first arguments are `shared`, it is mapped over the first axis of the rest.
    """

    @eqx.filter_jit
    def by_jax(*arguments: Any) -> Any:
        if shared is None:
            return function(*arguments)
        return jax.vmap(functools.partial(function, *arguments[:shared]))(
            *arguments[shared:]
        )

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        first = len(arguments) if shared is None else shared
        choice = JAX if forced() == JAX else None
        found = natively(lambda: _mapped(function, first, arguments), choice)
        return by_jax(*arguments) if found is None else found

    return call
