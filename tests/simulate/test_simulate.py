"""Repeatability, limiting cases and refusals."""

import json
import sys
import threading

import jax
import numpy as np
import pytest
import xarray

import jaxepi as je
from jaxepi._simulate import replicates
from jaxepi._simulate.setup import for_outbreaks

MODEL = je.PSystem(je.Network(3, rho=2.0, sigma=0.5, mu=0.1), je.SI(0.5))
STEPS = je.EdgeBased(2, tau=0.3, eta=0.2, mu=0.05)


def run(model=MODEL, ts=(0, 1, 2), **options):
    defaults = {"initial_prevalence": 0.05, "size": 200, "key": 7, "replicates": 5}
    return je.simulate(model, ts, **defaults | options)


@pytest.mark.parametrize("model", [MODEL, STEPS])
def test_a_key_repeats_on_any_number_of_threads(model, monkeypatch):
    first = run(model)
    for count, key in (1, jax.random.key(7)), (4, jax.random.PRNGKey(7)):
        monkeypatch.setattr(replicates, "cores", lambda count=count: count)
        xarray.testing.assert_identical(run(model, key=key), first)
    xarray.testing.assert_identical(run(model, replicates=2), first.head(replicate=2))
    assert not run(model, key=8).equals(first)
    assert len(np.unique(first.events[:, -1])) > 1


def test_times_come_back_in_the_order_given():
    expected = run().isel(time=[2, 0, 2, 1])
    xarray.testing.assert_identical(run(ts=[2, 0, 2, 1], start=0), expected)


def test_seeding():
    assert (run(initial_cases=3).prevalence[:, 0] == 3 / 200).all()
    assert (run(initial_prevalence=0).prevalence == 0).all()
    cases = 200 * run(ts=[0], initial_prevalence=0.0065, replicates=300).prevalence
    assert abs(cases.mean() - 1.3) < 4 * np.sqrt(0.3 * 0.7 / 300)


def test_the_result_can_be_stored(tmp_path):
    found = run()
    found.to_netcdf(tmp_path / "runs.nc")
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "runs.nc"), found)
    assert found.attrs["jaxepi_version"] == je.__version__
    assert json.loads(found.attrs["parameters"])["beta"] == 0.5


def test_a_population_that_dies_out_has_no_fractions():
    fatal = je.Staged(1.0, [1.0], [], mortality=[1.0])
    model = je.XSystem(je.Network(2, 1.0, 1.0), fatal)
    end = run(model, [0, 100], initial_prevalence=1).sel(time=100)
    assert (end.population == 0).all()
    assert end.prevalence.isnull().all() and end.degree_distribution.isnull().all()


@pytest.mark.parametrize(
    ("model", "chance"),
    [
        (je.XSystem(je.Network(2, 1.0, 1.0), je.SI(0.0)), 0),
        (je.XSystem(je.Network(2, 1.0, 1.0), je.SI(1.0)), 1),
        (je.XSystem(je.Network(1, 1.0, 0.0), je.SI(1.0)), 0),
        (je.XSystem(je.Network(2, 0.0, 0.0), je.SI(1.0)), 0),
        (je.XSystem(je.Network(1, 1e-3, 1e-3), je.Staged(1.0, [1, 0], [1.0])), 0),
        (je.StaticRenewal(je.StaticNetwork(1), je.SI(1.0)), 0),
        (je.EdgeBased(1, tau=0.5, eta=0.0, mu=0.0), 0),
        (je.EdgeBased(1, tau=0.5, eta=0.5, mu=0.0), 1),
    ],
)
def test_a_certain_fate_is_reached(model, chance):
    found = je.simulate_outbreaks(model, size=100, key=0, replicates=10, cutoff=10)
    assert found.probability == chance
    # The Clopper-Pearson interval when all ten agree.
    assert float(found.upper - found.lower) == pytest.approx(1 - 0.025**0.1)


def test_outbreaks_hold_schedules_at_a_time():
    model = je.XSystem(je.Network(2, 1.0, 1.0), je.SI(je.Piecewise([5.0], [1.0, 0.0])))
    options = {"size": 100, "key": 0, "replicates": 4, "cutoff": 10}
    chances = [
        je.simulate_outbreaks(model, at=t, **options).probability for t in (4, 6)
    ]
    assert chances == [1, 0]
    with pytest.raises(ValueError, match="at=<time>"):
        je.simulate_outbreaks(model, **options)


@pytest.mark.parametrize("model", [MODEL, STEPS])
def test_an_interruption_stops_the_other_threads(model, monkeypatch):
    monkeypatch.setattr(replicates, "cores", lambda: 2)
    started, ended = threading.Event(), threading.Event()

    def task(index, population):
        if index == 0:
            started.wait(120)
            raise KeyboardInterrupt
        started.set()
        population.advance(1e15)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        setup = for_outbreaks(model, 100, 1)
        replicates.run_all(setup.begin, setup.load, [0], 2, task)
    assert ended.wait(120)


def test_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[simulate\]"'):
        run()
    assert run(STEPS).sizes["time"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": je.ContinuousEdgeBased(2, 1.0, 1.0, 0.1)}, "Use EdgeBased"),
        (
            {"model": je.StaticRenewal(je.StaticNetwork(3), je.FixedPeriod(1.0, 1.0))},
            "Use XSystem",
        ),
        (
            {
                "model": je.Branching(
                    je.PartneredNetwork(1, 1, 1, 1), je.SI(1), naive=True
                )
            },
            "without naive",
        ),
        ({"model": MODEL.network}, "Expected a model"),
        ({"model": STEPS, "ts": [0, 0.5]}, "whole number"),
        ({"size": 10**9}, "the limit is 30,000,000"),
        ({"size": 1}, "size must be"),
        ({"replicates": 10**9}, "the limit is 1 GiB"),
        ({"initial_prevalence": 1e-3}, "less than one case"),
        ({"initial_prevalence": 1.5}, "probability"),
        ({"initial_cases": 201}, "up to size"),
        ({"ts": [1, 0]}, "before the start"),
        ({"key": -1}, "key must be"),
        ({"key": 0.5}, "key must be"),
        ({"key": jax.random.split(jax.random.key(0))}, "key must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


def test_refusals_of_outbreaks_and_tracing():
    for options in {"size": 499}, {"level": 1}, {"cutoff": 1}:
        with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
            je.simulate_outbreaks(MODEL, **{"size": 500, "key": 0} | options)
    with pytest.raises(ValueError, match="not under jit"):
        jax.jit(run)(MODEL)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: je.replace(x, {"beta": je.Linear([0, 5], [1, 0])}), "a Linear rate"),
        (je.Intervention(1, scale={"beta": 0.5}), "an intervention"),
    ],
)
def test_a_static_network_names_what_it_cannot_simulate(change, cause):
    model = change(je.PSystem(je.StaticNetwork(3), je.SIR(0.5, 0.1)))
    with pytest.raises(ValueError, match=f"can be simulated with {cause}\\."):
        je.simulate(model, [0, 5], size=1000, key=0)
