"""The questions that a model answers.

Each checks what is concrete, hands the rest to one compiled function, and turns a bad
traced value into NaN.
"""

from typing import Any, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ._fields import (
    POSITIVE,
    PROBABILITY,
    REAL,
    Slot,
    as_count,
    as_number,
    is_valid,
    require_scalars,
    substitute,
)
from ._models.base import Model, benign
from ._models.results import Equilibrium, Solution
from ._numerics.ode import Controls, Status
from ._numerics.roots import falling_root, implicit
from ._numerics.safe import concrete, epsilon, nan_unless
from ._parameters import find_number, require_model
from ._schedules import frozen, schedules, since

T = TypeVar("T")


def single(model: Model) -> Model:
    """`model` in the current precision, if it is one model and not a batch."""
    require_model(model, Model)
    require_scalars(model)
    dtype = jnp.result_type(float)
    return jax.tree.map(
        lambda x: (
            x.astype(dtype) if eqx.is_inexact_array(x) and x.dtype != dtype else x
        ),
        model,
    )


def _scalar(name: str, value: Any) -> Array:
    array = as_number(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}.")
    return array


def moment(model: Model, at: ArrayLike | None) -> Array:
    """The time at which to read the model's schedules."""
    if at is None and schedules(model):
        raise ValueError(
            "The model's rates change in time, so pass at=<time> to say which to use."
        )
    at = _scalar("at", 0.0 if at is None else at)
    if (host := concrete(at)) is not None and np.isnan(host):
        raise ValueError("at must be a time, but is nan.")
    return at


def _masked(ok: Array, tree: T) -> T:
    return jax.tree.map(
        lambda x: nan_unless(ok, x) if eqx.is_inexact_array(x) else x, tree
    )


@eqx.filter_jit
def _ask(method: str, model: Model, at: Array) -> Array:
    valid = is_valid(model) & ~jnp.isnan(at)
    return nan_unless(valid, getattr(frozen(benign(model, valid), at), method)())


def r0(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The basic reproduction number: an epidemic can start if it exceeds 1.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    return _ask("_r0", single(model), moment(model, at))


def growth_rate(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The exponential rate r at which a rare infection grows.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    return _ask("_growth_rate", single(model), moment(model, at))


def _require_steady(value: Array) -> None:
    if (host := concrete(value)) is not None and np.isnan(host):
        raise ValueError(
            "No steady state was found. There is none if a fatal disease wipes out a "
            "closed population; on an age mesh, more cells may help. Use solve to see."
        )


def endemic_prevalence(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The prevalence at the stable steady state; 0 at or below the threshold.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    prevalence = _ask("_endemic_prevalence", single(model), moment(model, at))
    _require_steady(prevalence)
    return prevalence


@eqx.filter_jit
def _equilibrium(model: Model, at: Array, states: bool) -> Equilibrium:
    valid = is_valid(model) & ~jnp.isnan(at)
    found = frozen(benign(model, valid), at)._equilibrium(states)
    ok = found.ok & valid
    return _masked(ok, eqx.tree_at(lambda e: e.ok, found, ok))


def equilibrium(
    model: Model, *, at: ArrayLike | None = None, states: bool = False
) -> Equilibrium:
    """The whole stable steady state; the disease-free one at or below the threshold.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
        states: Whether to add the formulation's own variables.
    """
    found = _equilibrium(single(model), moment(model, at), bool(states))
    _require_steady(found.prevalence)
    return found


def final_size(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The fraction of a closed population ever infected, as the seeding tends to 0.

    Args:
        model: A model on a `StaticNetwork`, or on a `Network` with `mu=0`.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    size = _ask("_final_size", single(model), moment(model, at))
    if (host := concrete(size)) is not None and np.isnan(host):
        raise ValueError(
            "No final size was found. It needs a closed population and an outbreak "
            "that ends; with mu above 0, ask PSystem for endemic_prevalence."
        )
    return size


def extinction_probability(
    model: Model, initial_cases: ArrayLike = 1, *, at: ArrayLike | None = None
) -> Array:
    """The chance that an outbreak dies out while small; 1 at or below the threshold.

    Args:
        model: A `Branching` model, whose network decides who an initial case is.
        initial_cases: How many there are, chosen independently in a large population.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    model, time = single(model), moment(model, at)
    if isinstance(initial_cases, jax.core.Tracer):  # pyright: ignore[reportAttributeAccessIssue]
        cases = _scalar("initial_cases", initial_cases)
        valid = (cases >= 1) & (cases % 1 == 0)
    else:
        cases, valid = as_count("initial_cases", initial_cases), True
    return nan_unless(valid, _ask("_extinction_probability", model, time) ** cases)


@eqx.filter_jit
def _critical_value(model: Model, name: str, at: Array) -> Array:
    slot: Slot = find_number(model, name)
    centre = jax.lax.stop_gradient(slot.value)

    def value(u: Array) -> Array:
        if slot.domain is REAL:
            return centre + jnp.sinh(u)
        scaled = jnp.where(centre > 0, centre, 1.0) * jnp.exp(u)
        return jnp.minimum(scaled, 1.0) if slot.domain is PROBABILITY else scaled

    def excess(x: Array) -> Array:
        return jnp.log(_ask("_r0", substitute(model, slot.path, x), at))

    # R0 need not be monotone (it is not in sigma), so take the nearest crossing.
    grid = jnp.sinh(jnp.linspace(-4.0, 4.0, 81))
    excesses = jax.lax.stop_gradient(jax.vmap(lambda u: excess(value(u)))(grid))
    # An R0 that only tends to 1 reaches it by rounding, so a crossing must pass it.
    signs = jnp.where(jnp.abs(excesses) < 32 * epsilon(), 0.0, jnp.sign(excesses))
    beyond = jnp.where(signs[1:] == 0, jnp.append(signs[2:], 0.0), signs[1:])
    crosses = signs[:-1] * beyond < 0
    i = jnp.argmin(jnp.where(crosses, jnp.abs(grid[:-1] + grid[1:]), jnp.inf))
    falling, low, high = jnp.sign(signs[i] - signs[i + 1]), grid[i], grid[i + 1]
    u = falling_root(lambda u: falling * excess(value(u)), low, high, (low + high) / 2)
    return nan_unless(crosses.any() & is_valid(model), implicit(excess, value(u)))


def critical_value(model: Model, name: str, *, at: ArrayLike | None = None) -> Array:
    """The value of one parameter at which R0 = 1, with the others as they are.

    If there are several, this is the one nearest in ratio to the model's own.

    Args:
        model: Any model.
        name: The parameter, as in `parameters`.
        at: If rates follow schedules, the time at which to hold them constant.

    Raises:
        ValueError: If R0 does not cross 1. Under a JAX transformation this gives NaN.
    """
    model, time = single(model), moment(model, at)
    find_number(model, name)
    value = _critical_value(model, name, time)
    if (host := concrete(value)) is not None and np.isnan(host):
        raise ValueError(
            f"No value of {name} makes R0 cross 1; it is {float(r0(model, at=at)):g} "
            "in this model."
        )
    return value


def elapsed_times(ts: Any, start: Any) -> tuple[Array, Array, Array]:
    """The times, their start, and the time since it at each."""
    times = as_number("ts", ts)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(
            f"ts must be a list of one or more times, but has shape {times.shape}."
        )
    REAL.check("ts", times)
    with jax.ensure_compile_time_eval():
        origin = times[0] if start is None else _scalar("start", start)
        REAL.check("start", origin)
        if concrete(times) is None or concrete(origin) is None:
            return times, origin, times - origin
    # Subtract on the host: in float32, calendar years have few digits left.
    host = np.asarray(ts, dtype=float)
    elapsed = host - (host[0] if start is None else float(start))
    if elapsed.min() < 0:
        raise ValueError(
            f"The time {host.min():g} is before the start, {float(origin):g}. Pass "
            f"start={host.min():g} or earlier; it defaults to ts[0]."
        )
    return times, origin, as_number("ts", elapsed)


def tolerance(name: str, value: ArrayLike | None) -> Array | None:
    """A checked tolerance, as an array so that a new one does not recompile."""
    if value is None:
        return None
    POSITIVE.check(name, array := _scalar(name, value))
    return array


@eqx.filter_jit
def solve_elapsed(
    model: Model,
    times: tuple[Array, Array, Array],
    seed: Array,
    controls: Controls,
    states: bool,
    plan: Any,
) -> Solution:
    """`solve`, once its arguments have been checked and converted."""
    ts, start, elapsed = times
    timely = jnp.all((elapsed >= 0) & jnp.isfinite(elapsed)) & model._check_times(
        elapsed
    )
    valid = is_valid(model) & PROBABILITY.contains(seed) & timely
    model, seed = benign((since(model, start), seed), valid)
    order = jnp.argsort(elapsed)
    # Not by `valid`, which would make shared times a batch under `vmap`.
    ordered = jnp.where(timely, elapsed[order], 0.0)
    observed, status = model._solve(ordered, seed, controls, states, plan)
    status = jnp.where(valid, status, Status.BAD_INPUT.value)
    observed = jax.tree.map(lambda x: x[jnp.argsort(order)], observed)
    curves, variables = _masked(status == Status.OK.value, observed)
    labelled = model._label(variables) if states else None
    return Solution(ts, **curves._asdict(), states=labelled, _status=status)


def solve(
    model: Model,
    ts: Any,
    initial_prevalence: ArrayLike = 1e-3,
    *,
    start: ArrayLike | None = None,
    states: bool = False,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    solver: diffrax.AbstractSolver | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    max_steps: int | None = None,
) -> Solution:
    """Follow an epidemic that is seeded at random in the stationary network.

    Args:
        model: Any model with a course in time.
        ts: The times to report, in any order, none before `start`.
        initial_prevalence: The fraction that enters the first stage at `start`.
        start: The time of the seeding; by default `ts[0]`.
        states: Whether to add the formulation's own variables, at some cost.
        rtol: The relative tolerance of a step. The default keeps curves within 1e-6 of
            the truth in float64, and within 1e-3 in float32.
        atol: The absolute tolerance; by default it scales with `initial_prevalence`.
        solver: A diffrax solver. The default is `Tsit5`, or a linearly implicit method
            when the rates are fast enough for that to pay.
        adjoint: A diffrax adjoint. The default differentiates forwards, and serves
            `grad`, `jacfwd` and `hessian` alike. For the gradient of one number in
            dozens of parameters, `diffrax.RecursiveCheckpointAdjoint()` is faster.
        max_steps: How many steps to take before giving up.

    Returns:
        The curves. On failure they are NaN, `ok` is false and `reason` says why.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> print(f"{je.solve(model, [0, 25, 50]).prevalence[-1]:.3f}")
        0.810
    """
    model, times = single(model), elapsed_times(ts, start)
    seed = _scalar("initial_prevalence", initial_prevalence)
    PROBABILITY.check("initial_prevalence", seed)
    limit = None if max_steps is None else as_count("max_steps", max_steps)
    rtol, atol = tolerance("rtol", rtol), tolerance("atol", atol)
    controls = Controls(rtol, atol, solver, adjoint, limit)
    if jax.tree.leaves(controls) and not model._adaptive():
        raise ValueError(
            f"This {type(model).__name__} takes fixed steps, so it has no tolerances "
            "or solver to set. To refine a StaticRenewal, build it with more steps."
        )
    elapsed = concrete(times[2])
    if elapsed is not None:
        model._check_times(elapsed)
    plan = model._plan(None if elapsed is None else float(elapsed.max()))
    return solve_elapsed(model, times, seed, controls, bool(states), plan)
