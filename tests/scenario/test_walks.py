"""A study with random walks, from its scenario to its summary, figure and report."""

import dataclasses
import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import tiny
from helpers import close
from numpyro.distributions import LogNormal

import jaxepi as je
from jaxepi._calibrate import summary
from jaxepi._calibrate.parameter_curves import parameter_curves
from jaxepi._cli import main
from jaxepi._results import classified
from jaxepi.plot._fit_overview import fit_figure
from jaxepi.plot._parameter_curves import above_parameter_curves

KNOTS = np.arange(0.0, 30.0).tolist()
SCENARIO = f"""version = 1
labels."beta.values" = "Risk, in $ and $ <b>"
epidemic = {{ start = 0, initial_prevalence = 0.01 }}
data = {{ file = "surveys.csv", held_out = "last" }}
interventions.half = {{ at = 25, scale.beta = 0.5 }}
compare = {{ times = [25, 30], draws = 50 }}
[model]
kind = "PSystem"
network = {{ kind = "Network", n = 1, rho = 2, sigma = 0.5, mu = 0.025 }}
disease.kind = "SI"
disease.beta = {{ kind = "Linear", times = {KNOTS}, values = {[0.5] * len(KNOTS)} }}
[fit]
likelihood = "survey"
thresholds = false
draws.count = 200
[fit.free."beta.values"]
prior = "RandomWalk"
first = {{ prior = "LogNormal", loc = -0.7, scale = 0.3 }}
step = {{ prior = "HalfNormal", scale = 0.05 }}
[fit.free.partners]
parameters = ["rho", "sigma"]
prior = "MultivariateLogNormal"
loc = [0.7, -0.7]
covariance_matrix = [[0.01, 0.005], [0.005, 0.01]]
"""
MEMBERS = [f"beta.values.{i}" for i in range(len(KNOTS))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, counts = tmp_path_factory.mktemp("walks"), [15, 25, 40, 68, 100, 150]
    rows = (f"{2 + 4 * i},{x},1000" for i, x in enumerate(counts))
    (folder / "surveys.csv").write_text("\n".join(["year,positive,tested", *rows]))
    (folder / "s.toml").write_text(SCENARIO)
    arguments = [str(folder / "s.toml"), "-o", str(folder), "--figures", "svg"]
    assert main(["fit", *arguments]) == 0
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    return je.load_fit(folder / "fit.json")


def ends_of(fit):
    return fit.draws(0, 200)[MEMBERS].quantile([0.025, 0.975]).to_array().values.T


def test_the_summary_has_a_few_lines_for_a_walk(folder, fit):
    text = (folder / "summary.txt").read_text()
    assert "beta.values." not in text and "beta.times" not in text
    assert text.count("scatter") == text.count("shift") == 1
    assert f"{fit.spread['scatter']:.3f} for each value" in text
    heading, *table = text[text.index("beta.values:") :].split("\n\n")[0].splitlines()
    step = fit.steps["beta.values"]
    assert f"walk of 30 values, with an estimated step of {step:.3g}" in heading
    times, estimates, *ends = (np.array(x[10:].split(), float) for x in table)
    assert (times[0], times[-1]) == (0, 29) and max(map(len, table)) <= 88
    close(estimates, fit.model.disease.beta(times), 5e-3)
    close(ends, ends_of(fit)[:, times.astype(int)], 5e-3)
    assert len(re.findall("^rho ", text, re.MULTILINE)) == 2


def test_the_files_have_every_parameter(folder):
    rows = pd.read_csv(folder / "estimates.csv")
    assert rows["quantity"].tolist() == 2 * [*MEMBERS, "rho", "sigma"]
    assert pd.read_csv(folder / "forecast.csv")["time"].tolist() == [22]


def test_the_page_has_one_row_for_it_and_the_users_label(folder):
    page = (folder / "report.html").read_text().partition("To reproduce it")[0]
    assert "beta.values." not in page and page.count("A random walk of 30") == 1
    assert "<b>" not in page and "Risk, in $ and $ <b>" in html.unescape(page)


@pytest.mark.parametrize("drawn", [True, False])
def test_the_figure_has_its_curve_and_band(fit, drawn):
    expected = (
        ends_of(fit) if drawn else np.array([fit.intervals[x] for x in MEMBERS]).T
    )
    shown = fit if drawn else dataclasses.replace(fit, _drawn={})
    result = classified(shown, "", brief=True)
    ax = fit_figure(result.content, "year").subfigs[1].axes[0]
    close(ax.lines[0].get_xydata().T, [KNOTS, fit.model.disease.beta.values], 1e-12)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    close([[pick(y[x == t]) for t in KNOTS] for pick in (min, max)], expected, 1e-9)


def test_displays_and_scores_use_the_draws_of_a_chosen_method(fit):
    fit = dataclasses.replace(fit, _drawn={})
    with warnings.catch_warnings(action="ignore"):
        drawn = fit.draws(7, 60, method="laplace")
        rows = je.tables(fit)["estimates"].query("method == 'draws'")
        fit.score(je.PrevalenceData([22], [0.15], 1000), key=7)
    close(rows["estimate"], drawn[list(fit.estimates)].median().to_array(), 1e-12)
    assert len(fit._drawn) == 1


def test_a_comparison_draws_every_member(folder, fit):
    compared = je.load_scenario(folder / "s.toml").compare(fit)
    row = fit.draws(0, 200).isel(draw=3)
    model = je.replace(fit.model, {name: row[name].item() for name in fit.estimates})
    baseline = compared["prevalence"].sel(scenario="baseline").isel(draw=3)
    close(baseline, je.solve(model, [25, 30], 0.01, start=0).prevalence, 1e-5)
    assert "fit it again" not in compared.attrs.get("warnings", "")


def test_it_can_be_resumed_and_shown_beside_another(folder, fit, tmp_path):
    saved = ["--resume", str(folder / "fit.json"), "--figures", "svg"]
    assert main(["fit", str(folder / "s.toml"), "-o", str(tmp_path), *saved]) == 0
    je.report(tmp_path / "two.html", {"North": fit, "South": fit})
    page = (tmp_path / "two.html").read_text().partition("To reproduce it")[0]
    assert "beta.values." not in page and "South: " in page


def unsolved(model, free):
    """A fit with the model's own values as its estimates."""
    data = je.PrevalenceData([1, 8], [0.1, 0.2], 100)
    fields = (data, free, 0.0, "binomial", {}, True, 0.0, None, (), model, 0.01)
    names = je.Fit(*fields, np.eye(1))._space.names
    estimates = {name: float(je.parameters(model)[name]) for name in names}
    fit = je.Fit(*fields, 0.01 * np.eye(len(names)))
    return dataclasses.replace(fit, estimates=estimates)


def test_any_key_with_many_parameters_is_shown_as_a_curve():
    network = je.Network(1, rho=2, sigma=0.5, mu=0.025)
    model = je.PSystem(network, je.Staged(0.5, np.arange(1.0, 10), np.ones(8)))
    fit = unsolved(model, {"infectiousness": LogNormal(), "progression": LogNormal()})
    (curve,) = parameter_curves(fit)
    assert (curve.name, curve.description) == ("infectiousness", "9 values")
    (ax,) = above_parameter_curves({"": fit}, 5, 1, "year")[0].axes
    lows = np.arange(1, 10) * np.exp(-0.1959964)
    close([bar.get_y() for bar in ax.patches], lows, 1e-6)


def test_many_surveys_share_one_table_and_one_line_on_their_errors(fit, monkeypatch):
    data = je.PrevalenceData([1, 8], [0.1, 0.2], 100)
    series = {je.Share(group=f"band {i}"): data for i in range(9)}
    fields = {"likelihood": "survey", "spread": {"scatter": 0.07, "shift": 0.02}}
    fields = {name: dict.fromkeys(series, x) for name, x in fields.items()}
    fit = dataclasses.replace(fit, data=series, _weights=(), _drawn={}, **fields)
    monkeypatch.setattr(summary, "fitted_rows", lambda _: [np.array([0.13, 0.16])] * 9)
    text = " ".join(summary.summary(fit, {"rho": (2, 1, 3)}).split())
    assert (
        "band 8 +3.0 -4.0 3.5 RMS error 3.54 points in all; likelihood survey" in text
    )
    assert text.count("0.070 for each value (scatter) and 0.020 for all") == 1


STEPS = je.Piecewise([2, 4, 6], [1, 2, 3, 4])
WALK = je.RandomWalk(LogNormal(), 0.2)


@pytest.mark.parametrize(
    ("beta", "key", "name", "labels"),
    [
        (
            STEPS,
            "beta.values",
            "beta.values",
            ["before 2", "from 2", "from 4", "from 6"],
        ),
        (
            STEPS,
            ("beta.values.1", "beta.values.2"),
            "beta.values",
            ["from 2", "from 4"],
        ),
        (STEPS, ("beta.values.2", "beta.values.0"), "beta.values", ["2", "0"]),
        ({"young women": 1, "young men": 2}, "beta", "beta", ["women", "men"]),
        (1, ("beta", "mu"), "beta and mu", ["beta", "mu"]),
    ],
)
def test_members_are_placed_by_time_or_else_by_name(beta, key, name, labels):
    model = je.PairSystem(tiny.population(), tiny.disease(beta=beta))
    (curve,) = parameter_curves(fit := unsolved(model, {key: WALK}))
    assert (curve.name, curve.labels, curve.step) == (name, labels, "a step of 0.2")
    (ax,) = above_parameter_curves({"": fit}, 5, 1, "year")[0].axes
    x, y = ax.lines[0].get_xydata().T
    if curve.knots:  # Each step is drawn as its two ends.
        close(y[::2], STEPS((x[::2] + x[1::2]) / 2), 1e-12)
    else:
        assert [text.get_text() for text in ax.get_xticklabels()] == labels
