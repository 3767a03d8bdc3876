"""Any network as arrays by group and class."""

from operator import mul
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.fields import unchecked
from ..._ingredients.groups import Groups
from ..._ingredients.networks.dynamic import Network
from ..._ingredients.population.demography import Demography
from ..._ingredients.population.population import Population
from ..._ingredients.population.strata import Sides, Strata
from ..._ingredients.population.survey import Survey
from ..._ingredients.products import multiplied
from ..._ingredients.schedules import Exponential, frozen, schedules
from ..._ingredients.selectors import tabulated
from ..._ingredients.tables import timed
from ..._numerics import safe


class PartnershipRates(eqx.Module):
    """One kind of partnership. `pairing`, `ending` and `acts` may be schedules."""

    ends: Float[Array, "groups groups"]
    """Ends of partnerships in the stationary network, per head of everyone."""
    pairing: Float[Array, "groups groups"]
    """A: pairs form at this times the two types' free sites, over the number living."""
    ending: Float[Array, ""]
    """1/D: by separation, or by either partner leaving at the rate `Contacts.mu`.
    With a `demography` it is the separation alone, since leaving is in Q."""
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
    """The rate of leaving; 0 if there is a `demography`, which has its own."""
    partnerships: tuple[PartnershipRates, ...]
    encounters: tuple[EncounterRates, ...]
    others: Float[Array, "kinds kinds classes"]
    """The triple closure's factor: κ (1 - δ / n), or (m - δ) / m under dependence."""
    entering: Float[Array, " groups"]
    """Entrants per unit of time."""
    demography: Demography | None = None
    size: Float[Array, ""] | None = None
    fertility: Float[Array, " groups"] | None = None
    """With it, `entering` only shares the newborn among the groups."""
    migration: Float[Array, ""] | None = None

    @property
    def turnover(self) -> Array:
        """About the slowest rate at which people are replaced; 0 if they never are."""
        return self.mu if self.demography is None else self.demography.turnover

    def in_people(self, per_head: Array) -> Array:
        return per_head if self.size is None else per_head * self.size


def strata_of(network: Population | Network) -> Strata:
    if isinstance(network, Population):
        return network._strata()
    everyone = np.zeros(1, int)
    sides = Sides("partnership", (everyone,), np.eye(1), everyone + network.n)
    return Strata(Groups(["all"]), [sides])


def _other_sites(strata: Strata) -> Array:
    """The share of a person's sites that are left for others, given one partner.

    The first axis is the kind of that partner, and the second the kind of the sites.
    """
    counts = (strata.degrees if strata.dependent else strata.capacity).T[None]
    this_site = np.eye(len(strata.partnerships))[..., None]
    return jnp.asarray(
        np.maximum(1 - this_site / np.maximum(counts, 1), 0) * (counts > 0)
    )


def _age_factor(relaxing: list[Array], mu: Array) -> Array:
    """The *age factor* κ, from each kind's r. Whoever has a partner is older, and so
    has more."""
    rates = jnp.stack(relaxing)
    return 1 + safe.divide(mu, rates[:, None] + rates[None] + mu)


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
    kappa = _age_factor([kind.joining + first.sigma + first.mu], first.mu)
    others, entering = _other_sites(strata) * kappa, timed(mul, one, network.mu)
    return Contacts(strata, one, one, network.mu, (kind,), (), others, entering)


def _partnership_rates(
    survey: Survey, sides: Sides, mu: Any, formation_weights: Array | None
) -> PartnershipRates:
    """A, and the rest, from the survey's figures."""
    kind, strata, dilution_factor = survey.kinds[sides.name], survey.strata, None
    ends, formation, separation = survey.stationary[sides.name]
    free_sites = jnp.ones_like(survey.shares)
    if formation_weights is None:
        free = 1.0 * sides.capacity * survey.shares - ends.sum(axis=1)
        free_sites = jnp.where(sides.capacity > 0, free, free_sites)
    joining = (formation.sum(axis=1) / free_sites)[strata.group]
    if kind.dilution is not None:
        partners = np.maximum(strata.degrees.sum(axis=1), 1.0)
        dilution_factor = jnp.exp(-kind.dilution / 2 * np.log(partners))
    ending = 1 / kind.duration
    if strata.demographic or schedules(mu):
        ending = timed(lambda sigma, mu: sigma + 2 * mu, separation, mu)
    pairing = formation / jnp.outer(free_sites, free_sites)
    return PartnershipRates(
        ends=ends,
        pairing=timed(mul, pairing, multiplied(kind.activity)),
        ending=ending,
        acts=multiplied(kind.acts),
        free_sites=free_sites,
        joining=joining if formation_weights is None else joining * formation_weights,
        formation_weights=formation_weights,
        dilution_factor=dilution_factor,
    )


def _encounter_rates(survey: Survey, sides: Sides) -> EncounterRates:
    """B, from the survey's figures."""
    kind, shares = survey.kinds[sides.name], survey.shares
    meeting = survey.mixing[sides.name].ends / jnp.outer(shares, shares)
    return EncounterRates(
        timed(mul, meeting, multiplied(kind.activity)),
        multiplied(kind.acts),
        survey.joint.relative_rate[sides.name] if kind.if_partnered else None,
    )


def _entering(population: Population, survey: Survey) -> Any:
    """The *entrants* η, which follow `entrants` or else grow at `growth`."""
    groups, demography = survey.strata.groups, survey.demography
    first = survey.mu * survey.shares if demography is None else demography.entering
    if population.entrants is not None:
        given = tabulated(population.entrants, Groups(groups.names))
        first /= frozen(given, 0.0).repeat(groups.bands)
        return timed(lambda first, x: first * x.repeat(groups.bands), first, given)
    if population.growth is not None:
        return timed(mul, first, unchecked(Exponential, rate=population.growth))
    return first


def contacts_of(network: Population | Network) -> Contacts:
    if isinstance(network, Network):
        return _of_network(network)
    survey = Survey(network)
    strata, distribution = survey.strata, survey.shares
    mu = jnp.zeros(()) if strata.demographic else network.mu
    weights, others = [None] * len(strata.partnerships), _other_sites(strata)
    if strata.dependent:
        distribution = distribution[strata.group] * survey.joint.distribution
        weights = survey.formation_weights()
    pairs = zip(strata.partnerships, weights, strict=True)
    kinds = tuple(_partnership_rates(survey, sides, mu, x) for sides, x in pairs)
    if kinds and strata.demographic:
        others *= survey.age_factors
    elif kinds and not strata.dependent:
        # Each kind's r, for the *age factor*.
        relaxing = [x.joining + frozen(x.ending, 0.0) - survey.mu for x in kinds]
        others *= _age_factor(relaxing, survey.mu)
    fertility = tabulated(network.fertility, strata.groups) if strata.births else None
    return Contacts(
        *(strata, survey.shares, distribution, mu, kinds),
        tuple(_encounter_rates(survey, sides) for sides in strata.encounters),
        *(others, _entering(network, survey), survey.timed, network.size),
        fertility=fertility,
        migration=network.migration,
    )
