import jax
import numpy as np
import pytest
from helpers import close

import jaxepi as je

# From a separate implementation of the printed sums: degrees, (tau, eta, mu), and the
# prevalence at STEPS after seeding 2%. The last is in continuous time.
STEPS = [25, 75, 125, 300]
CASES = [
    (
        {3: 1.0},
        (0.016666666666666666, 0.06666666666666667, 0.01),
        [0.042855190732, 0.155709454547, 0.412341696917, 0.776708739152],
    ),
    (
        {1: 1.0},
        (0.1, 0.1, 0.01),
        [0.055975998209, 0.262982236409, 0.672627540571, 0.875082663305],
    ),
    (
        {2: 0.5, 7: 0.5},
        (0.01, 0.005, 0.01),
        [0.043511602902, 0.171627041889, 0.413506517249, 0.662611084351],
    ),
    (
        {1: 0.5, 10: 0.3333333333333333, 20: 0.16666666666666666},
        (0.1, 0.05, 0.02),
        [0.843914349051, 0.891115176915, 0.891621306932, 0.891629313384],
    ),
    (
        {2: 1.0},
        (0.4, 0.5, 0.1),
        [0.02, 0.09434714, 0.30313183, 0.63035522, 0.8096459, 0.84798034],
    ),
]
DEGREES = {2: 0.5, 7: 0.5}


def prevalence(model, ts, seed=0.02):
    return np.asarray(je.solve(model, ts, seed, start=0).prevalence)


@pytest.mark.parametrize(("degrees", "rates", "expected"), CASES[:-1])
def test_discrete_reference(degrees, rates, expected):
    close(prevalence(je.EdgeBased(degrees, *rates), STEPS), expected, atol=1e-10)


def test_continuous_reference_and_the_limit_of_short_steps():
    degrees, rates, expected = CASES[-1]
    ts = np.arange(0, 21, 4)
    limit = prevalence(je.ContinuousEdgeBased(degrees, *rates), ts)
    close(limit, expected, atol=1e-5)
    coarse, fine = (
        prevalence(je.EdgeBased(degrees, *np.divide(rates, m)), m * ts)
        for m in (20, 40)
    )
    assert np.abs(fine - limit).max() < 0.55 * np.abs(coarse - limit).max()
    close(2 * fine - coarse, limit, atol=5e-4)


@pytest.mark.parametrize(
    "rates", [(0.02, 0.01, 0.04), (0.3, 0.5, 0.2), (0.03, 0, 0.05)]
)
def test_steady_state_and_growth_agree_with_long_runs(rates):
    model = je.EdgeBased(DEGREES, *rates)
    rate = float(je.growth_rate(model))
    late = int(min(40 / rate, 1500))
    early = prevalence(model, [late - 1, late], 1e-30)
    close(rate, np.log(early[1] / early[0]), atol=1e-6)
    found, end = je.equilibrium(model), je.solve(model, [0, 2000], 0.1)
    close(found.prevalence, end.prevalence[-1], atol=1e-6)
    close(found.incidence, end.incidence[-1], atol=1e-6)


def test_the_threshold_and_closed_populations():
    model = je.EdgeBased(DEGREES, 0.02, 0.01, 0.04)
    low, high = 0.001, 0.02
    for _ in range(40):
        middle = je.replace(model, {"tau": (low + high) / 2})
        low, high = (
            (low, float(middle.tau)) if je.r0(middle) > 1 else (float(middle.tau), high)
        )
    close(je.growth_rate(middle), 0, atol=1e-10)
    below, above = (
        je.equilibrium(je.replace(model, {"tau": x * low})).prevalence
        for x in (0.999, 1.001)
    )
    assert below == 0 < above < 1e-2
    closed = je.replace(model, {"mu": 0.0})
    assert je.r0(closed) == np.inf
    assert je.equilibrium(closed).prevalence == 1
    early = prevalence(closed, [299, 300], 1e-30)
    close(je.growth_rate(closed), np.log(early[1] / early[0]), atol=1e-6)
    close(je.growth_rate(je.replace(model, {"tau": 0.0})), np.log(0.96), atol=1e-10)


def test_monogamy_has_the_pair_model_s_closed_forms():
    beta, eta, mu = 0.4, 0.5, 0.1
    model = je.ContinuousEdgeBased(1, beta, eta, mu)
    # A case's first partner is its infector; each later one it infects or not.
    close(je.r0(model), (eta + mu) / mu * beta / (beta + eta + 2 * mu), rtol=1e-7)


def test_traced_fractional_times_fail():
    model = je.EdgeBased(1, 0.1, 0.1, 0.5)
    assert not jax.jit(lambda ts: je.solve(model, ts).ok)(np.array([0, 1.5]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: je.EdgeBased(2, 1.5, 0.1, 0.01), "tau must be a probability"),
        (lambda: je.EdgeBased({1: 0.5, 2: 0.6}, 0.1, 0.1, 0.01), "sum to 1"),
        (lambda: je.solve(je.EdgeBased(2, 0.1, 0.1, 0.01), [0, 0.5]), "whole number"),
        (lambda: je.solve(je.EdgeBased(2, 0.1, 0, 1e-6), [0, 1e6]), "the limit"),
        (lambda: je.final_size(je.EdgeBased(2, 0.1, 0.1, 0.01)), "XSystem"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
