"""Derivatives of loops of unknown length, for every JAX transformation."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from . import safe
from .linalg import dot
from .taping import taping

Out = TypeVar("Out")

# From this many inputs on, one pass backwards costs less than one forwards for each.
_MANY = 10

only_forwards = jax.make_user_context(False)
"""To trace in, with `True`, if derivatives will be taken by `jvp` alone.

Each direction then costs one pass, where a Jacobian costs one for each input.
"""


def forward_jacobian(fn: Callable[[Any], Out], inputs: PyTree) -> Out:
    """`fn(inputs)`, differentiated in forward mode whichever mode the caller uses.

    A loop of unknown length cannot run backwards without checkpoints. With few inputs
    it is cheaper to take the whole Jacobian forwards; the product of that with a
    tangent can be transposed, so `grad`, `jacfwd` and `hessian` all work. `fn` must
    not close over traced values.
    """
    # A tape takes its derivatives forwards anyway.
    if taping.value or only_forwards.value:
        return fn(inputs)
    dynamic, static = eqx.partition(inputs, eqx.is_array)
    leaves, structure = jax.tree.flatten(dynamic)

    def flat(leaves: list[Array]) -> Out:
        return fn(eqx.combine(jax.tree.unflatten(structure, leaves), static))

    def rule(primals: tuple[list[Array]], tangents: tuple[list[Any]]) -> tuple:
        moving = [
            i
            for i, tangent in enumerate(tangents[0])
            if not isinstance(tangent, SymbolicZero)
        ]

        def value_and_jacobian(leaves: list[Array]) -> tuple[Any, Any]:
            point, unravel = ravel_pytree([leaves[i] for i in moving])

            def at(point: Array) -> tuple[Any, Any]:
                moved = dict(zip(moving, unravel(point), strict=True))
                value = flat([moved.get(i, leaf) for i, leaf in enumerate(leaves)])
                return eqx.filter(value, eqx.is_inexact_array), value

            return jax.jacfwd(at, has_aux=True)(point)[::-1]

        # Recursion gives higher derivatives the same freedom of mode.
        value, jacobian = forward_jacobian(value_and_jacobian, primals[0])
        direction, _ = ravel_pytree([tangents[0][i] for i in moving])

        def push(x: Array, columns: Array | None) -> Any:
            if columns is None:
                return np.zeros(x.shape, jax.dtypes.float0)
            finite = jnp.isfinite(columns).all(axis=-1)
            columns = jnp.where(finite[..., None], columns, 0.0)
            return safe.spoiled(finite, dot(columns, direction))

        return value, jax.tree.map(push, value, jacobian)

    wrapped = jax.custom_jvp(flat)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(leaves)


def with_reverse_mode(
    forwards: Callable[[Any], Out], backwards: Callable[[Any], Out], inputs: PyTree
) -> Out:
    """One function, given in a form for each mode, in the mode that the caller uses.

    With few inputs to differentiate this is `forward_jacobian`. With many, `grad` costs
    one pass of `backwards`, and `jvp` one of `forwards`.
    """
    if only_forwards.value:
        return forwards(inputs)
    dynamic, static = eqx.partition(inputs, eqx.is_array)
    leaves, structure = jax.tree.flatten(dynamic)

    def whole(leaves: list[Array]) -> PyTree:
        return eqx.combine(jax.tree.unflatten(structure, leaves), static)

    def by_jacobian(inputs: PyTree) -> Out:
        return forward_jacobian(forwards, inputs)

    def rule(primals: tuple[list[Array]], tangents: tuple[list[Any]]) -> tuple:
        moving = {
            i: x for i, x in enumerate(tangents[0]) if not isinstance(x, SymbolicZero)
        }
        point = {i: primals[0][i] for i in moving}

        def at(fn: Callable[[Any], Out], point: dict[int, Array]) -> Out:
            return fn(whole([point.get(i, x) for i, x in enumerate(primals[0])]))

        if sum(x.size for x in point.values()) < _MANY:
            return jax.jvp(partial(at, by_jacobian), (point,), (moving,))

        def real(fn: Callable[[Any], Out], point: dict[int, Array]) -> Out:
            return eqx.filter(at(fn, point), eqx.is_inexact_array)

        def push(fn: Callable[[Any], Out], x: dict[int, Array]) -> Out:
            return jax.jvp(partial(real, fn), (point,), (x,))[1]

        # Of JAX's linear operations, only a solve can be given its own transpose and
        # still be batched and differentiated. So `y = J x` is posed as one.
        def product(both: tuple) -> tuple:
            return both[0], jax.tree.map(
                jnp.subtract, both[1], push(by_jacobian, both[0])
            )

        def solve(_: Any, both: tuple) -> tuple:
            return both[0], jax.tree.map(jnp.add, both[1], push(forwards, both[0]))

        def transposed(_: Any, both: tuple) -> tuple:
            (pulled,) = jax.vjp(partial(real, backwards), point)[1](both[1])
            unused = ravel_pytree(both[1])[0] == 0
            pulled = jax.tree.map(lambda x: jnp.where(unused.all(), 0.0, x), pulled)
            return jax.tree.map(jnp.add, both[0], pulled), both[1]

        value = at(by_jacobian, point)
        # To be transposed, every part of the right-hand side must be linear.
        zero = 0 * next(iter(moving.values())).sum()
        zeros = jax.tree.map(
            lambda x: jnp.full_like(x, zero), eqx.filter(value, eqx.is_inexact_array)
        )
        _, slopes = jax.lax.custom_linear_solve(
            product, (moving, zeros), solve, transposed
        )
        return value, jax.tree.map(
            lambda x, dx: np.zeros(x.shape, jax.dtypes.float0) if dx is None else dx,
            value,
            slopes,
        )

    wrapped = jax.custom_jvp(lambda leaves: forwards(whole(leaves)))
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(leaves)
