"""The memory of the stepper, as its machine code and its caller both see it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .ir import FLOAT, INT, VECTOR, LlvmFunction, Pointer, Value

ROUTINES = ("field", "observe", "longest", "column")
"""What a model gives the stepper. Each is a function of the time and the state: the
rate of change, the outputs, the longest explicit step, and the product of the Jacobian
with a vector that follows the state."""


class Header(NamedTuple):
    """How a point's row begins. The times at which a step must end follow, then their
    tangents, its initial state, and the values that its routines take as fixed."""

    status: Any
    stiff: Any
    rtol: Any
    atol: Any
    first: Any
    """The first step, at the start and after a jump."""
    begin: Any
    """The time of the initial state."""
    weight: Any
    """What to multiply a tangent by, for it to be of the size of a value."""


STATUS, STIFF, FIRST, BEGIN = map(
    Header._fields.index, ("status", "stiff", "first", "begin")
)


class Lane(NamedTuple):
    """What a lane keeps between steps."""

    busy: Any
    fresh: Any
    """Whether it has only just started or jumped, and so has no slope yet."""
    t: Any
    h: Any
    steps: Any
    disturbed: Any
    """The time of the start, or of the last jump or bend."""
    stop: Any
    """The time of the next jump or bend."""
    jump: Any
    """The time of the next jump."""
    shift: Any
    """The tangent of that time."""
    due: Any
    """The next output time."""


class Step(NamedTuple):
    """What reverse mode must know of a step, beside the state at its start."""

    accepted: Any
    t: Any
    h: Any
    end: Any
    last: Any
    """The latest time at which it reads the rates, which is before any jump."""
    shift: Any
    """If it ends at a jump, the tangent of that time; else 0."""


COUNTS = {
    "values": "the number of variables",
    "size": "the same with their tangents, if there are any",
    "stops": "the number of times at which a step must end",
    "bends": "how many of those, at their end, are only bends of the field",
    "n_times": "the number of output times",
    "n_outputs": "the number of outputs at each",
    "n_seen": "how many variables the outputs depend on",
    "most_steps": "the steps after which a point fails",
}
ARRAYS = {
    # The sorted times, and then infinity; the outputs; and a place that nothing reads.
    **dict.fromkeys(("times", "results", "spare"), FLOAT),
    # Where each sorted time belongs; the variables that the outputs depend on; and
    # each row's status.
    **dict.fromkeys(("places", "seen", "statuses"), INT),
    # Each lane's row, and then the number of its outputs so far.
    "progress": INT,
    **dict.fromkeys(("lanes", "point", "y", "z", "between", "slopes"), VECTOR),
    **dict.fromkeys(("out", "scratch", "matrices"), VECTOR),
}


class Workspace:
    """The stepper's counts and arrays, as attributes, while its function is written.

    `y` is the state, `z` a trial state, and `between` the state at an output time. Each
    begins with its time.

    Args:
        f: The function.
        given: Each of the `COUNTS` and `ARRAYS`.
        call: Writes a call of one of the `ROUTINES`, from its name and its arrays
            `fixed`, `state`, `out` and `scratch`.
    """

    def __init__(self, f: LlvmFunction, given: dict[str, Any], call: Callable) -> None:
        self.f, self._given, self._call = f, given, call
        self.stop_times: Pointer = self.point + len(Header._fields)
        self.initial: Pointer = self.stop_times + self.stops * 2
        self._fixed = self.initial + self.size

    def __getattr__(self, name: str) -> Any:
        return self._given[name]

    def row(self, lane: Value | int) -> Pointer:
        """Where a lane keeps the number of its row."""
        return self.progress + lane

    def saved(self, lane: Value | int) -> Pointer:
        """Where it keeps the number of its outputs so far."""
        return self.progress + self.f.width + lane

    def header(self, name: str) -> Value:
        return self.point[Header._fields.index(name)]

    def slot(self, name: str) -> Pointer:
        """Where the lanes keep a field of `Lane`."""
        return self.lanes + Lane._fields.index(name)

    def __getitem__(self, name: str) -> Value:
        return self.slot(name)[0]

    def update(self, mask: Value | None = None, **values: Any) -> None:
        """Set fields of `Lane`, in the lanes of `mask` or in all."""
        for name, value in values.items():
            kept = value if mask is None else self.f.select(mask, value, self[name])
            self.slot(name)[0] = kept

    def slope(self, stage: int) -> Pointer:
        return self.slopes + self.size * stage

    def call(self, routine: str, state: Pointer, out: Pointer) -> None:
        self._call(routine, self._fixed, state, out, self.scratch)
