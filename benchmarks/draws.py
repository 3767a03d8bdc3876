"""Simulation-based calibration of each method of `draws` (Talts et al. 2018).

Usage: python benchmarks/draws.py [--fits N] [METHOD...]

The truth is drawn from the priors, surveys are simulated from it and fitted, and the
truth is ranked among the draws. If the draws are right, its rank is uniform. The model
is an SI epidemic whose transmission is a random walk, seen in three sites at six times.
With 16 knots, importance sampling goes by an emulator.
"""

import argparse
import time
import warnings

import harness
import numpy as np
import numpyro.distributions as dist
from scipy import stats
from scipy.special import expit, logit

import jaxepi as je

TIMES, SITES, TESTED = np.arange(4.0, 25.0, 4.0), 3, 1000
FIRST, SPREAD = (0.0, 0.2), 0.1
# For each method, the likelihoods and the numbers of knots.
CASES = {
    "laplace": [("binomial", 4), ("survey", 4)],
    "importance": [("survey", 4), ("survey", 16)],
    "tempering": [("survey", 4)],
    "nuts": [("survey", 4)],
}
HEADER = [
    *("Method", "Likelihood", "Knots", "Fits", "Trusted"),
    *("50% intervals hold", "95% intervals hold", "p of uniform ranks", "Seconds each"),
]


def model_of(values):
    beta = je.Linear(np.linspace(0, 24, len(values)), values)
    return je.PSystem(je.Network(2, 2.0, 1.0, 0.2), je.SI(beta))


def prevalence(values):
    return je.solve(model_of(values), TIMES, 0.05, start=0).prevalence


def ranks(method, likelihood, knots, key):
    """The truth's quantile among the draws for each quantity, and if they passed."""
    rng, step = np.random.default_rng(key), 0.4 / np.sqrt(knots - 1)
    values = np.exp(np.cumsum([rng.normal(*FIRST), *rng.normal(0, step, knots - 1)]))
    scatter, shift = rng.exponential(SPREAD if likelihood == "survey" else 0, 2)
    eta = logit(prevalence(values)) + shift * rng.normal(size=TIMES.size)
    eta = eta.repeat(SITES) + scatter * rng.normal(size=TIMES.size * SITES)
    shares = rng.binomial(TESTED, expit(eta)) / TESTED
    model = model_of(np.ones(knots))
    fit = je.fit(
        model,
        je.PrevalenceData(TIMES.repeat(SITES), shares, TESTED),
        {"beta.values": je.RandomWalk(dist.LogNormal(*FIRST), step)},
        start=0,
        initial_prevalence=0.05,
        likelihood=likelihood,
    )
    draws = fit.draws(key, 400, method=method)
    truth = dict(zip(draws, [*values, scatter, shift], strict=False))
    quantiles = [float((draws[name] < x).mean()) for name, x in truth.items()]
    # A curve depends on all the knots at once, so it shows faults that they do not.
    grid = {name: draws[name].values for name in fit.estimates}
    last = je.sweep(
        model,
        grid,
        "prevalence",
        ts=TIMES,
        start=0,
        initial_prevalence=0.05,
        paired=True,
    ).prevalence[:, -1]
    quantiles.append(float((last < float(prevalence(values)[-1])).mean()))
    return quantiles, "warnings" not in draws.attrs


def row(method, likelihood, knots, fits):
    began = time.perf_counter()
    results = (ranks(method, likelihood, knots, key) for key in range(fits))
    quantiles, trusted = map(np.array, zip(*results, strict=True))
    # The least of the quantities' p-values, with Bonferroni's correction.
    p = min(stats.kstest(x, "uniform").pvalue for x in quantiles.T) * quantiles.shape[1]
    held = (f"{np.mean(abs(quantiles - 0.5) < x / 2):.1%}" for x in (0.5, 0.95))
    seconds = (time.perf_counter() - began) / fits
    return [
        method,
        likelihood,
        knots,
        fits,
        int(trusted.sum()),
        *held,
        min(p, 1.0),
        seconds,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(CASES))
    parser.add_argument("--fits", type=int, default=200)
    given = parser.parse_args()
    harness.describe_machine()
    warnings.filterwarnings("ignore", ".*cannot be trusted")
    cases = ((method, *case) for method in given.methods for case in CASES[method])
    harness.table(HEADER, (row(*case, given.fits) for case in cases))


if __name__ == "__main__":
    main()
