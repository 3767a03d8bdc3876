"""The stepper on a CPU, whose lanes each take the next point when they have finished.

The code serves every model, whose routines it calls. All its state is in the workspace,
so it can return to Python after any step and go on later.
"""

from .. import stepper
from ..ir import FLOAT, INT, VECTOR, LlvmFunction, Pointer, Value
from ..methods import Method
from ..workspace import ARRAYS, BEGIN, COUNTS, ROUTINES, Header, Step, Workspace
from . import calling

_COUNTS = {
    **COUNTS,
    "budget": "how many steps to take before returning",
    "count": "the number of points",
    "length": "the length of a point's row",
    "continued": "whether each point's last state is to replace its initial one",
    "recording": "whether to add each step to the `records`, for reverse mode",
}
_ARRAYS = {
    **ARRAYS,
    **dict.fromkeys(ROUTINES, INT),
    "rows": FLOAT,
    # The rows to solve, and how many of them have been begun.
    **dict.fromkeys(("order", "begun"), INT),
    # For each step, a `Step` and the state at its start; and how many there are.
    "records": VECTOR,
    "recorded": INT,
}


def _refill(space: Workspace) -> None:
    """Give each idle lane the next point, while there are any."""
    f, begun = space.f, space.begun

    @f.each(f.width)
    def _(lane: Value) -> None:
        idle = space.slot("busy").of(FLOAT)[lane].equals(0.0)
        with f.when(idle & (begun[0] < space.count)):
            space.row(lane)[0] = row = space.order[begun[0]]
            begun[0] = begun[0] + 1
            source = space.rows + row * space.length
            point, initial, y = (
                x.of(FLOAT) + lane for x in (space.point, space.initial, space.y + 1)
            )

            @f.each(space.length)
            def _(i: Value) -> None:
                point[i * f.width] = source[i]

            @f.each(space.size)
            def _(i: Value) -> None:
                y[i * f.width] = initial[i * f.width]

            stepper.begin(space, lane, source[BEGIN])


def _hand_on(space: Workspace, finished: Value) -> None:
    """Write the state of each lane that has finished over its row's initial state."""
    f = space.f

    def copy(lane: int) -> None:
        row = space.rows + space.row(lane)[0] * space.length
        initial = row + len(Header._fields) + space.stops * 2
        y = (space.y + 1).of(FLOAT) + lane

        @f.each(space.size)
        def _(i: Value) -> None:
            initial[i] = y[i * f.width]

    for lane in range(f.width):
        with f.when(finished.lane(lane)):
            copy(lane)


def _record(space: Workspace, step: Step) -> None:
    """In a lane that has not accepted its step, the step has no length."""
    f, (accepted, t, h, end, last, shift) = space.f, step
    with f.when((space.recording > 0) & accepted.any()):
        record = space.records + space.recorded[0] * (space.values + len(step))
        space.recorded[0] = space.recorded[0] + 1
        taken, idle = Step(1.0, t, h, end, last, shift), Step(0.0, t, 0.0, t, t, 0.0)
        for i, both in enumerate(zip(taken, idle, strict=True)):
            record[i] = f.select(accepted, *both)

        @f.each(space.values)
        def _(i: Value) -> None:
            record[i + len(step)] = space.y[i + 1]


def write_stepper(kind: type[Method], width: int) -> LlvmFunction:
    """The function that takes up to `budget` steps, and returns 1 once all is done."""
    arrays = {name: [element] for name, element in _ARRAYS.items()}
    f = LlvmFunction("advance", width, **dict.fromkeys(_COUNTS, INT), **arrays)

    def call(routine: str, *arrays: Pointer) -> None:
        calling.call(f, f.parameters[routine], *arrays)

    space = Workspace(f, f.parameters, call)

    @f.each(space.budget)
    def _(_: Value) -> None:
        waiting = space.begun[0] < space.count
        with f.when(waiting & space["busy"].equals(0.0).any()):
            _refill(space)
        with f.when(~space["busy"].differs(0.0).any()):
            f.leave(1)
        finished = stepper.advance(space, kind, lambda step: _record(space, step))
        with f.when(space.continued > 0):
            _hand_on(space, finished)

    return f
