"""A model and its seeding as one vector of numbers, and a description of the rest."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._ingredients.fields import (
    MOST_KNOTS,
    Slot,
    components,
    has_long_table,
    stacked,
    unchecked,
)
from .._ingredients.parameters import find_number, numbers
from .._ingredients.seeding import Seed, Seeding, names_seed
from .._models.base import Model
from .._numerics.taping import taping

_MOST_TAPED_KNOTS = 15


class Layout(NamedTuple):
    """How to unpack a model and its seeding. Being hashable, it keys compilation."""

    structure: Any
    others: tuple[Any, ...]
    shapes: tuple[tuple[int, ...] | None, ...]
    has_long_table: bool

    @classmethod
    def of(cls, model: Model, seed: Seed) -> tuple["Layout", list[Any]]:
        """The layout of one point, and its arrays."""
        leaves, structure = jax.tree.flatten((model, seed))
        shapes = tuple(x.shape if eqx.is_array(x) else None for x in leaves)
        pairs = list(zip(leaves, shapes, strict=True))
        others = tuple(x if shape is None else None for x, shape in pairs)
        layout = cls(structure, others, shapes, has_long_table(model))
        return layout, [x for x, shape in pairs if shape is not None]

    def stacked(self) -> "Layout":
        """The layout of the same numbers, with each long table in arrays."""
        return _stacked(self, MOST_KNOTS) if self.has_long_table else self

    def for_tape(self) -> "Layout":
        """`stacked`, and with shorter tables in arrays too, which are quicker to trace.

        On JAX those stay as they are: a store knows a user's function by its trace.
        """
        return _stacked(self, _MOST_TAPED_KNOTS)

    @property
    def rows(self) -> int:
        """How many numbers a point has."""
        return sum(math.prod(shape) for shape in self.shapes if shape is not None)

    def rows_of(self, names: Iterable[str]) -> list[int]:
        """Where these parameters are among a point's numbers."""
        model, seed = self.unpack(np.arange(self.rows))
        seeding = unchecked(Seeding, initial_prevalence=seed)
        known = numbers(model)

        def slot(name: str) -> Slot:
            owner = seeding if names_seed(name) else model
            return known[name] if name in known else find_number(owner, name)

        return [int(slot(name).value) for name in names]

    @property
    def timing_rows(self) -> list[int]:
        """The rows that say when rates jump."""
        model, _ = self.unpack(np.arange(self.rows))
        times = (x for part in components(model) for x in part._timing())
        return [int(row) for x in times for row in np.ravel(x)]

    def _scalars(self, packed: Any) -> Any:
        """The rows of `packed` by number: at least those that are whole leaves."""
        if isinstance(packed, np.ndarray):
            return packed
        # A store knows a user's function by its trace, which includes these slices.
        if not (self.has_long_table or taping.value):
            return list(packed)
        shapes = [shape for shape in self.shapes if shape is not None]
        ends = itertools.accumulate(map(math.prod, shapes))
        rows = [end - 1 for end, shape in zip(ends, shapes, strict=True) if not shape]
        return dict(zip(rows, jnp.unstack(packed[np.array(rows, int)]), strict=True))

    def unpack(self, packed: Any) -> tuple[Model, Seed]:
        """The model and initial prevalence, keeping any axes after the first."""
        leaves, rows, first = [], self._scalars(packed), 0
        for other, shape in zip(self.others, self.shapes, strict=True):
            if shape is None:
                leaves.append(other)
                continue
            end = first + math.prod(shape)
            whole = shape + packed.shape[1:]
            leaves.append(packed[first:end].reshape(whole) if shape else rows[first])
            first = end
        return jax.tree.unflatten(self.structure, leaves)


@functools.lru_cache(16)
def _stacked(layout: Layout, most: int) -> Layout:
    return Layout.of(*stacked(layout.unpack(np.zeros(layout.rows)), most))[0]
