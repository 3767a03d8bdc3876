"""What the pair and the configuration equations share, and what is asked of them."""

import abc
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from operator import mul
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.strata import Strata
from ..._ingredients.schedules import at_peak
from ..._ingredients.tables import timed
from ..._numerics import safe
from ..._numerics.axes import inner, take
from .contacts import Contacts
from .graph import Graph
from .natural_history import NaturalHistory
from .selection import select

State = Float[Array, " size"]
ByState = Float[Array, "groups states"]


class Flows(NamedTuple):
    """What measures see of a state, per head of the disease-free population."""

    people: ByState
    infections: Callable[[np.ndarray | None], list[Array]]
    """For each kind, any imports and any infection at birth, by group and susceptible
    state. The argument marks the groups and states of the infectors to count, or is
    `None` for all."""
    notified: dict[int, Float[Array, "groups sources"]]
    """For each transition that notifies."""
    rates: tuple[Float[Array, " groups"], ...]
    """Of each transition, with those that targets give."""

    @property
    def incidence(self) -> Array:
        return reduce(jnp.add, self.infections(None)).sum(axis=(0, 1))


class Equations(eqx.Module):
    """One closure of an epidemic on these arrays, whose schedules are to be frozen."""

    contacts: Contacts
    history: NaturalHistory
    infectiousness: tuple[ByState, ...]
    """For each kind, a partner's infectiousness times the kind's `acts`."""
    ceiling: Float[Array, ""]
    """The highest rate at which partners can act on one person. It caps the closure
    in a class so small that it is a ratio of two rounding errors."""

    @classmethod
    def of(cls, contacts: Contacts, history: NaturalHistory) -> Self:
        kinds = contacts.partnerships + contacts.encounters
        infectiousness = tuple(
            timed(mul, history.infectiousness, x.acts) for x in kinds
        )
        peak = at_peak(cls(contacts, history, infectiousness, contacts.shares))
        rates = map(peak.transmitting, range(len(contacts.partnerships)))
        most = reduce(jnp.add, rates, peak.leaving()).max() + peak.fastest_target()
        partners = float(contacts.strata.capacity.sum(axis=1).max())
        return cls(
            contacts,
            history,
            infectiousness,
            jax.lax.stop_gradient(4 * partners * most),
        )

    @staticmethod
    @abc.abstractmethod
    def count(strata: Strata, graph: Graph) -> int:
        """The number of variables, found without listing them."""

    @abc.abstractmethod
    def seeded(self, seed: Float[Array, " groups"]) -> State:
        """The stationary network, in which these shares have just been infected."""

    @abc.abstractmethod
    def people(self, y: State) -> ByState:
        """The numbers by group and state, which are linear in `y`."""

    @abc.abstractmethod
    def free_sites(self, y: State) -> list[Float[Array, " groups"]]:
        """For each kind of partnership, what new pairs form in proportion to."""

    @abc.abstractmethod
    def flows(self, y: State) -> Flows: ...

    @abc.abstractmethod
    def change(self, y: State, case_factor: Array | None = None) -> tuple[State, Flows]:
        """The rate of change, with every new case multiplied by `case_factor`."""

    @abc.abstractmethod
    def highest(self, ranks: np.ndarray) -> np.ndarray:
        """For each variable, the highest of the `ranks` of the states that it holds."""

    @abc.abstractmethod
    def newborn(self) -> np.ndarray:
        """For each group, the variable that people enter."""

    @abc.abstractmethod
    def fastest_rate(self) -> Float[Array, ""]:
        """An estimate of the spectral radius of the Jacobian."""

    def by_owner(self, ranks: np.ndarray) -> tuple[Self, np.ndarray]:
        """The form in which each case has its own sites, and its variables' sources.

        A variable that belongs to its partner of higher rank is a copy of theirs.
        """
        return self, np.arange(len(self.highest(ranks)))

    def relative_change(self, y: State, case_factor: Array | None = None) -> State:
        """`change`, per head of a population that grows at `growth`."""
        change, demography = self.change(y, case_factor)[0], self.contacts.demography
        return change if demography is None else change - demography.growth * y

    def steered(self, y: State) -> Self:
        """With the rates that *targets* give in this state."""
        history, graph = self.history, self.graph
        if not history.targets:
            return self
        people, rates, generator = self.people(y), [*history.rates], history.generator

        def number(marks: np.ndarray) -> Array:
            return jnp.sum(people * np.array(marks, float))

        for target in history.targets:
            j, groups = target.transition, np.array(target.groups, float)
            _, counted, base, *_ = select(target.measure, self.strata, graph)
            whole = (
                1 / self.contacts.in_people(jnp.ones(()))
                if base is None
                else number(base)
            )
            lacking = target.value * whole - number(counted)
            able = number(np.outer(groups, graph.mask(graph.transitions[j].sources)))
            # Rates of 0 are raised to `negligible`, so a measure of 0 is not quite 0.
            margin = safe.negligible() ** 0.6 * able
            lacking = safe.positive_part(
                lacking, margin, target.one_sided, target.alone
            )
            rate = safe.ratio(jnp.where(lacking > able, able, lacking), able)
            rate /= target.within
            rates[j] += rate * groups
            generator += rate * np.multiply.outer(groups, graph.shift(j))
        history = replace(history, rates=tuple(rates), generator=generator, targets=())
        return replace(self, history=history)

    def without_births(self) -> Self:
        """With entrants in their place, as thresholds and steady states have them."""
        return replace(self, contacts=replace(self.contacts, fertility=None))

    def with_one_sided_slopes(self) -> Self:
        """For curves, in which a target that is met exactly responds only to a rise."""
        targets = tuple(replace(x, one_sided=True) for x in self.history.targets)
        return replace(self, history=replace(self.history, targets=targets))

    def seeding(self, states: Iterable[int] | None) -> Self:
        """With a seeding that is spread evenly over `states`, or is of new cases."""
        shares = None
        if states is not None:
            marks = self.graph.mask(states)
            shares = jnp.tile(marks / marks.sum(), (len(self.strata.groups), 1))
        return replace(self, history=replace(self.history, seeded=shares))

    @property
    def strata(self) -> Strata:
        return self.contacts.strata

    @property
    def graph(self) -> Graph:
        return self.history.graph

    def sent(self, k: int, counted: np.ndarray | None = None) -> ByState:
        """c i(b) in one kind, for the `counted` groups and states or all."""
        return self.infectiousness[k] * (
            1.0 if counted is None else np.array(counted, float)
        )

    def notification_rate(self, j: int, k: int) -> ByState:
        """The rate of making transition `j` and passing it on to one such partner."""
        sources = jnp.asarray(self.graph.mask(self.graph.transitions[j].sources), float)
        return jnp.outer(self.history.rates[j] * self.history.notify[j, k], sources)

    def notification_matrix(self, j: int) -> Any:
        """M: what being notified in each state that responds does to each state."""
        edge = self.graph.transitions[j]
        return self.graph.pattern(edge.notified, edge.notified_targets)[None]

    def routes(self) -> list[np.ndarray | None]:
        """For each *route* of infection, the infectors that `sent` is to count."""
        routes = self.graph.routes
        return [
            self.graph.mask(x.infectors)[None] if routes[1:] else None for x in routes
        ]

    def moving(self, matrix: Any, states: tuple[int, ...], rates: Array) -> Array:
        """For each row of `rates`, the generator of these moves out of `states`."""
        place = np.eye(len(self.graph.states))[list(states)]
        return inner((matrix * rates[:, None])[:, :, :, None], place[None, None], 2)

    def infection_matrix(
        self, route: int, groups: Any, case_factor: Array | None = None
    ) -> Float[Array, "groups states susceptible"]:
        """C: what an infection in each susceptible state does to each state.

        If it is the same in all the `groups`, it has one row for them.
        """
        identity, shares = np.eye(len(self.graph.states)), self.history.branches[route]
        if shares is None:
            shares = identity[None][
                ..., [x for (x,) in self.graph.routes[route].targets]
            ]
        else:
            shares = take(shares, groups)
        arriving: Any = shares if case_factor is None else shares * case_factor
        return arriving - identity[None][..., list(self.graph.susceptible)]

    def generator(self) -> Float[Array, "groups states states"]:
        """What happens to people whatever their partners: Q, *imports*, and *leaving* a
        demographic population."""
        generator, imported = self.history.generator, self.history.imported
        if imported is not None:
            matrix = self.infection_matrix(0, range(len(imported)))
            generator += self.moving(matrix, self.graph.susceptible, imported)
        if (demography := self.contacts.demography) is not None:
            identity = np.eye(len(self.graph.states))[None]
            generator -= demography.leaving[:, None, None] * identity
        return generator

    def imports(self, people: ByState, counted: np.ndarray | None) -> list[Array]:
        """Their flux, if there are any. They have no infector to be `counted`."""
        if self.history.imported is None:
            return []
        flux = self.history.imported * take(people, self.graph.susceptible, 1)
        return [flux if counted is None else jnp.zeros_like(flux)]

    def entrants_states(self) -> Any:
        """The shares of the *entrants' states*, by group or in one row for all."""
        shares = self.history.entering
        return 1.0 * self.graph.mask([0])[None] if shares is None else shares

    def entrants(self) -> ByState:
        """The entrants per unit of time."""
        return self.contacts.entering[:, None] * self.entrants_states()

    def uninfected_entrants(self) -> ByState:
        """The shares of the states among them."""
        first = jnp.tile(1.0 * self.graph.mask([0]), (len(self.strata.groups), 1))
        if self.history.entering is None:
            return first
        well = (
            self.history.entering * (1.0 * ~self.graph.mask(self.graph.infected))[None]
        )
        well += safe.negligible() * first
        return well / well.sum(axis=1, keepdims=True)

    def seed_shares(self, seed: Float[Array, " groups"]) -> ByState:
        """The chance of each state at the seeding, which leaves children out."""
        if self.strata.debut:
            seed *= 1.0 * self.strata.adults
        if (infected := self.history.seeded) is None:
            infected = self.infection_matrix(0, range(len(seed)))[..., 0]
            infected += 1.0 * self.graph.mask([0])[None]
        return (1 - seed)[:, None] * self.uninfected_entrants() + seed[
            :, None
        ] * infected

    def encountered(
        self,
        e: int,
        weighted_people: ByState,
        per_living: Array,
        counted: np.ndarray | None = None,
    ) -> Float[Array, " groups"]:
        """Exposure in one kind of encounter, given everyone's relative rate."""
        kind, infected = self.contacts.encounters[e], self.graph.infected
        infectiousness = take(
            self.sent(len(self.contacts.partnerships) + e, counted), infected, 1
        )
        sent = inner(infectiousness, take(weighted_people, infected, 1), 1)
        return inner(kind.meeting, sent[None], 1) * per_living[None]

    def leaving(self) -> ByState:
        """The rate of leaving each state by transitions and excess deaths."""
        return -jnp.moveaxis(jnp.diagonal(self.history.generator, 0, 1, 2), -1, 1)

    def fastest_target(self) -> Float[Array, ""] | float:
        """About the rate at which targets close their gaps."""
        return reduce(jnp.maximum, (1 / x.within for x in self.history.targets), 0.0)

    def fastest_turnover(self) -> Float[Array, ""] | float:
        """The highest rate of ageing, moving and leaving, beyond `Contacts.mu`."""
        if (demography := self.contacts.demography) is None:
            return 0.0
        moves = 0.0 if demography.moves is None else 2 * demography.moves.sum(1).max()
        ageing = 2 * float(self.strata.ageing.max())
        return demography.leaving.max() + jnp.abs(demography.growth) + moves + ageing

    def transmitting(self, k: int) -> ByState:
        """The highest rate at which each group and state infects one partner."""
        return self.infectiousness[k] * self.history.susceptibility.max(axis=(0, 1))

    def joining(self, k: int) -> Float[Array, ""]:
        """The highest rate at which a site, or under dependence a person, pairs."""
        kind = self.contacts.partnerships[k]
        rates = inner(kind.pairing, kind.free_sites[None], 1)
        if kind.formation_weights is not None:
            rates = take(rates, self.strata.group) * kind.formation_weights
        return rates.max(axis=0)

    def fastest_encounters(self) -> Float[Array, ""] | float:
        """About the highest rate at which one person infects others in encounters."""
        return sum(
            jnp.max(
                inner(kind.meeting, self.contacts.shares[None], 1)
                * self.transmitting(k).mean(axis=1),
                axis=0,
            )
            for k, kind in enumerate(
                self.contacts.encounters, len(self.contacts.partnerships)
            )
        )
