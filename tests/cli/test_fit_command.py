import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxepi as je
from jaxepi._cli import main
from jaxepi._scenario import file as scenario
from jaxepi._scenario import fitting as fit_plan
from jaxepi._scenario import series as fit_series

FITS = Path(__file__).parents[2] / "fits"
SMALL = r"""version = 1
title = '[/bold] $\bad{$'
[model]
kind = "PSystem"
network = {kind="Network", n=1, rho=2, sigma=0.5, mu=0.025}
disease = {kind="SI", beta=0.1}
[epidemic]
start = 0
initial_prevalence = 0.01
[data]
file = "d.csv"
location = ['=$\a{$', "Early"]
to = 25
[fit]
optimizer = "least_squares"
starts = 1
[fit.free]
beta = [0.01, 2]
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/s.toml").write_text(SMALL)
    rows = "=$\\a{$,5,2\nEarly,5,3\n"
    Path("in/d.csv").write_text("country,year,prevalence\n" + 2 * rows)


def test_fit_recovers_beta_beside_a_series_that_fails(capsys):
    times = np.arange(5, 26, 5)
    truth = je.PSystem(je.Network(1, 2.0, 0.5, 0.025), je.SI(0.4))
    counts = np.round(1e5 * np.array(je.solve(truth, times, 0.01, start=0).prevalence))
    rows = [f"=$\\a{{$,{t},{k},100000" for t, k in zip(times, counts, strict=True)]
    rows += ["=$\\a{$,30,0,100000", "Early,-3,1,10"]
    Path("own.csv").write_text("\n".join(["country,year,positive,tested", *rows]))
    assert main(["fit", "in/s.toml", "--data", "own.csv"]) == 0
    shown = capsys.readouterr().out
    assert "from and to in [data]" in shown
    assert r"[/bold] $\bad{$" in Path("s-fit/summary.txt").read_text()
    table = pd.read_csv("s-fit/estimates.csv").set_index(["location", "quantity"])
    beta = table.loc["'=$\\a{$", "beta"]
    assert beta.estimate == pytest.approx(0.4, rel=1e-3)
    assert beta.lower < 0.4 < beta.upper
    assert np.isnan(table.loc["Early", "beta"].estimate)
    (saved,) = Path("s-fit").glob("*.json")
    assert je.load_fit(saved).estimates["beta"] == pytest.approx(beta.estimate)
    curve = pd.read_csv("s-fit/curves.csv").prevalence
    assert curve.iloc[-1] == pytest.approx(counts[-1] / 1e5, rel=1e-3)
    assert main(["fit", "in/s.toml", "-o", "s-fit"]) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.release
def test_the_command_samples_the_posterior():
    text = (FITS / "survey.toml").read_text().partition("[fit.sample]")[0]
    Path("s.toml").write_text(text + "[fit.sample]\nchains = 2\nwarmup = 100\n")
    assert main(["fit", "s.toml", "--data", str(FITS / "survey.csv")]) == 0
    assert "2 chains of 500 draws" in Path("s-fit/summary.txt").read_text()
    posterior = xr.load_dataset("s-fit/posterior.nc", group="posterior")
    assert posterior.attrs["format_version"] == 1
    assert posterior.attrs["r_hat"] < 1.05
    assert posterior.prevalence.shape == (2, 500, 15)
    table = pd.read_csv("s-fit/estimates.csv").set_index(["method", "quantity"])
    sampled, curved = table.loc["posterior"], table.loc["curvature"]
    assert sampled.estimate["beta"] == pytest.approx(float(posterior.beta.median()))
    for end in ("estimate", "lower", "upper"):
        gap = (sampled[end] - curved[end]) / (curved.upper - curved.lower)
        assert (gap.abs() < 0.15).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("d.csv", "e.csv", "--data FILE"),
        ("location =", "# ", "as in location = '"),
        ("to = 25", "to = 2", "from and to in [data]"),
        ("to = 25", "separator = 1", "text in quotes"),
        ("to = 25", "units = 1", "Did you mean 'unit'"),
        (
            "to = 25",
            "columns = {time = 'year', prevalence = false}",
            "columns = {'prevalence' = 'prevalence'}",
        ),
        ("beta = [", "bta = [", "Did you mean 'beta'"),
        ("[0.01, 2]", "0.3", "[low, high]"),
        ("[0.01, 2]", "[2, 1]", "must rise"),
        ("[0.01, 2]", '{prior="Lognormal"}', "Did you mean 'LogNormal'"),
        ("[0.01, 2]", '{prior="Gamma"}', "needs concentration"),
        ("[0.01, 2]", '{prior="Normal", scale=-1}', "prior of beta"),
        ("least_squares", "newton", "least_squares"),
        ("starts = 1", "sample = {draws = 0}", "draws"),
        ("start = 0", "start = 9", "[epidemic] an earlier start"),
    ],
)
def test_a_mistake_is_one_line(old, new, message, capsys):
    Path("in/s.toml").write_text(SMALL.replace(old, new))
    assert main(["fit", "in/s.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("s-fit").exists()


def test_advice_is_valid_toml():
    advice = "where={'Age: None': '15}'}\ndayfirst=True\ncolumns={'code': None}"
    text = fit_series.as_toml(advice, ("where", "dayfirst", "columns"))
    assert tomllib.loads(text) == {
        "where": {"Age: None": "15}"},
        "dayfirst": True,
        "columns": {"code": False},
    }


def test_a_prior_takes_numpyro_arguments():
    prior = '{prior="TruncatedNormal", loc=1, scale=2, low=0}'
    plan = fit_plan.plan(scenario.parse("", SMALL.replace("[0.01, 2]", prior)))
    expected = stats.truncnorm(-0.5, np.inf, 1, 2).logpdf(0.7)
    assert plan.free["beta"].log_prob(0.7) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["zimbabwe", "sub-saharan-africa", "survey"])
def test_kept_results_belong_to_their_scenarios(name):
    plan = fit_plan.plan(scenario.load(str(FITS / f"{name}.toml")))
    assert set(plan.free) < set(pd.read_csv(FITS / name / "estimates.csv").quantity)


def test_zimbabwe_is_converted_to_adults_as_stated():
    (data,) = fit_series.read(scenario.load(str(FITS / "zimbabwe.toml")), None).values()
    rows = pd.read_csv(FITS / "zimbabwe.csv")
    adults = 0.9 * rows.living_with_hiv_all_ages / (0.517 * rows.population_all_ages)
    np.testing.assert_allclose(data.prevalence, adults, atol=5e-5)
