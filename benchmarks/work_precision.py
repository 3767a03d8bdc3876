"""Time against error on the curve benchmark. The argument is the figure's path."""

import sys

import harness
import numpy as np
from curves import POINTS, SOLVERS, TS
from matplotlib.figure import Figure
from peers import numba_solver

if __name__ == "__main__":
    harness.describe_machine()
    truth = numba_solver(*POINTS, TS, 1e-13)
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    ax = figure.subplots()
    looks = zip(("#0072B2", "#D55E00", "#009E73", "#CC79A7"), "os^D", strict=True)
    for (name, solve), (colour, marker) in zip(SOLVERS.items(), looks, strict=True):
        errors, times = [], []
        for rtol in 10.0 ** np.arange(-4, -9, -1):
            found = np.asarray(solve(rtol))
            errors.append(np.abs(found - truth[: len(found)]).max())
            best = harness.seconds(lambda f=solve, x=rtol: f(x))
            times.append(1e6 * best / len(found))
        ax.loglog(errors, times, color=colour, marker=marker, label=name)
    ax.set(
        xlabel="Largest error in prevalence (fraction)", ylabel="Time per curve (µs)"
    )
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
    figure.savefig(sys.argv[1], dpi=120)
