"""Schedules of many knots, and comparisons of many scenarios."""

import warnings
from functools import partial

import harness
import numpy as np

import jaxepi as je

NETWORK, TS = je.Network(3, rho=2, sigma=0.5, mu=0.025), [0, 25, 50]
RHOS = {"rho": np.linspace(2, 3, 8)}


def with_knots(system, kind, count):
    times = np.linspace(0, 50, count + 1)
    values = 0.15 + 0.05 * np.sin(times)
    beta = kind(times[1:], values if kind is je.Piecewise else values[1:])
    return system(NETWORK, je.SI(beta))


def knots(system, kind, count):
    build = partial(with_knots, system, kind, count)
    model = build()
    sweep = partial(je.sweep, model, RHOS, ["prevalence"], ts=TS, progress=False)
    calls = (
        build,
        partial(je.solve, model, TS),
        partial(je.solve, model, TS),
        sweep,
        partial(sweep, gradients=["rho", "beta.values.7"]),
    )
    return [system.__name__, kind.__name__, count, *map(harness.seconds, calls)]


def scenarios(paths, count):
    """Each scales one of the `paths`, by its own factor and at its own times."""
    rng, plans = np.random.default_rng(count), {}
    for i in range(count):
        at, over, factor = rng.uniform([2025, 0, 0.3], [2030, 3, 0.9])
        scale = {paths[i % len(paths)]: factor}
        plans[f"plan {i}"] = je.Intervention(at, over=over, scale=scale)
    options = {"start": 1990, "initial_prevalence": 0.03, "progress": False}
    model = je.load_model("prevention")
    call = partial(je.compare, model, plans, [2025, 2040], **options)
    return [len(paths), count, harness.seconds(call), harness.seconds(call)]


def main():
    harness.describe_machine()
    warnings.simplefilter("ignore")
    timed = ["Build, s", "Solve, s", "Again, s", "Sweep of 8, s", "With 2 slopes, s"]
    rows = [
        knots(system, kind, count)
        for system in (je.PSystem, je.PairSystem)
        for kind in (je.Linear, je.Piecewise)
        for count in (100, 10_000)
    ]
    harness.table(["Model", "Schedule", "Knots", *timed], rows)
    rows = [
        scenarios(paths, count)
        for paths in (["beta"], ["beta", "treatment.rate", "casual.acts"])
        for count in (4, 25, 100)
    ]
    harness.table(["Parameters changed", "Scenarios", "Compare, s", "Again, s"], rows)


if __name__ == "__main__":
    main()
