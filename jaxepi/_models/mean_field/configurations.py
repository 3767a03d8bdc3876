"""Individuals counted by the states of their sites: the tables of the P-system."""

import functools
import itertools
import math
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.chains import FIRST_STAGE, SUSCEPTIBLE, Chain
from ..._numerics import safe
from ..._numerics.axes import inner, take
from ..._numerics.linalg import dot
from .sites import FREE, Susceptibles, site_states, total

MOST_CONFIGURATIONS = 200_000


def _compositions(n: int, parts: int) -> Iterator[tuple[int, ...]]:
    for cuts in itertools.combinations_with_replacement(range(n + 1), parts - 1):
        yield tuple(b - a for a, b in itertools.pairwise((0, *cuts, n)))


def count(capacities: tuple[int, ...], classes: int, free: bool) -> int:
    """How many configurations there are, without listing them."""
    return sum(math.comb(n + classes + free - 1, n) for n in capacities)


class Configurations:
    """Every way to spread an individual's sites over their states.

    Args:
        capacities: The numbers of sites that individuals may have.
        classes: The number of classes of partner.
        free: Whether a site can be free.
    """

    def __init__(self, capacities: tuple[int, ...], classes: int, free: bool) -> None:
        rows = [
            row if free else (*row, 0)
            for n in capacities
            for row in _compositions(n, classes + free)
        ]
        self._index = {row: i for i, row in enumerate(rows)}
        self._arrivals: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        self.counts = np.array(rows)
        self.size = len(rows)

    @property
    def single(self) -> np.ndarray:
        """1 for the configurations with no partner, and otherwise 0."""
        return (self.counts[:, :FREE].sum(axis=1) == 0).astype(float)

    def arrivals(self, source: int, target: int) -> tuple[np.ndarray, np.ndarray]:
        """Whence one site's move reaches each configuration, and in how many ways."""
        if (source, target) not in self._arrivals:
            before = self.counts.copy()
            before[:, source] += 1
            before[:, target] -= 1
            rows = [self._index.get(tuple(k), i) for i, k in enumerate(before.tolist())]
            ways = np.where(before[:, target] >= 0, before[:, source], 0)
            self._arrivals[source, target] = np.array(rows), ways.astype(float)
        return self._arrivals[source, target]

    def weighted(self, rates: dict[int, Array]) -> Float[Array, " size"]:
        """For each configuration, the sum of `rates` over its sites."""
        counts = 1.0 * self.counts[:, list(rates)]
        return dot(counts, jnp.stack(list(rates.values())))

    def transport(
        self,
        p: Float[Array, " size"],
        moves: dict[tuple[int, int], Array],
        exits: dict[int, Array],
    ) -> Float[Array, " size"]:
        """The change in `p` as sites move, and as owners leave at `exits` per site."""
        losses = dict(exits)
        for (source, _), rate in moves.items():
            losses[source] = losses[source] + rate if source in losses else rate
        arrivals = (self.arrivals(*move) for move in moves)
        rows, ways = map(np.array, zip(*arrivals, strict=True))
        rates = jnp.stack(list(moves.values()))[:, None] * ways
        return inner(rates, take(p, rows), 0) - self.weighted(losses) * p

    def susceptibles(self, chain: Chain, p: Float[Array, " size"]) -> Susceptibles:
        """The moments of the susceptibles' distribution `p`."""
        k, states = self.counts, site_states(chain)
        pairs = [k[:, s] * (k[:, c] - (s == c)) for s in states for c in chain.stages]
        weights = np.array([np.ones(self.size), *(k[:, s] for s in states), *pairs])
        moments = iter(dot(weights, p))
        return Susceptibles(
            size=next(moments),
            sites={s: next(moments) for s in states},
            exposed={
                s: total([beta * next(moments) for beta in chain.transmission.values()])
                for s in states
            },
        )

    def seeded(self, degrees: Array, seed: Array) -> Float[Array, " size"]:
        """The distribution when each partner is infected with probability `seed`.

        `degrees[k]` is the probability of having k partners.
        """
        spared, infected = self.counts[:, SUSCEPTIBLE], self.counts[:, FIRST_STAGE]
        partners = self.counts[:, :FREE].sum(axis=1)
        ways = np.array(list(map(math.comb, partners, infected)), dtype=float)
        ways *= spared + infected == partners
        # In two halves, since the binomial coefficients alone can overflow float32.
        half = np.sqrt(ways)
        return (
            degrees[partners]
            * (half * safe.powers(seed, infected))
            * (half * safe.powers(1 - seed, spared))
        )

    def births(self, mu: Array, p: Float[Array, " size"]) -> Array:
        """The change in the susceptibles `p` through birth and death."""
        return mu * (self.single - p)


@functools.lru_cache(maxsize=32)
def configurations(
    capacities: tuple[int, ...], classes: int, free: bool
) -> Configurations:
    """The table for these sizes, built once."""
    size = count(capacities, classes, free)
    if size > MOST_CONFIGURATIONS:
        raise ValueError(
            f"With up to {max(capacities)} partners in {classes} classes, PSystem has "
            f"{size:,} partner configurations; the limit is {MOST_CONFIGURATIONS:,}. "
            "Use fewer partners or stages. R0, the growth rate and the steady state "
            "have no such limit."
        )
    return Configurations(capacities, classes, free)
