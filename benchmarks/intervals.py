"""How often the 95% intervals cover the truth, over 200 simulated surveys."""

import harness
import numpy as np
from scipy.special import expit, logit

import jaxepi as je

SURVEYS, TESTED, SEED = 200, 1000, 0.01
TIMES = np.arange(2.0, 32.0, 2.0)
TRUTH = je.PSystem(je.Network(2, rho=1.0, sigma=0.5, mu=1 / 35), je.SI(0.2))
FREE = {"beta": (0.01, 2.0), "initial_prevalence": (1e-5, 0.2)}


def simulate(likelihood, p, rng):
    if likelihood == "binomial":
        return je.PrevalenceData(TIMES, rng.binomial(TESTED, p) / TESTED, TESTED)
    if likelihood == "beta_binomial":
        sites = rng.beta(100 * np.tile(p, 3), 100 * np.tile(1 - p, 3))
        positive = rng.binomial(TESTED, sites)
        return je.PrevalenceData(np.tile(TIMES, 3), positive / TESTED, TESTED)
    eta = logit(p) + rng.normal(0, 0.15, p.size)
    if likelihood == "logit_normal":
        lower, upper = expit(eta - 1.96 * 0.15), expit(eta + 1.96 * 0.15)
        return je.PrevalenceData(TIMES, expit(eta), lower=lower, upper=upper)
    return je.PrevalenceData(TIMES, expit(eta))


def coverage(intervals, truth):
    """The percentage of the surveys whose interval holds each true value."""
    low, high = np.moveaxis(np.array(intervals, float), -1, 0)
    return list(100 * np.mean((low <= truth) & (truth <= high), axis=0))


def intervals(fit):
    """Of the two parameters, R0, r and the last prevalence."""
    band = fit.band(TIMES).isel(time=-1)
    thresholds = (x[1:] for x in fit.thresholds().values())
    return [*fit.intervals.values(), *thresholds, (band.lower, band.upper)]


def rows():
    p = np.asarray(je.solve(TRUTH, TIMES, SEED, start=0).prevalence)
    truth = [0.2, SEED, float(je.r0(TRUTH)), float(je.growth_rate(TRUTH)), p[-1]]
    guess = je.replace(TRUTH, {"beta": 0.5})
    for name in ("binomial", "beta_binomial", "logit_normal", "logit_normal_scaled"):
        rng = np.random.default_rng(0)
        surveys = [simulate(name, p, rng) for _ in range(SURVEYS)]
        fits = je.fit(guess, surveys, FREE, start=0, likelihood=name)
        shares = coverage([intervals(x) for x in fits], truth)
        counts = sum(x.converged for x in fits), sum(bool(x.notes) for x in fits)
        yield [name, *shares, *counts]


def main():
    harness.describe_machine()
    shares = [f"{x} (%)" for x in ("beta", "Seeding", "R0", "r", "Last prevalence")]
    header = ["Likelihood", *shares, "Converged", "Warned"]
    # A table for each row, so that it shows as soon as it is known.
    for row in rows():
        harness.table(header, [row])


if __name__ == "__main__":
    main()
