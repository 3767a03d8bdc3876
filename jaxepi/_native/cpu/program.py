"""Solving a chunk of points on one core."""

import math
import threading
from collections.abc import Callable

import numpy as np

from ..._numerics.ode import LARGEST_IMPLICIT, MOST_STEPS, Status
from ..methods import Explicit, Implicit, Method
from ..posing import TINY, Posed
from ..request import Request
from ..stages import Stages
from ..tape import Unsupported
from ..workspace import BEGIN, ROUTINES, STATUS, STIFF, Header, Lane
from . import machine
from .lanes import write_stepper
from .routines import Routine, shared

# Beyond this the compiling takes longer than XLA's, whose loops are then as fast.
_LONGEST_FIELD = 400_000
# This many operations compile in about a second, which even one solve may as well wait.
_SHORT = 12_000
_CALLS_IN_A_SOLVE = 600
# Machine code cannot be interrupted, so a call ends after some tens of milliseconds.
_OPERATIONS_IN_A_CALL = 2e7
# About one core's share of the last level of a CPU's cache.
_BYTES_IN_CACHE = 2**24


def width_for(variables: int) -> int:
    """A register's worth of lanes, or fewer if they would overflow the cache."""
    width = machine.width()
    # A lane holds its slopes, and about five more arrays of that length.
    overflows = 8 * (Explicit.slopes + 5) * variables * width > _BYTES_IN_CACHE
    # With fewer than four, the arithmetic loses more than the cache gains.
    return min(width, 4) if overflows else width


class Program:
    """The routines of a problem for one method.

    Attributes:
        set_up: From a point's inputs to its row, which begins with a `Header`.
        length: How many numbers a row has.
        size: The number of variables, with any tangents.
        seen: The variables that the outputs depend on.
        step_cost: About how many operations a step takes.
    """

    def __init__(self, posed: Posed, method: type[Method], width: int) -> None:
        self.posed, self.method, self.width = posed, method, width
        tape, state, outputs = posed.tape, posed.state, posed.outputs
        vector, product = posed.column if method is Implicit else ([], [])
        outputs = outputs | {"column": product}
        fixed = tape.fixed([x for nodes in outputs.values() for x in nodes])
        self.routines = {
            name: Routine(tape, nodes, [*state, *vector], fixed, width)
            for name, nodes in outputs.items()
        }
        if (length := len(self.routines["field"])) > _LONGEST_FIELD:
            raise Unsupported(f"its equations have {length:,} scalar operations")
        row = [*posed.row, *fixed]
        self.set_up = Stages(tape, row, posed.inputs, width)
        seen = set(tape.needed(outputs["observe"]))
        self.seen = np.flatnonzero([x in seen for x in state[1:]]).astype(np.int64)
        self.length, self.size = len(row), len(state) - 1
        self.step_cost = 10 * (length + 10 * self.size)
        if method is Implicit:
            self.step_cost += posed.values * (3 * length + 2 * posed.values**2)

    def expect(self, points: int) -> None:
        """Compile what these points will repay."""
        solves = -(-points // self.width)
        for routine in self.routines.values():
            short = 0 < len(routine) <= _SHORT
            routine.expect(math.inf if short else solves * _CALLS_IN_A_SOLVE)

    def integrate(
        self,
        rows: np.ndarray,
        order: np.ndarray,
        request: Request,
        results: np.ndarray,
        statuses: np.ndarray,
        between_calls: Callable[[], None],
        continued: bool = False,
    ) -> None:
        """Fill in the results and statuses of the rows in `order`.

        If they are to be `continued`, their states at the last time go into `rows`.
        """
        posed, size, width, count = self.posed, self.size, self.width, len(rows)
        times, places = request.sorted_times()
        outputs, n_times = len(posed.outputs["observe"]), request.ts.size
        sizes = {
            "lanes": len(Lane._fields),
            "point": self.length,
            "y": 1 + size + posed.values,
            **dict.fromkeys(("z", "between"), 1 + size),
            "slopes": size * self.method.slopes,
            "out": 1 + outputs,
            "spare": 1,
            "scratch": 1 + max(x.scratch for x in self.routines.values()),
            "matrices": self.method.matrices(posed.values),
        }
        advance = shared(write_stepper, self.method, width).bind(
            **machine.arrays(width, **sizes),
            **{name: (self.routines[name].handle, 4) for name in ROUTINES},
            budget=(budget := 1 + _OPERATIONS_IN_A_CALL // self.step_cost),
            count=len(order),
            length=self.length,
            values=posed.values,
            size=size,
            jumps=posed.jumps,
            n_times=n_times,
            n_outputs=outputs,
            n_seen=len(self.seen),
            most_steps=min(request.max_steps or MOST_STEPS, 2**62),
            continued=int(continued),
            rows=(rows, count * self.length),
            times=(times, n_times + 1),
            places=(places, n_times + 1),
            results=(results, count * outputs * n_times),
            order=(order.astype(np.int64), len(order)),
            seen=(self.seen, len(self.seen)),
            statuses=(statuses, count),
            begun=(np.zeros(1, np.int64), 1),
            progress=(np.zeros(2 * width, np.int64), 2 * width),
        )
        while not advance():
            self.routines["field"].expect(budget * self.method.slopes)
            between_calls()

    def integrate_sets(
        self,
        rows: np.ndarray,
        sets: np.ndarray,
        request: Request,
        results: np.ndarray,
        statuses: np.ndarray,
        between_calls: Callable[[], None],
    ) -> None:
        """As `integrate`, for sets of rows that are alike until some time."""
        (past, future), first = request.split(), sets[:, :1]

        def part(order: np.ndarray, request: Request, continued: bool) -> np.ndarray:
            curves = np.empty((*results.shape[:-1], request.ts.size))
            self.integrate(
                rows, order, request, curves, statuses, between_calls, continued
            )
            return curves

        before = part(first.ravel(), past, True)
        start = len(Header._fields) + 2 * self.posed.jumps
        state = slice(start, start + self.size)
        rows[sets, state], rows[sets, BEGIN] = rows[first, state], request.alike_until
        statuses[sets] = statuses[first]
        after = part(sets[statuses[sets] == Status.OK], future, False)
        results[sets] = request.joined(before[first], after[sets])


def inputs_of(points: np.ndarray, request: Request) -> np.ndarray:
    """What the set-up takes for each point."""
    settings = request.settings
    inputs = np.empty((len(points), points.shape[1] + len(settings)))
    inputs[:, : -len(settings)], inputs[:, -len(settings) :] = points, settings
    inputs[np.abs(inputs) < TINY] = 0.0  # As XLA does.
    return inputs


class Programs:
    """A problem's explicit program, and its implicit one for points that are stiff."""

    def __init__(self, posed: Posed, width: int) -> None:
        self._posed, self.explicit = posed, Program(posed, Explicit, width)
        self._stiff: Program | None = None
        self._lock = threading.Lock()

    def _implicit(self) -> Program:
        """Few points are stiff, so this is made only when one is."""
        with self._lock:
            if self._stiff is None:
                self._stiff = Program(self._posed, Implicit, self.explicit.width)
            return self._stiff

    def solve(
        self,
        points: np.ndarray,
        request: Request,
        results: np.ndarray,
        between_calls: Callable[[], None],
    ) -> np.ndarray:
        """Fill in the results of some points, and return their statuses."""
        inputs = inputs_of(points, request)
        rows = self.explicit.set_up.map(inputs)
        statuses = rows[:, STATUS].astype(np.int64)
        sound, stiff = statuses == Status.OK, rows[:, STIFF] > 0
        rest = request, results, statuses, between_calls
        explicit = sound & ~stiff
        if request.shares_past:
            sets = np.arange(len(rows)).reshape(-1, request.together)
            sets = sets[explicit[sets].all(axis=1)]
            self.explicit.integrate_sets(rows, sets, *rest)
            explicit[sets] = False
        self.explicit.integrate(rows, np.flatnonzero(explicit), *rest)
        if request.max_steps is None and self._posed.values <= LARGEST_IMPLICIT:
            # Rates can grow on the way, as when one sex runs short of free sites.
            stiff |= statuses == Status.TOO_MANY_STEPS
        if (order := np.flatnonzero(sound & stiff)).size:
            statuses[order] = Status.OK
            (program := self._implicit()).expect(order.size)
            rows = np.empty((len(points), program.length))
            rows[order] = program.set_up.map(inputs[order])
            program.integrate(rows, order, *rest)
        seen = np.isfinite(results[:, 0]).all(axis=(1, 2))
        statuses[(statuses == Status.OK) & ~seen] = self._posed.unseen
        results[statuses != Status.OK] = np.nan
        return statuses
