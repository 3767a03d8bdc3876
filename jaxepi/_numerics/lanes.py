"""Many small ODEs at once, as lanes on the last axis that share each step.

Under `vmap` every element keeps its own time, and selects, scatters and strided loads
swamp a small system's arithmetic. Here `vmap` adds the lanes to the equations alone, so
all operations run along contiguous memory. The method is that of `tableau.py`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from . import safe, tableau
from .linalg import combine
from .ode import STABILITY_LIMIT, Controls, Problem, step_limits
from .steady import dense_batch

RTOL = 5e-7
"""The default relative tolerance of a sweep in float64, on either back end."""

_MAX_STEPS = 2**18
_BLOCK = 8


def each_lane(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function` of each lane of the arrays in `arguments`, with the lanes last."""
    last = eqx.if_array(-1)
    return eqx.filter_vmap(function, in_axes=last, out_axes=last)(*arguments)


def _initial(problems: Problem) -> Array:
    if not problems.starts_steady():
        return each_lane(lambda problem: problem.initial(), problems)
    # Each lane's search for a steady state holds a dense Jacobian.
    arrays, rest = eqx.partition(problems, eqx.is_array)
    arrays = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), arrays)
    size = eqx.combine(jax.tree.map(lambda x: x[0], arrays), rest).size()
    lanes = len(jax.tree.leaves(arrays)[0])
    batch = math.gcd(lanes, 1 << (dense_batch(size).bit_length() - 1))
    return jax.lax.map(
        lambda x: eqx.combine(x, rest).initial(), arrays, batch_size=batch
    ).T


class _State(NamedTuple):
    t: Array
    h: Array
    y: Array
    slope: Array
    disturbed: Array
    """The time of the seeding, or of the last jump."""
    steps: Array
    saved: Array
    outputs: PyTree


def _dense_weights(fraction: Array) -> Array:
    weights = jnp.zeros(len(tableau.ERROR))
    for row in tableau.DENSE[::-1]:
        weights = (weights + jnp.asarray(row, fraction.dtype)) * fraction
    return weights


def _worst_error(error: Array, tolerance: Array) -> Array:
    """The largest mean square over lanes. A lane that is NaN has no say."""
    squares = (error / tolerance) ** 2
    sums = squares.sum(axis=0)
    return jnp.max(jnp.where(jnp.isnan(sums), 0.0, sums)) / len(squares)


def _stages(
    field: Callable[[Any, Array], Array], h: Array, y: Array, slope: Array, rolled: bool
) -> tuple[list[Array], Array]:
    """The slopes of a step, and its end. `field` takes a fraction of the step.

    On a CPU the stages must be `rolled` into a loop, or XLA computes each again in
    every sum that it enters.
    """
    rows, slopes, new = tableau.STAGES, [slope], y
    if not rolled:
        for row in rows:
            new = y + h * combine(row, slopes)
            slopes.append(field(sum(row), new))
        return slopes, new

    def point(row: list[float], stack: Array) -> Array:
        return y + h * combine(row, list(stack[: len(row)]))

    def stage(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        new = jax.lax.switch(i, [partial(point, row) for row in rows], carry[0])
        slope = field(jnp.array([sum(row) for row in rows])[i], new)
        return jax.lax.dynamic_update_index_in_dim(carry[0], slope, i + 1, 0), new

    stack = jnp.broadcast_to(slope, (len(rows) + 1, *slope.shape))
    stack, new = jax.lax.fori_loop(0, len(rows), stage, (stack, y))
    return list(stack), new


def integrate_lanes(
    problems: Problem,
    ts: Float[Array, " times"],
    controls: Controls,
    keep: Callable[[Problem, Array, Array], PyTree],
    accelerated: bool,
) -> tuple[PyTree, Bool[Array, ""]]:
    """`keep(problem, t, y)` at the sorted times `ts`, and if the last was reached.

    The arrays of `problems`, and those that it returns, have the lanes last.
    A step ends wherever any lane jumps, and those times have no derivatives. Only
    forward-mode derivatives are available.

    An accelerator waits for the host at each turn of a loop that has no fixed count. So
    if `accelerated`, there is one such loop, with several steps in a turn. They are the
    same steps.
    """
    default = RTOL if safe.is_double() else 2e-5
    rtol, atol = each_lane(lambda x: controls.tolerances(x, default), problems)
    first = each_lane(lambda x: step_limits(x, ts[-1])[0], problems).min()
    # Repeats of the last time are padding, and cost nothing.
    needed = jnp.sum(ts < ts[-1]) + 1
    jumps = [*problems.jumps(), *problems.bends()]
    jumps = jax.lax.stop_gradient([time.ravel() for time in jumps])
    stops = jnp.sort(jnp.concatenate([*jumps, jnp.full(1, jnp.inf, ts.dtype)]))
    changes = jax.lax.stop_gradient(problems.sharp_changes())

    @jax.jit
    def field(t: Array, y: Array) -> Array:
        return each_lane(lambda problem, y: problem.field(t, y), problems, y)

    def kept(t: Array, y: Array) -> PyTree:
        return each_lane(lambda problem, y: keep(problem, t, y), problems, y)

    def limits(t: Array) -> Array:
        def longest(problem: Problem) -> Array:
            held, reaches = problem.held_at(t), (STABILITY_LIMIT, tableau.REACH)
            return jnp.stack([step_limits(held, ts[-1], x)[1] for x in reaches])

        return each_lane(longest, problems).min(axis=-1)

    def is_constant(problem: Problem) -> bool:
        return problem.held_at(first) is problem

    constant = limits(first) if each_lane(is_constant, problems) else None

    def stable(t: Array, h: Array, disturbed: Array) -> Array:
        """`h`, shortened to suit the rates at both ends of a step from `t`."""
        both = constant
        if both is None:
            both = jax.vmap(limits)(jnp.stack([t, t + h])).min(axis=0)
        for time, duration in changes:  # Some step must end within each.
            reach = jnp.where(time > t, jnp.maximum(time - t, duration), jnp.inf)
            h = jnp.minimum(h, reach.min())
        # Error control misses the transients of derivatives. A step of a third of their
        # age resolves all that have not died away.
        return jnp.minimum(h, jnp.clip((t - disturbed) / 3, both[0], both[1]))

    def step(state: _State) -> _State:
        t, h, y = state.t, state.h, state.y
        slope, jump, last = state.slope, jnp.inf, jnp.inf
        if jumps:
            jump = stops[jnp.searchsorted(stops, t, "right", method="scan_unrolled")]
            # A step ends at the jump, and sees only the rates before it.
            h, last = jnp.minimum(h, jump - t), jnp.nextafter(jump, -jnp.inf)
            slope = field(t, y)
        slopes, new = _stages(
            lambda c, y: field(jnp.minimum(t + c * h, last), y),
            h,
            y,
            slope,
            not accelerated,
        )
        error, size = jax.lax.stop_gradient((combine(tableau.ERROR, slopes), new))
        worst = h**2 * _worst_error(error, atol[None] + rtol[None] * jnp.abs(size))
        accepted = worst <= 1
        jumped = accepted & (h >= jump - t)
        end = jnp.where(jumped, jump, jnp.where(accepted, t + h, t))

        def due(carry: tuple[Array, PyTree]) -> Array:
            return accepted & (carry[0] < needed) & (ts[carry[0]] <= end)

        def save(carry: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
            i, outputs = carry
            weights = h * _dense_weights((ts[i] - t) / h)
            between = y
            for j, slope in enumerate(slopes):
                between += weights[j] * slope
            # A row that is not yet due will be written again, or is the spare one.
            return i + due(carry).astype(int), jax.tree.map(
                lambda out, x: jax.lax.dynamic_update_index_in_dim(out, x, i, 0),
                outputs,
                kept(ts[i], between),
            )

        carry, moves = (state.saved, state.outputs), accepted
        if accelerated:
            each = min(-(-ts.size // 24), _BLOCK)
            carry = jax.lax.fori_loop(0, each, lambda _, carry: save(carry), carry)
            # A step that passes more times than that is taken again.
            moves &= ~(again := due(carry))
        else:
            carry, again = jax.lax.while_loop(due, save, carry), False
        end, jumped = jnp.where(moves, end, t), jumped & moves
        disturbed = jnp.where(jumped, end, state.disturbed)
        growth = jnp.clip(0.9 * worst**-0.1, 0.2, 2.0)
        later = stable(end, jnp.where(jumped, first, h * growth), disturbed)
        return _State(
            end,
            jnp.where(again, state.h, later),
            jnp.where(moves, new, y),
            jnp.where(moves, slopes[-1], state.slope),
            disturbed,
            state.steps + jnp.where(again, 0, 1),
            *carry,
        )

    def block(state: _State) -> _State:
        return jax.lax.fori_loop(0, _BLOCK, lambda _, state: step(state), state)

    t0, y0 = jnp.zeros_like(first), _initial(problems)
    count = jnp.zeros((), int)
    outputs = jax.tree.map(
        lambda x: jnp.zeros((ts.size + 1, *x.shape)), jax.eval_shape(kept, t0, y0)
    )
    slope = y0 if jumps else field(t0, y0)
    final = jax.lax.while_loop(
        lambda state: (state.saved < needed) & (state.steps < _MAX_STEPS),
        block if accelerated else step,
        _State(t0, first, y0, slope, t0, count, count, outputs),
    )
    rows = jnp.minimum(jnp.arange(ts.size), needed - 1)
    return jax.tree.map(lambda x: x[rows], final.outputs), final.saved == needed
