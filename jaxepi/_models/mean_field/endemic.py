"""The endemic steady state on a dynamic network: Leung and Diekmann (2017), (4.35).

The unknowns are the environment that a susceptible meets: each class's share of free
sites, and the force of infection on a susceptible partner. Given those, everything
else solves linear equations.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import Chain
from ..._ingredients.fields import substitute
from ..._ingredients.networks.dynamic import Network
from ..._numerics import safe
from ..._numerics.quadrature import WIDEST_RATIO, exponential_orbit
from ..._numerics.roots import positive_fixed_point
from ..results import Equilibrium
from . import link_kernel, sites
from .sites import Infected, Susceptibles

Moves = dict[tuple[int, int], Array]
Response = Callable[[Network, Chain, Moves], Susceptibles]
"""The steady susceptibles, given the rates at which their sites change state."""


class Steady(NamedTuple):
    """A steady state, with the environment and the network that it was found in."""

    summary: Equilibrium
    network: Network
    free: dict[int, Array]
    susceptibles: Susceptibles


def over_ages(
    network: Network, chain: Chain, moves: Moves, exposure: Chain | None = None
) -> Susceptibles:
    """The `Response` by quadrature over age, at a cost that does not depend on n.

    Another chain may weigh the partners in the `exposure`.
    """
    states = sites.site_states(chain)
    # One more state collects the sites that have transmitted.
    basis = dict(zip(states, jnp.eye(len(states) + 1)[:-1], strict=True))
    rows = sites.flow(moves, chain, basis)
    caught = sites.total(beta * basis[c] for c, beta in chain.transmission.items())
    generator = jnp.stack([*(rows[s] for s in states), caught])
    weights, x = exponential_orbit(generator, basis[sites.FREE], network.mu)
    by_state = dict(zip(states, x.T[:-1], strict=True))
    cohorts = sites.independent(network.n, exposure or chain, by_state)
    return jax.tree.map(lambda values: jnp.sum(weights * values), cohorts)


def _respond(
    network: Network, chain: Chain, response: Response, environment: Array
) -> tuple[Susceptibles, Infected]:
    free = dict(enumerate(environment[:-1]))
    sus = response(network, chain, sites.moves(network, chain, free, environment[-1]))
    return sus, sites.steady_infected(network, chain, free, sus)


def _guess(network: Network, chain: Chain, escaping: Array) -> Array:
    """The environment under homogeneous mixing, where 1 / R0 escape infection."""
    sizes, inflow = [escaping], network.mu * (1 - escaping)
    for c in chain.classes[1:]:
        sizes.append(inflow / (network.mu + chain.leaving(c)))
        inflow = sizes[c] * chain.progression.get(c, 0.0)
    shares = jnp.stack(sizes) / sites.total(sizes)
    ending = network.sigma + 2 * network.mu
    force = sites.total(
        shares[c] * beta * ending / (ending + beta)
        for c, beta in chain.transmission.items()
    )
    return jnp.append(shares * network.free_fraction(), force * network.concurrency())


def _open_population(
    network: Network, chain: Chain, response: Response, r0: Array
) -> Steady:
    endemic = r0 > 1

    respond = jax.jit(partial(_respond, network, chain, response))

    def image(environment: Array) -> Array:
        sus, infected = respond(environment)
        free = sites.free_shares(network, chain, sus, infected)
        return jnp.stack([*free.values(), sus.pressure(chain, network.n)])

    guess = _guess(network, chain, 1 / jnp.where(endemic, r0, 1.0))
    root, converged = positive_fixed_point(image, guess, endemic)
    environment = jnp.where(endemic, root, guess)
    sus, infected = respond(environment)
    summary = sites.summary(chain, sus, infected, converged)
    return Steady(summary, network, dict(enumerate(environment[:-1])), sus)


def _closed_population(chain: Chain, r0: Array) -> Equilibrium:
    """The prevalence at mu = 0 with one stage: 1 if it spreads and is lifelong.

    `closed.or_aftermath` gives the rest, and other chains.
    """
    stuck = (r0 > 1) & (chain.leaving(1) == 0)
    prevalence, zero = jnp.where(stuck, 1.0, 0.0), jnp.zeros_like(r0)
    stages = jnp.stack([prevalence if c == 1 else zero for c in chain.stages])
    return Equilibrium(
        1 - prevalence, prevalence, zero, zero, zero + 1, stages, zero == 0
    )


def _same_level(chain: Chain, mu: Array, r0: Array, raised_r0: Array) -> Array:
    """Whether raising the turnover to `mu` leaves the steady state as it was."""
    slowest = safe.least_positive(jnp.stack([chain.leaving(c) for c in chain.stages]))
    moved = jnp.abs(1 / jnp.maximum(r0, 1) - 1 / jnp.maximum(raised_r0, 1))
    slight = jnp.maximum(moved, mu / slowest) <= safe.epsilon() ** 0.5
    return slight | (jnp.maximum(r0, raised_r0) <= 1)


def steady_state(network: Network, chain: Chain, response: Response) -> Steady:
    """The stable steady state: endemic above the threshold, disease-free otherwise."""
    rate = jax.lax.stop_gradient(sites.site_rate(network, chain))
    rate = jnp.where(rate > 0, rate, 1.0)
    # At mu = 0 the balance equations are singular. The value is then the closed
    # population's, and a slightly open one gives the slope in mu.
    closed = network.mu == 0
    # Elimination never subtracts, so only underflow limits its range of rates.
    widest = WIDEST_RATIO if response is over_ages or not safe.is_double() else 1e40
    floor = rate * jnp.where(closed, safe.epsilon() ** 0.6, 1 / widest)
    mu = jnp.where(network.mu < floor, floor, network.mu)
    raised = substitute(network, ("mu",), mu)
    r0_of = jax.jit(lambda network: link_kernel.r0(network, chain))
    r0, raised_r0 = r0_of(network), r0_of(raised)
    steady = _open_population(raised, chain, response, raised_r0)
    limit = _closed_population(chain, r0)
    faithful = (mu == network.mu) | _same_level(chain, mu, r0, raised_r0)

    def blend(near: Array, far: Array) -> Array:
        if near.dtype == bool:
            return far & jnp.where(closed, near, faithful)
        return jnp.where(closed, near + (far - near) * network.mu / floor, far)

    return steady._replace(summary=jax.tree.map(blend, limit, steady.summary))
