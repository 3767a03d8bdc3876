"""The terms of the pair equations at one instant, as docs/equations.md names them.

Each member of a pair makes their own transitions, and can infect or notify the other.
Their other partners act on them as on the average person of their class and state.
"""

from functools import cached_property, reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.bands import Pairs
from ..._ingredients.population.demography import ageing_rate
from ..._numerics import safe
from ..._numerics.axes import inner, spread, take
from . import births, cells
from .equations import Equations, Flows, State
from .pair_layout import PairLayout, People, View


class PairFlows:
    """Each quantity is computed when it is first needed."""

    def __init__(self, equations: Equations, layout: PairLayout, y: State) -> None:
        self.equations, self.layout = equations, layout
        self.contacts, self.history = equations.contacts, equations.history
        self.strata, self.graph = equations.strata, equations.graph
        self.cells, self.blocks = layout.unpack(y)
        self.people = layout.of_cells(self.cells)

    def _diluted(self, x: Array, k: int) -> Array:
        """Rates by group as rates by class, times each class's *dilution* factor."""
        factor = self.contacts.partnerships[k].dilution_factor
        return self.layout.by_class(x) * (1.0 if factor is None else factor[:, None])

    @staticmethod
    def _summed(pairs: Pairs, view: View, weights: Array, states: tuple) -> Array:
        """For each row, the sum of `weights` over its partners in these `states`."""
        weights = view.of_partners(take(weights, states, 1))
        return inner(take(pairs, states, 3), weights, 3).sum(axis=2)

    @cached_property
    def per_living(self) -> Array:
        """1/N. With children, N is the adults relative to their number at the start."""
        if not self.strata.debut:
            return safe.ratio(1.0, self.people.sum(axis=(0, 1)))
        adults = np.flatnonzero(self.strata.adults)
        at_first = take(self.contacts.shares, adults).sum(axis=0)
        return safe.ratio(at_first, take(self.people, adults).sum(axis=(0, 1)))

    @cached_property
    def per_person(self) -> People:
        return safe.ratio(1.0, self.people)

    def _capped(self, flux: Array, states: tuple) -> Array:
        """A flux through partners, at no more than the highest rate for each person.

        Pairs age at the mean rate of their members, and so can reach a band before
        anyone in their state does.
        """
        if not self.strata.groups.ages:
            return flux
        most = self.equations.ceiling * take(self.people, states, 1)
        return safe.clip(flux, -jnp.inf, most)

    def _infections(self, counted: np.ndarray | None) -> list[Array]:
        equations, layout, graph = self.equations, self.layout, self.graph
        risk, parts = self.history.susceptibility, {}
        for v, view in enumerate(layout.views):
            sent = self._diluted(equations.sent(view.kind, counted), view.kind)
            exposed = take(self.blocks[v], graph.susceptible, 1)
            exposure = self._summed(exposed, view, sent, graph.infected)
            parts[v] = take(self._diluted(risk, view.kind), view.own) * exposure
        infections = [
            self._capped(x, graph.susceptible) for x in layout.by_kind(parts).values()
        ]
        for e, kind in enumerate(self.contacts.encounters):
            weighted_people = self.people * (
                1.0 if kind.relative_rate is None else kind.relative_rate[:, None]
            )
            met = equations.encountered(
                e, layout.by_group(weighted_people), self.per_living, counted
            )
            force = layout.by_class(risk * met[:, None])
            infections.append(force * take(weighted_people, graph.susceptible, 1))
        return infections

    @cached_property
    def infections(self) -> list[list[Float[Array, "classes susceptible"]]]:
        """The *infection flux* φ of each route, through each kind."""
        return list(map(self._infections, self.equations.routes()))

    @cached_property
    def notified(self) -> dict[tuple[int, int], Float[Array, "classes notified"]]:
        """The *notification flux* ψ, for each transition and kind that has one."""
        layout, rates = self.layout, {}
        for j, edge in enumerate(self.graph.transitions):
            parts = {
                v: self._summed(
                    take(self.blocks[v], edge.notified, 1),
                    view,
                    layout.by_class(self.equations.notification_rate(j, view.kind)),
                    edge.sources,
                )
                for v, view in enumerate(layout.views)
                if (j, view.kind) in self.history.notify
            }
            for k, x in layout.by_kind(parts).items():
                rates[j, k] = self._capped(x, edge.notified)
        return rates

    @cached_property
    def bereaved(self) -> dict[int, People]:
        """For each kind, the partners lost to excess mortality."""
        deaths = self.layout.by_class(self.history.mortality)
        parts = {
            v: self._summed(self.blocks[v], view, deaths, self.graph.infected)
            for v, view in enumerate(self.layout.views)
            if self.graph.lethal
        }
        return self.layout.by_kind(parts)

    @cached_property
    def _alone(self) -> Float[Array, "classes states states"]:
        return self.layout.by_class(self.equations.generator())

    @cached_property
    def free_sites(self) -> list[People]:
        """The *free sites* X of each kind; under dependence, the weighted people."""
        formation_weights = [
            x.formation_weights
            for x in self.contacts.partnerships
            if x.formation_weights is not None
        ]
        if formation_weights:
            return [self.people * x[:, None] for x in formation_weights]
        taken = {v: x.sum(axis=(2, 3)) for v, x in enumerate(self.blocks)}
        capacity = np.array(self.strata.capacity, float)
        taken = self.layout.by_kind(taken).items()
        free = [self.people * capacity[:, k, None] - x for k, x in taken]
        # Pairs age at the mean rate of their members, which can overfill a band.
        return (
            [safe.clip(x, 0.0, jnp.inf) for x in free]
            if self.strata.groups.ages
            else free
        )

    @cached_property
    def gaining(self) -> list[Float[Array, " classes"]]:
        """Under dependence, each class's rate of gaining a partner of each kind."""
        layout, gains = self.layout, []
        for kind, free_sites in zip(
            self.contacts.partnerships, self.free_sites, strict=True
        ):
            if kind.formation_weights is not None:
                met = inner(
                    kind.pairing, layout.by_group(free_sites.sum(axis=1))[None], 1
                )
                gains.append(
                    layout.by_class(met) * self.per_living * kind.formation_weights
                )
        return gains

    def summary(self) -> Flows:
        by_group, notified = self.layout.by_group, {}
        people = by_group(self.people)

        def infections(counted: np.ndarray | None) -> list[Array]:
            routes = self.infections if counted is None else [self._infections(counted)]
            by_kind = [by_group(reduce(jnp.add, x)) for x in zip(*routes, strict=True)]
            by_kind += self.equations.imports(people, counted)
            return by_kind + births.infections(self.equations, people, counted)

        for (j, _), flow in self.notified.items():
            notified[j] = by_group(flow) + notified.get(j, 0.0)
        return Flows(people, infections, notified, self.history.rates)

    def _triple_closure(self, flux: Array, states: tuple, k: int, view: View) -> Array:
        """The *triple closure*: the rate at which a flux through kind `k` reaches a
        member of a pair from people outside that pair."""
        rate = flux * take(self.per_person, states, 1)
        if k >= len(self.contacts.partnerships):
            return rate
        others = self.contacts.others[view.kind, k][:, None]
        return others * safe.clip(rate, 0.0, self.equations.ceiling[None, None])

    def _own_moves(self, view: View, case_factor: Array | None) -> Array:
        """The matrix of a member's *own moves*, in which the partner has no part."""
        equations, at_risk, generator = (
            self.equations,
            self.graph.susceptible,
            self._alone,
        )
        for route, fluxes in enumerate(self.infections):
            forces = (
                self._triple_closure(x, at_risk, k, view) for k, x in enumerate(fluxes)
            )
            matrix = equations.infection_matrix(route, self.layout.group, case_factor)
            generator += equations.moving(matrix, at_risk, reduce(jnp.add, forces))
        for (j, k), flux in self.notified.items():
            states = self.graph.transitions[j].notified
            rate = self._triple_closure(flux, states, k, view)
            generator += equations.moving(
                equations.notification_matrix(j), states, rate
            )
        return take(generator, view.own)

    def _by_partner(self, pairs: Pairs, view: View, case_factor: Array | None) -> Pairs:
        """*Infection by the partner*, and *notification by the partner*."""
        equations, graph, (k, own, *_) = self.equations, self.graph, view
        risk = take(self._diluted(self.history.susceptibility, k), own)
        changes = []
        for route, counted in enumerate(equations.routes()):
            sent = view.of_partners(self._diluted(equations.sent(k, counted), k))
            caught = risk[:, :, None, None] * sent * take(pairs, graph.susceptible, 1)
            matrix = equations.infection_matrix(
                route, self.layout.group[own], case_factor
            )
            changes.append(inner(matrix[..., None, None], caught[:, None], 2))
        for j in (j for j, kind in self.history.notify if kind == k):
            # Notification moves both members. The index case's own moves have already
            # put such pairs in the target state on that side, so they move on from it.
            _, sources, target, notified, _ = graph.transitions[j]
            rate = self.layout.by_class(equations.notification_rate(j, k))
            rate = view.of_partners(take(rate, sources, 1))
            told = inner(take(take(pairs, notified, 1), sources, 3), rate, 3)
            follows = inner(
                equations.notification_matrix(j)[..., None], told[:, None], 2
            )
            there = np.array(graph.mask([target]), float)[None, None, None]
            changes.append(follows[:, :, :, None] * there)
        return reduce(jnp.add, changes)

    def _parting(self, k: int, partners: np.ndarray) -> Array:
        """The rate of losing one of these partners, but for excess deaths."""
        each = self.contacts.partnerships[k].ending - self.contacts.mu
        return (each * np.array(partners, float))[:, None]

    def _member_change(
        self, pairs: Pairs, view: View, case_factor: Array | None
    ) -> tuple[Pairs, Float[Array, "own states"]]:
        """The *member's moves* G: all that happens to the member on this side.

        The rate of leaving by own moves comes apart, so that a pair's losses can be
        added up before they multiply it.
        """
        own, every = view.own, tuple(range(self.layout.states))
        generator = self._own_moves(view, case_factor)
        leaving = -jnp.diagonal(generator, axis1=1, axis2=2)
        generator *= 1 - np.eye(len(every))[None]
        change = inner(generator[..., None, None], pairs[:, None], 2)
        change += self._by_partner(pairs, view, case_factor)
        if self.strata.moves:
            arriving, moving = cells.pair_moves(self.contacts, view, pairs)
            change, leaving = change + arriving, leaving + moving[:, None]
        for k, gaining in enumerate(self.gaining):  # *Gaining and losing partners*.
            up = take(gaining, own)[:, None]
            down = self._parting(k, self.strata.degrees[own, k] - (k == view.kind))
            if self.bereaved:
                down += take(
                    self._triple_closure(self.bereaved[k], every, k, view), own
                )
            change += self.layout.shifted(up[:, :, None, None] * pairs, own, k, 1)
            change += self.layout.shifted(down[:, :, None, None] * pairs, own, k, -1)
        return change, leaving

    def pair_change(self, v: int, case_factor: Array | None) -> Pairs:
        """dY/dt for one view: *formation*, *ending*, both members' moves and *ageing*.

        For R0, new cases on this side alone are multiplied by `case_factor`.
        """
        layout, pairs = self.layout, self.blocks[v]
        k, own, other, opposite, bands = view = layout.views[v]
        kind, turned = self.contacts.partnerships[k], layout.views[opposite]
        # Under dependence, each member had one partner fewer before this one.
        before = self.strata.neighbour(k, -int(self.strata.dependent))
        free_sites = take(self.free_sites[k], before.clip(0))
        pairing = kind.pairing[layout.group[own][:, None], layout.group[other]]
        first = (take(free_sites, own) * self.per_living)[:, :, None, None]
        formation = pairing[:, None, :, None] * first * view.of_partners(free_sites)
        mine = theirs = self._member_change(pairs, view, case_factor)
        if case_factor is not None or opposite != v:
            theirs = self._member_change(bands.turned(pairs), turned, None)
        # The rows of `theirs` are those of the other side's view.
        partners = bands.blocks(theirs[1])[bands.mirror]
        partners = partners.repeat(len(own) // len(partners), axis=0)[:, None]
        loss = (mine[1] + kind.ending)[:, :, None, None] + partners
        change = mine[0] + turned.bands.turned(theirs[0]) + formation
        if self.strata.groups.ages:
            x = ageing_rate(self.cells, self.people, self.strata)
            rate = bands.ageing(take(x, own)[:, :, None, None], view.of_partners(x))
            change, loss = change + bands.arriving(rate * pairs), loss + rate
        return change - loss * pairs

    def people_change(self, case_factor: Array | None) -> People:
        """dN/dt: *transitions*, *infection*, *notification*, *turnover*, and under
        dependence *gaining and losing partners*."""
        equations, layout, people = self.equations, self.layout, self.cells
        change = inner(take(self._alone, layout.cells), people[:, None], 2)

        def add(matrix: Array, states: tuple, flux: Array) -> Array:
            flux = cells.shared(flux, take(people, states, 1), self.strata)
            return change + inner(matrix, flux[:, None], 2)

        for route, fluxes in enumerate(self.infections):
            groups = layout.group[layout.cells]
            matrix = equations.infection_matrix(route, groups, case_factor)
            change = add(matrix, self.graph.susceptible, reduce(jnp.add, fluxes))
        for (j, _), flux in self.notified.items():
            states = self.graph.transitions[j].notified
            change = add(equations.notification_matrix(j), states, flux)
        first = np.searchsorted(layout.cells, layout.singles)
        entrants = (
            equations.entrants()
            if self.contacts.fertility is None
            else births.newborn(equations, self.people)
        )
        change += spread([entrants], [first], len(people))
        change -= people * self.contacts.mu
        if self.strata.demographic:
            change += cells.people_moves(self.contacts, people)
        for k, gaining in enumerate(self.gaining):
            lost = self._parting(k, self.strata.degrees[:, k]) * people
            change += layout.shifted(gaining[:, None] * people, layout.cells, k, 1)
            change += layout.shifted(
                lost + self.bereaved.get(k, 0.0), layout.cells, k, -1
            )
        return change
