"""Many small ODEs at once, as lanes on the last axis that share each step.

Under `vmap` every element keeps its own time, and selects, scatters and strided loads
swamp a small system's arithmetic. Here all operations run along contiguous lanes. The
method is diffrax's Tsit5, with its tableau and its interpolant.
"""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from . import safe
from .linalg import combine
from .ode import Controls, Problem, step_limits

_TABLEAU = diffrax.Tsit5.tableau
_MAX_STEPS = 2**18

# Each stage is then computed once, and not again in every sum that it enters.
_fence = jax.lax.optimization_barrier


class _State(NamedTuple):
    t: Array
    h: Array
    y: Array
    slope: Array
    steps: Array
    saved: Array
    outputs: PyTree


def _dense_weights(fraction: Array) -> Array:
    stages = jnp.eye(len(_TABLEAU.b_sol))
    zero = 0 * stages[0]
    interpolant = diffrax.Tsit5.interpolation_cls(
        t0=0.0, t1=1.0, y0=zero, y1=zero, k=stages
    )
    return interpolant.evaluate(fraction)


def _worst_error(error: Array, tolerance: Array) -> Array:
    """The largest mean square over lanes. A lane that is NaN has no say."""
    squares = _fence((error / tolerance) ** 2)
    if len(squares) <= 64:
        sums = combine(np.ones(len(squares)), list(squares))
    else:
        sums = squares.sum(axis=0)
    return jnp.max(jnp.where(jnp.isnan(sums), 0.0, sums)) / len(squares)


def integrate_lanes(
    problem: Problem, ts: Float[Array, " times"], controls: Controls, keep: PyTree
) -> tuple[PyTree, Bool[Array, ""]]:
    """`keep(observations)` at the sorted times `ts`, and whether the last was reached.

    All lanes must jump at the same times, which have no derivatives. Only forward-mode
    derivatives are available.
    """
    rtol, atol = controls.tolerances(problem, 1e-6 if safe.is_double() else 2e-5)
    first, longest = (limit.min() for limit in step_limits(problem, ts[-1]))
    field = jax.jit(lambda t, y: _fence(problem.field(t, y)))

    jumps = jax.lax.stop_gradient([time.min() for time in problem.jumps()])

    def observe(t: Array, y: Array) -> PyTree:
        return keep(problem.observe(t, y))

    def stable(t: Array, h: Array) -> Array:
        """`h`, shortened to suit the rates at both ends of a step from `t`."""
        if problem.held_at(t) is problem:
            return jnp.minimum(h, longest)
        ends = jax.vmap(lambda t: step_limits(problem.held_at(t), ts[-1])[1])
        return jnp.minimum(h, ends(jnp.stack([t, t + h])).min())

    def step(state: _State) -> _State:
        t, h, y = state.t, state.h, state.y
        slopes, new, jump, last = [state.slope], y, jnp.inf, jnp.inf
        if jumps:
            jump = jnp.where(jnp.stack(jumps) > t, jnp.stack(jumps), jnp.inf).min()
            # A step ends at the jump, and sees only the rates before it.
            h, last = jnp.minimum(h, jump - t), jnp.nextafter(jump, -jnp.inf)
            slopes = [field(t, y)]
        for c, row in zip(_TABLEAU.c, _TABLEAU.a_lower, strict=True):
            new = _fence(y + h * combine(row, slopes))
            slopes.append(field(jnp.minimum(t + float(c) * h, last), new))
        error, size = jax.lax.stop_gradient((combine(_TABLEAU.b_error, slopes), new))
        worst = h**2 * _worst_error(error, atol[None] + rtol * jnp.abs(size))
        accepted = worst <= 1
        jumped = accepted & (h >= jump - t)
        end = jnp.where(jumped, jump, jnp.where(accepted, t + h, t))

        def due(carry: tuple[Array, PyTree]) -> Array:
            return accepted & (carry[0] < ts.size) & (ts[carry[0]] <= end)

        def save(carry: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
            i, outputs = carry
            weights = h * _dense_weights((ts[i] - t) / h)
            between = y
            for j, slope in enumerate(slopes):
                between += weights[j] * slope
            return i + 1, jax.tree.map(
                lambda out, x: jax.lax.dynamic_update_index_in_dim(out, x, i, 0),
                outputs,
                observe(ts[i], between),
            )

        saved, outputs = jax.lax.while_loop(due, save, (state.saved, state.outputs))
        growth = jnp.clip(0.9 * worst**-0.1, 0.2, 2.0)
        return _State(
            end,
            stable(end, jnp.where(jumped, first, h * growth)),
            jnp.where(accepted, new, y),
            jnp.where(accepted, slopes[-1], state.slope),
            state.steps + 1,
            saved,
            outputs,
        )

    zero, y0, count = jnp.zeros_like(first), problem.initial(), jnp.zeros((), int)
    if controls.atol is not None:
        atol = jnp.broadcast_to(atol, y0.shape[1:])
    outputs = jax.tree.map(
        lambda x: jnp.zeros(ts.shape + x.shape), jax.eval_shape(observe, zero, y0)
    )
    final = jax.lax.while_loop(
        lambda state: (state.saved < ts.size) & (state.steps < _MAX_STEPS),
        step,
        _State(
            zero, first, y0, y0 if jumps else field(zero, y0), count, count, outputs
        ),
    )
    return final.outputs, final.saved == ts.size
