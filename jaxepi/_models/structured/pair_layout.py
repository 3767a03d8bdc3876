"""Where individuals and pairs stand in the state of the pair equations."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.strata import Strata
from ..._numerics import safe
from ..._numerics.axes import spread, take

People = Float[Array, "classes states"]
Pairs = Float[Array, "own states other states"]


class View(NamedTuple):
    """The pairs of one kind, as the classes on one side see them."""

    kind: int
    own: np.ndarray
    other: np.ndarray
    opposite: int
    """The view from the other side."""


def turned(pairs: Any) -> Any:
    """The same pairs, seen from the other side."""
    return pairs.transpose(2, 3, 0, 1)


class PairLayout:
    """The people by class and state, and then a block of pairs for each kind.

    With two sides a block is stored once, unless each side has its own of the `copies`.
    """

    def __init__(self, strata: Strata, states: int, copies: bool = False) -> None:
        self.strata, self.states, self.group = strata, states, strata.group
        self.views: list[View] = []
        for k, sides in enumerate(strata.partnerships):
            able = (strata.degrees[:, k] > 0) | (not strata.dependent)
            by_side = [
                np.flatnonzero(np.isin(self.group, x) & able) for x in sides.members
            ]
            last = len(self.views) + len(by_side) - 1
            self.views += [
                View(k, x, by_side[-1 - i], last - i) for i, x in enumerate(by_side)
            ]
        self.kept = {
            v: x for v, x in enumerate(self.views) if copies or v <= x.opposite
        }
        pairs = sum(view.own.size * view.other.size for view in self.kept.values())
        self.size = len(self.group) * states + pairs * states**2

    def unpack(self, y: Any) -> tuple[People, list[Pairs]]:
        """The people, and the pairs in each view."""
        found, end = {}, len(self.group) * self.states
        people = y[:end].reshape(-1, self.states)
        for v, view in self.kept.items():
            shape = view.own.size, self.states, view.other.size, self.states
            start, end = end, end + math.prod(shape)
            found[v] = y[start:end].reshape(shape)
            if view.opposite not in self.kept:
                found[view.opposite] = turned(found[v])
        return people, [found[v] for v in range(len(found))]

    @property
    def singles(self) -> np.ndarray:
        """The class that each group's people enter."""
        return np.unique(self.group, return_index=True)[1]

    def by_group(self, x: Array) -> Array:
        """Sums over the classes of each group."""
        if not self.strata.dependent:
            return x
        return jnp.stack([part.sum(axis=0) for part in jnp.split(x, self.singles[1:])])

    def by_class(self, x: Array, classes: np.ndarray | slice = slice(None)) -> Array:
        return take(x, self.group[classes])

    def by_kind(self, parts: dict[int, Array]) -> dict[int, Array]:
        """From values by view, over its own classes, to values over all classes."""
        found = {}
        for k in sorted({self.views[v].kind for v in parts}):
            by_side = [v for v in parts if self.views[v].kind == k]
            places = [self.views[v].own for v in by_side]
            found[k] = spread([parts[v] for v in by_side], places, len(self.group))
        return found

    def shifted(self, flux: Array, classes: np.ndarray, k: int, change: int) -> Array:
        """The net gain as `flux` takes classes to those with `change` more partners."""
        before = self.strata.neighbour(k, -change)[classes]
        exists = np.isin(before, classes)
        index = np.where(exists, np.searchsorted(classes, before), 0)
        return take(flux, index) * safe.column(1.0 * exists, flux.ndim - 1) - flux
