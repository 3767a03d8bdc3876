"""Swept curves with two sexes and risk groups, at an error of at most 1e-6.

`sweep` runs `PairSystem` beside Numba loops written for this one model, and at two
capacities.
"""

import harness
import jax
import numpy as np
import structured_peer as peer

import jaxepi as je

TS = np.linspace(0, 50, 51)
RANGES = {
    "beta.women": (0.15, 0.5),
    "casual.degree.high": (0.7, 1.5),
    "casual.duration": (0.5, 1.5),
}
GRID = harness.log_uniform(1024, **RANGES)
POINTS = np.array(list(GRID.values()))


def hiv(capacity=3):
    """The case `hiv` of tests/structured.json."""
    sexes = ("women", "men")
    steady = je.Partnership(
        between=sexes, duration=8, degree={"low": 0.65, "high": 0.4}, assortativity=0.3
    )
    casual = je.Partnership(
        between=sexes,
        duration=0.75,
        degree={"low": 0.12, "high": 1.1},
        capacity={"low": 1, "high": capacity},
        acts=0.6,
        assortativity=0.3,
    )
    once = je.Encounters(
        between=sexes, rate={"low": 0.1, "women high": 8, "men high": 4}, acts=0.02
    )
    population = je.Population(
        groups={"women low": 0.45, "women high": 0.05, "men low": 0.4, "men high": 0.1},
        partnerships={"steady": steady, "casual": casual, "one-off": once},
        mu=peer.MU,
    )
    disease = je.Disease(
        beta={"women": 0.3, "men": 0.2},
        states=["susceptible", "acute", "chronic", "late", "treated"],
        infection={"susceptible": "acute"},
        infectiousness={"acute": 10, "chronic": 1, "late": 3, "treated": 0.04},
        mortality={"late": 0.6, "treated": 0.01},
        transitions={
            "settling": je.Transition("acute", "chronic", 4),
            "progression": je.Transition("chronic", "late", 0.12),
            "treatment": je.Transition(
                ["chronic", "late"], "treated", {"women": 0.05, "men": 0.03}
            ),
            "dropout": je.Transition("treated", "chronic", 0.05),
        },
    )
    return je.PairSystem(population, disease)


def curves(model, rtol=None):
    return je.sweep(
        model,
        GRID,
        "prevalence",
        ts=TS,
        paired=True,
        initial_prevalence=peer.SEED,
        rtol=rtol,
        progress=False,
    ).prevalence.values


def against_numba(model):
    solvers = {
        "jaxepi.sweep": lambda rtol: curves(model, rtol),
        "Numba, all cores": lambda rtol: peer.numba_solver(*POINTS, TS, rtol),
    }
    first = {name: harness.seconds(lambda f=f: f(1e-7)) for name, f in solvers.items()}
    truth = peer.numba_solver(*POINTS, TS, 1e-12)
    tuned = {name: harness.loosest_tolerance(f, truth) for name, f in solvers.items()}
    runs = {name: lambda f=f, x=tuned[name][0]: f(x) for name, f in solvers.items()}
    default = "jaxepi.sweep, default tolerance"
    runs[default] = lambda: curves(model)
    tuned[default] = "", np.abs(curves(model) - truth).max()
    each = {name: t / len(truth) for name, t in harness.race(runs).items()}
    harness.table(
        ["Method", "rtol", "Error", "µs per curve", "Ratio", "First call, s"],
        [
            [name, *tuned[name], 1e6 * t, t / each["jaxepi.sweep"], first.get(name, "")]
            for name, t in each.items()
        ],
    )


def by_capacity():
    runs = {n: lambda model=model: curves(model) for n in (3, 30) for model in [hiv(n)]}
    times = harness.race(runs)
    harness.table(
        ["Capacity", "µs per curve", "Ratio"],
        [[n, 1e6 * t / POINTS.shape[1], t / times[3]] for n, t in times.items()],
    )


def main():
    # Otherwise a second run would load its programs, and time no compiling.
    jax.config.update("jax_enable_compilation_cache", False)
    harness.describe_machine()
    against_numba(hiv())
    by_capacity()


if __name__ == "__main__":
    main()
