"""A tape with calls of the host in it, run on a table with a row for each point."""

import contextlib
from collections.abc import Callable, Sequence

import jax
import numpy as np

from .._host.machine import one_blas_thread
from .cpu.routines import Routine
from .tape import Call, Tape

# A call with no more has no matrix that LAPACK would share among its threads.
_FEW_OPERANDS = 96


def _needed_calls(tape: Tape, outputs: list[int]) -> list[Call]:
    needed, calls = set(tape.needed(outputs)), []
    for call in reversed(tape.calls):
        if not needed.isdisjoint(call.results):
            calls.append(call)
            needed.update(list(tape.needed(call.operands, needed)))
    return calls[::-1]


def _without_repeats(function: Callable, rows: np.ndarray) -> np.ndarray:
    """A point's directions come in successive rows, and most calls ignore those."""
    new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    return function(rows) if new.all() else function(rows[new])[np.cumsum(new) - 1]


class Stages:
    """The function from some nodes of a tape to others: routines and calls in turn.

    Attributes:
        columns: How many numbers it holds for a point.
    """

    def __init__(
        self, tape: Tape, outputs: list[int], inputs: Sequence[int], width: int
    ) -> None:
        calls = _needed_calls(tape, outputs)
        self._lapack = any(len(x.operands) > _FEW_OPERANDS for x in calls)
        # Each operation belongs to the first stage that needs it.
        done, stages = {*inputs, *tape.constants}, []
        for wanted, results in [*(x[:2] for x in calls), (outputs, [])]:
            own = list(tape.needed(wanted, done))
            used = [*wanted, *(x for node in own for x in tape.operations[node][1:])]
            given = [
                x for x in dict.fromkeys(used) if x in done and x not in tape.constants
            ]
            stages.append((own, wanted, given))
            done.update(own, results)
        shared = {x for *_, given in stages for x in given}
        place = {node: i for i, node in enumerate(inputs)}

        def placed(nodes: list[int]) -> slice:
            first = len(place)
            place.update(zip(nodes, range(first, first + len(nodes)), strict=True))
            return slice(first, len(place))

        self._stages = []
        for (own, wanted, given), call in zip(stages, [*calls, None], strict=True):
            if not calls:
                given = list(inputs)
            kept = [x for x in own if x in shared]
            routine = Routine(tape, [*kept, *wanted], given, [], width)
            sources = np.array([place[x] for x in given], int)
            targets = placed(kept), placed(call.results if call else [])
            with jax.enable_x64(True):
                self._stages.append((routine, sources, *targets, call and call.make()))
        self.columns = len(place) + len(outputs)

    def alone(self) -> contextlib.AbstractContextManager:
        """To call `map` in. LAPACK's own threads would spin, and change last bits."""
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
        table = np.empty((len(rows), self.columns - len(last.outputs)))
        table[:, : rows.shape[1]] = rows
        for routine, sources, kept, results, function in earlier:
            found, count = routine.map(table.take(sources, 1)), kept.stop - kept.start
            table[:, kept] = found[:, :count]
            with np.errstate(all="ignore"):
                table[:, results] = _without_repeats(function, found[:, count:])
        return table.take(last_sources, 1)

    def map(self, rows: np.ndarray) -> np.ndarray:
        """The outputs for each row of inputs."""
        return self.last.map(self.before_last(rows))
