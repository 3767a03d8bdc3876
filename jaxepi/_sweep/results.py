"""What a sweep's results look like, and keeping them in memory."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._host.machine import memory
from .grid import Region

if TYPE_CHECKING:
    import xarray


class Block(NamedTuple):
    """What was computed on a part of the grid."""

    results: dict[str, np.ndarray]
    """Every variable, with `ok`."""
    backends: frozenset[str]
    """The back ends that ran."""
    refutes: bool = False
    """Whether a GPU was found to give wrong numbers meanwhile."""
    warnings: tuple[str, ...] = ()
    """Those of a worker in another process, which the caller has yet to hear."""


class Variable(NamedTuple):
    """One result, on the whole grid."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype


class Schema(NamedTuple):
    """A sweep's dataset, but for the results themselves."""

    variables: dict[str, Variable]
    coordinates: dict[str, tuple[str, np.ndarray]]
    attributes: dict[str, Any]

    @property
    def nbytes(self) -> int:
        return sum(
            math.prod(x.shape) * x.dtype.itemsize for x in self.variables.values()
        )


def note_backends(attributes: dict[str, Any], backends: frozenset[str]) -> bool:
    """Add to the record of what ran, such as `"native+jax"`, and say if it changed."""
    before = attributes.get("backend", "")
    ran = backends.union(filter(None, before.split("+")))
    attributes["backend"] = "+".join(sorted(ran, reverse=True))
    return attributes["backend"] != before


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.2f} GB"


class InMemory:
    """Results in NumPy arrays. `Store` has the same methods."""

    def __init__(self, schema: Schema, block: tuple[int, ...]) -> None:
        # Half, since nearly anything done with the results makes a copy.
        if schema.nbytes > (total := memory()) / 2:
            raise ValueError(
                f"The results would take {gigabytes(schema.nbytes)}, over half of the "
                f'{gigabytes(total)} of memory. Pass store="sweep.zarr" to stream them '
                "to disk, or ask for fewer points, times or outputs."
            )
        self.schema, self.block = schema, block
        self.arrays = {
            name: np.empty(x.shape, x.dtype) for name, x in schema.variables.items()
        }

    def missing(self, regions: Iterable[Region]) -> list[Region]:
        return list(regions)

    def destination(self, region: Region) -> dict[str, np.ndarray]:
        """Arrays in which a block can be computed, so that `write` need not copy it."""
        return {name: array[region] for name, array in self.arrays.items()}

    def write(self, region: Region, block: Block) -> None:
        note_backends(self.schema.attributes, block.backends)
        for name, values in block.results.items():
            self.arrays[name][region] = values

    def finish(self) -> "xarray.Dataset":
        import xarray

        variables, coordinates, attributes = self.schema
        data = {name: (x.dims, self.arrays[name]) for name, x in variables.items()}
        return xarray.Dataset(data, coordinates, attributes)
