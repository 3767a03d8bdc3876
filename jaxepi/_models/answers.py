"""Curves, steady states and measures, from what any formulation supplies.

A model on a population measures its own groups. The others have only `BASIC` measures.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.chains import Staged
from .._ingredients.fields import Named, components
from .._ingredients.measures import DEATH, Measure, Rate, Share
from .._ingredients.schedules import frozen, schedules
from .._ingredients.seeding import SEED, Seed, is_endemic
from .._ingredients.transitions import Target
from .._numerics.ode import Controls, Problem, integrate
from .base import Model, Stepped, baseline
from .discounted import DiscountedFormulation, WithPresentValues, undiscounted
from .results import Equilibrium, Observed
from .structured.model import Structured
from .totals import BASIC, Counted, Steady, basic_values
from .turnover import require_turnover

Measures = tuple[Measure, ...]

# A smaller model is cheap in any mode, and more often needs implicit steps.
_FEWEST_REVERSED = 100


def admit(model: Model, seed: Seed, measures: Measures) -> None:
    """Raise unless the model can start from `seed` and report `measures`."""
    model = model._formulation(seed, measures)
    if isinstance(model, DiscountedFormulation):
        model, measures = model.model, undiscounted(measures)
    if isinstance(model, Structured):
        return model._admit(seed, measures)
    if isinstance(seed, Named):
        raise model._cannot(f"with {SEED} by group", "one number, or a Population")
    for measure in (x for x in measures if x not in BASIC):
        known = ", ".join(map(str, BASIC))
        raise model._cannot(str(measure), f"{known}, or PairSystem")
    if is_endemic(seed) and schedules(model):
        require_turnover(model)


def _mortality(model: Model) -> tuple[Array, ...]:
    """The excess mortality of each stage, if there is any."""
    staged = (x.mortality for x in components(model) if isinstance(x, Staged))
    return next(staged, None) or ()


def steady(
    model: Model, states: bool, measures: Measures
) -> tuple[Equilibrium, list[Array]]:
    """The steady state, and the values of `measures` there."""
    if isinstance(model, Structured):
        return model._steady(states, measures)
    equilibrium, deaths = model._equilibrium(states), None
    if measures and _mortality(model):
        deaths = jnp.sum(jnp.stack(_mortality(model)) * equilibrium.stages)
    return equilibrium, basic_values(measures, equilibrium, deaths)


def problem(
    model: Model, seed: Seed, states: bool, measures: Measures
) -> Problem | None:
    """The model as an ODE that gives `Observed`, if it is one."""
    if isinstance(model, DiscountedFormulation):
        inner = problem(model.model, seed, states, undiscounted(measures))
        return (
            None
            if inner is None
            else WithPresentValues(inner, model.valuation, measures)
        )
    if isinstance(model, Structured):
        return model._problem(seed, states, measures)
    if (endemic := is_endemic(seed)) and not states and not schedules(model):
        equilibrium, (deaths,) = steady(model, False, (Rate(DEATH),))
        return Steady(equilibrium, deaths, measures)
    inner = model._problem(jnp.asarray(1e-3) if endemic else seed, states)
    if endemic and not hasattr(inner, "endemic_start"):
        raise model._cannot('states=True from an "endemic" start', "equilibrium")
    counts = bool(_mortality(model) and set(measures) - {Share(), Rate()})
    spreads = frozen(model, 0.0)._r0() > 1 if endemic else None
    return None if inner is None else Counted(inner, spreads, measures, counts)


def is_adaptive(model: Model) -> bool:
    """Whether curves come from an ODE solver, whose controls then apply."""
    base_model = baseline(model)
    return not isinstance(base_model, Stepped) or bool(
        base_model._problem(jnp.zeros(()), False)
    )


def check_times(model: Model, elapsed: Any) -> Any:
    """Raise on concrete times that cannot be served; flag traced ones as False."""
    base_model = baseline(model)
    return base_model._check_times(elapsed) if isinstance(base_model, Stepped) else True


def plan_steps(model: Model, horizon: float | None) -> Any:
    """The static sizes that a model of fixed steps needs to reach `horizon`."""
    base_model = baseline(model)
    return base_model._plan(horizon) if isinstance(base_model, Stepped) else None


def observe(
    model: Model,
    ts: Array,
    seed: Seed,
    controls: Controls,
    states: bool,
    plan: Any,
    measures: Measures,
) -> tuple[Observed, Array]:
    """The curves at the sorted times `ts`, by JAX, and a `Status`."""
    inner = model.model if isinstance(model, DiscountedFormulation) else model
    structured = isinstance(inner, Structured)
    if structured or is_endemic(seed) or inner._problem(seed, states) is not None:
        # A target that is met exactly has one-sided slopes, which only go forwards.
        steered = any(isinstance(x, Target) for x in components(inner))
        large = structured and inner._size >= _FEWEST_REVERSED and not steered
        return integrate((model, seed, states, measures), ts, controls, problem, large)  # pyright: ignore[reportArgumentType]
    if not isinstance(model, Stepped):
        raise model._cannot("solve", "PSystem")
    (curves, variables), status = model._solve(ts, seed, plan)
    return Observed(curves, variables, basic_values(measures, curves)), status
