"""How a sweep scales: ten times the curves to a store, and a few stiff points.

`python benchmarks/scale.py [curves]`; the default is a million, which needs 0.5 GB in
the temporary folder.
"""

import resource
import sys
import tempfile

import curves
import harness
import numpy as np

import jaxepi as je


def peak_gigabytes():
    """The most memory that this process has held so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def seconds_to_store(size):
    grid = harness.log_uniform(size, **curves.RANGES)

    def run():
        options = {"ts": curves.TS, "paired": True, "progress": False}
        found = je.sweep(curves.MODEL, grid, "prevalence", store=folder, **options)
        assert found.ok.all()

    with tempfile.TemporaryDirectory() as folder:
        return harness.seconds(run)


def stored(size):
    seconds_to_store(size // 10)  # Compiles.
    rows = []
    for count, rounds in ((size // 10, 3), (size, 1)):
        time = min(seconds_to_store(count) for _ in range(rounds))
        ratio = time / rows[0][1] if rows else 1.0
        rows.append([f"{count:,}", time, ratio, peak_gigabytes()])
    harness.table(["Curves to a store", "Seconds", "Ratio", "Peak memory, GB"], rows)


def stiff(size):
    plain = harness.log_uniform(size, **curves.RANGES)
    factor = np.where(np.arange(size) % 100 == 0, 100.0, 1.0)
    grids = {
        "None": plain,
        "rho and sigma": plain | {k: factor * plain[k] for k in ("rho", "sigma")},
        "beta, rho and sigma": {k: factor * x for k, x in plain.items()},
    }

    def run(grid):
        assert np.isfinite(curves.curves(grid=grid)).all()

    times = harness.race({k: lambda x=x: run(x) for k, x in grids.items()}, rounds=3)
    harness.table(
        [f"Rates 100 times faster at 1% of {size:,} points", "Seconds", "Ratio"],
        [[name, time, time / times["None"]] for name, time in times.items()],
    )


def main(size=1_000_000):
    harness.describe_machine()
    stored(size)
    stiff(size // 20)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
