"""Each method of `draws`, against quadrature, and what a fit keeps."""

import dataclasses
import functools

import numpy as np
import numpyro.distributions as dist
import pytest
from helpers import close
from scipy import special, stats
from walking import NAMES, TIMES, curve, fit, model

import jaxepi as je
from jaxepi._calibrate.notes import Code, Note
from jaxepi._calibrate.nuts import mixing

PAIR = tuple(NAMES[:2])
# Kolmogorov's 1% point for 600 independent draws.
GAP = 0.067


@functools.cache
def fitted(tested):
    """With many tested its posterior is near normal, and with few it is not."""
    shares = np.round(tested * curve([1.4, 1.2, 1, 1, 1, 1])) / tested
    return fit(
        {PAIR: dist.LogNormal(0.0, 2.0)}, je.PrevalenceData(TIMES, shares, tested)
    )


def fresh(tested):
    return dataclasses.replace(fitted(tested), _drawn={})


def gap(draws, tested):
    """The largest distance of a marginal distribution from that by quadrature."""
    edges = [
        np.geomspace(draws[x].min() / 1.5, draws[x].max() * 1.5, 101).ravel()
        for x in PAIR
    ]
    axes = [np.sqrt(x[1:] * x[:-1]) for x in edges]
    grid = dict(zip(PAIR, axes, strict=True))
    p = je.sweep(
        model(), grid, "prevalence", ts=TIMES, start=0, initial_prevalence=0.02
    ).prevalence.values
    positive = np.round(tested * fitted(tested).data.prevalence)
    log_mass = stats.binom.logpmf(positive, tested, p).sum(axis=-1)
    log_mass += np.add.outer(*(stats.norm.logpdf(np.log(x), 0, 2) for x in axes))
    mass = special.softmax(log_mass)
    return max(
        np.abs((draws[x].values[:, None] < e[1:]).mean(0) - m.cumsum()).max()
        for x, e, m in zip(PAIR, edges, (mass.sum(1), mass.sum(0)), strict=True)
    )


@pytest.mark.parametrize(
    ("method", "tested"),
    [
        ("laplace", 20_000),
        ("importance", 30),
        ("tempering", 30),
        pytest.param("nuts", 30, marks=pytest.mark.release),
    ],
)
@pytest.mark.filterwarnings("error:.*cannot be trusted")
def test_a_method_matches_quadrature(method, tested):
    draws = fresh(tested).draws(0, method=method)
    assert draws.attrs["method"] == method
    assert np.isnan(draws.attrs["pareto_k"]) == (method in ("tempering", "nuts"))
    # The 1% point of the larger of two distances, for what they claim to be worth.
    assert gap(draws, tested) < 1.73 / np.sqrt(draws.attrs["effective_size"])


def test_draws_from_the_curvature_say_when_they_are_wrong():
    with pytest.warns(UserWarning, match="curvature cannot be trusted"):
        draws = fresh(30).draws(0, method="laplace")
    assert gap(draws, 30) > GAP
    logs = np.log([draws[x] for x in PAIR])
    close(np.cov(logs), fitted(30)._covariance, 0.15)


@pytest.mark.parametrize(
    ("tested", "method"), [(20_000, "laplace"), (30, "importance")]
)
def test_the_default_is_the_cheapest_method_that_passes(tested, method):
    draws = fresh(tested).draws(3)
    assert draws.attrs["method"] == method
    assert draws.equals(fresh(tested).draws(3, method=method))


@pytest.mark.filterwarnings("ignore:The posterior is far from normal")
def test_a_fit_keeps_each_methods_draws_and_saves_them(tmp_path, monkeypatch):
    kept = fresh(30)
    normal = kept.draws(0, method="laplace")
    # What the user drew serves a band or a comparison, but is not the default.
    assert kept._draws_at_hand(0).equals(normal)
    usual = kept.draws(0)
    assert usual.attrs["method"] == "importance"
    kept.save(tmp_path / "fit.json")
    monkeypatch.delattr("jaxepi._calibrate.draws._run")
    for same in (kept, je.load_fit(tmp_path / "fit.json")):
        assert same.draws(0, method="laplace").identical(normal)
        assert same.draws(0, method="importance").identical(usual)
        assert same._draws_at_hand(0).identical(usual)


def test_a_local_method_is_doubted_if_there_is_a_second_optimum():
    notes = (Note("Another.", Code.RIVAL_OPTIMUM),)
    with pytest.warns(UserWarning, match="second optimum"):
        dataclasses.replace(fresh(20_000), notes=notes).draws(0, method="laplace")


@pytest.mark.parametrize("method", ["NUT", "", 3, ["nuts"]])
def test_an_unknown_method_is_refused(method):
    with pytest.raises(ValueError, match="Unknown method"):
        fitted(30).draws(0, method=method)


def test_mixing_knows_the_worth_of_an_autoregression_and_sees_chains_apart():
    chains = np.random.default_rng(0).normal(size=(4, 50_000, 2))
    for i in range(1, 50_000):
        chains[:, i, 0] += 0.5 * chains[:, i - 1, 0]
    inflation, mixed = mixing(chains)
    assert mixed and inflation == pytest.approx((1 + 0.5) / (1 - 0.5), 0.1)
    assert not mixing(chains + np.arange(4)[:, None, None])[1]
    assert not mixing(0 * chains)[1]
