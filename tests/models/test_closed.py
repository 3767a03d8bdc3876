"""The models of closed populations, against each other and EoN."""

import EoN
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TS, close, sir
from scipy import stats

import jaxepi as je

MIXED = {1: 0.2, 3: 0.5, 5: 0.3}
NETWORK, DISEASE, SEED = je.StaticNetwork(MIXED), je.SIR(0.2, 0.15), 0.01


def curves(model):
    found = je.solve(model, TS, SEED)
    fields = (
        "susceptible prevalence recovered incidence cumulative_incidence population"
    )
    return np.array([getattr(found, name) for name in fields.split()])


def generating(degrees):
    return (
        lambda x: sum(p * x**k for k, p in degrees.items()),
        lambda x: sum(k * p * x ** (k - 1) for k, p in degrees.items()),
    )


@pytest.mark.parametrize("degrees", [{3: 1.0}, MIXED])
def test_eon_agrees(degrees):
    network, span = je.StaticNetwork(degrees), {"tmax": TS[-1], "tcount": TS.size}
    expected = EoN.EBCM_uniform_introduction(
        1, *generating(degrees), 0.2, 0.15, SEED, **span
    )
    close(curves(je.XSystem(network, DISEASE))[:3], expected[1:], atol=1e-6)

    start = np.zeros((max(degrees) + 1,) * 2)
    for k, p in degrees.items():
        i = np.arange(k + 1)
        start[k - i, i] = (1 - SEED) * p * stats.binom.pmf(i, k, SEED)
    expected = EoN.SIR_effective_degree(start, SEED, 0, 0.2, 0.15, **span)
    close(curves(je.PSystem(network, DISEASE))[:3], expected[1:], atol=1e-6)

    attack = EoN.Attack_rate_cts_time(degrees, 0.2, 0.15, number_its=2000, rho=1e-12)
    close(je.final_size(je.XSystem(network, DISEASE)), attack, atol=1e-8)


@pytest.mark.parametrize(
    "other",
    [
        lambda: je.PSystem(NETWORK, DISEASE),
        lambda: je.StaticRenewal(NETWORK, DISEASE),
        lambda: je.StaticRenewal(NETWORK, je.GammaPeriod(0.2, 1 / 0.15, 1.0)),
    ],
)
def test_static_formulations_agree(other):
    model = je.XSystem(NETWORK, DISEASE)
    close(curves(other()), curves(model), atol=1e-6)
    excess = (6 * 0.5 + 20 * 0.3) / (0.2 + 1.5 + 1.5)
    close(je.r0(other()), excess * 0.2 / 0.35, rtol=1e-10)
    close(je.growth_rate(other()), excess * 0.2 - 0.35, rtol=1e-10)
    close(je.final_size(other()), je.final_size(model), rtol=1e-10)


def test_stages_with_deaths_agree():
    disease = je.Staged(0.2, [3, 1], [0.5], mortality=[0.02, 0.1])
    expected = curves(je.XSystem(NETWORK, disease))
    close(curves(je.StaticRenewal(NETWORK, disease)), expected, atol=1e-6)
    close(curves(je.PSystem(NETWORK, disease)), expected, atol=1e-6)
    end = je.solve(je.XSystem(NETWORK, disease), 10 * TS, 1e-10)
    after = je.equilibrium(je.XSystem(NETWORK, disease))
    close(after.population, end.population[-1], atol=1e-6)


def test_gamma_period_equals_erlang_stages():
    gamma = je.StaticRenewal(NETWORK, je.GammaPeriod(0.2, 8.0, 2.0))
    erlang = je.StaticRenewal(NETWORK, je.Staged(0.2, [1, 1], [0.25], recovery=0.25))
    close(curves(gamma), curves(erlang), atol=1e-6)
    for beta in (0.2, 0.01):
        a, b = (je.replace(model, {"beta": beta}) for model in (gamma, erlang))
        close(je.growth_rate(a), je.growth_rate(b), atol=1e-9)


@pytest.mark.release
def test_a_function_equals_the_fixed_period_and_has_gradients():
    def model(beta):
        return je.StaticRenewal(NETWORK, lambda age: jnp.where(age < 5, beta, 0.0))

    fixed, free = je.StaticRenewal(NETWORK, je.FixedPeriod(0.2, 5.0)), model(0.2)
    close(curves(free)[0], curves(fixed)[0], atol=1e-6)
    close(je.growth_rate(free), je.growth_rate(fixed), atol=1e-6)
    slope = jax.grad(lambda beta: je.r0(model(beta)))(0.2)
    close(slope, NETWORK.concurrency() * 5 * np.exp(-1.0), rtol=1e-6)
    end = je.solve(fixed, 4 * TS, 1e-9)
    close(end.recovered[-1], je.final_size(fixed), atol=1e-4)
    assert "too coarse" in je.solve(fixed, 1e4 * TS).reason


def test_closed_dynamic_network():
    full = sir(mu=0.0, beta=0.4)
    close(curves(je.XSystem(full.network, full.disease)), curves(full), atol=1e-6)
    model = je.XSystem(full.network, je.SIR(0.8, 0.3))
    close(je.final_size(model), 0.8468307616499937, atol=1e-8)
    assert "mu" not in je.parameters(model)
    critical = float(je.critical_value(model, "beta"))
    below, above, further = (
        je.final_size(je.replace(model, {"beta": x * critical}))
        for x in (0.999, 1.001, 1.002)
    )
    assert below == 0
    close(further / above, 2, rtol=5e-3)
    assert je.final_size(je.replace(model, {"gamma": 0.0})) == 1


def test_a_closed_p_system_keeps_its_immunity():
    after = je.equilibrium(sir(1, 6.0, 2.0, 0.0, 3.0, 0.2))
    close([after.prevalence, after.recovered], [0, 0.9580548630012216], atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: je.StaticNetwork({2: 0.5, 3: 0.4}), "sum to 1"),
        (lambda: je.StaticNetwork({2: 1.5, 3: -0.5}), "probability"),
        (lambda: je.StaticNetwork({2.5: 1.0}), "whole number"),
        (lambda: je.StaticNetwork({0: 1.0}), "give someone a partner"),
        (lambda: je.StaticNetwork([1, 2]), "degree: probability"),
        (lambda: je.XSystem(sir().network, DISEASE), "use PSystem"),
        (lambda: je.StaticRenewal(sir().network, DISEASE), "use XSystem"),
        (lambda: je.StaticRenewal(NETWORK, lambda a: 1 if a < 1 else 0), "jnp.where"),
        (lambda: je.final_size(sir(n=1)), "endemic_prevalence"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
