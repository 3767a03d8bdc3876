"""Evaluating a batch in chunks, on every core and device."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from . import kernels, workers
from .batch import Batch
from .kernels import Settings
from .outputs import QUESTIONS, Outputs
from .programs import Program

_MOST_SHARED_STEPS = 30_000
_BAND = 0.2
_STACK = 16
_DEFAULT_WIDTH = 32
_SEPARATE_WIDTH = 8
_ACCELERATOR_FACTOR = 128

Advance = Callable[[float], None]


class Pass(NamedTuple):
    """One kernel, and the points that it is to visit in order."""

    names: tuple[str, ...]
    kernel: Program
    what: Any
    points: np.ndarray
    width: int
    """How many points make a chunk."""
    costs: np.ndarray | None = None
    """The relative cost of each point, if they differ."""

    def stacks(self, threads: int) -> list[slice]:
        """Runs of chunks, none so costly as to keep the other threads waiting."""
        firsts = np.arange(0, self.points.size, self.width)
        costs = np.ones(firsts.size) if self.costs is None else self.costs[firsts] + 1
        share = np.cumsum(costs) // (costs.sum() / (4 * threads))
        edges = np.union1d(firsts[::_STACK], firsts[np.diff(share, prepend=-1) > 0])
        return [slice(*x) for x in itertools.pairwise([*edges, self.points.size])]


def _padded(size: int) -> int:
    """The next power of two: few sizes mean few compilations."""
    return 1 << (size - 1).bit_length()


def _lanes(equations: int, gradients: int) -> int:
    """Enough points to fill long loops, and few enough for a step to stay in cache."""
    width = _padded(1600 // equations + 1) // (2 if gradients else 1)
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
    width: int | None = None
    """The points in a chunk of questions or of shared steps, to override the usual."""
    together: int = 1
    """How many successive points must share their steps, and so fail together."""

    @classmethod
    def of(
        cls,
        batch: Batch,
        outputs: Outputs,
        settings: Settings,
        width: int | None = None,
    ) -> "Evaluator":
        """For batches like this one. Tracing the user's functions checks them early."""
        settings = jax.tree.map(np.asarray, settings)
        shapes = {name: settings.times[0].shape for name in outputs.curves}
        for name, what in outputs.questions.items():
            shapes[name] = ()
            if not isinstance(what, str):
                inputs = batch.values[None], batch.tangents[None], 1, settings
                traced = kernels.question.jitted.trace(batch.layout, what, *inputs)
                shapes[name] = traced.out_info[0].shape[3:]
        return cls(outputs, settings, shapes, width)

    def _passes(self, batch: Batch, capacity: int) -> Iterator[Pass]:
        layout, values, tangents = batch
        every = np.arange(values.shape[1])
        for name, what in self.outputs.questions.items():
            width = QUESTIONS[what] if isinstance(what, str) else _DEFAULT_WIDTH
            width = min(
                width, layout.unpack(values[:, 0])[0]._solver()._widest_batch or width
            )
            yield Pass((name,), kernels.question, what, every, self.width or width)
        if not self.outputs.curves:
            return
        names, fields = zip(*self.outputs.curves.items(), strict=True)
        padded = values.take(np.arange(capacity), axis=1, mode="clip")
        *needs, size = kernels.steps_needed(layout, fields, padded, self.settings)
        steps, pace = (np.asarray(x)[: every.size] for x in needs)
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
        for label in np.unique(company[company >= 0]):
            shared = order[company == label]
            width = self.width or _lanes(int(size), len(tangents))
            width += -width % self.together
            yield Pass(names, kernels.lane_curves, fields, shared, width, steps[shared])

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
        devices = workers.local_devices()
        factor = 1 if devices[0].platform == "cpu" else _ACCELERATOR_FACTOR
        capacity = _padded(max(capacity, batch.values.shape[1]))
        results = self.blank(batch.values.shape[1], len(batch.tangents))

        def run(job: Pass, part: slice) -> None:
            points = job.points[part]
            depth = min(_STACK, -(-capacity // job.width))
            index = points.take(np.arange(depth * job.width), mode="clip")
            inputs = (
                np.moveaxis(x[..., index.reshape(depth, -1)], -2, 0) for x in batch[1:]
            )
            count = np.int32(-(-points.size // job.width))
            answers = job.kernel(batch.layout, job.what, *inputs, count, self.settings)
            for name, answer in zip(job.names, answers, strict=True):
                flat = np.asarray(answer).reshape(-1, *answer.shape[2:])
                results[name][points] = flat[: points.size]
            advance(points.size * len(job.names) / len(results))

        queues = []
        for job in self._passes(batch, capacity):
            job = job._replace(width=min(job.width * factor, capacity))
            stacks = job.stacks(workers.threads(devices))
            queues.append([functools.partial(run, job, part) for part in stacks])
        # Taking turns lets different kernels compile on different threads.
        turns = itertools.chain.from_iterable(itertools.zip_longest(*queues))
        workers.run(list(filter(None, turns)), devices)
        return results
