"""The P-system's equations for a population: each person with all their partners."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.outline import Outline
from ..._numerics import safe
from ..._numerics.linalg import occupancy
from . import star_layout
from .course import Graph
from .equations import ByState, Equations, Flows, State
from .star_flows import StarFlows
from .star_layout import Star, StarLayout


class StarEquations(Equations):
    """Equation (18) of Leung et al. (2015), with groups, kinds and any disease."""

    @staticmethod
    def count(outline: Outline, graph: Graph) -> int:
        return star_layout.count(outline, len(graph.states))

    def _layout(self) -> StarLayout:
        return StarLayout(self.outline, len(self.graph.states))

    def people(self, y: State) -> ByState:
        return StarFlows(self, self._layout(), y).people

    def free_sites(self, y: State) -> list[Array]:
        return [x.sum(axis=1) for x in StarFlows(self, self._layout(), y).free_sites()]

    def flows(self, y: State) -> Flows:
        return StarFlows(self, self._layout(), y).summary()

    def change(self, y: State, cases: Array | None = None) -> tuple[State, Flows]:
        flows = StarFlows(self, self._layout(), y)
        parts = [flows.change(star, cases).ravel() for star in flows.stars]
        return jnp.concatenate(parts), flows.summary()

    def _degree_law(self, star: Star) -> Array:
        """The size of the group's part that has each configuration's degrees."""
        contacts, g = self.contacts, star.group
        if self.outline.dependent:
            return contacts.law[star.classes()]
        # Independent sites are binomial at each age, so age links the kinds.
        flows = jnp.zeros((1, 1))
        for k, _, sites in star.axes:
            kind, m = contacts.lasting[k], np.arange(1.0, sites.capacity + 1)
            parting = kind.ending - contacts.mu + safe.speck()
            own = kind.joining[g] * np.diag(m[::-1], -1) + parting * np.diag(m, 1)
            flows = jnp.kron(flows, jnp.eye(len(own))) + jnp.kron(
                jnp.eye(len(flows)), own
            )
        law = jnp.ones(1)
        if star.axes:
            # Relative to the singles, which holds without births too.
            partnered = occupancy(
                flows[1:, 1:], flows[0, 1:] + contacts.mu, flows[1:, 0]
            )
            law = jnp.concatenate([law, partnered])
        return contacts.shares[g] * (law / law.sum())[star.degree_codes()]

    def seeded(self, seed: Float[Array, " groups"]) -> State:
        chance, parts = self.seed_shares(seed), []
        for star in self._layout().stars:
            p = self._degree_law(star)
            for i, (k, partners, sites) in enumerate(star.axes):
                ends = self.contacts.lasting[k].ends[star.group, np.array(partners)]
                drawn = (
                    safe.ratio(ends, ends.sum())[:, None] * chance[np.array(partners)]
                )
                powers = safe.powers(drawn.ravel(), np.arange(sites.capacity + 1))
                each = powers[sites.counts[:, :-1], np.arange(drawn.size)[None]]
                p *= star.along(i, sites.arrangements() * each.prod(axis=1))
            parts.append(jnp.outer(chance[star.group], p.ravel()).ravel())
        return jnp.concatenate(parts)

    def highest(self, ranks: np.ndarray) -> np.ndarray:
        return np.concatenate([star.highest(ranks) for star in self._layout().stars])

    def newborn(self) -> np.ndarray:
        return self._layout().newborn()

    def fastest_rate(self) -> Float[Array, ""]:
        leaving = self.leaving()
        own = leaving.max(axis=(0, 1)) + self.contacts.mu + self.fastest_encounters()
        by_group, capacity = [own[None]], np.array(self.outline.capacity, float)
        for k, kind in enumerate(self.contacts.lasting):
            disease = (leaving + self.transmitting(k)).max(axis=(0, 1))
            site = kind.ending + jnp.maximum(disease, self.joining(k))
            # With one site the fastest mode is that of the free sites, which pair up.
            pairing = (kind.ending + 2 * self.joining(k))[None] * (
                capacity[:, k] > 0
            ).astype(float)
            by_group.append(jnp.maximum(capacity[:, k] * site[None], pairing))
        return reduce(jnp.add, by_group).max(axis=0)
