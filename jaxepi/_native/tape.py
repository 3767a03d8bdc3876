"""A computation as a list of scalar operations, with constants folded.

A *node* is the number of the operation that makes a value, and an array is a NumPy
array of nodes. Every value is a float64; false and true are 0 and 1.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._numerics.taping import Unsupported
from .elementary import FUNCTIONS

MOST_OPERATIONS = 1_500_000
"""A longer tape would take more time to make than XLA's loops take to compile."""

ZERO, ONE, MINUS_ONE, NAN = range(4)
# Products fuse with a running sum, and several running sums keep a core busy.
_TERMS_IN_TURN = 6

_OF_CONSTANTS: dict[str, Callable[..., Any]] = {
    **{x: getattr(operator, x) for x in "add sub mul neg abs lt le eq ne".split()},  # noqa: SIM905
    **{x: getattr(np, x) for x in (*FUNCTIONS, "sqrt", "floor")},
    "div": np.divide,
    "max": np.maximum,
    "min": np.minimum,
    "select": lambda test, yes, no: yes if test else no,
}


def flat(arrays: Iterable[np.ndarray]) -> list[int]:
    """Their nodes, end to end."""
    return [node for x in arrays for node in x.ravel().tolist()]


class Call(NamedTuple):
    """What the host computes between two parts of a tape: a loop, or linear algebra."""

    operands: list[int]
    results: list[int]
    make: Callable[[], Callable[[np.ndarray], np.ndarray]]
    """Gives the function from rows of operands to rows of results."""


class Tape:
    """Operations in the order in which they were first needed, each one once.

    Attributes:
        operations: For each node, a name followed by the nodes of its operands.
        constants: The value of each node that is a constant.
        varies: For each node, whether it depends on an input that changes in a solve.
        calls: In order. Their results are inputs of the operations.
    """

    def __init__(self) -> None:
        self.operations: list[tuple] = []
        self.constants: dict[int, float] = {}
        self.varies: list[bool] = []
        self.calls: list[Call] = []
        self._known: dict[Any, int] = {}
        for value in (0.0, 1.0, -1.0):
            self.constant(value)
        self.constants[self._append(("constant",), False)] = math.nan

    def _append(self, operation: tuple, varies: bool) -> int:
        if (node := len(self.operations)) >= MOST_OPERATIONS:
            raise Unsupported(f"it has over {MOST_OPERATIONS:,} scalar operations")
        self.operations.append(operation)
        self.varies.append(varies)
        return node

    def constant(self, value: float) -> int:
        if math.isnan(value := float(value)):
            return NAN
        if (node := self._known.get(value)) is None:
            node = self._known[value] = self._append(("constant",), False)
            self.constants[node] = value
        return node

    def lift(self, values: Any) -> np.ndarray:
        """The nodes of an array of constants."""
        distinct, places = np.unique(np.asarray(values, float), return_inverse=True)
        nodes = np.array([self.constant(x) for x in distinct.tolist()], int)
        return nodes[places.ravel()].reshape(np.shape(values))

    def values(self, nodes: np.ndarray) -> np.ndarray | None:
        """The inverse of `lift`; `None` unless all are constants."""
        try:
            found = [self.constants[node] for node in nodes.ravel().tolist()]
        except KeyError:
            return None
        return np.reshape(found, nodes.shape)

    def inputs(self, shape: tuple[int, ...], varies: bool = False) -> np.ndarray:
        """New nodes, whose values are given from outside."""
        nodes = [self._append(("input",), varies) for _ in range(math.prod(shape))]
        return np.array(nodes, int).reshape(shape)

    def call(
        self, operands: list[int], shapes: Iterable[tuple[int, ...]], make: Callable
    ) -> list[np.ndarray]:
        """The results, of these shapes, of a `Call`."""
        if any(self.varies[x] for x in operands):
            raise Unsupported(
                "its equations need a loop or a linear solve at each step"
            )
        results = [self.inputs(shape) for shape in shapes]
        self.calls.append(Call(operands, flat(results), make))
        return results

    def apart(
        self, arrays: Iterable[np.ndarray]
    ) -> tuple["Tape", list[np.ndarray], dict[int, int]]:
        """A new tape, these arrays on it, and its input for each node that is not a
        constant."""
        new, inputs = Tape(), dict[int, int]()

        def copy(node: int) -> int:
            if node in self.constants:
                return new.constant(self.constants[node])
            if node not in inputs:
                inputs[node] = int(new.inputs(()))
            return inputs[node]

        copies = [
            np.array(list(map(copy, x.ravel().tolist())), int).reshape(x.shape)
            for x in arrays
        ]
        return new, copies, inputs

    def _negated(self, node: int) -> int | None:
        operation = self.operations[node]
        return operation[1] if operation[0] == "neg" else None

    def _simpler(self, name: str, a: int, b: int = -1, c: int = -1) -> int | None:
        """A node with the same value, given finite operands, at less cost."""
        if name == "mul":
            if a <= MINUS_ONE:
                return ZERO if a == ZERO else b if a == ONE else self("neg", b)
            for x, y in ((a, b), (b, a)):
                if (positive := self._negated(x)) is not None:
                    return self("neg", self("mul", positive, y))
        elif name == "add":
            if a == ZERO:
                return b
            for x, y in ((b, a), (a, b)):
                if (positive := self._negated(x)) is not None:
                    return self("sub", y, positive)
        elif name == "sub":
            if b == ZERO or a == ZERO:
                return a if b == ZERO else self("neg", b)
            if (positive := self._negated(b)) is not None:
                return self("add", a, positive)
            if (positive := self._negated(a)) is not None:
                return self("neg", self("add", positive, b))
        elif name == "neg":
            return self._negated(a)
        elif name == "div" and (a == ZERO or b == ONE):
            return a
        elif name == "select" and (a in self.constants or b == c):
            return b if self.constants.get(a) else c
        elif name in ("max", "min") and a == b:
            return a
        elif name == "pow" and self.constants.get(b) in range(33):
            return self.power(a, int(self.constants[b]))
        return None

    def __call__(self, name: str, *operands: int) -> int:
        """The node of one operation."""
        if name in ("add", "mul") and operands[0] > operands[1]:
            operands = operands[::-1]
        if (node := self._known.get(operation := (name, *operands))) is not None:
            return node
        if all(x in self.constants for x in operands):
            with np.errstate(all="ignore"):
                value = _OF_CONSTANTS[name](*(self.constants[x] for x in operands))
            node = self.constant(value)
        elif (node := self._simpler(name, *operands)) is None:
            node = self._append(operation, any(self.varies[x] for x in operands))
        self._known[operation] = node
        return node

    def power(self, node: int, exponent: int) -> int:
        """By repeated squaring."""
        if exponent < 0:
            return self("div", ONE, self.power(node, -exponent))
        if exponent <= 1:
            return node if exponent else ONE
        half = self.power(node, exponent // 2)
        return self("mul", self("mul", half, half), node if exponent % 2 else ONE)

    def each(self, name: str, *arrays: Any) -> np.ndarray:
        """An operation on arrays, element by element."""
        if all(np.ndim(x) == 0 for x in arrays):
            return np.array(self(name, *map(int, arrays)))
        arrays = np.broadcast_arrays(*arrays)
        nodes, left = np.zeros(arrays[0].shape, int), ...
        # Most elements of a model's tables are 0, and these need no visit.
        if name in ("add", "mul"):
            left = (arrays[0] != ZERO) & (arrays[1] != ZERO)
            nodes = np.maximum(*arrays) if name == "add" else nodes
        rows = zip(*(x[left].ravel().tolist() for x in arrays), strict=True)
        nodes[left] = np.reshape([self(name, *row) for row in rows], nodes[left].shape)
        return nodes

    def combine(self, name: str, nodes: list[int], neutral: int) -> int:
        """The sum, product, maximum or minimum of some nodes."""
        nodes = [x for x in nodes if x != neutral]
        while len(nodes) > 1:
            nodes = [
                reduce(lambda a, b: self(name, a, b), nodes[i : i + _TERMS_IN_TURN])
                for i in range(0, len(nodes), _TERMS_IN_TURN)
            ]
        return nodes[0] if nodes else neutral

    def needed(
        self, outputs: Iterable[int], given: Iterable[int] = ()
    ) -> Iterator[int]:
        """What `outputs` depend on, back to the `given` nodes and without those.

        The order is depth first, which keeps each value near its uses.
        """
        seen = set(given)
        stack = list(outputs)[::-1]
        while stack:
            if (node := stack.pop()) < 0:
                yield ~node
            elif node not in seen:
                seen.add(node)
                stack += ~node, *self.operations[node][:0:-1]

    def fixed(self, outputs: list[int]) -> list[int]:
        """The values that `outputs` need, and that can be found once for a solve."""
        varying = (x for x in self.needed(outputs) if self.varies[x])
        used = [*outputs, *(x for node in varying for x in self.operations[node][1:])]
        return [
            x
            for x in dict.fromkeys(used)
            if not self.varies[x] and x not in self.constants
        ]
