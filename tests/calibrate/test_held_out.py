"""Predictive intervals, against the quantiles of each likelihood."""

import numpy as np
import pytest
import tiny
import xarray as xr
from helpers import close
from scipy import stats
from scipy.special import expit, logit

import jaxepi as je
from jaxepi._calibrate import density, prediction
from jaxepi._calibrate.notes import Code, code_of
from jaxepi._calibrate.prediction import Unseen

WOMEN, MEN = je.Share(group="women"), je.Share(group="men")
TAILS, TRUTH, DRAWS = np.array([0.025, 0.975]), 0.2, 2000
BARE = je.PrevalenceData([1, 2], [0.1, 0.15])
COUNTED = je.PrevalenceData([1, 2], [0.1, 0.15], 400)
BOUNDED = je.PrevalenceData([1, 2], [0.2, 0.2], standard_error=0.016)


@pytest.fixture
def predict(monkeypatch):
    """From a fit whose every draw has the same curve and the same spread."""

    def curves(fit, ts, measures, drawn):
        flat = np.full((DRAWS, len(measures), ts.size), TRUTH)
        return flat[0], flat, np.arange(DRAWS)

    def rows(likelihood, fitted, later, spread=None, measure=WOMEN):
        fit = je.Fit(
            *({WOMEN: fitted}, {"mu": (0.01, 0.1)}, 0.0, {WOMEN: likelihood}),
            *(
                {"mu": 0.03},
                True,
                0.0,
                {WOMEN: spread},
                (),
                tiny.model(),
                0.01,
                np.eye(1),
            ),
        )
        drawn = xr.Dataset(
            {x: ("draw", np.full(DRAWS, spread or 0.03)) for x in density.names(fit)}
        )
        return prediction.predictions(fit, {measure: later}, drawn)

    monkeypatch.setattr(prediction, "drawn_curves", curves)
    return rows


def normal(deviation):
    return expit(stats.norm.ppf(TAILS, logit(TRUTH), deviation))


def later(**columns):
    return je.PrevalenceData([5], [0.2], **columns)


@pytest.mark.parametrize(
    ("likelihood", "fitted", "data", "spread", "expected"),
    [
        (
            "binomial",
            COUNTED,
            later(tested=900),
            None,
            stats.binom.ppf(TAILS, 900, 0.2) / 900,
        ),
        ("binomial", COUNTED, later(), None, stats.binom.ppf(TAILS, 400, 0.2) / 400),
        (
            "beta_binomial",
            COUNTED,
            later(tested=900),
            0.02,
            stats.betabinom.ppf(TAILS, 900, 10, 40) / 900,
        ),
        ("logit_normal", BOUNDED, later(standard_error=0.032), None, normal(0.2)),
        (
            "binomial",
            COUNTED,
            later(standard_error=0.04),
            None,
            stats.binom.ppf(TAILS, 100, 0.2) / 100,
        ),
        ("logit_normal", BOUNDED, later(), None, normal(0.1)),
        ("logit_normal_scaled", BARE, later(tested=100), 0.1, normal(0.25)),
        ("logit_normal_scaled", BARE, later(), 0.3, normal(0.3)),
        ("logit_normal_scaled", BARE, later(tested=900), 0.3, normal(0.3)),
        ("logit_normal_scaled", BOUNDED, later(standard_error=0.032), 2.0, normal(0.4)),
    ],
)
def test_an_interval_has_the_fits_own_likelihood_and_spread(
    predict, likelihood, fitted, data, spread, expected
):
    rows = predict(likelihood, fitted, Unseen(data), spread)
    close(rows[["lower", "upper"]].iloc[0], expected, atol=0.003)


def test_a_series_that_was_not_fitted_borrows_a_spread_or_says_that_it_cannot(predict):
    rows = predict("logit_normal_scaled", BARE, Unseen(later()), 0.3, MEN)
    close(rows[["lower", "upper"]].iloc[0], normal(0.3), atol=0.003)
    with pytest.warns(UserWarning, match="no predictive intervals"):
        rows = predict("binomial", COUNTED, Unseen(later()), None, MEN)
    assert rows["lower"].isna().all() and not prediction.overconfidence(rows)
    assert "intervals" not in prediction.verdict(rows)


def test_misses_are_counted_and_a_limit_is_no_miss(predict):
    def rows(censored):
        data = je.PrevalenceData([5, 6, 7], [0.5] * 3, censored=censored)
        return predict("logit_normal_scaled", BARE, Unseen(data), 0.1)

    (note,) = prediction.overconfidence(missed := rows(False))
    assert code_of(note) == Code.TOO_NARROW and "miss 3 of 3" in note
    assert "30.00 points. The 95% predictive intervals hold 0" in prediction.verdict(
        missed
    )
    assert "0.00 points. The 95% predictive intervals hold 3" in prediction.verdict(
        rows(True)
    )
