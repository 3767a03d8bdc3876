"""Costs and burdens against quadrature, and the frontier against brute force."""

import numpy as np
import pytest
import xarray as xr
from helpers import close
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from tiny import model

import jaxepi as je

pytestmark = pytest.mark.filterwarnings("error")
SEEDING = {"start": 0, "initial_prevalence": 0.05}
CARE = je.Intervention(12, over=2, set={"starting care.rate": 0.5})
COST = {je.Total("on drugs"): 250, je.Total("starting care"): 40}
BURDEN = {je.Total("untreated"): 0.3, je.Total("death"): 20}


def test_discounting_agrees_with_quadrature():
    accounts = {"cost": COST, "burden": BURDEN, "discount": 0.05, "size": 1000}
    with pytest.warns(UserWarning, match="The discount runs"):
        found = je.compare(model(), {"care": CARE}, [10, 30, 20], **accounts, **SEEDING)
    ts = np.linspace(10, 30, 2001)
    flows = {
        "cost": {je.Share("on drugs"): 250, je.Rate("starting care"): 40},
        "burden": {je.Share("untreated"): 0.3, je.Rate("death"): 20},
    }
    measures = {repr(x): x for prices in flows.values() for x in prices}
    for scenario, own in (("baseline", model()), ("care", CARE(model()))):
        curves = je.solve(own, ts, measures=measures, rtol=1e-10, **SEEDING)
        weight = 1000 * np.asarray(curves.population) * np.exp(-0.05 * (ts - 10))
        for name, prices in flows.items():
            flow = weight * sum(x * curves.measures[repr(k)] for k, x in prices.items())
            sums = [integrate.simpson(flow[:n], dx=0.01) for n in (2001, 1001)]
            close(found[name].sel(scenario=scenario), [0, *sums], 1e-7, 1e-6)
    assert found.cost_averted[1, 1] < 0 < found.burden_averted[1, 1]


def options(costs, effects):
    """As `compare` returns them. The first is the baseline; rows may hold draws."""
    costs, effects = (
        np.array(x, float).reshape(len(x), -1, 1) for x in (costs, effects)
    )
    dims = "scenario", "draw", "time"
    return xr.Dataset(
        {"cost_averted": (dims, -costs), "burden_averted": (dims, effects)},
        {"scenario": ["baseline", *map(str, range(1, len(costs)))], "time": [5]},
    )


@given(
    st.lists(st.tuples(st.integers(-3, 6), st.integers(-3, 6)), min_size=1, max_size=6)
)
def test_the_frontier_is_what_is_best_at_some_price(points):
    costs, effects = np.transpose([(0, 0), *points])
    found = je.cost_effectiveness(options(costs, effects))
    # Every ratio of these whole numbers is among the prices, times 2520 to be exact.
    benefit = np.outer(effects, np.arange(1, 25_201)) - 2520 * costs[:, None]
    best = benefit == benefit.max(axis=0)
    assert (found.status == "frontier").values.tolist() == best.any(axis=1).tolist()
    for i, (cost, effect) in enumerate(zip(costs, effects, strict=True)):
        beaten = (
            (costs <= cost) & (effects >= effect) & (costs - effects < cost - effect)
        )
        assert (found.status[i] == "dominated") == beaten.any()
        if best[i].any() and not best[i, 0]:
            close(found.ratio[i], (best[i].argmax() + 1) / 2520, 1e-12)
        else:
            assert np.isnan(found.ratio[i])


def test_ties_savings_and_harms():
    found = je.cost_effectiveness(
        options([0, -5, 10, 10, 4, 9], [0, 1, 4, 4, -2, 2]), willingness=[0, 5, 100]
    )
    assert found.status.values.tolist() == [
        *("dominated", "frontier", "frontier", "frontier"),
        *("dominated", "extendedly dominated"),
    ]
    np.testing.assert_array_equal(found.ratio, [np.nan, np.nan, 5, 5, np.nan, np.nan])
    close(found.chance_best.T[:, 1:4], [[1, 0, 0], [1 / 3] * 3, [0, 0.5, 0.5]])
    close(found.net_benefit[2], [-10, 10, 390])


def test_draws_give_means_and_chances_and_failed_ones_are_left_out():
    effects = [[0] * 5, [1, 3, 3, 5, np.nan]]
    found = je.cost_effectiveness(options([[0] * 5, [20] * 5], effects), 10)
    close([found.ratio[1], found.chance_best[1, 0]], [20 / 3, 0.75])


@pytest.mark.release
def test_optimize_takes_a_weighted_sum_and_agrees_with_compare():
    free = {"starting care.rate": (0, 2)}
    shared = SEEDING | {"cost": COST, "discount": 0.03}
    best = je.optimize(
        model(), free, at=10, until=30, budget=100, minimize=BURDEN, **shared
    )
    plan = je.Intervention(10, set={k: best[k].item() for k in free})
    found = je.compare(model(), {"best": plan}, [10, 30], burden=BURDEN, **shared)
    close(-found.cost_averted[1, 1], 100, 1e-5)
    close(found.burden[:, 1], [best.attrs["baseline"], best.outcome.item()], 1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cost": {je.Share(): 1}}, "must be a Total"),
        ({"burden": {je.Total(): np.nan}}, "price"),
        ({"cost": {}}, "must map totals"),
        ({"discount": 0.03}, "cost and burden"),
        ({"cost": COST, "discount": -0.01}, "discount"),
    ],
)
def test_bad_prices_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        je.compare(model(), {"care": CARE}, [10, 30], **SEEDING, **arguments)


def test_cost_effectiveness_needs_both_sums_and_sound_prices():
    with pytest.raises(ValueError, match="both cost="):
        je.cost_effectiveness(options([0, 1], [0, 1]).drop_vars("cost_averted"))
    with pytest.raises(ValueError, match="willingness"):
        je.cost_effectiveness(options([0, 1], [0, 1]), [-1])
