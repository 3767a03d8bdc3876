import jax
import numpy as np
import pytest
from helpers import TS, close, differences, hiv, p_system, si, sir
from reference import CURVES, THRESHOLDS

import jaxepi as je


def renewal(model, **options):
    return je.RenewalSystem(model.network, model.disease, **options)


def prevalence(model, ts=TS, seed=1e-3):
    return je.solve(model, ts, seed).prevalence


def test_reference_values():
    for case in CURVES:
        if case["network"]["n"] == 3 and case["network"]["mu"] and case.get("gamma"):
            close(prevalence(renewal(p_system(case))), case["prevalence"], atol=1e-6)
    (case,) = (c for c in THRESHOLDS if c["network"]["n"] == 40)
    for name in ("r0", "growth_rate", "endemic_prevalence"):
        close(getattr(je, name)(renewal(p_system(case))), case[name], rtol=1e-8)


@pytest.mark.parametrize(("beta", "gamma", "seed"), [(1.5, 0.5, 1e-3), (0.5, 0.1, 0.5)])
def test_waves_and_large_seedings_match_the_p_system(beta, gamma, seed):
    model = sir(beta=beta, gamma=gamma)
    found, expected = (prevalence(m, 2 * TS, seed) for m in (renewal(model), model))
    close(found, expected, atol=1e-4)


@pytest.mark.release
def test_curves_and_gradients_converge_at_fourth_order():
    def curve(beta, cells):
        return prevalence(renewal(si(beta=beta), cells=cells))

    value = prevalence(si())
    slope = differences(lambda x: prevalence(si(beta=x[0])), [0.15], 3e-5)[:, 0]
    coarse, fine = (
        np.abs(
            np.array(jax.jvp(lambda b, k=k: curve(b, k), (0.15,), (1.0,)))
            - [value, slope]
        ).max(1)
        for k in (6, 12)
    )
    assert (coarse > 16 * fine).all()
    assert (fine < 1e-4).all()


@pytest.mark.release
def test_states_follow_the_p_system_with_stages_and_a_schedule():
    disease = je.Staged(je.Logistic(0.5, 0.2, 20.0, 3.0), [4, 1], [2.0])
    model = je.PSystem(je.Network(2, 2.0, 0.5, 0.05), disease)
    found, full = (je.solve(m, TS, states=True) for m in (renewal(model), model))
    close(found.prevalence, full.prevalence, atol=1e-5)
    p, k = np.asarray(full.states["P"]), np.asarray(full.states["partners"])
    free = p @ (1 - k.sum(axis=1) / 2)
    close(found.states["F_minus"], free[:, 0], atol=1e-5)
    close(found.states["F_plus"], free[:, 1:].sum(axis=1), atol=1e-5)
    partners = p[:, 0] @ (k[:, 0] * k[:, 1:].sum(axis=1)) / (p[:, 0] @ k[:, 0])
    close(found.states["Lambda_minus"], partners, atol=1e-5)
    states = found.to_xarray()
    total = (states.prevalence_by_age * 0.05 * np.exp(-0.05 * states.age)).integrate(
        "age"
    )
    close(total, found.prevalence, atol=2e-3)


def test_a_coarse_mesh_fails_and_says_so():
    found = je.solve(renewal(sir(beta=1.5, gamma=0.5), cells=2), TS)
    assert not found.ok
    assert "more cells" in found.reason


def test_ingredients_that_it_cannot_take():
    for model, message in [(si(mu=0.0), "use XSystem"), (hiv(), "Use PSystem")]:
        with pytest.raises(ValueError, match=message):
            renewal(model)
