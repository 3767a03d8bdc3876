"""Evaluating a batch: which kernel visits which points, and in what order."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._models.turnover import is_open
from .._numerics.lanes import Form
from . import kernels, workers
from .batch import Batch
from .chunks import Pass, padded
from .dispatch import Dispatcher
from .kernels import Settings
from .memory import Limits
from .outputs import QUESTIONS, Outputs

_MOST_SHARED_STEPS = 30_000
_BAND = 0.2
_FEW_EQUATIONS = 20
_FEW_POINTS = 512
_DEFAULT_WIDTH = 32
_SEPARATE_WIDTH = 8

Advance = Callable[[float], None]


def _lanes(equations: int, gradients: int) -> int:
    """Enough points to fill long loops, and few enough for a step to stay in cache."""
    width = padded(1600 // equations + 1) // (2 if gradients else 1)
    return min(max(width, 32), 128)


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


class Evaluator(NamedTuple):
    """What to compute at each point of a batch."""

    outputs: Outputs
    settings: Settings
    shapes: dict[str, tuple[int, ...]]
    """The shape of each output at one point."""
    limits: Limits
    width: int | None = None
    """The points in a chunk of questions or of shared steps, to override the usual."""
    together: int = 1
    """How many successive points must share their steps, and so fail together."""
    late: bool = False
    """Whether the derivatives are known to be 0 until the earliest time."""

    @classmethod
    def of(
        cls,
        batch: Batch,
        outputs: Outputs,
        settings: Settings,
        width: int | None = None,
        max_chunk: int | None = None,
    ) -> "Evaluator":
        """For batches like this one. Tracing the user's functions checks them early."""
        settings = jax.tree.map(np.asarray, settings)
        shapes = {name: settings.times[0].shape for name in outputs.curves}
        for name, what in outputs.questions.items():
            shapes[name] = ()
            if not isinstance(what, str):
                inputs = batch.values[None], batch.tangents[None], 1, settings
                like = kernels.question.eval_shape(batch.layout, (what, False), *inputs)
                shapes[name] = like[0].shape[3:]
        return cls(outputs, settings, shapes, Limits(max_chunk), width)

    def _question(self, batch: Batch, name: str, capacity: int) -> Pass:
        (layout, values, _), asked = batch, self.outputs.questions[name]
        every, ours = np.arange(values.shape[1]), isinstance(asked, str)
        solver = layout.unpack(values[:, 0])[0]._solver()
        what = (
            asked,
            asked == "endemic_prevalence" and is_open(layout.unpack(values)[0]),
        )
        cores = not workers.accelerated(workers.local_devices())
        if ours and cores and solver._brief and capacity <= _FEW_POINTS:
            # One by one, as vectorising would take longer than it saves.
            return Pass((name,), kernels.few_questions, what, every, 1)
        width = QUESTIONS[asked] if isinstance(asked, str) else _DEFAULT_WIDTH
        width = self.width or min(width, solver._widest_batch or width)
        job = Pass((name,), kernels.question, what, every, width)
        return job._replace(one_width=self.width is not None)

    def _passes(
        self, batch: Batch, dispatcher: Dispatcher, capacity: int
    ) -> Iterator[Pass]:
        layout, values, tangents = batch
        one_width = self.width is not None
        for name in self.outputs.questions:
            yield self._question(batch, name, capacity)
        if not self.outputs.curves:
            return
        names, fields = zip(*self.outputs.curves.items(), strict=True)
        steps, pace, size = dispatcher.steps_needed(fields)
        steps, pace = (
            x.reshape(-1, self.together).max(1).repeat(self.together)
            for x in (steps, pace)
        )
        # Lanes pay for the most demanding among them, so like goes with like: in bands
        # of stiffness, and within a band by pace. The stiffest go first, so that no
        # thread is left with a long chunk at the end.
        bands = np.round(np.log1p(np.minimum(steps, 1e30)) / _BAND)
        order = np.lexsort((np.where(bands % 2, pace, -pace), -bands))
        order = order[~np.isnan(steps[order])]
        company = _by_jumps(values[layout.timing_rows], tangents[:, layout.timing_rows])
        company = np.where(steps <= _MOST_SHARED_STEPS, company, -1)[order]
        if (alone := order[company < 0]).size:
            model, _ = layout.unpack(values[:, alone])
            horizon = float(self.settings.times[2].max())
            what = fields, model._plan(horizon)
            yield Pass(names, kernels.separate_curves, what, alone, _SEPARATE_WIDTH)
        accelerated = workers.accelerated(workers.local_devices())
        # A loop's own cost shows only beside few equations, or on an accelerator.
        form = Form(
            accelerated,
            size > _FEW_EQUATIONS and bool(len(tangents)) and not accelerated,
        )
        for label in np.unique(company[company >= 0]):
            shared = order[company == label]
            width = self.width or _lanes(size, len(tangents))
            width += -width % self.together
            what = fields, form, self.late
            job = Pass(names, kernels.lane_curves, what, shared, width, steps[shared])
            yield job._replace(together=self.together, one_width=one_width)

    def blank(self, points: int, gradients: int) -> dict[str, np.ndarray]:
        """What `evaluate` would return if every point failed."""
        leading = (points, 1 + gradients)
        return {
            name: np.full(leading + shape, np.nan, jnp.result_type(float))
            for name, shape in self.shapes.items()
        }

    def evaluate(
        self, batch: Batch, advance: Advance = lambda points: None, capacity: int = 1
    ) -> dict[str, np.ndarray]:
        """Each output, with axes (points, 1 + gradients, ...). Failures are NaN.

        Batches of up to `capacity` points share their compiled programs.
        """
        capacity = padded(max(capacity, batch.values.shape[1]))
        results = self.blank(batch.values.shape[1], len(batch.tangents))

        def keep(job: Pass, answers: list[np.ndarray]) -> None:
            for name, answer in zip(job.names, answers, strict=True):
                results[name][job.points] = answer
            advance(job.points.size * len(job.names) / len(results))

        dispatcher = Dispatcher(batch, self.settings, capacity, self.limits)
        dispatcher.run(list(self._passes(batch, dispatcher, capacity)), keep)
        return results
