"""NUTS against a posterior found by quadrature."""

from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxepi as je
from jaxepi._calibrate.density import Whitening
from jaxepi._calibrate.nuts import _first_states
from jaxepi._evaluate import Predictor
from jaxepi._ingredients.domains import as_key

TIMES = np.arange(2.0, 18.0, 2.0)
TRUTH = je.PSystem(je.Network(1, 2.0, 0.5, 1 / 35), je.SI(1.5))


def midpoints(low, high, count):
    return np.geomspace(low, high, 2 * count + 1)[1::2]


@pytest.mark.release
def test_a_prior_a_bound_and_a_spread_match_quadrature():
    def curve(beta, seed):
        model = je.replace(TRUTH, {"beta": beta})
        return je.solve(model, TIMES, seed, start=0).prevalence

    rng, p = np.random.default_rng(0), np.asarray(curve(1.5, 0.02))
    positive = rng.binomial(200, rng.beta(50 * p, 50 * (1 - p)))
    data = je.PrevalenceData(TIMES, positive / 200, 200)
    # The upper bound cuts into the posterior, and the spread's reaches its lower end.
    free = {"beta": dist.Gamma(4.0, 3.0), "initial_prevalence": (1e-3, 0.025)}
    fit = je.fit(TRUTH, data, free, start=0, likelihood="beta_binomial")
    posterior = fit.sample(0, draws=700).posterior

    axes = {
        "beta": midpoints(0.2, 10, 50),
        "initial_prevalence": midpoints(1e-3, 0.025, 50),
        "overdispersion": midpoints(1e-6, 1, 50),
    }
    beta, seed, spread = axes.values()
    p = np.array([[curve(x, y) for y in seed] for x in beta])[:, :, None]
    a, b = p / spread[:, None], (1 - p) / spread[:, None]
    mass = np.exp(stats.betabinom.logpmf(positive, 200, a, b).sum(axis=-1))
    mass *= (beta * stats.gamma.pdf(beta, 4, scale=1 / 3))[:, None, None]
    for i, (name, values) in enumerate(axes.items()):
        marginal = np.moveaxis(mass, i, 0).sum(axis=(1, 2)) / mass.sum()
        edges = np.sqrt(values[1:] * values[:-1])
        sampled = (posterior[name].values.reshape(-1, 1) < edges).mean(axis=0)
        gap = np.abs(sampled - marginal.cumsum()[:-1]).max()
        # Kolmogorov's 1% point for 1,000 independent draws.
        assert gap < 0.052


def test_starts_are_solved_once_and_a_failed_one_moves_to_the_origin(monkeypatch):
    fit = je.load_fit(Path(__file__).parents[1] / "fixtures" / "fit-v1.json")
    calls = []

    def second_fails(self, x):
        calls.append(x)
        curves = np.full((len(x), 1 + x.shape[1], len(fit.data)), 0.1)
        curves[1] = np.nan
        return curves

    monkeypatch.setattr(Predictor, "__call__", second_fails)
    states = _first_states(fit, Whitening.of(fit), jax.random.key(0), 3)
    assert len(calls) == 1
    assert states.z.any(axis=1).tolist() == [True, False, True]
    assert np.isfinite(states.potential_energy).all()


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 3])
def test_every_form_of_a_key_gives_the_same_stream(seed):
    key = jax.random.key(seed)
    words = jax.random.key_data(key)
    numbers = seed, float(seed), np.int64(seed), np.array(seed), jax.numpy.array(seed)
    for form in (key, words, np.asarray(words), *numbers):
        assert as_key(form) == key


def test_the_range_of_a_seed():
    with jax.enable_x64(False):
        assert jax.random.key_data(as_key(2**64 - 1)).tolist() == [2**32 - 1] * 2
    for bad in (-1, 2**64, 10**400, 0.5, np.nan, True, None, "1", [1, 2]):
        with pytest.raises(ValueError, match="key must be"):
            as_key(bad)
