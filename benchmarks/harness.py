"""What all benchmarks share: float64, timing, tables and a record of the machine."""

import itertools
import os
import time
from importlib.metadata import version
from unittest import mock

import jax
import numpy as np

from jaxepi._host.machine import cores, processor

jax.config.update("jax_enable_x64", True)
# A first call is to be timed from nothing, whatever an earlier run has kept.
os.environ["JAXEPI_CACHE"] = "off"


def caches_in(folder):
    """The settings with which a new process keeps its programs in this folder."""
    names = "JAX_COMPILATION_CACHE_DIR", "JAXEPI_CACHE"
    return dict.fromkeys(names, f"{folder}/cache")


def describe_machine():
    devices = ", ".join(device.device_kind for device in jax.local_devices())
    libraries = ", ".join(f"{x} {version(x)}" for x in ("jaxepi", "jax", "diffrax"))
    print(f"{processor()}, {cores()} cores; JAX devices: {devices}; {libraries}\n")


def seconds(function):
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def race(contenders, rounds=5):
    """Each function's best warm time. They take turns, so drift hits all alike."""
    for function in contenders.values():
        function()
    times = [{k: seconds(f) for k, f in contenders.items()} for _ in range(rounds)]
    return {name: min(lap[name] for lap in times) for name in contenders}


def on_jax(function):
    """`function`, forced onto diffrax and XLA."""

    def forced(*arguments):
        with mock.patch.dict(os.environ, JAXEPI_BACKEND="jax"):
            return function(*arguments)

    return forced


def log_uniform(size, seed=0, **ranges):
    rng = np.random.default_rng(seed)
    return {k: np.exp(rng.uniform(*np.log(ends), size)) for k, ends in ranges.items()}


def loosest_tolerance(run, truth, target=1e-6):
    """The loosest of a ladder of tolerances that meets `target`, and its error."""
    for rtol in 10.0 ** np.arange(-4, -12, -0.25):
        found = np.asarray(run(rtol))
        error = np.abs(found - truth[: len(found)]).max()
        if error <= target:
            return rtol, error
    raise RuntimeError(f"No tolerance reaches {target}; the last error was {error}.")


def table(header, rows):
    """Print a Markdown table."""
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        cells = (f"{float(f'{x:.3g}'):g}" if isinstance(x, float) else x for x in row)
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)
