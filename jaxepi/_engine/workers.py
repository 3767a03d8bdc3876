"""Threads that keep every core and every local device busy.

JAX releases the interpreter while a program runs, so threads need no global setting.
Sharding one loop over devices would make each wait for the others at every step.
"""

import concurrent.futures
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax

from .._host.machine import cores, one_blas_thread

Task = Callable[[], None]


def local_devices() -> list[Any]:
    """The devices of the platform that JAX is set to use."""
    default = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    return jax.local_devices(backend=getattr(default, "platform", default))


def threads(devices: Sequence[Any]) -> int:
    """One for each core; or two for each accelerator, to prepare while it runs."""
    if devices[0].platform == "cpu":
        return max(cores(), len(devices))
    return 2 * len(devices)


def _run(tasks: Sequence[Task], devices: Sequence[Any]) -> None:
    """Run the tasks, starting them in order, at the caller's precision."""
    count = min(threads(devices), len(tasks))
    pending: queue.SimpleQueue[Task] = queue.SimpleQueue()
    for task in tasks[count:]:
        pending.put(task)
    double, stop = jax.config.jax_enable_x64, threading.Event()  # pyright: ignore[reportAttributeAccessIssue]

    def work(task: Task, device: Any) -> None:
        with jax.enable_x64(double), jax.default_device(device):
            while not stop.is_set():
                task()
                try:
                    task = pending.get_nowait()
                except queue.Empty:
                    return

    pool = concurrent.futures.ThreadPoolExecutor(max(count, 1))
    try:
        futures = [
            pool.submit(work, tasks[i], devices[i % len(devices)]) for i in range(count)
        ]
        for future in concurrent.futures.as_completed(futures):
            future.result()
    finally:
        stop.set()
        # A running program cannot be interrupted, and Ctrl-C should not wait for it.
        pool.shutdown(wait=False)


def run(tasks: Sequence[Task], devices: Sequence[Any]) -> None:
    """Run the tasks, starting them in order, at the caller's precision."""
    with one_blas_thread():
        _run(tasks, devices)


def run_on_one_device(tasks: Sequence[Task]) -> None:
    """`run`, for tasks that call a program compiled for the default device."""
    run(tasks, local_devices()[:1])
