"""R0 and the growth rate, from the sites of the infected while they are rare.

With notification or reinfection these early equations hold ratios of small quantities,
so they are homogeneous but not linear. They are the model's own equations with the
infected scaled down until their products round away. The profile of the infected, and
the population that they invade, are found together as one root.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics import safe
from ..._numerics.steady import Flow, steady_state
from .equations import Equations, State
from .graph import Graph
from .steady import infected, keeping_signs, pace, restoring, slowest

_INFECTED, _AT_RISK = 2, 1


def _ranks(graph: Graph) -> np.ndarray:
    """Each state's rank in the early equations.

    Those who have had the infection are followed only if they can catch it again.
    """
    again = (
        graph.mask(filter(graph.at_risk, range(len(graph.states))))
        & ~graph.disease_free
    )
    return np.where(graph.mask(graph.infected), _INFECTED, _AT_RISK * again)


class _Early:
    """The variables of the early equations, with the rare ones scaled up to about 1."""

    def __init__(self, equations: Equations) -> None:
        graph, ranks = equations.graph, _ranks(equations.graph)
        self.equations, sources = equations.by_owner(ranks)
        rank = self.equations.highest(ranks)
        followed = (rank > 0) | ~self.equations.highest(~graph.disease_free)
        self.places = np.flatnonzero(followed & (sources == np.arange(len(sources))))
        number = np.full(len(sources), len(self.places))
        number[self.places] = np.arange(len(self.places))
        self._sources, self.rank = number[sources], rank[self.places]
        self.rarity = 1e-30 if safe.is_double() else 1e-10
        self._unit = np.where(self.rank > 0, self.rarity, 1.0)
        self.rate = pace(equations)

    def state(self, x: State) -> State:
        return jnp.append(x * self._unit, 0.0)[self._sources]

    def infected(self, x: State) -> Array:
        return infected(self.equations, self.state(x)) / self.rarity

    def incidence(self, x: State) -> Array:
        return self.equations.flows(self.state(x)).incidence / self.rarity

    def change(self, x: State, case_factor: Array | None = None) -> State:
        y = self.state(x)
        change = self.equations.relative_change(y, case_factor)
        return (change + restoring(self.equations, y, self.rate))[
            self.places
        ] / self._unit

    def root(self, field: Callable[[State], State], size: Array | float) -> State:
        """Where `field` settles, if the infected number about `size` or more."""
        seed = jnp.full(len(self.equations.strata.groups), self.rarity)
        scale = jnp.where(self.rank > 0, size, 1.0)
        guess = self.equations.seeded(seed)[self.places] / self._unit * scale

        def share(old: State, new: State) -> Array:
            return keeping_signs(self.equations, self.state(old), self.state(new))

        flow = Flow(
            field, self.rate, slowest(self.equations), lambda _: 1e-3 * scale, share
        )
        root, converged = steady_state(flow, guess)
        return safe.nan_unless(converged, root)

    @property
    def leak(self) -> Array:
        """A rate of leaving that changes nothing, but keeps every stay finite."""
        return safe.epsilon() ** 0.72 * self.rate


def _growth_rate(equations: Equations) -> Array:
    early = _Early(equations)

    def growth(x: State, change: State) -> Array:
        return early.infected(change).sum() / early.infected(x).sum()

    def field(x: State) -> State:
        change = early.change(x)
        r = growth(x, change)
        # Those who had the infection cannot dwindle faster than everyone dies.
        slowest = jnp.maximum(r, early.leak - equations.contacts.turnover)
        r += early.rate * (early.infected(x).sum() - 1)
        return change - x * jnp.where(
            early.rank == _INFECTED, r, slowest * (early.rank > 0).astype(float)
        )

    profile = early.root(field, 1.0)
    return growth(profile, early.change(profile))


def _transmitting(equations: Equations) -> Equations:
    """With no factor of 0, so that new cases have a profile and R0 has a slope."""
    contacts, history = equations.contacts, equations.history
    negligible = safe.negligible()
    partnerships = (
        replace(x, pairing=x.pairing + negligible, acts=x.acts + negligible)
        for x in contacts.partnerships
    )
    encounters = (
        replace(x, meeting=x.meeting + negligible, acts=x.acts + negligible)
        for x in contacts.encounters
    )
    sick = negligible * history.graph.mask(history.graph.infected)[None]
    return equations.of(
        replace(
            contacts, partnerships=tuple(partnerships), encounters=tuple(encounters)
        ),
        replace(
            history,
            susceptibility=history.susceptibility + negligible,
            infectiousness=history.infectiousness + sick,
        ),
    )


def _r0(equations: Equations) -> Array:
    """The infections that cases cause when they arise at a steady rate of 1."""
    early = _Early(equations)
    closed = equations.contacts.turnover == 0
    leak = jnp.where(closed & (early.rank > 0), early.leak, 0.0)

    def field(x: State) -> State:
        return early.change(x, 1 / early.incidence(x)) - leak * x

    r0 = early.incidence(early.root(field, 1 / early.rate))
    slow = slowest(equations)
    unfelt = ~closed | (slow == 0) | (early.leak <= safe.epsilon() ** 0.2 * slow)
    r0 = safe.nan_unless(unfelt, r0)
    return jnp.where(closed & (r0 > safe.epsilon() ** -0.4), jnp.inf, r0)


def isolated(equations: Equations) -> Equations:
    """Without imports and infected entrants, and seeded with new cases."""
    history = equations.history
    entering = None if history.entering is None else equations.uninfected_entrants()
    history = replace(history, imported=None, entering=entering, seeded=None)
    return replace(equations, history=history)


def _strains(equations: Equations) -> Iterator[Equations]:
    """The equations in which each strain alone is infectious, and is seeded."""
    equations, graph = isolated(equations), equations.graph
    if not graph.routes[1:]:
        yield equations
        return
    for strain in graph.strains():
        marks = 1.0 * graph.mask(strain)[None]
        sent = tuple(x * marks for x in equations.infectiousness)
        yield replace(equations, infectiousness=sent).seeding(strain)


def growth_rate(equations: Equations) -> Array:
    """That of the prevalence of the strain that spreads fastest."""
    return reduce(jnp.maximum, map(_growth_rate, _strains(equations)))


def r0(equations: Equations) -> Array:
    """The highest of any strain."""
    return reduce(jnp.maximum, map(_r0, _strains(_transmitting(equations))))
