"""A fit of 100 parameters to simulated surveys, and the draws that suit so many."""

import functools

import numpy as np
import numpyro.distributions as dist
import pytest
from helpers import close
from scipy import stats
from scipy.special import expit, logit

import jaxepi as je
from jaxepi._calibrate import emulated, nuts
from jaxepi._calibrate.density import Whitening
from jaxepi._evaluate import Predictor

pytestmark = pytest.mark.release
STEP, FIRST = 0.08, dist.LogNormal(0.0, 0.3)


def problem(knots, last, seed=0):
    """A model, its true schedule, and surveys up to the time `last` of 50."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 50, knots)
    truth = np.exp(np.cumsum(rng.normal(0, STEP * np.sqrt(100 / knots), knots)))
    model = je.PSystem(je.Network(2, 2.0, 1.0, 0.2), je.SI(je.Linear(times, truth)))
    ts = np.arange(1.0, last + 1)
    eta = logit(np.asarray(je.solve(model, ts, 0.05, start=0).prevalence))
    eta += rng.normal(0, 0.03, ts.size)
    data = je.PrevalenceData(ts, rng.binomial(20_000, expit(eta)) / 20_000, 20_000)
    return je.replace(model, {"beta.values": [1.0] * knots}), truth, data


def fit(model, data, step):
    free = {"beta.values": je.RandomWalk(FIRST, step)}
    return je.fit(
        model, data, free, start=0, initial_prevalence=0.05, likelihood="survey"
    )


def test_a_walk_of_100_knots_is_recovered_within_its_bands(monkeypatch):
    (model, truth, data), solved = problem(100, 45), []
    some = Predictor._some

    def counted(self, x, advance):
        solved.append(some(self, x, advance))
        return solved[-1]

    monkeypatch.setattr(Predictor, "_some", counted)
    fitted = fit(model, data, dist.HalfNormal(0.3))
    with_slopes = [x.shape for x in solved if x.shape[1] > 1]
    # One search, with no slopes for the nine knots that come after the surveys.
    assert {x[:2] for x in with_slopes} == {(1, 1 + 91)} and len(with_slopes) < 25
    assert fitted.converged and not fitted.notes
    close(fitted.steps["beta.values"], STEP, 0.35)

    draws = fitted.draws(0)
    assert draws.attrs["method"] == "importance" and "warnings" not in draws.attrs
    values = np.array([draws[name] for name in fitted.estimates])
    drawn = np.quantile(values, [0.025, 0.975], axis=1)
    for low, high in (drawn, np.transpose(list(fitted.intervals.values()))):
        assert np.mean((low < truth) & (truth < high)) >= 0.9
        # The prior alone would leave a band six times as wide at the middle.
        assert np.median(np.log(high / low)) < 0.5


@functools.cache
def fourteen():
    model, _, data = problem(14, 12)
    return fit(model, data._rows(slice(None, None, 2)), 0.4)


def largest_distance(ours, theirs):
    return max(stats.ks_2samp(ours[x], theirs[x]).statistic for x in ours)


def test_draws_by_an_emulator_agree_with_nuts():
    draws = fourteen().draws(0, method="importance")
    judge = fourteen().draws(0, 4000, method="nuts")
    assert draws.attrs["effective_size"] > 500
    assert draws.attrs["evaluations"] < 4000
    # The 1% point, over 16 variables, for samples worth 700 and 1,500.
    assert largest_distance(draws, judge) < 0.092


def test_nuts_does_not_solve_a_point_that_has_diverged():
    whitening, asked = Whitening.of(fourteen()), []
    guarded = nuts._guarded(lambda w: asked.append(w) or 1.0, fourteen(), whitening)
    near, best_known, past_the_data = np.ones(16), np.eye(16)[0], np.eye(16)[13]
    points = near, 101 * best_known, 30 * past_the_data
    assert [guarded(w) for w in points] == [1, np.inf, np.inf]
    assert [w.any() for w in asked] == [True, False, False]


def test_a_wrong_emulator_is_found_out(monkeypatch):
    emulate = emulated.emulate
    monkeypatch.setattr(
        emulated, "emulate", lambda x, y: emulate(x, y + 0.3 * x[:, :1])
    )
    with pytest.warns(UserWarning, match="cannot be trusted"):
        fourteen().draws(1, method="importance")
