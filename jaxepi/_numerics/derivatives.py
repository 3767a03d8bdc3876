"""Forward-mode Jacobians that serve every JAX transformation."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

Out = TypeVar("Out")


def forward_jacobian(fn: Callable[[Any], Out], inputs: PyTree) -> Out:
    """`fn(inputs)`, differentiated in forward mode whichever mode the caller uses.

    A loop of unknown length cannot run backwards without checkpoints. With few inputs
    it is cheaper to take the whole Jacobian forwards; the product of that with a
    tangent can be transposed, so `grad`, `jacfwd` and `hessian` all work. `fn` must
    not close over traced values.
    """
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
            return jnp.dot(columns, direction, precision="highest")

        return value, jax.tree.map(push, value, jacobian)

    wrapped = jax.custom_jvp(flat)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(leaves)
