"""All that needs a card: the `gpu` tests, each route's speed, and the commands' waits.

Usage: python benchmarks/gpu.py

It needs the extras `test`, and `cuda13` or `cuda12`.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

# The tests' processes share the card with this one.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import backends
import harness
import numpy as np

import jaxepi as je
from jaxepi._programs.devices import cuda_ordinals

POINTS = {"SI": 2**21, "`hiv`": 2**17}
COMMANDS = ("sweep overlap", "solve hiv", "compare prevention")


def python(*arguments, **options):
    return subprocess.run([sys.executable, "-m", *arguments], **options).returncode


def gains(name):
    """The microseconds of a curve on the cores, and the gain of each other route."""
    build, grid, ts, seed = backends.SWEEPS[name]
    model, grid = build(), {k: np.resize(x, POINTS[name]) for k, x in grid.items()}
    options = {"ts": ts, "paired": True, "initial_prevalence": seed, "progress": False}

    def sweep(backend):
        with mock.patch.dict(os.environ, JAXEPI_BACKEND=backend):
            je.sweep(model, grid, "prevalence", **options)

    routes = {x: functools.partial(sweep, x) for x in ("native", "cuda", "")}
    cores, *others = harness.race(routes, rounds=3).values()
    return [name, 1e6 * cores / POINTS[name], *(cores / x for x in others)]


def wait(command, *flags):
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | harness.caches_in(folder)
        options = {"cwd": folder, "env": settings, "capture_output": True}
        start = time.perf_counter()
        python("jaxepi", *command.split(), *flags, check=True, **options)
        return time.perf_counter() - start


def main():
    if not cuda_ordinals():
        sys.exit("JAX sees no NVIDIA GPU.")
    start = time.perf_counter()
    harness.describe_machine()
    failed = python(
        "pytest", "-q", "-m", "gpu", "--dist", "load", cwd=Path(__file__).parents[1]
    )
    failed |= python("jaxepi", "benchmark", "--device", "gpu")
    header = ["Case", "µs per curve on the cores", "Gain: the kernel", "Gain: both"]
    harness.table(header, map(gains, POINTS))
    waits = [(x, wait(x), wait(x, "--device", "cpu")) for x in COMMANDS]
    header = ["Command", "Seconds", "Relative to `--device cpu`"]
    harness.table(header, ([x, ours, ours / cpu] for x, ours, cpu in waits))
    print(f"It all took {time.perf_counter() - start:.0f} s.")
    sys.exit(failed)


if __name__ == "__main__":
    main()
