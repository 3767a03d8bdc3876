"""Safeguarded Newton iterations, differentiated by the implicit function theorem."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, ArrayLike, Float

from . import safe
from .linalg import solve

ArrayMap = Callable[[Array], Array]


def search(going: Callable, step: Callable, start: tuple) -> tuple[Array, ...]:
    """`jax.lax.while_loop`, with no derivatives: not even dead ones are traced."""
    traced = jax.make_jaxpr(step)(start := jax.lax.stop_gradient(start))
    body = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, jax.lax.stop_gradient(traced.consts)))
    return jax.lax.while_loop(going, lambda state: tuple(body(*state)), start)


def implicit(residual: ArrayMap, root: Array) -> Array:
    """Give a `root`, however it was found, the derivatives of `residual = 0`."""
    # Unlike `custom_root`, this linearises only if a derivative is asked for.
    held_root = jax.lax.stop_gradient(root)
    traced = jax.make_jaxpr(residual)(held_root)

    def at(x: Array, constants: list[Array]) -> Array:
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))(x)[0]

    @jax.custom_jvp
    def given(x: Array, constants: list[Array]) -> Array:
        return x

    @given.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        x, constants = given(*primals), primals[1]
        moved = jax.jvp(partial(at, x), (constants,), (tangents[1],))[1]
        slope = jax.jacfwd(at)(x, constants)
        return x, -(solve(slope, moved) if x.ndim else moved / slope)

    return given(held_root, list(traced.consts))


def falling_root(f: ArrayMap, low: ArrayLike, high: ArrayLike, guess: Array) -> Array:
    """Where `f` falls through zero in `[low, high]`, or the end nearest to doing so.

    Newton's method, with bisection whenever it would leave the bracket. The tolerance
    is absolute, so give it logarithms. The result has no derivatives: see `implicit`.
    """
    # The error after a Newton step is about the square of that step.
    tolerance = safe.epsilon() ** 0.42

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, _, count = state
        value, slope = jax.jvp(f, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value > 0, x, low), jnp.where(value > 0, high, x)
        newton = x - value / slope
        inside = (newton >= low) & (newton <= high) & (count < 30)
        new = jnp.where(inside, newton, (low + high) / 2)
        done = jnp.abs(new - x) <= jnp.where(inside, tolerance, safe.epsilon())
        return new, low, high, done, count + 1

    bounds = [jnp.asarray(end, guess.dtype) for end in (low, high)]
    start = guess, *bounds, jnp.array(False), jnp.array(0)
    return search(lambda s: ~s[3] & (s[4] < 100), step, start)[0]


def scalar_fixed_point(image: ArrayMap, highest: Array, unit: Array) -> Array:
    """The `z = image(z)` up to `highest`, where `image(z) / z` falls; else NaN.

    It is 0, or as good as, if it would round away beside `unit`.
    """
    image, (highest, unit) = jax.jit(image), jax.lax.stop_gradient((highest, unit))
    high = jnp.log(highest + 4 * safe.tiny())
    low = jnp.log(unit * safe.epsilon() ** 2 + 2 * safe.tiny())
    z = jnp.exp(falling_root(lambda u: jnp.log(image(jnp.exp(u))) - u, low, high, high))
    miss = jax.lax.stop_gradient(jnp.abs(image(z) - z))
    converged = miss <= safe.leeway() * (z + unit) + 4 * safe.tiny()
    return safe.nan_unless(converged, implicit(lambda z: image(z) - z, z))


def nearest_root(f: ArrayMap, limit: float) -> tuple[Array, Array]:
    """Where `f` changes sign nearest to 0, within `limit`, and whether it does.

    For an `f` that is costly, and NaN beyond the edge of its domain. It steps outwards
    on both sides, each time on the side that has gone less far. Once it has a bracket,
    the Illinois method narrows that.
    The result has no derivatives: see `implicit`.
    """
    tolerance = safe.epsilon() ** 0.6

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        places, values, strides, bracketed, _, count = state
        alive = (jnp.abs(strides) > 1e-4) & (jnp.abs(places) < limit)
        side = jnp.argmin(jnp.where(alive, jnp.abs(places), jnp.inf))
        secant = places[1] - values[1] * jnp.diff(places)[0] / jnp.diff(values)[0]
        x = jnp.where(bracketed, secant, places[side] + strides[side])
        x = jnp.where(count == 0, 0.0, x)
        value = f(x)
        # In a bracket, the second place is the newest.
        last = jnp.where(bracketed, 1, side)
        crossed = (count > 0) & (value * values[last] <= 0)
        done = bracketed & (
            (jnp.abs(x - places[1]) <= tolerance) | ~(jnp.abs(value) > 0)
        )
        kept = jnp.where(
            crossed,
            jnp.stack([places[last], values[last]]),
            jnp.stack([places[0], values[0] / 2]),
        )
        moves = ((jnp.arange(2) == side) | (count == 0)) & jnp.isfinite(value)
        stride = jnp.where(jnp.isfinite(value), 1.4, 0.3) * strides[side]
        bracketed |= crossed
        return (
            jnp.where(bracketed, jnp.stack([kept[0], x]), jnp.where(moves, x, places)),
            jnp.where(
                bracketed,
                jnp.stack([kept[1], value]),
                jnp.where(moves, value, values),
            ),
            jnp.where(jnp.arange(2) == side, stride, strides),
            bracketed,
            done | (~bracketed & ~alive.any()),
            count + 1,
        )

    no, strides = jnp.array(False), jnp.array([-0.2, 0.2])
    start = jnp.zeros(2), jnp.full(2, jnp.nan), strides, no, no, jnp.array(0)
    places, values, _, bracketed, done, _ = search(
        lambda s: ~s[4] & (s[5] < 150), step, start
    )
    return places[1], bracketed & done & jnp.isfinite(values[1])


def positive_fixed_point(
    image: ArrayMap, guess: Float[Array, " size"], needed: ArrayLike = True
) -> tuple[Float[Array, " size"], Array]:
    """A stable `x = image(x)` with no negative element, and whether it was reached.

    Pseudo-transient continuation (Kelley and Keyes 1998) in log x: far from the answer
    it relaxes towards the image, and near it becomes Newton's method. Logarithms divide
    out the fixed point at zero, and make the steps independent of units.

    Where it is not `needed` the answer is `guess`, at no cost to the rest of a batch.
    """
    guess = jax.lax.stop_gradient(guess)
    tolerance, noise = safe.epsilon() ** 0.6, 16 * safe.epsilon()
    least = safe.tiny() ** 2

    @jax.jit
    def masked(x: Array) -> Array:
        return jnp.where(needed, image(x), guess)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, count = state
        jacobian, value = jax.jacfwd(lambda x: (masked(x),) * 2, has_aux=True)(x)
        # An element that vanishes has no logarithm, and just takes its image.
        live = (x > least) & (value > least)
        divisor = jnp.where(live, value, jnp.inf)
        gap = jnp.log(jnp.where(live, x / divisor, 1.0))
        widest = jnp.abs(gap).max()
        slopes = jacobian * x[None] / divisor[:, None]
        change = solve((1 + widest / 2) * jnp.eye(x.size) - slopes, gap)
        longest = jnp.abs(change).max()
        new = x * jnp.exp(-change / jnp.maximum(longest / 2, 1.0))
        # Next to a bifurcation, a step that rounding errors drive can be long.
        new = jnp.where(widest <= noise, x, new)
        done = (longest <= tolerance) | (widest <= noise)
        done &= jnp.all((x > least) == (value > least))
        # Steep slopes make a step short, even far from the answer.
        done &= jnp.all(jnp.abs(x - value) <= safe.leeway() * jnp.abs(x) + least)
        return jnp.where(live, new, value), done, count + 1

    start = (guess, jnp.logical_not(needed), jnp.array(0))
    root, done, _ = search(lambda s: ~s[1] & (s[2] < 100), step, start)
    return implicit(lambda x: x - masked(x), root), done
