"""A model and its seeding as one vector of numbers, and a description of the rest."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._ingredients.fields import components
from .._ingredients.seeding import Seed
from .._models.base import Model


class Layout(NamedTuple):
    """How to unpack a model and its seeding. Being hashable, it keys compilation."""

    structure: Any
    others: tuple[Any, ...]
    shapes: tuple[tuple[int, ...] | None, ...]

    @classmethod
    def of(cls, model: Model, seed: Seed) -> tuple["Layout", list[Any]]:
        """The layout of one point, and its arrays."""
        leaves, structure = jax.tree.flatten((model, seed))
        shapes = tuple(x.shape if eqx.is_array(x) else None for x in leaves)
        pairs = list(zip(leaves, shapes, strict=True))
        others = tuple(x if shape is None else None for x, shape in pairs)
        return cls(structure, others, shapes), [x for x, y in pairs if y is not None]

    @property
    def rows(self) -> int:
        """How many numbers a point has."""
        return sum(math.prod(shape) for shape in self.shapes if shape is not None)

    @property
    def timing_rows(self) -> list[int]:
        """The rows that say when rates jump."""
        model, _ = self.unpack(np.arange(self.rows))
        return [int(row) for part in components(model) for row in part._timing()]

    def unpack(self, packed: Any) -> tuple[Model, Seed]:
        """The model and initial prevalence, keeping any axes after the first."""
        leaves, rows, first = [], list(packed), 0
        for other, shape in zip(self.others, self.shapes, strict=True):
            if shape is None:
                leaves.append(other)
                continue
            end = first + math.prod(shape)
            whole = shape + packed.shape[1:]
            leaves.append(packed[first:end].reshape(whole) if shape else rows[first])
            first = end
        return jax.tree.unflatten(self.structure, leaves)
