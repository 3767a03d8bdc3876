"""Solving many points of one problem, on every core and GPU."""

from collections.abc import Callable

import numpy as np

from .._host.machine import cores
from .._host.threads import in_parallel
from .._numerics import safe
from .._numerics.ode import LARGEST_IMPLICIT, Status
from .choice import CUDA, NATIVE
from .chunks import Chunks
from .cpu.programs import Programs
from .cuda.feeding import Batch, Feeder
from .cuda.gpus import Gpu
from .cuda.launch import LAUNCHES_AT_ONCE
from .function import Advance
from .posing import Build, Keep, Posed, mixed_direction
from .request import Request, Solved

_NUMBERS_IN_A_CHUNK = 2**18
# Chunks are smaller when a GPU shares the work, since a call lasts until every core has
# finished its chunk.
_CHUNKS_FOR_A_CORE, _CHUNKS_BESIDE_A_GPU = 4, 8
# Starting a thread takes as long as solves whose steps have so many operations in all.
_STEP_COST_OF_A_THREAD = 20_000
# Going backwards, a one-sided slope at a kink is scaled by a gain, and a gain of 1 can
# be unstable. If the slight gain changes a gradient by less than `_ALIKE`, then a gain
# of 1 would change it by less than about their ratio, 1e-8.
_SLIGHT_GAIN, _ALIKE = 1e-3, 1e-11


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
        reversible: Whether to have `cotangents` too, which need `slopes`.

    Attributes:
        like: The shapes of what `keep` gives.
        outputs: How many numbers those have.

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
        reversible: bool = False,
    ) -> None:
        single = safe.given_in_single.value

        def pose() -> Posed:
            with safe.given_in_single(single):
                return Posed(build, keep, numbers, slopes, reversible)

        key = build, keep, numbers, slopes, reversible, single
        self._programs = Programs(pose, key, width, reversible)
        self.like = self._programs.explicit.like
        self._copies, self._width = 1 + slopes, self._programs.explicit.width
        self._feeder = Feeder(self._programs)
        self.outputs = self._programs.explicit.outputs // self._copies

    def finish_tracing(self) -> None:
        """Afterwards no call needs JAX, so one can be made from within XLA."""
        if self._programs.explicit.values <= LARGEST_IMPLICIT:
            self._programs.implicit()

    def ptx(self) -> str:
        """Its kernel for a GPU, which this does not need."""
        return self._feeder.kernel().ptx()

    def _chunk_size(self, count: int, most: int | None, beside_gpu: bool) -> int:
        """Enough to keep the lanes full, and few enough to share among the cores."""
        vectors = -(-count // self._width)
        chunks = cores() * (_CHUNKS_BESIDE_A_GPU if beside_gpu else _CHUNKS_FOR_A_CORE)
        each = min(-(-vectors // cores()), max(vectors // chunks, 16))
        if not beside_gpu:
            each = max(
                each, _STEP_COST_OF_A_THREAD // self._programs.explicit.step_cost
            )
        numbers = self._programs.explicit.length * self._width
        room = max(_NUMBERS_IN_A_CHUNK // numbers, 1)
        if room < each:  # Then the chunks are few, and every core should get as many.
            each = -(-vectors // (cores() * -(-vectors // (cores() * room))))
        return min(each * self._width, most or count)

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
        if size >= count and not gpus:
            statuses = self._programs.solve(
                points, request, results, lambda: advance(0)
            )
            advance(count)
            return statuses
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
            # A GPU gave wrong numbers. Its earlier launches were checked at only a few
            # points each, so they cannot be trusted either.
            rows = np.flatnonzero(batch.by_gpu)
            again = self(points[rows], request._replace(backend=NATIVE), most=most)
            results[rows], statuses[rows] = again.results, again.statuses
            batch.by_gpu[rows] = False
        for gpu in offered:
            gpu.warn_of_faults()
        ran = {CUDA: batch.by_gpu.any(), NATIVE: not batch.by_gpu.all()}
        return Solved(results, statuses, frozenset(x for x in ran if ran[x]))

    def cotangents(
        self,
        points: np.ndarray,
        weights: np.ndarray,
        moving: np.ndarray,
        request: Request,
    ) -> np.ndarray:
        """The gradient of a weighted sum of each point's outputs, by reverse mode.

        An element is NaN if only forward mode can give it: at a stiff point, or for a
        number that moves the solution off a kink.

        Args:
            points: A row of numbers for each, with no direction.
            weights: With axes (point, output, time).
            moving: The places, among a point's numbers, for which it is wanted.
            request: The times and the controls.
        """
        if (program := self._programs.adjoint) is None:
            return np.full((len(points), len(moving)), np.nan)
        program.prepare()
        # With one-sided slopes, each point goes backwards twice: with a gain of 0 at
        # the kinks, and with a slight gain. If the two gradients agree for a number, it
        # does not move the solution off a kink, and reverse mode is right for it.
        copies = 1 + program.one_sided
        owners, responds = np.divmod(np.arange(copies * len(points)), copies)
        gradients = np.empty((len(owners), len(moving)))
        size = self._chunk_size(len(owners), None, False)

        def some(first: int, check: Callable[[], None]) -> None:
            cut = slice(first, first + size)
            chunk_owners = owners[cut]
            rows = np.hstack(
                [points[chunk_owners], mixed_direction(points[chunk_owners], moving)]
            )
            arguments = (
                rows,
                _SLIGHT_GAIN * responds[cut],
                weights[chunk_owners],
                request,
                check,
            )
            gradients[cut] = program.pull(*arguments)[:, moving]

        with program.forwards.set_up.alone():
            in_parallel(some, range(0, len(owners), size))
        one, other = gradients[::copies], gradients[copies - 1 :: copies]
        with np.errstate(invalid="ignore"):
            return np.where(abs(one - other) <= _ALIKE * abs(one), one, np.nan)
