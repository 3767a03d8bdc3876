"""Any network as arrays by group and class."""

from operator import mul

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.networks.dynamic import Network
from ..._ingredients.population.population import Population
from ..._ingredients.population.strata import Sides, Strata
from ..._ingredients.population.survey import Survey
from ..._ingredients.schedules import frozen
from ..._numerics import safe
from .tables import timed


class PartnershipRates(eqx.Module):
    """One kind of partnership. `pairing`, `ending` and `acts` may be schedules."""

    ends: Float[Array, "groups groups"]
    """Ends of partnerships in the stationary network, per head of everyone."""
    pairing: Float[Array, "groups groups"]
    """A: pairs form at this times the two types' free sites, over the number living."""
    ending: Float[Array, ""]
    """By separation, or by either partner's background mortality."""
    acts: Float[Array, ""]
    free_sites: Float[Array, " groups"]
    """In the stationary network: free sites, or under dependence 1."""
    joining: Float[Array, " classes"]
    """In the stationary network: a free site's rate, or under dependence a person's."""
    formation_weights: Float[Array, " classes"] | None = None
    """Under dependence: w, what each person counts for in place of free sites."""
    dilution_factor: Float[Array, " classes"] | None = None
    """Each partner's factor of the dilution."""


class EncounterRates(eqx.Module):
    """One kind of encounter. `meeting` and `acts` may be schedules."""

    meeting: Float[Array, "groups groups"]
    """B: groups meet at this times their sizes, over the number living."""
    acts: Float[Array, ""]
    relative_rate: Float[Array, " classes"] | None = None


class Contacts(eqx.Module):
    """A network's rates."""

    strata: Strata = eqx.field(static=True)
    shares: Float[Array, " groups"]
    distribution: Float[Array, " classes"]
    """The size of each class in the stationary network."""
    mu: Float[Array, ""]
    partnerships: tuple[PartnershipRates, ...]
    encounters: tuple[EncounterRates, ...]
    others: Float[Array, "kinds kinds classes"]
    """Given a partner of the first kind: one's other partners of the second, relative
    to all such partners of anyone in that class."""


def strata_of(network: Population | Network) -> Strata:
    if isinstance(network, Population):
        return network._strata()
    everyone = np.zeros(1, int)
    sides = Sides("partnership", (everyone,), np.eye(1), everyone + network.n)
    return Strata(("all",), [sides])


def _others(strata: Strata, relaxing: list[Array], mu: Array) -> Array:
    """The factors of the triple closure, with the *age factor* κ: with independent
    sites, whoever has a partner is older, and so has more."""
    counts = (strata.degrees if strata.dependent else strata.capacity).T[None]
    own = np.eye(len(strata.partnerships))[..., None]
    rest = jnp.asarray(np.maximum(1 - own / np.maximum(counts, 1), 0) * (counts > 0))
    if strata.dependent or not relaxing:
        return rest
    rates = jnp.stack(relaxing)
    return rest * (1 + safe.divide(mu, rates[:, None] + rates[None] + mu))


def _of_network(network: Network) -> Contacts:
    n, strata, first = network.n, strata_of(network), frozen(network, 0.0)
    (free, occupied), one = first._shares(), jnp.ones(1)
    kind = PartnershipRates(
        ends=n * occupied * one[None],
        pairing=timed(lambda rho: rho[None, None] / n, network.rho),
        ending=timed(lambda sigma, mu: sigma + 2 * mu, network.sigma, network.mu),
        acts=one[0],
        free_sites=n * free * one,
        joining=first.rho * free * one,
    )
    others = _others(strata, [kind.joining + first.sigma + first.mu], first.mu)
    return Contacts(strata, one, one, network.mu, (kind,), (), others)


def _partnership_rates(
    survey: Survey, sides: Sides, formation_weights: Array | None
) -> PartnershipRates:
    kind, ends = survey.kinds[sides.name], survey.mixing[sides.name].ends
    strata, ending, dilution_factor = survey.strata, 1 / kind.duration, None
    free_sites = jnp.ones_like(survey.shares)
    if formation_weights is None:
        free = 1.0 * sides.capacity * survey.shares - ends.sum(axis=1)
        free_sites = jnp.where(sides.capacity > 0, free, free_sites)
    joining = (ending * ends.sum(axis=1) / free_sites)[strata.group]
    if kind.dilution is not None:
        partners = np.maximum(strata.degrees.sum(axis=1), 1.0)
        dilution_factor = jnp.exp(-kind.dilution / 2 * np.log(partners))
    return PartnershipRates(
        ends,
        timed(mul, ending * ends / jnp.outer(free_sites, free_sites), kind.activity),
        *(ending, kind.acts, free_sites),
        joining if formation_weights is None else joining * formation_weights,
        *(formation_weights, dilution_factor),
    )


def _encounter_rates(survey: Survey, sides: Sides) -> EncounterRates:
    kind, shares = survey.kinds[sides.name], survey.shares
    meeting = survey.mixing[sides.name].ends / jnp.outer(shares, shares)
    relative_rate = (
        survey.joint.relative_rate[sides.name] if kind.if_partnered else None
    )
    return EncounterRates(timed(mul, meeting, kind.activity), kind.acts, relative_rate)


def contacts_of(network: Population | Network) -> Contacts:
    if isinstance(network, Network):
        return _of_network(network)
    survey, mu = network._survey(), network.mu
    strata, distribution = survey.strata, survey.shares
    formation_weights = [None] * len(strata.partnerships)
    if strata.dependent:
        distribution, formation_weights = (
            distribution[strata.group] * survey.joint.distribution,
            survey.formation_weights(),
        )
    pairs = zip(strata.partnerships, formation_weights, strict=True)
    partnerships = tuple(_partnership_rates(survey, *pair) for pair in pairs)
    encounters = tuple(_encounter_rates(survey, sides) for sides in strata.encounters)
    others = _others(strata, [x.joining + x.ending - mu for x in partnerships], mu)
    return Contacts(
        strata, survey.shares, distribution, mu, partnerships, encounters, others
    )
