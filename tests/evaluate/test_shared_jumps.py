"""On JAX, points that jump at one time share their steps; the others go alone."""

import numpy as np
import pytest
from helpers import close, differences, si

import jaxepi as je
from jaxepi._evaluate.xla import kernels

pytestmark = [pytest.mark.release, pytest.mark.usefixtures("on_jax")]
TS = np.array([0.0, 4.0, 5.0, 6.0, 12.0])
BASE = je.replace(si(n=1), {"beta": je.Piecewise([3.0], [1.0, 2.0])})
MODEL = je.Intervention(5, scale={"beta": 0.3})(BASE)
AT, SCALE = "intervention.at", "intervention.scale.beta"


def solved(values):
    model = je.replace(MODEL, values)
    return je.solve(model, TS, 0.01, rtol=1e-10).prevalence


def swept(grid, **options):
    return je.sweep(
        MODEL, grid, "prevalence", ts=TS, initial_prevalence=0.01, **options
    )


@pytest.fixture
def alone(monkeypatch):
    calls, kernel = [], kernels.separate_curves
    monkeypatch.setattr(
        kernels, "separate_curves", lambda *x: calls.append(1) or kernel(*x)
    )
    return calls


@pytest.mark.parametrize(
    ("name", "values"),
    [(AT, [0, 3, 5, 7.3, 20]), ("intervention.over", [0, 1e-3, 1, 2, 9])],
)
def test_shared_jumps_stay_on_the_lanes(name, values, alone):
    scales = np.linspace(0, 3, 8)
    found = swept({name: np.array(values, float), SCALE: scales}).prevalence
    assert not alone
    expected = [[solved({name: x, SCALE: y}) for y in scales] for x in values]
    close(found, expected, atol=1e-6)


@pytest.mark.parametrize("name", [SCALE, AT])
def test_gradients_take_the_slow_path_only_for_a_time(name, alone):
    found = swept({SCALE: np.linspace(0.2, 3, 8)}, gradients=name)
    assert bool(alone) == (name == AT)
    here = {SCALE: 0.2, AT: 5.0}
    expected = differences(lambda x: solved(here | {name: x[0]}), [here[name]])
    # The curve at the time of the jump has a kink in that time.
    rows = [0, 1, 3, 4]
    close(found[f"d_prevalence_d_{name}"][0, rows], expected[rows, 0], atol=1e-5)
