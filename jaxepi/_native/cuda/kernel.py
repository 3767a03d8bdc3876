"""The text of a model's kernel: its set-up and the stepper, one lane wide.

A thread runs the same operations in the same order as a lane of the CPU. It marks its
point as solved only if all went well. The rest are left to the CPU's cores, which have
the implicit method, and which say why a point fails.
"""

import itertools
import math
import threading
from collections.abc import Callable
from typing import Any

from ..._numerics.ode import Status
from .. import ir, stepper, straight
from ..cpu import machine
from ..cpu.program import Program
from ..graph import ARRAYS as ROUTINE_ARRAYS
from ..graph import Graph
from ..ir import FLOAT, INT, VECTOR, Pointer, Value
from ..methods import Explicit
from ..posing import TINY, Settings
from ..workspace import Lane, Workspace
from .ptx import translate

ENTRY = "solve"
WARP = 32
"""How many threads load together. Their workspaces are interleaved, to suit that."""
MOST_VARIABLES = 2000
"""With more, a card has memory for too few threads, and each takes too long."""

COUNTS = {
    "count": "the number of threads that have a point",
    "stride": "how many rows of inputs lie between those of successive threads",
    "n_times": "the number of output times",
    "most_steps": "the steps after which a thread gives up",
    "continued": "whether each thread is to leave its last state in `states`",
    "sharing": "how many successive threads start from one of `states`; or 0",
}
ARRAYS = {
    "inputs": FLOAT,  # A row for each point.
    "settings": FLOAT,  # The `Settings`, and then the time at which a shared past ends.
    "times": FLOAT,
    "places": INT,
    **dict.fromkeys(("results", "states", "memory"), FLOAT),
    "solved": INT,
}
"""The kernel's parameters are the `COUNTS` and then these."""

# Up to these, a thread's numbers can stay in its registers and the first cache.
_FEW_NUMBERS, _FEW_OPERATIONS = 512, 1000
# A CPU takes subnormal numbers as 0 and a GPU does not. Beside a smaller tolerance,
# that would change the length of a step.
_LEAST_ATOL = 1e-140


class _ThreadFunction(ir.LlvmFunction):
    """A function of one thread."""

    def __init__(self, name: str, inlined: bool, **parameters: Any) -> None:
        super().__init__(name, 1, **parameters)
        self.options = f"nounwind {'alwaysinline' if inlined else 'noinline'}"

    def multiply_add(self, a: Any, b: Any, c: Any) -> Value:
        """Rounded as this machine's CPU does it."""
        if machine.fuses():
            return self.intrinsic("fma", a, b, c)
        return self.literal(a, self.vector) * b + c

    def array(self, element: str, length: int) -> Pointer:
        """A new one on the stack."""
        name = self.put("ptr", f"alloca [{length} x i64], align 8").name
        return Pointer(self, element, name)


def _entry(thread: ir.LlvmFunction) -> str:
    """The kernel itself, which gives `thread` its number."""
    f = _ThreadFunction(ENTRY, False, **dict(list(thread.signature.items())[1:]))

    def register(name: str) -> Value:
        intrinsic = f"i32 @llvm.nvvm.read.ptx.sreg.{name}.x()"
        f.declarations.add(f"declare {intrinsic}")
        return f.put(INT, f"zext {f.put('i32', f'call {intrinsic}')} to {INT}")

    number = register("ctaid") * register("ntid") + register("tid")
    f.call(thread, number, *f.parameters.values())
    return f.as_kernel()


class Kernel:
    """The kernel for a problem's explicit program.

    Attributes:
        modules: LLVM's text. Only the last, with the `ENTRY`, uses NVIDIA's intrinsics.
        on_chip: Whether each thread's workspace is its own, and not in `memory`.
        workspace: How many numbers a thread needs in `memory`.
        columns: How many numbers a row of `inputs` has. These are the point's own, if
            its set-up makes no call of the host; or else what follows the last call.
    """

    def __init__(self, program: Program) -> None:
        self.program, set_up = program, program.set_up
        self._routines: dict[str, Graph] = {
            "set_up": set_up.last.graph,
            **{x: program.routines[x].graph for x in ("field", "observe", "longest")},
        }
        self.columns = set_up.last.graph.n_state
        self.columns -= 0 if set_up.calls_host else len(Settings._fields)
        self.outputs = program.outputs
        sizes = {
            "given": set_up.last.graph.n_state,
            "point": program.length,
            **dict.fromkeys(("y", "z", "between"), 1 + program.size),
            "slopes": program.size * Explicit.slopes,
            "out": 1 + self.outputs,
        }
        self.on_chip = (
            sum(sizes.values()) <= _FEW_NUMBERS
            and len(self._routines["field"]) <= _FEW_OPERATIONS
        )
        self._spacing = 1 if self.on_chip else WARP
        self._pieces: dict[str, list[ir.LlvmFunction]] = {}
        sizes["scratch"] = 1 + max(map(self._write_routine, self._routines))
        self.workspace = 0 if self.on_chip else sum(sizes.values())
        thread, seen = self._write_thread(sizes), program.seen.tolist()
        table = ", ".join(f"{INT} {x}" for x in seen)
        self.modules = [
            *map(str, itertools.chain(*self._pieces.values())),
            f"@seen = constant [{len(seen)} x {INT}] [{table}]\n{thread}",
            _entry(thread),
        ]
        self._ptx, self._translating = "", threading.Lock()

    def ptx(self) -> str:
        """The text that NVIDIA's driver compiles. Making it can take seconds."""
        with self._translating:
            self._ptx = self._ptx or translate(self.modules, ENTRY)
            return self._ptx

    def _write_routine(self, name: str) -> int:
        """Keep its functions, and return the scratch space that they need."""

        def blank(number: int) -> ir.LlvmFunction:
            arrays = dict.fromkeys(ROUTINE_ARRAYS[1:], [VECTOR])
            f = _ThreadFunction(f"{name}{number}", self.on_chip, **arrays)
            for array in f.parameters.values():
                array.spacing = self._spacing
            f.disjoint = True
            return f

        self._pieces[name], scratch = straight.pieces(self._routines[name], blank)
        return scratch

    def _arrays(self, f: _ThreadFunction, sizes: dict[str, int]) -> dict[str, Pointer]:
        """The thread's vectors, of these sizes."""
        if self.on_chip:
            return {name: f.array(VECTOR, size) for name, size in sizes.items()}
        i, memory = f.parameters["i"], f.parameters["memory"]
        first = memory + (i // WARP * (WARP * self.workspace) + i % WARP)
        thread_start = Pointer(f, VECTOR, first.name, WARP)
        starts = itertools.accumulate(sizes.values(), initial=0)
        return {
            name: thread_start + start
            for name, start in zip(sizes, starts, strict=False)
        }

    def _workspace(self, f: _ThreadFunction, sizes: dict[str, int]) -> Workspace:
        program, given = self.program, f.parameters
        counts = {
            "values": program.values,
            "size": program.size,
            "stops": program.stops,
            "bends": program.bends,
            "n_outputs": self.outputs,
            "n_seen": len(program.seen),
        }
        per_thread = {
            "lanes": f.array(VECTOR, len(Lane._fields)),
            "progress": f.array(INT, 2),
            "statuses": f.array(INT, 1),
            "spare": f.array(FLOAT, 1),
            **self._arrays(f, sizes),
            "seen": Pointer(f, INT, "@seen"),
            "results": given["results"] + given["i"] * self.outputs * given["n_times"],
        }
        known = {name: f.literal(x, INT) for name, x in counts.items()}
        return Workspace(f, given | known | per_thread, self._caller(f))

    def _caller(self, f: ir.LlvmFunction) -> Callable[..., None]:
        def call(routine: str, *arrays: Pointer) -> None:
            for piece in self._pieces[routine]:
                f.call(piece, *arrays)

        return call

    def _set_up(self, space: Workspace) -> None:
        """Fill in the `point`. A CPU takes subnormal inputs as 0, so this does too."""
        f, row = space.f, space.inputs + space.i * space.stride * self.columns

        def copy(source: Pointer, target: Pointer, count: int) -> None:
            @f.each(count)
            def _(j: Value) -> None:
                x = f.broadcast(source[j])
                target[j] = f.select(abs(x) < TINY, 0.0, x)

        copy(row, space.given, self.columns)
        rest = self._routines["set_up"].n_state - self.columns
        copy(space.settings, space.given + self.columns, rest)
        arrays = space.given, space.given, space.point, space.scratch
        self._caller(f)("set_up", *arrays)

    @staticmethod
    def _begin(space: Workspace) -> None:
        """Start from the point's initial state, or from the end of a shared past."""
        f, y, shares = space.f, space.y + 1, space.sharing > 0

        @f.each(space.size)
        def _(j: Value) -> None:
            y[j] = space.initial[j]

        with f.when(shares):
            state = space.states + space.i // space.sharing * space.size

            @f.each(space.size)
            def _(j: Value) -> None:
                y[j] = f.broadcast(state[j])

        parting = space.settings[len(Settings._fields)]
        stepper.begin(space, 0, f.select(shares, parting, 0.0))
        space.row(0)[0], space.statuses[0] = 0, Status.OK

    @staticmethod
    def _end(space: Workspace) -> None:
        f = space.f

        with f.when(space.continued > 0):

            @f.each(space.size)
            def _(j: Value) -> None:
                space.states[space.i * space.size + j] = space.y[j + 1].lane(0)

        def add_doubt(j: Value, doubt: Value) -> list[Value]:
            finite = abs(f.broadcast(space.results[j])) < math.inf
            return [f.select(finite, doubt, 1.0)]

        (doubt,) = f.loop(space.n_outputs * space.n_times, add_doubt, 0.0)
        with f.when(doubt.equals(0.0).any()):
            space.solved[space.i] = 1

    def _write_thread(self, sizes: dict[str, int]) -> ir.LlvmFunction:
        arrays = {name: [element] for name, element in ARRAYS.items()}
        f = _ThreadFunction(
            "thread", True, i=INT, **dict.fromkeys(COUNTS, INT), **arrays
        )
        # An array can be held in registers only if all its indices are constants.
        f.unrolled = _FEW_NUMBERS if self.on_chip else 1
        space = self._workspace(f, sizes)
        with f.when(space.i >= space.count):
            f.leave(0)
        self._set_up(space)
        sound = space.header("status").equals(Status.OK)
        explicit = space.header("stiff").equals(0.0)
        with f.when((sound & explicit & (space.header("atol") > _LEAST_ATOL)).any()):
            self._begin(space)
            with f.repeat(lambda: space["busy"].differs(0.0).any()):
                stepper.advance(space, Explicit)
            with f.when(space.statuses[0].equals(Status.OK)):
                self._end(space)
        return f
