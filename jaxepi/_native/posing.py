"""An initial-value problem for one point, as the parts of a tape that solve it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._numerics import tableau
from .._numerics.ode import (
    LARGEST_IMPLICIT,
    Controls,
    Problem,
    Status,
    is_feasible,
    step_limits,
)
from .operations import ZERO
from .tape import Tape, flat
from .tracing import Taped, nodes_of, record, with_tangents
from .workspace import Header

Build = Callable[[Array], tuple[Problem, Array]]
"""From a point's vector of numbers to its problem, and whether it is valid."""
Keep = Callable[[Any], PyTree]
"""What to keep of a problem's observation."""

TINY = np.finfo(np.float64).tiny
"""The least number that is not subnormal."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Settings(NamedTuple):
    """What all points of a call share. A tolerance of NaN is the default."""

    horizon: Any
    rtol: Any
    atol: Any


def _header(problem: Problem, valid: Array, y: Array, settings: Settings) -> Header:
    horizon, rtol, atol = settings
    rtol = jnp.where(jnp.isnan(rtol), problem.rtol, rtol)
    default = Controls(rtol).tolerances(problem, problem.rtol)[1]
    status = Status.OK.value * 1.0
    for fault, applies in {
        Status.DIVERGED: ~jnp.isfinite(y).all(),
        Status.NO_STEADY_STATE: jnp.isnan(y).any() & problem.starts_steady(),
        Status.TOO_FAST: ~is_feasible(problem, horizon),
        Status.BAD_INPUT: ~valid,
    }.items():
        status = jnp.where(applies, fault.value * 1.0, status)
    # An implicit step costs as much as hundreds of explicit ones, and more if large.
    steps = problem.fastest_rate() * horizon / tableau.REACH
    stiff = (steps > 10_000 + 3 * y.size**2) & (problem.scale() > 0)
    return Header(
        status,
        stiff & (y.size <= LARGEST_IMPLICIT),
        rtol,
        jnp.where(jnp.isnan(atol), jnp.maximum(default, TINY), atol),
        step_limits(problem, horizon)[0],
        begin=jnp.zeros(()),
        weight=None,
    )


def _weight(point: Array, direction: Array) -> Array:
    """How far to go in a direction, to change a number by about itself, or by 1."""
    sizes = jnp.where(point == 0, 1.0, jnp.minimum(jnp.abs(point), 1.0))
    pace = jnp.max(jnp.abs(direction) / sizes)
    return jnp.where(pace > 0, 1 / pace, 0.0)


def mixed_direction(points: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """One in which each of these numbers changes by about itself, or by 1.

    The factors are irregular, so that no two changes cancel.
    """
    sizes, directions = np.abs(points[:, moving]), np.zeros_like(points)
    factors = 0.5 + (1 + moving) * _GOLDEN_RATIO % 1 / 2
    directions[:, moving] = np.where(sizes == 0, 1.0, np.minimum(sizes, 1.0)) * factors
    return directions


class Posed:
    """The tape of a problem, with or without its tangent in one direction.

    Attributes:
        inputs: A point's numbers, then any direction, then the `Settings`.
        direction: That direction alone.
        values: The number of variables.
        stops, bends: The number of times at which a step must end, and of bends.
        row: The nodes of the `Header`, those times and the initial state.
        row_tangents: The tangents of those times and of that state.
        state: The time, the variables, and any tangents of those.
        outputs: The nodes of each routine that an explicit step needs.
        like: The shapes of what is kept at one time.
        unseen: The status of a solve that ends with outputs that are NaN.
    """

    def __init__(
        self,
        build: Build,
        keep: Keep,
        numbers: int,
        slopes: bool,
        reversible: bool = False,
    ) -> None:
        self.tape = tape = Tape(reversible)
        self._slopes, self.bends = slopes, 0
        point = tuple(Taped(tape.inputs((numbers,))) for _ in range(1 + slopes))
        settings = Settings(*(Taped(tape.inputs(())) for _ in Settings._fields))

        def begin(point: Array) -> tuple:
            problem, valid = build(point)
            return problem, problem.initial(), jnp.asarray(problem.stop_times()), valid

        def set_up(point: tuple[Array, ...], settings: Settings) -> tuple:
            copies = self._lifted(begin)(point)
            problem, y, _, valid = copies[0]
            weight = _weight(*point) if slopes else jnp.zeros(())
            header = _header(problem, valid, y, settings)._replace(weight=weight)
            self.bends = sum(jnp.size(x) for x in problem.bends())
            return header, problem.unseen(), *zip(*(x[:3] for x in copies), strict=True)

        recorded = record(tape, set_up, point, settings)
        header, self.unseen, self._problems, initial, stops = recorded
        self.values, self.stops = initial[0].nodes.size, stops[0].nodes.size
        self.inputs, self.direction = nodes_of([point, settings]), nodes_of(point[1:])
        self.row_tangents = nodes_of([stops[1:], initial[1:]])
        still = np.full(0 if slopes else self.stops, ZERO)
        self.row = flat([nodes_of([header, stops]), still, nodes_of(initial)])

        self._t = Taped(tape.inputs((), varies=True))
        self._y = tuple(Taped(tape.inputs((self.values,), True)) for _ in point)
        self.state = nodes_of([self._t, self._y])

        def equations(problems: tuple, t: Array, y: tuple, horizon: Array) -> tuple:
            def now(problem: Problem, y: Array) -> tuple:
                return problem.field(t, y), keep(problem.observe(t, y))

            longest = step_limits(problems[0].held_at(t), horizon, tableau.REACH)[1]
            return *zip(*self._lifted(now)(problems, y), strict=True), longest

        arguments = self._problems, self._t, self._y, settings.horizon
        recorded = record(tape, equations, *arguments)
        names = "field", "observe", "longest"
        self.outputs = dict(zip(names, map(nodes_of, recorded), strict=True))
        self.like = jax.tree.map(lambda x: np.zeros(x.nodes.shape), recorded[1][0])

    def _lifted(self, function: Callable) -> Callable:
        """`function` on tuples of a value and, if there are slopes, its tangent."""
        if self._slopes:
            return with_tangents(function)
        return lambda *copies: (function(*(x for (x,) in copies)),)

    @cached_property
    def column(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of a vector, and of the Jacobian's product with it."""
        vector = Taped(self.tape.inputs((self.values,), varies=True))

        def product(problem: Problem, t: Array, y: Array, vector: Array) -> Array:
            return jax.jvp(lambda y: problem.field(t, y), (y,), (vector,))[1]

        arguments = self._problems[0], self._t, self._y[0], vector
        return nodes_of(vector), nodes_of(record(self.tape, product, *arguments))
