"""Scenarios that share the options of one model, against separate solves."""

import jax
import numpy as np
import pytest
from helpers import close, si

import jaxepi as je
from jaxepi._decide.options import Scenarios
from jaxepi._decide.subject import Subject
from jaxepi._ingredients.schedules import frozen
from jaxepi._models.base import applied

MODEL, TS = si(n=1, beta=1.0), np.array([0.0, 4.0, 8.0, 12.0])


def varied(count):
    """Scenarios of three forms, each with its own times and values."""
    rng, scenarios = np.random.default_rng(count), []
    for i in range(count):
        at, over, x = rng.uniform([4, 0, 0.2], [6, 2, 0.9])
        cut = je.Intervention(at, over=over * (i % 2), scale={"beta": x})
        both = je.Intervention(at + 1, set={"beta": x, "rho": 2 * x}, until=at + 4)
        scenarios.append([[cut], [cut, both], [both, cut]][i % 3])
    return scenarios


def intervened(plans):
    model = MODEL
    for plan in plans:
        model = model._with(plan)
    return model


def shared(scenarios):
    return Scenarios.of(Subject.of(MODEL, None, 0.0, None), [[], *scenarios])


def test_the_model_does_not_grow_with_the_scenarios():
    few, many = (jax.tree.structure(shared(varied(n)).model) for n in (9, 30))
    assert few == many


@pytest.mark.parametrize("count", [3, 9])
def test_each_row_has_the_rates_of_its_scenario(count):
    scenarios, ts = varied(count), np.linspace(0, 12, 49)
    model, names, rows, baselines = shared(scenarios)
    assert (len(rows) == count + 1) == (count == 3)

    def rates(model):
        model = frozen(applied(model), ts)
        return [model.disease.beta + 0 * ts, model.network.rho + 0 * ts]

    def at_row(i):
        return rates(je.replace(model, dict(zip(names, rows[i], strict=True))))

    for i, plans in enumerate([[], *scenarios]):
        close(at_row(i), rates(intervened(plans)), 1e-14)
        close(at_row(baselines[i]), rates(MODEL))


@pytest.mark.parametrize(
    "backend", ["native", pytest.param("jax", marks=pytest.mark.release)]
)
def test_many_timings_hide_no_small_effect(backend, force):
    plans = {
        f"{at}": je.Intervention(at, over=1, scale={"beta": 1 / at})
        for at in range(2, 11)
    }
    for name, factor in {"none": 1, "tiny": 1 - 1e-10, "small": 1 - 1e-5}.items():
        plans[name] = je.Intervention(4.3, over=0.4, scale={"beta": factor})
    expected = {k: je.solve(plans[k](MODEL), TS, 0.05).prevalence for k in "259"}
    force(backend)
    found = je.compare(MODEL, plans, TS, initial_prevalence=0.05)
    for name, curve in expected.items():
        close(found.prevalence.sel(scenario=name), curve, 1e-6)
    averted = found.infections_averted
    assert not averted.sel(scenario="none").any()
    assert not averted.sel(scenario="5", time=[0, 4]).any()
    close(1e5 * averted.sel(scenario="tiny"), averted.sel(scenario="small"), 1e-3)
