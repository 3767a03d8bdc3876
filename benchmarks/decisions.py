"""`optimize` on the example `prevention`, beside SciPy without gradients."""

import argparse
import contextlib
import time

import harness
import numpy as np
from scipy import optimize

import jaxepi as je
from jaxepi._decide.subject import Subject
from jaxepi._evaluate import Predictor

AT, UNTIL, BUDGET = 2025, 2040, 30.0
SEEDING = {"start": 1990, "initial_prevalence": 0.03}
FREE = dict.fromkeys(["uptake.rate.low", "uptake.rate.high", "treatment.rate"], (0, 2))
COST = {je.Total("prep"): 100, je.Total("treated"): 250}
# A peer has reached our optimum once it averts this share of what that does.
NEAR = 0.999


class Finished(Exception):
    """A peer has reached the optimum, or its time is up."""


class Peer:
    """The outcome and extra cost by our batched solver, without derivatives."""

    def __init__(self, model):
        subject = Subject.of(
            model, SEEDING["initial_prevalence"], SEEDING["start"], None
        )
        model, (name,) = subject.switched(
            [je.Intervention(AT, set=dict.fromkeys(FREE, 0))]
        )
        names = (f"{name}.strength", *(f"{name}.set.{x}" for x in FREE))
        ts, curves = np.array([AT, UNTIL], float), [je.Total(), *COST]
        self.predict = Predictor(
            model, names, subject.seed, curves, subject.start, ts, ()
        )
        self.baseline = self.solve(np.zeros((1, len(FREE))), on=0)[:, 0]

    def solve(self, controls, on=1):
        x = np.column_stack([np.full(len(controls), on), controls])
        outcome, *totals = np.diff(self.predict(x).reshape(len(x), -1, 2))[..., 0].T
        return np.array([outcome, np.dot(list(COST.values()), totals)])

    def race(self, search, averted, limit):
        """The seconds that `search` takes to avert as much, and its best share."""
        began, best, last = time.perf_counter(), [0.0], {}

        def values(x):
            x = np.asarray(x).T.reshape(-1, len(FREE)).clip(0, 2)
            if (key := x.tobytes()) not in last:
                last[key] = outcome, cost = self.solve(x) - self.baseline[:, None]
                best.extend(-outcome[cost <= BUDGET * (1 + 1e-4)] / averted)
            if max(best) >= NEAR or time.perf_counter() - began > limit:
                raise Finished
            return last[key] / np.array([[averted], [BUDGET]])

        with contextlib.suppress(Finished):
            search(values)
        return time.perf_counter() - began, max(best)


def cobyla(values):
    """It can stall short of the optimum, so it is started again from each end."""
    within = {"type": "ineq", "fun": lambda x: 1 - values(x)[1, 0]}
    x = np.zeros(len(FREE))
    while True:
        x = optimize.minimize(
            lambda x: values(x)[0, 0],
            x,
            method="COBYLA",
            bounds=list(FREE.values()),
            constraints=within,
            options={"rhobeg": 0.2, "tol": 1e-3},
        ).x


def evolution(values):
    def penalised(x):
        outcome, cost = values(x)
        return outcome + 2 * np.maximum(cost - 1, 0)

    optimize.differential_evolution(
        penalised,
        list(FREE.values()),
        vectorized=True,
        updating="deferred",
        tol=1e-8,
        polish=False,
        seed=0,
    )


def budget(model, patience):
    def run(starts=4):
        return je.optimize(
            model,
            FREE,
            at=AT,
            until=UNTIL,
            cost=COST,
            budget=BUDGET,
            starts=starts,
            progress=False,
            **SEEDING,
        )

    first, began = harness.seconds(run), time.perf_counter()
    found, ours = run(), time.perf_counter() - began
    averted, peer = found.attrs["baseline"] - found.outcome.item(), Peer(model)
    rows = [
        [
            f"optimize (first call {first:.0f} s; converged {found.converged.item()})",
            ours,
            1.0,
            1.0,
        ]
    ]
    began = time.perf_counter()
    share = (found.attrs["baseline"] - run(starts=1).outcome.item()) / averted
    seconds = time.perf_counter() - began
    rows.append(["optimize, starts=1", seconds, seconds / ours, f"{share:.4f}"])
    for name, search in {"COBYLA": cobyla, "Differential evolution": evolution}.items():
        seconds, share = peer.race(search, averted, patience * ours)
        rows.append([name, seconds, seconds / ours, f"{share:.4f}"])
    harness.table(["Search", "Seconds", "Ratio", "Share averted"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--patience", type=float, default=11, help="a peer's time, over ours"
    )
    arguments = parser.parse_args()
    harness.describe_machine()
    budget(je.load_model("prevention"), arguments.patience)


if __name__ == "__main__":
    main()
