"""Every question, for a closure on a population and a disease graph."""

import dataclasses
import math
from functools import reduce
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._ingredients.chains import Chained
from ..._ingredients.disease import Disease
from ..._ingredients.fields import is_known, stacked
from ..._ingredients.measures import IMPORTED, Measure
from ..._ingredients.names import check_distinct
from ..._ingredients.networks.dynamic import Network
from ..._ingredients.population.limits import Limit
from ..._ingredients.population.population import Population
from ..._ingredients.population.strata import Strata
from ..._ingredients.products import multiplied
from ..._ingredients.schedules import at_peak, bends, frozen, jumps, sharp_changes
from ..._ingredients.seeding import SEED, Seed, is_endemic
from ..._ingredients.selectors import reached, require_adults, tabulated
from ..._native import natively_compiled
from ..._numerics import safe
from ..._numerics.derivatives import forward_jacobian
from ..._numerics.steady import dense_batch
from ..._programs.program import untraced
from ..base import Model, require
from ..results import Equilibrium, States
from ..turnover import if_closed, require_turnover
from . import observables, steady, thresholds
from .births import check_births
from .contacts import contacts_of, strata_of
from .epidemic import Epidemic
from .equations import Equations, State
from .graph import Graph, as_graph
from .natural_history import check_history, history_limits, history_of
from .selection import select
from .target_traps import target_traps

MOST_VARIABLES = 200_000


@natively_compiled
def _limits(network: Population | Network, disease: Disease | Chained) -> list[Limit]:
    """The conditions on a disease in this population."""
    strata = strata_of(network)
    all_limits = history_limits(disease, strata)
    history = at_peak(history_of(disease, strata))
    for sides in strata.encounters:
        members = [x[strata.adults[x]] for x in sides.members]
        chances = [
            history.susceptibility[own].max() * history.infectiousness[other].max()
            for own, other in zip(members, members[::-1], strict=True)
        ]
        acts = multiplied(network.partnerships[sides.name].acts)  # pyright: ignore[reportAttributeAccessIssue]
        chance = at_peak(acts) * reduce(jnp.maximum, chances)
        message = (
            "In one {kind!r} encounter the chance of infection, beta x susceptibility "
            "x infectiousness x acts, reaches {chance:.4g}; it can be at most 1. Lower "
            "{kind}.acts: if beta is a rate, acts is the time that an encounter is "
            "worth."
        )
        met = chance <= 1 + 4 * safe.given_epsilon()
        all_limits.append(Limit(met, message, {"chance": chance}, sides.name))
    return all_limits


def _outbreak(inputs: tuple["Structured", Array, bool]) -> tuple[State, Array, Array]:
    model, needed, alone = inputs
    equations = model._equations()
    return steady.outbreak(
        thresholds.isolated(equations) if alone else equations, needed
    )


class Structured(Model):
    """A model that sees its ingredients only as arrays."""

    network: eqx.AbstractVar[Any]
    disease: eqx.AbstractVar[Disease | Chained]

    _closure: ClassVar[type[Equations]]
    _remedy: ClassVar[str]
    """What to do about a model that is too large."""

    @property
    def _strata(self) -> Strata:
        return strata_of(self.network)

    @property
    def _graph(self) -> Graph:
        return Graph.of(self.disease)

    @property
    def _size(self) -> int:
        return self._closure.count(self._strata, self._graph)

    @property
    def _widest_batch(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return 2 ** int(math.log2(dense_batch(self._size)))

    def _check(self) -> None:
        require("network", self.network, self, Population, Network)
        require("disease", self.disease, self, Disease, Chained)
        strata = self._strata
        if isinstance(self.network, Population) and isinstance(self.disease, Disease):
            names = {
                "state": self.disease.states,
                "transition": self.disease.transitions,
            }
            check_distinct(**names, kind=strata.kinds, move=self.network.moves or ())
            if self.disease.imported is not None and IMPORTED in strata.kinds:
                raise ValueError(f"With imports, no kind can be named {IMPORTED!r}.")
        elif isinstance(self.network, Population):
            taken = {field.name for field in dataclasses.fields(self.disease)}
            check_distinct(parameter=taken & set(strata.kinds), kind=strata.kinds)
        elif isinstance(self.disease, Disease):
            check_distinct(
                parameter=("n", "rho", "sigma"), transition=self.disease.transitions
            )
        check_history(self.disease, strata)
        check_births(self.network, self.disease, strata)
        if (size := self._size) > MOST_VARIABLES:
            raise ValueError(
                f"This model has {size:,} variables; the limit is {MOST_VARIABLES:,}. "
                f"{self._remedy}"
            )
        if is_known(self):
            with untraced():
                for limit in self._limits():
                    limit.check(strata.groups)

    def _cautions(self) -> list[str]:
        if not isinstance(self.disease, Disease):
            return []
        size = getattr(self.network, "size", None)
        return list(target_traps(self.disease, self._strata, size))

    def _limits(self) -> list[Limit]:
        disease = as_graph(self.disease)
        encounters = isinstance(self.network, Population) and self._strata.encounters
        chances = disease.entering or disease.vertical
        needed = encounters or chances or [*disease._shares()]
        return _limits(*stacked((self.network, self.disease))) if needed else []

    def _consistent(self) -> Array | bool:
        return reduce(jnp.logical_and, (x.met.all() for x in self._limits()), True)

    def _admit(self, seed: Seed, measures: tuple[Measure, ...]) -> None:
        """Raise unless the model can start from `seed` and report `measures`."""
        strata, graph = self._strata, self._graph
        if is_endemic(seed):
            if not graph.recurs:
                require_turnover(self)
        else:
            reached(seed, strata.groups, SEED)
            require_adults(seed, strata.groups, strata.adults, SEED)
        for measure in measures:
            select(measure, strata, graph)

    def _equations(self, closure: type[Equations] | None = None) -> Equations:
        """For constant rates, and without births. The entrants are held."""
        return frozen(self._timed_equations(closure), 0.0).without_births()

    def _timed_equations(self, closure: type[Equations] | None = None) -> Equations:
        contacts = contacts_of(self.network)
        return (closure or self._closure).of(
            contacts, history_of(self.disease, contacts.strata)
        )

    def _r0(self) -> Array:
        return thresholds.r0(self._equations())

    def _growth_rate(self) -> Array:
        return thresholds.growth_rate(self._equations())

    def _steady(
        self, states: bool, measures: tuple[Measure, ...]
    ) -> tuple[Equilibrium, list[Array]]:
        with_births, graph = frozen(self._timed_equations(), 0.0), self._graph
        equations = with_births.without_births()
        closed = equations.contacts.turnover == 0
        y, converged = steady.endemic_state(equations, ~closed | graph.recurs)
        if not (
            graph.recurs and np.all(graph.disease_free | graph.mask(graph.infected))
        ):
            # No balance says what an outbreak leaves behind in a closed population.
            ended = closed & (
                (steady.infected(equations, y).sum() <= 0) | (not graph.recurs)
            )

            def aftermath() -> tuple[State, Array]:
                state, _, done = forward_jacobian(_outbreak, (self, ended, False))
                return jnp.where(ended, state, y), jnp.where(ended, done, converged)

            y, converged = if_closed(ended, aftermath, (y, converged))
        flows = equations.flows(y)
        seen = observables.curves(equations, flows, y[0])
        summary = seen.steady(
            safe.divide(steady.infected(equations, y).sum(axis=0), seen.population),
            converged & (seen.population > safe.epsilon() ** 0.4),
            self._label(equations.contacts.in_people(flows.people)) if states else None,
        )
        values = ((x, observables.value(x, with_births, flows)) for x in measures)
        return summary, [observables.reported(x, equations, y) for x, y in values]

    def _equilibrium(self, states: bool) -> Equilibrium:
        return self._steady(states, ())[0]

    def _final_size(self) -> Array:
        if self._graph.reinfects:
            raise self._cannot(
                "final_size with reinfection", "endemic_prevalence, or Total()"
            )
        closed = contacts_of(self.network).turnover == 0
        _, size, done = forward_jacobian(_outbreak, (self, closed, True))
        return safe.nan_unless(closed & done, safe.clip(size, 0.0, 1.0))

    def _problem(
        self, seed: Seed, states: bool, measures: tuple[Measure, ...] = ()
    ) -> Epidemic:
        shares = None if is_endemic(seed) else tabulated(seed, self._strata.groups)
        timing = jumps(self), bends(self), sharp_changes(self)
        return Epidemic(self._timed_equations(), shares, *timing, states, measures)

    def _label(self, observed: Array) -> States:
        groups = self._strata.groups
        dims = (*("time",) * (observed.ndim - 2), *groups.labels, "state")
        sizes = {"sizes": (dims, groups.split(observed, -2))}
        return States(sizes, **groups.labels, state=self._graph.states)
