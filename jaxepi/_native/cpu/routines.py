"""Parts of a tape as functions that a CPU runs, on one point in each lane.

Compiling an operation costs as much as interpreting it tens of thousands of times. So a
routine is interpreted until it has earned its machine code. Both ways round alike, so
no result shows which ran.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..elementary import FUNCTIONS
from ..instructions import ARITHMETIC, SOURCES, Instructions, Slots
from ..ir import FLOAT, INT, VECTOR, Function, Pointer, Value
from ..tape import Tape
from . import machine

_CALLS_THAT_REPAY_COMPILING = 30_000

_SIGNATURE: dict[str, Any] = {"handle": [INT]} | dict.fromkeys(
    ("fixed", "state", "out", "scratch"), [VECTOR]
)
# What a handle holds: the addresses of the code, the constants and the instructions.
_CODE, _CONSTANTS, _INSTRUCTIONS, _LENGTH = range(4)
_CODES = {x: i for i, x in enumerate([*SOURCES, "out", "elementary", *ARITHMETIC])}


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

        def elementary() -> None:
            f.call(row.pointer(4, INT), *(scratch + row[j] for j in (1, 2, 3)))

        def compute(operation: Callable[..., Value]) -> None:
            count = operation.__code__.co_argcount - len(operation.__defaults__ or ())
            scratch[row[1]] = operation(
                f, *(scratch[row[1 + j]] for j in range(1, count))
            )

        fetches = (functools.partial(fetch, x) for x in sources)
        computes = (functools.partial(compute, x) for x in ARITHMETIC.values())
        f.switch(row[0], [*fetches, give, elementary, *computes])

    return f


def _write_elementary(name: str, width: int) -> Function:
    """For the interpreter to call. Each is compiled only if a model needs it."""
    f = Function("elementary", width, out=[VECTOR], x=[VECTOR], y=[VECTOR])
    out, x, y = f.parameters.values()
    out[0] = FUNCTIONS[name](x[0], y[0]) if name == "pow" else FUNCTIONS[name](x[0])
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


class Routine(Instructions):
    """`Instructions` that a CPU can run, on `width` lanes.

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
        super().__init__(tape, outputs, state, fixed)
        self.width = width
        self._constants = machine.vectors(len(self.constants), width)
        self._constants[:] = np.array(self.constants)[:, None]
        self._table, self.scratch = self._interpreted()
        self._compiled: machine.Compiled | None = None
        self._calls, self._lock = 0, threading.Lock()
        code = shared(write_interpreter, width).address
        addresses = self._constants.ctypes.data, self._table.ctypes.data
        self.handle = np.array([code, *addresses, len(self._table)], np.int64)

    def _interpreted(self) -> tuple[np.ndarray, int]:
        """Rows of an operation's code, a target and operands; and the slots in use.

        The row of an elementary function ends with the address of its code.
        """
        slots, rows = Slots(), []

        def slot(node: int) -> int:
            if node not in slots.of:
                name, i = self.sources[node]
                rows.append((_CODES[name], slots.take(node), i, 0, 0))
            return slots.of[node]

        def give(node: int) -> None:
            for i in self.places.get(node, ()):
                rows.append((_CODES["out"], i, slot(node), 0, 0))

        for i, (node, name, operands) in enumerate(self.steps):
            given = [*map(slot, operands), 0, 0][:3]
            if name in FUNCTIONS:
                given[2] = shared(_write_elementary, name, self.width).address
                name = "elementary"
            for x in dict.fromkeys(operands):
                if self.last_use[x] == i:
                    slots.release(x)
            rows.append((_CODES[name], slots.take(node), *given))
            give(node)
            if node not in self.last_use:
                slots.release(node)
        for node in filter(self.sources.__contains__, self.places):
            give(node)
        return np.array(rows, np.int64).reshape(-1, 5), slots.count

    def functions(self) -> list[Function]:
        """The routine as LLVM functions, of which the last calls the others."""
        signature = dict.fromkeys((*SOURCES, "out", "scratch"), [VECTOR])
        pieces, scratch = self.pieces(
            lambda i: Function(f"piece{i}", self.width, **signature)
        )
        assert scratch <= self.scratch
        whole = Function("routine", self.width, **_SIGNATURE)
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
