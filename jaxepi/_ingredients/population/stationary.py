"""The partnerships that a demographic population keeps up, and their correlations."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.axes import inner, take
from ..._numerics.linalg import residence
from .demography import Demography, ageing_rate, by_band
from .strata import Sides, Strata


class Stationary(NamedTuple):
    """One kind of partnership, per head of everyone."""

    ends: Float[Array, "groups groups"]
    formation: Float[Array, "groups groups"]
    """F: new ends per unit of time."""
    separation: Float[Array, ""]


def _pair_moves(moves: Array, sides: Sides) -> Float[Array, "pairs size size"]:
    """In each pair of bands, the rates at which either member changes group."""
    both = []
    for side, bands in zip((0, -1), sides.bands.pairs.T, strict=True):
        groups = sides.members[side][:: len(moves)] // len(moves)
        both.append(take(take(take(moves, bands), groups, 1), groups, 2))
    own, other = both
    rates = own[:, :, None, :, None] * np.eye(other.shape[1])[None, None, :, None]
    rates += other[:, None, :, None] * np.eye(own.shape[1])[None, :, None, :, None]
    return rates.reshape(len(own), -1, own.shape[1] * other.shape[1])


def stationary(
    strata: Strata, demography: Demography, sides: Sides, asked: Array, duration: Array
) -> Stationary:
    """*Separation* and *formation* that keep up the `asked` ends, as far as any can."""
    mu, bands = demography.leaving, sides.bands
    separation = 1 / duration - safe.ratio(2 * inner(asked.sum(1), mu, 0), asked.sum())
    own, other = bands.classes(sides.members[0], sides.members[-1])
    shape = len(own), 1, other.shape[1], 1

    def flat(x: Array) -> Float[Array, "pairs size"]:
        return x.reshape(len(bands.pairs), -1)

    def arriving(ends: Array) -> Array:
        return flat(bands.arriving((ageing * ends).reshape(shape)))

    people = demography.people(strata)[:, None]
    x = ageing_rate(demography.cells[:, None], people, strata)[:, 0]
    ageing = flat(bands.ageing(x[own][:, None, None, None], x[other][:, None, :, None]))
    exits = flat(mu[own][:, None] + mu[other]) + ageing
    exits += safe.clip(separation, 0.0, jnp.inf) + demography.growth
    moves = None if demography.moves is None else _pair_moves(demography.moves, sides)
    wanted = flat(asked[own[:, None], other])
    # The *net loss* Ω E°.
    loss = exits * wanted - arriving(wanted)
    if moves is not None:
        loss += moves.sum(axis=1) * wanted - inner(moves, wanted[:, None], 2)
    # Ageing and moves alone may bring more pairs than were asked for.
    formation, stay = safe.clip(loss, 0.0, jnp.inf), residence(moves, exits)

    def older(ends: Array, _: None) -> tuple[Array, None]:
        """Ageing only goes up, so each pass settles one more band."""
        return inner(stay, (formation + arriving(ends))[:, None], 2), None

    def table(x: Array) -> Array:
        pairs = jnp.zeros_like(asked).at[own[:, None], other].set(x.reshape(shape[::2]))
        return pairs if len(sides.members) == 1 else pairs + pairs.T

    # E = Ω⁻¹ F.
    ends = jax.lax.scan(older, 0 * wanted, length=bands.bands)[0]
    return Stationary(table(ends), table(formation), separation)


def age_factors(
    strata: Strata, demography: Demography, kinds: list[Stationary]
) -> Float[Array, "kinds kinds groups"]:
    """The *factor κ*. Those who entered single, or changed group, have partners of
    every kind in other numbers than the rest, which correlates the kinds."""
    people, mu, moves = demography.people(strata), demography.leaving, demography.moves
    occupied, relaxing = [], []
    for kind, capacity in zip(kinds, 1.0 * strata.capacity.T, strict=True):
        ends, sites = kind.ends.sum(axis=1), capacity * people
        joining = safe.ratio(kind.formation.sum(axis=1), sites - ends)
        bereaved = safe.ratio(inner(kind.ends, mu[None], 1), ends)
        occupied.append(by_band(safe.ratio(ends, sites), strata))
        relaxing.append(joining + kind.separation + bereaved)
    people, factors = by_band(people, strata), {}
    for k, j in itertools.combinations_with_replacement(range(len(kinds)), 2):
        both, source = occupied[k] * occupied[j], jnp.zeros_like(people)
        if not strata.groups.ages:  # Bands carry the effect of entering single.
            source += by_band(demography.entering, strata) * both
        if moves is not None:
            first, second = (
                x[:, None] - x[:, :, None] for x in (occupied[k], occupied[j])
            )
            source += inner(moves * first * second, people[:, None], 2)
        exits = by_band(demography.growth + mu + relaxing[k] + relaxing[j], strata)
        # W, from the shares o that are `occupied` and the `relaxing` rates r.
        covariance = inner(residence(moves, exits), source[:, None], 2)
        factors[k, j] = factors[j, k] = (
            1 + safe.ratio(covariance, people * both).T.ravel()
        )
    numbers = range(len(kinds))
    return jnp.stack([jnp.stack([factors[k, j] for j in numbers]) for k in numbers])
