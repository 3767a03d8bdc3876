import EoN
import jax
import numpy as np
import pytest
from helpers import close, differences, si
from scipy import integrate, optimize, special, stats

import jaxepi as je

# From a separate SciPy implementation, to 1e-9. Rates are rho, sigma, mu and beta.
FAST, SLOW = (1.3, 0.4, 0.1, 0.9), (2.0, 0.5, 0.025, 0.15)
PAIRS = [
    (
        FAST,
        (1.5996733235238878, 7.844304127037952),
        [0.18549990892440898, 0.4654286234717662, 0.3490714676038247],
        0.5314095425723546,
    ),
    (
        SLOW,
        (2.693186970247092, 11.314839524958716),
        [0.06424968859830651, 0.7467098444518564, 0.18904046694983703],
        0.33987267189387305,
    ),
]
UNBOUNDED = [
    ((0.2, 0.4, 0.1, 0.9), 1.8, 0.322672549904051, 0.5133903294057172),
    (
        (0.3, 0.5, 0.025, 0.15),
        2.8285714285714283,
        0.2564163443988877,
        0.3476510999482332,
    ),
]
DEGREES = {0: 0.1, 1: 0.2, 3: 0.4, 6: 0.3}
extinction = je.extinction_probability


def partnered(rho, sigma, mu, beta, n=1, **options):
    return je.Branching(je.PartneredNetwork(n, rho, sigma, mu), je.SI(beta), **options)


def unbounded(rho, sigma, mu, beta):
    return je.Branching(je.UnboundedNetwork(rho, sigma, mu), je.SI(beta))


def static(beta, gamma):
    return je.Branching(je.StaticNetwork(DEGREES), je.SIR(beta, gamma))


def least_fixed_point(chances):
    generating = np.polynomial.Polynomial(np.asarray(chances))
    return optimize.brentq(lambda s: generating(s) - s, 0, 0.99, xtol=1e-15)


def over_lifetimes(f, rho, sigma, mu, beta):
    """The mean of f(the Poisson mean of a case's offspring), by adaptive quadrature."""
    alpha = beta + sigma + mu
    c = rho * beta * (sigma + mu) / (sigma * alpha)
    d = rho / sigma * (beta / alpha) ** 2

    def integrand(x):
        return np.exp(-x) * f(c * x / mu - d * np.expm1(-alpha * x / mu))

    points = np.geomspace(1e-9, 40, 60)
    return integrate.quad(integrand, 0, 60, points=points, limit=500, epsabs=1e-15)[0]


@pytest.mark.parametrize("rates, r0s, offspring, q", PAIRS)
def test_partnered_reference(rates, r0s, offspring, q):
    model = partnered(*rates)
    close([je.r0(model), je.r0(partnered(*rates, n=4))], r0s, rtol=1e-9)
    close(model.offspring_distribution(3), [*offspring, 0], atol=1e-9)
    close(model.threshold(), np.dot(offspring, [0, 1, 2]), atol=1e-9)
    close([extinction(model), extinction(model, 3)], [q, q**3], atol=1e-9)


@pytest.mark.parametrize("rates, r0, childless, q", UNBOUNDED)
def test_unbounded_reference(rates, r0, childless, q):
    model = unbounded(*rates)
    chances = np.asarray(model.offspring_distribution(400))
    close([je.r0(model), model.threshold(), chances @ np.arange(401)], r0, rtol=1e-9)
    close([chances[0], chances.sum()], [childless, 1], atol=1e-9)
    close([extinction(model), least_fixed_point(chances)], q, atol=1e-9)


def test_many_offspring_and_r0_of_a_thousand():
    # Here d is in the hundreds, where the series in equation (21) is of little use.
    rates = (250.0, 0.5, 0.5, 40.0)
    model = unbounded(*rates)
    model = je.replace(model, {"rho": 250 * 1000 / je.r0(model)})
    rates = (float(model.network.rho), *rates[1:])
    q = 0.0
    for _ in range(6):
        q = over_lifetimes(lambda m, q=q: np.exp(-(1 - q) * m), *rates)
    close([je.r0(model), extinction(model)], [1000, q], rtol=1e-9)
    for k in (1, 30, 400):
        expected = over_lifetimes(lambda m, k=k: stats.poisson.pmf(k, m), *rates)
        close(model.offspring_distribution(400)[k], expected, rtol=1e-9)
    pairs = partnered(2.0, 0.5, 1e-4, 0.25)
    none, _, two, _ = pairs.offspring_distribution(3)
    assert je.r0(pairs) > 1000
    close(extinction(pairs), none / two, rtol=1e-9)


def test_the_naive_process_overstates_extinction_by_the_published_gap():
    (_, sigma, mu, _), (r0, _), _, exact = PAIRS[0]
    model = partnered(*FAST, naive=True)
    gap = mu**2 * (r0 - 1) / (sigma * (sigma + mu) * r0)
    close([extinction(model), model.threshold()], [exact + gap, r0], rtol=1e-9)
    later = least_fixed_point(model.offspring_distribution(100))
    first = np.asarray(model.offspring_distribution(100, initial=True))
    close([later, np.polyval(first[::-1], later)], [1 / r0, exact + gap], rtol=1e-9)


@pytest.mark.parametrize("n", [1, 4])
def test_growth_rate_is_the_eigenvalue_of_the_linearised_site_counts(n):
    rho, sigma, mu, beta = FAST
    free = (np.sqrt(sigma**2 + 4 * rho * sigma) - sigma) / (2 * rho)
    joining, parting = rho * free + mu * (1 - free) / free, sigma + mu
    # Sites of the infectious: free, with a susceptible, with an infectious partner.
    flows = [
        [-joining, parting + beta * (n - 1) * free, parting],
        [joining, -parting - beta + beta * (n - 1) * (1 - free), 0],
        [0, 2 * beta, -parting],
    ]
    expected = np.linalg.eigvals(flows).real.max() - mu
    close(je.growth_rate(partnered(*FAST, n=n)), expected, rtol=1e-10)


@pytest.mark.parametrize("question", [je.r0, je.growth_rate])
def test_large_n_tends_to_the_unbounded_network(question):
    rho, *rest = UNBOUNDED[0][0]
    limit = question(unbounded(rho, *rest))
    gaps = [limit - question(partnered(rho / n, *rest, n=n)) for n in (10**3, 10**6)]
    assert 0 < gaps[1] < 1e-5
    close(gaps[0] / gaps[1], 1000, rtol=0.01)


def test_both_thresholds_cross_one_at_the_published_beta():
    rho, sigma, mu, _ = FAST
    free = float(je.PartneredNetwork(1, rho, sigma, mu).free_fraction())
    beta = mu * (sigma + 2 * mu) * (sigma + mu + mu * free)
    beta /= sigma * (sigma + mu) * (1 - free) - mu * free * (sigma + 2 * mu)
    close(je.critical_value(partnered(*FAST), "beta"), beta, rtol=1e-10)
    for factor in (0.5, 1, 2):
        model = partnered(rho, sigma, mu, factor * beta)
        excess = np.array([je.r0(model) - 1, model.threshold() - 1])
        assert (np.sign(excess.round(12)) == np.sign(factor - 1)).all()


@pytest.mark.usefixtures("each_back_end")
def test_extinction_is_certain_up_to_the_threshold():
    critical = unbounded(0.5, 1.0, 0.5, 2.0)
    assert je.r0(critical) == 1
    assert extinction(critical) == 1
    for beta in (0.0, 0.05):
        rates = (0.2, 0.4, 0.1, beta)
        for model in (partnered(*rates), unbounded(*rates), static(beta, 1.0)):
            assert extinction(model) == 1
    slopes = jax.grad(extinction)(unbounded(0.0, 0.4, 0.1, 0.0))
    assert jax.tree.leaves(slopes) == [0, 0, 0, 0]


def test_survival_just_above_the_threshold_follows_the_second_moment():
    excess = 1e-7
    rates = (0.5 * (1 + excess), 1.0, 0.5, 2.0)
    expected = 2 * excess / over_lifetimes(np.square, *rates)
    close(1 - extinction(unbounded(*rates)), expected, rtol=1e-6)
    pairs = partnered(*FAST)
    pairs = je.replace(pairs, {"beta": je.critical_value(pairs, "beta") * (1 + excess)})
    none, _, two, _ = pairs.offspring_distribution(3)
    close(1 - extinction(pairs), 1 - none / two, rtol=1e-6)


@pytest.mark.parametrize("beta, gamma", [(1.0, 1.0), (3.0, 0.5)])
def test_static_outbreak_probability_matches_eon(beta, gamma):
    class Weights(dict):
        # EoN both indexes and calls this argument.
        __call__ = dict.__getitem__

    # EoN's Markovian function omits the width of its grid, so pass it the periods.
    nodes, weights = special.roots_legendre(24)
    escapes = (nodes + 1) / 2  # exp(-gamma * period) is uniform.
    periods = Weights(zip(escapes, weights / 2, strict=True))
    expected = EoN.Epi_Prob_non_Markovian(
        DEGREES, periods, lambda x: 1 - x ** (beta / gamma), number_its=50
    )
    model = static(beta, gamma)
    close(1 - extinction(model), expected, atol=1e-9)
    later = model.offspring_distribution(7)
    first = np.asarray(model.offspring_distribution(7, initial=True))
    close(1 - np.polyval(first[::-1], least_fixed_point(later)), expected, atol=1e-9)
    close(later @ np.arange(8.0), je.r0(model), rtol=1e-12)


@pytest.mark.usefixtures("each_back_end")
def test_static_si_is_percolation_and_the_limit_of_sir():
    model = je.Branching(je.StaticNetwork(DEGREES), je.SI(1.0))
    expected = 1 - EoN.Epi_Prob_discrete(DEGREES, 1 - 1e-13)  # It gives NaN at 1.
    close([extinction(model), extinction(static(1.0, 0.0))], expected, atol=1e-10)
    slope = differences(lambda x: extinction(static(1.0, x[0])), [0.0])
    close(jax.grad(lambda g: extinction(static(1.0, g)))(0.0), slope[0], rtol=1e-7)
    assert extinction(je.Branching(je.StaticNetwork(3), je.SI(1.0))) == 0


@pytest.mark.usefixtures("each_back_end")
def test_schedules_sweeps_and_traced_counts():
    q = PAIRS[0][3]
    stepped = partnered(*FAST[:3], je.Piecewise([1.0], [0.0, FAST[3]]))
    close([extinction(stepped, at=t) for t in (0, 2)], [1, q], rtol=1e-9)
    swept = je.sweep(partnered(*FAST), {"beta": [0.0, 0.9]}, "extinction_probability")
    close(swept.extinction_probability, [1, q], rtol=1e-9)
    counts = np.array([2.0, 0.0, 1.5])
    found = jax.vmap(lambda k: extinction(partnered(*FAST), k))(counts)
    close(found[0], q**2, rtol=1e-9)
    assert np.isnan(found[1:]).all()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: extinction(partnered(*FAST, n=2)), "n = 2.*simulate"),
        (lambda: partnered(*FAST, n=2).threshold(), "n = 2.*simulate"),
        (lambda: extinction(si()), "Use Branching"),
        (lambda: extinction(partnered(*FAST), 0), "initial_cases must be a whole"),
        (lambda: extinction(partnered(*FAST), 1.5), "initial_cases must be a whole"),
        (lambda: je.solve(partnered(*FAST), [0, 1]), "PSystem on a Network"),
        (lambda: je.endemic_prevalence(unbounded(*FAST)), "PSystem on a Network"),
        (lambda: je.final_size(static(1.0, 1.0)), "XSystem"),
        (lambda: je.Branching(si().network, je.SI(1.0)), "simulate"),
        (lambda: je.Branching(partnered(*FAST).network, je.SIR(1, 1)), "simulate"),
        (lambda: je.Branching(je.StaticNetwork(3), je.SI(1), naive=True), "naive"),
        (lambda: partnered(*FAST, naive="no"), "True or False"),
        (lambda: partnered(1.0, 0.0, 0.1, 1.0), "sigma must be .* above 0"),
        (lambda: unbounded(1.0, 1.0, 0.0, 1.0), "mu must be .* above 0"),
        (lambda: partnered(*FAST).offspring_distribution(10**6), "up to 2000"),
        (lambda: partnered(*FAST[:3], [1.0, 2.0]).threshold(), "one number"),
        (lambda: static(je.Logistic(1, 2, 0, 1), 1.0).threshold(), "schedule"),
    ],
)
def test_errors_name_the_way_out(call, message):
    with pytest.raises(ValueError, match=message):
        call()
