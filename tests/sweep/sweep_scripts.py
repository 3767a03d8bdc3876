"""Sweeps that need a process of their own, which `run` starts."""

import os
import signal
import subprocess
import sys
import threading

import jax
import numpy as np

import jaxepi as je
from jaxepi._evaluate.xla import kernels
from jaxepi._sweep import driver, store

TS = np.linspace(0, 40, 5)
GRID = {"beta": np.linspace(0.05, 0.6, 8), "sigma": np.linspace(0.2, 2, 4)}
BLOCK_POINTS = 8


def model():
    return je.PSystem(je.Network(1, 2.0, 0.5, 0.025), je.SI(0.15))


def with_functions(**options):
    """A sweep whose functions another process must recognise."""

    def build(beta, sigma):
        return je.replace(model(), {"beta": beta, "sigma": sigma / 3})

    outputs = {"r0": "r0", "twice": lambda m: 2 * je.growth_rate(m)}
    return je.sweep(build, GRID, outputs, **options)


def run(*arguments, **environment):
    command = [sys.executable, __file__, *map(str, arguments)]
    options = {"capture_output": True, "text": True, "timeout": 300}
    return subprocess.run(command, env=os.environ | environment, **options)


def killed(path):
    """Die between two variables of the third block."""
    driver._BLOCK_POINTS, flush = BLOCK_POINTS, store._flush

    def flush_and_die(file):
        flush(file)
        if file.parts[-4:] == ("r0", "c", "2", "0"):
            os.kill(os.getpid(), signal.SIGKILL)

    store._flush = flush_and_die
    with_functions(store=path)


def many_points():
    grid = {"beta": np.linspace(0.05, 0.6, 2**15)}
    return je.sweep(model(), grid, ["r0", "prevalence"], ts=TS)


def devices(path):
    """Print the devices that returned chunks of curves."""
    seen, kernel, lock = set(), kernels.lane_curves, threading.Lock()

    def watched(*arguments):
        answers = kernel(*arguments)
        with lock:
            seen.update(device.id for device in answers[0].devices())
        return answers

    kernels.lane_curves = watched
    many_points().to_netcdf(path, engine="h5netcdf")
    print(sorted(seen))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    globals()[sys.argv[1]](*sys.argv[2:])
