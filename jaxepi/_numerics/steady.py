"""Where a flow comes to rest: by Newton's method, or by following it."""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from . import safe
from .linalg import dot, solve

State = Float[Array, " size"]

_MOST_ITERATIONS = 300
MOST_VARIABLES = 6000
_MOST_STEPS = 2**19


def require_small(size: int, question: str) -> None:
    """Newton's method holds the whole Jacobian."""
    if size > MOST_VARIABLES:
        raise ValueError(
            f"{question} of this model has {size:,} variables; the limit is "
            f"{MOST_VARIABLES:,}. Use fewer groups, states, partners or cells, "
            "or solve over a long time."
        )


def dense_batch(size: int) -> int:
    """How many points can run Newton's method on `size` variables side by side."""
    return max(2**18 // size**2, 1)


def settle(
    field: Callable[[State], State],
    guess: State,
    rate: Array,
    slowest: Array,
    floor: Callable[[State], State],
    sound: Callable[[State, State], Array],
    needed: ArrayLike = True,
    anchored: bool = False,
) -> tuple[State, Array]:
    """The root that the flow of `field` reaches from `guess`, and if it was found.

    Pseudo-transient continuation (Kelley and Keyes 1998): linearly implicit Euler steps
    lengthen until they are Newton's. The root has no derivatives; see `at_rest`.

    Args:
        field: The flow.
        guess: Where it starts.
        rate: About the fastest rate in it.
        slowest: About the slowest rate that matters, or 0 if the root is not isolated.
        floor: For each variable, the size below which its errors count as absolute.
        sound: Whether a step keeps the signs that the flow keeps. A step that does not
            is heading for an unstable root, and is shortened.
        needed: If false, the answer is `guess`, at no cost to the rest of a batch.
        anchored: Whether each step sets out from `guess`, and not from the last. That
            is a turnover which slows to nothing, so it passes no wave or trough.
    """
    epsilon = safe.epsilon()
    spread = jax.lax.stop_gradient(jnp.where(slowest > 0, rate / slowest, 1.0))
    longest = jnp.maximum(epsilon**-0.75, 100 * spread)
    # A slope that is noise beside the fast flows may still be a slow one at work.
    noise_is_rest = 32 * epsilon * spread <= safe.leeway()

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, length, _, count = state
        jacobian, slope = jax.jacfwd(lambda y: (field(y) / rate,) * 2, has_aux=True)(y)
        scale = jnp.abs(y) + floor(y)
        matrix = jnp.eye(y.size) / length - jacobian * scale[None] / scale[:, None]
        pull = jnp.where(anchored & (length < longest), (guess - y) / length, 0.0)
        change = solve(matrix, (slope + pull) / scale)
        new, moved = y + change * scale, jnp.abs(change).max()
        kept = jnp.isfinite(moved) & sound(y, new)
        done = kept & (moved <= epsilon**0.6) & (length >= longest)
        still = noise_is_rest | (kept & (moved <= safe.leeway()) & (length >= longest))
        done |= still & (jnp.abs(slope / scale).max() <= 32 * epsilon)
        growth = jnp.where(kept, jnp.clip(2 / moved, 4.0, 1e4), 1 / 6)
        length = jnp.minimum(length * growth, longest)
        return jax.lax.stop_gradient((jnp.where(kept, new, y), length, done, count + 1))

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, length, done, count = state
        return ~done & (count < _MOST_ITERATIONS) & (length > 1e-6)

    start = guess, jnp.asarray(8.0, guess.dtype), jnp.logical_not(needed), jnp.array(0)
    root, _, done, _ = jax.lax.while_loop(
        unfinished, step, jax.lax.stop_gradient(start)
    )
    # Past this the slow flows round away, and leave false roots.
    return root, done & ((epsilon * spread < 0.01) | jnp.logical_not(needed))


def at_rest(field: Callable[[State], State], root: State, rate: Array) -> State:
    """Give a `root` the derivatives of `field = 0`, even if it is not isolated."""

    def tangent(linear: Callable[[State], State], y: State) -> State:
        leak = 4 * safe.epsilon() * jax.lax.stop_gradient(rate) * jnp.eye(y.size)
        return solve(jax.jacfwd(linear)(y) - leak, y)

    found = jax.lax.stop_gradient(root)
    return jax.lax.custom_root(field, found, lambda _, y: y, tangent)


def march(
    field: Callable[[State], State],
    start: State,
    rate: Array,
    floor: float,
    finished: Callable[[Array, State, State], Array],
    needed: ArrayLike = True,
) -> tuple[State, Array]:
    """Follow `field` by Tsit5 until `finished(t, y, slope)`, and say if that came.

    It compiles `field` just once, as it often waits in a branch that is not taken. Only
    forward-mode derivatives are available.
    """
    tableau, rtol = diffrax.Tsit5.tableau, 1e-10 if safe.is_double() else 1e-5
    size = len(tableau.b_sol)
    rows = [np.pad(row, (0, size - len(row))) for row in ([], *tableau.a_lower)]

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, h, y, _, count = state

        def stage(i: Array, slopes: Array) -> Array:
            point = y + h * dot(jnp.asarray(np.array(rows))[i], slopes)
            return slopes.at[i].set(field(point))

        slopes = jax.lax.fori_loop(0, size, stage, jnp.zeros((size, y.size)))
        new = y + h * dot(np.array(tableau.b_sol), slopes)
        error = h * dot(np.array(tableau.b_error), slopes) / (jnp.abs(new) + floor)
        worst = jax.lax.stop_gradient(jnp.abs(error).max()) / rtol
        kept = worst <= 1
        # Well inside the limit of stability, where the fast modes really die away.
        later = jnp.minimum(h * jnp.clip(0.9 * worst**-0.2, 0.2, 2.0), 2.5 / rate)
        done = (t * rate > 10) & finished(t, y, slopes[0])
        moved = jnp.where(kept, t + h, t), jax.lax.stop_gradient(later)
        return *moved, jnp.where(kept, new, y), done, count + 1

    first = jax.lax.stop_gradient(0.1 / rate)
    _, _, end, done, _ = jax.lax.while_loop(
        lambda s: ~s[3] & (s[4] < _MOST_STEPS) & (s[1] > 1e-9 * first),
        step,
        (0 * first, first, start, jnp.logical_not(needed), jnp.array(0)),
    )
    return end, done
