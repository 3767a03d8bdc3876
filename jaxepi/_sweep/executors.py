"""Where blocks are computed: in this process, or on the user's executor."""

import concurrent.futures
import contextlib
import functools
import itertools
import pickle
import queue
import sys
import threading
import uuid
from collections.abc import Callable, Generator
from typing import Any

import jax

from .. import __version__
from .._evaluate import Advance, overlapped
from .._host.cautions import collected, so_far, warn
from .._host.gpus import share_gpus
from .._host.machine import cores
from .._programs.devices import on_host
from .extras import require
from .grid import Grid, Region
from .job import Job
from .results import Block

Blocks = Generator[tuple[Region, Block], None, None]
Compute = Callable[[Grid, list[Region], Advance], Blocks]

_BLOCKS_PER_WORKER = 4
_IN_FLIGHT_PER_WORKER = 2
_WORKERS_TO_COME = 8
_UNPACKING = threading.Lock()


def compute_here(
    job: Job, destination: Callable[[Region], dict] = lambda region: {}
) -> Compute:
    """One block after another, each on all local cores and devices.

    `destination` gives any arrays in which a region's results can be computed.
    """

    def compute(grid: Grid, regions: list[Region], advance: Advance) -> Blocks:
        closed = threading.Event()

        def report(points: float) -> None:
            # A block that was begun ahead must not outlast Ctrl-C or an error.
            if closed.is_set():
                raise concurrent.futures.CancelledError
            advance(points)

        def block(region: Region) -> tuple[Region, Block]:
            return region, job.compute(grid.part(region), report, destination(region))

        try:
            yield from overlapped(functools.partial(block, x) for x in regions)
        finally:
            closed.set()

    return compute


@functools.lru_cache(maxsize=4)
def _unpack(sweep: str, job: bytes) -> Job:
    """One copy for each sweep: compiled programs are keyed by the user's functions."""
    return pickle.loads(job)


def _block_in_thread(double: bool, job: Job, part: Grid) -> Block:
    with jax.enable_x64(double):
        return job.compute(part)


def sweep_block(
    version: str, double: bool, sweep: str, job: bytes, part: bytes
) -> Block:
    """What a worker runs. It gets bytes, since unpickling can round to float32."""
    if version != __version__:
        raise ValueError(
            f"A worker has jaxepi {__version__}, but the caller has {version}. Install "
            "the same version on both."
        )
    share_gpus()
    with jax.enable_x64(double), on_host(), collected() as messages:
        with _UNPACKING:
            unpacked = _unpack(sweep, job)
        return unpacked.compute(pickle.loads(part))._replace(warnings=tuple(messages))


class Remote:
    """A Dask client or a `concurrent.futures` executor."""

    def __init__(self, executor: Any) -> None:
        # Another thread may be in the middle of importing Dask.
        client: Any = getattr(sys.modules.get("distributed"), "Client", ())
        self.executor = executor
        self.is_dask = isinstance(executor, client)
        if not self.is_dask and not isinstance(executor, concurrent.futures.Executor):
            raise ValueError(
                "executor must be a dask.distributed.Client or a concurrent.futures "
                f"executor, but is a {type(executor).__name__}. For a cluster or an "
                "address, pass Client(cluster) or Client(address)."
            )
        context = getattr(executor, "_mp_context", None)
        if context is not None and context.get_start_method() == "fork":
            raise ValueError(
                "JAX can hang in a forked process. Make the executor with "
                'mp_context=multiprocessing.get_context("spawn").'
            )

    def workers(self) -> int:
        """How many blocks can run at once, for now: a cluster grows and shrinks."""
        if self.is_dask:
            return sum(self.executor.nthreads().values()) or _WORKERS_TO_COME
        return getattr(self.executor, "_max_workers", None) or cores()

    def share(self, points: int) -> int:
        """The most points in a block that leaves no worker idle for long."""
        return -(-points // (_BLOCKS_PER_WORKER * self.workers()))

    def _submitter(self, job: Job) -> Callable[[Grid], Any]:
        double = jax.config.jax_enable_x64  # pyright: ignore[reportAttributeAccessIssue]
        submit = self.executor.submit
        if isinstance(self.executor, concurrent.futures.ThreadPoolExecutor):
            return functools.partial(submit, _block_in_thread, double, job)
        # A new worker runs the top of the user's script, and so JAX, before any block.
        share_gpus()
        dumps = require("cloudpickle", "executor=").dumps
        try:
            shared = __version__, double, uuid.uuid4().hex, dumps(job)
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(
                f"The sweep cannot be sent to workers: {error}. Its functions must not "
                "refer to such things as open files, locks or the client."
            ) from error
        options = {"pure": False} if self.is_dask else {}
        return lambda part: submit(sweep_block, *shared, dumps(part), **options)

    def compute(self, job: Job) -> Compute:
        """Blocks in the order in which they end, with few of them in flight."""
        submit = self._submitter(job)

        def compute(grid: Grid, regions: list[Region], advance: Advance) -> Blocks:
            waiting, flying = iter(regions), {}
            ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
            try:
                while True:
                    room = _IN_FLIGHT_PER_WORKER * self.workers() - len(flying)
                    for region in itertools.islice(waiting, max(room, 0)):
                        future = submit(grid.part(region))
                        flying[future] = region
                        future.add_done_callback(ended.put)
                    if not flying:
                        return
                    try:
                        # The timeout lets the loop notice new workers, and Ctrl-C on
                        # Windows.
                        future = ended.get(timeout=1)
                    except queue.Empty:
                        continue
                    region, block = flying.pop(future), future.result()
                    for message in block.warnings:
                        if message not in so_far():
                            warn(message, RuntimeWarning)
                    yield region, block
                    # Otherwise the block would stay in memory beside the next.
                    del block
                    advance(grid.part(region).size)
            finally:
                for future in flying:
                    # A lost connection must not hide the error that it caused.
                    with contextlib.suppress(Exception):
                        future.cancel()

        return compute
