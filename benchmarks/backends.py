"""The native back end beside JAX, an earlier release, and the limit of the cores.

Usage: python benchmarks/backends.py [CHECKOUT_OF_AN_EARLIER_RELEASE]

Each contender is a process of its own, and they take turns. All use their default
tolerances. The Numba peers are in curves.py and structured.py.
"""

import bisect
import contextlib
import functools
import os
import subprocess
import sys

import cases
import curves
import harness
import jax
import numpy as np
import structured

import jaxepi as je

STAGED = je.PSystem(
    curves.MODEL.network, je.Staged(0.1, [10, 1], [4], mortality=[0, 0.1])
)
# For each case: how to build it, its grid, its times and its seeding.
SWEEPS = {
    "SI": (lambda: curves.MODEL, curves.GRID, curves.TS, 1e-3),
    "Staged": (lambda: STAGED, curves.GRID, curves.TS, 1e-3),
    "`hiv`": (structured.hiv, structured.GRID, curves.TS, 0.01),
    "`chlamydia`": (
        lambda: cases.model("chlamydia", "PSystem"),
        harness.log_uniform(
            1024,
            beta=(3, 7),
            **{"screening.rate.women": (0.1, 0.6), "casual.degree.high": (0.3, 0.8)},
        ),
        curves.TS[:21],
        0.01,
    ),
}


def sweep_of(name):
    build, grid, ts, seed = SWEEPS[name]
    options = {"paired": True, "initial_prevalence": seed, "progress": False}
    run = functools.partial(je.sweep, build(), grid, "prevalence", ts=ts, **options)
    return lambda **more: run(**more).prevalence.values


def serve(name):
    """In a contender's process: time one sweep for each line that is read."""
    import xarray  # noqa: F401  Importing it is no part of a first call.

    jax.config.update("jax_enable_compilation_cache", False)
    run = sweep_of(name)
    print("ready", flush=True)
    for _ in sys.stdin:
        print(harness.seconds(run), flush=True)


def contest(arguments, environments, rounds=5):
    """Each contender's first time, and its best warm time.

    Python, given these arguments, prints a line, and then times a lap for each that it
    reads.
    """
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, *arguments],
                    cwd=os.path.dirname(os.path.abspath(__file__)),
                    env=os.environ | environment,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for environment in environments
        ]

        def lap(process):
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        for process in processes:
            process.stdout.readline()
        first, *warm = ([lap(x) for x in processes] for _ in range(1 + rounds))
    return first, np.min(warm, axis=0).tolist()


def peak_rate():
    """Multiply-adds per second on all cores, with every operand in a register."""
    from jaxepi._host.machine import cores
    from jaxepi._host.threads import in_parallel
    from jaxepi._native import ir
    from jaxepi._native.cpu import machine

    width, turns, chains = machine.width(), 10**8, 12
    f = ir.LlvmFunction("peak", width, out=[ir.VECTOR])
    out = f.parameters["out"]
    a, b, *starts = (out[i] for i in range(2 + chains))
    ends = f.loop(turns, lambda _, *xs: [f.multiply_add(a, b, x) for x in xs], *starts)
    for i, x in enumerate(ends):
        out[i] = x
    call = machine.Compiled(machine.Objects.of([f])).bind(
        out=(machine.vectors(2 + chains, width), 2 + chains)
    )
    run = functools.partial(in_parallel, lambda *_: call(), range(cores()))
    return cores() * width * turns * chains / harness.race({0: run})[0]


def operations(model, grid, ts, seed, sample=16):
    """Those of a curve's steps, on average. A multiply-add counts as one."""
    from jaxepi._evaluate import Builder, Outputs, solver_of
    from jaxepi._native import Request
    from jaxepi._numerics import lanes, tableau

    spread = {k: x[:: len(x) // sample][:sample] for k, x in grid.items()}
    batch = Builder(model, seed, ()).batch({}, spread, sample)
    solver = solver_of(batch, Outputs.of("prevalence"), None)

    def steps_of(point):
        def suffice(most):
            request = Request(ts - ts[0], lanes.RTOL, None, most, backend="native")
            return not solver(np.append(point, ts[0])[None], request).statuses.any()

        return bisect.bisect_left(range(1024), True, 1, key=suffice)

    steps = np.mean([steps_of(point) for point in batch.values.T])
    program, sums = (
        solver._programs.explicit,
        sum(map(len, [*tableau.STAGES, tableau.ERROR])),
    )
    field = len(tableau.STAGES) * len(program.routines["field"].graph)
    return steps * (field + sums * program.size)


def sweeps(earlier):
    contenders = {x: {"JAXEPI_BACKEND": x} for x in ("native", "jax")}
    contenders |= (
        {"earlier": {"PYTHONPATH": os.path.abspath(earlier)}} if earlier else {}
    )
    others, peak = list(contenders)[1:], peak_rate()

    def row(name):
        script, (build, *rest) = (
            f"import backends; backends.serve({name!r})",
            SWEEPS[name],
        )
        first, warm = contest(["-c", script], contenders.values())
        found = (run := sweep_of(name))()
        each = warm[0] / len(found)
        return [
            name,
            np.abs(found - run(rtol=1e-11)).max(),
            1e6 * each,
            *(x / warm[0] for x in warm[1:]),
            first[0],
            *(x / first[0] for x in first[1:]),
            operations(build(), *rest) / peak / each,
        ]

    print(f"The cores' limit is {peak / 1e9:.0f} billion multiply-adds a second.\n")
    header = ["Case", "Error", "µs per curve", *(f"Gain on {x}" for x in others)]
    header += ["First call, s", *(f"Sooner than {x}" for x in others), "Share of limit"]
    harness.table(header, map(row, SWEEPS))


def main(earlier=None):
    harness.describe_machine()
    sweeps(earlier)


if __name__ == "__main__":
    main(*sys.argv[1:])
