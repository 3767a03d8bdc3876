"""Discounted totals, against quadrature of curves and closed forms."""

import tracemalloc

import numpy as np
import pytest
from helpers import close, si
from helpers import hiv as staged
from scipy import integrate
from treated import BOTH_BACK_ENDS, SEEDING, hiv

import jaxepi as je
from jaxepi._decide.accounts import Accounts, Span
from jaxepi._decide.subject import Subject

pytestmark = pytest.mark.filterwarnings("error")
CAMPAIGN = je.Piecewise([2031.3, 2031.4], [0.01, 20, 0.01])
HALVE = {"halve": je.Intervention(2025, scale={"beta": 0.5})}
CARE = {je.Total("care"): 100}


def by_quadrature(model, total, edges, discount, **seeding):
    """By parts, with Simpson's rule on each span between the `edges`."""
    ts = np.linspace(edges[:-1], edges[1:], 2001, axis=1)
    solved = je.solve(model, ts.ravel(), measures={"x": total}, rtol=1e-11, **seeding)
    rise = np.reshape(solved.measures["x"] - solved.measures["x"][0], ts.shape)
    worth = rise * np.exp(-discount * (ts - edges[0]))
    return worth[-1, -1] + discount * integrate.simpson(worth, x=ts).sum()


def costs(model, ts, plans=HALVE, cost=CARE, discount=0.03, **options):
    return je.compare(model, plans, ts, cost=cost, discount=discount, **options).cost


@BOTH_BACK_ENDS
def test_a_short_campaign_costs_the_same_at_any_times(force, backend):
    model, edges = hiv(CAMPAIGN), [2025, 2031.3, 2031.4, 2075]
    expected = [
        100 * by_quadrature(x, je.Total("care"), edges, 0.03, **SEEDING)
        for x in (model, HALVE["halve"](model))
    ]
    close(expected[0], 5.8007320, atol=1e-6)
    force(backend)
    for ts in ([2075, 2025], np.linspace(2025, 2075, 1001)):
        close(costs(model, ts, **SEEDING).sel(time=2075), expected, atol=1e-6)


@BOTH_BACK_ENDS
def test_the_search_for_a_budget_counts_it_too(force, backend):
    force(backend)
    subject, span = (
        Subject.of(hiv(CAMPAIGN), 0.01, 1990, None),
        Span(2025, 0, 2075, 0.03),
    )
    accounts = Accounts(subject, {"beta.men": 0.4}, span, {je.Total(): 1}, CARE)
    cost = [accounts([x], np.zeros((1, 0)))[0, :, 1] for x in (0.4, 0.399, 0.401)]
    close(cost[0][0], 5.8007320, atol=1e-6)
    close(cost[0][1], (cost[2][0] - cost[1][0]) / 0.002, rtol=1e-4)


@pytest.mark.parametrize("discount", [0.03, 0.2])
@pytest.mark.parametrize(
    ("model", "total"),
    [(si(n=1, beta=0.5), je.Total()), (staged(n=1), je.Total("death"))],
)
def test_the_papers_models_are_discounted_too(model, total, discount):
    plans, seeding = {"x": je.Intervention(5, scale={"beta": 0.5})}, {"start": 0}
    given = costs(model, [5, 30], plans, {total: 1}, discount, **seeding)[0, -1]
    close(given, by_quadrature(model, total, [5, 30], discount, **seeding), rtol=1e-7)


def test_a_steady_flow_is_an_annuity():
    model, plans = si(n=1, beta=0.5), {"nothing": je.Intervention(0)}
    given = costs(model, [0, 20], plans, {je.Total(): 1}, initial_prevalence="endemic")
    annuity = -np.expm1(-0.03 * 20) / 0.03
    close(given[:, -1], annuity * je.equilibrium(model).incidence, rtol=1e-8)


@pytest.mark.release
def test_a_model_of_fixed_steps_is_discounted_too():
    network = je.StaticNetwork({1: 0.2, 3: 0.8})
    model = je.StaticRenewal(network, je.GammaPeriod(0.2, 7.0, 2.5), steps=512)
    given = costs(model, [0, 40], {"nothing": je.Intervention(0)}, {je.Total(): 1})
    ts = np.linspace(0, 40, 513)
    worth = np.exp(-0.03 * ts) * je.solve(model, ts).cumulative_incidence
    close(given[0, -1], worth[-1] + 0.03 * integrate.simpson(worth, x=ts), rtol=1e-5)


def test_memory_is_in_proportion_to_the_times():
    def peak(count):
        tracemalloc.start()
        try:
            costs(hiv(CAMPAIGN), np.linspace(2025, 2045, count), **SEEDING)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    costs(hiv(CAMPAIGN), [2025, 2045], **SEEDING)
    assert peak(7300) < 2000 * 7300


def test_a_discount_from_well_before_the_first_change_draws_a_warning():
    model = hiv(CAMPAIGN)
    with pytest.warns(UserWarning, match="from the earliest time, 2020.* 14% below"):
        early = costs(model, [2020, 2040], **SEEDING)
    timely, near = (costs(model, [t, 2040], **SEEDING) for t in (2025, 2024))
    saved = [float(x[0, -1] - x[1, -1]) for x in (timely, near, early)]
    close(saved, saved[0] * np.exp(-0.03 * np.array([0, 1, 5])), rtol=1e-6)


def test_the_weights_of_qalys_as_a_burden_draw_a_warning():
    def compare(sign):
        weights = {
            je.Total(k): sign * x for k, x in zip("sit", [1, 0.73, 0.92], strict=True)
        }
        return je.compare(hiv(CAMPAIGN), HALVE, [2025, 2040], burden=weights, **SEEDING)

    with pytest.warns(UserWarning, match="weighs time in 's' most, as QALYs do"):
        assert compare(1).burden_averted[1, -1] < 0
    assert compare(-1).burden_averted[1, -1] > 0
    with pytest.raises(UserWarning, match="minimize weighs time in 's'"):
        span = {"start": 1990, "at": 2025, "until": 2040, "cost": CARE, "budget": 1}
        je.optimize(hiv(), {"care.rate": (0, 1)}, minimize={je.Total("s"): 1}, **span)
