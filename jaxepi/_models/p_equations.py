"""The P-system's differential equations, in full and in reduced form."""

import abc

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._disease import FIRST_STAGE, SUSCEPTIBLE, Chain, Disease
from .._networks.dynamic import Network
from .._numerics import safe
from .._numerics.linalg import contract
from .._numerics.ode import Problem
from .._schedules import at_peak, frozen, jumps
from . import sites
from .configurations import Configurations, configurations
from .results import Curves
from .sites import FREE, Infected, Susceptibles


class _Equations(Problem):
    network: Network
    disease: Disease
    seed: Array

    def rates(self, t: Array | float) -> tuple[Network, Chain]:
        network, disease = frozen((self.network, self.disease), t)
        return network, disease._chain()

    def table(self, chain: Chain) -> Configurations:
        return configurations((self.network.n,), len(chain.classes), True)

    def scale(self) -> Array:
        return self.seed

    def jumps(self) -> list[Array]:
        return jumps(self)

    def fastest_rate(self) -> Array:
        network, disease = at_peak((self.network, self.disease))
        rate = sites.site_rate(network, disease._chain())
        # With one site the fastest mode is that of F, which is quadratic.
        pairing = rate + network.rho * network.free_fraction()
        return jnp.maximum(network.n * rate, pairing) + network.mu

    @abc.abstractmethod
    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]: ...

    def observe(self, t: Array, y: Array) -> tuple[Curves, Array | None]:
        _, chain = self.rates(t)
        return sites.curves(chain, *self.moments(chain, y), y[-1]), None


class Reduced(_Equations):
    """The susceptibles by configuration, and the first moments of everyone else.

    These equations close exactly. The last state is the cumulative incidence.
    """

    def initial(self) -> Array:
        network, chain = self.rates(0.0)
        p = self.table(chain).seeded(network.degree_distribution(), self.seed)
        rest = [*sites.seeded(network, chain, self.seed).values(), 0 * self.seed]
        return jnp.concatenate([(1 - self.seed)[None] * p, jnp.stack(rest)])

    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]:
        table, keys = self.table(chain), sites.infected_keys(True, chain)
        infected = {key: y[table.size + i] for i, key in enumerate(keys)}
        return table.susceptibles(chain, y[: table.size]), infected

    def field(self, t: Array, y: Array) -> Array:
        network, chain = self.rates(t)
        table = self.table(chain)
        sus, infected = self.moments(chain, y)
        free = sites.free_shares(network, chain, sus, infected)
        moves = sites.moves(network, chain, free, sus.pressure(chain, network.n))
        p = y[: table.size]
        change = table.transport(p, moves, chain.transmission)
        change += table.births(network.mu, p)
        rest = sites.infected_change(network, chain, free, sus, infected)
        living = sites.population(chain, sus, infected)
        rest.append(safe.divide(sus.incidence(chain), living))
        return jnp.concatenate([change, jnp.stack(rest)])


def full_change(
    network: Network,
    chain: Chain,
    table: Configurations,
    free: dict[int, Array],
    sus: Susceptibles,
    p: Float[Array, "classes size"],
) -> Float[Array, "classes size"]:
    """Equation (18) of Leung et al. (2015), in a given environment."""
    changes = []
    for c in chain.classes:
        moves = sites.moves(network, chain, free, sus.pressure(chain, network.n, c))
        if c == SUSCEPTIBLE:
            change = table.transport(p[c], moves, chain.transmission)
            changes.append(change + table.births(network.mu, p[c]))
            continue
        if c == FIRST_STAGE:
            arriving = table.weighted(chain.transmission, 0)
        else:
            arriving = chain.progression[c - 1]
        change = table.transport(p[c], moves, {}) + arriving * p[c - 1]
        changes.append(change - (network.mu + chain.leaving(c)) * p[c])
    return jnp.stack(changes)


class Full(_Equations):
    """Everyone by class and configuration, and then the cumulative incidence."""

    def initial(self) -> Array:
        network, chain = self.rates(0.0)
        p = self.table(chain).seeded(network.degree_distribution(), self.seed)
        later = jnp.zeros((len(chain.classes) - 2) * p.size + 1)
        return jnp.concatenate([(1 - self.seed) * p, self.seed * p, later])

    def fractions(self, chain: Chain, y: Array) -> Float[Array, "classes size"]:
        return y[:-1].reshape(len(chain.classes), -1)

    def moments(self, chain: Chain, y: Array) -> tuple[Susceptibles, Infected]:
        table, p = self.table(chain), self.fractions(chain, y)
        infected: Infected = {}
        for c in chain.classes[1:]:
            infected["size", c] = p[c].sum()
            (infected["free", c],) = contract(table.counts[None, :, FREE], p[c])
        return table.susceptibles(chain, p[SUSCEPTIBLE]), infected

    def field(self, t: Array, y: Array) -> Array:
        network, chain = self.rates(t)
        sus, infected = self.moments(chain, y)
        free = sites.free_shares(network, chain, sus, infected)
        p = self.fractions(chain, y)
        change = full_change(network, chain, self.table(chain), free, sus, p)
        living = sites.population(chain, sus, infected)
        return jnp.append(change, safe.divide(sus.incidence(chain), living))

    def observe(self, t: Array, y: Array) -> tuple[Curves, Array | None]:
        return super().observe(t, y)[0], self.fractions(self.rates(t)[1], y)
