"""R0 and the growth rate of the mean-field formulations, on either kind of network."""

from jaxtyping import Array

from ..._ingredients.chains import Chain
from ..._ingredients.networks.dynamic import Network
from ..._ingredients.networks.static import StaticNetwork
from ..._numerics import safe
from . import link_kernel
from .sites import total


def transmissibility(chain: Chain) -> Array:
    """The chance of infecting a partner who never leaves."""
    arriving, chances = 1.0, []
    for c, beta in chain.transmission.items():
        stay = safe.divide(arriving, beta + chain.leaving(c))
        chances.append(beta * stay)
        arriving = stay * chain.progression.get(c, 0.0)
    return total(chances)


def r0(network: Network | StaticNetwork, chain: Chain) -> Array:
    """R0 on either network; Leung and Diekmann (2017), (2.32), on a static one."""
    if isinstance(network, Network):
        return link_kernel.r0(network, chain)
    return network.concurrency() * transmissibility(chain)


def growth_rate(network: Network | StaticNetwork, chain: Chain) -> Array:
    """The growth rate on either network, by the Euler-Lotka equation."""
    if isinstance(network, Network):
        return link_kernel.growth_rate(network, chain)
    betas, excess = chain.transmission, network.concurrency()
    return link_kernel.discount_rate(
        chain,
        [beta + chain.leaving(c) for c, beta in betas.items()],
        excess * chain.highest_transmission,
        lambda _, time_in, z: excess * total(betas[c] * time_in[c] for c in betas),
    )
