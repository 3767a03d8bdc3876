"""Ways to spread a person's sites over their states, and moving one site at a time.

With u running over the configurations of one site fewer, gathering
`D[q, u] = (u[q] + 1) * P[u + e_q]` singles out a site in state q. A site's rates then
act along q, and a second gather puts the result back. Neither grows with the model.
"""

import functools
import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics.axes import inner, take


def _rows(sites: int, states: int) -> list[tuple[int, ...]]:
    return list(itertools.combinations_with_replacement(range(states), sites))


class Sites:
    """One person's sites of one kind. The last state of a site is to be free.

    Its methods take arrays whose third axis runs over the configurations.
    """

    def __init__(self, capacity: int, states: int) -> None:
        rows, fewer = _rows(capacity, states), _rows(capacity - 1, states)
        number = {row: c for c, row in enumerate(rows)}
        self.capacity, self.size = capacity, len(rows)
        self._counts = np.array([np.bincount(row, minlength=states) for row in rows])
        self._up = np.array(
            [[number[tuple(sorted((*u, q)))] for u in fewer] for q in range(states)]
        )
        self._ways = self._counts[self._up, np.arange(states)[:, None]]
        # For each configuration, the (q, u) that make it; -1 pads.
        order = np.argsort(self._up.ravel(), kind="stable")
        targets = self._up.ravel()[order]
        rank = np.arange(len(order)) - np.searchsorted(targets, targets)
        self._down = np.full((rank.max() + 1, self.size), -1)
        self._down[rank, targets] = order

    @property
    def counts(self) -> np.ndarray:
        """By configuration and state. JAX remembers an array's precision, so a copy."""
        return self._counts.copy()

    @property
    def degrees(self) -> np.ndarray:
        return self.capacity - self._counts[:, -1]

    def arrangements(self) -> np.ndarray:
        """In how many orders each configuration's partners can come."""
        return np.array(
            [
                math.factorial(sum(row)) / math.prod(map(math.factorial, row))
                for row in self._counts[:, :-1].tolist()
            ]
        )

    def occupied(self, x: Array) -> Array:
        """D for the occupied states, with axes (q, u) for the third."""
        if self.capacity == 1:
            return x[:, :, :-1, None]
        return take(x, self._up[:-1], 2) * _along(1.0 * self._ways[:-1], x.ndim + 1)

    def free(self, x: Array) -> Array:
        """`x` at each u with a free site added."""
        return take(x, self._up[-1], 2)

    def back(self, moved: Array) -> Array:
        """From axes (q, u) to the configurations `u + e_q`."""
        flat = moved.reshape(*moved.shape[:2], -1, *moved.shape[4:])
        if self.capacity == 1:
            return flat
        real = jnp.asarray(_along(1.0 * (self._down >= 0), moved.ndim))
        return inner(take(flat, np.maximum(self._down, 0), 2), real, 2)


def _along(table: np.ndarray, ndim: int) -> Any:
    """A table whose axes start at the third of `ndim`."""
    return table.reshape((1, 1, *table.shape) + (1,) * (ndim - 2 - table.ndim))


sites = functools.lru_cache(maxsize=32)(Sites)
