"""Parts of a tape as functions that a CPU runs, on one point in each lane.

Compiling an operation costs as much as interpreting it tens of thousands of times. So a
routine is interpreted until it has earned its machine code. Both ways round alike, so
no result shows which ran.
"""

import collections
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import machine
from .ir import FLOAT, INT, VECTOR, Function, Pointer, Value
from .tape import LIBM, Tape

# LLVM's time grows faster than a function's length.
_PIECE = 500
_CALLS_THAT_REPAY_COMPILING = 30_000

_SIGNATURE: dict[str, Any] = {"handle": [INT]} | dict.fromkeys(
    ("fixed", "state", "out", "scratch"), [VECTOR]
)
# What a handle holds: the addresses of the code, the constants and the instructions.
_CODE, _CONSTANTS, _INSTRUCTIONS, _LENGTH = range(4)

_TESTS: dict[str, Callable[[Value, Value], Value]] = {
    "lt": Value.__lt__,
    "le": Value.__le__,
    "eq": Value.equals,
    "ne": Value.differs,
}
_OPERATIONS: dict[str, Callable[..., Value]] = {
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
    **{x: lambda f, a, name=x: f.libm(name, a) for x in LIBM},
    "pow": lambda f, a, b: f.libm("pow", a, b),
}
_SOURCES = ("constants", "fixed", "state")
_CODES = {x: i for i, x in enumerate([*_SOURCES, "out", *_OPERATIONS])}

Instruction = tuple[int, str, tuple[int, ...]]
"""The node that it makes, its operation, and its operands' nodes."""


def _instructions(tape: Tape, outputs: list[int], given: Any) -> list[Instruction]:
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


class _Slots:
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


def call(f: Function, handle: Pointer, *arrays: Pointer) -> None:
    """Write a call of a routine, on its fixed values, state, output and scratch."""
    f.call(handle.pointer(_CODE, INT), handle, *arrays)


def write_interpreter(width: int) -> Function:
    """The code of every routine that is not compiled."""
    f = Function("interpret", width, **_SIGNATURE)
    handle, fixed, state, out, scratch = f.parameters.values()
    sources = handle.pointer(_CONSTANTS, VECTOR), fixed, state
    table = handle.pointer(_INSTRUCTIONS, INT)

    @f.each(handle[_LENGTH])
    def _(i: Value) -> None:
        row = table + i * 5

        def fetch(source: Pointer) -> None:
            scratch[row[1]] = source[row[2]]

        def give() -> None:
            out[row[1]] = scratch[row[2]]

        def compute(operation: Callable[..., Value]) -> None:
            count = operation.__code__.co_argcount - len(operation.__defaults__ or ())
            scratch[row[1]] = operation(
                f, *(scratch[row[1 + j]] for j in range(1, count))
            )

        fetches = (functools.partial(fetch, x) for x in sources)
        computes = (functools.partial(compute, x) for x in _OPERATIONS.values())
        f.switch(row[0], [*fetches, give, *computes])

    return f


def write_map(width: int) -> Function:
    """The code that calls a routine on each row of a table, for each set of its fixed
    values."""
    f = Function(
        "map",
        width,
        **_SIGNATURE,
        **dict.fromkeys(("sets", "rows", "results"), [FLOAT]),
        **dict.fromkeys(
            ("n_sets", "n_fixed", "count", "batches", "inputs", "outputs"), INT
        ),
    )
    handle, *arrays, sets, rows, results = list(f.parameters.values())[:-6]
    n_sets, n_fixed, count, batches, inputs, outputs = list(f.parameters.values())[-6:]
    fixed, state, out, _ = arrays

    def visit(results: Pointer, batch: Value) -> None:
        # Lanes that are left over repeat the last row.
        places = [f.least(batch * width + i, count - 1) for i in range(width)]
        sources = [rows + x * inputs for x in places]
        targets = [results + x * outputs for x in places]

        @f.each(inputs)
        def _(i: Value) -> None:
            state[i] = f.pack([x[i] for x in sources])

        call(f, handle, *arrays)

        @f.each(outputs)
        def _(i: Value) -> None:
            found = out[i]
            for lane, target in enumerate(targets):
                target[i] = found.lane(lane)

    @f.each(n_sets)
    def _(j: Value) -> None:
        @f.each(n_fixed)
        def _(i: Value) -> None:
            fixed[i] = f.broadcast(sets[j * n_fixed + i])

        f.loop(batches, functools.partial(visit, results + j * count * outputs))

    return f


@functools.cache
def shared(write: Callable[..., Function], *options: Any) -> machine.Compiled:
    """Machine code that serves every model."""
    return machine.Compiled([write(*options)])


class Routine:
    """The function from some nodes of a tape to others.

    Args:
        tape: The tape.
        outputs: What it computes.
        state: The inputs that change from call to call.
        fixed: Other nodes that it is given, and so does not compute.
        width: The number of lanes.

    Attributes:
        handle: What machine code needs in order to call it; see `call`.
        scratch: How many vectors of working space a call may use.
    """

    def __init__(
        self,
        tape: Tape,
        outputs: list[int],
        state: Sequence[int],
        fixed: Sequence[int],
        width: int,
    ) -> None:
        self.outputs, self.width = outputs, width
        self.inputs, self.fixed = len(state), len(fixed)
        self._steps = _instructions(tape, outputs, [*state, *fixed])
        used = dict.fromkeys([*outputs, *(x for step in self._steps for x in step[2])])
        constants = [x for x in used if x in tape.constants]
        self._constants = machine.vectors(len(constants), width)
        self._constants[:] = np.array([tape.constants[x] for x in constants])[:, None]
        self._sources = {
            node: (name, i)
            for name, nodes in zip(_SOURCES, (constants, fixed, state), strict=True)
            for i, node in enumerate(nodes)
        }
        self._places = collections.defaultdict(list)
        for i, node in enumerate(outputs):
            self._places[node].append(i)
        self._last = {x: i for i, step in enumerate(self._steps) for x in step[2]}
        self._table, self.scratch = self._interpreted()
        self._compiled: machine.Compiled | None = None
        self._calls, self._lock = 0, threading.Lock()
        code = shared(write_interpreter, width).address
        addresses = self._constants.ctypes.data, self._table.ctypes.data
        self.handle = np.array([code, *addresses, len(self._table)], np.int64)

    def __len__(self) -> int:
        """The number of operations."""
        return len(self._steps)

    def _interpreted(self) -> tuple[np.ndarray, int]:
        """Rows of an operation's code, a target and operands; and the slots in use."""
        slots, rows = _Slots(), []

        def slot(node: int) -> int:
            if node not in slots.of:
                name, i = self._sources[node]
                rows.append((_CODES[name], slots.take(node), i, 0, 0))
            return slots.of[node]

        def give(node: int) -> None:
            for i in self._places.get(node, ()):
                rows.append((_CODES["out"], i, slot(node), 0, 0))

        for i, (node, name, operands) in enumerate(self._steps):
            found = [*map(slot, operands), 0, 0][:3]
            for x in dict.fromkeys(operands):
                if self._last[x] == i:
                    slots.release(x)
            rows.append((_CODES[name], slots.take(node), *found))
            give(node)
            if node not in self._last:
                slots.release(node)
        for node in filter(self._sources.__contains__, self._places):
            give(node)
        return np.array(rows, np.int64).reshape(-1, 5), slots.count

    def _piece(self, first: int, slots: _Slots) -> Function:
        """Some successive operations, which leave in `slots` what later ones need."""
        names = (*_SOURCES, "out", "scratch")
        f = Function(f"piece{first}", self.width, **dict.fromkeys(names, [VECTOR]))
        arrays, values, masks = f.parameters, {}, {}

        def read(node: int) -> Value:
            if node in values:
                return values[node]
            name, i = self._sources.get(node) or ("scratch", slots.of[node])
            return arrays[name][i]

        end = first + _PIECE
        for i, (node, name, operands) in enumerate(self._steps[first:end], first):
            found = [read(x) for x in operands]
            if name == "select":
                found[0] = masks.get(operands[0], found[0])
            elif name in _TESTS:
                masks[node] = _TESTS[name](*found)
            values[node] = _OPERATIONS[name](f, *found)
            for x in dict.fromkeys(operands):
                if x in slots.of and self._last[x] == i:
                    slots.release(x)
            if self._last.get(node, 0) >= end:
                arrays["scratch"][slots.take(node)] = values[node]
            for place in self._places.get(node, ()):
                arrays["out"][place] = values[node]
        if end >= len(self):
            for node in filter(self._sources.__contains__, self._places):
                for place in self._places[node]:
                    arrays["out"][place] = read(node)
        return f

    def functions(self) -> list[Function]:
        """The routine as LLVM functions, of which the last calls the others."""
        slots, whole = _Slots(), Function("routine", self.width, **_SIGNATURE)
        pieces = [self._piece(i, slots) for i in range(0, max(len(self), 1), _PIECE)]
        assert slots.count <= self.scratch
        handle, *arrays = whole.parameters.values()
        for piece in pieces:
            whole.call(piece, handle.pointer(_CONSTANTS, VECTOR), *arrays)
        return [*pieces, whole]

    def compile(self) -> None:
        """Give it machine code of its own. Calls that are under way may go on."""
        with self._lock:
            if self._compiled is None:
                self._compiled = machine.Compiled(self.functions())
                self.handle[_CODE] = self._compiled.address

    def expect(self, calls: float) -> None:
        """Count calls that are about to be made, and compile if they repay it."""
        self._calls += calls
        if self._calls >= _CALLS_THAT_REPAY_COMPILING:
            self.compile()

    def table(self, sets: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The outputs for each set of fixed values, and each row of inputs."""
        count, size, width = len(rows), len(self.outputs), self.width
        results, batches = np.empty((len(sets), count, size)), -(-count // width)
        self.expect(len(sets) * batches)
        sizes = {"fixed": self.fixed, "state": self.inputs, "out": size}
        shared(write_map, width).bind(
            handle=(self.handle, 4),
            **machine.arrays(width, **sizes, scratch=self.scratch),
            sets=(np.ascontiguousarray(sets, float), len(sets) * self.fixed),
            rows=(np.ascontiguousarray(rows, float), count * self.inputs),
            results=(results, results.size),
            n_sets=len(sets),
            n_fixed=self.fixed,
            count=count,
            batches=batches,
            inputs=self.inputs,
            outputs=size,
        )()
        return results

    def map(self, rows: np.ndarray) -> np.ndarray:
        """The outputs for each row of inputs, if the routine has no fixed values."""
        return self.table(np.empty((1, 0)), rows)[0]
