"""A long graph as machine code: a loop for each group of trees, over a table of places.

LLVM's time then depends on the number of shapes, and the code stays in a core's cache.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..graph import ARRAYS, SCRATCH, Graph
from ..ir import INT, VECTOR, LlvmFunction, Pointer, Value
from ..operations import write
from ..straight import PIECE
from ..trees import Group, Shape, groups


class Loops(NamedTuple):
    """LLVM functions to call in turn, the `table` that they read, and how much scratch
    space they need."""

    pieces: list[LlvmFunction]
    table: np.ndarray
    scratch: int


def _share_scratch(
    tree_groups: list[Group], arrays: np.ndarray, places: np.ndarray
) -> int:
    """Use each of the `places` again once its value is done with, and count them."""
    last_use = np.zeros(len(places), int)
    for i, group in enumerate(tree_groups):
        last_use[group.leaves] = i
    free, count = np.ones(len(places), bool), 0
    for i, (_, roots, leaves) in enumerate(tree_groups):
        if arrays[roots[0, 0]] == SCRATCH:
            taken = np.flatnonzero(free[: count + roots.size])[: roots.size]
            places[roots.ravel()], free[taken] = taken, False
            count = max(count, int(taken[-1]) + 1)
        done = leaves[(last_use[leaves] == i) & (arrays[leaves] == SCRATCH)]
        free[places[done]] = True
    return count


def _write_loop(
    f: LlvmFunction,
    shapes: tuple[Shape, ...],
    arrays: np.ndarray,
    places: np.ndarray,
    first: int,
) -> np.ndarray:
    """Write one group's loop, and return its part of the table, from entry `first`.

    `places` has a row for each bundle: its roots, and then its leaves. `arrays` says
    where each column lies. Columns that move in step share one column of the table, and
    those that move evenly need none.
    """
    moves = (places - places[0]) * 8 * f.width
    even = (np.diff(moves, 2, axis=0) == 0).all(axis=0)
    strides = moves[min(1, len(moves) - 1)].tolist()
    listed, columns = np.unique(moves[:, ~even].T, axis=0, return_inverse=True)
    column_of = dict(
        zip(np.flatnonzero(~even).tolist(), columns.ravel().tolist(), strict=True)
    )

    @f.each(len(places))
    def _(i: Value) -> None:
        row = f.parameters["table"].of("i32") + first + i * len(listed)
        leaves, loaded = iter(range(len(shapes), len(arrays))), dict[tuple, Value]()

        @functools.cache
        def listed_move(column: int) -> Value:
            return f.put(INT, f"sext {row[column]} to {INT}")

        def address(j: int) -> Pointer:
            move = i * strides[j] if even[j] else listed_move(column_of[j])
            array = f.parameters[ARRAYS[arrays[j]]]
            return (array.of("i8") + move).of(VECTOR) + int(places[0, j])

        def value(shape: Shape) -> Value:
            if not isinstance(shape, int):
                return write(f, shape[0], *map(value, shape[1:]))
            j = next(leaves)
            if (leaf := (arrays[j], places[:, j].tobytes())) not in loaded:
                loaded[leaf] = address(j)[0]
            return loaded[leaf]

        for j, shape in enumerate(shapes):
            address(j)[0] = value(shape)

    return listed.T.ravel()


def loops(graph: Graph, blank: Callable[[int], LlvmFunction]) -> Loops:
    """`blank(number)` gives an empty function of the `ARRAYS` and a `table`."""
    tree_groups, (arrays, places) = groups(graph), graph.homes()
    scratch = _share_scratch(tree_groups, arrays, places)
    pieces, tables, entries, written = [], [], 0, PIECE
    for shapes, roots, leaves in tree_groups:
        if written >= PIECE:
            pieces.append(blank(len(pieces)))
            pieces[-1].unrolled, written = 1, 0
        nodes = np.column_stack([roots, leaves])
        where = arrays[nodes[0]], places[nodes]
        tables.append(_write_loop(pieces[-1], shapes, *where, entries))
        entries, written = entries + len(tables[-1]), written + nodes.shape[1]
    return Loops(pieces, np.concatenate(tables).astype(np.int32), scratch)
