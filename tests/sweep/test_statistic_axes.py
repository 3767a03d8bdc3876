"""Sweeps over a network's survey statistics."""

import json

import numpy as np
import pytest
from helpers import close, differences, si

import jaxepi as je

pytestmark = pytest.mark.filterwarnings("error:The network was built")


def surveyed(n=1, mean_duration=2.0, lifetime_partners=12.0, mu=0.025):
    network = je.Network.from_statistics(n, mean_duration, lifetime_partners, mu)
    return je.PSystem(network, je.SI(0.1))


def test_a_sweep_that_holds_the_rates_warns_with_advice_that_works():
    with pytest.warns(UserWarning, match=r'add "lifetime_partners": \[12\] ') as seen:
        rates = je.sweep(surveyed(), {"n": [1, 4]}, "r0")
    assert seen[0].filename == __file__
    close(rates.r0, [1.90, 8.02], atol=5e-3)
    held = je.sweep(surveyed(), {"n": [1, 4], "lifetime_partners": [12]}, "r0")
    close(held.r0[:, 0], [1.90, 2.04], atol=5e-3)
    fixed = {"beta": 0.1, "mu": 0.025, "mean_duration": 2.0}
    assert json.loads(held.attrs["parameters"]) == pytest.approx(fixed)
    assert list(je.parameters(surveyed())) == ["n", "rho", "sigma", "mu", "beta"]
    je.sweep(si(n=1), {"n": [1, 4]}, "r0")
    with pytest.warns(UserWarning, match=r"changes with mu.*\[12\] \* 2"):
        je.sweep(surveyed(), {"mu": [0.02, 0.03]}, "r0", paired=True)


@pytest.mark.release
def test_each_statistic_holds_the_other():
    names = ["mean_duration", "lifetime_partners", "mu"]

    def r0(x):
        return je.r0(surveyed(1, *x))

    grid = {"mean_duration": [1.0], "mu": [0.03]}
    found = je.sweep(surveyed(), grid, "r0", gradients=names).squeeze()
    close(found.r0, r0([1.0, 12.0, 0.03]), rtol=1e-12)
    slopes = [found[f"d_r0_d_{name}"] for name in names]
    close(slopes, differences(r0, [1.0, 12.0, 0.03], 1e-5), rtol=1e-6)

    expected = differences(r0, [2.0, 12.0, 0.025], 1e-5)
    for grid, count in [({"lifetime_partners": [12]}, 3), ({"beta": [0.1]}, 2)]:
        gradients = [*names[:count], "beta"][:3]
        found = je.sweep(surveyed(), grid, "r0", gradients=gradients).squeeze()
        slopes = [found[f"d_r0_d_{name}"] for name in names[:count]]
        close(slopes, expected[:count], rtol=1e-6)


@pytest.mark.release
def test_impossible_statistics_fail_alone():
    grid = {"lifetime_partners": [12, 30, 12], "mu": [0.025, 0.025, 0.0]}
    with pytest.warns(RuntimeWarning, match="lifetime_partners must be below"):
        found = je.sweep(surveyed(), grid, "r0", paired=True)
    assert np.isnan(found.r0.values).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("model", "grid", "message"),
    [
        (si(), {"mean_duration": [1], "rho": [1]}, "beside rho"),
        (si(), {"mean_duration": [0]}, "above 0"),
        (si(), {"lifetime_partner": [1]}, "Did you mean 'lifetime_partners'"),
        (si(mu=0), {"lifetime_partners": [1]}, "mu is above 0"),
        (je.EdgeBased(1, 0.1, 0.1, 0.01), {"mean_duration": [1]}, "on a Network"),
    ],
)
def test_mistakes_are_named(model, grid, message):
    with pytest.raises(ValueError, match=message):
        je.sweep(model, grid, "r0")
