"""The P-system's differential equations, in full and in reduced form."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._ingredients.chains import FIRST_STAGE, SUSCEPTIBLE, Chain
from ..._ingredients.networks.dynamic import Network
from ..._numerics import safe
from ..._numerics.linalg import dot
from ..results import Curves
from . import sites
from .configurations import Configurations, configurations
from .problem import MeanField
from .sites import FREE, Infected, Susceptibles


class _Equations(MeanField):
    def table(self) -> Configurations:
        network, chain = self.rates(None)
        frees = network is not None or bool(chain.mortality)
        return configurations(self.capacities, len(chain.classes), frees)

    def seeded(self) -> Array:
        """Anyone's configuration at the seeding."""
        network, table = self.rates(0.0)[0], self.table()
        p = table.seeded((network or self.network).degree_distribution(), self.seed)
        # On a static network only a partner's death frees a site.
        full = 1.0 * (table.counts[:, FREE] == 0)
        return p if network is not None else p * full

    def fastest_rate(self) -> Array:
        network, chain = self.rates(None)
        rate = sites.site_rate(network, chain)
        if network is None:
            return max(self.capacities) * self.site_and_partner_rate()
        # With one site the fastest mode is that of F, which is quadratic.
        pairing = rate + network.rho * network.free_fraction()
        return jnp.maximum(network.n * rate, pairing) + network.mu


class Reduced(_Equations):
    """The susceptibles by configuration, and the first moments of everyone else.

    These equations close exactly.
    """

    def initial(self) -> Array:
        return self.with_seeded((1 - self.seed) * self.seeded())

    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]:
        table = self.table()
        return table.susceptibles(chain, y[: table.size]), self.infected(chain, y)

    def field(self, t: Array, y: Array) -> Array:
        (network, chain), table = self.rates(t), self.table()
        moves, rest = self.drive(t, y)
        p = y[: table.size]
        change = table.transport(p, moves, chain.transmission)
        if network is not None:
            change += table.births(network.mu, p)
        return jnp.concatenate([change, jnp.stack(rest)])


def full_change(
    network: Network | None,
    chain: Chain,
    table: Configurations,
    free: dict[int, Array],
    sus: Susceptibles,
    p: Float[Array, "classes size"],
) -> Float[Array, "classes size"]:
    """Equation (18) of Leung et al. (2015), in a given environment."""
    changes, most = [], int(table.counts.sum(axis=1).max())
    mu = jnp.zeros(()) if network is None else network.mu
    for c in chain.classes:
        moves = sites.moves(network, chain, free, sus.pressure(chain, most, c))
        if c == SUSCEPTIBLE:
            change = table.transport(p[c], moves, chain.transmission)
            changes.append(change + table.births(mu, p[c]))
            continue
        if c == FIRST_STAGE:
            arriving = table.weighted(chain.transmission)
        else:
            arriving = chain.progression[c - 1]
        change = table.transport(p[c], moves, {}) + arriving * p[c - 1]
        changes.append(change - (mu + chain.leaving(c)) * p[c])
    return jnp.stack(changes)


class Full(_Equations):
    """Everyone by class and configuration, and then the cumulative incidence."""

    def initial(self) -> Array:
        p, (_, chain) = self.seeded(), self.rates(0.0)
        later = jnp.zeros((len(chain.classes) - 2) * p.size + 1)
        return jnp.concatenate([(1 - self.seed) * p, self.seed * p, later])

    def fractions(self, chain: Chain, y: Array) -> Float[Array, "classes size"]:
        return y[:-1].reshape(len(chain.classes), -1)

    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]:
        table, p = self.table(), self.fractions(chain, y)
        infected: Infected = {}
        for c in chain.classes[1:]:
            infected["size", c] = p[c].sum()
            infected["free", c] = dot(1.0 * table.counts[:, FREE], p[c])
        return table.susceptibles(chain, p[SUSCEPTIBLE]), infected

    def field(self, t: Array, y: Array) -> Array:
        network, chain = self.rates(t)
        sus, infected = self.moments(chain, y)
        free = sites.free_shares(network, chain, sus, infected)
        p = self.fractions(chain, y)
        change = full_change(network, chain, self.table(), free, sus, p)
        living = sites.population(chain, sus, infected)
        return jnp.append(change, safe.divide(sus.incidence(chain), living))

    def observe(self, t: Array, y: Array) -> tuple[Curves, Any]:
        return super().observe(t, y)[0], self.fractions(self.rates(t)[1], y)
