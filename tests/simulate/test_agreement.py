"""Seeded simulations against theory, within four standard errors of the replicates."""

import numpy as np
import pytest
from scipy import stats

import jaxepi as je

CURVES = "susceptible prevalence recovered incidence cumulative_incidence population"
LIMIT = 4


def scores(simulated, expected):
    """How many standard errors the mean over replicates is from `expected`."""
    x = np.asarray(simulated)
    error = x.std(axis=0, ddof=1) / np.sqrt(len(x))
    # What does not vary must be right to the accuracy of the solver.
    return np.abs(x.mean(axis=0) - np.asarray(expected)) / np.maximum(error, 1e-6)


def agrees(simulated, expected):
    assert scores(simulated, expected).max() < LIMIT


def follows(model, ts, seed=0.05, size=4000, **options):
    runs = je.simulate(model, ts, seed, size=size, key=1, replicates=40, **options)
    solution = je.solve(model, ts, seed, **options)
    for name in CURVES.split():
        agrees(runs[name], getattr(solution, name))
    # The comparison can fail: it tells the curve from one that is 5% higher.
    assert scores(runs.prevalence, 1.05 * solution.prevalence).max() > LIMIT
    return runs


def test_network_starts_and_stays_stationary():
    network = je.Network(4, rho=4.0, sigma=0.2, mu=1.0)
    model = je.PSystem(network, je.SI(0.0))
    runs = je.simulate(model, [0, 0.3, 3], size=5000, key=0, replicates=40)
    for name in [
        "degree_distribution",
        "degree_correlation",
        "free_fraction",
        "concurrency",
    ]:
        agrees(runs[name], getattr(network, name)())
    agrees(runs.population, 1.0)
    assert scores(runs.degree_correlation, 0.0).min() > LIMIT
    # Births, deaths, joinings and separations.
    free = float(network.free_fraction())
    agrees(
        runs.events / 5000, runs.time * (2 + 4 * (4 * free**2 + 0.2 * (1 - free)) / 2)
    )


@pytest.mark.parametrize(
    ("network", "degrees"),
    [
        (je.PartneredNetwork(3, rho=2.0, sigma=1.0, mu=1.0), stats.binom(3, 0.5)),
        (je.UnboundedNetwork(rho=1.5, sigma=1.0, mu=1.0), stats.poisson(1.5)),
    ],
)
def test_newborns_with_partners_keep_the_degrees(network, degrees):
    model = je.Branching(network, je.SI(1.0))
    runs = je.simulate(model, [0, 3], 0.1, size=3000, key=0, replicates=40)
    agrees(runs.degree_distribution[..., :4], degrees.pmf(range(4)))
    agrees(runs.degree_correlation, 0.0)
    agrees(runs.concurrency, network.concurrency())
    np.testing.assert_allclose(runs.degree_distribution.sum("degree"), 1.0)


def test_static_network_follows_x_system():
    network = je.StaticNetwork({0: 0.1, 2: 0.4, 5: 0.5})
    runs = follows(je.XSystem(network, je.SIR(1.0, 0.8)), [0.0, 1, 2, 4])
    agrees(runs.degree_distribution[..., [0, 2, 5]], [0.1, 0.4, 0.5])


def test_closed_network_follows_x_system():
    follows(je.XSystem(je.Network(3, 2.0, 1.0), je.SIR(1.0, 0.4)), [0.0, 1, 2, 4])


def test_stages_deaths_and_schedules_follow_p_system():
    """At n = 1 mean field is exact, with births and deaths too."""
    network = je.Network(
        1,
        rho=je.Piecewise([2001.5], [6.0, 2.0]),
        sigma=je.Logistic(1.0, 2.0, 2002.0, 0.5),
        mu=je.Piecewise([2003.0], [0.1, 0.4]),
    )
    disease = je.Staged(
        je.Logistic(4.0, 1.0, 2002.0, 0.4),
        infectiousness=[2.0, je.Logistic(0.2, 1.5, 2001.0, 0.3)],
        progression=[1.0],
        mortality=[0.1, 0.6],
        recovery=0.2,
    )
    runs = follows(je.PSystem(network, disease), [2004.0, 2001, 2002], 0.2, start=2000)
    assert scores(runs.population, 1.0).min() > LIMIT


def test_steps_follow_edge_based():
    model = je.EdgeBased({1: 0.5, 4: 0.5}, tau=0.25, eta=0.2, mu=0.1)
    follows(model, [0.0, 1, 5, 15])


def outbreaks(model, replicates, **options):
    """The estimate, with an interval that is four standard errors wide on each side."""
    level = 1 - 2 * stats.norm.sf(LIMIT)
    found = je.simulate_outbreaks(
        model, key=0, replicates=replicates, level=level, **options
    )
    assert found.probability == found.outbreak.mean()
    return float(found.lower), float(found.upper)


def test_serial_monogamy_has_the_exact_extinction_and_not_the_naive():
    ingredients = je.PartneredNetwork(1, rho=30.0, sigma=1.0, mu=1.0), je.SI(100.0)
    exact, naive = (je.Branching(*ingredients, naive=x) for x in (False, True))
    lower, upper = outbreaks(exact, 1000, size=1000, cutoff=20)
    assert lower < 1 - je.extinction_probability(exact) < upper
    assert 1 - je.extinction_probability(naive) < lower


@pytest.mark.parametrize(
    ("network", "disease", "cases"),
    [
        (je.UnboundedNetwork(rho=2.0, sigma=1.0, mu=1.0), je.SI(2.0), 1),
        (je.StaticNetwork({1: 0.5, 5: 0.5}), je.SIR(1.5, 1.0), 2),
    ],
)
def test_extinction_is_exact(network, disease, cases):
    model = je.Branching(network, disease)
    lower, upper = outbreaks(model, 1000, initial_cases=cases, size=1500, cutoff=20)
    assert lower < 1 - je.extinction_probability(model, cases) < upper
    assert upper - lower < 0.14
