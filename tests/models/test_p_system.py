import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TS, close, hiv, p_system, si, sir
from reference import CURVES, THRESHOLDS

import jaxepi as je
from jaxepi._models.mean_field.p_equations import Full


@pytest.mark.parametrize("case", THRESHOLDS)
def test_thresholds_match_the_reference(case):
    for name in {"r0", "growth_rate", "endemic_prevalence"} & set(case):
        close(getattr(je, name)(p_system(case)), case[name], atol=1e-8)


@pytest.mark.parametrize("case", CURVES)
def test_curves_match_the_reference(case):
    solution = je.solve(p_system(case), TS, case["initial_prevalence"])
    for name in {"prevalence", "recovered", "population"} & set(case):
        close(getattr(solution, name), case[name], atol=1e-6)


def test_the_full_system_keeps_its_invariants():
    model = sir()
    solution = je.solve(model, TS, states=True)
    p, k = np.asarray(solution.states["P"]), np.asarray(solution.states["partners"])
    close(p.sum(axis=(1, 2)), 1, atol=1e-9)
    links = p @ k
    close(links, links.transpose(0, 2, 1), atol=1e-8)
    for row in p.sum(axis=1):
        degrees = np.bincount(k.sum(axis=1), row)
        close(degrees, model.network.degree_distribution(), atol=1e-8)
    close(p[:, 1].sum(axis=1), je.solve(model, TS).prevalence, atol=1e-7)
    steady = np.asarray(je.equilibrium(model, states=True).states["P"])
    close(steady[1].sum(), je.endemic_prevalence(model), atol=1e-9)


@pytest.mark.parametrize("build", [si, sir, hiv])
def test_growth_rate_is_the_full_jacobians_dominant_eigenvalue(build):
    @jax.jit
    def jacobian(model):
        full = Full(model.network, model.disease, jnp.zeros(()))
        return jax.jacfwd(lambda y: full.field(0.0, y))(full.initial())

    counts = build()._formulation()._table().counts
    stages = list(build().disease._chain().stages)
    # The states in which the individual or one of its partners is infected.
    infected = np.tile(counts[:, stages].any(axis=1), (counts.shape[1] - 1, 1))
    infected[stages] = True
    rows = np.flatnonzero(infected)
    for rates in 10 ** np.random.default_rng(0).uniform(-4, 3, (30, 4)):
        model = build(3, *rates)
        block = np.asarray(jacobian(model))[np.ix_(rows, rows)]
        expected = np.linalg.eigvals(block).real.max()
        close(je.growth_rate(model), expected, rtol=1e-8, atol=1e-8)
