"""The gradients of a chunk of points, by reverse mode on one core.

Steps that suit the values may be too long for their slopes, as at a steady state. So
the way forwards carries the tangent for one mixture of the parameters, which takes part
in the error control.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.ode import Status
from .. import checkpoints
from ..adjoint import Adjoint
from ..graph import Graph
from ..methods import Explicit
from ..posing import Posed
from ..request import Request
from ..stages import Stages
from ..tape import flat
from ..workspace import FIRST, STATUS, STIFF, Step
from . import calling, machine
from .adjoint_stepper import write_adjoint_stepper
from .program import Program, inputs_of
from .routines import Routine

# Limits on the steps that a core records. A longer solve uses checkpoints.
_BYTES_OF_RECORDS, _MOST_RECORDS = 2**27, 2048


class AdjointProgram:
    """The routines of a problem for reverse mode. It holds no tape, so it can be kept.

    Attributes:
        forwards: The program for the way forwards, which has slopes.
        one_sided, seen, table: As in `Adjoint`.
        lookups: For each pullback, how many values it reads from the table.
        sums: The number of other fixed values that have cotangents.

    Raises:
        Unsupported: If the tangent has no transpose.
    """

    def __init__(self, posed: Posed, width: int | None) -> None:
        adjoint, tape, n = Adjoint(posed), posed.tape, posed.values
        pullbacks = {"field": adjoint.field, "observe": adjoint.observe}
        outputs = (x.outputs for x in pullbacks.values())
        fixed = tape.fixed(flat([*posed.outputs.values(), *outputs]))
        self.forwards = Program(posed, Explicit, width, fixed)
        width, given = self.forwards.width, flat([fixed, adjoint.gain, adjoint.sums])
        field = Graph(tape, posed.outputs["field"][:n], posed.state[: 1 + n], fixed)
        self.routines = {"field": Routine(field, width)} | {
            f"{name}_pullback": Routine(Graph(tape, x.outputs, x.state, given), width)
            for name, x in pullbacks.items()
        }
        self.lookups = {name: x.lookups for name, x in pullbacks.items()}
        self.one_sided, self.seen = adjoint.one_sided, adjoint.seen
        self.sums, self.table = len(adjoint.sums), adjoint.table
        self._set_up = Stages(tape, adjoint.gradient, adjoint.inputs, width)

    def prepare(self) -> None:
        self.forwards.prepare()
        for routine in self.routines.values():
            routine.code(math.inf)

    def pull(
        self,
        points: np.ndarray,
        gains: np.ndarray,
        weights: np.ndarray,
        request: Request,
        between_calls: Callable[[], None],
    ) -> np.ndarray:
        """The cotangents of each point's numbers; NaN if it needs implicit steps.

        Args:
            points: Each is followed by the direction whose tangent controls its steps.
            gains: For each, the factor that stands for any one-sided slopes.
            weights: The outputs' cotangents, with axes (point, output, time).
            request: The times and the controls.
            between_calls: Is called every few tens of milliseconds.
        """
        inputs, width = inputs_of(points, request), self.forwards.width
        rows = self.forwards.set_up.map(inputs)
        statuses = rows[:, STATUS].astype(np.int64)
        statuses[rows[:, STIFF] > 0] = Status.TOO_FAST
        # Lanes wait for each other, so points of like speed go together.
        order = np.argsort(rows[:, FIRST], kind="stable")
        order = order[statuses[order] == Status.OK]
        lanes = _Lanes(self, rows, statuses, request, between_calls)
        ends = np.zeros((len(rows), len(lanes.cotangents)))
        for first in range(0, len(order), width):
            in_lanes = order.take(np.arange(first, first + width), mode="clip")
            lanes.begin(in_lanes, gains[in_lanes], weights[in_lanes])
            checkpoints.reverse(lanes)
            ends[in_lanes] = lanes.cotangents.T
        gradients = self._set_up.map(np.hstack([inputs, gains[:, None], ends]))
        gradients[statuses != Status.OK] = np.nan
        return gradients


class _Lanes:
    """The memory in which one vector of points goes forwards and back."""

    def __init__(
        self,
        program: AdjointProgram,
        rows: np.ndarray,
        statuses: np.ndarray,
        request: Request,
        between_calls: Callable[[], None],
    ) -> None:
        forwards, self._between_calls = program.forwards, between_calls
        n, width, n_times = forwards.values, forwards.width, request.ts.size
        n_outputs, record = forwards.outputs // 2, len(Step._fields) + n
        self._room = min(_BYTES_OF_RECORDS // (8 * width * record) + 1, _MOST_RECORDS)
        self._budget = min(forwards.steps_in_a_call, self._room)
        records = machine.vectors(self._room * record, width, np.empty)
        # After a row come its gain, the sums, and the rest of a pullback's outputs.
        pulled = program.sums + n + 2 * max(program.lookups.values())
        point = machine.vectors(forwards.length + 1 + pulled, width)
        self._gain, sums = point[forwards.length], point[forwards.length + 1 :]
        shared = {"point": (point, len(point)), "records": (records, len(records))}

        to_the_end = request._replace(ts=request.ts.max(keepdims=True))
        results = np.empty((len(rows), forwards.outputs))
        self._ahead = forwards.arguments(
            rows, np.zeros(width, int), to_the_end, results, statuses
        )
        self._ahead |= {**shared, "recording": 1, "budget": self._budget}
        self._advance = forwards.stepper().bind(**self._ahead)
        self._recorded = self._ahead["recorded"][0]
        self._state = [self._ahead[x][0] for x in ("lanes", "begun", "progress", "y")]
        self._state.append(self._ahead["slopes"][0][: forwards.size])

        codes = {name: x.code(0) for name, x in program.routines.items()}
        times, places = request.sorted_times()
        ends = machine.arrays(
            width, of_table=program.table, of_stops=forwards.stops, adjoint=n
        )
        self._ends = [sums[: program.sums], *(x for x, _ in ends.values())]
        self._weights = np.empty((width, n_outputs, n_times))
        self._left, self._range = np.zeros(width, np.int64), np.zeros(2, np.int64)
        self._go_back = machine.shared(write_adjoint_stepper, width).bind(
            **{name: (x.handle, calling.HANDLE) for name, x in codes.items()},
            **{f"{name}_lookups": x for name, x in program.lookups.items()},
            **shared,
            **ends,
            **machine.arrays(
                width,
                stages=(n + 1) * (Explicit.slopes + 1),
                slopes=n * Explicit.slopes,
                of_stages=n * (Explicit.slopes + 1),
                between=1 + n + n_outputs,
                scratch=1 + max(x.scratch for x in codes.values()),
            ),
            values=n,
            stops=forwards.stops,
            n_times=n_times,
            n_outputs=n_outputs,
            n_seen=len(program.seen),
            n_sums=program.sums,
            sums=(sums, pulled),
            times=(np.append(-np.inf, times[:-1]), n_times + 1),
            places=(np.roll(places, 1), n_times + 1),
            weights=(self._weights, self._weights.size),
            seen=(program.seen.astype(np.int64), len(program.seen)),
            left=(self._left, width),
            range=(self._range, 2),
        )

    @property
    def cotangents(self) -> np.ndarray:
        """In the order of `Adjoint.inputs`, with a column for each lane."""
        return np.concatenate(self._ends)

    def begin(self, order: np.ndarray, gains: np.ndarray, weights: np.ndarray) -> None:
        """Take these rows, one for each lane."""
        for array in (*self._state[:2], *self._ends):
            array[:] = 0
        self._ahead["order"][0][:], self._gain[:] = order, gains
        self._weights[:], self._left[:] = weights, weights.shape[-1]

    def advance(self) -> bool:
        self._recorded[0] = 0
        while self._recorded[0] + self._budget <= self._room:
            if self._advance():
                return True
            self._between_calls()
        return False

    def go_back(self) -> None:
        for end in range(self._recorded[0], 0, -self._budget):
            self._range[:] = max(end - self._budget, 0), end
            self._go_back()
            self._between_calls()

    def save(self) -> Any:
        return [array.copy() for array in self._state]

    def restore(self, state: Any) -> None:
        for array, saved in zip(self._state, state, strict=True):
            array[:] = saved
