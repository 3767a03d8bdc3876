"""A tape with calls of the host in it, run on a table with a row for each point."""

import contextlib
from collections.abc import Callable

import jax
import numpy as np

from .._host.machine import one_blas_thread
from .cpu.routines import Routine
from .graph import Graph
from .tape import Tape, flat

# A call of the host with at most this many operands has no matrix so large that LAPACK
# would use several threads.
_FEW_OPERANDS = 96


def _without_repeats(function: Callable, rows: np.ndarray) -> np.ndarray:
    """`function(rows)`, computed once for each run of equal rows.

    A point has a row for each direction, and most calls do not read the direction.
    """
    new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    return function(rows) if new.all() else function(rows[new])[np.cumsum(new) - 1]


class Stages:
    """The function from some nodes of a tape to others: routines and calls in turn.

    Attributes:
        columns: How many numbers it holds for a point.
    """

    def __init__(
        self, tape: Tape, outputs: np.ndarray, inputs: np.ndarray, width: int
    ) -> None:
        calls = tape.needed_calls(outputs)
        self._lapack = any(len(x.operands) > _FEW_OPERANDS for x in calls)
        # Each operation belongs to the first stage that needs it.
        constant = tape.is_constant(np.arange(len(tape)))
        done, shared, stages = constant.copy(), np.zeros(len(tape), bool), []
        done[inputs] = True
        for wanted, results in [*(x[:2] for x in calls), (outputs, flat([]))]:
            stage_nodes = tape.needed(wanted, np.flatnonzero(done))
            used = np.unique(flat([wanted, tape.operands[stage_nodes]]))
            given = used[done[used] & ~constant[used]] if calls else inputs
            stages.append((stage_nodes, wanted, given, results))
            done[stage_nodes] = done[results] = shared[given] = True

        place, self.columns = np.zeros(len(tape), int), 0

        def placed(nodes: np.ndarray) -> slice:
            """Give these nodes the table's next columns."""
            first, self.columns = self.columns, self.columns + len(nodes)
            place[nodes] = np.arange(first, self.columns)
            return slice(first, self.columns)

        placed(inputs)
        self._stages = []
        for stage, call in zip(stages, [*calls, None], strict=True):
            stage_nodes, wanted, given, results = stage
            kept = stage_nodes[shared[stage_nodes]]
            routine = Routine(Graph(tape, flat([kept, wanted]), given, flat([])), width)
            places = place[given], placed(kept), placed(results)
            with jax.enable_x64(True):
                self._stages.append((routine, *places, call and call.make()))
        self.columns += len(outputs)

    def alone(self) -> contextlib.AbstractContextManager:
        """A context for `map` that keeps LAPACK to one thread.

        Its other threads would busy-wait, and change the last bits of results.
        """
        return one_blas_thread() if self._lapack else contextlib.nullcontext()

    @property
    def last(self) -> Routine:
        """The routine that follows the host's last call."""
        return self._stages[-1][0]

    @property
    def calls_host(self) -> bool:
        return len(self._stages) > 1

    def before_last(self, rows: np.ndarray) -> np.ndarray:
        """The inputs of the `last` routine, for each row of inputs."""
        *earlier, (last, last_sources, *_) = self._stages
        if not earlier:
            return rows
        table = np.empty((len(rows), self.columns - len(last.graph.outputs)))
        table[:, : rows.shape[1]] = rows
        for routine, sources, kept, results, function in earlier:
            computed, count = (
                routine.map(table.take(sources, 1)),
                kept.stop - kept.start,
            )
            table[:, kept] = computed[:, :count]
            with np.errstate(all="ignore"):
                table[:, results] = _without_repeats(function, computed[:, count:])
        return table.take(last_sources, 1)

    def map(self, rows: np.ndarray) -> np.ndarray:
        """The outputs for each row of inputs."""
        return self.last.map(self.before_last(rows))
