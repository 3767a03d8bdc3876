"""`compare` on the Zambia fit, and `optimize` beside SciPy without gradients.

FILE is the fit.json that `jaxepi fit fits/zambia.toml` writes.
"""

import argparse
import contextlib
import time

import harness
import numpy as np
from scipy import optimize

import jaxepi as je
from jaxepi._decide.subject import Subject
from jaxepi._engine import Predictor

AT, UNTIL, BUDGET = 2025, 2040, 20.0
GROUPS = [f"{sex} {risk}" for sex in ("women", "men") for risk in ("low", "high")]
PLANS = {
    "PrEP": je.Intervention(
        AT, over=3, set={f"uptake.rate.{g}": 0.5 for g in GROUPS[1::2]}
    ),
    "outreach": je.Intervention(
        AT, over=3, set={f"outreach.rate.{g}": 0.4 for g in GROUPS[2:]}
    ),
    "condoms": je.Intervention(AT, scale={"casual.acts": 0.7}),
}
FREE = {
    f"{move}.rate.{g}": (0.0, 2.0) for move in ("uptake", "outreach") for g in GROUPS
}
COST = {je.Total("prep"): 100, je.Total("treated"): 250, je.Total("outreach"): 500}
# A peer has reached our optimum once it averts this share of what that does.
NEAR = 0.999


def comparison(fit):
    def run():
        return je.compare(fit, PLANS, np.arange(2020, 2041), draws=1000, progress=False)

    first = harness.seconds(run)
    rows = [["4 scenarios x 1,000 draws", harness.race({"": run}, 2)[""], first]]
    harness.table(["compare", "Warm (s)", "First call (s)"], rows)


class Finished(Exception):
    """A peer has reached the optimum, or its time is up."""


class Peer:
    """The mean outcome and extra cost by our batched solver, without derivatives."""

    def __init__(self, fit, draws):
        subject = Subject.of(fit, None, None, None)
        model, (name,) = subject.switched(
            [je.Intervention(AT, set=dict.fromkeys(FREE, 0))]
        )
        names = (*subject.names, f"{name}.strength", *(f"{name}.set.{x}" for x in FREE))
        ts, curves = np.array([AT, UNTIL], float), [je.Total(), *COST]
        self.predict = Predictor(
            model, names, subject.seed, curves, subject.start, ts, ()
        )
        self.rows = subject.rows(draws, 0, False)
        self.baseline = self.solve(np.zeros((1, len(FREE))))[:, 0]

    def solve(self, controls):
        settings = np.column_stack([np.ones(len(controls)), controls])
        x = np.column_stack(
            [np.tile(self.rows, (len(controls), 1)), settings.repeat(len(self.rows), 0)]
        )
        rises = np.diff(self.predict(x).reshape(len(controls), len(self.rows), -1, 2))
        outcome, *totals = rises[..., 0].mean(axis=1).T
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
    """It stalls well short of the optimum, so it is started again from each end."""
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


def budget(fit, draws, patience):
    def run(starts=4):
        return je.optimize(
            fit,
            FREE,
            at=AT,
            until=UNTIL,
            cost=COST,
            budget=BUDGET,
            draws=draws,
            starts=starts,
            progress=False,
        )

    first, began = harness.seconds(run), time.perf_counter()
    found, ours = run(), time.perf_counter() - began
    averted, peer = found.attrs["baseline"] - found.outcome.item(), Peer(fit, draws)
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
    harness.table(
        [f"8 controls, {draws} draws", "Seconds", "Ratio", "Share averted"], rows
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--draws", type=int, default=32, help="for optimize")
    parser.add_argument(
        "--patience", type=float, default=11, help="a peer's time, over ours"
    )
    arguments = parser.parse_args()
    harness.describe_machine()
    fit = je.load_fit(arguments.file)
    comparison(fit)
    budget(fit, arguments.draws, arguments.patience)


if __name__ == "__main__":
    main()
