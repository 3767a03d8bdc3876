"""The machine code that goes back through recorded steps of the explicit method.

It is the exact transpose of a tangent's passage through those steps, which is the
discrete adjoint. Each step's stages are found again from its start. All
lanes go back through one list of records, in which a step may have no length.
"""

import math
import types
from collections.abc import Sequence
from typing import Any

from ..._numerics import tableau
from ..ir import FLOAT, INT, VECTOR, LlvmFunction, Pointer, Value
from ..methods import Element, Explicit, dense_weights, weighted_sum
from ..workspace import Header, Step
from . import calling

ROUTINES = ("field", "field_pullback", "observe_pullback")
_COUNTS = {
    "values": "the number of variables",
    "stops": "the number of times at which a step must end",
    "n_times": "the number of output times",
    "n_outputs": "the number of outputs at each",
    "n_seen": "how many variables the outputs depend on",
    "n_sums": "the number of fixed values that have cotangents",
    "field_lookups": "how many values the field reads from the table",
    "observe_lookups": "how many the outputs do",
}
_ARRAYS = {
    **dict.fromkeys(ROUTINES, INT),
    # The first record to go back through, and the one after the last.
    "range": INT,
    # Minus infinity and the sorted times; and the cotangents of each lane's outputs.
    **dict.fromkeys(("times", "weights"), FLOAT),
    # Where each of those times belongs; the variables that the outputs depend on; and
    # each lane's latest time that is still to be reached.
    **dict.fromkeys(("places", "seen", "left"), INT),
    # The lanes' rows. They go on with the `sums`, which a pullback overwrites.
    **dict.fromkeys(("point", "sums"), VECTOR),
    # The cotangents of the state, of the table, and of the stops' times.
    **dict.fromkeys(("adjoint", "of_table", "of_stops"), VECTOR),
    # For each stage: its time and state, its slope, and the cotangent of its state. The
    # first and the last of these have room for one stage more.
    **dict.fromkeys(("stages", "slopes", "of_stages"), VECTOR),
    **dict.fromkeys(("records", "between", "scratch"), VECTOR),
}
_END = Explicit.slopes - 1
"""The last stage, whose state is the step's end."""


class _StepBack:
    """Writes the way back through one record."""

    def __init__(self, f: LlvmFunction, record: Pointer) -> None:
        self.f = f
        self.given = given = types.SimpleNamespace(**f.parameters)
        self.step = Step(*(record[i] for i in range(len(Step._fields))))
        self.y, self.n = record + len(Step._fields), given.values
        self.stop_times = given.point + len(Header._fields)
        self.fixed = self.stop_times + (given.stops + self.n) * 2
        self.pulled: Pointer = given.sums + given.n_sums
        stages = range(Explicit.slopes)
        self.stages = [given.stages + (self.n + 1) * s for s in stages]
        self.slopes = [given.slopes + self.n * s for s in stages]
        self.of_stages = [given.of_stages + self.n * s for s in stages]

    def _fill(self, array: Pointer, element: Any) -> None:
        @self.f.each(self.n)
        def _(i: Value) -> None:
            array[i] = element(i)

    def _field(self, state: Pointer, out: Pointer) -> None:
        calling.call(
            self.f, self.given.field, self.fixed, state, out, self.given.scratch
        )

    def _pull_back(self, name: str, state: Pointer, variables: Value) -> None:
        """Leave the cotangents of the variables in `pulled`, and add up the others."""
        f, given = self.f, self.given
        handle, table = f.parameters[f"{name}_pullback"], given.of_table.of(FLOAT)
        calling.call(f, handle, self.fixed, state, given.sums, given.scratch)

        @f.each(f.parameters[f"{name}_lookups"])
        def _(j: Value) -> None:
            index, cotangent = (self.pulled[variables + j * 2 + k] for k in (0, 1))
            for lane in range(f.width):
                row = f.put(INT, f"fptosi {index.lane(lane)} to {INT}")
                place = row * f.width + lane
                table[place] = table[place] + cotangent.lane(lane)

    def _sum(self, weights: Sequence[float], arrays: Sequence[Pointer]) -> Element:
        return weighted_sum(self.f, [self.step.h * x for x in weights], arrays)

    def _find_stages(self) -> None:
        """Recompute the stages, and all their slopes but the last, which few need."""
        f, step = self.f, self.step
        self.stages[0][0] = step.t
        self._fill(self.stages[0] + 1, self.y.__getitem__)
        for s, row in enumerate(tableau.STAGES, 1):
            self._field(self.stages[s - 1], self.slopes[s - 1])
            time = step.end if s == _END else f.multiply_add(step.h, sum(row), step.t)
            self.stages[s][0] = f.least(time, step.last)
            change = self._sum(row, self.slopes)
            self._fill(self.stages[s] + 1, lambda i, dy=change: self.y[i] + dy(i))

    def _cross_jump(self) -> None:
        """Add the cotangent of the time of a jump.

        Delaying a jump lengthens the time at the old rates, and shortens that at the
        new.
        """
        f, given, step = self.f, self.given, self.step
        before, after, end = self.slopes[_END], self.of_stages[0], self.stages[_END]
        time, end[0] = end[0], step.end
        self._field(end, after)
        end[0] = time

        def add(i: Value, total: Value) -> list[Value]:
            return [f.multiply_add(before[i] - after[i], given.adjoint[i], total)]

        def assign(i: Value, left: Value) -> list[Value]:
            at_stop = self.stop_times[i].equals(step.end)
            at_stop &= self.stop_times[i + given.stops].equals(step.shift)
            given.of_stops[i] = given.of_stops[i] + f.select(at_stop, left, 0.0)
            return [f.select(at_stop, 0.0, left)]

        (total,) = f.loop(self.n, add, 0.0)
        f.loop(given.stops, assign, f.select(step.shift.differs(0.0), total, 0.0))

    def _due(self) -> tuple[Value, Value]:
        """Each lane's latest output time that is left, and whether the step has it."""
        given, step = self.given, self.step
        due = self.f.pack([given.times[given.left[x]] for x in range(self.f.width)])
        within = (due > step.t) | (step.t.equals(0.0) & (due > -math.inf))
        return due, within & step.accepted.differs(0.0)

    def _take_output(self) -> None:
        """Add the cotangents of one time's outputs to those of the start, which wait
        in `adjoint`, and to those of the slopes, which wait in `of_stages`."""
        f, given, t, h = self.f, self.given, self.step.t, self.step.h
        (due, owed), state = self._due(), given.between + 1
        given.between[0] = f.select(owed, due, t)
        weights = dense_weights(f, h, f.select(owed & (h > 0.0), (due - t) / h, 0.0))
        change, sources = weighted_sum(f, weights, self.slopes), list[Pointer]()
        for lane in range(f.width):
            left, lane_offset = given.left[lane], given.n_outputs * given.n_times * lane
            sources.append(given.weights + lane_offset + given.places[left])
            given.left[lane] = f.select(owed.lane(lane), left - 1, left)

        @f.each(given.n_seen)
        def _(j: Value) -> None:
            i = given.seen[j]
            state[i] = self.y[i] + change(i)

        @f.each(given.n_outputs)
        def _(j: Value) -> None:
            cotangents = f.pack([x[j * given.n_times] for x in sources])
            state[self.n + j] = f.select(owed, cotangents, 0.0)

        self._pull_back("observe", given.between, given.n_seen)

        @f.each(given.n_seen)
        def _(j: Value) -> None:
            i, cotangent = given.seen[j], self.pulled[j]
            given.adjoint[i] = given.adjoint[i] + cotangent
            for weight, of_slope in zip(weights, self.of_stages, strict=True):
                of_slope[i] = f.multiply_add(weight, cotangent, of_slope[i])

    def _weights_of(self, s: int) -> Pointer:
        """Where a stage's pullback takes the cotangent of its slope. This overwrites
        the next stage's state, which is done with."""
        return self.stages[s] + 1 + self.n

    def _leave_stage(self, s: int, interpolated: Value) -> None:
        """Turn the cotangent of this stage's slope into that of its state."""
        f, later = self.f, self.of_stages[s + 1 :]
        through = self._sum([row[s] for row in tableau.STAGES[s:]], later)
        weights, of_slope = self._weights_of(s), self.of_stages[s]

        def fill(element: Element) -> None:
            @f.each(self.n)
            def _(i: Value) -> None:
                if s + 1 < _END:
                    later[0][i] = self.pulled[i]
                weights[i] = element(i)

        with f.when(interpolated):
            fill(lambda i: through(i) + of_slope[i])
        with f.when(~interpolated):
            fill(through)
        self._pull_back("field", self.stages[s], self.n)

    def write(self) -> None:
        f, given, of_end = self.f, self.given, self.of_stages[_END]
        self._find_stages()
        interpolated, jumped = self._due()[1].any(), self.step.shift.differs(0.0).any()
        with f.when(interpolated | jumped):
            self._field(self.stages[_END], self.slopes[_END])
        with f.when(jumped):
            self._cross_jump()

        # The end's cotangent so far is set aside, and `adjoint` gathers the start's.
        later = given.of_stages + self.n * Explicit.slopes

        @f.each(self.n)
        def _(i: Value) -> None:
            later[i] = of_end[i] = given.adjoint[i]
            given.adjoint[i] = 0.0

        with f.when(interpolated):

            @f.each(self.n * Explicit.slopes)
            def _(i: Value) -> None:
                given.of_stages[i] = 0.0

            with f.repeat(lambda: self._due()[1].any()):
                self._take_output()
            self._fill(self._weights_of(_END), of_end.__getitem__)
            self._pull_back("field", self.stages[_END], self.n)
            self._fill(of_end, lambda i: later[i] + self.pulled[i])
        for s in reversed(range(_END)):
            self._leave_stage(s, interpolated)

        def of_start(i: Value) -> Value:
            return sum((x[i] for x in self.of_stages[1:]), self.pulled[i])

        self._fill(given.adjoint, lambda i: given.adjoint[i] + of_start(i))


def write_adjoint_stepper(width: int) -> LlvmFunction:
    """The function that goes back through a `range` of the records."""
    arrays = {name: [element] for name, element in _ARRAYS.items()}
    f = LlvmFunction("go_back", width, **dict.fromkeys(_COUNTS, INT), **arrays)
    given = f.parameters
    first, end = given["range"][0], given["range"][1]

    @f.each(end - first)
    def _(i: Value) -> None:
        length = given["values"] + len(Step._fields)
        _StepBack(f, given["records"] + (end - 1 - i) * length).write()

    return f
