"""The programs of one problem, and which of them takes a point."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.ode import LARGEST_IMPLICIT, Status
from ..._programs.kept import kept
from ..methods import Explicit, Implicit, Method
from ..posing import Posed
from ..request import Request
from ..tape import Unsupported
from ..workspace import STATUS, STIFF
from . import machine
from .adjoint_program import AdjointProgram
from .program import Program, inputs_of


class Programs:
    """A problem's explicit program, and its implicit one for points that are stiff.

    Args:
        pose: Traces the problem, which is not needed for a program that was kept.
        key: What `pose` depends on, for `kept`.
        width: The number of lanes, if not what suits this CPU and this problem.
        reversible: Whether to make the `adjoint` program, if the tangent allows one.
    """

    def __init__(
        self, pose: Callable[[], Posed], key: Any, width: int | None, reversible: bool
    ) -> None:
        self._pose, self._key, self._width = functools.cache(pose), key, width
        self.adjoint = self._kept(AdjointProgram, self._adjoint) if reversible else None
        self.explicit = (
            self.adjoint.forwards if self.adjoint else self._program(Explicit)
        )
        if self.explicit.values > LARGEST_IMPLICIT:
            self._pose.cache_clear()  # Its tape is long, and will not be needed again.
        self._stiff: Program | None = None
        self._lock = threading.Lock()

    def _kept(self, kind: type, make: Callable[[], Any]) -> Any:
        return kept((self._key, kind, self._width, machine.description()), make)

    def _program(self, method: type[Method]) -> Program:
        return self._kept(method, lambda: Program(self._pose(), method, self._width))

    def _adjoint(self) -> AdjointProgram | None:
        posed = self._pose()
        try:
            return AdjointProgram(posed, self._width)
        except Unsupported:
            return None

    def implicit(self) -> Program:
        """Few points are stiff, so this is made only when one is."""
        with self._lock:
            self._stiff = self._stiff or self._program(Implicit)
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
        if request.max_steps is None and self.explicit.values <= LARGEST_IMPLICIT:
            # Rates can grow on the way, as when one sex runs short of free sites.
            stiff |= statuses == Status.TOO_MANY_STEPS
        if (order := np.flatnonzero(sound & stiff)).size:
            statuses[order] = Status.OK
            program = self.implicit()
            rows = np.empty((len(points), program.length))
            rows[order] = program.set_up.map(inputs[order])
            program.integrate(rows, order, *rest)
        seen = np.isfinite(results[:, 0]).all(axis=(1, 2))
        statuses[(statuses == Status.OK) & ~seen] = self.explicit.unseen
        results[statuses != Status.OK] = np.nan
        return statuses
