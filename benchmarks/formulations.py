"""The cost of RenewalSystem and PSystem as n grows, and static curves beside EoN."""

import EoN
import harness
import numpy as np

import jaxepi as je

TS = np.linspace(0, 50, 51)


def by_capacity():
    """At equal lifetime partners, so that the epidemics are alike."""
    runs, sizes = {}, (3, 10, 20, 30, 50)
    for n in sizes:
        network = je.Network.from_statistics(n, 2.0, 30.0, 0.025)
        for kind in (je.RenewalSystem, je.PSystem):
            model = kind(network, je.SI(0.15))
            runs[kind, n] = lambda model=model: je.solve(model, TS).prevalence
    times = harness.race(runs)
    rows = []
    for n in sizes:
        renewal, full = times[je.RenewalSystem, n], times[je.PSystem, n]
        gap = np.abs(runs[je.RenewalSystem, n]() - runs[je.PSystem, n]()).max()
        relative = renewal / times[je.RenewalSystem, 3]
        rows.append([n, 1e3 * renewal, relative, 1e3 * full, float(gap)])
    header = [
        "n",
        "RenewalSystem, ms",
        "Relative to n = 3",
        "PSystem, ms",
        "Difference",
    ]
    harness.table(header, rows)


def static_curves():
    grid = harness.log_uniform(4096, beta=(0.05, 1.0), gamma=(0.05, 0.5))
    degrees = {1: 0.2, 3: 0.5, 6: 0.3}
    model = je.XSystem(je.StaticNetwork(degrees), je.SIR(1.0, 1.0))

    def ours(rtol=None):
        options = {"ts": TS, "paired": True, "rtol": rtol, "progress": False}
        return je.sweep(model, grid, "prevalence", **options).prevalence.values

    def psi(x):
        return 0.2 * x + 0.5 * x**3 + 0.3 * x**6

    def slope(x):
        return 0.2 + 1.5 * x**2 + 1.8 * x**5

    def eon():
        return np.array(
            [
                EoN.EBCM_uniform_introduction(
                    1, psi, slope, *x, 1e-3, tmax=50, tcount=51
                )[2]
                for x in zip(*grid.values(), strict=True)
            ]
        )

    runs = {"jaxepi.sweep, XSystem": ours, "EoN EBCM loop": eon}
    times, truth = harness.race(runs, rounds=3), ours(1e-11)
    base = times["jaxepi.sweep, XSystem"]
    harness.table(
        ["Method", "Error", "µs per curve", "Ratio"],
        [
            [name, np.abs(runs[name]() - truth).max(), 1e6 * t / 4096, t / base]
            for name, t in times.items()
        ],
    )


if __name__ == "__main__":
    harness.describe_machine()
    by_capacity()
    static_curves()
