"""Rates that lie many decades apart give the right root, or none."""

import contextlib

import jax
import numpy as np
import pytest
from helpers import close, si

import jaxepi as je

release = pytest.mark.release
NETWORK = si().network


def answer(question, model, name, value):
    with contextlib.suppress(ValueError):
        return float(question(je.replace(model, {name: value})))
    return np.nan


def test_the_endemic_level_has_a_limit_as_beta_grows():
    limit = je.endemic_prevalence(si(beta=1e9))
    close(limit, 0.989601, atol=1e-6)
    for beta in (1e11, 1e12, 1e13, 1e30):
        close(je.endemic_prevalence(si(beta=beta)), limit, rtol=1e-8)
    with pytest.raises(ValueError, match="powers of ten apart"):
        je.endemic_prevalence(si(beta=1e60))


@release
def test_the_growth_rate_of_monogamy_has_a_limit_as_beta_grows():
    close(*(je.growth_rate(si(n=1, beta=beta)) for beta in (1e40, 1e12)), rtol=1e-8)


@release
@pytest.mark.parametrize(
    ("question", "model", "name"),
    [
        (je.endemic_prevalence, si(n=14), "beta"),
        (je.endemic_prevalence, je.RenewalSystem(NETWORK, je.SI(1)), "beta"),
        (je.endemic_prevalence, je.PairSystem(NETWORK, je.SI(1)), "beta"),
        (je.endemic_prevalence, je.PairSystem(NETWORK, je.SI(1)), "sigma"),
        (je.r0, je.PairSystem(NETWORK, je.SI(1)), "beta"),
        (je.r0, je.PairSystem(je.Network(3, 2, 0.5), je.SIR(1, 0.1)), "beta"),
        (je.growth_rate, je.PartnerAgeSystem(si(n=1).network, je.SI(1), 8), "beta"),
        *(
            (question, je.ContinuousEdgeBased(2, 0.05, 0.05, 0.02, cells=8), "eta")
            for question in (je.r0, je.growth_rate, je.endemic_prevalence)
        ),
    ],
)
def test_a_limit_is_kept_or_refused(question, model, name):
    limit = answer(question, model, name, 1e6)
    found = np.array([answer(question, model, name, 10.0**k) for k in range(6, 121)])
    assert np.isfinite(limit)
    close(found[~np.isnan(found)], limit, rtol=1e-3)


@release
def test_the_end_of_a_bracket_is_no_growth_rate():
    model = je.StaticRenewal(je.StaticNetwork(3), je.GammaPeriod(1e6, 7.0, 2.5))
    close(je.growth_rate(model), 1e6, rtol=1e-6)
    assert np.isnan(answer(je.growth_rate, model, "beta", 1e10))


@release
def test_a_mesh_that_misses_the_ages_of_infection_has_no_steady_state():
    model = je.PartnerAgeSystem(je.Network(2, 0.5, 0.2, 1e-9), je.SI(0.2), cells=8)
    with pytest.raises(ValueError, match="more cells"):
        je.endemic_prevalence(model)


@release
@pytest.mark.parametrize("kind", [je.PSystem, je.XSystem, je.PairSystem])
def test_everyone_seeded_in_a_closed_population_dies(kind):
    model = kind(je.Network(1, 2.0, 0.5), je.Staged(0.5, [1], [], mortality=[0.5]))
    ts = np.array([0.0, 100.0, 400.0])
    found = je.solve(model, ts, 1.0)
    close(found.prevalence, 1.0, atol=1e-9)
    close(found.population, np.exp(-0.5 * ts), rtol=1e-6)
    assert "killed the whole population" in je.solve(model, 1.5 * ts, 1.0).reason


@release
def test_float32_keeps_the_limit_or_refuses():
    with jax.enable_x64(False):
        found = [
            answer(je.endemic_prevalence, si(), "beta", 10.0**k) for k in range(30)
        ]
    found = np.array(found[4:])
    close(found[~np.isnan(found)], 0.9896, atol=1e-3)
