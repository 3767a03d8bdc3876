"""Points that the prior rules out are not solved, and no others are lost."""

import functools

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from helpers import close, si

import jaxepi as je
from jaxepi._calibrate import likelihood
from jaxepi._calibrate.posterior import Posterior
from jaxepi._evaluate import choice
from jaxepi._host import waits

TIMES = np.arange(2.0, 18.0, 2.0)


def fitted():
    """The data put beta near 0.25, which is many deviations above its prior."""
    model = si(beta=0.25)
    shares = np.asarray(je.solve(model, TIMES, start=0).prevalence)
    data = je.PrevalenceData(TIMES, shares, 20_000)
    free = {"beta": dist.LogNormal(-3.0, 0.1)}
    return je.fit(model, data, free, start=0, starts=1)


@functools.cache
def conflicted():
    return Posterior(fitted())


@pytest.mark.parametrize("name", likelihood.FOR_SHARES + likelihood.FOR_RATES)
def test_no_curve_beats_the_least_loss(name):
    size = np.array([0.2, 0.5, 0.1, 1.0] if "normal" in name else [20, 7.5, 3, 1000])
    value, censored = np.array([0, 2.5, 3, 40]), np.array([1, 0, 0, 0], bool)
    seen = likelihood.Observations(np.full(4, 0.7), value, size, censored)
    log_spreads, etas = np.array([-13.0, -2.0, 0.0]), np.arange(-25, 45, 0.005)
    wide = likelihood.Observations(*(x[None, None] for x in seen))
    rows = jax.jit(likelihood.losses, static_argnums=0)(
        name, etas[None, :, None], log_spreads[:, None, None], wide
    )
    best = np.asarray(rows).min(axis=1).sum(axis=1)
    least = likelihood.least_loss(name, log_spreads, seen)
    assert (least <= best + 1e-6).all()
    tight = -1 if "normal" in name else 0  # A mixture fits best with no spread.
    close(least[tight], best[tight], atol=0.01)


def test_a_point_far_in_the_tail_is_not_solved(monkeypatch):
    posterior, solved = conflicted(), []
    z = np.linspace(-4, 12, 801)[:, None]
    posterior.log_density(z)
    predict = posterior._predict
    monkeypatch.setattr(posterior, "_predict", lambda x: solved.append(x) or predict(x))
    densities = posterior.log_density(z)
    assert np.max(solved) < 1 and densities[-1] == -np.inf
    assert posterior.failures == 0


def test_no_mass_is_lost_where_data_and_prior_conflict():
    posterior = conflicted()
    z = np.linspace(-6, 0, 801)[:, None]
    kept, whole = posterior.log_density(z), posterior._solved(z, np.full(801, True))
    assert posterior.best[0] > -3 + 15 * 0.1
    assert np.isinf(kept).any()
    assert whole[np.isinf(kept)].max() < whole.max() - 20
    close(kept[np.isfinite(kept)], whole[np.isfinite(kept)], 1e-12)


def test_tempering_keeps_its_draws_from_the_prior():
    z = conflicted().prior_draws(801, np.random.default_rng(0))
    assert np.isfinite(conflicted().log_density(z)).all()


def test_a_long_fit_and_its_draws_are_each_announced_once(monkeypatch, caplog):
    monkeypatch.delenv("JAXEPI_QUIET")
    monkeypatch.setattr(waits, "_said", set())
    monkeypatch.setattr(choice, "_LONG_IN_SECONDS", 0)
    fitted().draws(0, 50)
    doing = [x.partition(" may take")[0] for x in caplog.messages]
    assert doing == ["Solving", "Fitting", "Drawing from the posterior"]
