"""Solving many points of one problem, on every core and GPU."""

from collections.abc import Callable

import numpy as np
from jaxtyping import PyTree

from .._host.machine import cores
from .._host.threads import in_parallel
from .._numerics import safe
from .._numerics.ode import Status
from .choice import CUDA, NATIVE
from .chunks import Chunks
from .cpu.program import Programs
from .cuda.feeding import Batch, Feeder
from .cuda.gpus import Gpu
from .cuda.launch import LAUNCHES_AT_ONCE
from .function import Advance, unflatten
from .posing import Build, Keep, Posed
from .request import Request, Solved

_NUMBERS_IN_A_CHUNK = 2**18
# Beside a GPU they are shorter, as a call lasts until the cores have finished theirs.
_CHUNKS_FOR_A_CORE, _CHUNKS_BESIDE_A_GPU = 4, 8


class Solver:
    """One problem as machine code, for any values of its numbers.

    It is kept on disk if `build` and `keep` can be told from others there; see `kept`.

    Args:
        build: Makes the problem of one point.
        keep: Picks the outputs from what it observes.
        numbers: How many a point has.
        slopes: Whether to give the outputs' tangents too. Each lane then takes one
            point in one direction, so one program serves any parameters.
        width: The number of lanes; by default, what suits this CPU and this problem.

    Raises:
        Unsupported: If the tape cannot take the problem.
    """

    def __init__(
        self,
        build: Build,
        keep: Keep,
        numbers: int,
        slopes: bool = False,
        width: int | None = None,
    ) -> None:
        single = safe.given_in_single.value

        def pose() -> Posed:
            with safe.given_in_single(single):
                return Posed(build, keep, numbers, slopes)

        self._programs = Programs(pose, (build, keep, numbers, slopes, single), width)
        self._copies, self._width = 1 + slopes, self._programs.explicit.width
        self._feeder = Feeder(self._programs)
        self.outputs = self._programs.explicit.outputs // self._copies

    def unflatten(self, outputs: np.ndarray) -> PyTree:
        """From axes (output, time) to what `keep` gave, with a first axis of time."""
        return unflatten(self._programs.explicit.like, outputs.T)

    def ptx(self) -> str:
        """Its kernel for a GPU, which this does not need."""
        return self._feeder.kernel().ptx()

    def _chunk_size(self, count: int, most: int | None, beside_gpu: bool) -> int:
        """Enough to keep the lanes full, and few enough to share among the cores."""
        vectors = -(-count // self._width)
        chunks = cores() * (_CHUNKS_BESIDE_A_GPU if beside_gpu else _CHUNKS_FOR_A_CORE)
        each = min(-(-vectors // cores()), max(vectors // chunks, 16))
        numbers = self._programs.explicit.length * self._width
        room = max(_NUMBERS_IN_A_CHUNK // numbers, 1)
        return min(min(each, room) * self._width, most or count)

    def _solve_rows(
        self, batch: Batch, rows: np.ndarray, between_calls: Callable[[], None]
    ) -> np.ndarray:
        """Fill in the results of some scattered points, and return their statuses."""
        results = np.empty((len(rows), *batch.results.shape[1:]))
        arguments = batch.points[rows], batch.request, results, between_calls
        statuses = self._programs.solve(*arguments)
        batch.results[rows] = results
        return statuses

    def _share(
        self, batch: Batch, gpus: list[Gpu], advance: Advance, most: int | None
    ) -> np.ndarray:
        """Have the cores and these GPUs fill in the batch, and return its statuses."""
        (points, request, results, by_gpu), count = batch, len(batch.points)
        together, statuses = request.together, np.full(count, Status.OK, np.int64)
        size = together * self._chunk_size(count // together, most, bool(gpus))
        feeders = gpus * LAUNCHES_AT_ONCE
        chunks = Chunks(count, size, len(feeders), request.backend == CUDA)

        def work(_: int, check_others: Callable[[], None]) -> None:
            def check() -> None:
                check_others()
                # By raising here, a caller in another thread stops the work.
                advance(0)

            while cut := chunks.take(check):
                if not by_gpu[cut].any():
                    arguments = points[cut], request, results[cut], check
                    statuses[cut] = self._programs.solve(*arguments)
                elif (left := cut.start + np.flatnonzero(~by_gpu[cut])).size:
                    statuses[left] = self._solve_rows(batch, left, check)
                advance(cut.stop - cut.start)
                check_others()

        try:
            for gpu in feeders:
                share = size * -(-len(chunks) // len(feeders))
                cap = share if most is None else min(share, together * most)
                self._feeder.start(gpu, batch, chunks, cap)
            in_parallel(work, range(min(cores(), len(chunks))))
        finally:
            chunks.closed.set()
        return statuses

    def __call__(
        self,
        points: np.ndarray,
        request: Request,
        advance: Advance = lambda points: None,
        most: int | None = None,
        results: np.ndarray | None = None,
    ) -> Solved:
        """The outputs at each point.

        Args:
            points: A row of numbers for each. With slopes, a direction follows them.
            request: The times and the controls.
            advance: Is told of the points that are done. Any thread may call it, and
                if it raises, all stop.
            most: The most points that a core or a GPU is to hold at once.
            results: Where to write them, if not in a new array.
        """
        count = len(points)
        shape = count, self._copies, self.outputs, request.ts.size
        results = np.empty(shape) if results is None else results.reshape(shape)
        batch = Batch(points, request, results, np.zeros(count, bool))
        offered = self._feeder.gpus_for(count, request.backend)
        gpus = [gpu for gpu in offered if not gpu.broken]
        self._programs.explicit.prepare()
        with self._programs.explicit.set_up.alone():
            statuses = self._share(batch, gpus, advance, most)
        if any(gpu.differed for gpu in gpus) and batch.by_gpu.any():
            # Its other launches passed their checks, but those were of a few points.
            rows = np.flatnonzero(batch.by_gpu)
            again = self(points[rows], request._replace(backend=NATIVE), most=most)
            results[rows], statuses[rows] = again.results, again.statuses
            batch.by_gpu[rows] = False
        for gpu in offered:
            gpu.warn_of_faults()
        ran = {CUDA: batch.by_gpu.any(), NATIVE: not batch.by_gpu.all()}
        return Solved(results, statuses, frozenset(x for x in ran if ran[x]))
