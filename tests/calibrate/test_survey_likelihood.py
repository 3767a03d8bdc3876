"""The survey likelihood, against quadrature, its normal limit and simulations."""

import jax
import numpy as np
import pytest
from helpers import close, differences
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit
from walking import NAMES, TIMES, curve, fit

import jaxepi as je
from jaxepi._calibrate.likelihood import Observations, observations, sample_sizes
from jaxepi._calibrate.survey import Surveys

OCCASIONS = np.array([0, 0, 0, 1, 1, 2])
TESTED = np.array([400.0, 150, 800, 300, 500, 250])
POSITIVE = np.array([0.0, 9, 130, 1, 160, 40])
ETA = logit(np.array([0.004, 0.05, 0.14, 0.01, 0.3, 0.2]))
FREE = {NAMES[0]: (0.1, 10.0)}


def surveys(log_spreads, positive=POSITIVE, tested=TESTED):
    seen = Observations(np.ones(6), positive, tested, np.zeros(6, bool))
    return Surveys.of(seen, OCCASIONS, jax.numpy.asarray(log_spreads))


@jax.jit
def loss(x, positive=POSITIVE, tested=TESTED):
    return surveys(x[6:], positive, tested).loss(x[:6])


def by_quadrature(eta, scatter, shift):
    nodes = np.linspace(-8, 8, 401)
    weights = stats.norm.pdf(nodes) / stats.norm.pdf(nodes).sum()
    p = expit(eta + shift * nodes[:, None, None] + scatter * nodes[:, None])
    rows = weights @ stats.binom.pmf(POSITIVE, TESTED, p)
    return -sum(np.log(weights @ rows[:, t == OCCASIONS].prod(1)) for t in range(3))


@pytest.mark.parametrize("offset", [0.0, -1.0, 0.7])
@pytest.mark.parametrize("spreads", [(1e-4, 1e-4), (0.1, 0.15), (0.4, 0.3)])
def test_it_matches_quadrature_even_with_a_count_of_0(spreads, offset):
    found = loss(np.append(ETA + offset, np.log(spreads)))
    close(found, by_quadrature(ETA + offset, *spreads), atol=0.01)


def test_its_gradient_matches_finite_differences():
    x = np.append(ETA, np.log([0.2, 0.3]))
    close(jax.grad(loss)(x), differences(loss, x, 1e-3), 1e-6, 1e-7)


def test_with_large_samples_its_curvature_is_that_of_normal_errors():
    tested, p = 1000 * TESTED, expit(ETA)
    large = surveys(np.log([0.1, 0.2]), p * tested, tested)
    slopes, weights = large.decorrelated(ETA, np.eye(6))
    covariance = np.diag(1 / (tested * p * (1 - p)) + 0.1**2)
    covariance += 0.2**2 * np.equal.outer(OCCASIONS, OCCASIONS)
    close(slopes @ np.diag(weights) @ slopes.T, np.linalg.inv(covariance), atol=1e-8)


@given(st.floats(-30, 8), st.floats(-12, 1), st.floats(-12, 1), st.integers(0, 4))
def test_a_curve_far_from_the_data_is_never_the_better(offset, scatter, shift, power):
    tested = TESTED * 10**power
    positive = np.round(expit(ETA) * tested)
    near, far = (
        loss(np.append(ETA + x, [scatter, shift]), positive, tested)
        for x in (0, offset)
    )
    assert np.isfinite(far) and far > near - 0.5


def test_sample_sizes_come_from_whatever_a_row_states():
    nan = np.nan
    data = je.PrevalenceData(
        range(6),
        [0.1, 0.1, 0.0, 0.0, 1.0, 0.1],
        tested=[900, 900, 50, nan, 7, nan],
        upper=[nan, nan, nan, stats.beta.ppf(0.975, 1, 80), nan, nan],
        standard_error=[0.03, nan, 0, nan, nan, nan],
    )
    close(sample_sizes(data)[:5], [100, 900, 50, 80, 7], 1e-9)
    seen, (note,) = observations(data, "survey")
    assert seen.size[5] == pytest.approx(80) and "1 of 6 values" in note


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (je.PrevalenceData(TIMES, curve()), "needs the numbers tested"),
        (je.PrevalenceData(TIMES, curve(), 100, censored=True), "no censored"),
        (je.RateData(TIMES, rate=curve()), "likelihood for RateData"),
    ],
)
def test_data_that_it_cannot_take_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        fit(FREE, data, likelihood="survey")


def simulated(rng, scatter, shift, sites=9):
    eta = logit(curve([1.4, 1, 1, 1, 1, 1])) + shift * rng.normal(size=TIMES.size)
    eta = eta.repeat(sites) + scatter * rng.normal(size=TIMES.size * sites)
    shares = rng.binomial(1500, expit(eta)) / 1500
    return je.PrevalenceData(TIMES.repeat(sites), shares, 1500)


def test_simulated_surveys_give_back_their_errors_and_honest_intervals():
    rng = np.random.default_rng(0)
    fits = fit(
        FREE, [simulated(rng, 0.2, 0.1) for _ in range(150)], likelihood="survey"
    )
    assert all(x.converged for x in fits)
    for name, truth in (("scatter", 0.2), ("shift", 0.1)):
        close(np.median([x.spread[name] for x in fits]), truth, 0.1)
    low, high = np.transpose([x.intervals[NAMES[0]] for x in fits])
    assert 0.88 <= np.mean((low < 1.4) & (high > 1.4)) <= 0.99


def test_errors_that_hide_a_failure_of_the_model_draw_a_note():
    sound = simulated(np.random.default_rng(1), 0.2, 0.1)
    zeros = je.PrevalenceData(TIMES, 0 * TIMES, 2000)
    fits = fit({NAMES[0]: (1.0, 2.0)}, [sound, zeros], likelihood="survey")
    said = [sum("the model misses the data" in x for x in y.notes) for y in fits]
    assert said == [0, 1]


def test_a_score_from_very_few_draws_says_so():
    data = simulated(np.random.default_rng(1), 0.2, 0.1)
    fitted = fit(FREE, data, likelihood="survey")
    fitted.draws(0, 5)
    with pytest.warns(UserWarning, match="too few draws for this key, 5"):
        fitted.score(je.PrevalenceData([16], [0.2], 1000))


def test_series_share_their_errors_and_are_saved(tmp_path):
    data = simulated(np.random.default_rng(1), 0.2, 0.1)
    odd = np.arange(len(data)) % 2 == 1
    # Two names for the same share, so the joint fit is that of all the rows together.
    halves = {je.Share(): data._rows(odd), je.Share("I"): data._rows(~odd)}
    whole, joint = (fit(FREE, x, likelihood="survey") for x in (data, halves))
    close(joint.loss, whole.loss, atol=1e-3)
    close(list(joint.intervals.values()), list(whole.intervals.values()), 1e-3)
    assert list(joint.spread.values()) == [pytest.approx(whole.spread, 1e-2)] * 2
    draws = joint.draws(0, 100)
    assert list(draws) == [NAMES[0], "scatter", "shift"]
    joint.save(tmp_path / "fit.json")
    loaded = je.load_fit(tmp_path / "fit.json")
    assert loaded.spread == joint.spread and loaded.draws(0, 100).equals(draws)
