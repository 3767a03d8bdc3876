"""Several series in one fit: the optimum, bad input, and the saved file."""

import functools
import json
import operator
from pathlib import Path

import numpy as np
import pytest
import tiny
from helpers import close
from scipy import optimize, stats

import jaxepi as je
from jaxepi._calibrate.driver import seeding_for

FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit-v2.json"
WOMEN, MEN = je.Share(group="women"), je.Share(group="men")
CARE = je.Rate("starting care")
SURVEYS, YEARS, PERIOD = np.array([1.0, 6, 12, 20]), np.array([3.0, 8, 13, 16, 22]), 2
FINE = np.linspace(0, 24, 97)
TRUTH = {
    "beta.women": 0.6,
    "starting care.rate.women": 0.08,
    "initial_prevalence.women": 0.02,
    "initial_prevalence.men": 0.05,
}
FREE = {name: (x / 5, 5 * x) for name, x in TRUTH.items()}
SHARES = je.PrevalenceData(SURVEYS, [0.1, 0.2, 0.3, 0.4], 100)
COUNTS = je.RateData(YEARS, [5, 6, 7, 8, 9], 1000)


def expected(values):
    """Each series' rows by `solve`, with the rate integrated by Simpson's rule."""
    *rates, women, men = values
    model = je.replace(tiny.model(), dict(zip(TRUTH, rates, strict=False)))
    measures = {"women": WOMEN, "men": MEN, "care": CARE}
    seed = {"women": women, "men": men}
    found = je.solve(model, FINE, seed, measures=measures, rtol=1e-10).measures
    women, men, care = (np.asarray(found[name]) for name in measures)
    rows = np.searchsorted(FINE, SURVEYS)
    periods = care[np.searchsorted(FINE, YEARS)[:, None] + np.arange(9)]
    return women[rows], men[rows[1:]], periods @ [1, 4, 2, 4, 2, 4, 2, 4, 1] / 12


def observed():
    rng, (women, men, events) = np.random.default_rng(1), expected(TRUTH.values())
    return {
        WOMEN: je.PrevalenceData(SURVEYS, rng.binomial(4000, women) / 4000, 4000),
        MEN: je.PrevalenceData(SURVEYS[1:], rng.binomial(3000, men) / 3000, 3000),
        CARE: je.RateData(YEARS, rng.poisson(5e4 * events), 5e4, period=PERIOD),
    }


@functools.cache
def joint():
    guess = je.replace(tiny.model(), {"beta.women": 1.0})
    return je.fit(guess, observed(), FREE, start=0, likelihood={CARE: "poisson"})


@pytest.mark.release
def test_a_joint_fit_finds_the_optimum_of_an_independent_loss():
    fit = joint()

    def loss(z):
        *shares, events = expected(np.exp(z))
        total = stats.poisson.logpmf(fit.data[CARE].count, 5e4 * events).sum()
        for p, data in zip(shares, (fit.data[WOMEN], fit.data[MEN]), strict=True):
            positive = np.round(data.prevalence * data.tested)
            total += stats.binom.logpmf(positive, data.tested, p).sum()
        return -total

    first = np.log([*TRUTH.values()])
    best = optimize.minimize(loss, first, jac="3-point", options={"gtol": 1e-3})
    assert fit.converged
    close(fit.loss, best.fun, atol=1e-4)
    close([*fit.estimates.values()], np.exp(best.x), rtol=2e-3)
    assert fit.likelihood == {WOMEN: "binomial", MEN: "binomial", CARE: "poisson"}
    assert list(fit.initial_prevalence) == ["women", "men"]
    for name, truth in TRUTH.items():
        low, high = fit.intervals[name]
        assert abs(np.log(fit.estimates[name] / truth)) < np.log(high / low)


@pytest.mark.release
def test_the_summary_lists_each_series_and_what_was_held_fixed():
    head, fixed = joint().summary().split("Held fixed:")
    assert "12 values in 3 series" in head
    assert f"{CARE}: 5 values; poisson" in head
    assert "beta.men = 0.4" in fixed
    assert "long term.duration = 2" in fixed
    assert not any(f"{name} =" in fixed for name in FREE)


@pytest.mark.release
def test_an_endemic_start_and_a_parameter_that_nothing_depends_on():
    network = je.Network(1, 2.0, 0.5, 0.05)
    model = je.PSystem(network, je.SI(je.Piecewise([5, 50], [1.5, 0.4, 1.0])))
    found = je.solve(model, SURVEYS, "endemic", start=0).prevalence
    close(found[0], je.endemic_prevalence(model, at=0), rtol=1e-6)
    data = {je.Share(): je.PrevalenceData(SURVEYS, found, 100_000)}
    free = {f"beta.values.{i}": (0.1, 5) for i in range(3)}
    guess = je.replace(model, dict.fromkeys(free, 1.0))
    with pytest.warns(UserWarning, match=r"No series depends on beta\.values\.2,"):
        fit = je.fit(guess, data, free, start=0, initial_prevalence="endemic")
    close([*fit.estimates.values()][:2], [1.5, 0.4], rtol=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({WOMEN: SHARES, "men": SHARES}, {}, "Some keys of data are measures"),
        ({je.Share(group="girls"): SHARES}, {}, "girls"),
        ({je.Share("cured"): SHARES}, {}, "cured"),
        ({je.Rate("testing"): COUNTS}, {}, "testing"),
        ({WOMEN: COUNTS}, {}, "needs a Rate"),
        ({je.Total(): SHARES}, {}, "needs a Share"),
        ({WOMEN: SHARES, CARE: COUNTS}, {"start": 2}, "women.*before the start"),
        ({WOMEN: SHARES, CARE: COUNTS}, {"likelihood": "binomial"}, "by measure"),
        ({WOMEN: SHARES}, {"likelihood": {MEN: "binomial"}}, "likelihood names"),
        (SHARES, {"likelihood": {WOMEN: "binomial"}}, "only if the keys"),
        (COUNTS, {"likelihood": "log_normal", "start": 4}, "before the start"),
        (je.RateData(YEARS, rate=YEARS), {"likelihood": "poisson"}, "needs a count"),
        (je.RateData(YEARS, rate=YEARS), {"likelihood": "log_normal"}, "needs bounds"),
        (je.RateData(YEARS, rate=0 * YEARS), {}, "no logarithm"),
        (SHARES, {"initial_prevalence": "endemic"}, "An endemic start has no"),
        (SHARES, {"initial_prevalence": {"men": 0.1}}, "initial_prevalence.women"),
    ],
)
def test_bad_input_is_refused_before_any_search(data, options, message, monkeypatch):
    monkeypatch.delattr("jaxepi._calibrate.driver._search")
    with pytest.raises(ValueError, match=message):
        je.fit(tiny.model(), data, {"initial_prevalence.women": (0.01, 0.1)}, **options)


@pytest.mark.parametrize("plan", [lambda model: model, je.Intervention(5)])
def test_separate_fits_of_a_model_with_groups_draw_a_warning(plan):
    with pytest.warns(UserWarning, match="fitted on its own"):
        je.fit(plan(tiny.model()), {"women": SHARES}, {"mu": (0.01, 0.1)}, start=9)


def test_version_2_stays_readable(tmp_path):
    fit = je.load_fit(FIXTURE)
    assert list(fit.data) == [WOMEN, MEN, CARE]
    assert fit.likelihood[CARE] == "poisson"
    assert fit.data[CARE].period.tolist() == [PERIOD] * 5
    assert fit.free == FREE
    assert list(fit.initial_prevalence) == ["women", "men"]
    close(je.parameters(fit.model)["beta.women"], 0.6, rtol=0.1)
    fit.save(tmp_path / "again.json")
    old, new = (json.loads(x.read_text()) for x in (FIXTURE, tmp_path / "again.json"))
    assert [row["scale"] for row in new["free"]] == ["log"] * 4
    assert new | {"jaxepi": ""} == old | {"jaxepi": "", "version": 5, "search": None}


def drawn(**changes):
    entry = {"key": [0, 0], "values": [[*TRUTH.values()]] * 1000, "inflation": 1.1}
    return [entry | {"arrived": True, "evaluations": 9, "failures": 0} | changes]


def changed(path, value, folder):
    document = json.loads(FIXTURE.read_text())
    functools.reduce(operator.getitem, path[:-1], document)[path[-1]] = value
    (folder / "fit.json").write_text(json.dumps(document))
    return folder / "fit.json"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["series"], []),
        (["series", 0, "class"], "Path"),
        (["series", 0, "class"], "RateData"),
        (["series", 0, "measure"], None),
        (["series", 1, "measure"], None),
        (["series", 2, "likelihood"], "binomial"),
        (["series", 2, "likelihood"], "negative_binomial"),
        (["series", 2, "spread"], 0.1),
        (["series", 2, "weight"], 0),
        (["series", 2, "weight"], "1"),
        (["series", 0, "data", "tested"], None),
        (["series", 0, "measure", "arguments", "group"], "girls"),
        (["free", 0, "scale"], "linear"),
        (["free", 2, "name"], "initial_prevalence.girls"),
        (["start"], 10.0),
        (["draws"], None),
        (["draws"], drawn(values=[[1.0]])),
        (["draws"], drawn(values=[[600, 0.08, 0.02, 0.05]])),
        (["draws"], drawn(inflation=0.5)),
        (["draws"], drawn(arrived="no")),
    ],
)
def test_a_damaged_version_2_is_refused(path, value, tmp_path):
    with pytest.raises(ValueError, match="is damaged"):
        je.load_fit(changed(path, value, tmp_path))


@pytest.mark.parametrize(
    ("changes", "worth"), [({"arrived": False}, 100 / 1.1), ({"inflation": 50.0}, 20)]
)
def test_poor_draws_still_warn_when_loaded(changes, worth, tmp_path):
    fit = je.load_fit(changed(["draws"], drawn(**changes), tmp_path))
    with pytest.warns(UserWarning, match="cannot be trusted"):
        close(fit.draws(0).attrs["effective_size"], worth)


def test_groups_whose_seed_is_not_free_keep_the_fixed_one():
    free = {"initial_prevalence.women": (0.01, 0.1)}
    assert seeding_for(tiny.model(), 0.02, free) == {"women": 0.02, "young men": 0.02}
