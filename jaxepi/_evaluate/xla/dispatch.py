"""Running kernels over a batch, on every core and device, within their memory."""

import itertools
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from ..batch import Batch
from ..definitions import Curve
from ..outputs import Settings
from . import chunks, kernels, workers
from .chunks import Call, Pass
from .memory import Limits

Keep = Callable[[Pass, list[np.ndarray]], None]
"""Takes each output at the points of a part of a pass. Any thread may call it."""


class Dispatcher:
    """The calls for one batch, which are compiled for up to `capacity` points."""

    def __init__(
        self, batch: Batch, settings: Settings, capacity: int, limits: Limits
    ) -> None:
        self._batch, self._settings = batch, settings
        self._capacity, self._limits = capacity, limits
        self._devices = workers.local_devices()
        self._budgeted = limits.budget(self._devices) is not None

    def steps_needed(
        self, fields: tuple[Curve, ...]
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The results of `kernels.steps_needed` for the whole batch."""
        (layout, values, _), kernel = self._batch, kernels.steps_needed
        key, size = (kernel, layout, fields), values.shape[1]

        def arguments(first: int, width: int) -> tuple[Any, ...]:
            some = values.take(np.arange(first, first + width), axis=1, mode="clip")
            return layout, fields, some, self._settings

        def every(width: int) -> list[list[np.ndarray]]:
            with workers.turn(self._devices):
                return [
                    [np.asarray(x) for x in kernel(*arguments(first, width))]
                    for first in range(0, size, width)
                ]

        self._limits.fit(
            key, self._capacity, 1, lambda width: kernel.compiled(*arguments(0, width))
        )
        estimates = None
        while estimates is None:
            width = min(self._capacity, self._limits[key])
            estimates = self._limits.attempt(key, width, 1, partial(every, width))
        steps, pace, equations = zip(*estimates, strict=True)
        steps, pace = (np.concatenate(x)[:size] for x in (steps, pace))
        return steps, pace, int(equations[0])

    def _key(self, job: Pass) -> Hashable:
        return job.kernel, self._batch.layout, job.what

    def _calls(self, job: Pass) -> list[Call]:
        most = self._limits[self._key(job)]
        if workers.accelerated(self._devices):
            return chunks.for_accelerators(job, self._capacity, most)
        threads = workers.threads(self._devices)
        return chunks.for_cores(job, self._capacity, most, threads)

    def _arguments(self, call: Call) -> tuple[Any, ...]:
        (layout, *arrays), index = self._batch, call.chunks()
        inputs = (np.moveaxis(x[..., index], -2, 0) for x in arrays)
        count = np.int32(-(-call.job.points.size // call.width))
        return layout, call.job.what, *inputs, count, self._settings

    def _fit(self, job: Pass) -> None:
        """Learn from the program of the widest call how wide a call may be."""
        call = max(self._calls(job), key=lambda call: call.width)

        def compiled(width: int) -> Any:
            return job.kernel.compiled(*self._arguments(call._replace(width=width)))

        self._limits.fit(self._key(job), call.width, job.together, compiled)

    def _answers(self, call: Call) -> list[np.ndarray]:
        arguments, size = self._arguments(call), call.job.points.size
        with workers.turn(self._devices):
            stacks = [np.asarray(x) for x in call.job.kernel(*arguments)]
        return [x.reshape(-1, *x.shape[2:])[:size] for x in stacks]

    def _make(self, call: Call, keep: Keep) -> None:
        """Make the call, or narrower ones if it proves too wide."""
        job, key, answers = call.job, self._key(call.job), None
        if call.width <= max(self._limits[key], job.together):
            action = partial(self._answers, call)
            answers = self._limits.attempt(key, call.width, job.together, action)
        if answers is not None:
            keep(job, answers)
            return
        for narrower in self._calls(job):
            self._make(narrower, keep)

    def run(self, jobs: list[Pass], keep: Keep) -> None:
        """Visit every point of every pass."""
        if self._budgeted:
            workers.run([partial(self._fit, job) for job in jobs], self._devices)
        # Taking turns lets different kernels compile on different threads.
        turns = itertools.chain(*itertools.zip_longest(*map(self._calls, jobs)))
        tasks = [partial(self._make, call, keep) for call in turns if call]
        workers.run(tasks, self._devices)
