"""An epidemic on a population, as an initial-value problem."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._ingredients.measures import Accrued, Measure, Total
from ..._ingredients.schedules import at_peak, frozen, schedules
from ..._numerics import safe
from ..._numerics.ode import Problem
from ..die_out import smallest_scale, while_alive
from ..results import Observed
from . import observables
from .equations import Equations, State
from .steady import endemic_state


def _endemic_start(equations: Equations) -> State:
    state, converged = endemic_state(equations.without_births())
    graph = equations.graph
    balances = (equations.contacts.turnover > 0) | graph.recurs
    return safe.nan_unless(converged & balances, state)


class Epidemic(Problem):
    """The equations' own state, then the cumulative incidence and each total."""

    equations: Equations
    seed: Float[Array, " groups"] | None
    """`None` starts at the endemic level."""
    jump_times: list[Array]
    bend_times: list[Array]
    changes: list[tuple[Array, Array]]
    """As `sharp_changes` gives them."""
    states: bool = eqx.field(static=True)
    measures: tuple[Measure, ...] = eqx.field(static=True)
    large: ClassVar = True

    @property
    def _totals(self) -> list[Measure]:
        return [
            x for x in dict.fromkeys(self.measures) if isinstance(x, Total | Accrued)
        ]

    def _at(self, t: Array) -> Equations:
        return frozen(self.equations, t).with_one_sided_slopes()

    def initial(self) -> Array:
        first = frozen(self.equations, 0.0)
        y = _endemic_start(first) if self.seed is None else first.seeded(self.seed)
        return jnp.concatenate([y, jnp.zeros(1 + len(self._totals))])

    def field(self, t: Array, y: Array) -> Array:
        equations, totals = self._at(t), self._totals
        state, migration = y[: -1 - len(totals)], equations.contacts.migration
        change, flows = equations.change(state)
        if migration is not None:
            change += migration * state
        incidence = safe.divide(flows.incidence, flows.people.sum(axis=(0, 1)))
        counts = [incidence, *(observables.value(x, equations, flows) for x in totals)]
        return jnp.concatenate([change, jnp.stack(counts)])

    def observe(self, t: Array, y: Array) -> Observed:
        equations, totals = self._at(t), self._totals
        cumulative, *counts = y[-1 - len(totals) :]
        flows = equations.flows(y[: -1 - len(totals)])
        counted: dict[Any, Array] = dict(zip(totals, counts, strict=True))
        curves = observables.curves(equations, flows, cumulative)

        def value(x: Measure) -> Array:
            return (
                counted[x] if x in counted else observables.value(x, equations, flows)
            )

        return Observed(
            while_alive(curves) if self.can_vanish() else curves,
            equations.contacts.in_people(flows.people) if self.states else None,
            [observables.reported(x, equations, value(x)) for x in self.measures],
        )

    def scale(self) -> Array:
        shares = self.equations.contacts.shares
        seed = jnp.sum(shares * (1e-3 if self.seed is None else self.seed), axis=0)
        graph = self.equations.graph
        if graph.imports or set(graph.entering) & set(graph.infected):
            seed = jnp.where(seed > 0, seed, 1e-6)
        if self.can_vanish():
            seed = smallest_scale(seed, at_peak(self.equations).contacts.turnover == 0)
        # A tolerance that underflows would be 0 / 0 for the variables that are 0.
        return jnp.where(seed > 0, jnp.maximum(seed, safe.tiny() ** 2), 0.0)

    def fastest_rate(self) -> Array:
        return at_peak(self.equations).fastest_rate()

    def held_at(self, t: Array) -> "Epidemic":
        return frozen(self, t) if schedules(self) else self

    def pace(self) -> Array:
        return at_peak(self.equations).history.susceptibility.max(axis=(0, 1))

    def size(self) -> int:
        equations = self.equations
        return (
            equations.count(equations.strata, equations.graph) + 1 + len(self._totals)
        )

    def can_vanish(self) -> bool:
        return self.equations.graph.lethal

    def starts_steady(self) -> bool:
        return self.seed is None

    def jumps(self) -> list[Array]:
        return self.jump_times

    def bends(self) -> list[Array]:
        return self.bend_times

    def sharp_changes(self) -> list[tuple[Array, Array]]:
        return self.changes
