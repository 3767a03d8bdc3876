"""The simulator as a judge of mean field, and its speed and memory.

Usage: python benchmarks/simulation.py [accuracy | speed]
"""

import argparse
import tracemalloc

import numpy as np
from harness import describe_machine, seconds, table

import jaxepi as je


def mean_and_error(x):
    return x.mean(axis=0), x.std(axis=0, ddof=1) / np.sqrt(len(x))


def accuracy(size=20_000, replicates=40, settled=20, horizon=50, seed=0.05):
    """Where mean field is poor: many partners, and partnerships that last for life."""
    ingredients = je.Network(8, rho=4.0, sigma=0.1, mu=1.0), je.SI(beta=0.5)
    models = je.PartnerAgeSystem(*ingredients), je.RenewalSystem(*ingredients)
    ts = np.arange(0, horizon + 0.25, 0.5)
    runs = je.simulate(models[0], ts, seed, size=size, key=0, replicates=replicates)
    prevalence = runs.prevalence.values
    curves = [np.asarray(je.solve(m, ts, seed).prevalence) for m in models]
    endemic = [float(je.endemic_prevalence(m)) for m in models]
    late = ts >= settled

    def row(label, simulated, values):
        mean, error = mean_and_error(simulated)
        cells = [label, f"{mean:.5f} ± {error:.5f}"]
        for value in values:
            cells += [f"{value:.5f}", f"{(value - mean) / error:+.1f}"]
        return cells

    shown = np.flatnonzero(np.isin(ts, [1, 2, 4, 6, 8, 12, 16]))
    rows = [row(f"{ts[i]:g}", prevalence[:, i], [c[i] for c in curves]) for i in shown]
    # One average for each replicate: those are independent, and times are not.
    averages = prevalence[:, late].mean(axis=1)
    rows.append(row("endemic", averages, endemic))
    print(
        f"{replicates} replicates of {size:,}; {int(runs.events[:, -1].sum()):,} events"
    )
    table(["Time", "Simulated", "Partner ages", "z", "Mean field", "z"], rows)
    print(f"Transient left in the average: {curves[0][late].mean() - endemic[0]:.1e}")
    mean, error = mean_and_error(averages)
    ages, field = (abs(value - mean) / error for value in endemic)
    print(f"Within 3 standard errors of partner ages: {ages < 3}")
    print(f"More than 5 from mean field: {field > 5}\n")


def speed():
    """One replicate on one core. The larger population runs for fewer years."""
    model = je.PSystem(je.Network(3, rho=2.0, sigma=0.5, mu=0.025), je.SI(beta=0.15))
    je.simulate(model, [0, 1], size=1000, key=0)

    def measure(size, years):
        ts, runs = np.arange(years + 1), []
        taken = seconds(lambda: runs.append(je.simulate(model, ts, size=size, key=0)))
        events = int(runs[0].events[0, -1])
        # Tracing is slow, so it has a short run of its own. NumPy holds every table.
        tracemalloc.start()
        je.simulate(model, [0, 0.1], size=size, key=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        counts = f"{size:,}", years, f"{events:,}"
        return *counts, taken, 1e9 * taken / events, peak / 1e6, peak / size

    header = ["Size", "Years", "Events", "Seconds", "ns per event", "MB", "Bytes each"]
    cases = (10**5, 50), (10**5, 100), (10**6, 5), (10**6, 10)
    table(header, [measure(*case) for case in cases])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["accuracy", "speed"])
    part = parser.parse_args().part
    describe_machine()
    for function in (accuracy, speed):
        if part in (None, function.__name__):
            function()
