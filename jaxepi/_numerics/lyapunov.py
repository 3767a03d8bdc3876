"""Low-rank solutions of Lyapunov's and Stein's equations, without eigenvalues."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .linalg import dot, solve

_SHIFTS = 20


def gramian_factors(
    matrix: Float[Array, "size size"],
    slowest: Array,
    fastest: Array,
    discrete: bool,
    start: Array,
) -> Float[Array, "factors size ..."]:
    """Factors `F[k] = L[k] @ start` of the orbit of `start`, by ADI (Wachspress 1988).

    The sum of `outer(L[k] @ u, L[k] @ v)` is the integral over t of the same product
    with `expm(matrix * t)` in place of `L[k]`; or, if `discrete`, the sum over powers
    of `matrix`. It is accurate for modes that decay at between `slowest` and `fastest`.
    """
    rates = slowest * (fastest / slowest) ** np.linspace(1, 0, _SHIFTS)
    identity = jnp.eye(len(matrix))

    def factor(rest: Array, rate: Array) -> tuple[Array, Array]:
        if discrete:
            pole, gain = jnp.exp(-rate), -jnp.expm1(-2 * rate)
            solved = solve(identity - pole * matrix, rest)
            turned = dot(matrix, solved) - pole * solved
            return turned, jnp.sqrt(gain) * solved
        solved = solve(rate * identity - matrix, rest)
        return rest - 2 * rate * solved, jnp.sqrt(2 * rate) * solved

    return jax.lax.scan(factor, start, jax.lax.stop_gradient(rates))[1]
