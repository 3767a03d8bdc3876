"""A long graph as a few shapes of expression tree, each repeated many times.

A model with ages is one block of equations, repeated over pairs of bands. The graph is
cut into trees at each value that is used twice, and trees of one shape can then share
a loop (Herholz et al. 2022). Loads limit such a loop, so neighbouring trees, which have
many leaves in common, are bundled into one turn of it.
"""

from typing import NamedTuple

import numpy as np

from .graph import ARRAYS, SCRATCH, Graph
from .operations import ARITY, CODES, NAMES

# Larger trees and bundles keep more in registers, but have more shapes to compile.
_OPERATIONS_IN_A_TREE, _TREES_IN_A_BUNDLE = 40, 16
# Bundles add at most about this many operations to the code.
_OPERATIONS_FOR_BUNDLES = 10_000
# A sum or product of two leaves is computed again at up to this many uses, which costs
# less than the room in the cache that storing it would take.
_MOST_REPEATS = 5

_CHEAP = [CODES[x] for x in ("add", "sub", "mul")]
_COMMUTING = [CODES[x] for x in ("add", "mul", "mul add", "mul sub", "sub mul")]
_ARITIES = np.array([ARITY.get(name, 0) for name in NAMES])

Shape = int | tuple
"""A leaf, as the number of its array; or an operation's name, and then its operands."""


class Group(NamedTuple):
    """Like bundles of trees, none of which needs another's value."""

    shapes: tuple[Shape, ...]
    """Of the trees in a bundle."""
    roots: np.ndarray
    """A row of nodes for each bundle."""
    leaves: np.ndarray
    """A row for each bundle, in the order in which they stand in the shapes."""


def _alike(*keys: np.ndarray) -> list[np.ndarray]:
    """The places that have each combination of keys, sorted by the last key first."""
    order = np.lexsort(keys)
    changes = np.any([np.diff(x[order]) for x in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


class _Forest:
    """Grows the trees from their leaves, one depth of the graph at a time.

    Attributes:
        shapes: Each by its number. The first are the leaves.
        numbers: For each node, that of its tree's shape.
        reads: How often its value is read from memory. If never, it is no root.
        levels: How many trees must be computed, one after another, before its own.
    """

    def __init__(self, graph: Graph) -> None:
        self.shapes: list[Shape] = [*range(len(ARRAYS))]
        self.numbers, self.levels, self._sizes = np.zeros((3, len(graph.codes)), int)
        self.reads, self.levels[: graph.first] = graph.uses(), -1
        self._codes, self._operands = graph.codes, graph.operands.copy()
        self._arrays, self._known = graph.homes()[0], dict[tuple[int, ...], int]()
        # The most operations with which a node's tree still joins those that use it.
        cheap = np.isin(graph.codes, _CHEAP) & (self.reads <= _MOST_REPEATS)
        self._joins = np.where(self.reads == 1, _OPERATIONS_IN_A_TREE, cheap)
        self._joins[self._arrays != SCRATCH] = -1
        for nodes in _alike(graph.depths[graph.first :]):
            self._grow(nodes + graph.first)

    def _number(self, parts: tuple[int, ...]) -> int:
        """That of the shape with this operation and these operands; -1 is for none."""
        if parts not in self._known:
            code, *operands = parts
            self._known[parts] = len(self.shapes)
            operands = (self.shapes[x] for x in operands if x >= 0)
            self.shapes.append((NAMES[code], *operands))
        return self._known[parts]

    def _grow(self, nodes: np.ndarray) -> None:
        codes, operands = self._codes[nodes], self._operands[nodes]
        joined = self._sizes[operands] <= self._joins[operands]
        np.subtract.at(self.reads, operands[joined], 1)
        self._sizes[nodes] = 1 + (self._sizes[operands] * joined).sum(axis=1)
        self.levels[nodes] = (self.levels[operands] + ~joined).max(axis=1)

        parts = np.where(joined, self.numbers[operands], self._arrays[operands])
        parts[np.arange(3) >= _ARITIES[codes, None]] = -1
        swapped = np.isin(codes, _COMMUTING) & (parts[:, 0] > parts[:, 1])
        parts[swapped, :2] = parts[swapped, 1::-1]
        self._operands[nodes[swapped], :2] = operands[swapped, 1::-1]
        parts = np.column_stack([codes, parts])
        for rows in _alike(*parts.T):
            self.numbers[nodes[rows]] = self._number(tuple(parts[rows[0]].tolist()))

    def _leaves(self, shape: Shape, nodes: np.ndarray) -> list[np.ndarray]:
        if isinstance(shape, int):
            return [nodes]
        parts = zip(shape[1:], self._operands[nodes].T, strict=False)
        return [column for part in parts for column in self._leaves(*part)]

    def group(self, roots: np.ndarray) -> Group:
        """The trees at these nodes, which have one shape in each column."""
        shapes = tuple(self.shapes[x] for x in self.numbers[roots[0]])
        trees = zip(shapes, roots.T, strict=True)
        leaves = [column for tree in trees for column in self._leaves(*tree)]
        return Group(shapes, roots, np.column_stack(leaves))


def _bundled(kinds: np.ndarray, fewest: int) -> list[np.ndarray]:
    """Cut a sequence into bundles, and give the places of each kind as rows.

    As in byte-pair encoding, the kinds that are most often neighbours merge into a new
    kind, for as long as that makes at least the `fewest`.
    """
    starts, lengths = np.arange(len(kinds)), np.ones(len(kinds), int)
    while (
        fit := np.flatnonzero(lengths[:-1] + lengths[1:] <= _TREES_IN_A_BUNDLE)
    ).size:
        pairs = sorted(_alike(kinds[fit], kinds[fit + 1]), key=len, reverse=True)
        common = (x for x in pairs if len(x) >= max(fewest, len(pairs[0]) / 2))
        taken, second = np.zeros((2, len(kinds)), bool)
        for kind, rows in enumerate(common, kinds.max() + 1):
            # In a run of one kind, only every other place can begin a pair.
            first = fit[rows]
            begins = np.diff(first, prepend=-2) > 1
            first = first[(first - first[begins][begins.cumsum() - 1]) % 2 == 0]
            if len(first := first[~taken[first] & ~taken[first + 1]]) >= fewest:
                taken[first] = taken[first + 1] = second[first + 1] = True
                kinds[first], lengths[first] = kind, lengths[first] + lengths[first + 1]
        if not second.any():
            break
        starts, lengths, kinds = starts[~second], lengths[~second], kinds[~second]
    return [starts[x, None] + np.arange(int(lengths[x[0]])) for x in _alike(kinds)]


def groups(graph: Graph) -> list[Group]:
    """All of its trees, in an order in which they can be computed."""
    forest, (arrays, places) = _Forest(graph), graph.homes()
    roots = graph.first + np.flatnonzero(forest.reads[graph.first :])
    roots = roots[np.argsort(places[roots], kind="stable")]
    # An output that nothing else needs comes at the end, beside its neighbours.
    final = (forest.reads == 1) & (arrays != SCRATCH)
    levels = np.where(final, forest.levels.max(), forest.levels)
    fewest = max(len(graph) // _OPERATIONS_FOR_BUNDLES, 2)
    return [
        forest.group(roots[level][bundles])
        for level in _alike(arrays[roots], levels[roots])
        for bundles in _bundled(forest.numbers[roots[level]], fewest)
    ]
