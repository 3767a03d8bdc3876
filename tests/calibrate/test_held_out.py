"""`Fit.score`, against the quantiles and the scores of each likelihood."""

import numpy as np
import pytest
import tiny
import xarray as xr
from helpers import close
from scipy import integrate, stats
from scipy.special import expit, logit

import jaxepi as je
from jaxepi._calibrate import density, ensemble, scores
from jaxepi._calibrate.notes import Code, code_of
from jaxepi._calibrate.prediction import wanted_curve

WOMEN, MEN = je.Share(group="women"), je.Share(group="men")
TAILS, TRUTH, DRAWS = np.array([0.025, 0.975]), 0.2, 2000
BARE = je.PrevalenceData([1, 2], [0.1, 0.15])
COUNTED = je.PrevalenceData([1, 2], [0.1, 0.15], 400)
BOUNDED = je.PrevalenceData([1, 2], [0.2, 0.2], standard_error=0.016)
CASES = je.RateData([1, 2], count=[30, 50], population=200)
RATES = je.RateData([1, 2], rate=[0.1, 0.3])


@pytest.fixture
def fitted(monkeypatch):
    """A fit whose draws all have one spread, and a share or a rate of `truth`."""

    def make(likelihood, data, spread=None, truth=TRUTH):
        def curves(fit, ts, wanted, drawn):
            shapes = [ts if isinstance(data, je.RateData) else 1 + 0 * ts] * len(wanted)
            members = np.multiply.outer(np.broadcast_to(truth, DRAWS), shapes)
            return members[0], members, np.arange(DRAWS)

        def draws(fit, *_):
            values = dict.fromkeys(density.names(fit), spread or 0.03)
            values |= spread if isinstance(spread, dict) else {}
            return xr.Dataset(
                {k: ("draw", np.full(DRAWS, x)) for k, x in values.items()}
            )

        monkeypatch.setattr(ensemble, "drawn_curves", curves)
        monkeypatch.setattr(scores, "draws", draws)
        measure = je.Rate() if isinstance(data, je.RateData) else WOMEN
        return je.Fit(
            *({measure: data}, {"mu": (0.01, 0.1)}, 0.0, {measure: likelihood}),
            *({"mu": 0.03}, True, 0.0, {measure: spread}, ()),
            *(tiny.model(), 0.01, np.eye(1)),
        )

    return make


def rows_of(fit, measure, data, likelihood=None):
    """As a scenario scores them."""
    target = scores.unseen(fit, measure, data, likelihood)
    solved = ensemble.Ensemble.of(fit, scores.draws(fit), [wanted_curve(target)])
    return scores.scored_rows(fit, [target], solved, 0)


def ends(score):
    return [score["lower"].item(), score["upper"].item()]


def normal(deviation):
    return expit(stats.norm.ppf(TAILS, logit(TRUTH), deviation))


def later(**columns):
    return je.PrevalenceData([5], [0.2], **columns)


@pytest.mark.parametrize(
    ("likelihood", "seen", "data", "spread", "expected"),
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
            later(standard_error=0.05),
            None,
            stats.binom.ppf(TAILS, 64, 0.2) / 64,
        ),
        ("logit_normal", BOUNDED, later(), None, normal(0.1)),
        ("logit_normal_scaled", BARE, later(tested=100), 0.1, normal(0.25)),
        ("logit_normal_scaled", BARE, later(), 0.3, normal(0.3)),
        ("logit_normal_scaled", BARE, later(tested=900), 0.3, normal(0.3)),
        ("logit_normal_scaled", BOUNDED, later(standard_error=0.032), 2.0, normal(0.4)),
    ],
)
def test_an_interval_has_the_fits_own_likelihood_and_spread(
    fitted, likelihood, seen, data, spread, expected
):
    score = fitted(likelihood, seen, spread).score({WOMEN: data})
    close(ends(score), expected, atol=0.003)


@pytest.mark.parametrize(
    ("likelihood", "seen", "columns", "spread", "expected"),
    [
        (
            "poisson",
            CASES,
            {"count": [9], "population": 500, "period": 2},
            None,
            stats.poisson.ppf(TAILS, 200) / 1000,
        ),
        ("poisson", CASES, {"rate": [0.1]}, None, stats.poisson.ppf(TAILS, 40) / 200),
        (
            "negative_binomial",
            CASES,
            {"count": [9], "population": 1000},
            0.02,
            stats.nbinom.ppf(TAILS, 50, 0.2) / 1000,
        ),
        (
            "log_normal",
            CASES,
            {"rate": [0.1], "lower": [0.08], "upper": [0.125]},
            None,
            [0.16, 0.25],
        ),
        (
            "log_normal_scaled",
            RATES,
            {"rate": [0.1]},
            0.1,
            stats.lognorm.ppf(TAILS, 0.1, scale=0.2),
        ),
    ],
)
def test_so_has_that_of_a_rate(fitted, likelihood, seen, columns, spread, expected):
    score = fitted(likelihood, seen, spread).score(je.RateData([5], **columns))
    close(ends(score), expected, atol=0.003)
    assert score["repeated"].item() == seen.rate[-1]


@pytest.mark.parametrize("measure", [WOMEN, MEN])
@pytest.mark.parametrize(
    ("columns", "n"),
    [
        ({"tested": 900}, 900),
        ({"tested": 900, "standard_error": 0.016}, 625),
        ({}, 400),
    ],
)
def test_a_new_survey_has_scatter_and_shift_and_sampling(fitted, measure, columns, n):
    fit = fitted("survey", COUNTED, {"scatter": 0.06, "shift": 0.08})
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    p, counts = expit(logit(TRUTH) + 0.1 * z), np.arange(n + 1)
    cdf = stats.binom.cdf(counts[:, None], n, p) @ weights / weights.sum()
    score = fit.score({measure: later(**columns)})
    close(ends(score), np.searchsorted(cdf, TAILS) / n, atol=0.003)
    close(score["crps"], [((cdf - (counts >= 0.2 * n)) ** 2).sum() / n], 0.03)


def test_the_scores_of_a_normal_forecast(fitted):
    """Errors this small are normal. The CRPS is Gneiting and Raftery's (2007)."""
    z, deviation = np.array([-2.5, -1, 0, 0.3, 2]), 1e-4
    data = je.PrevalenceData(
        5 + np.arange(5), TRUTH + deviation * z, standard_error=deviation
    )
    score = fitted("logit_normal", BOUNDED).score({WOMEN: data})
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    close(score["crps"] / deviation, crps, atol=0.02)
    close(score["quantile"], stats.norm.cdf(z), atol=0.01)
    close(score["predicted"], np.full(5, TRUTH), atol=0.03 * deviation)
    assert list(score) == [
        *("observed", "predicted", "lower", "upper", "quantile", "crps", "repeated")
    ]
    assert dict(score.sizes) == {"value": 5} and set(score.coords) == {"series", "time"}
    assert score["series"].values.tolist() == ["Prevalence in women"] * 5
    assert score["time"].values.tolist() == data.time.tolist()


def test_a_count_ties_with_its_equals(fitted):
    counts, n, every = np.array([0, 1, 3, 7]), 30, np.arange(31)
    data = je.PrevalenceData(5 + np.arange(4), 100 * counts / n / 100, n)
    score = fitted("binomial", COUNTED, truth=0.05).score({WOMEN: data})
    cdf, pmf = stats.binom(n, 0.05).cdf, stats.binom(n, 0.05).pmf
    close(score["quantile"], cdf(counts) - pmf(counts) / 2, atol=0.01)
    crps = [((cdf(every) - (every >= k)) ** 2).sum() / n for k in counts]
    close(score["crps"], crps, rtol=0.03)
    assert (score["predicted"] == score["observed"][1]).all()
    assert (score["repeated"] == 0.15).all()


def test_quantiles_are_uniform_if_the_data_come_from_the_posterior(fitted):
    rng = np.random.default_rng(1)
    fit = fitted("binomial", COUNTED, truth=rng.beta(20, 80, DRAWS))
    positive = rng.binomial(500, rng.beta(20, 80, 300))
    score = fit.score({WOMEN: je.PrevalenceData(np.full(300, 5), positive / 500, 500)})
    assert stats.kstest(score["quantile"], "uniform").pvalue > 0.01
    close(score["upper"].mean(), stats.betabinom.ppf(0.975, 500, 20, 80) / 500, 0.02)


@pytest.mark.parametrize(
    "columns",
    [{"prevalence": [0.18], "censored": True}, {"prevalence": [0], "upper": [0.18]}],
)
def test_a_value_below_a_limit_is_scored_only_above_it(fitted, columns):
    fit = fitted("logit_normal_scaled", BARE, 0.3)
    score = fit.score({WOMEN: je.PrevalenceData([5], **columns)})

    def above(p):
        return stats.norm.sf(logit(p), logit(TRUTH), 0.3)

    close(score["quantile"], [(1 - above(0.18)) / 2], atol=0.01)
    close(score["crps"], [integrate.quad(lambda p: above(p) ** 2, 0.18, 1)[0]], 0.04)


def test_a_series_that_was_not_fitted_has_the_likelihood_of_the_others(fitted):
    score = fitted("logit_normal_scaled", BARE, 0.3).score({MEN: later()})
    close(ends(score), normal(0.3), atol=0.003)
    assert np.isnan(score["repeated"]).all()
    score = fitted("beta_binomial", COUNTED, 0.02).score({MEN: later(tested=900)})
    close(ends(score), stats.betabinom.ppf(TAILS, 900, 10, 40) / 900, atol=0.003)


def test_with_nothing_to_size_its_errors_it_has_only_a_median(fitted):
    fit = fitted("binomial", COUNTED)
    with pytest.warns(UserWarning, match="no predictive intervals"):
        rows = rows_of(fit, MEN, later(), "logit_normal_scaled")
    assert rows[["lower", "upper", "quantile", "crps"]].isna().all(axis=None)
    assert rows["predicted"].tolist() == [TRUTH] and not scores.overconfidence(rows)
    assert "intervals" not in scores.verdict(rows)


def test_misses_are_counted_and_a_limit_is_no_miss(fitted):
    def rows(censored):
        data = je.PrevalenceData([5, 6, 7], [0.5] * 3, censored=censored)
        return rows_of(fitted("logit_normal_scaled", BARE, 1e-4), WOMEN, data)

    (note,) = scores.overconfidence(missed := rows(False))
    assert code_of(note) == Code.TOO_NARROW and "miss 3 of 3" in note
    assert scores.verdict(missed) == (
        "Held out: 3 values, predicted with an RMS error of 30.00 points. The 95% "
        "predictive intervals hold 0 of them, and the mean CRPS is 30.00 points. "
        "Repeating the last survey has an RMS error of 35.00 points."
    )
    assert "of 0.00 points. The 95% predictive intervals hold 3" in scores.verdict(
        rows(True)
    )


@pytest.mark.parametrize(
    ("data", "key", "message"),
    [
        ([COUNTED], 0, "score takes a PrevalenceData"),
        ({}, 0, "score takes"),
        ({"women": COUNTED}, 0, "as by_group gives"),
        ({je.Rate(): COUNTED}, 0, "needs a Share"),
        (je.PrevalenceData([-1], [0.1]), 0, "begin at -1, before the fit's start, 0"),
        (COUNTED, "a", "key must be"),
    ],
)
def test_bad_input_is_refused(fitted, data, key, message):
    with pytest.raises(ValueError, match=message):
        fitted("binomial", COUNTED).score(data, key)
