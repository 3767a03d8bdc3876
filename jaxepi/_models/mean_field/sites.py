"""Binding sites: the flow rates that all mean-field formulations share.

A site is occupied by a partner of some class, or is `FREE`. Tables by site state are
dictionaries, and their arrays may have any common shape.
"""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import FIRST_STAGE, SUSCEPTIBLE, Chain
from ..._ingredients.networks.degrees import Degrees
from ..._ingredients.networks.dynamic import Network
from ..._numerics import safe
from ..results import Curves, Equilibrium

FREE = -1

Key = tuple[str, int] | tuple[str, int, int]
Infected = dict[Key, Array]
"""The ever infected, by first moments: `("size", c)` individuals of class c, with
`("free", c)` free sites and `("pair", c, d)` sites joined to class d >= c."""


def total(terms: Iterable[Any]) -> Any:
    """A sum that, unlike the built-in one, traces no addition of zero."""
    return reduce(add, terms)


class Susceptibles(NamedTuple):
    """All that the rest of the population needs to know of the susceptibles."""

    size: Array
    sites: dict[int, Array]
    """Their sites, by state."""
    exposed: dict[int, Array]
    """The rate at which such sites' owners are infected through another site."""

    def incidence(self, chain: Chain) -> Array:
        return total(beta * self.sites[c] for c, beta in chain.transmission.items())

    def pressure(self, chain: Chain, n: int, c: int = SUSCEPTIBLE) -> Array:
        """The force of infection on a susceptible partner of someone of class `c`.

        This is beta times the mean field at distance one, equations (16) and (17) of
        Leung et al. (2015).
        """
        others = safe.divide(self.exposed[c], self.sites[c])
        # Once hardly anyone is susceptible, that is a ratio of rounding errors.
        others = safe.clip(others, 0.0, n * total(chain.transmission.values()))
        return others + chain.transmission.get(c, 0.0)


def site_states(chain: Chain) -> list[int]:
    """The states of a site, in the order of the last axis of arrays."""
    return [*chain.classes, FREE]


def moves(
    network: Network | None, chain: Chain, free: dict[int, Array], pressure: Array
) -> dict[tuple[int, int], Array]:
    """The rate of each change of a site's state: Leung and Diekmann (2017), (4.8).

    `free` has the free sites of each class as a share of all sites. A `network` of
    `None` is static.
    """
    rates = {(SUSCEPTIBLE, FIRST_STAGE): pressure}
    rates |= {(c, c + 1): rate for c, rate in chain.progression.items()}
    if network is None:
        return rates | {(c, FREE): rate for c, rate in chain.mortality.items()}
    for c in chain.classes:
        rates[FREE, c] = network.rho * free[c]
        rates[c, FREE] = network.sigma + network.mu + chain.mortality.get(c, 0.0)
    return rates


def flow(
    rates: dict[tuple[int, int], Array], chain: Chain, x: dict[int, Array]
) -> dict[int, Array]:
    """The change in the state probabilities `x` of a susceptible's site."""
    change = {s: -chain.transmission.get(s, 0.0) * x[s] for s in x}
    for (source, target), rate in rates.items():
        moved = rate * x[source]
        change[source] -= moved
        change[target] += moved
    return change


def seeded_site(chain: Chain, occupied: Array, seed: Array) -> dict[int, Array]:
    """The state probabilities of a susceptible's site at the seeding."""
    x = dict.fromkeys(site_states(chain), jnp.zeros_like(occupied))
    partners = {SUSCEPTIBLE: occupied * (1 - seed), FIRST_STAGE: occupied * seed}
    return x | partners | {FREE: 1 - occupied}


def independent(
    degrees: int | Degrees, chain: Chain, x: dict[int, Array], spared: Any = 1.0
) -> Susceptibles:
    """A cohort's susceptibles when each site is in state s with chance `x[s]`.

    `spared` is the share of the cohort that was not seeded.
    """
    escaped = total(x.values())
    size, others, pairs = (
        spared * math.perm(degrees, order) * escaped ** max(degrees - order, 0)
        if isinstance(degrees, int)
        else spared * degrees.generating(escaped, order)
        for order in range(3)
    )
    exposure = pairs * total(beta * x[c] for c, beta in chain.transmission.items())
    return Susceptibles(
        size, {s: others * x[s] for s in x}, {s: exposure * x[s] for s in x}
    )


def infected_keys(dynamic: bool, chain: Chain) -> list[Key]:
    """The moments that close, in the order of `balances`.

    Who is joined to whom matters only if partners differ in their mortality.
    """
    classes = chain.classes[1:]
    keys: list[Key] = [("size", c) for c in classes]
    if dynamic and chain.mortality:
        keys += [("pair", c, d) for c in chain.stages for d in classes if d >= c]
    return keys + [("free", c) for c in classes if dynamic]


def seeded(network: Network | None, chain: Chain, seed: Array) -> Infected:
    """The moments when a fraction `seed` of a stationary network is infected."""
    state = dict.fromkeys(infected_keys(bool(network), chain), jnp.zeros_like(seed))
    state["size", FIRST_STAGE] = seed
    if network is not None:
        free, occupied = network._shares()
        state["free", FIRST_STAGE] = seed * network.n * free
        if chain.mortality:
            state["pair", FIRST_STAGE, FIRST_STAGE] = seed**2 * network.n * occupied
    return state


def population(chain: Chain, susceptibles: Susceptibles, infected: Infected) -> Array:
    """The number living. Only excess mortality moves it from 1."""
    if not chain.mortality:
        return jnp.ones_like(susceptibles.size)
    return susceptibles.size + total(infected["size", c] for c in chain.classes[1:])


def free_shares(
    network: Network | None, chain: Chain, sus: Susceptibles, infected: Infected
) -> dict[int, Array]:
    """The free sites of each class, as a share of the sites of the living."""
    if network is None:
        return {}
    living = safe.clip(population(chain, sus, infected), safe.tiny(), jnp.inf)
    all_sites = network.n * living
    free = {c: infected["free", c] for c in chain.classes[1:]}
    return {
        c: x / all_sites for c, x in ({SUSCEPTIBLE: sus.sites[FREE]} | free).items()
    }


def balances(
    network: Network | None,
    chain: Chain,
    free: dict[int, Array],
    sus: Susceptibles,
    infected: Infected,
) -> Iterator[tuple[Key, Array, Array]]:
    """Each moment with its inflow and its rate of loss.

    An inflow reads only the moments before it, so filling in `infected` while
    iterating gives the steady state.
    """
    classes = chain.classes[1:]
    onward = chain.progression
    mu = 0.0 if network is None else network.mu
    for c in classes:
        inflow = (
            onward[c - 1] * infected["size", c - 1] if c > 1 else sus.incidence(chain)
        )
        yield ("size", c), inflow, mu + chain.leaving(c)
    if network is None:
        return

    def pair(c: int, d: int) -> Array:
        return infected["pair", min(c, d), max(c, d)]

    def entering(c: int, d: int) -> Array:
        """Partnerships with class d, as their other member enters class c."""
        if c > FIRST_STAGE:
            return onward[c - 1] * pair(c - 1, d)
        return sus.exposed[d] + chain.transmission.get(d, 0.0) * sus.sites[d]

    for _, *members in infected_keys(True, chain):
        if len(members) == 2:
            c, d = members
            sites = network.n * population(chain, sus, infected)
            formed = network.rho * free[c] * free[d] * sites
            loss = network.sigma + 2 * mu + chain.leaving(c) + chain.leaving(d)
            yield ("pair", c, d), formed + entering(c, d) + entering(d, c), loss

    parting = network.sigma + mu
    joining = network.rho * total(free.values())
    for c in classes:
        inflow = onward[c - 1] * infected["free", c - 1] if c > 1 else sus.exposed[FREE]
        inflow += parting * network.n * infected["size", c]
        for d, rate in chain.mortality.items():
            inflow += rate * pair(c, d)
        yield ("free", c), inflow, joining + parting + mu + chain.leaving(c)


def infected_change(
    network: Network | None,
    chain: Chain,
    free: dict[int, Array],
    sus: Susceptibles,
    infected: Infected,
) -> list[Array]:
    """The rate of change of each moment."""
    flows = balances(network, chain, free, sus, infected)
    return [inflow - loss * infected[key] for key, inflow, loss in flows]


def steady_infected(
    network: Network, chain: Chain, free: dict[int, Array], sus: Susceptibles
) -> Infected:
    """The moments at which all flows balance."""
    infected: Infected = {}
    for key, inflow, loss in balances(network, chain, free, sus, infected):
        infected[key] = inflow / loss
    return infected


def summary(
    chain: Chain, sus: Susceptibles, infected: Infected, ok: Array
) -> Equilibrium:
    """What users see of a steady state."""
    seen = curves(chain, sus, infected, sus.size)
    stages = jnp.stack([infected["size", c] for c in chain.stages])
    return seen.steady(stages / seen.population, ok)


def curves(
    chain: Chain, sus: Susceptibles, infected: Infected, cumulative: Array
) -> Curves:
    """What users see of a state, as fractions of the living."""
    living = population(chain, sus, infected)

    def fraction(size: Array) -> Array:
        return safe.clip(safe.divide(size, living), 0.0, 1.0)

    recovered = infected.get(("size", chain.stages.stop), jnp.zeros_like(living))
    return Curves(
        susceptible=fraction(sus.size),
        prevalence=fraction(total(infected["size", c] for c in chain.stages)),
        recovered=fraction(recovered),
        incidence=safe.clip(safe.divide(sus.incidence(chain), living), 0.0, jnp.inf),
        cumulative_incidence=cumulative,
        population=living,
    )


def site_rate(network: Network | None, chain: Chain) -> Array:
    """About the fastest rate at which one site's state relaxes."""
    disease = [beta + chain.leaving(c) for c, beta in chain.transmission.items()]
    fastest = reduce(jnp.maximum, disease)
    if network is None:
        return fastest
    joining = network.rho * network.free_fraction()
    return jnp.maximum(fastest, joining) + network.sigma + network.mu


def coupled_rate(network: Network | None, chain: Chain, concurrency: Array) -> Array:
    """`site_rate`, with the feedback through F and through a partner's partners."""
    rate = site_rate(network, chain) + chain.highest_transmission * concurrency
    return rate if network is None else rate + network.rho * network.free_fraction()
