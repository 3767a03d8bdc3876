"""R0 and r on a million points, beside batched NumPy eigenvalues."""

import harness
import numpy as np
import peers
from curves import MODEL, RANGES

import jaxepi as je

GRID = harness.log_uniform(1_000_000, **RANGES)
SAMPLE = 100_000


def ours(n):
    model = je.replace(MODEL, {"n": n})
    found = je.sweep(model, GRID, ["r0", "growth_rate"], paired=True, progress=False)
    return found.r0.values, found.growth_rate.values


def main():
    harness.describe_machine()
    runs = {f"jaxepi.sweep, n = {n}": lambda n=n: ours(n) for n in (3, 100)}
    runs["NumPy eigvals, n = 3"] = lambda: peers.numpy_thresholds(
        3, *(x[:SAMPLE] for x in GRID.values())
    )
    first = {name: harness.seconds(run) for name, run in runs.items()}
    each = {k: t / len(runs[k]()[0]) for k, t in harness.race(runs).items()}
    base = next(iter(each.values()))
    harness.table(
        ["Method", "ns per point", "Ratio", "First call, s"],
        [[name, 1e9 * t, t / base, first[name]] for name, t in each.items()],
    )
    gap = np.array(ours(3))[:, :SAMPLE] - runs["NumPy eigvals, n = 3"]()
    print(f"Largest difference from NumPy: {np.abs(gap).max():.1e}")


if __name__ == "__main__":
    main()
