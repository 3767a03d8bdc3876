"""What the curve benchmark costs with gradients, in float32 and for other models."""

import harness
import jax
import numpy as np
from curves import GRID, MODEL, POINTS, TS, curves
from peers import numba_solver

import jaxepi as je

SMALL = {name: x[:2048] for name, x in GRID.items()}
HIV = je.Staged(0.1, [10, 1], [4], mortality=[0, 0.1])


def single_precision():
    with jax.enable_x64(False):
        return curves()


def steady_states():
    found = je.sweep(MODEL, GRID, "endemic_prevalence", paired=True, progress=False)
    return found.endemic_prevalence.values


def main():
    harness.describe_machine()
    runs = {
        "Curves": curves,
        "Curves in float32": single_precision,
        "Curves, gradients for four rates": lambda: curves(
            gradients=["beta", "rho", "sigma", "mu"]
        ),
        "Endemic prevalence": steady_states,
        "Curves, n = 8": lambda: curves(model=je.replace(MODEL, {"n": 8}), grid=SMALL),
        "Curves, two stages with mortality": lambda: curves(
            model=je.PSystem(MODEL.network, HIV), grid=SMALL
        ),
        "One curve by solve": lambda: je.solve(MODEL, TS).prevalence[None],
    }
    first = {name: harness.seconds(run) for name, run in runs.items()}
    each = {k: t / len(runs[k]()) for k, t in harness.race(runs, rounds=7).items()}
    harness.table(
        ["Task", "µs per point", "Ratio", "First call, s"],
        [[k, 1e6 * t, t / each["Curves"], first[k]] for k, t in each.items()],
    )
    error = np.abs(single_precision() - numba_solver(*POINTS, TS, 1e-12)).max()
    print(f"Error in float32: {error:.1e}")


if __name__ == "__main__":
    main()
