"""The entries of `[fit.free]`: keys for several parameters, walks and joint priors."""

import numpy as np
import pytest
from helpers import close
from scipy import stats

import jaxepi as je
from jaxepi._calibrate.draws import METHODS
from jaxepi._calibrate.priors import lenient
from jaxepi._scenario import file, fitting
from jaxepi._scenario.format.sections import DRAW_METHODS

SCENARIO = """version = 1
[model]
kind = "PSystem"
network = { kind = "Network", n = 1, rho = 2, sigma = 0.5, mu = 0.025 }
disease.kind = "SI"
disease.beta = { kind = "Linear", times = [0, 5, 10], values = [0.5, 0.5, 0.5] }
[fit.free]
"""
PAIR, POINT = 'rates.parameters = ["rho", "sigma"]\nrates.', np.array([0.7, 0.3])
COVARIANCE = [[1, 0.5], [0.5, 2]]
WALK = '"beta.values" = { prior = "RandomWalk", '
FIRST = 'first = { prior = "LogNormal", loc = -1, scale = 0.5 }'


def planned(entries):
    return fitting.plan(file.parse("", SCENARIO + entries))


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (
            'prior = "Normal"\nrates.loc = [1, 2]\nrates.scale = 0.5',
            stats.norm([1, 2], 0.5).logpdf(POINT),
        ),
        (
            f'prior = "MultivariateNormal"\nrates.loc = [1, 2]\n'
            f"rates.covariance_matrix = {COVARIANCE}",
            stats.multivariate_normal([1, 2], COVARIANCE).logpdf(POINT),
        ),
        (
            f'prior = "MultivariateLogNormal"\nrates.loc = -1\n'
            f"rates.scale_tril = {np.linalg.cholesky(COVARIANCE).tolist()}",
            stats.multivariate_normal([-1, -1], COVARIANCE).logpdf(np.log(POINT))
            - np.log(POINT).sum(),
        ),
        (
            'prior = "Dirichlet"\nrates.concentration = [2, 3]',
            stats.dirichlet([2, 3]).logpdf(POINT),
        ),
    ],
)
def test_a_prior_of_several_parameters_has_its_density(prior, expected):
    ((key, made),) = planned(PAIR + prior).free.items()
    assert key == ("rho", "sigma")
    with lenient():
        close(made.log_prob(POINT), expected, 1e-9)


def test_bounds_may_be_for_several():
    free = planned(PAIR + "bounds = [0.1, 3]\nbeta.values = [0.1, 1]").free
    assert free == {("rho", "sigma"): (0.1, 3), "beta.values": (0.1, 1)}


def test_a_walks_step_is_a_number_a_list_or_a_prior():
    def walk(step):
        return planned(f"{WALK}{FIRST}, step = {step} }}").free["beta.values"]

    assert isinstance(walk(0.2), je.RandomWalk) and walk(0.2).step == 0.2
    assert list(walk([0.2, 1]).step) == [0.2, 1]
    estimated = walk('{ prior = "HalfNormal", scale = 0.3 }')
    close(estimated.step.log_prob(0.1), stats.halfnorm.logpdf(0.1, scale=0.3), 1e-9)
    first = stats.lognorm.logpdf(0.4, 0.5, scale=np.exp(-1))
    close(estimated.first.log_prob(0.4), first, 1e-9)


def test_the_method_of_the_draws_is_passed_on():
    drawing = planned('rho = [1, 3]\n[fit.draws]\nmethod = "laplace"').drawing
    assert drawing == {"key": 0, "count": 1000, "method": "laplace"}
    assert set(DRAW_METHODS) == set(METHODS)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("beta.value = [0.1, 1]", "parameter 'beta.value'"),
        ('a = { parameters = ["rh"], bounds = [1, 3] }', "parameter 'rh'"),
        ('a = { parameters = "rho", bounds = [1, 3] }', "a.parameters must be a list"),
        ("a = { parameters = [], bounds = [1, 3] }", "a.parameters must be a list"),
        ('a = { parameters = ["rho"] }', "a needs a prior, or bounds"),
        (PAIR + "bounds = [1, 3]\nrates.loc = 1", "key 'loc'"),
        (
            PAIR + "bounds = [1, 3]\nrho = [1, 3]",
            "rho is named twice, in rates and rho",
        ),
        (WALK + FIRST + " }", "RandomWalk prior of beta.values needs step"),
        (WALK + "first = 0.3, step = 1 }", "beta.values.first must be a prior"),
        (WALK + FIRST + ", step = { scale = 1 } }", "step must be a number, a list,"),
        (WALK + FIRST + ", step = [] }", "step must be a finite number"),
        (WALK + FIRST + ", step = -1 }", "In the prior of beta.values: .*step"),
        (WALK + FIRST + ', step.prior = "Dirichlet" }', "step is one number"),
        (WALK + FIRST.replace("0.5", "0") + ", step = 1 }", "of beta.values.first"),
        (
            PAIR + 'prior = "Normal"\nrates.loc = [1, 2]\nrates.scale = [1, 2, 3]',
            "loc has 2 and scale has 3",
        ),
        (PAIR + 'prior = "Uniform"\nrates.low = [0, 2]\nrates.high = 1', "below high"),
        (PAIR + 'prior = "Dirichlet"\nrates.concentration = 1', "must be a list"),
        (PAIR + 'prior = "MultivariateNormal"', "just one of covariance_matrix"),
        (
            PAIR + 'prior = "MultivariateNormal"\nrates.scale_tril = [1, 2]',
            "scale_tril must be a square matrix",
        ),
        (
            PAIR + 'prior = "MultivariateLogNormal"\n'
            "rates.covariance_matrix = [[1, 2], [2, 1]]",
            "In the prior of rates: .*covariance_matrix",
        ),
        ('rho = [1, 3]\n[fit.draws]\nmethod = "nut"', "method 'nut'"),
    ],
)
def test_a_mistake_is_named(entries, message):
    with pytest.raises(ValueError, match=message):
        planned(entries)
