"""Small functions, which XLA would take far longer to compile than to run."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from .._numerics import safe
from .._programs.program import is_jit_disabled, transformed
from .choice import JAX, forced
from .function import NativeFunction, unflatten
from .tape import Unsupported

_making = threading.RLock()


@functools.lru_cache(256)
def _attempt(make: Callable, single: bool, *arguments: Any) -> Any:
    try:
        with safe.given_in_single(single):
            return make(*arguments)
    except Unsupported as cause:
        return str(cause)


def cached(make: Callable, *arguments: Any) -> Any:
    """`make(*arguments)`, which is kept. So is a refusal, as that is slow to find."""
    with _making:
        single = safe.given_in_single.value or not safe.is_double()
        compiled = _attempt(make, single, *arguments)
    if isinstance(compiled, str):
        raise Unsupported(compiled)
    return compiled


def _of_vector(function: Callable, structure: Any, leaves: tuple, point: Array) -> Any:
    shapes = [x for x in leaves if isinstance(x, jax.ShapeDtypeStruct)]
    parts = iter(unflatten(shapes, point[None]))
    arrays = (
        next(parts)[0].astype(bool if x.dtype == bool else float)
        if isinstance(x, jax.ShapeDtypeStruct)
        else x
        for x in leaves
    )
    return function(*structure.unflatten(arrays))


def _function(function: Callable, structure: Any, leaves: tuple) -> NativeFunction:
    numbers = sum(x.size for x in leaves if isinstance(x, jax.ShapeDtypeStruct))
    return NativeFunction(
        functools.partial(_of_vector, function, structure, leaves), numbers
    )


def _evaluated(function: Callable, arguments: tuple) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    like = tuple(
        jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves
    )
    compiled = cached(_function, function, structure, like)
    arrays = [np.asarray(x) for x in leaves if eqx.is_array(x)]
    point = np.concatenate(arrays, None, dtype=float)
    results = unflatten(compiled.like, compiled(point[None]))
    canonical = jax.dtypes.canonicalize_dtype
    return jax.tree.map(
        lambda x, y: x.astype(canonical(y.dtype))[0], results, compiled.like
    )


def natively_compiled(function: Callable) -> Callable:
    """`eqx.filter_jit(function)`, but concrete calls compile nothing by XLA.

    They give NumPy's arrays. Its own arrays must be real or boolean.
    """
    by_jax = eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not (forced() == JAX or transformed() or is_jit_disabled()):
            with contextlib.suppress(Unsupported):
                return _evaluated(function, arguments)
        return by_jax(*arguments)

    return call
