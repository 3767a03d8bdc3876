import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logit

import jaxepi as je
from jaxepi._calibrate.likelihood import best_log_spread, choose, losses, observations

T, P = [0, 1, 2], np.array([0.03, 0.2, 0.5])
YES, N = np.array([0, 31, 70]), np.array([40, 100, 200])
SEEN = np.array([0.02, 0.25, 0.4])
COUNTS = je.PrevalenceData(T, YES / N, N)


def log_likelihood(name, data, spread=1.0):
    seen = observations(data, name)[0].padded(4)
    rows = losses(name, jnp.asarray(logit([*P, 0.9])), jnp.log(spread), seen)
    assert rows[-1] == 0
    return -np.asarray(rows[:-1])


def test_binomial():
    expected = stats.binom.logpmf(YES, N, P)
    np.testing.assert_allclose(log_likelihood("binomial", COUNTS), expected)


def test_beta_binomial_and_its_best_spread():
    def expected(spread):
        return stats.betabinom.logpmf(YES, N, P / spread, (1 - P) / spread)

    found = log_likelihood("beta_binomial", COUNTS, 0.05)
    np.testing.assert_allclose(found, expected(0.05))
    best = optimize.minimize_scalar(lambda x: -expected(np.exp(x)).sum(), (-5, -3)).x
    seen = observations(COUNTS, "beta_binomial")[0]
    found = best_log_spread("beta_binomial", jnp.asarray(logit(P)), seen)
    assert found == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    ("columns", "deviation"),
    [
        ({"standard_error": 0.01}, 0.01 / (SEEN * (1 - SEEN))),
        (
            {"lower": SEEN / 2, "upper": 2 * SEEN},
            (logit(2 * SEEN) - logit(SEEN / 2)) / (2 * stats.norm.ppf(0.975)),
        ),
    ],
)
def test_logit_normal(columns, deviation):
    data = je.PrevalenceData(T, SEEN, **columns)
    expected = stats.norm.logpdf(logit(SEEN), logit(P), deviation)
    assert choose(data, None) == "logit_normal"
    np.testing.assert_allclose(log_likelihood("logit_normal", data), expected)


def test_a_censored_value_counts_as_anything_below_its_limit():
    data = je.PrevalenceData(T, SEEN, censored=[True, False, False])
    errors = stats.norm(logit(P), 0.3)
    expected = [errors.logcdf(logit(SEEN))[0], *errors.logpdf(logit(SEEN))[1:]]
    found = log_likelihood("logit_normal_scaled", data, 0.3)
    np.testing.assert_allclose(found, expected)


def test_the_default_suits_the_data():
    sites = je.PrevalenceData(T, YES / N, N, site=["a", "b", "a"])
    assert choose(COUNTS, None) == "binomial"
    assert choose(sites, None) == "beta_binomial"
    assert choose(je.PrevalenceData(T, SEEN), None) == "logit_normal_scaled"


@pytest.mark.parametrize("spread", [1e-6, 1e-3, 1.0])
def test_beta_binomial_keeps_its_digits(spread):
    def rising(x, k):
        return np.log1p(spread * np.arange(k) / x).sum()

    # For whole counts it is the binomial times a finite product.
    expected = stats.binom.logpmf(YES, N, P) + [
        rising(p, k) + rising(1 - p, n - k) - rising(1, n)
        for p, k, n in zip(P, YES, N, strict=True)
    ]
    found = log_likelihood("beta_binomial", COUNTS, spread)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_a_best_spread_beyond_its_range_is_the_nearer_end():
    best = jax.jit(lambda seen: best_log_spread("beta_binomial", logit(P), seen))
    for shares, end in (P, 1e-6), ([0, 1, 0], 1.0):
        seen = observations(je.PrevalenceData(T, shares, 100), "beta_binomial")[0]
        assert np.exp(best(seen)) == pytest.approx(end)
