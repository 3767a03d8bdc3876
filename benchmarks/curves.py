"""The curve benchmark: `sweep` beside three peers, at an error of at most 1e-6."""

import harness
import numpy as np
import peers

import jaxepi as je

TS = np.linspace(0, 50, 51)
RANGES = {"beta": (0.03, 0.5), "rho": (0.5, 4), "sigma": (0.1, 1.5)}
GRID = harness.log_uniform(16_384, **RANGES)
POINTS = np.array(list(GRID.values()))
MODEL = je.PSystem(je.Network(3, 1.0, 1.0, peers.MU), je.SI(0.1))
SYSTEM = peers.FullSystem(3)


def curves(rtol=None, model=MODEL, grid=GRID, **options):
    return je.sweep(
        model,
        grid,
        "prevalence",
        ts=TS,
        paired=True,
        rtol=rtol,
        progress=False,
        **options,
    ).prevalence.values


# The slow peers take only the first points, which are as random as the rest.
SOLVERS = {
    "jaxepi.sweep": curves,
    "jaxepi.sweep, on JAX": harness.on_jax(curves),
    "Numba, reduced system, all cores": lambda rtol: peers.numba_solver(
        *POINTS, TS, rtol
    ),
    "jit(vmap(diffeqsolve)), full system": lambda rtol: peers.vmapped_diffrax(
        SYSTEM, POINTS[:, :2048], TS, rtol
    ),
    "SciPy odeint loop, full system": lambda rtol: peers.scipy_loop(
        SYSTEM, POINTS[:, :128], TS, rtol
    ),
}


def main():
    harness.describe_machine()
    first = {name: harness.seconds(lambda f=f: f(1e-7)) for name, f in SOLVERS.items()}
    truth = peers.numba_solver(*POINTS, TS, 1e-12)
    tuned = {name: harness.loosest_tolerance(f, truth) for name, f in SOLVERS.items()}
    runs = {name: lambda f=f, x=tuned[name][0]: f(x) for name, f in SOLVERS.items()}
    default = "jaxepi.sweep, default tolerance"
    runs[default], tuned[default] = curves, ("", np.abs(curves() - truth).max())
    each = {k: t / len(runs[k]()) for k, t in harness.race(runs).items()}
    harness.table(
        ["Method", "rtol", "Error", "µs per curve", "Ratio", "First call, s"],
        [
            [name, *tuned[name], 1e6 * t, t / each["jaxepi.sweep"], first.get(name, "")]
            for name, t in each.items()
        ],
    )


if __name__ == "__main__":
    main()
