"""Graphs as functions that a CPU runs, on one point in each lane.

Compiling an operation costs as much as interpreting it thousands of times. So a
routine is interpreted until it has earned its machine code. That is straight for a
short graph, and loops for a long one. All round alike, so no result shows which ran.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from ..._programs.kept import kept
from .. import straight
from ..graph import Graph
from ..ir import LlvmFunction
from . import calling, interpreter, machine
from .loops import loops

_CALLS_THAT_REPAY_COMPILING = 30_000
# The cost of compiling loops, in interpreted calls; and a fixed cost on top of that, in
# interpreted operations.
_CALLS_THAT_REPAY_LOOPS, _OPERATIONS_THAT_REPAY_LOOPS = 1500, 1e9
# Up to this many operations, straight code stays in a core's cache, and is the faster.
_SHORT = 5000
# Operations that wait for each other cannot share a loop.
_OPERATIONS_AT_A_DEPTH = 20


def is_long(graph: Graph) -> bool:
    """Whether loops suit it better than straight code."""
    depths = len(np.unique(graph.depths))
    return len(graph) > max(_SHORT, _OPERATIONS_AT_A_DEPTH * depths)


def written(graph: Graph, width: int) -> tuple[list[LlvmFunction], np.ndarray, int]:
    """Its LLVM functions, of which the last calls the others; the table that they read;
    and the scratch space that they need."""
    blank = functools.partial(calling.blank_piece, width)
    if is_long(graph):
        pieces, table, scratch = loops(graph, blank)
    else:
        (pieces, scratch), table = straight.pieces(graph, blank), np.zeros(0)
    return calling.joined(pieces), table, scratch


class Code(NamedTuple):
    """One way to run a routine."""

    handle: np.ndarray
    """What machine code needs in order to call it."""
    scratch: int
    """How many vectors of working space a call may use."""
    held: Any
    """What the handle points to, which must live as long."""

    @classmethod
    def _of(
        cls,
        graph: Graph,
        width: int,
        code: machine.Compiled,
        table: np.ndarray,
        scratch: int,
    ) -> "Code":
        constants = machine.vectors(len(graph.constants), width)
        constants[:] = graph.constants[:, None]
        addresses = code.address, constants.ctypes.data, table.ctypes.data
        return cls(np.array(addresses, np.int64), scratch, (code, constants, table))

    @classmethod
    def interpreted(cls, graph: Graph, width: int) -> "Code":
        code = machine.shared(interpreter.write_interpreter, width)
        return cls._of(
            graph, width, code, interpreter.instructions(graph, width), len(graph)
        )

    @classmethod
    def compiled(cls, graph: Graph, width: int) -> "Code":
        def compile_() -> tuple[machine.Objects, np.ndarray, int]:
            functions, table, scratch = written(graph, width)
            return machine.Objects.of(functions), table, scratch

        objects, table, scratch = kept((graph, width, machine.description()), compile_)
        return cls._of(graph, width, machine.Compiled(objects), table, scratch)


class Routine:
    """A graph that a CPU can run, on `width` lanes."""

    def __init__(self, graph: Graph, width: int) -> None:
        self.graph, self.width = graph, width
        self._code: Code | None = None
        self._calls, self._lock = 0.0, threading.Lock()

    def __reduce__(self) -> tuple:
        """Without its code, whose addresses hold only in this process."""
        return Routine, (self.graph, self.width)

    def code(self, calls: float) -> Code:
        """The code for calls that are about to be made, compiled if they repay it."""
        for_loops = _OPERATIONS_THAT_REPAY_LOOPS / max(len(self.graph), 1)
        enough = min(_CALLS_THAT_REPAY_COMPILING, _CALLS_THAT_REPAY_LOOPS + for_loops)
        with self._lock:
            before, self._calls = self._calls, self._calls + calls
            if before < enough <= self._calls:
                self._code = None
            if self._code is None:
                repaid = self._calls >= enough
                make = Code.compiled if repaid else Code.interpreted
                self._code = make(self.graph, self.width)
            return self._code

    def table(self, sets: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The outputs for each set of fixed values, and each row of inputs."""
        graph, count, width = self.graph, len(rows), self.width
        size, batches = len(graph.outputs), -(-count // width)
        results, code = (
            np.empty((len(sets), count, size)),
            self.code(len(sets) * batches),
        )
        sizes = {"fixed": graph.n_fixed, "state": graph.n_state, "out": size}
        machine.shared(calling.write_map, width).bind(
            handle=(code.handle, calling.HANDLE),
            **machine.arrays(width, **sizes, scratch=code.scratch),
            sets=(np.ascontiguousarray(sets, float), len(sets) * graph.n_fixed),
            rows=(np.ascontiguousarray(rows, float), count * graph.n_state),
            results=(results, results.size),
            n_sets=len(sets),
            n_fixed=graph.n_fixed,
            count=count,
            batches=batches,
            inputs=graph.n_state,
            outputs=size,
        )()
        return results

    def map(self, rows: np.ndarray) -> np.ndarray:
        """The outputs for each row of inputs, if the routine has no fixed values."""
        return self.table(np.empty((1, 0)), rows)[0]
