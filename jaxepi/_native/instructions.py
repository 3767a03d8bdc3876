"""A part of a tape as straight code, which every processor runs in the same order."""

import collections
from collections.abc import Callable, Sequence
from typing import Any

from .elementary import FUNCTIONS
from .ir import Function, Value
from .tape import Tape

# LLVM's time grows faster than a function's length.
_PIECE = 500

SOURCES = ("constants", "fixed", "state")
"""The arrays that the code reads."""

_TESTS: dict[str, Callable[[Value, Value], Value]] = {
    "lt": Value.__lt__,
    "le": Value.__le__,
    "eq": Value.equals,
    "ne": Value.differs,
}
ARITHMETIC: dict[str, Callable[..., Value]] = {
    "add": lambda f, a, b: a + b,
    "sub": lambda f, a, b: a - b,
    "mul": lambda f, a, b: a * b,
    "div": lambda f, a, b: a / b,
    "neg": lambda f, a: -a,
    "abs": lambda f, a: abs(a),
    "mul add": lambda f, a, b, c: f.multiply_add(a, b, c),
    "mul sub": lambda f, a, b, c: f.multiply_add(a, b, -c),
    "sub mul": lambda f, a, b, c: f.multiply_add(-a, b, c),
    "sqrt": lambda f, a: f.intrinsic("sqrt", a),
    "floor": lambda f, a: f.intrinsic("floor", a),
    # As in JAX, either operand passes its NaN on.
    "max": lambda f, a, b: f.select((a > b) | a.differs(a), a, b),
    "min": lambda f, a, b: f.select((a < b) | a.differs(a), a, b),
    "select": lambda f, a, b, c: f.select(
        a if a.type == f.mask else a.differs(0), b, c
    ),
    **{k: lambda f, a, b, x=x: f.select(x(a, b), 1, 0) for k, x in _TESTS.items()},
}
"""How to write each operation that is not among the elementary functions."""

Instruction = tuple[int, str, tuple[int, ...]]
"""The node that it makes, its operation, and its operands' nodes."""


def _in_order(tape: Tape, outputs: list[int], given: Any) -> list[Instruction]:
    """The operations in order. A product that only a sum uses is fused with it."""
    operations = tape.operations
    order = [x for x in tape.needed(outputs, given) if x not in tape.constants]
    uses = collections.Counter(x for node in order for x in operations[node][1:])
    uses.update(outputs)
    products = {x for x in order if operations[x][0] == "mul" and uses[x] == 1}
    found: dict[int, Instruction] = {}
    for node in order:
        name, *operands = operations[node]
        if name in ("add", "sub") and not products.isdisjoint(operands):
            side = int(operands[1] in products)
            del found[operands[side]]
            operands = [*operations[operands[side]][1:], operands[1 - side]]
            name = "mul add" if name == "add" else ("mul sub", "sub mul")[side]
        found[node] = node, name, tuple(operands)
    return list(found.values())


class Slots:
    """Places in the scratch space. One is used again once its value is done with."""

    def __init__(self) -> None:
        self.count, self.of = 0, dict[int, int]()
        self._free: list[int] = []

    def take(self, node: int) -> int:
        self.of[node] = self._free.pop() if self._free else self.count
        self.count = max(self.count, self.of[node] + 1)
        return self.of[node]

    def release(self, node: int) -> None:
        self._free.append(self.of.pop(node))


class Instructions:
    """The function from some nodes of a tape to others.

    Args:
        tape: The tape.
        outputs: What it computes.
        state: The inputs that change from call to call.
        fixed: Other nodes that it is given, and so does not compute.

    Attributes:
        constants: The value of each constant that it uses.
        sources: For each node that it reads, one of the `SOURCES` and a place there.
        places: For each node among the outputs, where it goes.
        last_use: For each operand, the number of the last step that needs it.
    """

    def __init__(
        self, tape: Tape, outputs: list[int], state: Sequence[int], fixed: Sequence[int]
    ) -> None:
        self.outputs, self.inputs, self.fixed = outputs, len(state), len(fixed)
        self.steps = _in_order(tape, outputs, [*state, *fixed])
        used = dict.fromkeys([*outputs, *(x for step in self.steps for x in step[2])])
        constants = [x for x in used if x in tape.constants]
        self.constants = [tape.constants[x] for x in constants]
        self.sources = {
            node: (name, i)
            for name, nodes in zip(SOURCES, (constants, fixed, state), strict=True)
            for i, node in enumerate(nodes)
        }
        self.places = collections.defaultdict(list)
        for i, node in enumerate(outputs):
            self.places[node].append(i)
        self.last_use = {x: i for i, step in enumerate(self.steps) for x in step[2]}

    def __len__(self) -> int:
        """The number of operations."""
        return len(self.steps)

    def _write_piece(self, f: Function, first: int, slots: Slots) -> None:
        """Some successive operations, which leave in `slots` what later ones need."""
        arrays, values, masks = f.parameters, {}, {}

        def read(node: int) -> Value:
            if node in values:
                return values[node]
            name, i = self.sources.get(node) or ("scratch", slots.of[node])
            if name == "constants" and name not in arrays:
                return f.literal(self.constants[i], f.vector)
            return arrays[name][i]

        end = first + _PIECE
        for i, (node, name, operands) in enumerate(self.steps[first:end], first):
            given = [read(x) for x in operands]
            if name == "select":
                given[0] = masks.get(operands[0], given[0])
            elif name in _TESTS:
                masks[node] = _TESTS[name](*given)
            if name in FUNCTIONS:
                values[node] = FUNCTIONS[name](*given)
            else:
                values[node] = ARITHMETIC[name](f, *given)
            for x in dict.fromkeys(operands):
                if x in slots.of and self.last_use[x] == i:
                    slots.release(x)
            if self.last_use.get(node, 0) >= end:
                arrays["scratch"][slots.take(node)] = values[node]
            for place in self.places.get(node, ()):
                arrays["out"][place] = values[node]
        if end >= len(self):
            for node in filter(self.sources.__contains__, self.places):
                for place in self.places[node]:
                    arrays["out"][place] = read(node)

    def pieces(self, blank: Callable[[int], Function]) -> tuple[list[Function], int]:
        """LLVM functions to call in turn, and how much scratch space they need.

        `blank(number)` gives an empty function of the arrays `fixed`, `state`, `out`
        and `scratch`. If it has no array `constants`, those are written into the code.
        """
        slots, functions = Slots(), []
        for first in range(0, max(len(self), 1), _PIECE):
            functions.append(blank(len(functions)))
            self._write_piece(functions[-1], first, slots)
        return functions, slots.count
