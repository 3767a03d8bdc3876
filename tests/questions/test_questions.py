"""The questions at the edges of their domain."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TS, close, differences, hiv, si, sir
from scipy.integrate import solve_ivp

import jaxepi as je

BASE = {"rho": 2.0, "sigma": 0.5, "mu": 0.025, "beta": 0.15, "gamma": 0.05}
FAST = {"rho": 1000.0, "sigma": 1000.0}
EDGES = [{name: 0.0} for name in BASE] + [{"seed": 0.0}, {"seed": 1.0}, FAST]


def answers(x):
    model = sir(3, *x[:-1])
    scalars = [je.r0(model), je.growth_rate(model), je.endemic_prevalence(model)]
    return jnp.append(jnp.stack(scalars), je.solve(model, TS, x[-1]).prevalence)


slopes = jax.jit(jax.jacfwd(answers))


def point(edge):
    return np.array(list((BASE | {"seed": 1e-3} | edge).values()))


@jax.jit
def field(model, y):
    return model._formulation()._problem(jnp.zeros(()), False).field(0.0, y)


@jax.jit
def initial(model, seed):
    return model._formulation()._problem(seed, False).initial()


def by_scipy(model, ts, seed):
    """The prevalence of an SI or SIR model, by LSODA."""
    y0 = np.array(initial(model, np.float64(seed)))
    found = solve_ivp(
        lambda _, y: field(model, y),
        (0, ts[-1]),
        y0,
        "LSODA",
        ts,
        rtol=1e-10,
        atol=1e-14,
    )
    return found.y[model._formulation()._table().size]


@pytest.mark.parametrize("edge", EDGES, ids=str)
def test_curves_at_the_edges_match_scipy(edge):
    *rates, seed = point(edge)
    model = sir(3, *rates)
    close(je.solve(model, TS, seed).prevalence, by_scipy(model, TS, seed), atol=1e-6)


@pytest.mark.parametrize("edge", EDGES, ids=str)
@pytest.mark.usefixtures("each_back_end")
def test_slopes_at_the_edges_match_finite_differences(edge):
    x = point(edge)
    sign = np.where(x == 1, -1.0, 1.0)
    step = np.where(x > 0, 1e-4 * x, 1e-6)
    expected = sign * differences(lambda y: answers(sign * y), sign * x, step)
    close(slopes(x), expected, rtol=1e-3, atol=1e-6)


def test_without_transmission_infection_only_decays():
    for model in (sir(beta=0), sir(rho=0)):
        assert je.r0(model) == 0 == je.endemic_prevalence(model)
        close(je.growth_rate(model), -0.075, atol=1e-12)
        close(je.solve(model, TS).prevalence, 1e-3 * np.exp(-0.075 * TS), rtol=1e-6)


def test_a_closed_population_ends_up_infected():
    assert je.r0(si(mu=0)) == np.inf
    assert je.endemic_prevalence(si(mu=0)) == 1


def test_a_tiny_seed_grows_at_the_growth_rate():
    prevalence = je.solve(si(), TS, 1e-10).prevalence
    close(np.log(prevalence[8] / prevalence[7]) / 5, je.growth_rate(si()), rtol=1e-5)


def test_prevalence_leaves_the_threshold_in_proportion():
    critical = float(je.critical_value(si(), "beta"))
    close(je.r0(si(beta=critical)), 1, atol=1e-12)
    below, near, nearer = (si(beta=critical * k) for k in (0.999, 1.001, 1.000001))
    assert je.endemic_prevalence(below) == 0 > je.growth_rate(below)
    ratios = [je.endemic_prevalence(m) / (je.r0(m) - 1) for m in (near, nearer)]
    close(*ratios, rtol=2e-3)


@pytest.mark.parametrize(
    "rates",
    [
        (2.0, 0.5, 0.0016, 50.0),  # R0 is about 500.
        (921.3, 0.01628, 0.0019, 144.8),
        (19.74, 0.00066, 0.0054, 44.11),
    ],
)
def test_the_steady_state_is_where_a_fierce_epidemic_ends(rates):
    model = si(3, *rates)
    late = je.solve(model, TS / rates[2]).prevalence[-1]
    close(je.endemic_prevalence(model), late, atol=1e-7)


def test_susceptibles_settle_as_turnover_vanishes():
    slow, slower = (je.equilibrium(sir(mu=mu)).susceptible for mu in (1e-8, 1e-11))
    assert slow < 0.9
    close(slower, slow, rtol=1e-5)


def test_twenty_partners():
    model = si(n=20, rho=0.05)
    solution = je.solve(model, 5 * TS, 1e-10)
    early = np.log(solution.prevalence[1:3])
    close((early[1] - early[0]) / 25, je.growth_rate(model), rtol=1e-3)
    close(solution.prevalence[-1], je.endemic_prevalence(model), atol=1e-6)


def test_times_may_be_calendar_years_in_any_order():
    order = np.array([5, 0, 12, 5, 3, 1, 2, 4, 6, 7, 8, 9, 10])
    found = je.solve(si(), 1980 + TS[order], start=1980).prevalence
    close(found, np.asarray(je.solve(si(), TS).prevalence)[order], atol=1e-12)


@pytest.mark.release
def test_float32_agrees_with_float64():
    edges = [*EDGES, FAST | {"mu": 1e-3}, {"beta": 500.0, "rho": 1e-4}]

    def ask(edge):
        *rates, seed = point(edge)
        model = sir(3, *rates)
        steady = je.equilibrium(model)
        scalars = [je.growth_rate(model), steady.prevalence, steady.susceptible]
        return np.append(scalars, je.solve(model, 1980 + TS, seed).prevalence)

    expected = [ask(edge) for edge in edges]
    fierce = {"rho": 0.0, "beta": 6e4}
    with jax.enable_x64(False):
        found = np.array([ask(edge) for edge in edges])
        close(je.growth_rate(sir(**fierce)), -0.075, atol=1e-6)
    assert found.dtype == np.float32
    close(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: je.solve(si(), TS, 1.5), "initial_prevalence"),
        (lambda: je.solve(si(), []), "one or more times"),
        (lambda: je.solve(si(), [0, np.nan]), "ts must be"),
        (lambda: je.solve(si(), [1, 0]), "before the start"),
        (lambda: je.solve(si(), TS, rtol=0), "rtol"),
        (lambda: je.r0(je.SI(0.1)), "Expected a model"),
        (lambda: je.r0(si(beta=[0.1, 0.2])), "sweep"),
        (lambda: je.r0(si(beta=je.Logistic(1, 2, 3, 4))), "at="),
        (lambda: je.critical_value(si(), "n"), "cannot vary"),
        (lambda: je.critical_value(si(rho=0), "beta"), "No value of beta"),
        (lambda: je.endemic_prevalence(hiv(mu=0)), "wipes out"),
    ],
)
def test_bad_requests_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
