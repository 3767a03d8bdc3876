"""Corners of the parameter space, where a wrong answer would look plausible."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TS, close, differences

import jaxepi as je

OPEN, CLOSED = je.Network(1, 4.0, 1.0, 0.025), je.Network(1, 4.0, 1.0)


@pytest.mark.release
def test_a_closed_population_that_ends_treated():
    model = je.PSystem(CLOSED, je.Staged(3.0, [1, 0], [0.1], mortality=[0.05, 0]))
    end, found = je.solve(model, 40 * TS, 1e-10), je.equilibrium(model)
    assert 0.1 < found.prevalence < 0.99
    close(found.prevalence, end.prevalence[-1], atol=1e-6)
    close(found.population, end.population[-1], atol=1e-6)


@pytest.mark.release
@pytest.mark.usefixtures("each_back_end")
def test_slopes_of_a_steady_state_with_excess_mortality():
    def level(x):
        disease = je.Staged(x[0], [1], [], mortality=[x[1]])
        return je.equilibrium(je.PSystem(OPEN, disease)).incidence

    x = np.array([0.6, 0.1])
    close(jax.jacfwd(level)(x), differences(level, x), rtol=1e-6)


@pytest.mark.usefixtures("each_back_end")
def test_stages_keep_their_weights_at_beta_zero():
    def r0(x):
        return je.r0(je.PSystem(OPEN, je.Staged(x[0], [10, 1], [4])))

    close(jax.jacfwd(r0)(jnp.zeros(1)), differences(r0, [0.0], 1e-5), rtol=1e-7)


def test_a_stage_that_nobody_reaches_does_not_slow_the_decay():
    model = je.PSystem(OPEN, je.Staged(0.01, [1, 0.04], [0.0], mortality=[0.3, 0.01]))
    alone = je.PSystem(OPEN, je.SIR(0.01, 0.3))
    close(je.growth_rate(model), je.growth_rate(alone), atol=2e-3)


@pytest.mark.usefixtures("each_back_end")
def test_schedules_that_jump_together_have_their_own_derivatives():
    def infected(times):
        network = je.replace(OPEN, {"rho": je.Piecewise([times[0]], [4.0, 1.0])})
        model = je.PSystem(network, je.SI(je.Piecewise([times[1]], [0.6, 0.1])))
        return je.solve(model, TS).prevalence[-1]

    times = np.array([22.0, 22.0])
    close(jax.jacfwd(infected)(times), differences(infected, times, 1e-3), rtol=1e-4)


def test_an_r0_that_only_tends_to_one_has_no_critical_value():
    with jax.enable_x64(False), pytest.raises(ValueError, match="No value of beta"):
        je.critical_value(je.XSystem(je.StaticNetwork(2), je.SIR(2.0, 1.0)), "beta")


def test_a_network_with_a_bad_traced_rate_gives_nan():
    shares = jax.vmap(lambda rho: je.Network(3, rho, 0.5).free_fraction())
    assert np.isnan(shares(jnp.array([-1.0, 1.0]))).tolist() == [True, False]


def test_the_edge_based_slope_in_mu_at_zero():
    def curve(x):
        return je.solve(je.EdgeBased(1, 0.1, 0.1, x[0]), [0, 150], 0.02).prevalence[-1]

    model = je.EdgeBased(1, 0.1, 0.1, 0.0)
    options = {"ts": [0, 150], "gradients": "mu", "initial_prevalence": 0.02}
    found = je.sweep(model, {"tau": [0.1]}, "prevalence", **options)
    close(found.d_prevalence_d_mu[0, -1], differences(curve, [0.0], 1e-6)[0], rtol=1e-6)


def test_options_that_would_be_ignored_are_refused():
    model = je.EdgeBased(1, 0.1, 0.1, 0.01)
    with pytest.raises(ValueError, match="fixed steps"):
        je.solve(model, [0, 1], rtol=1e-3)
    with pytest.raises(ValueError, match="only the model"):
        je.sweep(model, {"initial_prevalence": [0.1]}, {"tau": lambda m: m.tau})
