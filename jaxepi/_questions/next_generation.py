"""The next-generation matrices behind R0, for inspection, and bounds on it."""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._host.spelling import unknown
from .._ingredients.chains import Chain, Chained
from .._ingredients.fields import is_valid
from .._ingredients.networks.dynamic import Network
from .._ingredients.schedules import frozen
from .._models.arguments import moment, single
from .._models.base import Model, applied
from .._models.mean_field import link_kernel
from .._numerics import safe
from .._numerics.linalg import dot
from .._programs.devices import on_host

_LEVELS = ("link", "site", "individual")
_MOST_SITES = 5000


def _ingredients(
    model: Model, at: ArrayLike | None, name: str
) -> tuple[Network, Chain]:
    model = frozen(applied(single(model)), moment(model, at))
    network, disease = getattr(model, "network", None), getattr(model, "disease", None)
    if not isinstance(network, Network) or not isinstance(disease, Chained):
        raise ValueError(f"{name} needs a model on a Network. Use PSystem.")
    return network, disease._chain()


@eqx.filter_jit
def _matrix(network: Network, chain: Chain, by: str) -> Array:
    n, mu, (joining, parting, _) = network.n, network.mu, network._site()
    beta, gone = chain.transmission[1], mu + chain.leaving(1)
    j, one = jnp.arange(1.0, n + 1), jnp.ones(1)
    meeting, partner = network.new_partner_degrees(), network.partner_degrees()

    # Equation (31): a free site, one whose susceptible partner has j partners, and one
    # whose partner has been infected.
    among = jnp.diag(parting * j[:-1], 1) + jnp.diag(joining * (n - j[:-1]), -1)
    moves = jnp.pad(among, 1).at[0, 1:].set(parting).at[-1, 1:-1].set(beta)
    moves = moves.at[1:-1, 0].set(joining * meeting)
    leaving = jnp.diag(moves.sum(axis=0) + gone) - moves

    # Equation (34), and the number of each in a new case with j partners, (33).
    kinds = jnp.stack(
        [jnp.pad(one, (0, n + 1)), jnp.pad(partner, 1), jnp.pad(one, (n + 1, 0))], 1
    )
    counts = jnp.stack([n - j, j - 1, jnp.ones(n)])
    times = jnp.linalg.solve(leaving, kinds)
    if by == "site":
        return dot(beta * counts, times[1:-1])
    if by == "individual":
        return dot(beta * times[1:-1], counts)
    cases = beta * jnp.linalg.solve(
        leaving[1:-1, 1:-1], jnp.stack([meeting, partner], 1)
    )
    return dot(jnp.stack([dot(joining * times[0], counts), j - 1]), cases)


@on_host()
def next_generation_matrix(
    model: Model,
    by: Literal["link", "site", "individual"] = "link",
    *,
    at: ArrayLike | None = None,
) -> Float[Array, "types types"]:
    """The mean offspring of each type (rows) from one parent of each type (columns).

    Each of these matrices has the mean-field R0 as its dominant eigenvalue.

    Args:
        model: An `SI` or `SIR` model on a `Network`, with `mu + gamma` above 0.
        by: What reproduces. `"link"` gives 2 x 2: partnerships that were discordant
            when they formed, and those that became so (Leung and Diekmann 2017, 4.34).
            `"site"` gives 3 x 3: a new case's sites that are free, joined to a
            susceptible, and joined to its infector (Leung et al. 2015, 36).
            `"individual"` gives n x n: new cases with 1, ..., n partners (ibid., 37).
        at: If rates follow schedules, the time at which to hold them constant.
    """
    if by not in _LEVELS:
        raise unknown("level", by, _LEVELS)
    network, chain = _ingredients(model, at, "next_generation_matrix")
    if len(chain.stages) > 1 or chain.mortality:
        raise ValueError("The matrices are for SI and SIR. For stages, use r0.")
    if network.n > _MOST_SITES:
        raise ValueError(f"n is {network.n}; the limit here is {_MOST_SITES}. Use r0.")
    ends = network.mu + chain.leaving(1) > 0
    if (host := safe.concrete(ends)) is not None and not host:
        raise ValueError(
            "With mu = 0 and no recovery the entries are infinite. Use r0."
        )
    return safe.nan_unless(is_valid(model) & ends, _matrix(network, chain, by))


@eqx.filter_jit
def _bounds(network: Network, chain: Chain) -> Array:
    site = network._site()
    settled = safe.divide(site.relaxing + site.mu, site.relaxing, 1.0)
    extremes = network._other_sites()[0], settled
    return jnp.stack([link_kernel.r0(network, chain, x) for x in extremes])


@on_host()
def r0_bounds(model: Model, *, at: ArrayLike | None = None) -> Float[Array, " 2"]:
    """A lower and an upper bound on R0 without the mean-field approximation.

    A new case's partners have at least as many partners as a new partner does, and at
    most as many as someone old. Leung et al. (2015, appendix D) prove the bounds for
    n = 2, and conjecture them for larger n.

    Args:
        model: A model on a `Network`.
        at: If rates follow schedules, the time at which to hold them constant.
    """
    bounds = _bounds(*_ingredients(model, at, "r0_bounds"))
    return safe.nan_unless(is_valid(model), bounds)
