"""Threads that keep every core and every local device busy.

JAX releases the interpreter while a program runs, so threads need no global setting.
Sharding one loop over devices would make each wait for the others at every step.
"""

import collections
import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

import jax

from ..._host.machine import cores, one_blas_thread
from ..._host.progress import progress_bar
from ..._host.threads import share
from ..._programs.devices import chosen_device, is_accelerator, on_device, on_host

K = TypeVar("K")
T = TypeVar("T")
Task = Callable[[], None]

# One runs while the next is sent, and the last one's answers are fetched.
CALLS_PER_ACCELERATOR = 2
_turns: dict[Any, threading.Semaphore] = {}


def local_devices() -> list[Any]:
    """The devices of the platform that JAX is set to use."""
    return jax.local_devices(backend=chosen_device().platform)


def accelerated(devices: Sequence[Any]) -> bool:
    return is_accelerator(devices[0])


def threads(devices: Sequence[Any]) -> int:
    """One for each core; or two for each accelerator, to prepare while it runs."""
    if accelerated(devices):
        return CALLS_PER_ACCELERATOR * len(devices)
    return max(cores(), len(devices))


def turn(devices: Sequence[Any]) -> contextlib.AbstractContextManager:
    """A place on this thread's accelerator, whose memory is budgeted for few calls."""
    if not accelerated(devices):
        return contextlib.nullcontext()
    return _turns.setdefault(
        chosen_device(), threading.Semaphore(CALLS_PER_ACCELERATOR)
    )


def _as_here(device: Any = None) -> Callable[[Callable[[], T]], T]:
    """A way for another thread to run a task with this one's precision and device."""
    double = jax.config.jax_enable_x64  # pyright: ignore[reportAttributeAccessIssue]
    device = device or chosen_device()

    def call(task: Callable[[], T]) -> T:
        with jax.enable_x64(double), on_device(device), on_host():
            return task()

    return call


def run(
    tasks: Sequence[Task], devices: Sequence[Any], count: int | None = None
) -> None:
    """Start the tasks in order, on `count` threads that share the devices."""
    callers = [_as_here(device) for device in devices]

    def work(task: Task, thread: int, _: threading.Event) -> None:
        callers[thread % len(callers)](task)

    with one_blas_thread():
        share(work, tasks, count or threads(devices))


def side_by_side(
    tasks: Mapping[K, Callable[[], T]], label: str | None = None
) -> dict[K, T]:
    """The result of each task, on every core. They start in order.

    With a `label`, a person sees their progress.
    """
    results: dict[K, T] = {}

    def keep(name: K) -> None:
        results[name] = tasks[name]()
        advance(1)

    with progress_bar(label or "", len(tasks), None if label else False) as advance:
        run([partial(keep, name) for name in tasks], [chosen_device()], cores())
    return {name: results[name] for name in tasks}


def overlapped(tasks: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
    """The results in order. With an accelerator, the next is always under way.

    The host then packs, sorts and stores one while the device computes another. A CPU
    has no core to spare for that.
    """
    if not accelerated(local_devices()):
        yield from (task() for task in tasks)
        return
    work = _as_here()
    pool, flying = concurrent.futures.ThreadPoolExecutor(2), collections.deque()
    try:
        # Each task limits LAPACK's threads and then restores the old limit. Tasks
        # overlap, so one could restore another's; an outer limit makes that harmless.
        with one_blas_thread():
            for task in tasks:
                flying.append(pool.submit(copy_context().run, work, task))
                if len(flying) == 2:
                    yield flying.popleft().result()
            while flying:
                yield flying.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
