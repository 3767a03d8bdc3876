"""The flows between people with all their partners, at one instant.

A partner's own partners are unknown. They act on that partner at the mean over all
people of the partner's type who have such a partner as the owner.
"""

from functools import cached_property, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.axes import inner, take
from .equations import ByState, Equations, Flows, State
from .star_layout import Star, StarLayout, Stars

ByPartner = Float[Array, "states partner_groups states"]
Place = tuple[int, int]
"""A group and a kind."""


class StarFlows:
    """Each quantity is computed when it is first needed."""

    def __init__(self, equations: Equations, layout: StarLayout, y: State) -> None:
        self.equations, self.stars = equations, layout.stars
        self.contacts, self.course = equations.contacts, equations.course
        self.graph = equations.graph
        self.states, self.arrays = len(self.graph.states), layout.unpack(y)

    def _by_partner(self, star: Star, x: Stars) -> dict[Place, ByPartner]:
        """Sums of `x` over sites, by the partner's group and state."""
        found = {}
        for i, (k, _, sites) in enumerate(star.axes):
            margin = star.around(i, x).sum(axis=(1, 3))[:, None]
            sums = sites.occupied(margin).sum(axis=(1, 3))
            found[star.group, k] = sums.reshape(len(x), -1, self.states)
        return found

    def _over_sites(self, star: Star, rates: dict[int, ByState]) -> Array:
        """For each configuration, the sum over its partners of their kind's `rates`."""
        total = jnp.zeros(star.shape[1:])
        for i, (k, partners, sites) in enumerate(star.axes):
            if k in rates:
                each = take(rates[k], partners).reshape(1, -1)
                counts = np.array(sites.counts[:, :-1], float)
                total += star.along(i, inner(counts, each, 1))
        return total

    def _weight(self, star: Star, by_class: Array | None) -> Array | float:
        return 1.0 if by_class is None else take(by_class, star.classes())[None]

    def _sizes(self, by_class: Array | None) -> ByState:
        both = zip(self.stars, self.arrays, strict=True)
        return jnp.stack([x.summed(p * self._weight(x, by_class)) for x, p in both])

    @cached_property
    def people(self) -> ByState:
        return self._sizes(None)

    @cached_property
    def per_living(self) -> Array:
        return safe.ratio(1.0, self.people.sum(axis=(0, 1)))

    @cached_property
    def pairs(self) -> dict[Place, ByPartner]:
        parts = map(self._by_partner, self.stars, self.arrays)
        return {place: x for part in parts for place, x in part.items()}

    def free_sites(self) -> list[ByState]:
        """For each kind of partnership."""
        capacity, everyone = (
            1.0 * self.equations.outline.capacity,
            jnp.ones_like(self.people),
        )
        return [
            self.people * capacity[:, k, None] - self._received(k, everyone)
            for k in range(len(self.contacts.lasting))
        ]

    @cached_property
    def keen(self) -> list[ByState]:
        """For each kind of encounter, the people weighted by their appetite."""
        weights = (kind.appetite for kind in self.contacts.fleeting)
        return [self.people if x is None else self._sizes(x) for x in weights]

    def _encountered(self, counted: np.ndarray | None) -> list[Array]:
        return [
            self.equations.encountered(e, keen, self.per_living, counted)
            for e, keen in enumerate(self.keen)
        ]

    def _received(self, k: int, rates: ByState) -> ByState:
        """By the owner's group and state, the sum of `rates` over their partners."""
        rows = [0 * self.people[0]] * len(self.stars)
        for star in self.stars:
            for partners in (x.partners for x in star.axes if x.kind == k):
                flux = self.pairs[star.group, k] * take(rates, partners)[None]
                rows[star.group] = flux.sum(axis=(1, 2))
        return jnp.stack(rows)

    def summary(self) -> Flows:
        equations, graph, notified = self.equations, self.graph, {}

        def infections(counted: np.ndarray | None) -> list[Array]:
            kinds = range(len(self.contacts.lasting))
            exposure = [self._received(k, equations.sent(k, counted)) for k in kinds]
            met = zip(self.keen, self._encountered(counted), strict=True)
            exposure += [keen * rate[:, None] for keen, rate in met]
            risk = self.course.susceptibility
            return [risk * take(x, graph.susceptible, 1) for x in exposure]

        for j, k in self.course.notify:
            flux = self._received(k, equations.notifying(j, k))
            notified[j] = take(flux, graph.moves[j].sources, 1) + notified.get(j, 0.0)
        return Flows(self.people, infections, notified)

    @cached_property
    def exposure(self) -> list[Stars]:
        """For each group, what each configuration's contacts send, in any own state."""
        sending, met = dict(enumerate(self.equations.sending)), self._encountered(None)
        found = [self._over_sites(star, sending)[None] for star in self.stars]
        for kind, rates in zip(self.contacts.fleeting, met, strict=True):
            for g, star in enumerate(self.stars):
                keen = self._weight(star, kind.appetite) * jnp.ones_like(found[g])
                found[g] += keen * rates[g]
        return found

    def _from_others(
        self, states: tuple[int, ...], totals: list[Stars], one: dict[int, ByState]
    ) -> dict[Place, Float[Array, "states partner_groups chosen"]]:
        """The mean field: what third persons do to a partner in one of `states`.

        `totals` is what all of a configuration's contacts do, and `one` what one does.
        """
        means, partners = {}, {}
        for star, p, total in zip(self.stars, self.arrays, totals, strict=True):
            sums = self._by_partner(star, total * take(p, states))
            for k, groups, _ in star.axes:
                place, pairs = (star.group, k), take(self.pairs[star.group, k], states)
                own = take(one[k], groups)[None] if k in one else 0 * pairs
                ceiling = self.equations.ceiling[None, None, None]
                mean = safe.ratio(sums[place] - own * pairs, pairs)
                means[place], partners[place] = safe.clip(mean, -own, ceiling), groups
        return {
            (g, k): jnp.moveaxis(
                jnp.stack([means[h, k][:, partners[h, k].index(g)] for h in groups]),
                2,
                0,
            )
            for (g, k), groups in partners.items()
        }

    @cached_property
    def _exposed_by_others(self) -> dict[Place, Array]:
        sending = dict(enumerate(self.equations.sending))
        return self._from_others(self.graph.susceptible, self.exposure, sending)

    @cached_property
    def _notified_by_others(self) -> dict[int, dict[Place, Array]]:
        found, notify = {}, self.course.notify
        for j in dict.fromkeys(j for j, _ in notify):
            one = {k: self.equations.notifying(j, k) for i, k in notify if i == j}
            totals = [self._over_sites(star, one)[None] for star in self.stars]
            found[j] = self._from_others(self.graph.moves[j].sources, totals, one)
        return found

    def _partner_generator(self, star: Star, i: int, cases: Array | None) -> Array:
        """A partner's moves, with axes (own state, their group, to, from)."""
        equations, graph, (k, partners, _) = self.equations, self.graph, star.axes[i]
        place = (star.group, k)
        parting = self.contacts.lasting[k].ending - self.contacts.mu

        def moving(pattern: Array, states: tuple[int, ...], rates: Array) -> Array:
            flat = equations.moving(
                pattern, states, rates.reshape(-1, *rates.shape[2:])
            )
            return flat.reshape(*rates.shape[:2], *flat.shape[1:])

        force = (
            self._exposed_by_others[place]
            + equations.sent(k)[star.group][:, None, None]
        )
        force *= take(self.course.susceptibility, partners)[None]
        if cases is not None:
            # A site of the uninfected stands for the same site of their new case.
            sick = np.array(graph.mask(graph.infected), float)[:, None, None]
            force *= jnp.where(sick > 0, 1.0, cases)
        generator = take(self.course.generator, partners)
        generator -= (np.eye(self.states) * parting)[None]
        generator = generator[None] + moving(
            equations.catching(None), graph.susceptible, force
        )
        for j, rates in self._notified_by_others.items():
            generator += moving(
                equations.notice(j), graph.moves[j].sources, rates[place]
            )
        return generator

    @cached_property
    def _openings(self) -> dict[Place, Array]:
        """The people who seek a partner of each kind, weighted by how keenly."""
        found = {}
        for star, p in zip(self.stars, self.arrays, strict=True):
            for i, (k, _, sites) in enumerate(star.axes):
                weight = self._weight(
                    star, openings := self.contacts.lasting[k].openings
                )
                if openings is None:
                    weight = star.along(i, np.array(sites.counts[:, -1], float))[None]
                found[star.group, k] = sites.free(star.around(i, p * weight))
        return found

    @cached_property
    def _offers(self) -> dict[Place, Array]:
        return {place: x.sum(axis=(1, 2, 3)) for place, x in self._openings.items()}

    def _split(self, occupied: Array) -> Array:
        """D, with the partner's group and state on axes of their own."""
        return occupied.reshape(
            *occupied.shape[:2], -1, self.states, *occupied.shape[3:]
        )

    def _joined(self, star: Star, i: int, occupied: Array, free: Array) -> Stars:
        """The inverse of singling out a site."""
        flat = occupied.reshape(*occupied.shape[:2], -1, *occupied.shape[4:])
        moved = jnp.concatenate([flat, free[:, :, None]], axis=2)
        return star.axes[i].sites.back(moved).reshape(-1, *star.shape[1:])

    def _site_change(self, star: Star, i: int, cases: Array | None) -> Stars:
        """The change in a group as its sites of one kind change state."""
        equations, (k, partners, sites), g = self.equations, star.axes[i], star.group
        kind = self.contacts.lasting[k]
        held = self._split(sites.occupied(star.around(i, self.arrays[g])))
        generator = self._partner_generator(star, i, cases)[
            :, None, :, :, :, None, None
        ]
        occupied = inner(generator, held[:, :, :, None], 4)

        offers = jnp.stack([self._offers[h, k] for h in partners])
        meeting = (take(kind.pairing[g], partners) * self.per_living)[:, None] * offers
        seeking = self._openings[g, k]
        occupied += meeting[None, None, :, :, None, None] * seeking[:, :, None, None]
        parting = (
            take(self.course.mortality, partners)
            + (kind.ending - self.contacts.mu)[None, None]
        )
        parting = parting.reshape(1, 1, -1, 1, 1)
        freed = inner(parting, held.reshape(*held.shape[:2], -1, *held.shape[4:]), 2)
        for j in (j for j, kind in self.course.notify if kind == k):
            # The generator has moved the partner already; the owner follows.
            _, sources, target = self.graph.moves[j]
            rate = take(take(equations.notifying(j, k), partners), sources, 1)
            told = take(take(held, sources), sources, 3)
            told = inner(rate[None, None, :, :, None, None], told, 3)
            follows = inner(
                equations.notice(j)[:, :, None, None, None, None], told[None], 1
            )
            there = np.array(self.graph.mask([target]), float)
            occupied += follows[:, :, :, None] * there[None, None, None, :, None, None]
        return self._joined(
            star, i, occupied, freed - seeking * meeting.sum(axis=(0, 1))
        )

    def _passed_on(self, star: Star, i: int, j: int, x: Stars) -> Stars:
        """`x`, once each partner on axis `i` has had the chance to follow its owner.

        Each set of partners who follow has the chance c**moved * (1 - c)**left, and the
        exponential of moving one site counts each set once.
        """
        (k, partners, sites), (_, sources, target) = star.axes[i], self.graph.moves[j]
        chance = self.course.notify[j, k]
        there = np.array(self.graph.mask([target]), float)

        def horner(total: Stars, order: Array) -> tuple[Stars, None]:
            held = self._split(sites.occupied(star.around(i, total)))
            told = take(held, sources, 3).sum(axis=3, keepdims=True)
            moved = told * there[None, None, None, :, None, None]
            return x + self._joined(star, i, moved, 0 * told[:, :, 0, 0]) * (
                chance / order
            ), None

        orders = jnp.arange(float(sites.capacity), 0.0, -1.0)
        total, _ = jax.lax.scan(horner, x, orders, unroll=sites.capacity <= 2)
        left = sites.counts[:, :-1] @ np.tile(self.graph.mask(sources), len(partners))
        return total * star.along(i, safe.powers(1 - chance, left))[None]

    def change(self, star: Star, cases: Array | None) -> Stars:
        equations, graph, g = self.equations, self.graph, star.group
        p = self.arrays[g].reshape(self.states, -1)
        exposure = self.exposure[g].reshape(1, -1)
        caught = (
            self.course.susceptibility[g][:, None]
            * exposure
            * take(p, graph.susceptible)
        )
        own = inner(self.course.generator[g][:, :, None], p[None], 1)
        own += inner(equations.catching(cases)[:, :, None], caught[None], 1)
        entry = np.outer(graph.mask([0]), np.arange(p.shape[1]) == p.shape[1] - 1)
        own += (np.array(entry, float) * self.contacts.shares[g] - p) * self.contacts.mu
        change = own.reshape(self.arrays[g].shape)
        for j in self._notified_by_others:
            # The generator has moved the owner already; the partners follow.
            _, sources, target = graph.moves[j]
            moved = take(self.arrays[g], sources).sum(axis=0, keepdims=True)
            after = moved = moved * self.course.rates[j][g]
            for i, axis in enumerate(star.axes):
                if (j, axis.kind) in self.course.notify:
                    after = self._passed_on(star, i, j, after)
            change += safe.column(1.0 * graph.mask([target]), after.ndim - 1) * (
                after - moved
            )
        by_sites = (self._site_change(star, i, cases) for i in range(len(star.axes)))
        return reduce(jnp.add, by_sites, change)
