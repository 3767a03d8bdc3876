"""An epidemic through time."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._host.cautions import warn
from .._host.waits import wait
from .._ingredients.domains import as_count, as_number
from .._ingredients.fields import stacked
from .._ingredients.measures import Measure, as_measures
from .._ingredients.schedules import since
from .._ingredients.seeding import Seed, SeedLike, as_seed, is_endemic, is_valid_seed
from .._models.answers import admit, check_times, is_adaptive, observe, plan_steps
from .._models.base import Model, benign, check_start, is_valid_at
from .._models.results import Curves, Solution
from .._native import Request, Unsupported, forced
from .._numerics.ode import Controls, Status
from .._numerics.safe import concrete, masked
from .._programs.devices import on_host
from .._programs.program import Program, transformed
from . import native
from .arguments import elapsed_times, in_order, single, tolerance
from .layout import Layout
from .targets import shortfalls, targets_of, watched
from .work import Work

if TYPE_CHECKING:
    import diffrax


@Program
def solve_elapsed(
    model: Model,
    times: tuple[Array, Array, Array],
    seed: Seed,
    controls: Controls,
    states: bool,
    plan: Any,
    measures: dict[Any, Measure] | None = None,
) -> Solution:
    """`solve`, once its arguments have been checked and converted."""
    (ts, start, elapsed), measures = times, measures or {}
    timely = jnp.all((elapsed >= 0) & jnp.isfinite(elapsed)) & check_times(
        model, elapsed
    )
    valid = is_valid_at(model, start) & is_valid_seed(seed) & timely
    model = model._formulation(seed, tuple(measures.values()))
    model, seed = benign((since(model, start), seed), valid)
    order = jnp.argsort(elapsed)
    # Not by `valid`, which would make shared times a batch under `vmap`.
    ordered = jnp.where(timely, elapsed[order], 0.0)
    observed, status = observe(
        model, ordered, seed, controls, states, plan, tuple(measures.values())
    )
    status = jnp.where(valid, status, Status.BAD_INPUT.value)
    observed = jax.tree.map(lambda x: x[jnp.argsort(order)], observed)
    curves, variables, values = masked(status == Status.OK.value, observed)
    labelled = model._label(variables) if states else None
    named = dict(zip(measures, values, strict=True))
    return Solution(
        ts, **curves._asdict(), states=labelled, _status=status, measures=named
    )


def _by_jax(
    model: Model,
    times: tuple[Array, Array, Array],
    seed: Seed,
    controls: Controls,
    states: bool,
    measures: dict[str, Measure],
) -> Solution:
    model, elapsed = stacked(model), concrete(times[2])
    plan = plan_steps(model, None if elapsed is None else float(elapsed.max()))

    def attempt(explicit: bool) -> Solution:
        chosen = dataclasses.replace(controls, explicit=explicit)
        return solve_elapsed(model, times, seed, chosen, states, plan, measures)

    # Few models are stiff, so the implicit method is compiled only for those.
    found = attempt(hopeful := not transformed())
    if hopeful and int(found._status) == Status.TOO_FAST:
        found = attempt(False)
    return found


def _by_native(
    model: Model,
    times: tuple[Array, Array, Array],
    seed: Seed,
    controls: Controls,
    states: bool,
    measures: dict[str, Measure],
) -> Solution:
    if controls.solver is not None or controls.adjoint is not None:
        raise Unsupported("it names a solver or an adjoint of diffrax")
    (ts, start, elapsed), (layout, arrays) = times, Layout.of(model, seed)
    point = native.packed([*arrays, start])
    wanted = native.Wanted((*Curves._fields, *measures.values()), states, alone=True)
    choice = forced()
    solver = native.solver(layout, wanted, point[:-1], choice)
    rtol, atol = (x if x is None else float(x) for x in (controls.rtol, controls.atol))
    request = Request(np.asarray(elapsed, float), rtol, atol, controls.max_steps)
    found, (status,), _ = solver(point[None], request._replace(backend=choice))
    (curves, variables), status = native.as_jax((solver.unflatten(found[0, 0]), status))
    variables = (
        model._formulation(seed, wanted.measures)._label(variables) if states else None
    )
    own = dict(zip(Curves._fields, curves, strict=False))
    named = dict(zip(measures, curves[len(own) :], strict=True))
    return Solution(ts, **own, states=variables, _status=status, measures=named)


def _watching_targets(
    model: Model,
    times: tuple[Array, Array, Array],
    seed: Seed,
    controls: Controls,
    states: bool,
    measures: dict[str, Measure],
) -> Solution:
    """The solution. Any targets are checked at further times, of the same solve."""
    (ts, start, elapsed), count, watch = times, len(times[0]), {}
    if not transformed() and (targets := targets_of(model)):
        grid, _ = watched(model, 0.0, float(elapsed.max()))
        watch = {f"{name}\n": x.measure for name, x in targets.items()}
        times = ts, start, as_number("ts", np.append(elapsed, grid))
    arguments = model, times, seed, controls, states, measures | watch
    work = Work(Layout.of(model, None)[0], curves=True)
    with wait("Solving"):
        found = work.natively(lambda: _by_native(*arguments), forced())
        found = found or _by_jax(*arguments)
    if not watch:
        return found
    curves = {x: np.asarray(found.measures[name])[count:] for name, x in watch.items()}
    watched_times = float(start) + np.asarray(times[2][count:])
    for message in shortfalls(model, watched_times, curves).values():
        warn(message)
    return jax.tree.map(lambda x: x[:count] if x.ndim else x, found)


@on_host()
def solve(
    model: Model,
    ts: Any,
    initial_prevalence: SeedLike = 1e-3,
    *,
    start: ArrayLike | None = None,
    states: bool = False,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    adjoint: "diffrax.AbstractAdjoint | None" = None,
    max_steps: int | None = None,
    measures: Mapping[str, Measure] | None = None,
) -> Solution:
    """Follow an epidemic that is seeded at random in the stationary network.

    Args:
        model: Any model with a course in time.
        ts: The times to report, in any order, none before `start`.
        initial_prevalence: The fraction that is infected at `start`; by group, for a
            `Population`. `"endemic"` starts at the steady state of the rates of
            `start`.
        start: The time of the seeding; by default `ts[0]`.
        states: Whether to add the formulation's own variables, at some cost.
        rtol: The relative tolerance of a step. The default keeps curves within 1e-6 of
            the truth in float64, and within 1e-3 in float32.
        atol: The absolute tolerance; by default it scales with `initial_prevalence`.
        solver: A diffrax solver. The default is `Tsit5`, or a linearly implicit method
            when the rates are fast enough for that to pay.
        adjoint: A diffrax adjoint. The default serves `grad`, `jacfwd` and `hessian`
            alike, and goes backwards for a gradient in a population's many parameters.
        max_steps: How many steps to take before giving up.
        measures: More to report, as `Share`, `Rate` or `Total` by name.

    Returns:
        The curves. On failure they are NaN, `ok` is false and `reason` says why.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> print(f"{je.solve(model, [0, 25, 50]).prevalence[-1]:.3f}")
        0.810
    """
    model, times = single(model), elapsed_times(ts, start)
    check_start(model, times[1])
    seed, wanted = as_seed(initial_prevalence), as_measures(measures)
    admit(model, seed, tuple(wanted.values()))
    limit = None if max_steps is None else as_count("max_steps", max_steps)
    rtol, atol = tolerance("rtol", rtol), tolerance("atol", atol)
    controls = Controls(rtol, atol, solver, adjoint, limit)
    if jax.tree.leaves(controls) and not is_adaptive(model):
        raise ValueError(
            f"This {type(model).__name__} takes fixed steps, so it has no tolerances "
            "or solver to set. To refine a StaticRenewal, build it with more steps."
        )
    if (elapsed := concrete(times[2])) is not None:
        check_times(model, elapsed)
    found = _watching_targets(model, times, seed, controls, bool(states), wanted)
    if is_endemic(seed) and np.all(concrete(found.prevalence) == 0):
        warn(
            "The rates at the start are below the threshold, so at the endemic level "
            "nobody is infected. Give initial_prevalence a number, or raise beta."
        )
    return in_order(found, wanted)
