"""Figures of comparisons, frontiers and joint fits."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import jaxepi as je
from jaxepi import plot
from jaxepi._host import labels
from jaxepi._report import sweeps
from jaxepi._report.models import estimated


def test_a_comparison_shows_medians_and_leaves_out_failed_draws():
    averted = np.multiply.outer([0, 1], np.outer([*range(101), np.nan], [0, 1]))
    found = xr.Dataset(
        {"infections_averted": (("scenario", "draw", "time"), averted)},
        {"scenario": ["baseline", "plan"], "time": [0, 5]},
    )
    ax = plot.comparison(found, ax=Figure().subplots())
    assert ax.lines[1].get_ydata().tolist() == [0, 50]
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == 97.5
    with pytest.raises(ValueError, match="infections_averted"):
        plot.comparison(found, "deaths")


def test_a_frontier_marks_a_search_that_did_not_converge():
    found = xr.Dataset(
        {"outcome": ("budget", [1, 3]), "converged": ("budget", [False, True])},
        {"budget": [20, 10]},
        {"baseline": 4, "minimize": "Total()", "at": 0, "until": 9},
    )
    line, cross = plot.frontier(found, ax=Figure().subplots()).lines
    assert line.get_xydata().tolist() == [[10, 25], [20, 75]]
    assert cross.get_xydata().tolist() == [[20, 75]]


def test_a_rate_is_drawn_mid_period_with_a_poisson_interval():
    def band(ts, measure):
        curves = dict.fromkeys(("value", "lower", "upper"), ("time", 0 * ts + 1e-4))
        return xr.Dataset(curves, {"time": ts})

    cases = je.RateData([2], count=[8], population=50_000, period=2)
    data = {je.Share(): je.PrevalenceData([1], [0.1]), je.Rate(): cases}
    fit = SimpleNamespace(data=data, start=0.0, band=band)
    with pytest.raises(ValueError, match="Pass measure="):
        plot.fit(fit)
    ax = plot.fit(fit, measure=je.Rate(), ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_xydata()[-1], [4, 10])
    ends = stats.chi2.ppf([0.025, 0.975], [16, 18]) / 2
    np.testing.assert_allclose(ax.collections[1].get_segments()[0].T, [[3, 3], ends])


def test_incidence_can_be_drawn_from_the_seeding_on():
    model = je.PSystem(je.Network(2, 2.0, 0.5, 0.025), je.SI(0.3))
    found = je.compare(model, {"a": je.Intervention(2, scale={"beta": 0.5})}, range(9))
    ax = plot.comparison(found, "incidence", ax=Figure().subplots())
    drawn = ax.lines[0].get_ydata()
    assert drawn.tolist() == found.incidence.sel(scenario="baseline").values.tolist()


@pytest.fixture(scope="module")
def stepped():
    model = je.PSystem(je.Network(2, 2.0, 0.5, 0.025), je.SI(0.3))
    plans = {"a": je.Intervention(2.5, scale={"beta": 0.5})}
    return je.compare(model, plans, range(9), size=1e6)


def test_one_scenario_keeps_its_step_and_one_time_is_a_dot(stepped):
    def last(found):
        return plot.comparison(found, "incidence", ax=Figure().subplots()).lines[-1]

    alone = last(stepped.sel(scenario="a")).get_xydata()
    np.testing.assert_allclose(alone, last(stepped).get_xydata(), rtol=1e-6)
    assert last(stepped.sel(time=8)).get_marker() == "o"


def test_a_report_of_later_times_counts_from_the_start(stepped, tmp_path):
    later = stepped.isel(scenario=[1, 0], time=[-2, -1])
    je.report(path := tmp_path / "a.html", later)
    base, own = stepped.infections.values[:, -1]
    text = path.read_text(encoding="utf-8")
    assert "compares “a”. Totals are from 0 to 8" in text
    assert f"or {1 - own / base:.0%} of the baseline" in text


def test_a_report_gives_a_sweep_at_its_latest_time():
    data = xr.Dataset(
        {"prevalence": (("n", "time"), [[0.2, 0], [0.3, 0]]), "ok": ("n", [True] * 2)},
        {"n": [1, 2], "time": [9, 0]},
    )
    findings = sweeps.part(data, "year").findings
    assert findings[1] == "Prevalence at time 9 runs from 20% to 30%."


def test_numbers_keep_years_whole_and_need_no_exponent():
    assert labels.number(99.7, 2) == "100"
    assert estimated(1993.41, 1992.86, 1994) == "1993.4 (1992.9 to 1994)"
    assert labels.setting("beta.men", 2012.5) == "Transmission rate β, men = 2012.5"
    assert labels.year_or_number(164_012) == "164,000"


def test_a_diagram_marks_only_the_states_with_deaths():
    ax = plot.diagram(je.load_model("hiv"), ax=Figure().subplots())
    assert [x.get_text() for x in ax.texts if x.get_text().endswith("†")] == ["I2 †"]


def test_the_legend_of_the_plane_is_off_the_axes_and_many_combinations_share_a_key():
    names = ["baseline", "a", "b", *map(str, range(20))]
    costs, effects = np.array([[0, 1, 9, 5, *range(10, 29)], [0, 1, 1, 3, *[2] * 19]])
    compared = xr.Dataset(
        {"cost_averted": ("scenario", -costs), "burden_averted": ("scenario", effects)},
        {"scenario": names},
        {"combined": json.dumps({name: ["a", "b"] for name in names[3:]})},
    ).assign(cost=lambda x: x.cost_averted, burden=lambda x: x.burden_averted)
    figure = Figure(layout="constrained")
    ax = plot.cost_effectiveness(compared, ax=figure.subplots())
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.get_window_extent().x1 < box.x0 < box.x1 <= figure.bbox.x1
    keys = [x.get_text() for x in ax.get_legend().texts]
    assert keys[2:] == ["a", "b (dominated)", "0", "Other combinations"]


def test_spending_is_drawn_as_the_sum_of_its_components():
    compared = xr.load_dataset(Path(__file__).parents[1] / "fixtures/comparison-v2.nc")
    ax = plot.comparison(compared, "spending", ax=Figure().subplots())
    expected = compared.spending.sum("component").median("draw")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), expected[1])
    assert "since 5" in ax.get_ylabel()


def test_a_falling_rate_keeps_falling_until_it_jumps_up():
    rates = {"scenario": ["baseline", "a"], "time": [0, 1, 2, 3]}
    values = [[10.0, 10, 10, 10], [8, 6, 4, 3]]
    variable = ("scenario", "time"), values, {"measure": "Rate()"}
    plans = '{"a": [{"at": 0, "over": 0, "until": 3}]}'
    compared = xr.Dataset({"incidence": variable}, rates, {"interventions": plans})
    line = plot.comparison(compared, "incidence", ax=Figure().subplots()).lines[-1]
    assert line.get_xydata()[2:5].tolist() == [[2, 4], [3, 2], [3, 3]]


def test_a_report_says_that_a_ramp_is_cut_short_and_that_its_cost_comes_late(tmp_path):
    model = je.PSystem(je.Network(1, 2, 0.5, 0.025), je.SI(0.5))
    late = je.Piecewise([50], [0, 9])
    plan = je.Intervention(2, over=4, until=3, scale={"beta": 0.5}, cost=late)
    prices = {je.Total(): 1}
    compared = je.compare(model, {"a": plan}, [2, 8], start=0, cost=prices)
    je.report(path := tmp_path / "a.html", compared)
    text = path.read_text(encoding="utf-8")
    assert "From 2 until 3, and only 25% of the way" in text
    assert "no cost of its own" in text.partition("<h2>")[0]
