"""A 50-year run of `hiv`, beside STIsim's HIV model, and at ten times the size.

Usage: python benchmarks/agents.py [--python PYTHON_WITH_STISIM] [--years 50]

STIsim's model has more in it (ages, pregnancy, CD4 counts), so this compares what a run
costs, not two ways to the same answer. Both are timed warm, on one core.
"""

import argparse
import subprocess
import sys
import tracemalloc

import cases
import harness
import numpy as np

import jaxepi as je

SIZE, SEED = 10_000, 0.05

# STIsim's defaults: steps are monthly, and births and deaths need not balance.
PEER = """
import sys, time
import hivsim, stisim

def run(size, years):
    sim = hivsim.Sim(n_agents=size, start=2000, stop=2000 + years, verbose=0)
    began = time.perf_counter()
    sim.run()
    return time.perf_counter() - began, sim

run(1000, 1)
seconds, sim = run(*map(int, sys.argv[1:]))
print(stisim.__version__, seconds, sim.t.npts - 1, len(sim.people))
"""


def stisim(python, years):
    """Its version, seconds, steps, and the number living at the end."""
    command = [python, "-c", PEER, str(SIZE), str(years)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    version, *numbers = printed.stdout.splitlines()[-1].split()
    return version, *map(float, numbers)


def megabytes(run):
    """NumPy holds every table."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(python, years):
    harness.describe_machine()
    model, ts = cases.model("hiv"), np.arange(years + 1)
    runs = {
        size: lambda size=size: je.simulate(
            model, ts, SEED, size=size, key=0, progress=False
        ).population.values[0, -1]
        for size in (SIZE, 10 * SIZE)
    }
    times = harness.race(runs, rounds=3)
    version, seconds, steps, living = stisim(python, years)
    rows = [
        ["jaxepi", f"{n:,}", f"{n * f():,.0f}", t, t / times[SIZE], megabytes(f)]
        for (n, f), t in zip(runs.items(), times.values(), strict=True)
    ]
    name = f"STIsim {version}, {steps:.0f} steps"
    rows.append(
        [name, f"{SIZE:,}", f"{living:,.0f}", seconds, seconds / times[SIZE], ""]
    )
    harness.table(["Simulator", "People", "At the end", "Seconds", "Ratio", "MB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="one that has STIsim")
    parser.add_argument("--years", type=int, default=50)
    main(**vars(parser.parse_args()))
