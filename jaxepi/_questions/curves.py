"""An epidemic through time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike

from .._evaluate import Times, curves
from .._host.cautions import warn
from .._ingredients.domains import as_count, as_number
from .._ingredients.fields import substitute
from .._ingredients.measures import Measure, as_measures
from .._ingredients.seeding import Seed, SeedLike, as_seed, is_endemic
from .._models.answers import admit, check_times, is_adaptive
from .._models.arguments import elapsed_times, in_order, single, tolerance
from .._models.base import Model, check_start
from .._models.results import Solution
from .._numerics.ode import Controls
from .._numerics.safe import concrete
from .._programs.devices import on_host
from .._programs.program import transformed
from .targets import shortfalls, targets_of, watched

if TYPE_CHECKING:
    import diffrax


class _MeasureKey(NamedTuple):
    """Keeps a target's measure apart from any that the user gave the same name."""

    name: str
    of_target: bool


def _watching_targets(
    model: Model,
    times: Times,
    seed: Seed,
    controls: Controls,
    states: bool,
    measures: dict[str, Measure],
) -> Solution:
    """The solution. Any targets are checked at further times, of the same solve."""
    targets = {} if transformed() else targets_of(model)
    if not targets:
        return curves(model, times, seed, controls, states, measures)
    (ts, start, elapsed), count = times, len(times[0])
    grid, _ = watched(model, 0.0, float(elapsed.max()))
    times = ts, start, as_number("ts", np.append(elapsed, grid))
    asked = {_MeasureKey(name, False): x for name, x in measures.items()}
    watch = {_MeasureKey(name, True): x.measure for name, x in targets.items()}
    solution = curves(model, times, seed, controls, states, asked | watch)
    values: dict[Any, Any] = solution.measures
    reached = {x: np.asarray(values[key])[count:] for key, x in watch.items()}
    named = {key.name: values[key] for key in asked}
    solution = substitute(solution, ("measures",), named)
    watched_times = float(start) + np.asarray(times[2][count:])
    for message in shortfalls(model, watched_times, reached).values():
        warn(message)
    return jax.tree.map(lambda x: x[:count] if x.ndim else x, solution)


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
    solution = _watching_targets(model, times, seed, controls, bool(states), wanted)
    if is_endemic(seed) and np.all(concrete(solution.prevalence) == 0):
        warn(
            "The rates at the start are below the threshold, so at the endemic level "
            "nobody is infected. Give initial_prevalence a number, or raise beta."
        )
    return in_order(solution, wanted)
