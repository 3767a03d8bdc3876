"""A computation as a list of scalar operations, with constants folded.

A *node* is the number of the operation that makes a value, and an array is a NumPy
array of nodes. Every value is a float64; false and true are 0 and 1.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._numerics.taping import Unsupported
from .operations import CODES, CONSTANT, INPUT, NAN, OF_CONSTANTS, ONE, ZERO
from .simplifications import SIMPLIFICATIONS

_BITS_OF_A_NODE = 25
MOST_OPERATIONS = 2**_BITS_OF_A_NODE
"""About twice what the largest model takes, with slopes."""

# Products fuse with a running sum, and several running sums keep a core busy.
_TERMS_IN_TURN = 6
# Up to this many operations, a Python loop records them as fast as NumPy does.
_FEW = 12
_COLUMNS = "codes", "operands", "numbers", "varies", "depths"


def flat(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Their nodes, end to end."""
    return np.concatenate([np.empty(0, int), *arrays], None)


def distinct(nodes: np.ndarray) -> np.ndarray:
    """Without repeats, in the order of their first places."""
    return nodes[np.sort(np.unique(nodes, return_index=True)[1])]


class Call(NamedTuple):
    """What the host computes between two parts of a tape: a loop, or linear algebra."""

    operands: np.ndarray
    results: np.ndarray
    make: Callable[[], Callable[[np.ndarray], np.ndarray]]
    """Gives the function from rows of operands to rows of results. It must pickle."""
    transposed: Callable[[np.ndarray], np.ndarray] | None = None
    """If it is a square linear map of its last operands, this records the cotangents of
    those, from the cotangents of its results."""


class Tape:
    """Operations in the order in which they were first needed, each one once.

    The arrays have an element for each node, and then room for more.

    Attributes:
        codes: The number of its operation, among `CODES`.
        operands: Three nodes, of which those that it does not use are `ZERO`.
        numbers: Its value, if it is a constant.
        varies: Whether it depends on an input that changes in a solve.
        depths: The longest chain of operations that ends with it.
        calls: In order. Their results are inputs of the operations.
        table: The nodes that the operation `take` chooses among.
        table_of: For each such operation's node, its own part of the table.
        reversible: Whether it is to be transposed, which needs loops written out.
    """

    def __init__(self, reversible: bool = False) -> None:
        self.reversible = reversible
        self.codes, self.operands = np.zeros(0, np.uint8), np.zeros((0, 3), np.int32)
        self.numbers, self.varies = np.zeros(0), np.zeros(0, bool)
        self.depths, self.table = np.zeros(0, np.int32), np.zeros(0, int)
        self.calls: list[Call] = []
        self.table_of: dict[int, slice] = {}
        self._length = 0
        self._constants: dict[float, int] = {}
        self._known: dict[str, dict[int, int]] = {name: {} for name in CODES}
        self._tables: dict[bytes, int] = {}
        for value in (0.0, 1.0, -1.0):
            self.constant(value)
        self.numbers[self._extend(1, CONSTANT)] = math.nan

    def __len__(self) -> int:
        return self._length

    def _extend(self, count: int, code: int) -> int:
        """Add this many nodes, and return the first."""
        first, end = self._length, self._length + count
        if end > MOST_OPERATIONS:
            raise Unsupported(f"it has over {MOST_OPERATIONS:,} scalar operations")
        if end > len(self.codes):
            for name in _COLUMNS:
                old = getattr(self, name)
                longer = np.zeros((2 * end + 1000, *old.shape[1:]), old.dtype)
                longer[:first] = old[:first]
                setattr(self, name, longer)
        self.codes[first:end], self._length = code, end
        return first

    def constant(self, value: float) -> int:
        if math.isnan(value := float(value)):
            return NAN
        if (node := self._constants.get(value)) is None:
            node = self._constants[value] = self._extend(1, CONSTANT)
            self.numbers[node] = value
        return node

    def is_constant(self, nodes: Any) -> Any:
        return self.codes[nodes] == CONSTANT

    def lift(self, values: Any) -> np.ndarray:
        """The nodes of an array of constants."""
        unique, places = np.unique(np.asarray(values, float), return_inverse=True)
        nodes = np.array([self.constant(x) for x in unique.tolist()], int)
        return nodes[places.ravel()].reshape(np.shape(values))

    def values(self, nodes: np.ndarray) -> np.ndarray | None:
        """The inverse of `lift`; `None` unless all are constants."""
        known = self.is_constant(nodes).all()
        return np.asarray(self.numbers[nodes]) if known else None

    def inputs(self, shape: tuple[int, ...], varies: bool = False) -> np.ndarray:
        """New nodes, whose values are given from outside."""
        first = self._extend(math.prod(shape), INPUT)
        self.varies[first : len(self)] = varies
        return np.arange(first, len(self)).reshape(shape)

    def call(
        self,
        operands: np.ndarray,
        shapes: Iterable[tuple[int, ...]],
        make: Callable,
        transposed: Callable | None = None,
    ) -> list[np.ndarray]:
        """The results, of these shapes, of a `Call`."""
        if self.varies[operands].any():
            raise Unsupported(
                "its equations need a loop or a linear solve at each step"
            )
        results = [self.inputs(shape) for shape in shapes]
        self.calls.append(Call(operands, flat(results), make, transposed))
        return results

    def apart(
        self, arrays: list[np.ndarray]
    ) -> tuple["Tape", list[np.ndarray], np.ndarray, np.ndarray]:
        """A new tape; these arrays on it; their nodes that are not constants; and the
        new tape's input for each of those."""
        new, nodes = Tape(), distinct(flat(arrays))
        constant, copies = self.is_constant(nodes), np.zeros(len(self), int)
        copies[nodes[constant]] = new.lift(self.numbers[nodes[constant]])
        given = nodes[~constant]
        copies[given] = new.inputs(given.shape)
        return new, [np.asarray(copies[x]) for x in arrays], given, copies[given]

    def __call__(self, name: str, *operands: Any) -> Any:
        """The result of an operation on some nodes, or on vectors of one length."""
        if not isinstance(operands[0], np.ndarray):
            return self._one(name, *map(int, operands))
        if len(operands[0]) > _FEW:
            return self._many(name, *operands)
        rows = zip(*(x.tolist() for x in operands), strict=True)
        return np.array([self._one(name, *row) for row in rows], int)

    def _folded(self, name: str, operands: Iterable[Any]) -> Any:
        with np.errstate(all="ignore"):
            return OF_CONSTANTS[name](*(self.numbers[x] for x in operands))

    def _one(self, name: str, *operands: int) -> int:
        if name in ("add", "mul") and operands[0] > operands[1]:
            operands = operands[::-1]
        if (node := self._known[name].get(key := _key(*operands))) is not None:
            return node
        if all(self.codes[x] == CONSTANT for x in operands):
            return self.constant(self._folded(name, operands))
        for applies, simpler in SIMPLIFICATIONS.get(name, ()):
            if applies(self, *operands):
                return int(simpler(self, *operands))
        node = self._known[name][key] = self._extend(1, CODES[name])
        self.operands[node, : len(operands)] = operands
        self.varies[node] = any(self.varies[x] for x in operands)
        self.depths[node] = 1 + max(self.depths[x] for x in operands)
        return node

    def _many(self, name: str, *operands: np.ndarray) -> np.ndarray:
        """As `_one` on each element."""
        if name in ("add", "mul"):
            operands = np.minimum(*operands), np.maximum(*operands)
        nodes = np.empty(len(operands[0]), int)
        left = np.arange(len(nodes))
        folding = (
            lambda _, *x: np.all([self.is_constant(y) for y in x], axis=0),
            lambda _, *x: self.lift(self._folded(name, x)),
        )
        for applies, simpler in (folding, *SIMPLIFICATIONS.get(name, ())):
            if (simple := applies(self, *operands)).any():
                nodes[left[simple]] = simpler(self, *(x[simple] for x in operands))
                left, operands = left[~simple], tuple(x[~simple] for x in operands)
        nodes[left] = self._recorded(name, np.stack(operands, 1))
        return nodes

    def _recorded(self, name: str, rows: np.ndarray) -> np.ndarray:
        """The node for each row of operands, which is new unless the tape has it."""
        # Three nodes take more than 64 bits.
        keys = _key(*rows.T.astype(object if rows.shape[1] == 3 else np.int64))
        known, unknown = self._known[name], itertools.repeat(-1)
        nodes = np.fromiter(map(known.get, keys.tolist(), unknown), int, len(keys))
        missing = np.flatnonzero(nodes < 0)
        _, firsts, copies = np.unique(keys[missing], True, True)
        # New nodes keep the order of the array, so that like ones are evenly spaced.
        order = np.argsort(firsts)
        new, first = missing[firsts[order]], self._extend(len(firsts), CODES[name])
        nodes[missing] = first + np.argsort(order)[copies]
        known.update(zip(keys[new].tolist(), itertools.count(first)))
        added, rows = slice(first, len(self)), rows[new]
        self.operands[added, : rows.shape[1]] = rows
        self.varies[added] = self.varies[rows].any(axis=1)
        self.depths[added] = 1 + self.depths[rows].max(axis=1)
        return nodes

    def each(self, name: str, *arrays: Any) -> np.ndarray:
        """An operation on arrays, element by element."""
        if all(np.ndim(x) == 0 for x in arrays):
            return np.array(self._one(name, *map(int, arrays)))
        arrays = np.broadcast_arrays(*arrays)
        if name not in ("add", "mul"):
            return self(name, *(x.ravel() for x in arrays)).reshape(arrays[0].shape)
        # Most elements of a model's tables are 0, and these need no visit.
        left = (arrays[0] != ZERO) & (arrays[1] != ZERO)
        nodes = np.maximum(*arrays) if name == "add" else np.zeros(left.shape, int)
        nodes[left] = self(name, *(x[left] for x in arrays))
        return nodes

    def power(self, nodes: Any, exponent: int) -> np.ndarray:
        """By repeated squaring."""
        if exponent < 0:
            return self.each("div", ONE, self.power(nodes, -exponent))
        if exponent <= 1:
            return np.asarray(nodes) if exponent else np.full(np.shape(nodes), ONE)
        half = self.power(nodes, exponent // 2)
        square = self.each("mul", half, half)
        return self.each("mul", square, nodes) if exponent % 2 else square

    def combine(self, name: str, rows: np.ndarray, neutral: int) -> np.ndarray:
        """The sum, product, maximum or minimum of each row of nodes."""
        counts = (rows != neutral).sum(axis=1)
        longest = max(counts.max(initial=0), 1)
        terms = np.full((len(rows), longest), neutral)
        terms[np.arange(longest) < counts[:, None]] = rows[rows != neutral]
        while terms.shape[1] > 1:
            totals = terms[:, ::_TERMS_IN_TURN].copy()
            for turn in range(1, min(_TERMS_IN_TURN, terms.shape[1])):
                more = terms[:, turn::_TERMS_IN_TURN]
                running, given = totals[:, : more.shape[1]], more != neutral
                running[given] = self(name, running[given], more[given])
            terms = totals
        return terms[:, 0]

    def take(self, table: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The elements of a `table` that does not vary, at places that do.

        Machine code reads at those places unchecked, so they must lie within the table.
        """
        if (key := table.tobytes()) not in self._tables:
            self._tables[key], self.table = len(self.table), flat([self.table, table])
        first = self._tables[key]
        nodes = self.each("take", self.each("add", index, self.constant(first)))
        part = slice(first, first + len(table))
        self.table_of |= dict.fromkeys(nodes.ravel().tolist(), part)
        return nodes

    def needed(self, outputs: np.ndarray, given: Any = ()) -> np.ndarray:
        """What `outputs` depend on, back to the `given` nodes and without those, in the
        order of the tape."""
        wanted, seen = np.zeros((2, len(self)), bool)
        seen[np.asarray(given, int)], nodes = True, outputs
        while (nodes := np.unique(nodes[~seen[nodes]])).size:
            wanted[nodes] = seen[nodes] = True
            nodes = self.operands[nodes].ravel()
        return np.flatnonzero(wanted)

    def needed_calls(self, outputs: np.ndarray) -> list[Call]:
        """The calls that `outputs` depend on, in order."""
        if not self.calls:
            return []
        needed, calls = np.zeros(len(self), bool), []
        needed[self.needed(outputs)] = True
        for call in reversed(self.calls):
            if needed[call.results].any():
                calls.append(call)
                needed[self.needed(call.operands, np.flatnonzero(needed))] = True
        return calls[::-1]

    def fixed(self, outputs: np.ndarray) -> np.ndarray:
        """The values that `outputs` need, and that can be found once for a solve.

        They begin with the `table`, since that is where `take` looks.
        """
        needed = self.needed(outputs, np.flatnonzero(~self.varies[: len(self)]))
        used = np.unique(flat([outputs, self.operands[needed]]))
        return flat([self.table, used[~self.varies[used] & ~self.is_constant(used)]])


def _key(a: Any, b: Any = 0, c: Any = 0) -> Any:
    """One whole number for some operands; or one for each element, of arrays."""
    return a | b << _BITS_OF_A_NODE | c << 2 * _BITS_OF_A_NODE
