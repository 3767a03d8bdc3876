"""JAX's operations that only move values, on NumPy arrays.

They follow the StableHLO specification. Running JAX's own would compile each one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jax.lax import GatherDimensionNumbers


def broadcast_in_dim(
    x: np.ndarray, shape: Sequence[int], broadcast_dimensions: Sequence[int]
) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    x = x.transpose(np.argsort(np.array(broadcast_dimensions, int)))
    return np.broadcast_to(
        x.reshape([sizes.get(i, 1) for i in range(len(shape))]), shape
    )


def pad(x: np.ndarray, value: np.ndarray, padding_config: Sequence[Any]) -> np.ndarray:
    for axis, (low, high, interior) in enumerate(padding_config):
        x = np.moveaxis(x, axis, 0)
        size = low + high + len(x) + max(len(x) - 1, 0) * interior
        places = low + np.arange(len(x)) * (interior + 1)
        inside = (places >= 0) & (places < size)
        padded = np.full((size, *x.shape[1:]), value)
        padded[places[inside]] = x[inside]
        x = np.moveaxis(padded, 0, axis)
    return x


def window(
    shape: Sequence[int], starts: Sequence[int], sizes: Sequence[int]
) -> tuple[slice, ...]:
    """A dynamic slice, which is moved inwards until it fits."""
    firsts = np.clip(starts, 0, np.subtract(shape, sizes)).astype(int).tolist()
    return tuple(slice(i, i + n) for i, n in zip(firsts, sizes, strict=True))


def gathered(
    shape: Sequence[int], indices: np.ndarray, numbers: Any, sizes: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """For each element of a gather's result: its flat source, and if that is in bounds.

    A slice that is out of bounds is moved inwards until it fits.
    """
    batch = indices.shape[:-1]
    starts = np.zeros((*batch, len(shape)), int)
    starts[..., list(numbers.start_index_map)] = indices
    pairs = numbers.operand_batching_dims, numbers.start_indices_batching_dims
    for axis, along in zip(*pairs, strict=True):
        starts[..., axis] = np.indices(batch)[along]
    clipped = np.clip(starts, 0, np.subtract(shape, sizes))
    strides = np.array([math.prod(shape[i + 1 :]) for i in range(len(shape))], int)
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    offsets = np.tensordot(strides, np.indices(sizes), 1).squeeze(dropped)
    sources = np.add.outer(clipped @ strides, offsets)
    inside = np.logical_and.outer((clipped == starts).all(axis=-1), offsets >= 0)
    order = range(len(batch), sources.ndim), numbers.offset_dims
    return np.moveaxis(sources, *order), np.moveaxis(inside, *order)


def scattered(
    shape: Sequence[int], indices: np.ndarray, numbers: Any, updates: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """For each of a scatter's updates: its flat target, and if that is in bounds."""
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    widths = iter(updates[i] for i in numbers.update_window_dims)
    sizes = [1 if i in dropped else next(widths) for i in range(len(shape))]
    # A scatter is the transpose of a gather, whose numbers come in the same order.
    return gathered(shape, indices, GatherDimensionNumbers(*numbers), sizes)


def in_rounds(
    targets: np.ndarray, updates: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A scatter in parts, each with distinct targets. A target's updates keep their
    order."""
    order = np.argsort(targets, kind="stable")
    rounds = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
    by_round = order[np.argsort(rounds, kind="stable")]
    for part in np.split(by_round, np.bincount(rounds).cumsum()[:-1]):
        yield targets[part], updates[part]
