"""The threads that take a call's chunks to the GPUs, and check their work."""

import concurrent.futures
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._host.machine import cores
from ..choice import CUDA, NATIVE
from ..chunks import SECONDS_BETWEEN_CHECKS, Chunks
from ..cpu.program import inputs_of
from ..cpu.programs import Programs
from ..request import Request
from .gpus import Difference, Gpu, gpus
from .kernel import MOST_VARIABLES, Kernel
from .launch import Launch, Loaded

# Rough figures, to tell what a batch would cost the cores.
_STEPS_IN_A_SOLVE, _OPERATIONS_IN_A_SECOND = 60, 2e10
# The cores finish a smaller batch before a GPU can have solved one point.
_LEAST_POINTS, _LEAST_SECONDS = 256, 0.004
# A kernel takes seconds to compile. So it is compiled only once large batches have
# added up to this much work.
_SECONDS_THAT_REPAY_COMPILING = 0.5
_CHECKED_POINTS = 8
# A CPU takes subnormal numbers as 0 and a GPU does not, which can move tiny outputs.
_NEGLIGIBLE = 1e-200


class Batch(NamedTuple):
    """The points of one call, and the arrays that its threads fill in."""

    points: np.ndarray
    request: Request
    results: np.ndarray
    by_gpu: np.ndarray
    """Whether a GPU has solved each point."""


def _start(function: Callable[..., None], *arguments: Any) -> None:
    # Not a daemon: Python can crash if it ends while a thread is in the driver.
    name = "jaxepi GPU"
    threading.Thread(target=function, args=arguments, name=name, daemon=False).start()


class Feeder:
    """Gives one problem's points to GPUs."""

    def __init__(self, programs: Programs) -> None:
        self._programs, self._program = programs, programs.explicit
        self._kernel: Kernel | None = None
        self._loaded: dict[Gpu, concurrent.futures.Future[Loaded]] = {}
        self._seconds = 0.0
        self._writing, self._loading = threading.Lock(), threading.Lock()

    def kernel(self) -> Kernel:
        with self._writing:
            self._kernel = self._kernel or Kernel(self._program)
            return self._kernel

    def gpus_for(self, points: int, choice: str | None) -> list[Gpu]:
        """Those that are to share a batch of this size."""
        if choice == NATIVE or self._program.values > MOST_VARIABLES:
            return []
        if choice == CUDA:
            return gpus()
        operations = points * _STEPS_IN_A_SOLVE * self._program.step_cost
        seconds = operations / (_OPERATIONS_IN_A_SECOND * cores())
        if points < _LEAST_POINTS or seconds < _LEAST_SECONDS:
            return []
        self._seconds += seconds
        repaid = self._loaded or self._seconds >= _SECONDS_THAT_REPAY_COMPILING
        return gpus() if repaid else []

    def _load(self, gpu: Gpu, future: concurrent.futures.Future[Loaded]) -> None:
        try:
            with gpu.card() as card:
                future.set_result(Loaded.of(self.kernel(), card, gpu.capacity(card)))
        except Exception as error:
            gpu.fail(error)
            if not future.done():
                future.set_exception(error)

    def _ready(self, gpu: Gpu, chunks: Chunks) -> Loaded | None:
        """Wait for the kernel, which goes on compiling if the call ends first."""
        with self._loading:
            future = self._loaded.get(gpu)
            if future is None or (future.done() and future.exception()):
                future = self._loaded[gpu] = concurrent.futures.Future()
                _start(self._load, gpu, future)
        while not future.done():
            if chunks.closed.wait(SECONDS_BETWEEN_CHECKS):
                return None
        return None if future.exception() else future.result()

    def _inputs(self, batch: Batch, chunks: Chunks, launched: range) -> np.ndarray:
        """The kernel's rows. The host runs the set-up as far as its last call."""
        set_up = self._program.set_up
        if not set_up.calls_host:
            return batch.points[chunks.points(launched)]
        rows = []
        for i in launched:
            if chunks.closed.is_set():
                raise concurrent.futures.CancelledError
            points = batch.points[chunks.points(range(i, i + 1))]
            rows.append(set_up.before_last(inputs_of(points, batch.request)))
        return np.concatenate(rows)

    def _check(self, batch: Batch, solved: np.ndarray) -> None:
        """Solve a few of these points on the CPU too, from the first to the last."""
        sets = solved.reshape(-1, batch.request.together)
        count = min(max(_CHECKED_POINTS // sets.shape[1], 3), len(sets))
        rows = sets[np.linspace(0, len(sets) - 1, count).round().astype(int)].ravel()
        given = batch.results[rows]
        expected = np.empty_like(given)
        self._programs.solve(batch.points[rows], batch.request, expected, lambda: None)
        if not (np.abs(given - expected) <= _NEGLIGIBLE).all():
            raise Difference

    def _solve(
        self, gpu: Gpu, loaded: Loaded, batch: Batch, chunks: Chunks, launched: range
    ) -> None:
        inputs = self._inputs(batch, chunks, launched)
        with gpu.card() as card:
            launch = Launch(card, loaded, inputs, batch.request)
            if not (collected := chunks.collect(launched)):
                return
            points = chunks.points(collected)
            solved = launch.fetch(batch.results[points])
        if solved.any():
            self._check(batch, points.start + np.flatnonzero(solved))
            batch.by_gpu[points] = solved

    def _launch(
        self, gpu: Gpu, loaded: Loaded, batch: Batch, chunks: Chunks, most: int
    ) -> bool:
        """Solve up to `most` points, and say whether to go on."""
        room = loaded.room(batch.request)
        points = min(room, loaded.threads, most)
        if not (launched := chunks.launch(max(points // chunks.size, 1))):
            return False
        try:
            if room < len(batch.points[chunks.points(launched)]):
                raise MemoryError
            self._solve(gpu, loaded, batch, chunks, launched)
        except concurrent.futures.CancelledError:
            return False
        except Exception as error:
            gpu.fail(error)
            return False
        finally:
            chunks.give_back(launched)
        return True

    def _feed(self, gpu: Gpu, batch: Batch, chunks: Chunks, most: int) -> None:
        try:
            loaded = None if gpu.broken else self._ready(gpu, chunks)
            going = True
            while loaded and going and not gpu.broken and not chunks.closed.is_set():
                if gpu.turns.acquire(timeout=SECONDS_BETWEEN_CHECKS):
                    try:
                        going = self._launch(gpu, loaded, batch, chunks, most)
                    finally:
                        gpu.turns.release()
        finally:
            chunks.leave()

    def start(self, gpu: Gpu, batch: Batch, chunks: Chunks, most: int) -> None:
        """Begin a thread that launches up to `most` points at a time on this GPU."""
        _start(self._feed, gpu, batch, chunks, most)
