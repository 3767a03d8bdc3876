"""PairSystem and PSystem against simulation, on the reference cases.

Usage: python benchmarks/closures.py [CASE ...]

The figure is the prevalence from a seeding of 5%, averaged over years 15 to 40.
"""

import sys

import cases
import harness
import numpy as np

import jaxepi as je

TS, SEED, SIZE = np.arange(15.0, 41), 0.05, 40_000
BATCH, RELATIVE_ERROR = 8, 0.009


def simulated(model):
    """One average for each run, from as many runs as the error needs."""
    found = np.zeros(0)
    while not len(found) or error(found) > RELATIVE_ERROR * found.mean():
        runs = je.simulate(
            model, TS, SEED, start=0, size=SIZE, key=len(found), replicates=BATCH
        )
        found = np.append(found, runs.prevalence.mean("time"))
    return found


def error(averages):
    return averages.std(ddof=1) / np.sqrt(len(averages))


def cell(case, kind, truth):
    try:
        model = cases.model(case, kind)
    except ValueError:  # dilution, or too many variables
        return "refused"
    value = float(je.solve(model, TS, SEED, start=0).prevalence.mean())
    return f"{value:.4f} ({value / truth - 1:+.1%})"


def row(case):
    found = simulated(cases.model(case))
    cells = [cell(case, kind, found.mean()) for kind in ("PairSystem", "PSystem")]
    return f"`{case}`", len(found), f"{found.mean():.4f} ± {error(found):.4f}", *cells


if __name__ == "__main__":
    harness.describe_machine()
    header = ["Case", "Runs", "Simulated", "`PairSystem`", "`PSystem`"]
    harness.table(header, [row(case) for case in sys.argv[1:] or cases.CASES])
