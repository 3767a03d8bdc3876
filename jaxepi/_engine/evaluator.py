"""Evaluating a batch: which back end and kernel visit which points, and when."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._models.answers import plan_steps
from .._models.turnover import is_open
from .._native import JAX, NATIVE, Advance, Request, forced, left_to_jax
from .._numerics.lanes import RTOL
from . import kernels, native, workers
from .batch import Batch
from .chunks import Pass, padded
from .dispatch import Dispatcher
from .kernels import Settings
from .memory import Limits
from .native import Evaluated
from .outputs import QUESTIONS, Outputs

_MOST_SHARED_STEPS = 30_000
_BAND = 0.2
_DEFAULT_WIDTH = 32
_SEPARATE_WIDTH = 8
# Points that take their own steps differ by the solver's error, too.
_RTOL_OF_DIFFERENCES = 1e-10
_OWN_FUNCTION = "an output is your own function"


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


class Evaluator(NamedTuple):
    """What to compute at each point of a batch."""

    outputs: Outputs
    settings: Settings
    shapes: dict[str, tuple[int, ...]]
    """The shape of each output at one point."""
    limits: Limits
    backend: str | None
    """The one that the caller's environment forces, which a worker's may not."""
    width: int | None = None
    """The points in a chunk of questions or of shared steps, to override the usual."""
    together: int = 1
    """How many successive points are to be subtracted from each other. On JAX they
    share their steps, and so fail together."""
    alike_until: float = 0.0
    """For how long after the start those points have the same solution."""
    uses_gpus: bool = True
    """Whether native curves may go to a GPU."""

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
        settings, backend = jax.tree.map(np.asarray, settings), forced()
        if outputs.has_functions:
            left_to_jax(_OWN_FUNCTION, backend)
        shapes = {name: settings.times[0].shape for name in outputs.curves}
        for name, what in outputs.questions.items():
            shapes[name] = ()
            if not isinstance(what, str):
                inputs = batch.values[None], batch.tangents[None], 1, settings
                like = kernels.question.eval_shape(batch.layout, (what, False), *inputs)
                shapes[name] = like[0].shape[3:]
        return cls(outputs, settings, shapes, Limits(max_chunk), backend, width)

    def _question(self, batch: Batch, name: str) -> Pass:
        (layout, values, _), asked = batch, self.outputs.questions[name]
        every, models = np.arange(values.shape[1]), layout.unpack(values)[0]
        solver = layout.unpack(values[:, 0])[0]._formulation()
        what = asked, asked == "endemic_prevalence" and is_open(models)
        width = QUESTIONS[asked] if isinstance(asked, str) else _DEFAULT_WIDTH
        width = self.width or min(width, solver._widest_batch or width)
        job = Pass((name,), kernels.question, what, every, width)
        return job._replace(one_width=self.width is not None)

    def _curves(self, batch: Batch, dispatcher: Dispatcher) -> Iterator[Pass]:
        layout, values, tangents = batch
        one_width = self.width is not None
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
        timing = layout.timing_rows
        # Points to be subtracted share their steps, which end at the jumps of them all.
        shares_steps = self.together > 1 and not tangents[:, timing].any()
        company = 0 if shares_steps else _by_jumps(values[timing], tangents[:, timing])
        company = np.where(steps <= _MOST_SHARED_STEPS, company, -1)[order]
        if (alone := order[company < 0]).size:
            model, _ = layout.unpack(values[:, alone])
            horizon = float(self.settings.times[2].max())
            what = fields, plan_steps(model, horizon)
            yield Pass(names, kernels.separate_curves, what, alone, _SEPARATE_WIDTH)
        accelerated = workers.accelerated(workers.local_devices())
        for label in np.unique(company[company >= 0]):
            shared = order[company == label]
            width = self.width or _lanes(size, len(tangents), accelerated)
            width += -width % self.together
            what = fields, accelerated
            job = Pass(names, kernels.lane_curves, what, shared, width, steps[shared])
            yield job._replace(together=self.together, one_width=one_width)

    def _native_curves(
        self, batch: Batch, advance: Advance, into: Mapping[str, np.ndarray]
    ) -> Evaluated:
        (_, start, elapsed), _, rtol, atol = self.settings
        if rtol is None:
            rtol = RTOL if self.together == 1 else _RTOL_OF_DIFFERENCES
        backend = self.backend if self.uses_gpus else NATIVE
        request = Request(elapsed.astype(float), rtol, atol, backend=backend)
        if self.alike_until > 0:
            until = float(elapsed.dtype.type(self.alike_until))
            request = request._replace(together=self.together, alike_until=until)
        rest = advance, self.limits.most, into
        return native.curves(batch, self.outputs, start, request, *rest)

    def blank(self, name: str, points: int, gradients: int) -> np.ndarray:
        """What an output would be if every point failed."""
        shape = (points, 1 + gradients, *self.shapes[name])
        return np.full(shape, np.nan, jnp.result_type(float))

    def _by_jax(
        self,
        batch: Batch,
        names: list[str],
        report: Callable[[float, int], None],
        capacity: int,
    ) -> Evaluated:
        gradients, _, count = batch.tangents.shape
        results = {name: self.blank(name, count, gradients) for name in names}

        def keep(job: Pass, answers: list[np.ndarray]) -> None:
            for name, answer in zip(job.names, answers, strict=True):
                results[name][job.points] = answer
            report(job.points.size, len(job.names))

        capacity = padded(max(capacity, count))
        dispatcher = Dispatcher(batch, self.settings, capacity, self.limits)
        jobs = [self._question(batch, x) for x in names if x not in self.outputs.curves]
        if len(jobs) < len(names):
            jobs += self._curves(batch, dispatcher)
        dispatcher.run(jobs, keep)
        return Evaluated.of(results, [JAX])

    def evaluate(
        self,
        batch: Batch,
        advance: Advance = lambda points: None,
        capacity: int = 1,
        into: Mapping[str, np.ndarray] | None = None,
    ) -> Evaluated:
        """Every output at each point.

        Args:
            batch: The points.
            advance: Is told of those that are done.
            capacity: Batches of up to so many points share the programs of XLA.
            into: Arrays that may be used for results, which saves the caller a copy.
        """
        curves = len(self.outputs.curves)
        if not self.outputs.has_functions:  # A user's function may read a knot by name.
            batch = batch._replace(layout=batch.layout.stacked())

        def report(points: float, outputs: int) -> None:
            advance(points * outputs / len(self.shapes))

        def solve() -> Evaluated:
            return self._native_curves(batch, lambda x: report(x, curves), into or {})

        def ask(name: str, question: str) -> Evaluated:
            at = 0.0 if self.settings.at is None else self.settings.at
            rest = self.backend, lambda done: report(done, 1), self.limits.most
            answers = native.answers(question, batch, at, *rest)
            return Evaluated.of({name: answers}, [NATIVE])

        served = [batch.work(True).natively(solve, self.backend)] if curves else []
        for name, question in self.outputs.questions.items():
            if isinstance(question, str):
                task = partial(ask, name, question)
                served.append(batch.work(False).natively(task, self.backend))
        if self.outputs.has_functions:
            batch.work(False).on_jax(_OWN_FUNCTION)
        parts = [part for part in served if part]
        if left := [x for x in self.shapes if not any(x in y.results for y in parts)]:
            parts.append(self._by_jax(batch, left, report, capacity))
        return Evaluated(
            {name: x for part in parts for name, x in part.results.items()},
            np.all([part.ok for part in parts], axis=0),
            frozenset().union(*(part.backends for part in parts)),
        )
