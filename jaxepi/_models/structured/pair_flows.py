"""The flows between individuals and pairs at one instant.

A pair's members each make their own moves, infect and notify each other, and meet the
rest of their partners as the average person of their class and state does.
"""

from functools import cached_property, reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.axes import inner, take
from .equations import Equations, Flows, State
from .pair_layout import PairLayout, Pairs, People, View, turned


class PairFlows:
    """Each quantity is computed when it is first needed."""

    def __init__(self, equations: Equations, layout: PairLayout, y: State) -> None:
        self.equations, self.layout = equations, layout
        self.contacts, self.course = equations.contacts, equations.course
        self.outline, self.graph = equations.outline, equations.graph
        self.people, self.blocks = layout.unpack(y)

    def _damped(self, x: Array, k: int, classes: np.ndarray) -> Array:
        """A partner's factor of the rate of infection, from groups to classes."""
        x, damping = self.layout.by_class(x, classes), self.contacts.lasting[k].damping
        return x if damping is None else x * take(damping, classes)[:, None]

    @staticmethod
    def _summed(pairs: Pairs, weights: Array, states: tuple[int, ...]) -> Array:
        """For each owner, the sum of `weights` over partners in these `states`."""
        weights = take(weights, states, 1)[None, None]
        return inner(take(pairs, states, 3), weights, 3).sum(axis=2)

    @cached_property
    def per_living(self) -> Array:
        return safe.ratio(1.0, self.people.sum(axis=(0, 1)))

    @cached_property
    def per_person(self) -> People:
        return safe.ratio(1.0, self.people)

    def _infections(self, counted: np.ndarray | None) -> list[Array]:
        equations, layout, graph = self.equations, self.layout, self.graph
        risk, parts = self.course.susceptibility, {}
        for v, (k, own, other, _) in enumerate(layout.views):
            sending = self._damped(equations.sent(k, counted), k, other)
            exposed = take(self.blocks[v], graph.susceptible, 1)
            parts[v] = self._damped(risk, k, own) * self._summed(
                exposed, sending, graph.infected
            )
        found = list(layout.by_kind(parts).values())
        for e, kind in enumerate(self.contacts.fleeting):
            keen = self.people * (
                1.0 if kind.appetite is None else kind.appetite[:, None]
            )
            met = equations.encountered(
                e, layout.by_group(keen), self.per_living, counted
            )
            force = layout.by_class(risk * met[:, None])
            found.append(force * take(keen, graph.susceptible, 1))
        return found

    @cached_property
    def infections(self) -> list[Float[Array, "classes susceptible"]]:
        """Through each kind; encounters come last."""
        return self._infections(None)

    @cached_property
    def notified(self) -> dict[tuple[int, int], Float[Array, "classes sources"]]:
        """For each transition and kind that has notification."""
        layout, found = self.layout, {}
        for j, (_, sources, _) in enumerate(self.graph.moves):
            parts = {
                v: self._summed(
                    take(self.blocks[v], sources, 1),
                    layout.by_class(self.equations.notifying(j, k), other),
                    sources,
                )
                for v, (k, _, other, _) in enumerate(layout.views)
                if (j, k) in self.course.notify
            }
            found |= {(j, k): x for k, x in layout.by_kind(parts).items()}
        return found

    @cached_property
    def bereaved(self) -> dict[int, People]:
        """For each kind, the partners lost to excess mortality."""
        layout, deaths = self.layout, self.course.mortality
        parts = {
            v: self._summed(
                self.blocks[v], layout.by_class(deaths, view.other), self.graph.infected
            )
            for v, view in enumerate(layout.views)
            if self.graph.lethal
        }
        return layout.by_kind(parts)

    @cached_property
    def offers(self) -> list[People]:
        """For each kind: the free sites, or under dependence the weighted people."""
        openings = [x.openings for x in self.contacts.lasting if x.openings is not None]
        if openings:
            return [self.people * x[:, None] for x in openings]
        taken = {v: x.sum(axis=(2, 3)) for v, x in enumerate(self.blocks)}
        capacity = np.array(self.outline.capacity, float)
        taken = self.layout.by_kind(taken).items()
        return [self.people * capacity[:, k, None] - x for k, x in taken]

    @cached_property
    def gaining(self) -> list[Float[Array, " classes"]]:
        """Under dependence, each class's rate of gaining a partner of each kind."""
        layout, found = self.layout, []
        for kind, offers in zip(self.contacts.lasting, self.offers, strict=True):
            if kind.openings is not None:
                met = inner(kind.pairing, layout.by_group(offers.sum(axis=1))[None], 1)
                found.append(layout.by_class(met) * self.per_living * kind.openings)
        return found

    def summary(self) -> Flows:
        by_group, notified = self.layout.by_group, {}

        def infections(counted: np.ndarray | None) -> list[Array]:
            found = self.infections if counted is None else self._infections(counted)
            return list(map(by_group, found))

        for (j, _), flow in self.notified.items():
            notified[j] = by_group(flow) + notified.get(j, 0.0)
        return Flows(by_group(self.people), infections, notified)

    def _elsewhere(self, flux: Array, states: tuple, k: int, view: View) -> Array:
        """The closure: from a flux through kind `k`, its rate for a pair's member."""
        rate = take(flux * take(self.per_person, states, 1), view.own)
        if k >= len(self.contacts.lasting):
            return rate
        others = take(self.contacts.others[view.kind, k], view.own)[:, None]
        return others * safe.clip(rate, 0.0, self.equations.ceiling[None, None])

    def _alone(self, view: View, cases: Array | None) -> Array:
        """The generator of a member's moves in which this partner has no part."""
        equations, at_risk = self.equations, self.graph.susceptible
        forces = (
            self._elsewhere(x, at_risk, k, view) for k, x in enumerate(self.infections)
        )
        generator = self.layout.by_class(self.course.generator, view.own)
        generator += equations.moving(
            equations.catching(cases), at_risk, reduce(jnp.add, forces)
        )
        for (j, k), flux in self.notified.items():
            sources = self.graph.moves[j].sources
            rate = self._elsewhere(flux, sources, k, view)
            generator += equations.moving(equations.notice(j), sources, rate)
        return generator

    def _by_partner(self, pairs: Pairs, view: View, cases: Array | None) -> Pairs:
        """The change as the other member infects or notifies this one."""
        equations, graph, (k, own, other, _) = self.equations, self.graph, view
        risk = self._damped(self.course.susceptibility, k, own)[:, :, None, None]
        sending = self._damped(equations.sent(k), k, other)[None, None]
        caught = risk * sending * take(pairs, graph.susceptible, 1)
        change = inner(
            equations.catching(cases)[None, :, :, None, None], caught[:, None], 2
        )
        for j in (j for j, kind in self.course.notify if kind == k):
            # The generator has moved the partner already; the owner follows.
            _, sources, target = graph.moves[j]
            rate = take(
                self.layout.by_class(equations.notifying(j, k), other), sources, 1
            )
            told = inner(take(take(pairs, sources, 1), sources, 3), rate[None, None], 3)
            follows = inner(equations.notice(j)[None, :, :, None], told[:, None], 2)
            there = np.array(graph.mask([target]), float)[None, None, None]
            change += follows[:, :, :, None] * there
        return change

    def _parting(self, k: int, partners: np.ndarray) -> Array:
        """The rate of losing one of these partners, but for excess deaths."""
        each = self.contacts.lasting[k].ending - self.contacts.mu
        return (each * np.array(partners, float))[:, None]

    def _member_change(self, pairs: Pairs, view: View, cases: Array | None) -> Pairs:
        """The change in pairs through what happens to the member on this side."""
        own, every = view.own, tuple(range(self.layout.states))
        change = inner(self._alone(view, cases)[:, :, :, None, None], pairs[:, None], 2)
        change += self._by_partner(pairs, view, cases)
        for k, gaining in enumerate(self.gaining):
            up = take(gaining, own)[:, None]
            down = self._parting(k, self.outline.degrees[own, k] - (k == view.kind))
            if self.bereaved:
                down += self._elsewhere(self.bereaved[k], every, k, view)
            change += self.layout.shifted(up[:, :, None, None] * pairs, own, k, 1)
            change += self.layout.shifted(down[:, :, None, None] * pairs, own, k, -1)
        return change

    def pair_change(self, v: int, cases: Array | None) -> Pairs:
        """New cases are multiplied by `cases` on this side alone."""
        layout, pairs = self.layout, self.blocks[v]
        k, own, other, opposite = view = layout.views[v]
        kind, offers = self.contacts.lasting[k], self.offers[k]
        before = self.outline.neighbour(k, -int(self.outline.dependent))
        pairing = take(layout.by_class(kind.pairing, own), layout.group[other], 1)
        first = (take(offers, before[own]) * self.per_living)[:, :, None, None]
        formed = (
            pairing[:, None, :, None] * first * take(offers, before[other])[None, None]
        )
        mine = theirs = self._member_change(pairs, view, cases)
        if cases is not None or opposite != v:
            theirs = self._member_change(turned(pairs), layout.views[opposite], None)
        return formed - pairs * kind.ending + mine + turned(theirs)

    def people_change(self, cases: Array | None) -> People:
        equations, layout, people = self.equations, self.layout, self.people
        classes, infections = np.arange(len(people)), reduce(jnp.add, self.infections)
        change = inner(layout.by_class(self.course.generator), people[:, None], 2)
        change += inner(equations.catching(cases)[None], infections[:, None], 2)
        for (j, _), flux in self.notified.items():
            change += inner(equations.notice(j)[None], flux[:, None], 2)
        entry = np.outer(np.isin(classes, layout.singles), self.graph.mask([0]))
        born = np.array(entry, float) * layout.by_class(self.contacts.shares)[:, None]
        change += (born - people) * self.contacts.mu
        for k, gaining in enumerate(self.gaining):
            lost = self._parting(k, self.outline.degrees[:, k]) * people
            change += layout.shifted(gaining[:, None] * people, classes, k, 1)
            change += layout.shifted(lost + self.bereaved.get(k, 0.0), classes, k, -1)
        return change
