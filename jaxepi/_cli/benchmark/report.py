"""Timing the tasks, and printing what was found."""

import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import NamedTuple

import jax
import numpy as np

from ..._benchmark.routes import Route, forcing, routes
from ..._benchmark.tasks import TASKS, Results, Task
from ..._host.machine import cores, memory, processor
from ..._host.progress import progress_bar
from ..._native import NATIVE
from ..runtime import computing
from ..terminal import say, table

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


def _first_points(results: Results) -> np.ndarray:
    return np.hstack(
        [x[:_CHECKED_POINTS].reshape(_CHECKED_POINTS, -1) for x in results]
    )


class _Timing(NamedTuple):
    route: Route
    points: int
    seconds: list[float]
    results: list[np.ndarray]
    """Of each round, at the first points."""

    def row(self, truth: np.ndarray) -> list[str]:
        warm = min(self.seconds[1:])
        errors = abs(np.array(self.results) - truth) / np.maximum(abs(truth), 1)
        return [
            self.route.name,
            f"{self.points:,}",
            f"{max(self.seconds[0] - warm, 0):.1f}",
            f"{1e6 * warm / self.points:,.3f}",
            f"{errors.max():.0e}",
        ]


def _timed(task: Task, points: int, advance: Callable[[float], None]) -> list[_Timing]:
    """The routes take turns, so that a drift in the machine's speed hits all alike."""
    timings = [_Timing(x, points // x.fewer, [], []) for x in routes(task)]
    calls = [x.route.prepare(task, x.points) for x in timings]
    for _ in range(1 + _ROUNDS):
        for timing, call in zip(timings, calls, strict=True):
            with forcing(timing.route.backend):
                start = time.perf_counter()
                results = call()
                timing.seconds.append(time.perf_counter() - start)
            timing.results.append(_first_points(results))
        advance(1 / (1 + _ROUNDS))
    return timings


def report(precision: str, device: str | None) -> None:
    """Print the hardware, and for each task a table with a row for each route."""
    tables, chosen = {}, device or jax.default_backend()
    with _uncached(), computing(precision, chosen):
        _describe(chosen, precision)
        with progress_bar("Timing", len(TASKS), None) as advance:
            for task in TASKS:
                points = task.cpu_points if chosen == "cpu" else task.accelerator_points
                timings = _timed(task, points, advance)
                with jax.enable_x64(True), forcing(NATIVE):
                    truth = _first_points(task.sweep(_CHECKED_POINTS, _TIGHT)())
                tables[task.name] = [timing.row(truth) for timing in timings]
    for name, rows in tables.items():
        table([name, "points", "compile, s", "us a point", "error"], rows)
    say(f"XLA and diffrax ran on the {chosen.upper()}.")
    say(f"Time a point: of a whole sweep, the best of {_ROUNDS}.")
    say("Compile: how much longer the first sweep took.")
    say(
        f"Error: the largest at {_CHECKED_POINTS} points against float64 with "
        f"rtol={_TIGHT:g}; relative above 1."
    )
