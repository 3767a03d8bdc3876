"""What a GPU's kernel costs the host. It needs `ptxas`, and no GPU.

Usage: python benchmarks/kernels.py
"""

import contextlib
import re
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import backends
import curves
import harness
import numpy as np

import jaxepi as je
from jaxepi._evaluate import Builder, Outputs, solver_of
from jaxepi._native import Solver
from jaxepi._native.cuda import feeding, gpus, kernel
from jaxepi._native.cuda.card import Capacity
from jaxepi._native.request import Solved
from jaxepi._programs import devices

POINTS = 2**19


def no_solve(solver, points, request, advance, most, results):
    shape = len(points), 1, solver.outputs, request.ts.size
    statuses = np.zeros(len(points), np.int64)
    return Solved(results.reshape(shape), statuses, frozenset(["cuda"]))


class InstantCard(contextlib.nullcontext):
    """A GPU that takes no time. A copy from it only fills the array."""

    def __init__(self, ordinal):
        super().__init__(self)

    def capacity(self):
        return Capacity(132, 2**36, False)

    def load(self, *_):
        return 0

    allocate = upload = launch = load

    def download(self, address, array):
        array.fill(1)


def host_work():
    """An SI sweep on the cores, beside what is left of it without the solving."""
    grid = {name: np.resize(x, POINTS) for name, x in curves.GRID.items()}

    def sweep():
        options = {"ts": curves.TS, "paired": True, "progress": False}
        return je.sweep(curves.MODEL, grid, "prevalence", **options).attrs["backend"]

    def unsolved():
        with mock.patch.object(Solver, "__call__", no_solve):
            sweep()

    def instant():
        with (
            mock.patch.dict("os.environ", JAXEPI_BACKEND="cuda"),
            mock.patch.object(devices, "cuda_ordinals", lambda: [0]),
            mock.patch.object(gpus, "Card", InstantCard),
            mock.patch.object(feeding, "_NEGLIGIBLE", np.inf),
        ):
            assert sweep() == "cuda"

    contenders = {
        "The whole sweep, on the cores": sweep,
        "With the solver left out": unsolved,
        "With a GPU that takes no time: the queue, the checks and the results": instant,
    }
    times = harness.race(contenders)
    whole = max(times.values())
    rows = [[name, 1e6 * x / POINTS, 100 * x / whole] for name, x in times.items()]
    harness.table(["SI curves", "µs per curve", "%"], rows)


def compiling(name, folder):
    build, grid, _, seed = backends.SWEEPS[name]
    batch = Builder(build(), seed, ()).batch({}, {}, 1)
    program = solver_of(batch, Outputs.of("prevalence"), None)._programs.explicit
    source, said = Path(folder, "kernel.ptx"), []

    def assemble():
        command = ["ptxas", "-v", "-arch=sm_90", source, "-o", Path(folder, "cubin")]
        said.append(subprocess.run(command, capture_output=True, text=True, check=True))

    steps = {0: lambda: source.write_text(kernel.Kernel(program).ptx()), 1: assemble}
    seconds = harness.race(steps, rounds=3).values()
    registers = re.search(r"Used (\d+) registers", said[0].stderr)[1]
    stack = int(re.search(r"(\d+) bytes stack frame", said[0].stderr)[1])
    memory = stack + 8 * kernel.Kernel(program).workspace
    return [name, program.size, *seconds, registers, f"{memory:,}"]


def main():
    harness.describe_machine()
    host_work()
    header = ["Case", "Variables", "To PTX, s", "`ptxas`, s", "Registers", "Bytes"]
    with tempfile.TemporaryDirectory() as folder:
        harness.table(header, [compiling(name, folder) for name in backends.SWEEPS])


if __name__ == "__main__":
    main()
