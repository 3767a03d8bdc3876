"""Where people, with all their partners, stand in the state of the P-system."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.strata import Strata
from .sites import Sites, sites

Block = Float[Array, "states *configurations"]
"""One group's people, by their own state and a configuration for each kind."""


class Axis(NamedTuple):
    """One kind of partnership that a group can have."""

    kind: int
    partners: list[int]
    """The groups on the other side."""
    sites: Sites


def _kinds_of(strata: Strata, g: int) -> list[tuple[int, list[int], int]]:
    """Each kind that a group has, with its partners' groups and its capacity."""
    return [
        (k, other.tolist(), int(sides.capacity[g]))
        for k, sides in enumerate(strata.partnerships)
        for own, other in zip(sides.members, sides.members[::-1], strict=True)
        if g in own
    ]


def count(strata: Strata, states: int) -> int:
    """The number of variables, found without listing them."""
    return states * sum(
        math.prod(math.comb(n + len(x) * states, n) for _, x, n in _kinds_of(strata, g))
        for g in range(len(strata.groups))
    )


class GroupLayout:
    """The layout of one group."""

    def __init__(self, strata: Strata, states: int, g: int) -> None:
        self.strata, self.group = strata, g
        self.axes = [
            Axis(k, partners, sites(n, len(partners) * states + 1))
            for k, partners, n in _kinds_of(strata, g)
        ]
        self.shape = states, *(axis.sites.size for axis in self.axes)

    def along(self, i: int, x: Any) -> Any:
        """Values by the configuration of axis `i`, to broadcast against the others."""
        before, after = (1,) * i, (1,) * (len(self.axes) - i - 1)
        return x.reshape((*before, len(x), *after))

    def around(self, i: int, x: Any) -> Any:
        """`x` with axes (states, earlier kinds, kind `i`, later kinds)."""
        sizes = self.shape[1:]
        before, after = math.prod(sizes[:i]), math.prod(sizes[i + 1 :])
        return x.reshape(len(x), before, sizes[i], after)

    def summed(self, x: Array) -> Array:
        """Over all configurations."""
        return x.sum(axis=tuple(range(1, len(self.shape))))

    def degree_codes(self) -> np.ndarray:
        """For each configuration, the number of its degrees, counted in C order."""
        codes = np.zeros((), int)
        for axis in self.axes:
            codes = np.add.outer(codes * (axis.sites.capacity + 1), axis.sites.degrees)
        return codes

    def classes(self) -> np.ndarray:
        """The class of each configuration, under dependence."""
        return np.searchsorted(self.strata.group, self.group) + self.degree_codes()

    def highest(self, ranks: np.ndarray) -> np.ndarray:
        """For each variable, the highest rank of its owner and their partners."""
        partners = (
            ((x.sites.counts[:, :-1] > 0) * np.tile(ranks, len(x.partners))).max(axis=1)
            for x in self.axes
        )
        return reduce(np.maximum.outer, partners, ranks).ravel()


class ConfigurationLayout:
    """Each group's array in turn."""

    def __init__(self, strata: Strata, states: int) -> None:
        self.blocks = [
            GroupLayout(strata, states, g) for g in range(len(strata.groups))
        ]
        self.starts = np.cumsum([0, *(math.prod(block.shape) for block in self.blocks)])

    def unpack(self, y: Array) -> list[Block]:
        return [
            y[self.starts[g] : self.starts[g + 1]].reshape(block.shape)
            for g, block in enumerate(self.blocks)
        ]

    def newborn(self) -> np.ndarray:
        """The first state, with every site free: the last configuration."""
        return self.starts[:-1] + [math.prod(x.shape[1:]) - 1 for x in self.blocks]
