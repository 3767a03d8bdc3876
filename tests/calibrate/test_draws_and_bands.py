"""Draws against quadrature and NUTS, and the bands that rest on them."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray
from helpers import close, si
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit, logit

import jaxepi as je

pytestmark = pytest.mark.release
MODEL, TIMES = si(n=2, beta=0.25), np.arange(2.0, 18.0, 2.0)
FREE = {"beta": dist.LogNormal(-1.5, 1.5), "initial_prevalence": (1e-5, 0.2)}
SURVEY = Path(__file__).parents[2] / "fits" / "survey.csv"
# Kolmogorov's 1% point for 1,000 independent draws.
GAP = 0.052


def curves(grid, **options):
    """Prevalence and infections, at TIMES and a year later."""
    outputs, ts = {"p": je.Share(), "total": je.Total()}, np.arange(2.0, 18.0)
    found = je.sweep(MODEL, grid, outputs, ts=ts, start=0, **options)
    return found.p.values[..., ::2], found.total.values


@functools.cache
def survey():
    return je.fit(MODEL, je.read_prevalence(SURVEY), FREE, start=0)


@functools.cache
def sparse():
    """So few people that the posterior is far from normal."""
    data = {
        je.Share(): je.PrevalenceData(
            TIMES, np.array([0, 1, 0, 0, 1, 2, 1, 3]) / 20, 20
        ),
        je.Rate(): je.RateData(TIMES, [0, 1, 0, 4, 0, 1, 9, 2], 200),
    }
    return je.fit(MODEL, data, FREE, start=0)


@functools.cache
def quadrature():
    ends = {"beta": (0.005, 5), "initial_prevalence": (1e-5, 0.2)}
    axes = {k: np.geomspace(*x, 241)[1::2] for k, x in ends.items()}
    (p, total), (shares, counts) = curves(axes), sparse().data.values()
    spread = np.geomspace(1e-8, 10, 161)[1::2]
    mean = 200 * np.maximum(total[..., 1::2] - total[..., ::2], 1e-30)[:, :, None]
    k = spread[:, None]
    log_mass = stats.nbinom.logpmf(counts.count, 1 / k, 1 / (1 + k * mean)).sum(-1)
    positive = np.round(20 * shares.prevalence)
    log_mass += stats.binom.logpmf(positive, 20, p).sum(-1)[..., None]
    log_mass += stats.norm.logpdf(np.log(axes["beta"]), -1.5, 1.5)[:, None, None]
    mass = np.exp(log_mass) / np.exp(log_mass).sum()
    return axes | {f"overdispersion of {je.Rate()}": spread}, mass, total


def test_draws_match_quadrature():
    (axes, mass, _), draws = quadrature(), sparse().draws(0)
    assert list(draws) == list(axes)
    assert draws.attrs["effective_size"] > 700
    for i, (name, values) in enumerate(axes.items()):
        exact = np.moveaxis(mass, i, 0).sum(axis=(1, 2)).cumsum()[:-1]
        edges = np.sqrt(values[1:] * values[:-1])
        close((draws[name].values[:, None] < edges).mean(axis=0), exact, atol=GAP)


def test_a_band_from_draws_cuts_off_the_tails_of_the_posterior():
    (_, mass, total), band = quadrature(), sparse().band([2, 17], je.Total())
    assert band.attrs["method"] == "draws"
    for end, tail in (("lower", 0.025), ("upper", 0.975)):
        below = total[..., [0, -1]] < band[end].values
        # Three standard errors of a tail's share in 1,000 draws.
        close(np.einsum("abs,abt->t", mass, below), [tail] * 2, atol=0.015)


@pytest.mark.parametrize("measure", [je.Share(), je.Total()])
def test_a_linear_band_agrees_with_the_draws(measure):
    fit, share = survey(), measure == je.Share()
    band, draws = fit.band(TIMES[-2:], measure), fit.draws(0)
    p, total = curves({name: draws[name].values for name in FREE}, paired=True)
    drawn = (p if share else total[:, ::2])[:, -2:]
    assert band.attrs["method"] == "linear"
    assert list(band) == ["prevalence" if share else "value", "lower", "upper"]
    ends = np.quantile(drawn, [0.025, 0.975], axis=0)
    assert (np.abs([band.lower, band.upper] - ends) < 0.1 * np.ptp(ends, axis=0)).all()
    with pytest.raises(ValueError, match="measure must be"):
        fit.band(TIMES, "prevalence")


def test_draws_agree_with_nuts_on_the_survey():
    draws, nuts = survey().draws(0), survey().sample(0, chains=2, draws=700).posterior
    for name in FREE:
        # The 1% point for two samples of 500 independent draws.
        assert stats.ks_2samp(draws[name], nuts[name].values.ravel()).statistic < 0.103


def test_one_chain_on_a_joint_fit_fills_its_bar(capsys):
    fit = sparse()
    nuts = fit.sample(0, chains=1, draws=300, warmup=150, progress=True).posterior
    assert "100%" in capsys.readouterr().err
    for name, values in fit.draws(0).items():
        assert 0.3 < (nuts[name] < values.median()).mean() < 0.7


def test_draws_are_saved_with_the_fit(tmp_path, monkeypatch):
    fit, draws = sparse(), sparse().draws(0)
    fit.save(tmp_path / "fit.json")
    monkeypatch.delattr("jaxepi._calibrate.draws._run")
    again = je.load_fit(tmp_path / "fit.json")
    xarray.testing.assert_identical(again.draws(0), draws)
    close(again.draws(0, 10).beta, draws.beta[:10])
    assert (again.spread, again.intervals) == (fit.spread, fit.intervals)


@pytest.mark.parametrize("joint", [False, True])
def test_correlated_residuals_widen_the_intervals(joint, monkeypatch, tmp_path):
    ts = np.arange(1.0, 31.0)
    eta = logit(np.asarray(je.solve(MODEL, ts, 0.01, start=0).prevalence))
    data = je.PrevalenceData(ts, expit(eta + 0.05 * np.sin(ts / 2)), 100_000)
    data = {je.Share(): data} if joint else data
    fit = je.fit(MODEL, data, FREE, start=0)
    monkeypatch.setattr("jaxepi._calibrate.uncertainty.weigh", lambda x, *_: (x, []))
    plain = je.fit(MODEL, data, FREE, start=0)
    (weight,) = fit._weights
    assert weight < 0.2
    for name in FREE:
        wide, narrow = (np.ptp(np.log(x.intervals[name])) for x in (fit, plain))
        close(wide / narrow, weight**-0.5, rtol=0.01)
    close(np.log(fit.draws(0).beta).std(), fit._covariance[0, 0] ** 0.5, rtol=0.1)
    assert "residuals are correlated" in fit.summary().splitlines()[1]
    fit.save(tmp_path / "fit.json")
    assert je.load_fit(tmp_path / "fit.json")._weights == (weight,)


def test_fewer_draws_take_fewer_solves_and_kept_ones_take_none():
    fit = dataclasses.replace(survey(), _drawn={})
    few, many = fit.draws(5, 100), fit.draws(5, 1000)
    assert few.attrs["evaluations"] < many.attrs["evaluations"] / 3 < 25_000 / 3
    assert many.attrs["effective_size"] > 950
    np.testing.assert_array_equal(fit.draws(5, 300).beta, many.beta[:300])


def test_tempering_takes_over_where_importance_sampling_fails(monkeypatch):
    expected = survey().draws(0).beta.quantile([0.1, 0.5, 0.9])
    monkeypatch.setattr("jaxepi._numerics.importance._MOST_ROUNDS", 1)
    monkeypatch.setattr("jaxepi._calibrate.samplers._LEAST_EFFICIENCY", 2.0)
    found = dataclasses.replace(survey(), _drawn={}).draws(0)
    assert found.attrs["method"] == "tempering"
    close([(found.beta < x).mean() for x in expected], [0.1, 0.5, 0.9], atol=0.06)


def test_a_fit_is_plotted_without_a_band_and_so_without_draws():
    fit = dataclasses.replace(sparse(), _drawn={})
    ax = je.plot.fit(fit, TIMES, measure=je.Share(), band=False, ax=Figure().subplots())
    (line,) = (x for x in ax.lines if x.get_label() == "Fit")
    close(line.get_ydata(), fit.predict(TIMES).prevalence)
    assert not fit._drawn and "95% band" not in ax.get_legend_handles_labels()[1]
