"""Interventions' own costs, timed and uncertain prices, and spending."""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import close, si
from hypothesis import example, given
from hypothesis import strategies as st
from numpyro import distributions
from scipy import integrate, stats
from treated import BOTH_BACK_ENDS, SEEDING, hiv

import jaxepi as je
from jaxepi._decide.running_costs import accrued
from jaxepi._programs.digests import Digests

pytestmark = pytest.mark.filterwarnings("error")
MODEL, INFECTIONS, RATE = si(n=1, beta=0.5), je.Total(), 0.03
NOTHING = {"nothing": je.Intervention(0)}


def steady(plans=NOTHING, ts=(0, 10, 20), **options):
    """A comparison in which infections come at the constant rate `flow()`."""
    return je.compare(MODEL, plans, ts, initial_prevalence="endemic", **options)


@functools.cache
def flow():
    return float(je.equilibrium(MODEL).incidence)


def annuity(first, last, rate=RATE):
    return (np.exp(-rate * first) - np.exp(-rate * last)) / rate


def rising(first, last, rate=RATE):
    """The present value of a flow that rises from 0 at `first`, with a slope of 1."""
    return (annuity(first, last, rate) - (last - first) * np.exp(-rate * last)) / rate


def test_an_own_cost_follows_the_ramp_and_the_end_and_is_not_multiplied_by_size():
    plan = je.Intervention(1, over=4, until=15, cost=100)
    compared = steady({"a": plan}, [0, 3, 20, 10], discount=RATE, size=1000)
    ramp = 25 * rising(1, 5)
    expected = [0, 25 * rising(1, 3), ramp + 100 * annuity(5, 15)]
    close(compared.cost[1], [*expected, ramp + 100 * annuity(5, 10)], 1e-12)
    close(
        compared.spending[1].sel(component="interventions"), [0, 50, 1200, 700], 1e-12
    )
    assert not compared.cost[0].any()


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (je.Piecewise([7.3], [10, 4]), 10 * annuity(0, 7.3) + 4 * annuity(7.3, 20)),
        (je.Linear([5, 25], [0, 40]), 2 * rising(5, 20)),
        (pd.Series({5: 0, 25: 40}), 2 * rising(5, 20)),
        (je.Linear(np.arange(5, 26, 0.25), np.arange(0, 42, 0.5)), 2 * rising(5, 20)),
        (-3, -3 * annuity(0, 20)),
    ],
)
def test_a_timed_own_cost_has_its_closed_form(cost, expected):
    plan = je.Intervention(0, cost=cost)
    close(accrued(plan, np.array([0.0, 20]), RATE), [0, expected], 1e-12)


@pytest.mark.parametrize("width", [1e-3, 2])
def test_a_logistic_own_cost_has_its_closed_form(width):
    plan = je.Intervention(0, cost=je.Logistic(0, 1, midpoint=7, width=width))
    expected = width * (np.logaddexp(0, 13 / width) - np.logaddexp(0, -7 / width))
    close(accrued(plan, np.array([0.0, 20]), 0), [0, expected], 1e-12)


@given(
    at=st.floats(0, 30),
    over=st.floats(0, 10) | st.just(0.0),
    lasts=st.floats(0.1, 30),
    middle=st.floats(0, 25),
    rate=st.floats(0, 2),
)
@example(at=0.0, over=1e-310, lasts=1.0, middle=0.0, rate=1e-308)
def test_own_costs_add_up_over_any_split_of_the_span(at, over, lasts, middle, rate):
    plan = je.Intervention(at, over=over, until=at + lasts, cost=1)
    whole, early, late = (
        accrued(plan, np.array(ts, float), rate)[1]
        for ts in ([0, 25], [0, middle], [middle, 25])
    )
    close(early + np.exp(-rate * middle) * late, whole, 1e-9, 1e-13)
    assert 0 <= whole <= lasts + 1e-12


def test_no_cost_changes_no_parameter_and_no_digest():
    plain, free, paid = (
        je.Intervention(5, scale={"beta": 0.5}, **more)(MODEL)
        for more in ({}, {"cost": 0}, {"cost": 7})
    )
    assert je.parameters(free) == je.parameters(plain)
    assert Digests()(free) == Digests()(plain) != Digests()(paid)
    assert je.parameters(paid) == je.parameters(plain) | {"intervention.cost": 7}
    assert "cost" not in steady()


def test_a_cost_that_the_model_has_already_counts_in_every_scenario():
    model = je.Intervention(5, cost=3, name="past")(MODEL)
    plans = {"a": [je.Intervention(0, cost=1), je.Intervention(10, cost=2)]}
    compared = je.compare(model, plans, [0, 20])
    close(compared.cost[:, -1], [45, 45 + 20 + 20], 1e-12)


@pytest.mark.release
def test_a_fit_keeps_a_cost_and_draws_its_prices_with_its_own_draws(tmp_path):
    cost = je.Piecewise([10], [1, 3])
    past = je.Intervention(6, scale={"beta": 0.3}, cost=cost, name="past")
    times = np.arange(2.0, 20, 2)
    truth = je.solve(past(MODEL), times, 0.05, start=0).prevalence
    data = je.PrevalenceData(times, truth, tested=5000)
    fit = je.fit(
        past(MODEL), data, {"past.at": (3, 9)}, start=0, initial_prevalence=0.05
    )
    fit.save(tmp_path / "fit.json")
    again = je.load_fit(tmp_path / "fit.json")
    assert je.parameters(again.model) == je.parameters(fit.model)
    price = {INFECTIONS: distributions.Uniform(1.0, 2.0)}
    compared = je.compare(again, NOTHING, [0, 20], cost=price, draws=30)
    spent = compared.spending.isel(scenario=0, time=-1)
    began = again.draws(0, 30)["past.at"].values
    close(spent.sel(component="interventions"), 10 - began + 30, 1e-12)
    prices = spent.sel(component="infections") / compared.infections[0, :, -1]
    assert len(np.unique(prices.round(6))) == 30
    assert ((prices > 1) & (prices < 2)).all()


@BOTH_BACK_ENDS
@pytest.mark.parametrize(
    ("price", "present", "spent"),
    [
        (
            je.Piecewise([7.3, 7.31], [10, 4e6, 4]),
            10 * annuity(0, 7.3) + 4e6 * annuity(7.3, 7.31) + 4 * annuity(7.31, 20),
            73 + 4e4 + 4 * 12.69,
        ),
        (je.Linear([5, 25], [0, 40]), 2 * rising(5, 20), 225),
        (je.Linear([5, 25], [0, 0]), 0, 0),
        (8, 8 * annuity(0, 20), 160),
    ],
)
def test_a_timed_price_of_a_steady_flow(price, present, spent, force, backend):
    force(backend)
    compared = steady(cost={INFECTIONS: price}, discount=RATE, size=10).isel(time=-1)
    # JAX's steps through a steady state are long, and it interpolates within them.
    close(compared.cost, 10 * flow() * present, 1e-7 if backend == "native" else 2e-6)
    close(compared.spending, 10 * flow() * spent, 1e-7)


def test_timed_prices_and_weights_agree_with_quadrature():
    model, plan = hiv(), je.Intervention(2025, over=2, set={"care.rate": 0.4})
    price, weight = je.Logistic(250, 100, 2032.0, 0.05), je.Linear([2030, 2035], [1, 2])
    compared = je.compare(
        model,
        {"care": plan},
        [2025, 2040],
        cost={je.Total("t"): price, je.Total("care"): 40},
        burden={je.Total("i"): weight},
        discount=RATE,
        **SEEDING,
    ).isel(scenario=1, time=-1)
    ts = np.linspace(2025, 2040, 6001)
    measures = {"t": je.Count("t"), "i": je.Count("i"), "care": je.Rate("care")}
    curves = je.solve(plan(model), ts, measures=measures, rtol=1e-10, **SEEDING)
    treated, untreated, starts = (np.asarray(curves.measures[x]) for x in measures)
    costs = np.array([price(ts) * treated, 40 * starts * curves.population])
    factor = np.exp(-RATE * (ts - 2025))
    close(compared.spending, integrate.simpson(costs, x=ts), 1e-7)
    close(compared.cost, integrate.simpson(factor * costs.sum(axis=0), x=ts), 1e-7)
    close(
        compared.burden, integrate.simpson(factor * weight(ts) * untreated, x=ts), 1e-7
    )
    assert compared.component.values.tolist() == ["Total of t", "Total of care"]


@pytest.mark.release
def test_a_model_of_fixed_steps_takes_a_timed_price():
    network = je.StaticNetwork({1: 0.2, 3: 0.8})
    model = je.StaticRenewal(network, je.GammaPeriod(0.2, 7.0, 2.5), steps=512)
    price = {INFECTIONS: je.Piecewise([17.123], [1, 5])}
    compared = je.compare(model, NOTHING, [0, 17.123, 40], cost=price).isel(scenario=0)
    expected = np.diff(compared.infections) @ [1, 5]
    close([compared.cost[-1], compared.spending[-1, 0]], expected, 1e-9)


def test_float32_keeps_a_cost_that_changes_at_a_calendar_time():
    with jax.enable_x64(False):
        plan = je.Intervention(2020.3, cost=je.Piecewise([2020.4], [1000, 0]))
        compared = steady({"a": plan}, [2020.3, 2030])
    close(compared.cost[1, -1], 100, 1e-6)


@pytest.fixture(scope="module")
def uncertain():
    halve = {"halve": je.Intervention(0, scale={"beta": 0.5}, cost=0.05)}
    cost = {INFECTIONS: distributions.Gamma(16.0, 4.0)}
    burden = {INFECTIONS: distributions.LogNormal(1.0, 0.5)}
    return functools.partial(steady, halve, cost=cost, burden=burden)


def test_uncertain_prices_have_their_moments_and_are_shared_by_the_options(uncertain):
    compared = uncertain().isel(time=-1)
    assert compared.sizes["draw"] == 1000
    assert "draw" not in compared.infections.dims
    spent = compared.spending.sel(component="infections")
    prices, weights = (x / compared.infections for x in (spent, compared.burden))
    close(prices[0], prices[1], 1e-12)
    close(compared.cost, compared.spending.sum("component"), 1e-12)
    exact = stats.gamma(16, scale=1 / 4), stats.lognorm(0.5, scale=np.e)
    for draws, law in zip((prices[0].values, weights[0].values), exact, strict=True):
        mean, variance, kurtosis = law.stats("mvk")
        close(draws.mean(), mean, atol=3 * np.sqrt(variance / 1000))
        close(draws.var(), variance, 3 * np.sqrt((kurtosis + 2) / 1000))
    assert abs(np.corrcoef(prices[0], weights[0])[0, 1]) < 3 / np.sqrt(1000)


def test_a_price_has_the_same_draws_whatever_else_is_uncertain(uncertain):
    close(uncertain(burden={INFECTIONS: 1}).cost, uncertain().cost)
    assert (uncertain(key=1).cost[..., -1] != uncertain().cost[..., -1]).all()
    assert uncertain(draws=7).sizes["draw"] == 7


def test_an_uncertain_weight_gives_the_chance_and_the_interval_of_a_ratio(uncertain):
    compared = uncertain(cost=None, draws=20_000)
    # The option costs 1, and averts these infections times a lognormal weight.
    ratios = stats.lognorm(
        0.5, scale=1 / np.e / compared.infections_averted[1, -1].item()
    )
    prices = ratios.ppf([0.1, 0.5, 0.9])
    ranking = je.cost_effectiveness(compared, prices).isel(scenario=1)
    close(ranking.chance_best, [0.1, 0.5, 0.9], atol=0.011)
    close([ranking.ratio_lower, ranking.ratio_upper], ratios.interval(0.95), 0.03)
    close([ranking.cost_lower, ranking.cost_upper], 1, 1e-12)


@pytest.mark.release
def test_optimize_takes_timed_prices_and_the_means_of_uncertain_ones():
    cost = {je.Total("t"): je.Linear([2025, 2040], [250, 100]), je.Total("care"): 40}
    doubtful = cost | {je.Total("care"): distributions.Uniform(20.0, 60.0)}
    shared = SEEDING | {"discount": RATE}
    span = {"at": 2025, "until": 2040, "budget": [1e4, 2e4], "starts": 1}
    model = hiv(size=1000)
    best = je.optimize(model, {"care.rate": (0, 2)}, cost=doubtful, **span, **shared)
    plans = {
        str(x): je.Intervention(2025, set={"care.rate": x})
        for x in best["care.rate"].values
    }
    measures = {"t": je.Total("t"), "care": je.Total("care")}
    compared = je.compare(model, plans, [2025, 2040], measures, cost=cost, **shared)
    close(-compared.cost_averted[1:, -1], span["budget"], 1e-5)
    allocation = je.tables(best)["allocation"]
    close(allocation.groupby("budget").cost.sum(), best.cost, 1e-9)
    assert allocation.unit.tolist() == ["people", "events"] * 2
    yearly = compared[list(measures)].diff("time").to_dataarray()[..., 0].T / 15
    close(allocation.covered, yearly[1:].values.ravel(), 1e-6)
    close(allocation.baseline[:2], yearly[0], 1e-6)
    assert (
        json.loads(best.attrs["prices"])["Total of care"] == "40 on average (Uniform)"
    )


@pytest.mark.parametrize(
    ("price", "words"),
    [
        (lambda: "100", "a number, a schedule or a NumPyro distribution"),
        (lambda: stats.gamma(2), "a number, a schedule or a NumPyro distribution"),
        (lambda: distributions.Normal(np.zeros(2), np.ones(2)), "of one number"),
        (lambda: distributions.HalfCauchy(1.0), "no finite mean"),
        (lambda: je.Logistic(np.ones(2), 1, 0, 1), "must be one number"),
        (lambda: pd.Series({"a": 1}), "times such as years"),
        (lambda: [1, 2], "The price of Total"),
    ],
)
def test_a_bad_price_is_refused(price, words):
    with pytest.raises(ValueError, match=words):
        steady(cost={INFECTIONS: price()})


@pytest.mark.parametrize("cost", ["5", np.inf, {"women": 1}, distributions.Normal()])
def test_a_bad_own_cost_is_refused(cost):
    with pytest.raises(ValueError, match="cost must be a"):
        je.Intervention(0, cost=cost)


def test_a_measure_keeps_a_name_that_spending_would_take():
    with pytest.warns(UserWarning, match="no spending by component"):
        compared = steady(measures={"spending": INFECTIONS}, cost={INFECTIONS: 2})
    close(compared.cost, 2 * compared.spending, 1e-12)
    assert "yearly-budget" not in je.tables(compared)
    with pytest.raises(ValueError, match="'interventions' is taken"):
        steady(
            {"a": je.Intervention(0, cost=1)}, measures={"interventions": INFECTIONS}
        )
