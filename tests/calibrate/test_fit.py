"""Fits of one small model, whose compiled programs all the tests share."""

import dataclasses
import json
import re
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import optax
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import jaxepi as je
from jaxepi._calibrate.uncertainty import attainable
from jaxepi._evaluate import Predictor

TIMES = np.arange(2.0, 32.0, 2.0)
TRUTH = je.PSystem(je.Network(1, 2.0, 0.5, 1 / 35), je.SI(1.5))
GUESS = je.replace(TRUTH, {"beta": 0.7})
FREE = {"beta": (0.1, 10.0), "initial_prevalence": (1e-4, 0.2)}
FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit-v1.json"


def curve(beta, seed):
    model = je.replace(TRUTH, {"beta": beta})
    return np.asarray(je.solve(model, TIMES, seed, start=0).prevalence)


def survey(seed):
    positive = np.random.default_rng(seed).binomial(1000, curve(1.5, 0.01))
    return je.PrevalenceData(TIMES, positive / 1000, 1000)


def fit(data, free=FREE, **options):
    return je.fit(GUESS, data, free, start=0, **options)


def binomial_loss(z):
    positive = np.round(1000 * survey(0).prevalence)
    return -stats.binom.logpmf(positive, 1000, curve(*np.exp(z))).sum()


def assert_minimises(found, loss, *extra):
    first = np.log([1.5, 0.01, *extra])
    best = optimize.minimize(loss, first, method="Nelder-Mead", tol=1e-5)
    assert found.converged
    assert found.loss == pytest.approx(best.fun, abs=1e-4)
    np.testing.assert_allclose([*found.estimates.values()], np.exp(best.x[:2]), 1e-3)


@pytest.fixture(scope="module")
def fitted():
    return fit(survey(0))


def test_a_well_posed_fit_finds_the_optimum_without_warning(fitted):
    assert_minimises(fitted, binomial_loss)
    assert fitted.notes == ()
    assert "Warning" not in fitted.summary()


@pytest.mark.parametrize(
    "optimizer",
    ["lbfgs", optax.adam(0.03), optax.lbfgs()],
    ids=["lbfgs", "adam", "optax.lbfgs"],
)
def test_optimisers_agree(fitted, optimizer):
    other = fit(survey(0), optimizer=optimizer)
    assert other.converged
    assert other.loss == pytest.approx(fitted.loss, abs=1e-4)


def test_a_users_optimiser_gets_the_curvature_and_is_traced_once(fitted):
    traces = []

    def newton(updates, state, params, *, value, grad, value_fn):
        traces.append(params.shape)
        return -jax.numpy.linalg.solve(jax.hessian(value_fn)(params), grad), state

    optimizer = optax.GradientTransformationExtraArgs(lambda params: (), newton)
    for starts in (4, 70):
        other = fit(survey(0), optimizer=optimizer, starts=starts, max_steps=30)
        assert other.converged
        assert other.loss == pytest.approx(fitted.loss, abs=1e-4)
    assert traces == [(2,)]


def test_an_unfinished_search_and_a_bound_are_named():
    assert "did not converge" in fit(survey(0), max_steps=1).notes[0]
    capped = fit(survey(0), FREE | {"beta": (0.1, 1.0)})
    assert capped.converged
    assert any("beta sits on its upper bound" in note for note in capped.notes)


def test_censored_values_and_a_fitted_scale():
    p = expit(logit(curve(1.5, 0.01)) + np.random.default_rng(1).normal(0, 0.2, 15))
    below, p = p < 0.04, np.maximum(p, 0.04)
    assert below.any()

    def loss(z):
        errors = logit(p), logit(curve(*np.exp(z[:2]))), np.exp(z[2])
        rows = np.where(below, stats.norm.logcdf(*errors), stats.norm.logpdf(*errors))
        return -rows.sum()

    assert_minimises(fit(je.PrevalenceData(TIMES, p, censored=below)), loss, 0.2)


def test_a_prior_pulls_the_estimate():
    found = fit(survey(0), FREE | {"beta": dist.LogNormal(0.0, 0.05)})
    assert_minimises(
        found, lambda z: binomial_loss(z) - stats.norm.logpdf(z[0], 0, 0.05)
    )


def test_a_failing_series_does_not_stop_the_rest(fitted, tmp_path):
    fits = fit({"short": je.PrevalenceData([2], [0.1], 50), "good": survey(0)})
    assert fits["good"].estimates == pytest.approx(fitted.estimates)
    fits["short"].save(tmp_path / "failed.json")
    for failed in (fits["short"], je.load_fit(tmp_path / "failed.json")):
        assert not failed.converged
        assert np.isnan(failed.estimates["beta"])
        assert "too few" in failed.summary()


def test_a_failed_solve_is_a_rejected_step(fitted, monkeypatch):
    solve, limit = Predictor.__call__, 1.05 * fitted.estimates["beta"]

    def failing(self, x):
        return np.where(x[:, :1, None] > limit, np.nan, solve(self, x))

    monkeypatch.setattr(Predictor, "__call__", failing)
    assert fit(survey(0)).loss == pytest.approx(fitted.loss, abs=1e-4)
    limit = 0.0
    assert "No starting point" in fit([survey(0)])[0].notes[0]


def test_intervals_cover_the_truth():
    fits = fit([survey(seed) for seed in range(400)])
    assert all(x.converged for x in fits)
    for name, truth in (("beta", 1.5), ("initial_prevalence", 0.01)):
        low, high = np.transpose([x.intervals[name] for x in fits])
        assert 0.9 <= np.mean((low <= truth) & (truth <= high)) <= 0.99


def test_beta_rho_and_sigma_together_draw_the_warning():
    free = {"beta": (0.1, 10.0), "rho": (0.2, 10.0), "sigma": (0.05, 5.0)}
    found = fit(survey(0), free, initial_prevalence=0.01)
    assert any("cannot separate beta, rho and sigma" in x for x in found.notes)


def test_the_band_and_thresholds_stay_within_what_the_bounds_allow():
    free = {"beta": (0.5, 3.0), "initial_prevalence": (1e-3, 0.05)}
    found = fit(je.PrevalenceData([0.1, 0.2], [0.01, 0.01], 100), free)
    band = found.band(TIMES)
    assert band.attrs["method"] == "draws"
    assert (band.lower > curve(0.5, 1e-3)).all()
    assert (band.upper < curve(3.0, 0.05)).all()
    expected = [je.r0(je.replace(TRUTH, {"beta": x})) for x in free["beta"]]
    np.testing.assert_allclose(found.thresholds()["r0"][1:], expected)


@pytest.mark.parametrize(("tested", "warned"), [(5_000, False), (500_000, True)])
def test_data_smoother_than_any_survey_head_the_summary(tested, warned):
    shares = np.random.default_rng(0).binomial(tested, curve(1.5, 0.01)) / tested
    second = fit(je.PrevalenceData(TIMES, shares)).summary().splitlines()[1]
    found = re.search(r"unless each tested ([\d,]+) people", second)
    assert bool(found) == warned
    assert not found or 1 / 4 < int(found[1].replace(",", "")) / tested < 4


def test_a_saved_model_takes_the_precision_of_its_reader():
    with jax.enable_x64(False), warnings.catch_warnings(action="error"):
        model = je.load_fit(FIXTURE).model
    assert {str(x.dtype) for x in jax.tree.leaves(model)} == {"float32"}


def test_only_a_monotone_output_is_cut_at_the_corners():
    def predict(x):
        failing = np.where(x > 1.5, np.nan, x)
        return np.stack(
            [np.hstack([x, x**2, failing]), [[1, 0, 1]] + x * [[0, 2, 0]]], axis=1
        )

    ends = attainable(predict, np.array([1.0]), np.array([[-1.0, 2.0]]))
    np.testing.assert_equal(ends, ([-1, -np.inf, -np.inf], [2, np.inf, np.inf]))


def test_a_profile_matches_the_curvature(fitted):
    for name in FREE:
        interval = fitted.profile(name).attrs["interval"]
        width = np.ptp(fitted.intervals[name])
        np.testing.assert_allclose(interval, fitted.intervals[name], atol=0.05 * width)


@pytest.mark.release
def test_the_posterior_matches_the_curvature(fitted):
    posterior = fitted.sample(0, draws=300, warmup=100, chains=2).posterior
    assert posterior.attrs["r_hat"] < 1.05
    assert posterior.attrs["divergences"] == 0
    intervals = fitted.intervals | {k: x[1:] for k, x in fitted.thresholds().items()}
    for name, ends in intervals.items():
        found = np.quantile(posterior[name], [0.025, 0.975])
        np.testing.assert_allclose(found, ends, atol=0.15 * np.ptp(ends))
    draw = posterior.isel(chain=1, draw=7)
    expected = curve(float(draw.beta), float(draw.initial_prevalence))
    np.testing.assert_allclose(draw.prevalence, expected, atol=1e-6)


def test_a_saved_fit_comes_back_whole(fitted, tmp_path):
    path = tmp_path / "fit.json"
    fitted.save(path)
    loaded = je.load_fit(path)
    assert loaded.summary() == fitted.summary()
    assert (loaded.intervals, loaded.free) == (fitted.intervals, FREE)
    with pytest.raises(ValueError, match="exists"):
        fitted.save(path)


def test_schedules_stages_and_priors_are_saved(fitted, tmp_path):
    disease = je.Staged(1.0, [10, 1], [je.Piecewise([3], [4, 2])], [0, 0.1])
    model = je.PSystem(je.Network(2, je.Logistic(2, 1, 9, 3), 0.5), disease)
    prior = dist.TruncatedNormal(1.0, 2.0, low=0.0)
    free = FREE | {"beta": prior}
    dataclasses.replace(fitted, _template=model, free=free).save(tmp_path / "a.json")
    loaded = je.load_fit(tmp_path / "a.json")
    assert je.parameters(loaded._template) == je.parameters(model)
    assert loaded.free["beta"].log_prob(0.3) == pytest.approx(prior.log_prob(0.3))


def test_a_prior_that_cannot_be_rebuilt_writes_nothing(fitted, tmp_path):
    prior = dist.TransformedDistribution(dist.Normal(), dist.transforms.ExpTransform())
    with pytest.raises(ValueError, match=r"prior of beta.*cannot be saved"):
        dataclasses.replace(fitted, free=FREE | {"beta": prior}).save(tmp_path / "a")
    assert not list(tmp_path.iterdir())


def test_version_1_stays_readable():
    loaded = je.load_fit(FIXTURE)
    again = fit(loaded.data, loaded.free)
    assert loaded.estimates == pytest.approx(again.estimates, rel=1e-3)
    assert loaded.intervals["beta"] == pytest.approx(again.intervals["beta"], rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 6}, "newer jaxepi"),
        ({"format": "other"}, "not a saved fit"),
        ({"covariance": [[1.0]]}, "covariance"),
        ({"model": {"class": "solve", "arguments": {}}}, "not a class"),
        ({"data": None}, "damaged"),
        (None, "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message, tmp_path):
    text = FIXTURE.read_text()
    path = tmp_path / "fit.json"
    path.write_text(json.dumps(json.loads(text) | change) if change else text[:200])
    with pytest.raises(ValueError, match=message):
        je.load_fit(path)
