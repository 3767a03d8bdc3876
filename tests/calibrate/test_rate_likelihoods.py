"""The likelihoods of rates against SciPy, and what a row is compared with."""

import numpy as np
import pytest
from helpers import close
from scipy import stats
from scipy.special import logit

import jaxepi as je
from jaxepi._calibrate import likelihood, uncertainty
from jaxepi._calibrate.targets import Reading, Target, times_of

TIMES, COUNT = np.arange(5.0), np.array([0, 3, 40, 700, 90_000])
PEOPLE, PERIOD = np.array([50, 900, 1e4, 1e5, 2e7]), np.array([1, 0.5, 1, 0.25, 2])
COUNTS = je.RateData(TIMES, COUNT, PEOPLE, period=PERIOD)
MODEL = np.array([0.01, 0.005, 0.003, 0.03, 0.00226])
RATES, Z = 1.1 * MODEL[::-1], stats.norm.ppf(0.975)


def log_likelihood(data, name, spread=1.0, model=MODEL):
    seen, eta = likelihood.observations(data, name)[0], likelihood.linked(name, model)
    return -likelihood.losses(name, eta, np.log(spread), seen)


def test_poisson():
    expected = stats.poisson.logpmf(COUNT, MODEL * PEOPLE * PERIOD)
    close(log_likelihood(COUNTS, "poisson"), expected, rtol=1e-9)


@pytest.mark.parametrize("spread", [1e-5, 0.02, 10.0])
def test_negative_binomial(spread):
    chance = 1 / (1 + spread * MODEL * PEOPLE * PERIOD)
    expected = stats.nbinom.logpmf(COUNT, 1 / spread, chance)
    close(log_likelihood(COUNTS, "negative_binomial", spread), expected, rtol=1e-8)


def test_log_normal_from_bounds_or_with_a_fitted_scale():
    bounded = je.RateData(TIMES, rate=RATES, lower=RATES / 2, upper=3 * RATES)
    expected = stats.norm.logpdf(np.log(RATES), np.log(MODEL), np.log(6) / (2 * Z))
    close(log_likelihood(bounded, "log_normal"), expected, rtol=1e-12)
    alone = je.RateData(TIMES, rate=RATES)
    expected = stats.norm.logpdf(np.log(RATES), np.log(MODEL), 0.3)
    close(log_likelihood(alone, "log_normal_scaled", 0.3), expected, rtol=1e-12)


def test_the_default_for_rates():
    for data, name in [
        (COUNTS, "negative_binomial"),
        (je.RateData(TIMES[:4], COUNT[:4], 1e5), "poisson"),
        (je.RateData(TIMES, rate=RATES, lower=RATES / 2, upper=1), "log_normal"),
        (je.RateData(TIMES, rate=RATES), "log_normal_scaled"),
    ]:
        assert likelihood.choose(data, None) == name


def test_a_zero_with_an_upper_bound_is_below_that_bound():
    bounds = {"lower": [0, 0.05], "upper": [0.004, 0.2]}
    model = np.array([0.003, 0.1])
    for data, name, link in [
        (je.PrevalenceData([0, 1], [0, 0.1], **bounds), "logit_normal", logit),
        (je.RateData([0, 1], rate=[0, 0.1], **bounds), "log_normal", np.log),
    ]:
        deviation = (link(0.2) - link(0.05)) / (2 * Z)
        expected = stats.norm.logcdf(link(0.004), link(0.003), deviation)
        close(log_likelihood(data, name, model=model)[0], expected, rtol=1e-10)
        assert "below its upper bound" in likelihood.observations(data, name)[1][0]


def test_a_row_is_the_mean_rate_over_its_period():
    shares = Target(je.Share(), je.PrevalenceData([0.7, 9], [0.1, 0.2]), "")
    rates = Target(je.Rate(), COUNTS, "poisson")
    ts = times_of([shares, rates])
    curves = np.concatenate([ts / 10, np.exp(ts)])
    close(Reading.of(shares, 0, ts)(curves), [0.07, 0.9], rtol=1e-14)
    mean = np.exp(TIMES) * np.expm1(PERIOD) / PERIOD
    close(Reading.of(rates, 1, ts)(curves), mean, rtol=1e-14)


def test_residuals_that_run_together_lower_the_weight():
    data = je.RateData(np.arange(60), rate=np.full(60, 0.1))
    target = Target(je.Rate(), data, "log_normal_scaled")
    noise = np.random.default_rng(0).normal(size=61)
    same, notes = uncertainty.weigh(target, noise[1:], 2)
    assert (same.weight, notes) == (1, [])
    smooth = noise[1:] + noise[:-1]
    c = smooth[1:] @ smooth[:-1] / (smooth @ smooth)
    weighed, notes = uncertainty.weigh(target, smooth, 2)
    close(weighed.weight, (1 - c) / (1 + c), rtol=1e-12)
    assert notes[0].code == "correlated"
