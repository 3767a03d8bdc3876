"""Which kernel visits which points of a batch."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._models.answers import plan_steps
from ..._models.turnover import is_open
from ..batch import Batch
from ..outputs import QUESTIONS, Outputs, Settings
from . import kernels, workers
from .chunks import Pass, padded
from .dispatch import Dispatcher

_MOST_SHARED_STEPS = 30_000
_BAND = 0.2
_DEFAULT_WIDTH = 32
_SEPARATE_WIDTH = 8


def _lanes(equations: int, gradients: int, accelerated: bool) -> int:
    """Enough points to fill long loops, and few enough for a step to stay in cache."""
    width = padded(1600 // equations + 1) // (2 if gradients else 1)
    return min(max(width, 32), 128) // (1 if accelerated else 4)


def _by_jumps(times: np.ndarray, tangents: np.ndarray) -> np.ndarray | int:
    """A label for each set of points that jump together; -1 for points that go alone.

    A shared step ends at one time, which has no derivative.
    """
    if not len(times) or tangents.any():
        return -bool(len(times))
    _, labels, counts = np.unique(
        times, return_inverse=True, return_counts=True, axis=1
    )
    return np.where(
        (counts >= _SEPARATE_WIDTH) | (len(counts) == 1), np.arange(len(counts)), -1
    )[labels.ravel()]


class Passes(NamedTuple):
    """The passes for some outputs. The fields are those of an `Evaluator`."""

    outputs: Outputs
    settings: Settings
    width: int | None
    together: int

    def question(self, batch: Batch, name: str) -> Pass:
        (layout, values, _), asked = batch, self.outputs.questions[name]
        every, models = np.arange(values.shape[1]), layout.unpack(values)[0]
        solver = layout.unpack(values[:, 0])[0]._formulation()
        what = asked, asked == "endemic_prevalence" and is_open(models)
        width = QUESTIONS[asked] if isinstance(asked, str) else _DEFAULT_WIDTH
        width = self.width or min(width, solver._widest_batch or width)
        job = Pass((name,), kernels.question, what, every, width)
        return job._replace(one_width=self.width is not None)

    def curves(self, batch: Batch, dispatcher: Dispatcher) -> Iterator[Pass]:
        layout, values, tangents = batch
        one_width = self.width is not None
        names, fields = zip(*self.outputs.curves.items(), strict=True)
        steps, pace, size = dispatcher.steps_needed(fields)
        steps, pace = (
            x.reshape(-1, self.together).max(1).repeat(self.together)
            for x in (steps, pace)
        )
        # Lanes share the steps of the stiffest among them. So points are sorted into
        # bands of stiffness, and within a band by pace. The stiffest go first, so that
        # no thread is left with a long chunk at the end.
        bands = np.round(np.log1p(np.minimum(steps, 1e30)) / _BAND)
        order = np.lexsort((np.where(bands % 2, pace, -pace), -bands))
        order = order[~np.isnan(steps[order])]
        timing = layout.timing_rows
        # Points to be subtracted share their steps, which end at the jumps of them all.
        shares_steps = self.together > 1 and not tangents[:, timing].any()
        jump_group = (
            0 if shares_steps else _by_jumps(values[timing], tangents[:, timing])
        )
        jump_group = np.where(steps <= _MOST_SHARED_STEPS, jump_group, -1)[order]
        if (alone := order[jump_group < 0]).size:
            model, _ = layout.unpack(values[:, alone])
            horizon = float(self.settings.times[2].max())
            what = fields, plan_steps(model, horizon)
            yield Pass(names, kernels.separate_curves, what, alone, _SEPARATE_WIDTH)
        accelerated = workers.accelerated(workers.local_devices())
        for label in np.unique(jump_group[jump_group >= 0]):
            shared = order[jump_group == label]
            width = self.width or _lanes(size, len(tangents), accelerated)
            width += -width % self.together
            what = fields, accelerated
            job = Pass(names, kernels.lane_curves, what, shared, width, steps[shared])
            yield job._replace(together=self.together, one_width=one_width)
