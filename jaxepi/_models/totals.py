"""Measures for the models without groups, from their curves."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.measures import DEATH, Measure, Rate, Share, Total
from .._numerics import safe
from .._numerics.ode import Extended, Problem
from .results import Curves, Equilibrium, Observed

BASIC = (Share(), Rate(), Rate(DEATH), Total(), Total(DEATH))


def basic_values(
    measures: tuple[Measure, ...],
    seen: Curves | Equilibrium,
    deaths: Array | None = None,
    totals: Any = None,
) -> list[Array]:
    """`deaths` is per living person. Without them, the incidence adds up to a count."""
    if not measures:
        return []
    none = 0 * seen.prevalence
    if totals is None:
        totals = getattr(seen, "cumulative_incidence", none), none
    values = (
        seen.prevalence,
        seen.incidence,
        none if deaths is None else deaths,
        *totals,
    )
    return [values[BASIC.index(measure)] for measure in measures]


class Counted(Extended):
    """A problem that observes curves and states, with its measures.

    If `counts`, the state ends with the infections and the excess deaths so far, and
    the problem must have `deaths`.
    """

    problem: Any
    spreads: Array | None
    """For an endemic start, whether R0 exceeds 1."""
    measures: tuple[Measure, ...] = eqx.field(static=True)
    counts: bool = eqx.field(static=True)

    def initial(self) -> Array:
        problem, spreads = self.problem, self.spreads
        y = problem.initial() if spreads is None else problem.endemic_start(spreads)
        return jnp.concatenate([y, jnp.zeros_like(y[:2])]) if self.counts else y

    def field(self, t: Array, y: Array) -> Array:
        if not self.counts:
            return self.problem.field(t, y)
        curves, _ = self.problem.observe(t, y[:-2])
        events = curves.incidence * curves.population, self.problem.deaths(t, y[:-2])
        return jnp.concatenate([self.problem.field(t, y[:-2]), jnp.stack(events)])

    def observe(self, t: Array, y: Array) -> Observed:
        curves, states = self.problem.observe(t, y[:-2] if self.counts else y)
        extras = ()
        if self.counts:
            extras = (
                safe.divide(self.problem.deaths(t, y[:-2]), curves.population),
                y[-2:],
            )
        return Observed(curves, states, basic_values(self.measures, curves, *extras))

    def starts_steady(self) -> bool:
        return self.spreads is not None


class Steady(Problem):
    """The curves of a steady state, in which only the totals change."""

    state: Equilibrium
    deaths: Array
    """The rate of excess deaths, per living person."""
    measures: tuple[Measure, ...] = eqx.field(static=True)

    def initial(self) -> Array:
        return safe.nan_unless(self.state.ok, jnp.zeros(1) + self.state.prevalence)

    def field(self, t: Array, y: Array) -> Array:
        return jnp.zeros_like(y)

    def observe(self, t: Array, y: Array) -> Observed:
        state, deaths = self.state, self.deaths
        levels = {x: getattr(state, x, state.incidence * t) for x in Curves._fields}
        totals = [rate * state.population * t for rate in (state.incidence, deaths)]
        curves = Curves(**levels)
        return Observed(
            curves, None, basic_values(self.measures, curves, deaths, totals)
        )

    def scale(self) -> Array:
        return jnp.ones(())

    def fastest_rate(self) -> Array:
        return jnp.zeros(())

    def starts_steady(self) -> bool:
        return True
