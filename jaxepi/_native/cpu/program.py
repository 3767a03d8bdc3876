"""Solving a chunk of points on one core."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.ode import MOST_STEPS, Status
from ..graph import Graph
from ..methods import Explicit, ExplicitAhead, Implicit, Method
from ..posing import TINY, Posed
from ..request import Request
from ..stages import Stages
from ..tape import flat
from ..workspace import BEGIN, ROUTINES, Header, Lane
from . import calling, machine
from .lanes import write_stepper
from .routines import Code, Routine

# Machine code cannot be interrupted, so a call ends after some tens of milliseconds.
_OPERATIONS_IN_A_CALL = 2e7
# About the size of a core's second cache. The third can be several times slower.
_BYTES_IN_CACHE = 2**21
_VARIABLES_IN_FIRST_CACHE = 48


def width_for(variables: int) -> int:
    """A register's worth of lanes, or fewer if they would overflow the cache."""
    width = machine.width()
    # A lane holds its slopes, and about five more arrays of that length.
    overflows = 8 * (Explicit.slopes + 5) * variables * width > _BYTES_IN_CACHE
    # With fewer than four, the arithmetic loses more than the cache gains.
    return min(width, 4) if overflows else width


class Program:
    """The routines of a problem for one method. It holds no tape, and so can be kept.

    Its rows end with the values that are `fixed`, by default those that it needs.

    Attributes:
        set_up: From a point's inputs to its row, which begins with a `Header`.
        length: How many numbers a row has.
        values, stops, bends, like, unseen: As in `Posed`.
        size: The number of variables, with any tangents.
        outputs: The number of outputs at one time, with any tangents.
        seen: The variables that the outputs depend on.
        step_cost: About how many operations a step takes.
        steps_in_a_call: How many the machine code takes before it returns.
    """

    def __init__(
        self,
        posed: Posed,
        method: type[Method],
        width: int | None,
        fixed: np.ndarray | None = None,
    ) -> None:
        self.size = len(posed.state) - 1
        ahead = method is Explicit and self.size > _VARIABLES_IN_FIRST_CACHE
        self.method = ExplicitAhead if ahead else method
        self.width = width = width or width_for(self.size)
        self.values, self.stops, self.bends = posed.values, posed.stops, posed.bends
        self.like, self.unseen = posed.like, posed.unseen
        tape, state, outputs = posed.tape, posed.state, posed.outputs
        vector, product = posed.column if method is Implicit else (flat([]), flat([]))
        outputs = outputs | {"column": product}
        fixed = tape.fixed(flat(outputs.values())) if fixed is None else fixed
        self.routines = {
            name: Routine(Graph(tape, nodes, flat([state, vector]), fixed), width)
            for name, nodes in outputs.items()
        }
        row = flat([posed.row, fixed])
        self.set_up = Stages(tape, row, posed.inputs, width)
        self.seen = np.flatnonzero(np.isin(state[1:], tape.needed(outputs["observe"])))
        self.length, self.outputs = len(row), len(outputs["observe"])
        length = len(self.routines["field"].graph)
        self.step_cost = 10 * (length + 10 * self.size)
        if method is Implicit:
            self.step_cost += posed.values * (3 * length + 2 * posed.values**2)
        self.steps_in_a_call = 1 + int(_OPERATIONS_IN_A_CALL // self.step_cost)

    def prepare(self) -> dict[str, Code]:
        """The code of each routine. Even one solve repays compiling it."""
        return {
            name: x.code(math.inf if len(x.graph) else 0)
            for name, x in self.routines.items()
        }

    def stepper(self) -> machine.Compiled:
        return machine.shared(write_stepper, self.method, self.width)

    def arguments(
        self,
        rows: np.ndarray,
        order: np.ndarray,
        request: Request,
        results: np.ndarray,
        statuses: np.ndarray,
    ) -> dict[str, Any]:
        """Those of the `stepper`, with a new workspace."""
        codes, size, width, count = self.prepare(), self.size, self.width, len(rows)
        times, places = request.sorted_times()
        outputs, n_times = self.outputs, request.ts.size
        sizes = {
            "lanes": len(Lane._fields),
            "point": self.length,
            "y": 1 + size + self.values,
            **dict.fromkeys(("z", "between"), 1 + size),
            "slopes": size * self.method.slopes,
            "out": 1 + outputs,
            "spare": 1,
            "records": 0,
            "scratch": 1 + max(x.scratch for x in codes.values()),
            "matrices": self.method.matrices(self.values),
        }
        return dict(
            **machine.arrays(width, **sizes),
            **{name: (codes[name].handle, calling.HANDLE) for name in ROUTINES},
            budget=self.steps_in_a_call,
            count=len(order),
            length=self.length,
            values=self.values,
            size=size,
            stops=self.stops,
            bends=self.bends,
            n_times=n_times,
            n_outputs=outputs,
            n_seen=len(self.seen),
            most_steps=min(request.max_steps or MOST_STEPS, 2**62),
            continued=0,
            recording=0,
            rows=(rows, count * self.length),
            times=(times, n_times + 1),
            places=(places, n_times + 1),
            results=(results, count * outputs * n_times),
            order=(order.astype(np.int64), len(order)),
            seen=(self.seen.astype(np.int64), len(self.seen)),
            statuses=(statuses, count),
            begun=(np.zeros(1, np.int64), 1),
            recorded=(np.zeros(1, np.int64), 1),
            progress=(np.zeros(2 * width, np.int64), 2 * width),
        )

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
        arguments = self.arguments(rows, order, request, results, statuses)
        advance = self.stepper().bind(**arguments | {"continued": int(continued)})
        while not advance():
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
        start = len(Header._fields) + 2 * self.stops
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
