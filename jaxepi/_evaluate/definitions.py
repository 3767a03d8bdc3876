"""What each question asks of one point, in JAX. Both back ends start from these.

They take arguments that have been checked and converted, and give NaN for a bad value.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.measures import Measure
from .._ingredients.parameters import numbers, replace
from .._ingredients.schedules import frozen, since
from .._ingredients.seeding import Seed, is_valid_seed
from .._models import answers
from .._models.base import Model, benign, is_valid_at
from .._models.results import Observed, Solution
from .._models.structured.model import Structured
from .._numerics.ode import Controls, Status
from .._numerics.safe import masked, nan_unless
from .._programs.program import Program

Curve = str | Measure
"""A field of a `Solution`, or a measure."""
Times = tuple[Array, Array, Array]
"""The times, their start, and the time since it at each."""

IN_WORDS = {
    "_r0": "R0",
    "_growth_rate": "the growth rate",
    "_endemic_prevalence": "the endemic prevalence",
    "_final_size": "the final size",
    "_extinction_probability": "the chance of extinction",
}
"""What each of a model's methods finds."""


class Wanted(NamedTuple):
    """What a solve is to give at each time."""

    curves: tuple[Curve, ...]
    states: bool = False

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(x for x in self.curves if isinstance(x, Measure))

    def chosen(self, curves: Any, values: Any) -> list[Array]:
        """Each curve, from the model's own or from the values of the measures."""
        return [
            getattr(curves, x) if isinstance(x, str) else values[self.measures.index(x)]
            for x in self.curves
        ]


@Program
def ask(model: Model, at: Array, method: str) -> Array:
    """One of the methods `IN_WORDS`, with the rates of the time `at`."""
    valid = is_valid_at(model, at) & ~jnp.isnan(at)
    answer = getattr(frozen(benign(model, valid)._formulation(), at), method)()
    return nan_unless(valid, answer)


@Program
def ask_with_slopes(model: Model, at: Array, method: str) -> tuple[Array, Array]:
    """`ask`, and its slope for each parameter. If they are many, those go backwards."""
    values = {name: slot.value for name, slot in numbers(model).items()}

    def answer(values: dict[str, Array]) -> tuple[Array, Array]:
        return (ask(replace(model, values), at, method),) * 2

    mode = jax.grad if isinstance(model._formulation(), Structured) else jax.jacfwd
    slopes, value = mode(answer, has_aux=True)(values)
    return value, jnp.array([slopes[name] for name in values])


def _observed(
    model: Model,
    times: Times,
    seed: Seed,
    controls: Controls,
    states: bool,
    plan: Any,
    measures: tuple[Measure, ...],
) -> tuple[Model, Observed, Array]:
    """The formulation that answers, what it observes, and a `Status`."""
    _, start, elapsed = times
    timely = jnp.all((elapsed >= 0) & jnp.isfinite(elapsed))
    timely &= answers.check_times(model, elapsed)
    valid = is_valid_at(model, start) & is_valid_seed(seed) & timely
    model = model._formulation(seed, measures)
    model, seed = benign((since(model, start), seed), valid)
    order = jnp.argsort(elapsed)
    # This is not masked by `valid`: under `vmap`, that would give each point its own
    # copy of the times that they share.
    ordered = jnp.where(timely, elapsed[order], 0.0)
    observed, status = answers.observe(
        model, ordered, seed, controls, states, plan, measures
    )
    status = jnp.where(valid, status, Status.BAD_INPUT.value)
    observed = jax.tree.map(lambda x: x[jnp.argsort(order)], observed)
    return model, masked(status == Status.OK.value, observed), status


@Program
def solve_elapsed(
    model: Model,
    times: Times,
    seed: Seed,
    controls: Controls,
    states: bool,
    plan: Any,
    measures: dict[Any, Measure] | None = None,
) -> Solution:
    """`solve`, by diffrax or by the model's own steps."""
    measures = measures or {}
    model, (curves, variables, values), status = _observed(
        model, times, seed, controls, states, plan, tuple(measures.values())
    )
    labelled = model._label(variables) if states else None
    named = dict(zip(measures, values, strict=True))
    return Solution(
        times[0], **curves._asdict(), states=labelled, _status=status, measures=named
    )


@Program
def solve_wanted(
    model: Model, times: Times, seed: Seed, controls: Controls, wanted: Wanted
) -> tuple[tuple[list[Array], Any], Array]:
    """The same for a system of ODEs, as the native back end gives it: the curves and
    any states, and then the `Status`."""
    _, (curves, variables, values), status = _observed(
        model, times, seed, controls, wanted.states, None, wanted.measures
    )
    return (wanted.chosen(curves, values), variables if wanted.states else None), status
