"""Individuals and pairs, closed at the level of triples.

A pair's members each make their own moves, infect and notify each other, and meet the
rest of their partners as the average person of their type does.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.outline import Outline
from ..._numerics import safe
from ..._numerics.axes import inner, spread, take
from ..._numerics.linalg import sylvester
from .course import Graph
from .equations import ByState, Equations, Flows, State
from .tables import scaled

People = Float[Array, "classes states *lanes"]
Pairs = Float[Array, "own states other states *lanes"]

# Sums that many terms share are then computed once; see `integrate_lanes`.
_stored = jax.lax.optimization_barrier


class _View(NamedTuple):
    """The pairs of one kind, as those on one side see them."""

    kind: int
    own: np.ndarray
    other: np.ndarray
    opposite: int
    """The view from the other side."""


def _views(outline: Outline) -> list[_View]:
    views: list[_View] = []
    for k, reach in enumerate(outline.lasting):
        partnered = (outline.degrees[:, k] > 0) | (not outline.dependent)
        sides = [
            np.flatnonzero(np.isin(outline.group, x) & partnered) for x in reach.sides
        ]
        last = len(views) + len(sides) - 1
        views += [_View(k, x, sides[-1 - i], last - i) for i, x in enumerate(sides)]
    return views


def _turned(pairs: Array) -> Array:
    return pairs.transpose(2, 3, 0, 1, *range(4, pairs.ndim))


class _Met(NamedTuple):
    """What each class and state gets from its partners, in all, by kind."""

    infections: list[Array]
    """By susceptible state; encounters come last."""
    notified: dict[tuple[int, int], Array]
    """By source state, for a transition and a kind."""


class PairEquations(Equations):
    """The state is the people by class and state, and then a block for each kind.

    With two sides a block is stored once, unless each side has its own copy.
    """

    copies: bool = eqx.field(static=True, default=False)

    @staticmethod
    def count(outline: Outline, graph: Graph) -> int:
        views, states = _views(outline), len(graph.states)
        pairs = (
            x.own.size * x.other.size for v, x in enumerate(views) if v <= x.opposite
        )
        return len(outline.group) * states + sum(pairs) * states**2

    def _kept(self) -> Iterator[tuple[int, _View]]:
        views = enumerate(_views(self.outline))
        return ((v, view) for v, view in views if self.copies or v <= view.opposite)

    def _unpack(self, y: State) -> tuple[People, list[Pairs]]:
        states, found = len(self.graph.states), {}
        end = len(self.outline.group) * states
        people = y[:end].reshape(-1, states, *y.shape[1:])
        for v, view in self._kept():
            shape = view.own.size, states, view.other.size, states
            start, end = end, end + math.prod(shape)
            found[v] = y[start:end].reshape(shape + y.shape[1:])
            found.setdefault(view.opposite, _turned(found[v]))
        return people, [found[v] for v in range(len(found))]

    def _by_group(self, x: Array) -> Array:
        if not self.outline.dependent:
            return x
        cuts = np.flatnonzero(np.diff(self.outline.group)) + 1
        return jnp.stack([part.sum(axis=0) for part in jnp.split(x, cuts)])

    def _by_class(self, x: Array, classes: np.ndarray | slice = slice(None)) -> Array:
        return take(x, self.outline.group[classes])

    def _damped(self, x: Array, k: int, classes: np.ndarray) -> Array:
        """A partner's factor of the rate of infection, from groups to classes."""
        x, damping = self._by_class(x, classes), self.contacts.lasting[k].damping
        return x if damping is None else x * take(damping, classes)[:, None]

    def _by_kind(self, parts: dict[int, Array]) -> dict[int, Array]:
        """From values by view, over its own classes, to values over all classes."""
        views, found = _views(self.outline), {}
        for k in sorted({views[v].kind for v in parts}):
            sides = [v for v in parts if views[v].kind == k]
            places = [views[v].own for v in sides]
            found[k] = spread(
                [parts[v] for v in sides], places, len(self.outline.group)
            )
        return found

    def _summed(self, pairs: Pairs, weights: Array, states: tuple[int, ...]) -> Array:
        """For each owner, the sum of `weights` over partners in these `states`."""
        weights = take(weights, states, 1)[None, None]
        return inner(take(pairs, states, 3), weights, 3).sum(axis=2)

    def _infections(
        self, people: People, blocks: list[Pairs], counted: np.ndarray | None
    ) -> list[Array]:
        graph, risk, parts = self.graph, self.course.susceptibility, {}
        for v, (k, own, other, _) in enumerate(_views(self.outline)):
            sending = self.sending(self.contacts.lasting[k].acts, counted)
            exposed = take(blocks[v], graph.susceptible, 1)
            sent = self._summed(
                exposed, self._damped(sending, k, other), graph.infected
            )
            parts[v] = self._damped(risk, k, own) * sent
        found, living = list(self._by_kind(parts).values()), people.sum(axis=(0, 1))
        for e, kind in enumerate(self.contacts.fleeting):
            keen = people if kind.appetite is None else people * kind.appetite[:, None]
            force = (
                risk
                * self.encountered(e, self._by_group(keen), living, counted)[:, None]
            )
            found.append(self._by_class(force) * take(keen, graph.susceptible, 1))
        return found

    def _notifying(self, j: int, view: _View) -> Float[Array, "other states *lanes"]:
        """The rate at which a partner makes transition `j` and passes it on."""
        rate = self._by_class(self.course.rates[j], view.other)
        sources = self.constant(self.graph.mask(self.graph.moves[j].sources))
        return scaled(rate, self.course.notify[j, view.kind])[:, None] * sources[None]

    def _met(self, people: People, blocks: list[Pairs]) -> _Met:
        notified, views = {}, _views(self.outline)
        for j, (_, sources, _) in enumerate(self.graph.moves):
            parts = {
                v: self._summed(
                    take(blocks[v], sources, 1), self._notifying(j, x), sources
                )
                for v, x in enumerate(views)
                if (j, x.kind) in self.course.notify
            }
            notified |= {(j, k): x for k, x in self._by_kind(parts).items()}
        return _stored(_Met(self._infections(people, blocks, None), notified))

    def _flows(self, people: People, blocks: list[Pairs], met: _Met) -> Flows:
        def infections(counted: np.ndarray | None) -> list[Array]:
            narrowed = counted is not None
            found = self._infections(people, blocks, counted) if narrowed else met[0]
            return list(map(self._by_group, found))

        notified = {}
        for (j, _), flow in met.notified.items():
            notified[j] = self._by_group(flow) + notified.get(j, 0.0)
        return Flows(self._by_group(people), infections, notified)

    def people(self, y: State) -> ByState:
        return self._by_group(self._unpack(y)[0])

    def flows(self, y: State) -> Flows:
        people, blocks = self._unpack(y)
        return self._flows(people, blocks, self._met(people, blocks))

    def _offers(self, people: People, blocks: list[Pairs]) -> list[People]:
        """For each kind: the free sites, or under dependence the weighted people."""
        if self.outline.dependent:
            return [people * x.openings[:, None] for x in self.contacts.lasting]  # pyright: ignore[reportOptionalSubscript]
        taken = self._by_kind({v: x.sum(axis=(2, 3)) for v, x in enumerate(blocks)})
        capacity = self.constant(self.outline.capacity)
        return [capacity[:, k, None] * people - x for k, x in taken.items()]

    def _bereaved(self, blocks: list[Pairs]) -> dict[int, People]:
        """For each kind, the partners lost to excess mortality, where degrees count."""
        if not (self.outline.dependent and self.graph.lethal):
            return {}
        deaths, infected = self.course.mortality, self.graph.infected
        parts = {
            v: self._summed(blocks[v], self._by_class(deaths, view.other), infected)
            for v, view in enumerate(_views(self.outline))
        }
        return self._by_kind(parts)

    def _shifted(self, flux: Array, classes: np.ndarray, k: int, change: int) -> Array:
        """The net gain as `flux` takes classes to those with `change` more partners."""
        before = self.outline.neighbour(k, -change)[classes]
        exists = np.isin(before, classes)
        index = np.where(exists, np.searchsorted(classes, before), 0)
        return take(flux, index) * safe.column(1.0 * exists, flux.ndim - 1) - flux

    def _notice(self, j: int) -> np.ndarray:
        """What being notified in each source state does to each state."""
        _, sources, target = self.graph.moves[j]
        return self.constant(self.graph.pattern(sources, [target] * len(sources)))

    def change(self, y: State, cases: Array | None = None) -> tuple[State, Flows]:
        contacts, course, graph, outline = (
            self.contacts,
            self.course,
            self.graph,
            self.outline,
        )
        (people, blocks), views = self._unpack(y), _views(outline)
        kinds, mu, classes = contacts.lasting, contacts.mu, np.arange(len(people))
        met, bereaved = self._met(people, blocks), self._bereaved(blocks)
        offers = self._offers(people, blocks)
        per_living = safe.ratio(1.0, people.sum(axis=(0, 1)))
        each, ceiling = safe.ratio(1.0, people), self.ceiling()[None, None]
        offers, per_living, each = _stored((offers, per_living, each))
        gaining = [
            scaled(self._by_class(inner(kind.pairing, x[None], 1)), per_living)
            * kind.openings
            for kind, x in zip(
                kinds, (self._by_group(x.sum(1)) for x in offers), strict=True
            )
            if kind.openings is not None
        ]

        def elsewhere(flux: Array, states: tuple, k: int, view: _View) -> Array:
            """From a flux through kind `k`, the rate for a member of these pairs."""
            rate = take(flux * take(each, states, 1), view.own)
            if k >= len(kinds):
                return rate
            others = take(contacts.others[view.kind, k], view.own)[:, None]
            return others * safe.clip(rate, 0.0, ceiling)

        def moved(pattern: Array | np.ndarray, states: tuple, rate: Array) -> Array:
            """The generator of moves out of `states`, by class."""
            place = self.constant(np.eye(len(graph.states))[list(states)])
            flows = pattern[None] * rate[:, None]
            return inner(flows[:, :, :, None], place[None, None], 2)

        def own_change(pairs: Pairs, view: _View, cases: Array | None) -> Pairs:
            """The change in pairs through what happens to the member on this side."""
            k, own, other, _ = view
            catching, at_risk = self.catching(cases), graph.susceptible
            outside = (
                elsewhere(x, at_risk, i, view) for i, x in enumerate(met.infections)
            )
            generator = self._by_class(course.generator, own)
            generator += moved(catching, at_risk, reduce(jnp.add, outside))
            for (j, i), flux in met.notified.items():
                sources = graph.moves[j].sources
                generator += moved(
                    self._notice(j), sources, elsewhere(flux, sources, i, view)
                )
            change = inner(_stored(generator)[:, :, :, None, None], pairs[:, None], 2)

            risk = self._damped(course.susceptibility, k, own)[:, :, None, None]
            sending = self._damped(self.sending(kinds[k].acts), k, other)[None, None]
            caught = risk * sending * take(pairs, at_risk, 1)
            change += inner(catching[None, :, :, None, None], caught[:, None], 2)
            for j in (j for j, i in course.notify if i == k):
                # The generator has moved the partner already; the owner follows.
                _, sources, target = graph.moves[j]
                rate = take(self._notifying(j, view), sources, 1)[None, None]
                told = inner(take(take(pairs, sources, 1), sources, 3), rate, 3)
                follows = inner(self._notice(j)[None, :, :, None], told[:, None], 2)
                there = self.constant(graph.mask([target]))[None, None, None]
                change += follows[:, :, :, None] * there
            for i, up in enumerate(gaining):
                rest = self.constant(outline.degrees[own, i] - (i == k))
                down = scaled(rest, kinds[i].ending - mu)[:, None]
                if bereaved:
                    down += elsewhere(
                        bereaved[i], tuple(range(people.shape[1])), i, view
                    )
                change += self._shifted(
                    take(up, own)[:, None, None, None] * pairs, own, i, 1
                )
                change += self._shifted(down[:, :, None, None] * pairs, own, i, -1)
            return change

        def pair_change(v: int, view: _View) -> Pairs:
            k, own, other, opposite = view
            before = outline.neighbour(k, -1) if outline.dependent else classes
            pairing = take(
                self._by_class(kinds[k].pairing, own), outline.group[other], 1
            )
            first = scaled(take(offers[k], before[own]), per_living)[:, :, None, None]
            second = take(offers[k], before[other])[None, None]
            change = pairing[:, None, :, None] * first * second
            mine = theirs = own_change(blocks[v], view, cases)
            if self.copies or opposite != v:
                theirs = own_change(_turned(blocks[v]), views[opposite], None)
            return change - scaled(blocks[v], kinds[k].ending) + mine + _turned(theirs)

        change = inner(self._by_class(course.generator), people[:, None], 2)
        infections = reduce(jnp.add, met.infections)
        change += inner(self.catching(cases)[None], infections[:, None], 2)
        for (j, _), flux in met.notified.items():
            change += inner(self._notice(j)[None], flux[:, None], 2)
        entry = np.isin(np.arange(people.shape[0] * people.shape[1]), self.newborn())
        births = self.constant(entry.reshape(people.shape[:2]))
        change += scaled(births * self._by_class(contacts.shares)[:, None] - people, mu)
        for k, up in enumerate(gaining):
            parting = scaled(self.constant(outline.degrees[:, k]), kinds[k].ending - mu)
            lost = parting[:, None] * people + bereaved.get(k, 0.0)
            change += self._shifted(up[:, None] * people, classes, k, 1)
            change += self._shifted(lost, classes, k, -1)
        parts = [change, *(pair_change(v, view) for v, view in self._kept())]
        flat = jnp.concatenate([x.reshape(-1, *y.shape[1:]) for x in parts])
        return flat, self._flows(people, blocks, met)

    def _stationary(self, view: _View) -> Float[Array, "own other"]:
        """The pairs by class, before any infection."""
        contacts, outline, (k, own, other, _) = self.contacts, self.outline, view
        kind = contacts.lasting[k]
        ends = kind.ends[np.ix_(outline.group[own], outline.group[other])]
        if kind.openings is None:
            return ends

        def generator(classes: np.ndarray) -> Array:
            identity = jnp.eye(len(classes))
            total = -kind.ending / 2 * identity
            for i, x in enumerate(contacts.lasting):
                rest = 1.0 * outline.degrees[classes, i] - (i == k)
                total += self._shifted(jnp.diag(x.joining[classes]), classes, i, 1)
                total += self._shifted(
                    jnp.diag(rest * (x.ending - contacts.mu)), classes, i, -1
                )
            return total

        arriving = (kind.openings * contacts.law)[outline.neighbour(k, -1)]
        formed = kind.ending * ends * jnp.outer(arriving[own], arriving[other])
        return sylvester(generator(own), generator(other), formed, kind.ending / 2)

    def seeded(self, seed: Float[Array, " groups"]) -> State:
        chance = self._by_class(self.seed_shares(seed))
        parts = [self.contacts.law[:, None] * chance]
        for _, view in self._kept():
            both = chance[view.own][:, :, None, None] * chance[view.other][None, None]
            parts.append(self._stationary(view)[:, None, :, None] * both)
        return jnp.concatenate([part.ravel() for part in parts])

    def highest(self, ranks: np.ndarray) -> np.ndarray:
        both = np.maximum.outer(ranks, ranks)[None, :, None]
        parts = [
            np.tile(both, (x.own.size, 1, x.other.size, 1)) for _, x in self._kept()
        ]
        return np.concatenate(
            [np.tile(ranks, len(self.outline.group)), *map(np.ravel, parts)]
        )

    def newborn(self) -> np.ndarray:
        singles = np.unique(self.outline.group, return_index=True)[1]
        return singles * len(self.graph.states)

    def by_owner(self, ranks: np.ndarray) -> tuple[Self, np.ndarray]:
        equations = type(self)(self.contacts, self.course, copies=True)
        people, blocks = equations._unpack(np.arange(len(equations.highest(ranks))))  # pyright: ignore[reportArgumentType]
        theirs = np.less.outer(ranks, ranks)[None, :, None]
        sources = [
            np.where(theirs, _turned(blocks[view.opposite]), blocks[v]).ravel()
            for v, view in equations._kept()
        ]
        return equations, np.concatenate([people.ravel(), *sources])

    def fastest_rate(self) -> Float[Array, " *lanes"]:
        contacts, leaving = self.contacts, self.leaving()
        one, kinds = leaving.max(axis=(0, 1)), contacts.lasting
        rate, churn = one + contacts.mu, 0.0
        if self.outline.dependent:
            most = self.outline.capacity.max(axis=0).tolist()
            churn = sum(
                n * x.ending + self.joining(k)
                for k, (n, x) in enumerate(zip(most, kinds, strict=True))
            )
        for k, kind in enumerate(kinds):
            discordant = (leaving + self.transmitting(kind.acts)).max(axis=(0, 1))
            within = jnp.maximum(discordant, 2 * jnp.maximum(one, self.joining(k)))
            rate = jnp.maximum(rate, kind.ending + within + churn)
        return rate + self.fastest_encounters()
