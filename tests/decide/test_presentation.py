"""The tables and sentences of comparisons and frontiers, from their datasets alone."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close
from treated import SEEDING, hiv

import jaxepi as je
from jaxepi._decide.unreported import with_every_time, without_time
from jaxepi._host.labels import naming
from jaxepi._report import decisions
from jaxepi._report.decisions.averted import fewer_or_more
from jaxepi._report.decisions.caveats import caveats

pytestmark = pytest.mark.filterwarnings("error")
FIXTURES = Path(__file__).parents[1] / "fixtures"
TIMES = [2025, 2025.5, 2026, 2027, 2030]


@pytest.fixture(scope="module")
def compared():
    plans = {
        "care": je.Intervention(2025, set={"care.rate": 0.4}),
        "90% condoms": je.Intervention(2025, scale={"beta": 0.8}),
        "paid": je.Intervention(2025, over=2, scale={"any.acts": 0.9}, cost=1000),
    }
    measures = {"incidence": je.Rate(), "infections": je.Total(), "t": je.Total("t")}
    prices = {"cost": {je.Total("t"): 250}, "burden": {je.Total("death"): 20}}
    return je.compare(
        hiv(), plans, TIMES, measures, size=1000, discount=0.03, **prices, **SEEDING
    )


@pytest.fixture(scope="module")
def page(compared, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "a.html"
    je.report(path, compared, time_unit="month")
    return path.read_text(encoding="utf-8")


def test_the_yearly_budget_adds_up_to_the_cost_by_component(compared):
    tables = je.tables(compared)
    budget, components = tables["yearly-budget"], tables["cost-by-component"]
    paid = budget[budget.scenario == "paid"]
    assert paid[["from", "to"]].values.tolist() == [
        [2025, 2026],
        [2026, 2027],
        [2027, 2030],
    ]
    treated = np.diff(
        compared.t_averted.sel(scenario="paid", time=[2025, 2026, 2027, 2030])
    )
    close(paid.extra, [250, 750, 1000] - 250 * treated / [1, 1, 3], 1e-9)
    spent = (budget.spending * (budget["to"] - budget["from"])).groupby(budget.scenario)
    close(spent.sum(), components.groupby("scenario").spending.sum(), 1e-12)


def test_the_opening_names_only_the_option_that_comes_free(page):
    opening = page.partition("<h2>")[0]
    assert re.findall("<p>(.*) has no cost of its own", opening) == ["“90% condoms”"]


def test_a_report_has_the_unit_of_time_and_nothing_averted_below_0(page):
    assert "year" not in re.sub("<svg.*?</svg>", "", page, flags=re.DOTALL)
    for words in ("discounted at 3% per month", "budget for each month", "month in a"):
        assert words in page
    table = page[page.index(">t from 2025") :].partition("</table>")[0]
    assert "averted" not in table
    assert re.search(r"care</td><td class=\"number\">[\d.]+ more", table)


def test_numbers_are_aligned_on_the_right_and_names_are_not(page):
    cells = re.findall(r"<td( class=\"number\")?>([^<]*)", page)
    assert {kind for kind, text in cells if text in ("90% condoms", "frontier")} == {""}
    assert all(kind for kind, text in cells if re.fullmatch(r"-?[\d,.]+", text))


@pytest.mark.parametrize(
    ("ends", "words"),
    [
        ([-167_000], "167,000 more"),
        ([5, 2, 9], "5 fewer (2 to 9)"),
        ([-5, -9, -2], "5 more (2 to 9)"),
        ([5, -2, 9], "5 fewer (2 more to 9 fewer)"),
        ([0, 0, 0], "0"),
    ],
)
def test_a_change_is_worded_without_a_sign(ends, words):
    assert fewer_or_more(*ends) == words


def test_warnings_stand_beside_the_finding_in_words(compared):
    notes = {"The errors are correlated.": "correlated", "Say little.": "other"}
    warnings = [
        *notes,
        "These results inherit the faults of the fit. The errors are correlated.",
        "'St. Kitts' sets beta.men to 0.4, which cuts it. To move it, use scale.",
        "'any' changes any.acts and any.activity. Name one, as in 'any.acts'.",
    ]
    attributes = {"warnings": "\n".join(warnings), "fit_notes": json.dumps(notes)}
    warned = compared.assign_attrs(attributes)
    with naming({"beta.men": "Risk to men"}):
        narrow, *others = caveats(warned, ["St. Kitts"], ["beta.men", "any"])
    assert others == [
        "Warning: “St. Kitts” sets “risk to men” to 0.4, which cuts it.",
        "Warning: “any” changes “any acts” and “any activity”.",
    ]
    findings = decisions.comparison(warned).findings
    assert "the intervals here are too narrow" in narrow
    assert "best option" in findings[findings.index(narrow) - 1]


def test_a_time_that_is_left_out_comes_back_in_any_selection(compared, tmp_path):
    without_time(compared, 2025.0).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored.time.values.tolist() == TIMES[1:]
    for chosen in ({}, {"scenario": ["paid", "baseline"], "component": ["t"]}):
        xr.testing.assert_allclose(
            with_every_time(stored.sel(chosen)), compared.sel(chosen), 1e-12, 1e-12
        )
    for stem, table in je.tables(compared).items():
        if stem != "comparison":
            pd.testing.assert_frame_equal(je.tables(stored)[stem], table)


@pytest.mark.parametrize(
    "choose",
    [
        lambda x: x.isel(time=[4, 0, 4, 2]),
        lambda x: x.isel(time=[4]),
        lambda x: x.isel(component=0),
        lambda x: x[["infections", "infections_averted"]],
    ],
    ids=["repeated times", "one time", "one component", "one measure"],
)
def test_a_selection_has_its_tables_and_sentences(compared, choose):
    chosen = choose(compared)
    averted = je.tables(chosen)["averted"].averted[:3]
    close(averted, compared.infections_averted[1:, -1], 1e-12)
    assert "averts the most infections" in decisions.comparison(chosen).findings[-1]


def test_a_ratio_has_no_upper_end_if_the_option_may_avert_nothing():
    def ends(costs, effects):
        dims = "scenario", "draw"
        both = {"cost_averted": -np.array(costs), "burden_averted": np.array(effects)}
        compared = xr.Dataset(
            {k: (dims, [0 * x, x]) for k, x in both.items()},
            {"scenario": ["baseline", "a"]},
        )
        ranking = je.cost_effectiveness(compared).sel(scenario="a")
        return [ranking.ratio_lower.item(), ranking.ratio_upper.item()]

    assert ends([12] * 4, [1, 2, 3, 4]) == [3, 12]
    assert ends([12] * 4, [-1, 2, 3, 4]) == [3, np.inf]
    assert ends([-12, 12, 12, 12], [1, 2, 3, 4]) == [-12, 6]
    assert ends([-12, 12, 12, 12], [-1, 2, 3, 4]) == [-np.inf, np.inf]


def stored(version):
    names = "comparison", "frontier"
    return [xr.load_dataset(FIXTURES / f"{x}-v{version}.nc") for x in names]


def test_results_of_version_1_give_their_tables_and_a_report(tmp_path):
    compared, best = stored(1)
    tables = je.tables(compared) | je.tables(best)
    assert list(tables) == ["comparison", "averted", "cost-effectiveness", "frontier"]
    close(tables["averted"].averted, [115.580878, 0], 1e-8)
    close(tables["cost-effectiveness"].cost, [0, -8877.297366], 1e-8)
    close(tables["frontier"].percent, [4.298531, 21.492651], 1e-6)
    je.report(tmp_path / "a.html", compared, best)
    assert "“half” has no cost of its own" in (tmp_path / "a.html").read_text("utf-8")


def test_results_of_version_2_give_their_tables_and_a_report(tmp_path):
    compared, best = stored(2)
    tables = je.tables(compared) | je.tables(best)
    assert tables["averted"]["from"].tolist() == [5] * 6
    close(tables["averted"].averted[0], 115.580878, 1e-8)
    close(tables["reached"].wait, [6.937964, 13.728882, 8.277616, np.inf], 1e-6)
    assert set(tables["cost-effectiveness"].willingness) == {50}
    close(tables["acceptability"].groupby("willingness").chance_best.sum(), 1, 1e-12)
    close(tables["allocation"].cost, [1000, 5000], 1e-6)
    close(tables["frontier"].averted, [10, 50], 1e-6)
    je.report(tmp_path / "a.html", compared, best)
    text = (tmp_path / "a.html").read_text("utf-8")
    for words in (
        "Acceptability curves",
        "42.8 (27.3 to 80.3)",
        "minimises infections",
    ):
        assert words in text
