"""Initial-value problems, and their solution one at a time by diffrax."""

import abc
import dataclasses
import enum
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from . import safe
from .derivatives import forward_jacobian, with_reverse_mode
from .taping import not_on_a_tape

if TYPE_CHECKING:  # It is slow to import, and the native back end does without.
    import diffrax

STABILITY_LIMIT = 3.5
"""The largest product of step and decay rate for which Tsit5 is stable."""

LARGEST_IMPLICIT = 400
MOST_STEPS = 2**19
_CHECKPOINTS = 512


class Status(enum.IntEnum):
    """How a solve ended."""

    OK = 0
    BAD_INPUT = 1
    TOO_MANY_STEPS = 2
    DIVERGED = 3
    TOO_FAST = 4
    TOO_COARSE = 5
    NO_STEADY_STATE = 6
    VANISHED = 7


class Problem(eqx.Module):
    """An ODE that starts at time 0, for one point."""

    large: ClassVar[bool] = False
    """Whether a batch of its Jacobians is to be factored one at a time."""

    @property
    def rtol(self) -> float:
        """The default relative tolerance of a single solve in float64."""
        return 1e-9

    @abc.abstractmethod
    def initial(self) -> Float[Array, " size"]:
        """The state at time 0."""

    @abc.abstractmethod
    def field(self, t: Array, y: Array) -> Float[Array, " size"]:
        """The rate of change of the state."""

    @abc.abstractmethod
    def observe(self, t: Array, y: Array) -> PyTree:
        """What to keep at an output time; NaN if its own grid is too coarse."""

    @abc.abstractmethod
    def scale(self) -> Float[Array, ""]:
        """The size of the smallest quantities that need relative accuracy.

        At 0 they vanish, and with them the error estimates, so the step is kept short
        enough to resolve their derivatives.
        """

    @abc.abstractmethod
    def fastest_rate(self) -> Float[Array, ""]:
        """An estimate of the spectral radius of the Jacobian, over all times."""

    def held_at(self, t: Array) -> "Problem":
        """With the rates of time `t` throughout; itself if they never change."""
        return self

    def pace(self) -> Float[Array, ""]:
        """A rate that rises with the speed of the solution itself, to sort lanes by."""
        return self.fastest_rate()

    def size(self) -> int:
        """The number of equations."""
        return len(jax.eval_shape(lambda: self.initial()))

    def can_vanish(self) -> bool:
        """Whether an observation is NaN because nothing is left, and not for a grid."""
        return False

    def unseen(self) -> Status:
        """What it means if a solve ends, but with observations that are NaN."""
        return Status.VANISHED if self.can_vanish() else Status.TOO_COARSE

    def starts_steady(self) -> bool:
        """Whether the initial state is a steady one, and NaN if none was found."""
        return False

    def jumps(self) -> list[Array]:
        """The times at which the field is discontinuous, singly or in vectors."""
        return []

    def bends(self) -> list[Array]:
        """Likewise, those at which it is continuous, but not smooth."""
        return []

    def sharp_changes(self) -> list[tuple[Array, Array]]:
        """The time and the duration of each smooth change that no step may pass unseen.

        A rise and a fall can make a pulse, which lies between two stages of a step.
        """
        return []

    def stop_times(self) -> Float[Array, " stops"]:
        """The times at which a step must end: jumps, sharp changes, and then bends."""
        times = jax.lax.stop_gradient([time for time, _ in self.sharp_changes()])
        # At the very time of a jump, a stop could hide the slope for that time.
        changes = [time + safe.negligible_time(time) for time in times]
        stops = [*self.jumps(), *changes, *self.bends()]
        if any(jnp.ndim(x) for x in stops):
            return jnp.hstack(stops)
        return jnp.stack(stops) if stops else np.zeros(0)  # pyright: ignore[reportReturnType]


class Extended(Problem):
    """Another problem, with more variables or other observations."""

    problem: eqx.AbstractVar[Any]

    @property
    def rtol(self) -> float:
        return self.problem.rtol

    def scale(self) -> Array:
        return self.problem.scale()

    def fastest_rate(self) -> Array:
        return self.problem.fastest_rate()

    def held_at(self, t: Array) -> Problem:
        held = self.problem.held_at(t)
        return self if held is self.problem else dataclasses.replace(self, problem=held)

    def pace(self) -> Array:
        return self.problem.pace()

    def can_vanish(self) -> bool:
        return self.problem.can_vanish()

    def starts_steady(self) -> bool:
        return self.problem.starts_steady()

    def jumps(self) -> list[Array]:
        return self.problem.jumps()

    def bends(self) -> list[Array]:
        return self.problem.bends()

    def sharp_changes(self) -> list[tuple[Array, Array]]:
        return self.problem.sharp_changes()


class Controls(eqx.Module):
    """The user's choices for a solve; `None` leaves one to the library."""

    rtol: Array | None = None
    atol: Array | None = None
    solver: "diffrax.AbstractSolver | None" = None
    adjoint: "diffrax.AbstractAdjoint | None" = None
    max_steps: int | None = None
    explicit: bool = eqx.field(default=False, static=True)
    """Whether to leave out the implicit method, and call a stiff problem too fast."""

    def tolerances(self, problem: Problem, rtol: float) -> tuple[Array, Array]:
        """The relative and absolute tolerances, given the default relative one."""
        relative = jnp.asarray(rtol) if self.rtol is None else self.rtol
        scale = jax.lax.stop_gradient(problem.scale())
        default = relative * jnp.where(scale > 0, jnp.minimum(scale, 1e-2), 1e-2)
        return relative, default if self.atol is None else self.atol


def step_limits(
    problem: Problem, horizon: Array, reach: float = STABILITY_LIMIT
) -> tuple[Array, Array]:
    """The first and the longest explicit step.

    Error control sees only the solution. Derivatives have transients of their own, so
    steps start short and never pass the stability limit.
    """
    rate = problem.fastest_rate() + safe.divide(1.0, horizon, 1.0)
    longest = jnp.where(problem.scale() > 0, reach, 0.25) / rate
    return jax.lax.stop_gradient((0.1 / rate, longest))


def is_feasible(problem: Problem, horizon: Array) -> Array:
    """Whether the rounding errors of the fastest flows leave the slow ones to be seen.

    If not, a solver would spend all its steps on noise.
    """
    return problem.fastest_rate() * horizon < (1e11 if safe.is_double() else 1e7)


def is_stiff(problem: Problem, horizon: Array, size: int) -> Array:
    """Whether a few hundred implicit steps cost less than the explicit ones."""
    steps = problem.fastest_rate() * horizon / STABILITY_LIMIT
    worthwhile = (steps > 2000 + 3 * size**2) & (problem.scale() > 0)
    return worthwhile & (size <= LARGEST_IMPLICIT)


def _integrate(inputs: tuple[Any, Array, Controls, Any]) -> tuple[PyTree, Array]:
    import diffrax

    from .stiff import Controller, Switching

    source, ts, controls, build = inputs
    problem: Problem = source if build is None else build(*source)
    feasible = is_feasible(problem, ts[-1])
    switches = controls.solver is None and controls.adjoint is None
    if switches and controls.explicit:
        feasible &= ~is_stiff(problem, ts[-1], problem.size())
    ts = jnp.where(feasible, ts, 0.0)
    y0, horizon = problem.initial(), ts[-1]
    rtol, atol = controls.tolerances(
        problem, problem.rtol if safe.is_double() else 1e-5
    )
    first, longest = step_limits(problem, horizon)
    solver, step_ts = controls.solver, None
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        longest = None
    elif switches and not controls.explicit and y0.size <= LARGEST_IMPLICIT:
        stiff = is_stiff(problem, horizon, y0.size)
        solver, step_ts = Switching(stiff, problem.large), jnp.where(stiff, ts, jnp.inf)
        longest = jnp.where(stiff, jnp.inf, longest)
    elif solver is None:
        solver = diffrax.Tsit5()
    # Steps that shrink far below the fastest time scale mean that the solve is lost.
    limits = {"dtmin": 1e-18 * first, "force_dtmin": False, "dtmax": longest}
    controller: Any = Controller(rtol, atol, factormax=1.5, **limits)
    jumps = problem.stop_times()
    if jumps.size or step_ts is not None:
        jump_ts = jumps if jumps.size else None
        controller = diffrax.ClipStepSizeController(controller, step_ts, jump_ts)
    # Reverse mode sizes its checkpoints by the step limit; forward mode stores nothing.
    max_steps = controls.max_steps or (
        MOST_STEPS if controls.adjoint is None else 2**14
    )
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_field),
        solver,
        0.0,
        horizon,
        first,
        y0,
        problem,
        saveat=diffrax.SaveAt(ts=ts, fn=_observe),
        stepsize_controller=controller,
        adjoint=controls.adjoint or diffrax.ForwardMode(),
        max_steps=max_steps,
        throw=False,
    )
    finite = jnp.stack([jnp.isfinite(x).all() for x in jax.tree.leaves(solution.ys)])
    solved = (solution.result == diffrax.RESULTS.successful) & finite.all()
    exhausted = solution.result == diffrax.RESULTS.max_steps_reached
    failure = jnp.where(exhausted, Status.TOO_MANY_STEPS.value, Status.DIVERGED.value)
    completed = solution.result == diffrax.RESULTS.successful
    failure = jnp.where(completed, problem.unseen().value, failure)
    if problem.starts_steady():
        failure = jnp.where(jnp.isnan(y0).any(), Status.NO_STEADY_STATE.value, failure)
    status = jnp.where(solved, Status.OK.value, failure)
    return solution.ys, jnp.where(feasible, status, Status.TOO_FAST.value)


def _replayed(inputs: tuple[Any, Array, Controls, Any]) -> tuple[PyTree, Array]:
    """`_integrate` for reverse mode, which keeps the states of some steps."""
    import diffrax

    source, ts, controls, build = inputs
    adjoint = diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS)
    limit = controls.max_steps or MOST_STEPS
    controls = dataclasses.replace(controls, adjoint=adjoint, max_steps=limit)
    outputs, status = _integrate((source, ts, controls, build))
    return safe.masked(status == Status.OK.value, outputs), status


@eqx.filter_jit
def _field(t: Any, y: Array, problem: Problem) -> Array:
    return problem.field(t, y)


@eqx.filter_jit
def _observe(t: Any, y: Array, problem: Problem) -> PyTree:
    return problem.observe(t, y)


def integrate(
    source: Any,
    ts: Float[Array, " times"],
    controls: Controls,
    build: Callable[..., Problem] | None = None,
    reversible: bool = False,
) -> tuple[PyTree, Int[Array, ""]]:
    """A problem's observations at the sorted times `ts`, and a `Status`.

    The problem is `source`, or `build(*source)`. Derivatives cost in proportion to the
    numbers in `source`, so a problem that holds large tables should be built here.
    If it is `reversible`, a gradient for many of them replays explicit steps backwards.
    """
    not_on_a_tape("it follows an outbreak to its end")
    if controls.adjoint is None and controls.solver is None and reversible:
        once = eqx.filter_jit(_integrate)  # It is traced for several purposes.
        return with_reverse_mode(once, _replayed, (source, ts, controls, build))
    if controls.adjoint is None:
        return forward_jacobian(_integrate, (source, ts, controls, build))
    return _integrate((source, ts, controls, build))
