"""`compare` and `optimize`, against `solve`, the simulator and grids."""

import dataclasses
import functools
import warnings

import numpy as np
import pytest
import tiny
from helpers import close, si
from scipy import integrate

import jaxepi as je
from jaxepi._decide.accounts import Accounts, Span
from jaxepi._decide.subject import Subject

release = pytest.mark.release
MODEL, TS = si(n=1, beta=1.0), np.array([0.0, 4.0, 5.0, 8.0, 12.0])
HALVE = je.Intervention(5, scale={"beta": 0.5})
PLANS = {
    "nothing": je.Intervention(5),
    "halve": HALVE,
    "both": [HALVE, je.Intervention(6, over=2, set={"rho": 0.5})],
}
CARE = "starting care.rate.women", "starting care.rate.young men"
DRUGS = je.Total("on drugs")


def infections(model, seed=0.05):
    found = je.solve(model, TS, seed, measures={"x": je.Total()}, rtol=1e-10)
    return np.asarray(found.measures["x"])


@functools.cache
def compared():
    return je.compare(MODEL, PLANS, TS, initial_prevalence=0.05, size=1000)


@release
def test_what_is_averted_is_the_difference_of_two_solves():
    found = compared()
    assert found.scenario.values.tolist() == ["baseline", *PLANS]
    assert found.infections.dims == ("scenario", "time")
    for name, model in (
        ("halve", HALVE(MODEL)),
        ("both", PLANS["both"][1](HALVE(MODEL))),
    ):
        expected = 1000 * (infections(MODEL) - infections(model))
        close(found.infections_averted.sel(scenario=name), expected, atol=1e-3)
    for name in ("prevalence", "incidence", "infections", "deaths"):
        assert not found[f"{name}_averted"].sel(scenario="nothing").any()
        assert not found[f"{name}_averted"].sel(time=[0, 4]).any()
    assert not found.infections_averted.sel(time=5).any()


@release
def test_numbers_averted_agree_with_the_simulator_without_concurrency():
    options = {"size": 10_000, "replicates": 24, "measures": {"x": je.Total()}}
    before, after = (
        1000 * je.simulate(model, TS, 0.05, key=key, **options).x.values[:, -1]
        for key, model in enumerate([MODEL, HALVE(MODEL)])
    )
    averted = compared().infections_averted.sel(scenario="halve")[-1]
    error = np.sqrt((before.var(ddof=1) + after.var(ddof=1)) / 24)
    assert error < 0.05 * averted
    close(before.mean() - after.mean(), averted, atol=3 * error)


@functools.cache
def fitted():
    """Of a model that has an intervention already."""
    model = je.Intervention(3, scale={"beta": 0.6}, name="past")(MODEL)
    data = je.PrevalenceData(TS, je.solve(model, TS, 0.05).prevalence, 2000)
    free = {"past.scale.beta": (0.1, 2), "initial_prevalence": (0.01, 0.2)}
    return je.fit(je.replace(model, {"past.scale.beta": 1}), data, free)


def drawn_models(count):
    scales, seeds = fitted().draws(0, count).to_array().values
    models = (je.replace(fitted().model, {"past.scale.beta": x}) for x in scales)
    return list(zip(models, seeds, strict=True))


@release
def test_a_model_with_an_intervention_is_fitted_saved_and_compared(tmp_path):
    close([*fitted().estimates.values()], [0.6, 0.05], rtol=1e-3)
    expected = [infections(m, x) - infections(HALVE(m), x) for m, x in drawn_models(5)]
    fitted().save(tmp_path / "fit.json")
    fit = je.load_fit(tmp_path / "fit.json")
    assert je.parameters(fit.model) == je.parameters(fitted().model)
    found = je.compare(fit, {"halve": HALVE}, TS[1:], draws=5)
    close(found.infections_averted[1], np.array(expected)[:, 1:], atol=1e-6)
    with pytest.raises(ValueError, match="its own seeding"):
        je.compare(fit, PLANS, TS, initial_prevalence=0.1)


@release
def test_a_setting_that_cuts_some_draws_and_raises_others_is_named():
    middle = float(fitted().draws(0, 200)["past.scale.beta"].quantile(0.75))
    plans = {"more": je.Intervention(5, set={"beta": middle})}
    with pytest.warns(UserWarning, match="'more' sets beta.*cuts it in 25%"):
        je.compare(fitted(), plans, TS)
    with warnings.catch_warnings(action="error"):
        je.compare(fitted(), {"more": je.Intervention(5, set={"beta": 5})}, TS)


@release
def test_a_comparison_repeats_that_the_intervals_of_its_fit_are_too_narrow():
    rough = je.PrevalenceData(TS, [0.05, 0.3, 0.1, 0.4, 0.2], 2000)
    fit = je.fit(fitted().model, rough, fitted().free)
    with pytest.warns(UserWarning, match="inherit.*stray from the curve"):
        je.compare(fit, {"halve": HALVE}, TS, draws=5)


@release
def test_a_failed_draw_is_counted():
    fit = dataclasses.replace(fitted(), _drawn={})
    fit.draws(0)
    ((key, drawn),) = fit._drawn.items()
    values = drawn.values.copy()
    values[2, 0] = -1
    fit = dataclasses.replace(fitted(), _drawn={key: drawn._replace(values=values)})
    with pytest.warns(RuntimeWarning, match="1 of 5 draws"):
        found = je.compare(fit, {"halve": HALVE}, TS, draws=5)
    assert found.attrs["failed_draws"] == 1
    assert found.ok.values.tolist() == [True, True, False, True, True]
    assert (found.infections.notnull() == found.ok).all()


@release
def test_for_a_fit_the_mean_over_draws_meets_the_budget():
    """Each infection averted costs 1, so the budget is what can be averted."""
    options = {"at": 5, "until": 12, "cost": {je.Total(): -1}, "budget": 0.05}
    best = je.optimize(fitted(), {"beta": (0, 1)}, draws=12, **options)
    plan = (
        je.Intervention(5, scale={"beta": 1}),
        je.Intervention(5, set={"beta": best.beta.item()}),
    )
    before, after = (
        np.mean([np.ptp(infections(x(m), seed)[2:]) for m, seed in drawn_models(12)])
        for x in plan
    )
    assert best.converged.item()
    close([best.baseline, best.outcome.item()], [before, after], atol=1e-6)
    close(before - after, 0.05, atol=1e-6)


@release
@pytest.mark.parametrize(("seed", "start"), [(0.05, 0), (0.05, 5), ("endemic", 0)])
def test_slopes_that_skip_the_past_are_those_of_the_whole_curve(seed, start):
    span, subject = Span(5.0, 2.0, 12.0, 0.0), Subject.of(MODEL, seed, start, None)
    account = Accounts(subject, {"beta": 1.0}, span, {je.Total(): 1}, {je.Total(): 1})
    value, slope = account(np.array([0.4]), np.zeros((1, 0)))[0, :, 0]

    def rise(beta):
        model = je.Intervention(5, over=2, set={"beta": beta})(MODEL)
        options = {"start": start, "measures": {"x": je.Total()}, "rtol": 1e-11}
        return np.ptp(je.solve(model, [5, 12], seed, **options).measures["x"])

    close(value, rise(0.4), rtol=1e-6)
    close(slope, (rise(0.401) - rise(0.399)) / 0.002, rtol=1e-5)


def accounts(names, points, prices, discount):
    """The discounted outcome and cost from 5 to 15, by Simpson's rule."""
    model = je.Intervention(5, set=dict.fromkeys(names, 0.1))(tiny.model())
    grid = {f"intervention.set.{k}": x for k, x in zip(names, points.T, strict=True)}
    ts = np.linspace(5, 15, 401)
    outputs = {str(i): x for i, x in enumerate([je.Total(), *prices])}
    options = {"ts": ts, "start": 0, "initial_prevalence": 0.05, "rtol": 1e-10}
    found = je.sweep(model, grid, outputs, paired=True, **options)
    totals = np.array([found[name].values for name in outputs])
    rates = np.gradient(totals, ts, axis=-1, edge_order=2) * np.exp(
        -discount * (ts - 5)
    )
    rises = integrate.simpson(rates, x=ts) if discount else np.ptp(totals, axis=-1)
    return rises[0], [*prices.values()] @ rises[1:]


def optimum(free, prices, budget, **options):
    span = {"at": 5, "until": 15, "start": 0, "initial_prevalence": 0.05}
    return je.optimize(tiny.model(), free, cost=prices, budget=budget, **span | options)


@release
@pytest.mark.parametrize("discount", [0.0, 0.05])
def test_two_controls_beat_a_dense_grid(discount):
    budgets = [0.3, 0.0, 50.0]
    best = optimum(dict.fromkeys(CARE, (0, 1)), {DRUGS: 1}, budgets, discount=discount)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 31) ** 2] * 2), -1).reshape(-1, 2)
    points = np.vstack([[0.08, 0.04], best[list(CARE)].to_array().T, grid])
    outcome, cost = accounts(CARE, points, {DRUGS: 1}, discount)
    cost -= cost[0]
    assert best.converged.all()
    close(best.baseline, outcome[0], atol=1e-5)
    close([best.outcome, best.cost], [outcome[1:4], cost[1:4]], atol=1e-5)
    for i, budget in enumerate(budgets, 1):
        assert cost[i] <= budget + 1e-5
        assert outcome[i] <= outcome[4:][cost[4:] <= budget].min() + 1e-8
    with pytest.raises(ValueError, match="Nothing within the bounds meets"):
        optimum(dict.fromkeys(CARE, (0, 1)), {DRUGS: 1}, -10, discount=discount)


@release
def test_eight_controls_meet_the_first_order_conditions():
    old = je.parameters(tiny.model())
    names = [*CARE, "beta.women", "beta.men", "long term.acts", "one off.acts"]
    names += ["long term.activity", "infectiousness.on drugs"]
    old = np.array([old[name] for name in names])
    box = np.outer(old, [0.7, 1.2])
    box[:2, 1] = 1
    prices = {DRUGS: 1, je.Total("starting care"): 2, je.Total("susceptible"): 1}
    best = optimum(
        dict(zip(names, map(tuple, box), strict=True)), prices, 1.0, starts=1
    )
    x, steps = best[names].to_array().values[:, 0], 1e-4 * np.diag(np.ptp(box, axis=1))
    found = np.array(
        accounts(names, np.vstack([x + steps, x - steps, x, old]), prices, 0)
    )
    gain, price = (found[:, :8] - found[:, 8:16]) / 2e-4
    low, high = np.isclose(x, box.T, rtol=0, atol=1e-6)
    inside = ~(low | high)
    assert best.converged.item()
    assert inside.any()
    close(found[1, -2] - found[1, -1], 1.0, atol=1e-5)
    worth = -(gain[inside] @ price[inside]) / (price[inside] @ price[inside])
    left = (gain + worth * price) / best.baseline
    assert worth > 0
    close(left[inside], 0, atol=2e-4)
    assert (left[low] > -2e-4).all()
    assert (left[high] < 2e-4).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subject": MODEL.network}, "a model or a Fit"),
        ({"interventions": HALVE}, "must map names"),
        ({"interventions": {"x": "halve"}}, "must map names"),
        ({"interventions": {"baseline": HALVE}}, "Choose another"),
        ({"interventions": {"x": je.Intervention(-1)}}, "before the start"),
        ({"interventions": {"x": je.Intervention(1, set={"bta": 1})}}, "beta"),
        ({"measures": {"ok": je.Share()}}, "is taken"),
        ({"measures": {"x": je.Total("cure")}}, "cure"),
        ({"size": 0}, "size"),
        ({"ts": []}, "ts"),
        ({"ts": [0, np.nan]}, "ts"),
        ({"start": 1}, "start"),
        ({"start": [0, 1]}, "start"),
        ({"draws": 0}, "draws"),
    ],
)
def test_a_bad_comparison_is_refused(changes, message):
    given = {"subject": MODEL, "interventions": {"x": HALVE}, "ts": TS}
    with pytest.raises(ValueError, match=message):
        je.compare(**given | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"free": {"long term.degree": (0, 1)}}, "long term.activity"),
        ({"free": {}}, "free must map"),
        ({"free": {CARE[0]: 1}}, "free must map"),
        ({"free": {CARE[0]: (1, 0)}}, "must rise"),
        ({"free": {CARE[0]: (-1, 1)}}, "A bound of"),
        ({"cost": {je.Total("vaccinated"): 1}}, "vaccinated"),
        ({"cost": {je.Share(): 1}}, "must be a Total"),
        ({"cost": {DRUGS: np.nan}}, "The price of"),
        ({"minimize": je.Rate()}, "must be a Total"),
        ({"budget": []}, "budget must be"),
        ({"until": 5}, "until must come after"),
        ({"discount": -1}, "discount"),
        ({"start": 6}, "before the start"),
        ({"start": None}, "Pass start="),
    ],
)
def test_a_bad_optimisation_is_refused(changes, message):
    given = {"free": {CARE[0]: (0, 1)}, "cost": {DRUGS: 1}, "budget": 1}
    with pytest.raises(ValueError, match=message):
        je.optimize(tiny.model(), **given | {"at": 5, "until": 9, "start": 0} | changes)
