"""R0 and the growth rate on a dynamic network, at a cost that does not depend on n.

Early in an epidemic a new case is described by the stage of its infector and by how
many of its other sites are occupied. Following its sites through its stages gives the
Laplace transform of a next-generation kernel. With one stage this is the 2 x 2 kernel
of Leung and Diekmann (2017), equation (4.34), with the delay tau + xi.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import FIRST_STAGE, Chain
from ..._ingredients.networks.dynamic import Network
from ..._numerics import safe
from ..._numerics.linalg import perron_root
from ..._numerics.roots import scalar_fixed_point
from .sites import total


def _split(chain: Chain) -> tuple[Array, list[Any]]:
    """The highest rate of transmission, and each stage's share of it."""
    if chain.factors is None:
        return chain.transmission[FIRST_STAGE], [1.0]
    beta, multiples = chain.factors
    most = jnp.max(jnp.stack(multiples))
    return beta * most, [safe.divide(x, most, 1.0) for x in multiples]


def _offspring(
    network: Network,
    chain: Chain,
    discount: Array,
    time_in: dict[int, Array],
    weight: Array,
    infector: int | None,
    of_partner: Array | None,
) -> list[Array]:
    """One column of the kernel, divided by 1 - F and by the highest beta.

    The column for an `infector`'s stage is a case whose other sites are all free. The
    last (`None`) is the difference made by finding them all occupied, times 1 - F.
    Rows are new cases by their infector's stage, and the occupancy of their other
    sites over 1 - F. All is proportional to `weight`, which `time_in` includes.
    """
    n, mu = network.n, network.mu
    free_share, occupied = network._shares()
    joining, parting = network.rho * free_share, network.sigma + mu
    relaxing = joining + parting
    at_meeting, mean_field = network._other_sites()
    zero, fresh = jnp.zeros_like(weight), infector is not None

    # Inflows to the next stage. Links, to susceptibles, are over 1 - F; so is `busy`,
    # the links weighted by the occupancy of the susceptible's other sites.
    free = (n - 1) * weight * (1.0 if fresh else -occupied)
    links = zero if fresh else (n - 1) * weight
    busy = links * (mean_field if of_partner is None else of_partner)
    pairs = {j: weight if j == infector else zero for j in chain.mortality}

    cases, occupancy = [], zero
    _, shares = _split(chain)
    for d, beta in chain.transmission.items():
        gone = discount + mu + chain.leaving(d)
        per_link = safe.divide(1.0, gone + parting + beta)

        # Sites joined to infected partners: `held + per_case * links` by their stage.
        held, per_case, carried, caught = {}, {}, zero, beta * occupied
        for j in chain.mortality:
            stay = safe.divide(1.0, gone + parting + chain.leaving(j))
            held[j], per_case[j] = (pairs[j] + carried) * stay, caught * stay
            onward = chain.progression.get(j, 0.0)
            carried, caught = onward * held[j], onward * per_case[j]
        bereaved = sum(nu * held[j] for j, nu in chain.mortality.items())
        per_links = sum(nu * per_case[j] for j, nu in chain.mortality.items())

        meeting = joining + parting + mu  # rho F / (1 - F)
        free += bereaved + per_links * per_link * links
        free += parting * n * time_in[d] if fresh else 0.0
        free = safe.divide(free, gone + relaxing - per_links * per_link * meeting)
        links = (links + meeting * free) * per_link
        busy += meeting * (free * at_meeting + links)
        busy = safe.divide(busy, gone + parting + beta + relaxing)

        share = shares[d - 1]
        cases.append(share * links)
        occupancy += share * busy
        onward = chain.progression.get(d, 0.0)
        pairs = {j: onward * (held[j] + per_case[j] * links) for j in held}
        free, links, busy = onward * free, onward * links, onward * busy
    return [*(cases if chain.mortality else [total(cases)]), occupancy]


def _spectral_radius(
    network: Network,
    chain: Chain,
    discount: Array,
    time_in: dict[int, Array],
    weight: Array,
    of_partner: Array | None = None,
) -> Array:
    """`weight` times the kernel's Perron root.

    The factors that vanish with beta and rho stay outside the eigenvalue, which would
    not be differentiable at a zero matrix.
    """
    infectors = [*(chain.mortality or [FIRST_STAGE]), None]
    columns = [
        _offspring(network, chain, discount, time_in, weight, j, of_partner)
        for j in infectors
    ]
    return _split(chain)[0] * network._shares()[1] * perron_root(columns)


def r0(network: Network, chain: Chain, of_partner: Array | None = None) -> Array:
    """The dominant eigenvalue of the next-generation matrix.

    `of_partner` replaces the mean-field occupancy of a partner's other sites.
    """
    arriving, time_in, endless = jnp.ones_like(network.mu), {}, jnp.array(False)
    for d, beta in chain.transmission.items():
        gone = network.mu + chain.leaving(d)
        endless |= (gone == 0) & (arriving > 0) & (beta > 0)
        time_in[d] = safe.divide(arriving, gone)
        arriving = time_in[d] * chain.progression.get(d, 0.0)
    one = jnp.ones_like(arriving)
    finite = _spectral_radius(network, chain, 0 * one, time_in, one, of_partner)
    return jnp.where(endless & (network.rho > 0) & (network.sigma > 0), jnp.inf, finite)


def growth_rate(network: Network, chain: Chain) -> Array:
    """The root of Leung and Diekmann (2017), equation (4.31)."""
    return discount_rate(
        chain,
        [network.mu + chain.leaving(d) for d in chain.stages],
        network.n * chain.highest_transmission,
        lambda *arguments: _spectral_radius(network, chain, *arguments),
    )


def discount_rate(
    chain: Chain,
    exit_rates: list[Array],
    ceiling: Array,
    radius: Callable[[Array, dict[int, Array], Array], Array],
) -> Array:
    """The discount rate, at most `ceiling`, at which a kernel's Perron root is 1.

    `radius(discount, time_in, z)` is z times that root, given z times the discounted
    time in each stage.

    The kernel has a pole where the discount cancels the slowest exit from a stage. In
    the distance z from that pole, z = z * root(z) is regular even at z = 0, which is
    the answer when nothing is transmitted.
    """
    exits = jnp.stack(exit_rates)
    onward = [jnp.array(True), *(chain.progression[d] > 0 for d in chain.stages[:-1])]
    reached = jnp.logical_and.accumulate(jnp.stack(onward))
    slowest = jnp.argmin(jnp.where(reached, exits, jnp.inf))
    pole = jnp.sum(jnp.where(jnp.arange(exits.size) == slowest, exits, 0.0))

    def image(z: Array) -> Array:
        arriving, time_in = jnp.ones_like(z), {}
        for i, d in enumerate(chain.stages):
            arriving = safe.divide(
                arriving, jnp.where(i == slowest, 1.0, z + (exits[i] - pole))
            )
            time_in[d] = arriving * jnp.where(i < slowest, z, 1.0)
            arriving *= chain.progression.get(d, 0.0)
        return radius(z - pole, time_in, z)

    return scalar_fixed_point(image, ceiling + pole, pole) - pole
