"""The points of a sweep, visited in blocks so that they are never all in memory."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

Region = tuple[slice, ...]


def _axis(name: str, values: Any) -> np.ndarray:
    """Numbers as a numeric array; anything else, such as schedules, as objects."""
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise ValueError(
            f"The axis {name} must be a list of values, but is {values!r}."
        )
    if not hasattr(values, "shape"):
        values = list(values)
        if not all(np.asarray(x).dtype.kind in "iuf" for x in values):
            return np.fromiter(values, dtype=object)
    axis = np.asarray(values)
    if axis.ndim != 1 or axis.size == 0:
        raise ValueError(
            f"The axis {name} must be a flat list of one or more values, but has "
            f"shape {axis.shape}."
        )
    return axis if axis.dtype.kind in "iuf" else axis.astype(object)


class Grid(NamedTuple):
    """Named axes, either crossed or paired point by point."""

    axes: dict[str, np.ndarray]
    paired: bool

    @classmethod
    def of(cls, values: Mapping[str, Any], paired: bool) -> "Grid":
        if not hasattr(values, "keys") or not len(values.keys()):
            raise ValueError(
                'grid must map names to values, as in {"beta": [0.1, 0.2]}, but is '
                f"{values!r}."
            )
        axes = {name: _axis(name, values[name]) for name in values}
        if paired and len({axis.size for axis in axes.values()}) > 1:
            sizes = ", ".join(f"{name} has {x.size}" for name, x in axes.items())
            raise ValueError(f"Paired axes must have one length, but {sizes}.")
        return cls(axes, paired)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("point",) if self.paired else tuple(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = tuple(axis.size for axis in self.axes.values())
        return sizes[:1] if self.paired else sizes

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        """The axes as xarray coordinates that a file can hold."""
        return {
            name: (
                "point" if self.paired else name,
                np.array(list(map(str, axis))) if axis.dtype == object else axis,
            )
            for name, axis in self.axes.items()
        }

    def block_shape(self, most: int, static: tuple[str, ...]) -> tuple[int, ...]:
        """A block of at most `most` points, with one value of each `static` axis."""
        shape = []
        for dim, size in zip(self.dims[::-1], self.shape[::-1], strict=True):
            # Equal parts, so that the last block is not a sliver.
            parts = size if dim in static else math.ceil(size / max(most, 1))
            shape.append(math.ceil(size / parts))
            most //= shape[-1]
        return tuple(shape[::-1])

    def regions(self, block: tuple[int, ...]) -> Iterator[Region]:
        """The blocks that tile the grid."""
        edges = [
            [slice(i, min(i + step, size)) for i in range(0, size, step)]
            for size, step in zip(self.shape, block, strict=True)
        ]
        return itertools.product(*edges)

    def part(self, region: Region) -> "Grid":
        """The smaller grid that a block holds."""
        cuts = region * len(self.axes) if self.paired else region
        pairs = zip(self.axes.items(), cuts, strict=True)
        return Grid({name: axis[cut] for (name, axis), cut in pairs}, self.paired)

    def points(self) -> dict[str, np.ndarray]:
        """Each axis's value at every point, in C order."""
        if self.paired:
            return self.axes
        mesh = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: x.ravel() for name, x in zip(self.axes, mesh, strict=True)}

    def groups(
        self, static: tuple[str, ...]
    ) -> Iterator[tuple[np.ndarray | None, dict, dict]]:
        """Which points (`None` for all) share static values, those, and the rest."""
        points = self.points()
        free = {n: x for n, x in points.items() if n not in static}
        if all(self.axes[name].size == 1 for name in static):
            yield None, {n: self.axes[n].item(0) for n in static}, free
            return
        columns = [points[name] for name in static]
        # Different schedules or functions can print alike, so they go by identity.
        labels = [
            [repr(v) if np.isscalar(v) else str(id(v)) for v in x]
            if x.dtype == object
            else x
            for x in columns
        ]
        codes = np.stack([np.unique(x, return_inverse=True)[1] for x in labels], axis=1)
        _, firsts, group = np.unique(codes, True, True, axis=0)
        for i, first in enumerate(firsts):
            index = np.flatnonzero(group == i)
            fixed = {name: points[name].item(first) for name in static}
            yield index, fixed, {name: x[index] for name, x in free.items()}
