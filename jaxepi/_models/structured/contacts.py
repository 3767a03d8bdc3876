"""Any network as arrays by group and class."""

from operator import mul

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.networks.dynamic import Network
from ..._ingredients.population.outline import Outline, Reach
from ..._ingredients.population.population import Population
from ..._ingredients.population.survey import Survey
from ..._ingredients.schedules import frozen
from ..._numerics import safe
from .tables import timed


class Lasting(eqx.Module):
    """One kind of partnership. `pairing`, `ending` and `acts` may be schedules."""

    ends: Float[Array, "groups groups"]
    """Ends of partnerships in the stationary network, per head of everyone."""
    pairing: Float[Array, "groups groups"]
    """Pairs form at this times the two groups' offers, over the number living."""
    ending: Float[Array, ""]
    """By separation, or by either partner's background mortality."""
    acts: Float[Array, ""]
    offers: Float[Array, " groups"]
    """In the stationary network: free sites, or under dependence 1."""
    joining: Float[Array, " classes"]
    """In the stationary network: a free site's rate, or under dependence a person's."""
    openings: Float[Array, " classes"] | None = None
    """What each person offers, under dependence."""
    damping: Float[Array, " classes"] | None = None
    """Each partner's factor of the dilution."""


class Fleeting(eqx.Module):
    """One kind of encounter. `meeting` and `acts` may be schedules."""

    meeting: Float[Array, "groups groups"]
    """Groups meet at this times their sizes, over the number living."""
    acts: Float[Array, ""]
    appetite: Float[Array, " classes"] | None = None


class Contacts(eqx.Module):
    """A network's rates."""

    outline: Outline = eqx.field(static=True)
    shares: Float[Array, " groups"]
    law: Float[Array, " classes"]
    """The size of each class in the stationary network."""
    mu: Float[Array, ""]
    lasting: tuple[Lasting, ...]
    fleeting: tuple[Fleeting, ...]
    others: Float[Array, "kinds kinds classes"]
    """Given a partner of the first kind: one's other partners of the second, relative
    to all such partners of anyone in that class."""


def outline_of(network: Population | Network) -> Outline:
    if isinstance(network, Population):
        return network._outline()
    everyone = np.zeros(1, int)
    reach = Reach("partnership", (everyone,), np.eye(1), everyone + network.n)
    return Outline(("all",), [reach])


def _others(outline: Outline, relaxing: list[Array], mu: Array) -> Array:
    """With independent sites, whoever has a partner is older, and so has more."""
    counts = (outline.degrees if outline.dependent else outline.capacity).T[None]
    own = np.eye(len(outline.lasting))[..., None]
    rest = jnp.asarray(np.maximum(1 - own / np.maximum(counts, 1), 0) * (counts > 0))
    if outline.dependent or not relaxing:
        return rest
    rates = jnp.stack(relaxing)
    return rest * (1 + safe.divide(mu, rates[:, None] + rates[None] + mu))


def _of_network(network: Network) -> Contacts:
    n, outline, first = network.n, outline_of(network), frozen(network, 0.0)
    (free, occupied), one = first._shares(), jnp.ones(1)
    kind = Lasting(
        ends=n * occupied * one[None],
        pairing=timed(lambda rho: rho[None, None] / n, network.rho),
        ending=timed(lambda sigma, mu: sigma + 2 * mu, network.sigma, network.mu),
        acts=one[0],
        offers=n * free * one,
        joining=first.rho * free * one,
    )
    others = _others(outline, [kind.joining + first.sigma + first.mu], first.mu)
    return Contacts(outline, one, one, network.mu, (kind,), (), others)


def _lasting(survey: Survey, reach: Reach, openings: Array | None) -> Lasting:
    kind, ends = survey.kinds[reach.name], survey.mixing[reach.name].ends
    outline, ending, damping = survey.outline, 1 / kind.duration, None
    offers = jnp.ones_like(survey.shares)
    if openings is None:
        free = 1.0 * reach.capacity * survey.shares - ends.sum(axis=1)
        offers = jnp.where(reach.capacity > 0, free, offers)
    joining = (ending * ends.sum(axis=1) / offers)[outline.group]
    if kind.dilution is not None:
        partners = np.maximum(outline.degrees.sum(axis=1), 1.0)
        damping = jnp.exp(-kind.dilution / 2 * np.log(partners))
    return Lasting(
        ends,
        timed(mul, ending * ends / jnp.outer(offers, offers), kind.activity),
        *(ending, kind.acts, offers),
        joining if openings is None else joining * openings,
        *(openings, damping),
    )


def _fleeting(survey: Survey, reach: Reach) -> Fleeting:
    kind, shares = survey.kinds[reach.name], survey.shares
    meeting = survey.mixing[reach.name].ends / jnp.outer(shares, shares)
    appetite = survey.joint.appetite[reach.name] if kind.if_partnered else None
    return Fleeting(timed(mul, meeting, kind.activity), kind.acts, appetite)


def contacts_of(network: Population | Network) -> Contacts:
    if isinstance(network, Network):
        return _of_network(network)
    survey, mu = network._survey(), network.mu
    outline, law = survey.outline, survey.shares
    openings = [None] * len(outline.lasting)
    if outline.dependent:
        law, openings = law[outline.group] * survey.joint.law, survey.openings()
    pairs = zip(outline.lasting, openings, strict=True)
    lasting = tuple(_lasting(survey, *pair) for pair in pairs)
    fleeting = tuple(_fleeting(survey, reach) for reach in outline.fleeting)
    others = _others(outline, [x.joining + x.ending - mu for x in lasting], mu)
    return Contacts(outline, survey.shares, law, mu, lasting, fleeting, others)
