"""Thresholds, steady states and final sizes."""

import dataclasses
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._evaluate import answer, scalar_answer
from .._ingredients.domains import as_count
from .._ingredients.measures import Measure, Total, as_measures
from .._ingredients.schedules import frozen
from .._models.answers import admit, steady
from .._models.arguments import in_order, moment, scalar, single
from .._models.base import Model, benign, is_valid_at
from .._models.results import Equilibrium
from .._numerics.safe import concrete, masked, nan_unless
from .._programs.devices import on_host
from .._programs.program import Program
from .targets import warn_if_out_of_reach


@on_host()
def _answer(method: str, model: Model, at: ArrayLike | None) -> Array:
    if method in ("_r0", "_growth_rate"):
        warn_if_out_of_reach(single(model), moment(model, at))
    return scalar_answer(method, model, at)


def r0(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The basic reproduction number: an epidemic can start if it exceeds 1.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    return _answer("_r0", model, at)


def growth_rate(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The exponential rate r at which a rare infection grows.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    return _answer("_growth_rate", model, at)


def _require_steady(value: Array) -> None:
    if (host := concrete(value)) is not None and np.isnan(host):
        raise ValueError(
            "No steady state was found. There is none if a fatal disease wipes out a "
            "closed population; on an age mesh, more cells may help. Use solve to see. "
            "Rates can also lie too many powers of ten apart for this precision."
        )


def endemic_prevalence(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The prevalence at the stable steady state; 0 at or below the threshold.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    prevalence = _answer("_endemic_prevalence", model, at)
    _require_steady(prevalence)
    return prevalence


@Program
def _equilibrium(
    model: Model,
    at: Array,
    states: bool,
    named: tuple[tuple[str, Measure], ...],
) -> Equilibrium:
    valid = is_valid_at(model, at) & ~jnp.isnan(at)
    wanted = tuple((measures := dict(named)).values())
    held = frozen(benign(model, valid)._formulation(None, wanted), at)
    state, values = steady(held, states, wanted)
    state = dataclasses.replace(
        state, measures=dict(zip(measures, values, strict=True))
    )
    ok = state.ok & valid
    return masked(ok, eqx.tree_at(lambda e: e.ok, state, ok))


@on_host()
def equilibrium(
    model: Model,
    *,
    at: ArrayLike | None = None,
    states: bool = False,
    measures: Mapping[str, Measure] | None = None,
) -> Equilibrium:
    """The whole stable steady state; the disease-free one at or below the threshold.

    Args:
        model: Any model.
        at: If rates follow schedules, the time at which to hold them constant.
        states: Whether to add the formulation's own variables.
        measures: More to report, as `Share` or `Rate` by name.
    """
    model, wanted = single(model), as_measures(measures)
    for measure in wanted.values():
        if isinstance(measure, Total):
            raise ValueError(
                f"{measure} keeps growing, so it has no steady value. Use Rate or "
                "Share."
            )
    admit(model, None, tuple(wanted.values()))
    arguments = model, moment(model, at), bool(states), tuple(wanted.items())
    state = answer("the steady state", _equilibrium, *arguments, is_steady=True)
    _require_steady(state.prevalence)
    return in_order(state, wanted)


def final_size(model: Model, *, at: ArrayLike | None = None) -> Array:
    """The fraction of a closed population ever infected, as the seeding tends to 0.

    Args:
        model: A model on a `StaticNetwork`, or with `mu=0`; and without reinfection.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    size = _answer("_final_size", model, at)
    if (host := concrete(size)) is not None and np.isnan(host):
        raise ValueError(
            "No final size was found. It needs a closed population and an outbreak "
            "that ends; with mu above 0, ask PSystem for endemic_prevalence. "
            "Rates can also lie too many powers of ten apart to follow it to its end."
        )
    return size


@on_host()
def extinction_probability(
    model: Model, initial_cases: ArrayLike = 1, *, at: ArrayLike | None = None
) -> Array:
    """The chance that an outbreak dies out while small; 1 at or below the threshold.

    Args:
        model: A `Branching` model, whose network decides who an initial case is.
        initial_cases: How many there are, chosen independently in a large population.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    if isinstance(initial_cases, jax.core.Tracer):  # pyright: ignore[reportAttributeAccessIssue]
        cases = scalar("initial_cases", initial_cases)
        valid = (cases >= 1) & (cases % 1 == 0)
    else:
        cases, valid = as_count("initial_cases", initial_cases), True
    chance = scalar_answer("_extinction_probability", model, at)
    return nan_unless(valid, chance**cases)
