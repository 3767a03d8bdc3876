"""Arithmetic whose derivatives stay finite, and true, at the edge of its domain."""

from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

T = TypeVar("T")

given_in_single = jax.make_user_context(False)
"""To trace in, with `True`, if float32 numbers are to be computed with in float64."""


def epsilon() -> float:
    """The rounding error of JAX's current precision."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def given_epsilon() -> float:
    """The rounding error of the user's numbers, which may be coarser than JAX's."""
    return float(np.finfo(np.float32).eps) if given_in_single.value else epsilon()


def tiny() -> float:
    """The least divisor whose second derivatives, which cube it, do not overflow."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) ** (1 / 3)


def leeway() -> float:
    """A relative error beyond which an answer is refused as wrong."""
    return epsilon() ** 0.3


def is_double() -> bool:
    """Whether JAX computes in float64."""
    return epsilon() < 1e-10


def divide(top: ArrayLike, bottom: ArrayLike, otherwise: ArrayLike = 0.0) -> Array:
    """`top / bottom`, or `otherwise` unless `bottom` is positive.

    A bare `where` would still divide, and leak the NaN into every gradient.
    """
    usable = jnp.greater(bottom, tiny())
    return jnp.where(usable, top / jnp.where(usable, bottom, 1.0), otherwise)


def least_positive(x: Array) -> Array:
    """The least element above 0; infinity if there is none."""
    return jnp.min(x, where=x > 0, initial=jnp.inf)


def negligible() -> float:
    """Too little to change an answer, but enough to give 0 / 0 its limit and slope."""
    return 1e-18 if is_double() else 1e-9


def ratio(top: ArrayLike, bottom: ArrayLike) -> Array:
    """`divide`, for two quantities that may both be as small as `negligible`."""
    usable = jnp.greater(bottom, 1e-100 if is_double() else 1e-18)
    return jnp.where(usable, top / jnp.where(usable, bottom, 1.0), 0.0)


def sqrt(x: ArrayLike) -> Array:
    """The square root, without the infinite slope at 0 that spoils other gradients."""
    positive = jnp.greater(x, 0)
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def clip(x: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """Clip rounding noise. Unlike `jnp.clip`, keep the whole slope on a bound."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def negligible_time(t: Array) -> Array:
    """A time too short to change an answer, which a solver can still resolve at `t`."""
    return jax.lax.stop_gradient(epsilon() ** 0.8 * (1 + jnp.abs(t)))


@partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def positive_part(x: Array, margin: Array, one_sided: bool, follows: bool) -> Array:
    """`max(x, 0)`, for an `x` that may rest on the kink, to within `margin` below it.

    There the true change is `max(dx, 0)`, which is not linear. It is taken in forward
    mode if `one_sided`. Otherwise the change is `dx` if it `follows`, and else 0.
    """
    return jnp.where(x < 0, 0.0, x)


@positive_part.defjvp
def _positive_part_jvp(
    one_sided: bool, follows: bool, primals: tuple, tangents: tuple
) -> tuple[Array, Array]:
    (x, margin), change = primals, tangents[0]

    def linear(_: Any, change: Array) -> Array:
        return change if follows else jnp.zeros_like(change)

    on_kink = linear(None, change)
    # Only a linear solve can be given a custom transpose in JAX.
    if one_sided:
        rising = lambda _, change: jnp.where(change < 0, 0.0, change)  # noqa: E731
        on_kink = jax.lax.custom_linear_solve(lambda x: x, change, rising, linear)
    change = jnp.where(x > 0, change, jnp.where(x < -margin, 0.0, on_kink))
    return positive_part(x, margin, one_sided, follows), change


def mean_decay(x: Array) -> Array:
    """`(1 - exp(-x)) / x`, by its series where that would be 0 / 0."""
    small = jnp.abs(x) < 1e-3
    far = jnp.where(small, 1.0, x)
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5)))
    return jnp.where(small, series, -jnp.expm1(-far) / far)


def powers(x: Array, exponents: np.ndarray) -> Array:
    """`x ** k` along a new first axis, with the right slopes at `x = 0`."""
    k = jnp.asarray(column(exponents, x.ndim), dtype=x.dtype)
    base = x[None]
    # Squares and below are products, so their first two derivatives are exact at 0.
    low = jnp.where(k >= 1, base, 1.0) * jnp.where(k >= 2, base, 1.0)
    if exponents.max(initial=0) <= 2:
        return low
    return jnp.where(k > 2, base ** jnp.maximum(k, 3.0), low)


def column(values: Any, ndim: int) -> Any:
    """Constants along the first axis, ready to broadcast against `ndim` more."""
    return values.reshape(values.shape + (1,) * ndim)


def spoiled(ok: ArrayLike, tangent: Array) -> Array:
    """A tangent that is NaN unless `ok`, and so is any gradient that depends on it.

    A product with NaN would spoil even a gradient that has masked it out. Of JAX's
    linear operations only a solve can be given a transpose of its own.
    """
    return jax.lax.custom_linear_solve(
        lambda x: x,
        tangent,
        lambda _, x: jnp.where(ok, x, jnp.nan),
        lambda _, x: jnp.where(ok | (x == 0), x, jnp.nan),
    )


@jax.custom_jvp
def nan_unless(ok: ArrayLike, x: Array) -> Array:
    """NaN in the value and in its derivatives; `where` alone would leave those at 0."""
    return jnp.where(ok, x, jnp.nan)


@nan_unless.defjvp
def _nan_unless_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = nan_unless(*primals)
    return value, spoiled(primals[0], jnp.broadcast_to(tangents[1], value.shape))


def masked(ok: ArrayLike, tree: T) -> T:
    """`nan_unless` for every real array in `tree`."""
    return jax.tree.map(
        lambda x: nan_unless(ok, x) if eqx.is_inexact_array(x) else x, tree
    )


def concrete(x: Any) -> np.ndarray | None:
    """`x` on the host, or `None` if a JAX transformation is tracing it."""
    return None if isinstance(x, jax.core.Tracer) else np.asarray(x)  # pyright: ignore[reportAttributeAccessIssue]
