"""The same outputs at many values of a few parameters, again and again."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._host.waits import wait
from .._ingredients.timing import later_knots
from .._models.answers import admit, check_times
from .._models.arguments import elapsed_times, moment
from .._models.base import Model
from .._native import Advance, forced, refuted_gpus
from .batch import Batch, Builder
from .definitions import Curve
from .evaluator import Evaluator, solver_of
from .outputs import Outputs, Settings
from .xla.chunks import padded

# The most results of one call, which is padded to its capacity even for one point.
_MOST_NUMBERS = 2**22
_MOST_POINTS = 2**14


class Predictor:
    """Outputs of a model, and their Jacobian for the parameters `wrt`.

    Args:
        model: The template.
        names: The parameters that a call sets.
        seed: The initial prevalence, in Python's own types.
        outputs: One question; or curves, which are joined end to end.
        start: The time of the seeding, at which a question reads any schedules.
        ts: The times of the curves.
        wrt: Some of `names`; by default all.
        together: How many successive points are to be subtracted from each other.
        alike_until: The time before which those points have the same solution.
        rtol: The relative tolerance of a step, in place of the usual one.

    Attributes:
        is_native: Whether it gives curves, and the native back end finds them.
    """

    rtol = 1e-8

    @wait("Solving")
    def __init__(
        self,
        model: Model,
        names: tuple[str, ...],
        seed: Any,
        outputs: Sequence[Curve],
        start: float,
        ts: np.ndarray | None = None,
        wrt: tuple[str, ...] | None = None,
        together: int = 1,
        alike_until: float = -np.inf,
        rtol: float | None = None,
    ) -> None:
        wrt = names if wrt is None else wrt
        # The slopes for knots that come after the last time are known to be 0.
        unseen = set() if ts is None or not wrt else later_knots(model, names, ts)
        self._seen = np.array([True, *(name not in unseen for name in wrt)])
        wrt = tuple(name for name in wrt if name not in unseen)
        wanted = Outputs.of({str(i): output for i, output in enumerate(outputs)})
        layout, values, tangents = Builder(model, seed, wrt).batch({}, {}, 1)
        self._rows, self._template = (
            layout.rows_of(names),
            Batch(layout, values, tangents),
        )
        self._size, self.is_native = None if ts is None else ts.size, False
        # One width and one capacity, so that every call shares one of XLA's programs.
        width, self._capacity, times = None, 1024 * together, None
        if ts is None:
            width, self._capacity = min(8, model._formulation()._widest_batch or 8), 256
        else:
            admit(model, layout.unpack(values[:, 0])[1], wanted.measures)
            choice, work = forced(), self._template.work(curves=True)
            solver = partial(solver_of, self._template, wanted, choice)
            self.is_native = work.natively(solver, choice) is not None
            if self.is_native:
                # Nothing is padded here, and a GPU needs many points at once.
                self._capacity = _MOST_POINTS * together
            else:
                # Padding lets a fit and its band share one of XLA's programs.
                ts = np.append(ts, np.full(-ts.size % 64, ts.max(initial=-np.inf)))
                width, self._capacity = (8, 256) if wrt else (None, self._capacity)
            times = elapsed_times(ts, start)
            check_times(model, np.asarray(times[2]))
            numbers = ts.size * len(outputs) * (1 + len(wrt))
            room = padded(_MOST_NUMBERS // (numbers * together) + 1) // 2
            self._capacity = min(self._capacity, max(room, 1) * together)
        if rtol is None and wrt:
            rtol = self.rtol
        tolerance = None if rtol is None else np.array(rtol)
        settings = Settings(times, moment(model, start), tolerance, None)
        evaluator = Evaluator.of(self._template, wanted, settings, width)
        self._evaluator = evaluator._replace(
            together=together, alike_until=alike_until - start
        )

    def _some(self, x: np.ndarray, advance: Advance) -> np.ndarray:
        layout, template, seeds = self._template
        values = np.repeat(template, len(x), axis=1)
        values[self._rows] = x.T
        batch = Batch(layout, values, np.tile(seeds, len(x)))
        outputs = self._evaluator.evaluate(batch, advance, self._capacity).results
        if self._size is None:
            return next(iter(outputs.values()))
        return np.concatenate([x[..., : self._size] for x in outputs.values()], -1)

    @wait("Solving")
    def __call__(
        self, x: np.ndarray, advance: Advance = lambda points: None
    ) -> np.ndarray:
        """For rows of parameter values, the outputs and then their derivatives."""
        refuted = refuted_gpus()
        batches = [x[i : i + self._capacity] for i in range(0, len(x), self._capacity)]
        outputs = [self._some(rows, advance) for rows in batches]
        # A GPU has given wrong numbers, so it may have done so in an earlier batch too.
        if refuted_gpus() > refuted:
            return self(x)
        solved = np.concatenate(outputs)
        if self._seen.all():
            return solved
        # As with any slope, that of a failed solve is NaN.
        whole = np.repeat(0 * solved[:, :1], len(self._seen), axis=1)
        whole[:, self._seen] = solved
        return whole
