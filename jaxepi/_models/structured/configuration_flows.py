"""The terms of the P-system at one instant, as docs/equations.md names them.

The state follows each person, the *owner* of some binding sites, with all their
partners. A partner's other partners are not known, and are replaced by a mean field.
"""

from functools import cached_property, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.axes import inner, take
from .configuration_layout import Block, ConfigurationLayout, GroupLayout
from .equations import ByState, Equations, Flows, State

ByPartner = Float[Array, "states partner_groups states"]
Place = tuple[int, int]
"""A group and a kind."""


class ConfigurationFlows:
    """Each quantity is computed when it is first needed."""

    def __init__(
        self, equations: Equations, layout: ConfigurationLayout, y: State
    ) -> None:
        self.equations, self.blocks = equations, layout.blocks
        self.contacts, self.history = equations.contacts, equations.history
        self.graph = equations.graph
        self.states, self.arrays = len(self.graph.states), layout.unpack(y)

    def _by_partner(self, block: GroupLayout, x: Block) -> dict[Place, ByPartner]:
        """Sums of `x` over sites, by the partner's group and state."""
        by_partner = {}
        for i, (k, _, sites) in enumerate(block.axes):
            margin = block.around(i, x).sum(axis=(1, 3))[:, None]
            sums = sites.occupied(margin).sum(axis=(1, 3))
            by_partner[block.group, k] = sums.reshape(len(x), -1, self.states)
        return by_partner

    def _over_sites(self, block: GroupLayout, rates: dict[int, ByState]) -> Array:
        """For each configuration, the sum over its partners of their kind's `rates`."""
        total = jnp.zeros(block.shape[1:])
        for i, (k, partners, sites) in enumerate(block.axes):
            if k in rates:
                each = take(rates[k], partners).reshape(1, -1)
                counts = np.array(sites.counts[:, :-1], float)
                total += block.along(i, inner(counts, each, 1))
        return total

    def _weight(self, block: GroupLayout, by_class: Array | None) -> Array | float:
        return 1.0 if by_class is None else take(by_class, block.classes())[None]

    def _sizes(self, by_class: Array | None) -> ByState:
        both = zip(self.blocks, self.arrays, strict=True)
        return jnp.stack([x.summed(p * self._weight(x, by_class)) for x, p in both])

    @cached_property
    def people(self) -> ByState:
        return self._sizes(None)

    @cached_property
    def per_living(self) -> Array:
        return safe.ratio(1.0, self.people.sum(axis=(0, 1)))

    @cached_property
    def pairs(self) -> dict[Place, ByPartner]:
        parts = map(self._by_partner, self.blocks, self.arrays)
        return {place: x for part in parts for place, x in part.items()}

    def free_sites(self) -> list[ByState]:
        """For each kind of partnership."""
        capacity = 1.0 * self.equations.strata.capacity
        everyone = jnp.ones_like(self.people)
        return [
            self.people * capacity[:, k, None] - self._received(k, everyone)
            for k in range(len(self.contacts.partnerships))
        ]

    @cached_property
    def weighted_people(self) -> list[ByState]:
        """For each kind of encounter, the people weighted by their relative rate."""
        weights = (kind.relative_rate for kind in self.contacts.encounters)
        return [self.people if x is None else self._sizes(x) for x in weights]

    def _encountered(self, counted: np.ndarray | None) -> list[Array]:
        return [
            self.equations.encountered(e, weighted_people, self.per_living, counted)
            for e, weighted_people in enumerate(self.weighted_people)
        ]

    def _received(self, k: int, rates: ByState) -> ByState:
        """By the owner's group and state, the sum of `rates` over their partners."""
        rows = [0 * self.people[0]] * len(self.blocks)
        for block in self.blocks:
            for partners in (x.partners for x in block.axes if x.kind == k):
                flux = self.pairs[block.group, k] * take(rates, partners)[None]
                rows[block.group] = flux.sum(axis=(1, 2))
        return jnp.stack(rows)

    def summary(self) -> Flows:
        equations, graph, notified = self.equations, self.graph, {}

        def infections(counted: np.ndarray | None) -> list[Array]:
            kinds = range(len(self.contacts.partnerships))
            exposure = [self._received(k, equations.sent(k, counted)) for k in kinds]
            met = zip(self.weighted_people, self._encountered(counted), strict=True)
            exposure += [
                weighted_people * rate[:, None] for weighted_people, rate in met
            ]
            risk = self.history.susceptibility
            by_kind = [risk * take(x, graph.susceptible, 1) for x in exposure]
            return by_kind + equations.imports(self.people, counted)

        for j, k in self.history.notify:
            flux = self._received(k, equations.notification_rate(j, k))
            notified[j] = take(flux, graph.transitions[j].notified, 1) + notified.get(
                j, 0.0
            )
        return Flows(self.people, infections, notified, self.history.rates)

    def _sent(self, counted: np.ndarray | None) -> dict[int, ByState]:
        kinds = range(len(self.contacts.partnerships))
        return {k: self.equations.sent(k, counted) for k in kinds}

    def _exposure(self, counted: np.ndarray | None) -> list[Block]:
        sent, met = self._sent(counted), self._encountered(counted)
        exposures = [self._over_sites(block, sent)[None] for block in self.blocks]
        for kind, rates in zip(self.contacts.encounters, met, strict=True):
            for g, block in enumerate(self.blocks):
                exposures[g] += self._weight(block, kind.relative_rate) * rates[g]
        return exposures

    @cached_property
    def exposure(self) -> list[list[Block]]:
        """By route and group: what each configuration's contacts send."""
        return list(map(self._exposure, self.equations.routes()))

    @cached_property
    def _alone(self) -> Float[Array, "groups states states"]:
        return self.equations.generator()

    def _from_others(
        self,
        states: tuple[int, ...],
        totals: list[Block],
        one: dict[int, ByState],
        ceiling: Array,
    ) -> dict[Place, Float[Array, "states partner_groups chosen"]]:
        """The *mean field*: what third persons do to a partner in one of `states`.

        `totals` is what all of a configuration's contacts do, and `one` what one does.
        `ceiling`, in their units, caps a mean that is a ratio of two rounding errors.
        """
        means, partners = {}, {}
        for block, p, total in zip(self.blocks, self.arrays, totals, strict=True):
            sums = self._by_partner(block, total * take(p, states))
            for k, groups, _ in block.axes:
                pairs = take(self.pairs[place := (block.group, k)], states)
                this_partner = take(one[k], groups)[None] if k in one else 0 * pairs
                mean = safe.ratio(sums[place] - this_partner * pairs, pairs)
                means[place], partners[place] = (
                    safe.clip(mean, -this_partner, ceiling[None, None, None]),
                    groups,
                )
        return {
            (g, k): jnp.moveaxis(
                jnp.stack([means[h, k][:, partners[h, k].index(g)] for h in groups]),
                2,
                0,
            )
            for (g, k), groups in partners.items()
        }

    def _exposure_ceiling(self) -> Array:
        """Well above anyone's exposure. That is no rate until `beta` multiplies it."""
        capacity, most = self.equations.strata.capacity.max(axis=0), jnp.zeros(())
        for k, sent in self._sent(None).items():
            most += float(capacity[k]) * sent.max(axis=(0, 1))
        met = self._encountered(None)
        for kind, exposure in zip(self.contacts.encounters, met, strict=True):
            weight = 1.0 if kind.relative_rate is None else kind.relative_rate.max()
            most += weight * jnp.abs(exposure).max(axis=0)
        return jax.lax.stop_gradient(4 * most)

    @cached_property
    def _exposed_by_others(self) -> list[dict[Place, Array]]:
        both = zip(self.exposure, self.equations.routes(), strict=True)
        at_risk, ceiling = self.graph.susceptible, self._exposure_ceiling()
        return [
            self._from_others(at_risk, x, self._sent(counted), ceiling)
            for x, counted in both
        ]

    @cached_property
    def _notified_by_others(self) -> dict[int, dict[Place, Array]]:
        notified, notify = {}, self.history.notify
        for j in dict.fromkeys(j for j, _ in notify):
            one = {
                k: self.equations.notification_rate(j, k) for i, k in notify if i == j
            }
            totals = [self._over_sites(block, one)[None] for block in self.blocks]
            notified[j] = self._from_others(
                self.graph.transitions[j].notified, totals, one, self.equations.ceiling
            )
        return notified

    def _partner_generator(
        self, block: GroupLayout, i: int, case_factor: Array | None
    ) -> Array:
        """A partner's moves, with axes (own state, their group, to, from)."""
        equations, graph, (k, partners, _) = self.equations, self.graph, block.axes[i]
        place = (block.group, k)
        parting = self.contacts.partnerships[k].ending - self.contacts.mu

        def moving(matrix: Array, states: tuple[int, ...], rates: Array) -> Array:
            return jax.vmap(lambda x: equations.moving(matrix, states, x))(rates)

        generator = take(self._alone, partners)[None]
        generator -= (np.eye(self.states) * parting)[None, None]
        for route, counted in enumerate(equations.routes()):
            by_owner = equations.sent(k, counted)[block.group][:, None, None]
            force = self._exposed_by_others[route][place] + by_owner
            force *= take(self.history.susceptibility, partners)[None]
            if case_factor is not None:
                # For R0: when an uninfected owner's partner is infected, that is a new
                # case too, so it is scaled like the others.
                sick = graph.mask(graph.infected)[:, None, None]
                force *= jnp.where(sick, 1.0, case_factor)
            matrix = equations.infection_matrix(route, partners)
            generator += moving(matrix, graph.susceptible, force)
        for j, rates in self._notified_by_others.items():
            states = graph.transitions[j].notified
            generator += moving(equations.notification_matrix(j), states, rates[place])
        return generator

    @cached_property
    def _seeking(self) -> dict[Place, Array]:
        """The people who seek a partner of each kind, times their formation weights."""
        seeking = {}
        for block, p in zip(self.blocks, self.arrays, strict=True):
            for i, (k, _, sites) in enumerate(block.axes):
                formation_weights = self.contacts.partnerships[k].formation_weights
                weight = self._weight(block, formation_weights)
                if formation_weights is None:
                    weight = block.along(i, np.array(sites.counts[:, -1], float))[None]
                seeking[block.group, k] = sites.free(block.around(i, p * weight))
        return seeking

    @cached_property
    def _seeking_by_state(self) -> dict[Place, Array]:
        return {place: x.sum(axis=(1, 2, 3)) for place, x in self._seeking.items()}

    def _split(self, occupied: Array) -> Array:
        """What `Sites.occupied` gave, with an axis each for group and state."""
        return occupied.reshape(
            *occupied.shape[:2], -1, self.states, *occupied.shape[3:]
        )

    def _joined(
        self, block: GroupLayout, i: int, occupied: Array, free: Array
    ) -> Block:
        """From the change in one site, as `Sites` lays it out, to configurations."""
        flat = occupied.reshape(*occupied.shape[:2], -1, *occupied.shape[4:])
        moved = jnp.concatenate([flat, free[:, :, None]], axis=2)
        return block.axes[i].sites.back(moved).reshape(-1, *block.shape[1:])

    def _site_change(
        self, block: GroupLayout, i: int, case_factor: Array | None
    ) -> Block:
        """The *site moves* of one kind: formation, ending, and a partner's moves."""
        equations, (k, partners, sites), g = self.equations, block.axes[i], block.group
        kind = self.contacts.partnerships[k]
        held = self._split(sites.occupied(block.around(i, self.arrays[g])))
        generator = self._partner_generator(block, i, case_factor)[
            :, None, :, :, :, None, None
        ]
        occupied = inner(generator, held[:, :, :, None], 4)

        free_sites = jnp.stack([self._seeking_by_state[h, k] for h in partners])
        meeting = (take(kind.pairing[g], partners) * self.per_living)[
            :, None
        ] * free_sites
        seeking = self._seeking[g, k]
        occupied += meeting[None, None, :, :, None, None] * seeking[:, :, None, None]
        parting = (
            take(self.history.mortality, partners)
            + (kind.ending - self.contacts.mu)[None, None]
        )
        parting = parting.reshape(1, 1, -1, 1, 1)
        freed = inner(parting, held.reshape(*held.shape[:2], -1, *held.shape[4:]), 2)
        for j in (j for j, kind in self.history.notify if kind == k):
            # *Notification by a partner* moves both people. The site moves above have
            # already put the partner in the transition's target state, so the owner's
            # move is applied to the sites that hold such a partner.
            _, sources, target, notified, _ = self.graph.transitions[j]
            rate = take(take(equations.notification_rate(j, k), partners), sources, 1)
            told = take(take(held, notified), sources, 3)
            told = inner(rate[None, None, :, :, None, None], told, 3)
            follows = inner(
                equations.notification_matrix(j)[0, :, :, None, None, None, None],
                told[None],
                1,
            )
            there = np.array(self.graph.mask([target]), float)
            occupied += follows[:, :, :, None] * there[None, None, None, :, None, None]
        return self._joined(
            block, i, occupied, freed - seeking * meeting.sum(axis=(0, 1))
        )

    def _passed_on(self, block: GroupLayout, i: int, j: int, x: Block) -> Block:
        """`x`, once each partner on axis `i` has had the chance to follow its owner."""
        edge = self.graph.transitions[j]
        chance = self.history.notify[j, block.axes[i].kind]
        both = zip(edge.notified, edge.notified_targets, strict=True)
        moves = {before: after for before, after in both if before != after}
        # A state's partners move on before others arrive in it, so none moves twice.
        while now := {a: b for a, b in moves.items() if b not in moves}:
            x = self._moved(block, i, now, chance, x)
            moves = {a: b for a, b in moves.items() if a not in now}
        return x

    def _moved(
        self, block: GroupLayout, i: int, moves: dict[int, int], chance: Array, x: Block
    ) -> Block:
        """`x`, after `moves` between states, of which none begins where another ends.

        Partners move independently, so the configuration's sites pass one at a time
        through the matrix of a partner's response.
        """
        _, partners, sites = block.axes[i]
        arriving = np.zeros((self.states, self.states))
        arriving[list(moves.values()), list(moves)] = 1.0

        def horner(total: Block, order: Array) -> tuple[Block, None]:
            held = self._split(sites.occupied(block.around(i, total)))
            moved = inner(
                arriving[None, None, None, :, :, None, None], held[:, :, :, None], 4
            )
            change = self._joined(block, i, moved, 0 * held[:, :, 0, 0])
            return x + change * (chance / order), None

        orders = jnp.arange(float(sites.capacity), 0.0, -1.0)
        total, _ = jax.lax.scan(horner, x, orders, unroll=sites.capacity <= 2)
        left = sites.counts[:, :-1] @ np.tile(self.graph.mask(moves), len(partners))
        return total * block.along(i, safe.powers(1 - chance, left))[None]

    def change(self, block: GroupLayout, case_factor: Array | None) -> Block:
        """dP/dt for one group: the *owner's moves*, *turnover* and the site moves."""
        equations, graph, g = self.equations, self.graph, block.group
        p = self.arrays[g].reshape(self.states, -1)
        by_owner = inner(self._alone[g][:, :, None], p[None], 1)
        for route, exposure in enumerate(self.exposure):
            force = self.history.susceptibility[g][:, None] * exposure[g].reshape(1, -1)
            caught = force * take(p, graph.susceptible)
            matrix = equations.infection_matrix(route, [g], case_factor)[0]
            by_owner += inner(matrix[:, :, None], caught[None], 1)
        single = 1.0 * (np.arange(p.shape[1]) == p.shape[1] - 1)
        by_owner += jnp.outer(equations.entrants()[g], single) - p * self.contacts.mu
        change = by_owner.reshape(self.arrays[g].shape)
        for j in self._notified_by_others:
            # *Notification by the owner*. `by_owner` already has the owner's
            # transition, so this only moves the partners of those who have just made
            # it.
            _, sources, target, *_ = graph.transitions[j]
            moved = take(self.arrays[g], sources).sum(axis=0, keepdims=True)
            after = moved = moved * self.history.rates[j][g]
            for i, axis in enumerate(block.axes):
                if (j, axis.kind) in self.history.notify:
                    after = self._passed_on(block, i, j, after)
            change += safe.column(1.0 * graph.mask([target]), after.ndim - 1) * (
                after - moved
            )
        by_sites = (
            self._site_change(block, i, case_factor) for i in range(len(block.axes))
        )
        return reduce(jnp.add, by_sites, change)
