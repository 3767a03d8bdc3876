"""Timing the tasks, and printing what was found."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

import jax
import numpy as np

from ..._host.machine import cores, memory, processor
from ..._host.progress import progress_bar
from ..output import say, table
from ..runtime import computing
from .tasks import TASKS, Task

_ROUNDS = 3
_CHECKED_POINTS = 32
_TIGHT = 1e-11


def _describe(backend: str, precision: str) -> None:
    say(f"CPU: {processor()}, {cores()} cores, {memory() / 1e9:.0f} GB")
    for device in [] if backend == "cpu" else jax.local_devices(backend=backend):
        limit = (device.memory_stats() or {}).get("bytes_limit")
        room = f", {limit / 1e9:.0f} GB for JAX" if limit else ""
        say(f"{backend.upper()} {device.id}: {device.device_kind}{room}")
    versions = ", ".join(f"{x} {version(x)}" for x in ("jaxepi", "jax", "diffrax"))
    say(f"{platform.system()}, Python {platform.python_version()}, {versions}")
    say(f"Precision: {precision}")


@contextmanager
def _uncached() -> Iterator[None]:
    """So that a second benchmark compiles as much as the first."""
    before = jax.config.jax_enable_compilation_cache  # pyright: ignore[reportAttributeAccessIssue]
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)


def _row(task: Task, backend: str, truth: np.ndarray) -> list[str]:
    points = task.cpu_points if backend == "cpu" else task.accelerator_points
    seconds, errors = [], []
    for _ in range(1 + _ROUNDS):
        start = time.perf_counter()
        found = task.run(points)
        seconds.append(time.perf_counter() - start)
        errors.append(abs(found[: len(truth)] - truth) / np.maximum(abs(truth), 1))
    warm = min(seconds[1:])
    return [
        task.name,
        backend.upper(),
        f"{points:,}",
        f"{max(seconds[0] - warm, 0):.1f}",
        f"{1e6 * warm / points:,.2f}",
        f"{np.max(errors):.0e}",
    ]


def report(precision: str, device: str | None) -> None:
    """Print the hardware, and a row for each task on the CPU and on the device."""
    rows, chosen = [], device or jax.default_backend()
    backends = dict.fromkeys(["cpu", chosen])
    with _uncached(), computing(precision, chosen):
        _describe(chosen, precision)
        with progress_bar("Timing", len(TASKS) * len(backends), None) as advance:
            for task in TASKS:
                with computing("float64", "cpu"):
                    truth = task.run(_CHECKED_POINTS, _TIGHT)
                for backend in backends:
                    with computing(precision, backend):
                        rows.append(_row(task, backend, truth))
                    advance(1)
    table(["task", "device", "points", "compile, s", "us a point", "error"], rows)
    say(f"Time a point: of a whole sweep, the best of {_ROUNDS}.")
    say("Compile: how much longer the first sweep took.")
    say(
        f"Error: the largest at {_CHECKED_POINTS} points against float64 with "
        f"rtol={_TIGHT:g}; relative above 1."
    )
