"""The edge-based model beside its printed sums, and the paper's figures 6 and 7."""

import time

import harness
import numpy as np
import printed

import jaxepi as je

RATES = 0.05 / 3, 0.2 / 3, 0.01


def curves():
    model = je.EdgeBased(3, *RATES)
    runs = {
        f"jaxepi, {steps:,} steps": lambda steps=steps: (
            je.solve(model, np.arange(0, steps + 1, steps // 100), 0.02).prevalence
        )
        for steps in (1000, 2000, 10_000, 20_000)
    }
    times = harness.race(runs, rounds=2)
    start = time.perf_counter()
    truth = printed.edge_based({3: 1.0}, *RATES, 0.02, 1000)
    times["Printed sums in NumPy, 1,000 steps"] = time.perf_counter() - start
    base = times["jaxepi, 1,000 steps"]
    harness.table(
        ["Method", "s", "Ratio"], [[k, t, t / base] for k, t in times.items()]
    )
    gap = np.abs(runs["jaxepi, 1,000 steps"]() - truth[::10]).max()
    print(f"Largest difference: {gap:.1e}\n")


def maps():
    def build(k, tau_1, eta_1):
        return je.EdgeBased(k, tau_1 / k, eta_1 / k, 0.01)

    axis, start = np.linspace(0.2 / 32, 0.2, 32), time.perf_counter()
    found = je.sweep(
        build,
        {"k": [1, 2, 3, 4, 5], "tau_1": axis, "eta_1": axis},
        ["endemic_prevalence", "growth_rate"],
        progress=False,
    )
    print(f"Both maps, compiling included: {time.perf_counter() - start:.0f} s")
    print(f"Failed points: {int((~found.ok).sum())}\n")
    means = found.mean(["tau_1", "eta_1"])
    harness.table(
        ["k", "Mean endemic prevalence", "Mean growth rate"],
        zip(
            means.k.values,
            means.endemic_prevalence.values,
            means.growth_rate.values,
            strict=True,
        ),
    )


if __name__ == "__main__":
    harness.describe_machine()
    curves()
    maps()
