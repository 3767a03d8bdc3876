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


def derived(fit):
    band = fit.band(TIMES).isel(time=-1)
    return [*(x[1:] for x in fit.thresholds().values()), (band.lower, band.upper)]


def main():
    harness.describe_machine()
    p = np.asarray(je.solve(TRUTH, TIMES, SEED, start=0).prevalence)
    guess, found, rows = je.replace(TRUTH, {"beta": 0.5}), {}, []
    for name in ("binomial", "beta_binomial", "logit_normal", "logit_normal_scaled"):
        rng = np.random.default_rng(0)
        surveys = [simulate(name, p, rng) for _ in range(SURVEYS)]
        for optimizer in ("lbfgs", "least_squares"):
            options = {"start": 0, "likelihood": name, "optimizer": optimizer}
            fits = found[name, optimizer] = je.fit(guess, surveys, FREE, **options)
            shares = coverage([[*x.intervals.values()] for x in fits], [0.2, SEED])
            counts = sum(x.converged for x in fits), sum(bool(x.notes) for x in fits)
            rows.append([name, optimizer, *shares, *counts])
    header = ["Likelihood", "Optimiser", "beta (%)", "Seeding (%)"]
    harness.table([*header, "Converged", "Warned"], rows)
    truth = [float(je.r0(TRUTH)), float(je.growth_rate(TRUTH)), p[-1]]
    shares = coverage([derived(x) for x in found["binomial", "lbfgs"]], truth)
    header = ["Likelihood", "R0 (%)", "r (%)", "Last prevalence (%)"]
    harness.table(header, [["binomial", *shares]])


if __name__ == "__main__":
    main()
