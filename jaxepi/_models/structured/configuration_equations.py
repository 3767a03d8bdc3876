"""The P-system's equations for a population: each person with all their partners."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.strata import Strata
from ..._numerics import safe
from ..._numerics.linalg import occupancy
from . import configuration_layout
from .configuration_flows import ConfigurationFlows
from .configuration_layout import ConfigurationLayout, GroupLayout
from .equations import ByState, Equations, Flows, State
from .graph import Graph


class ConfigurationEquations(Equations):
    """Equation (18) of Leung et al. (2015), with groups, kinds and any disease."""

    @staticmethod
    def count(strata: Strata, graph: Graph) -> int:
        return configuration_layout.count(strata, len(graph.states))

    def _layout(self) -> ConfigurationLayout:
        return ConfigurationLayout(self.strata, len(self.graph.states))

    def people(self, y: State) -> ByState:
        return ConfigurationFlows(self, self._layout(), y).people

    def free_sites(self, y: State) -> list[Array]:
        return [
            x.sum(axis=1)
            for x in ConfigurationFlows(self, self._layout(), y).free_sites()
        ]

    def flows(self, y: State) -> Flows:
        return ConfigurationFlows(self.steered(y), self._layout(), y).summary()

    def change(self, y: State, case_factor: Array | None = None) -> tuple[State, Flows]:
        flows = ConfigurationFlows(self.steered(y), self._layout(), y)
        parts = [flows.change(block, case_factor).ravel() for block in flows.blocks]
        return jnp.concatenate(parts), flows.summary()

    def _degree_distribution(self, block: GroupLayout) -> Array:
        """The size of the group's part that has each configuration's degrees."""
        contacts, g = self.contacts, block.group
        if self.strata.dependent:
            return contacts.distribution[block.classes()]
        # Independent sites are binomial at each age, so age links the kinds.
        flows = jnp.zeros((1, 1))
        for k, _, sites in block.axes:
            kind, m = contacts.partnerships[k], np.arange(1.0, sites.capacity + 1)
            parting = kind.ending - contacts.mu + safe.negligible()
            kind_flows = kind.joining[g] * np.diag(m[::-1], -1) + parting * np.diag(
                m, 1
            )
            flows = jnp.kron(flows, jnp.eye(len(kind_flows))) + jnp.kron(
                jnp.eye(len(flows)), kind_flows
            )
        distribution = jnp.ones(1)
        if block.axes:
            # Relative to the singles, which holds without births too.
            partnered = occupancy(
                flows[1:, 1:], flows[0, 1:] + contacts.mu, flows[1:, 0]
            )
            distribution = jnp.concatenate([distribution, partnered])
        return (
            contacts.shares[g]
            * (distribution / distribution.sum())[block.degree_codes()]
        )

    def seeded(self, seed: Float[Array, " groups"]) -> State:
        chance, parts = self.seed_shares(seed), []
        for block in self._layout().blocks:
            p = self._degree_distribution(block)
            for i, (k, partners, sites) in enumerate(block.axes):
                ends = self.contacts.partnerships[k].ends[
                    block.group, np.array(partners)
                ]
                drawn = (
                    safe.ratio(ends, ends.sum())[:, None] * chance[np.array(partners)]
                )
                powers = safe.powers(drawn.ravel(), np.arange(sites.capacity + 1))
                each = powers[sites.counts[:, :-1], np.arange(drawn.size)[None]]
                p *= block.along(i, sites.arrangements() * each.prod(axis=1))
            parts.append(jnp.outer(chance[block.group], p.ravel()).ravel())
        return jnp.concatenate(parts)

    def highest(self, ranks: np.ndarray) -> np.ndarray:
        return np.concatenate([block.highest(ranks) for block in self._layout().blocks])

    def newborn(self) -> np.ndarray:
        return self._layout().newborn()

    def fastest_rate(self) -> Float[Array, ""]:
        leaving = self.leaving()
        person_rate = (
            leaving.max(axis=(0, 1)) + self.contacts.mu + self.fastest_encounters()
        )
        by_group, capacity = [person_rate[None]], np.array(self.strata.capacity, float)
        for k, kind in enumerate(self.contacts.partnerships):
            disease = (leaving + self.transmitting(k)).max(axis=(0, 1))
            site = kind.ending + jnp.maximum(disease, self.joining(k))
            # With one site the fastest mode is that of the free sites, which pair up.
            pairing = (kind.ending + 2 * self.joining(k))[None] * (
                capacity[:, k] > 0
            ).astype(float)
            by_group.append(jnp.maximum(capacity[:, k] * site[None], pairing))
        return jnp.maximum(reduce(jnp.add, by_group).max(), self.fastest_target())
