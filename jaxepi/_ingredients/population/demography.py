"""How people enter, age, change group and leave, and the numbers that this leads to."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.axes import inner, spread, take
from ..._numerics.linalg import residence
from ..schedules import frozen
from ..selectors import tabulated
from ..tables import timed
from .strata import Strata


def by_band(x: Array, strata: Strata) -> Float[Array, "bands groups"]:
    """Values by group and age, with an axis for each."""
    return x.reshape(-1, strata.groups.bands).T


def _moves(population: Any, rates: list[Any], shares: Array) -> Any:
    strata = population._strata()
    balanced = [move.balanced for move in population.moves.entries]

    def matrix(shares: Array, *rates: Array) -> Array:
        move_matrix = jnp.zeros((strata.groups.bands, len(shares), len(shares)))
        for (_, sources, targets), back, rate in zip(
            strata.moves, balanced, rates, strict=True
        ):
            rate = take(by_band(rate, strata), sources, 1)
            move_matrix = move_matrix.at[:, targets, sources].add(rate)
            # A *balanced move* has a return flow of as many people.
            if back:
                ratio = take(shares, sources) / take(shares, targets)
                move_matrix = move_matrix.at[:, sources, targets].add(
                    rate * ratio[None]
                )
        return move_matrix

    return timed(matrix, shares, *rates)


class Demography(eqx.Module):
    """A demographic population's rates. `leaving` and the moves may be schedules."""

    growth: Float[Array, ""]
    leaving: Float[Array, " groups"]
    moves: Float[Array, "bands groups groups"] | None
    """R: the rates of moving from the last axis to the one before."""
    move_rates: list[Float[Array, " groups"]]
    """Of each named move, without its return flow."""
    cells: Float[Array, " cells"]
    """The people at the start, who add up to 1."""
    entering: Float[Array, " groups"]
    """The entrants at the start, per unit of time."""
    turnover: Float[Array, ""]
    """One over the longest mean stay in a cell; 0 in a closed population."""

    @classmethod
    def of(cls, population: Any) -> "Demography":
        """The *stationary people* N* of the rates at time 0."""
        strata, shares = population._strata(), jnp.stack(population.groups.entries)
        groups, shares = strata.groups, shares / shares.sum()
        growth = jnp.zeros(()) if population.growth is None else population.growth
        leaving = tabulated(population.mu, groups)
        rates = [tabulated(x.rate, groups) for x in (population.moves or {}).values()]
        moves = _moves(population, rates, shares) if rates else None
        # A closed population is the limit of one that few enter and leave.
        exits = growth + frozen(leaving, 0.0) + strata.ageing + safe.negligible()
        stay = residence(frozen(moves, 0.0), by_band(exits, strata))

        def cell(inflow: Array, stay: Array) -> tuple[Array, Array]:
            people = inner(stay, inflow[None], 1)
            return people * strata.ageing[0], people

        band = strata.cells[strata.cells < groups.bands]
        cells = jax.lax.scan(cell, shares, take(stay, band))[1].T.ravel()
        first = np.eye(groups.bands)[0]
        entering, turnover = jnp.outer(shares, first).ravel(), 1 / stay.sum(1).max()
        turnover = jnp.where(turnover > 4 * safe.negligible(), turnover, 0.0)
        total = cells.sum()
        return cls(
            growth, leaving, moves, rates, cells / total, entering / total, turnover
        )

    def people(self, strata: Strata) -> Float[Array, " groups"]:
        return spread([self.cells], [strata.cells], len(strata.groups))


def ageing_rate(cells: Array, people: Array, strata: Strata) -> Array:
    """The *ageing rate* ξ: the flux out of a band's last cell, per head of the band."""
    last = np.flatnonzero(np.diff(strata.cells, append=-1))
    share = safe.clip(safe.ratio(take(cells, last), people), 0.0, 1.0)
    return share * strata.ageing[:, None]
