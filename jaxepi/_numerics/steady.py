"""Where a flow comes to rest: by Newton's method, or by following it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from . import safe
from .jacobians import Field, Jacobian, State
from .roots import search
from .taping import not_on_a_tape

_MOST_ITERATIONS = 300
_MOST_STEPS = 2**19


def dense_batch(size: int) -> int:
    """How many points can run Newton's method on `size` variables side by side."""
    return max(2**18 // size**2, 1)


class Flow(NamedTuple):
    """A field, and what a search for its steady state must know of it."""

    field: Field
    rate: Array
    """About the fastest rate in it."""
    slowest: Array
    """About the slowest rate that matters, or 0 if the root is not isolated."""
    floor: Callable[[State], State]
    """For each variable, the size below which its errors count as absolute."""
    share: Callable[[State, State], Array]
    """How much of a step from one state to another to take, so as to keep the signs
    that the flow keeps. At 0 it heads for an unstable root, and is taken again, for a
    shorter time."""

    def scale(self, y: State) -> State:
        return jax.lax.stop_gradient(jnp.abs(y) + self.floor(y))


def _continued(
    flow: Flow, jacobian: Jacobian, guess: State, needless: Array, anchored: bool
) -> tuple[State, Array]:
    """Pseudo-transient continuation, with steps in units of the fastest time scale."""
    epsilon, rate = safe.epsilon(), flow.rate
    spread = jnp.where(flow.slowest > 0, rate / flow.slowest, 1.0)
    newton = jnp.maximum(epsilon**-0.75, 100 * spread)
    # At a threshold the root is double, and only ever longer steps keep closing in.
    longest = jnp.maximum(newton, 1 / (16 * epsilon))
    # A residual as small as the rounding errors of the fast flows shows a steady state
    # only if the slow flows are larger than those errors.
    noise_is_rest = 32 * epsilon * spread <= safe.leeway()
    noise = jnp.minimum(100 * epsilon * spread, safe.leeway())

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, length, _, count = state
        slope, scale, last = jacobian.field(y), flow.scale(y), length >= newton
        pull = jnp.where(anchored & ~last, (guess - y) * rate / length, 0.0)
        change = jacobian.solve(y, scale, rate / length, slope + pull)
        moved, share = jnp.abs(change / scale).max(), flow.share(y, y + change)
        kept = jnp.isfinite(moved) & (share > 1e-3)
        whole = kept & (share == 1)
        residual = jnp.abs(slope / scale).max()
        # Steps are also short where the field is steep, far from the root. So a short
        # step counts only if the residual is small as well.
        calm = (moved <= noise) & (residual <= 0.01 * flow.slowest)
        done = whole & last & ((moved <= epsilon**0.6) | calm)
        still = noise_is_rest | (whole & last & (moved <= safe.leeway()))
        done |= still & (residual <= 32 * epsilon * rate)
        growth = jnp.where(
            whole, jnp.clip(2 / moved, 4.0, 1e4), jnp.where(kept, 0.9, 1 / 6)
        )
        length = jnp.minimum(length * growth, jnp.where(last, 2 * length, newton))
        y = jnp.where(kept, y + share * change, y)
        return y, jnp.minimum(length, longest), done, count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, length, done, count = state
        return ~done & (count < _MOST_ITERATIONS) & (length > 1e-6)

    first = guess, jnp.asarray(8.0, guess.dtype), needless, jnp.array(0)
    root, _, done, _ = search(unfinished, step, first)
    # With a wider range of rates, rounding loses the slow flows and gives false roots.
    return root, done & (epsilon * spread < 0.01)


def steady_state(
    flow: Flow,
    guess: State,
    needed: ArrayLike = True,
    tidy: Field | None = None,
) -> tuple[State, Array]:
    """The root that the flow reaches from `guess`, and whether it was found.

    Pseudo-transient continuation (Kelley and Keyes 1998): linearly implicit Euler steps
    lengthen until they are Newton's. The root is differentiated implicitly.

    Args:
        flow: The field.
        guess: Where it starts.
        needed: If false, the answer is `guess`, at no cost to the rest of a batch.
        tidy: Given for an epidemic: it clears rounding errors from the root, or makes
            an impossible one NaN. An epidemic comes in waves, whose troughs pass near
            the disease-free root. So each step is then pulled towards `guess`, ever
            more weakly as steps lengthen. And only a stable root counts.
    """
    rate, slowest, guess = jax.lax.stop_gradient((flow.rate, flow.slowest, guess))
    flow, needless = flow._replace(rate=rate, slowest=slowest), jnp.logical_not(needed)
    jacobian, epsilon = Jacobian.of(flow.field, guess), safe.epsilon()
    root, converged = _continued(flow, jacobian, guess, needless, tidy is not None)
    if tidy is not None:
        slow = jnp.where(slowest > 0, slowest, rate * epsilon**0.25)
        # A mode that is this near to neutral, as at a threshold, is no instability.
        margin = 1e-3 * slow + 1e3 * epsilon * rate
        converged &= jacobian.decays(
            root, flow.scale(root), margin, jnp.stack([slow, rate])
        )
        tidied = tidy(root)
        converged &= jnp.isfinite(tidied).all()
        root = jnp.where(converged, tidied, root)
    scale, root = flow.scale(guess), jax.lax.stop_gradient(root)
    return jacobian.differentiable(
        root, scale, 4 * epsilon * rate
    ), converged | needless


def march(
    field: Callable[[State], State],
    start: State,
    rate: Array,
    floor: float,
    finished: Callable[[Array, State, State], Array],
    needed: ArrayLike = True,
) -> tuple[State, Array]:
    """Follow `field` until `finished(t, y, slope)`, and say if that came.

    Only forward-mode derivatives are available.
    """
    import diffrax

    not_on_a_tape("it follows an outbreak to its end")
    rtol, rate = 1e-10 if safe.is_double() else 1e-5, jax.lax.stop_gradient(rate)
    field = jax.jit(field)

    def over(t: Array, y: State, *_: object, **__: object) -> Array:
        return jnp.logical_not(needed) | ((t * rate > 10) & finished(t, y, field(y)))

    # Steps stay well inside the limit of stability, where fast modes really die away.
    steps = diffrax.PIDController(
        rtol, rtol * floor, dtmax=2.5 / rate, norm=lambda x: jnp.abs(x).max()
    )
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: field(y)),
        diffrax.Tsit5(scan_kind="lax"),
        *(0.0, jnp.inf, 0.1 / rate, start),
        stepsize_controller=steps,
        event=diffrax.Event(over),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MOST_STEPS,
        throw=False,
    )
    return solution.ys[0], solution.result == diffrax.RESULTS.event_occurred  # pyright: ignore[reportOptionalSubscript]
