"""How outbreaks in a closed population end."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._ingredients.chains import Chain, Chained
from ..._ingredients.fields import substitute
from ..._ingredients.networks.degrees import Degrees
from ..._ingredients.networks.dynamic import Network
from ..._ingredients.networks.static import StaticNetwork
from ..._numerics import safe
from ..._numerics.ode import Controls, Status, integrate
from ..._numerics.roots import falling_root, implicit
from ..results import Equilibrium
from ..turnover import if_closed
from . import link_kernel
from .sites import total
from .thresholds import transmissibility
from .x_equations import XEquations


def static_final_size(degrees: Degrees, transmissibility: Array) -> Array:
    """Leung and Diekmann (2017), equation (2.33), with its trivial root divided out."""
    spreads = degrees.excess * transmissibility > 1

    def gain(log_risk: Array) -> Array:
        risk = jnp.exp(log_risk)
        ratio = transmissibility * degrees.reached(risk, partner=True) / risk
        return jnp.where(spreads, ratio - 1, -log_risk)

    root = falling_root(gain, jnp.log(safe.epsilon()), 0.0, jnp.zeros(()))
    return jnp.where(spreads, degrees.reached(jnp.exp(implicit(gain, root))), 0.0)


def _dynamic_final_size(network: Network, disease: Chained, needed: Array) -> Array:
    """No equation is known, so follow a vanishing seeding to the end."""
    chain, double = disease._chain(), safe.is_double()
    reproduction = link_kernel.r0(network, chain)
    spreads = (reproduction > 1 + safe.epsilon() ** 0.5) & jnp.isfinite(reproduction)
    duration = total(safe.divide(1.0, chain.leaving(c)) for c in chain.stages)
    rate = link_kernel.growth_rate(*jax.lax.stop_gradient((network, chain)))
    horizon = jnp.where(spreads & needed, safe.divide(90.0, rate) + 50 * duration, 0.0)
    horizon = jax.lax.stop_gradient(horizon)
    problem = XEquations(network, disease, jnp.asarray(1e-13 if double else 1e-8))
    controls = Controls(jnp.asarray(1e-10 if double else 1e-5))
    (end, _), status = integrate(problem, horizon[None], controls)
    size = 1 - (end.susceptible * end.population)[0]
    over = (end.incidence * end.population)[0] * horizon < safe.epsilon() ** 0.4
    size = safe.nan_unless((status == Status.OK.value) & over, size)
    return jnp.where(spreads, size, jnp.where(jnp.isinf(reproduction), 1.0, 0.0))


def final_size(network: Network | StaticNetwork, disease: Chained) -> Array:
    """The fraction ever infected, as the seeding vanishes. NaN unless `mu` is 0."""
    if isinstance(network, StaticNetwork):
        return static_final_size(network.degrees, transmissibility(disease._chain()))
    closed = network.mu == 0
    size = _dynamic_final_size(without_turnover(network), disease, closed)
    return safe.nan_unless(closed, size)


def or_aftermath(
    network: Network, disease: Chained, steady: Equilibrium
) -> Equilibrium:
    """`steady`, unless `mu` is 0: no balance gives what an outbreak leaves."""
    closed = network.mu == 0

    def settled() -> Equilibrium:
        size = _dynamic_final_size(without_turnover(network), disease, closed)
        after = aftermath(disease._chain(), size)
        return jax.tree.map(lambda a, b: jnp.where(closed, a, b), after, steady)

    return if_closed(closed, settled, steady)


def without_turnover(network: Network) -> Network:
    """`network` with a `mu` of 0 that has no derivative."""
    return substitute(network, ("mu",), jnp.zeros(jnp.shape(network.mu)))


def aftermath(chain: Chain, size: Array) -> Equilibrium:
    """The population once an outbreak that infected a fraction `size` is over."""
    arriving, stuck = size, []
    for c in chain.stages:
        stuck.append(jnp.where(chain.leaving(c) == 0, arriving, 0.0))
        arriving = safe.divide(
            arriving * chain.progression.get(c, 0.0), chain.leaving(c)
        )
    living = 1 - size + total(stuck) + arriving
    stages = safe.divide(jnp.stack(stuck), living)
    return Equilibrium(
        susceptible=safe.divide(1 - size, living),
        prevalence=stages.sum(),
        recovered=safe.divide(arriving, living),
        incidence=0 * size,
        population=living,
        stages=stages,
        ok=living > safe.epsilon() ** 0.4,
    )
