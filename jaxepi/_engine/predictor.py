"""The same outputs at many values of a few parameters, again and again."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from .._models.base import Model
from .._native import forced, natively
from .._questions.arguments import admit, elapsed_times, moment
from .batch import Batch, Builder
from .chunks import padded
from .evaluator import Advance, Evaluator
from .kernels import Settings, problem
from .native import solver_of
from .outputs import Curve, Outputs

# From this many equations on, a point is work enough for a core.
_LARGE = 64
# The most results of one call, which is padded to its capacity even for one point.
_MOST_NUMBERS = 2**22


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
        late: Whether `wrt` has no effect before the earliest of `ts`.
    """

    rtol = 1e-8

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
        late: bool = False,
    ) -> None:
        wrt = names if wrt is None else wrt
        wanted = Outputs.of({str(i): output for i, output in enumerate(outputs)})
        layout, values, tangents = Builder(model, seed, names).batch({}, {}, 1)
        self._rows = tangents[:, :, 0].argmax(axis=1)
        self._template = Batch(layout, values, tangents[[names.index(x) for x in wrt]])
        self._size, self._lanes = None if ts is None else ts.size, 1
        # One width and one capacity, so that every call shares one of XLA's programs.
        width, self._capacity, times = None, 1024 * together, None
        if ts is None:
            width, self._capacity = min(8, model._formulation()._widest_batch or 8), 256
        else:
            admit(model, layout.unpack(values[:, 0])[1], wanted.measures)
            choice = forced()
            if not natively(lambda: solver_of(self._template, wanted, choice), choice):
                # Late derivatives leave a long way, which one lane can go alone.
                spread = not isinstance(seed, str) and not late
                ts, width = self._suit_xla(ts, start, wanted, spread, late)
            times = elapsed_times(ts, start)
            model._check_times(np.asarray(times[2]))
            numbers = ts.size * len(outputs) * (self._lanes + len(wrt))
            room = padded(_MOST_NUMBERS // (numbers * together) + 1) // 2
            self._capacity = min(self._capacity, max(room, 1) * together)
        rtol = np.array(self.rtol) if wrt else None
        settings = Settings(times, moment(model, start), rtol, None)
        evaluator = Evaluator.of(self._template, wanted, settings, width)
        self._evaluator = evaluator._replace(together=together, late=late)

    def _suit_xla(
        self, ts: np.ndarray, start: float, outputs: Outputs, spread: bool, late: bool
    ) -> tuple[np.ndarray, int | None]:
        """Choose the lanes of a point, and return padded times and a chunk's width.

        A search soon comes down to a few points, too few to fill a vector unit. So a
        point can `spread` over one lane for each of its derivatives.
        """
        size, slopes = self._equations(start, outputs), len(self._template.tangents)
        # Padding lets a fit and its band share a program. On lanes it is free.
        more = np.full(-ts.size % (256 if size else 64), ts.max(initial=-np.inf))
        if not slopes:
            return np.append(ts, more), None
        self._lanes = slopes if size and spread else 1
        points = 8 if size < _LARGE else 4 if late else 2
        self._capacity = 32 * points
        return np.append(ts, more), points * self._lanes

    def _equations(self, start: float, outputs: Outputs) -> int:
        """How many there are, or 0 if points cannot share their steps."""
        layout, values, tangents = self._template

        def size(values: Any) -> int:
            found = problem(layout, values, start, outputs.measures)
            return 0 if found is None else found.size()

        timed = tangents[:, layout.timing_rows].any()
        return 0 if timed else eqx.filter_eval_shape(size, values[:, 0])

    def _some(self, x: np.ndarray, advance: Advance) -> np.ndarray:
        (layout, template, seeds), lanes = self._template, self._lanes
        values = np.repeat(template, len(x) * lanes, axis=1)
        values[self._rows] = np.repeat(x.T, lanes, axis=1)
        tangents = np.tile(seeds if lanes == 1 else seeds.T, len(x))
        outputs = self._evaluator.evaluate(
            Batch(layout, values, tangents),
            lambda points: advance(points / lanes),
            self._capacity * lanes,
        ).results
        found = next(iter(outputs.values()))
        if self._size is not None:
            found = np.concatenate([x[..., : self._size] for x in outputs.values()], -1)
        slopes = found[:, 1:].reshape(len(x), len(seeds), *found.shape[2:])
        return np.concatenate([found[::lanes, :1], slopes], axis=1)

    def __call__(
        self, x: np.ndarray, advance: Advance = lambda points: None
    ) -> np.ndarray:
        """For rows of parameter values, the outputs and then their derivatives."""
        firsts = range(0, len(x), self._capacity)
        return np.concatenate(
            [self._some(x[i : i + self._capacity], advance) for i in firsts]
        )
