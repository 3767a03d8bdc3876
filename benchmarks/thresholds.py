"""R0 and r on a million points, beside batched NumPy eigenvalues; and a large model."""

import harness
import numpy as np
import peers
import structured
from curves import MODEL, RANGES
from scale import peak_gigabytes

import jaxepi as je

GRID = harness.log_uniform(1_000_000, **RANGES)
SAMPLE = 100_000


def ours(n):
    model = je.replace(MODEL, {"n": n})
    found = je.sweep(model, GRID, ["r0", "growth_rate"], paired=True, progress=False)
    return found.r0.values, found.growth_rate.values


def large():
    """A `PSystem` whose roots are matrix-free. Each time includes the compiling."""
    sexes = ("women", "men")
    steady = je.Partnership(between=sexes, duration=8, degree=0.6)
    capacity = {"women": 5, "men": 6}
    casual = je.Partnership(between=sexes, duration=0.75, degree=0.6, capacity=capacity)
    people = je.Population(dict.fromkeys(sexes, 1), dict(a=steady, b=casual), 1 / 35)
    model = je.PSystem(people, structured.hiv().disease)
    rows = [
        [x.__name__, harness.seconds(lambda x=x: x(model)), peak_gigabytes()]
        for x in (je.r0, je.growth_rate, je.endemic_prevalence)
    ]
    harness.table([f"{model._size:,} variables", "Seconds", "Peak memory, GB"], rows)


def main():
    harness.describe_machine()
    large()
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
