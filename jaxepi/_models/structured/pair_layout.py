"""Where individuals and pairs stand in the state of the pair equations."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.bands import BandPairs, Pairs
from ..._ingredients.population.strata import Strata
from ..._numerics import safe
from ..._numerics.axes import spread, take

People = Float[Array, "classes states"]


class View(NamedTuple):
    """The pairs of one kind, as the classes on one side see them."""

    kind: int
    own: np.ndarray
    """The class of each row."""
    other: np.ndarray
    """The classes of the partners: for each row, or without ages one list for all."""
    opposite: int
    """The view from the other side."""
    bands: BandPairs

    def shape(self, states: int) -> tuple[int, ...]:
        return self.own.size, states, self.other.shape[1], states

    def of_partners(self, x: Array) -> Array:
        """Values by class and state, to broadcast against `Pairs`."""
        return take(x, self.other.ravel()).reshape(
            -1, 1, self.other.shape[1], x.shape[1]
        )


class PairLayout:
    """The people by cell and state, and then a block of pairs for each kind.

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
            for i, bands in enumerate(
                (sides.bands, sides.bands.opposite)[: len(by_side)]
            ):
                classes = bands.classes(by_side[i], by_side[-1 - i])
                self.views.append(View(k, *classes, last - i, bands))
        self.kept = {
            v: x for v, x in enumerate(self.views) if copies or v <= x.opposite
        }
        self.cells = strata.cells
        pairs = sum(math.prod(view.shape(states)) for view in self.kept.values())
        self.size = len(self.cells) * states + pairs

    def unpack(self, y: Any) -> tuple[People, list[Pairs]]:
        """The people by cell, and the pairs in each view."""
        pairs, end = {}, len(self.cells) * self.states
        people = y[:end].reshape(-1, self.states)
        for v, view in self.kept.items():
            start, end = end, end + math.prod(shape := view.shape(self.states))
            pairs[v] = y[start:end].reshape(shape)
            if view.opposite not in self.kept:
                pairs[view.opposite] = view.bands.turned(pairs[v])
        return people, [pairs[v] for v in range(len(pairs))]

    def of_cells(self, x: Array) -> Array:
        """Sums over the cells of each class."""
        return spread([x], [self.cells], len(self.group))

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
        by_kind = {}
        for k in sorted({self.views[v].kind for v in parts}):
            by_side = [v for v in parts if self.views[v].kind == k]
            places = [self.views[v].own for v in by_side]
            by_kind[k] = spread([parts[v] for v in by_side], places, len(self.group))
        return by_kind

    def shifted(self, flux: Array, classes: np.ndarray, k: int, change: int) -> Array:
        """The net gain as `flux` takes classes to those with `change` more partners."""
        before = self.strata.neighbour(k, -change)[classes]
        exists = np.isin(before, classes)
        index = np.where(exists, np.searchsorted(classes, before), 0)
        return take(flux, index) * safe.column(1.0 * exists, flux.ndim - 1) - flux
