"""The compiled programs that evaluate many points.

Each takes a stack of chunks of packed values, with the points last, and their tangents.
It returns arrays of shape (chunks, points, 1 + gradients, ...): each answer, followed
by its derivatives. A chunk is small enough for a core's cache; a stack is enough work
to hide the cost of the call.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.fields import is_valid
from ..._ingredients.measures import Measure
from ..._ingredients.schedules import since
from ..._ingredients.seeding import is_valid_seed
from ..._models import answers, turnover
from ..._models.base import is_valid_at
from ..._numerics.derivatives import only_forwards
from ..._numerics.lanes import each_lane, integrate_lanes
from ..._numerics.ode import Problem, step_limits
from ..._numerics.safe import nan_unless
from ..._programs.program import Program
from ..definitions import Curve, Wanted, solve_elapsed
from ..layout import Layout
from ..outputs import Settings, UserFunction, ask


def _with_tangents(
    fn: Callable[[Array], list[Array]], values: Array, tangents: Array
) -> list[Array]:
    if not len(tangents):
        return [answer[:, None] for answer in fn(values)]
    push = jax.vmap(lambda t: jax.jvp(fn, (values,), (t,)), out_axes=(None, 1))
    pairs = zip(*push(tangents), strict=True)
    return [jnp.concatenate([x[:, None], dx], axis=1) for x, dx in pairs]


def _kernel(fn: Callable[..., list[Array]]) -> Program:
    """`fn`, compiled with derivatives for the first `count` chunks."""

    def kernel(
        layout: Layout,
        what: Any,
        values: Array,
        tangents: Array,
        count: Array,
        settings: Settings,
    ) -> list[Array]:
        @jax.jit
        def chunk(values: Array, tangents: Array) -> list[Array]:
            answer = functools.partial(fn, layout, what, settings=settings)
            return _with_tangents(answer, values, tangents)

        def fill(i: Array, stacks: list[Array]) -> list[Array]:
            pairs = zip(stacks, chunk(values[i], tangents[i]), strict=True)
            return [jax.lax.dynamic_update_index_in_dim(x, y, i, 0) for x, y in pairs]

        like = chunk.eval_shape(values[0], tangents[0])
        stacks = [jnp.zeros(values.shape[:1] + x.shape) for x in like]
        return jax.lax.fori_loop(0, count, fill, stacks)

    return Program(kernel, fn.__name__)


@_kernel
def question(
    layout: Layout,
    what: tuple[str | UserFunction, bool],
    values: Array,
    settings: Settings,
) -> list[Array]:
    """One question at each point, and whether `mu` is known to be above 0 at all."""
    asked, is_open = what

    def one(column: Array) -> Array:
        model, _ = layout.unpack(column)
        with turnover.assuming(is_open):
            answer = ask(asked, model, settings.at)
        if not eqx.is_array_like(answer):
            raise ValueError(
                "An output's function must return a number or an array, but returned "
                f"a {type(answer).__name__}."
            )
        return nan_unless(is_valid(model), jnp.asarray(answer, float))

    alone = values.shape[1] == 1
    return [one(values[:, 0])[None] if alone else jax.vmap(one, in_axes=1)(values)]


@_kernel
def separate_curves(
    layout: Layout,
    what: tuple[tuple[Curve, ...], Any],
    values: Array,
    settings: Settings,
) -> list[Array]:
    """Curves by `solve`, in which each point takes its own steps."""
    fields, plan = what

    def one(column: Array) -> list[Array]:
        model, seed = layout.unpack(column)
        times, controls = settings.times, settings.controls
        measures = dict(enumerate(Wanted(fields).measures))
        solution = solve_elapsed(model, times, seed, controls, False, plan, measures)
        return Wanted(fields).chosen(solution, solution.measures)

    with only_forwards(layout.has_long_table):
        return jax.vmap(one, in_axes=1)(values)


def problem(
    layout: Layout, column: Any, start: Any, measures: tuple[Measure, ...] = ()
) -> Problem | None:
    """One point as an ODE, if it is one that can share its steps."""
    model, seed = layout.unpack(column)
    model = since(model._formulation(seed, measures), start, apart=False)
    return None if model._dense else answers.problem(model, seed, False, measures)


@_kernel
def lane_curves(
    layout: Layout,
    what: tuple[tuple[Curve, ...], bool],
    values: Array,
    settings: Settings,
) -> list[Array]:
    """Curves of valid points of like stiffness, on shared steps."""
    (fields, accelerated), (_, start, elapsed) = what, settings.times
    order, controls = jnp.argsort(elapsed), settings.controls
    ts = elapsed[order]
    lanes = each_lane(
        lambda x: problem(layout, x, start, Wanted(fields).measures), values
    )

    def keep(problem: Problem, t: Array, y: Array) -> list[Array]:
        observed = problem.observe(t, y)
        return Wanted(fields).chosen(observed.curves, observed.values)

    curves, finished = integrate_lanes(lanes, ts, controls, keep, accelerated)
    return [nan_unless(finished, x[jnp.argsort(order)].T) for x in curves]


@Program
def steps_needed(
    layout: Layout, what: tuple[Curve, ...], values: Array, settings: Settings
) -> list[Array]:
    """For each point, about how many shared steps stability asks, and its `pace`.

    The first is NaN for an invalid point, and infinite for one that cannot share steps.
    The third result is the number of equations.
    """

    start, horizon = settings.times[1], settings.times[2].max()

    def one(column: Array) -> tuple[Array, Array, int]:
        (model, seed), ode = (
            layout.unpack(column),
            problem(layout, column, start, Wanted(what).measures),
        )
        steps, pace, size = jnp.inf, column[0], 0
        if ode is not None:
            limit = jax.vmap(lambda t: step_limits(ode.held_at(t), horizon)[1])
            steps = jnp.mean(horizon / limit(jnp.linspace(0, horizon, 8)))
            pace, size = ode.pace(), ode.size()
        valid = is_valid_at(model, start) & is_valid_seed(seed)
        return jnp.where(valid, steps, jnp.nan), pace, size

    steps, pace, size = each_lane(one, values)
    return [steps, pace, jnp.asarray(size)]
