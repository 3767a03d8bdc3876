"""Reverse mode beside forward mode, diffrax and finite differences, on whole models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import structured
import treated
from helpers import TS, close, si
from test_contract import ROWS, curve, two_sexes

import jaxepi as je
from jaxepi._evaluate import native
from jaxepi._models.answers import is_adaptive
from jaxepi._native import Solver

ODES = [k for k, x in ROWS.items() if curve in x.questions and is_adaptive(x.model)]
RELEASE = pytest.mark.release


@pytest.fixture(autouse=True)
def left_to_forward_mode(monkeypatch, force):
    """Gradients go backwards, however few the parameters. For each call, this list says
    which numbers did not."""
    force("native")
    monkeypatch.setattr(native, "_FREE_LANES", 0)
    monkeypatch.setattr(native, "_COST_OF_REVERSE", 0)
    left, cotangents = [], Solver.cotangents

    def watched(*arguments):
        gradients = cotangents(*arguments)
        left.append(np.isnan(gradients).any(axis=0))
        return gradients

    monkeypatch.setattr(Solver, "cotangents", watched)
    return left


def weighted_sum(model, seed=0.01, ts=TS, names=None, **options):
    """A sum over the curves as a function of the parameters' changes, and no changes.

    Those are relative, except for a parameter that is 0 or is a year.
    """
    known = {
        k: float(x) for k, x in je.parameters(model).items() if not isinstance(x, int)
    }
    names = names or list(known)
    values = np.array([known[name] for name in names])
    units = np.where((values == 0) | (values > 1000), 1.0, values)

    def function(changes):
        changed = je.replace(
            model, dict(zip(names, values + units * changes, strict=True))
        )
        solution = je.solve(changed, ts, seed, **{"rtol": 1e-10} | options)
        own = solution.prevalence, solution.incidence, solution.population
        parts = jnp.concatenate([*own, *solution.measures.values()])
        return parts @ np.cos(np.arange(parts.size))

    return function, np.zeros(len(names))


def check(function, x, left, tolerance=1e-7):
    """⟨w, Jv⟩ = ⟨Jᵀw, v⟩ for each parameter, and for a step in them all."""
    gradient = np.asarray(jax.grad(function)(x))
    assert not np.any(left) and len(left) == 1
    atol = tolerance * np.abs(gradient).max()
    close(gradient, jax.jacfwd(function)(x), atol=atol)
    step = np.random.default_rng(0).uniform(0.5, 1, x.size)
    close(gradient @ step, jax.jvp(function, (x,), (step,))[1], atol=atol * x.size)
    return gradient


def check_differences(function, x, gradient, h=1e-4):
    """Along one step, which only raises parameters, since some are 0."""
    step = np.random.default_rng(1).uniform(0.5, 1, x.size)
    here, near, far = (function(x + i * h * step) for i in range(3))
    slope = (4 * near - far - 3 * here) / (2 * h)
    close(gradient @ step, slope, atol=1e-5 * np.abs(gradient).sum())


@pytest.mark.parametrize(
    "name", [x if x == "pair_system" else pytest.param(x, marks=RELEASE) for x in ODES]
)
def test_every_model_of_the_contract(name, left_to_forward_mode):
    row = ROWS[name]
    function, x = weighted_sum(row.model, names=list(row.values))
    check_differences(function, x, check(function, x, left_to_forward_mode))


@RELEASE
@pytest.mark.parametrize("name", ["hiv", "chlamydia"])
def test_a_population_agrees_with_diffrax(name, left_to_forward_mode, force):
    plan = je.Intervention(at=7.3, over=2.0, until=15.0, scale={"beta": 0.5})
    measures = {"all": je.Total(), "women": je.Share(group="women")}
    function, x = weighted_sum(
        plan(structured.model(name)), ts=[0, 8, 20], measures=measures
    )
    gradient = check(function, x, left_to_forward_mode)
    force("jax")
    close(gradient, jax.jacfwd(function)(x), atol=1e-6 * np.abs(gradient).max())


@RELEASE
def test_a_population_with_ages(left_to_forward_mode):
    function, x = weighted_sum(structured.model("aged"), ts=[1980, 1990, 2005])
    check(function, x, left_to_forward_mode)


def test_the_seed_and_its_gradient_may_be_tiny(left_to_forward_mode):
    def logarithm(x):
        model = si(n=1, beta=x[1])
        return jnp.log(je.solve(model, TS, jnp.exp(x[0])).prevalence[-1])

    x = np.array([-60.0, 0.6])
    gradient = check(logarithm, x, left_to_forward_mode)
    close(gradient[0], 1.0, rtol=1e-7)
    check_differences(logarithm, x, gradient)


@pytest.mark.parametrize(
    "build", [lambda: si(n=1), two_sexes], ids=["papers", "groups"]
)
def test_an_endemic_start_that_a_jump_leaves_at_rest(build, left_to_forward_mode):
    model = je.replace(build(), {"beta": je.Piecewise([3.0], [0.9, 0.9])})
    names = ["beta.values.0", "beta.values.1"]
    function, x = weighted_sum(model, "endemic", [0, 3.1, 3.5, 4, 10], names)
    check_differences(function, x, check(function, x, left_to_forward_mode))


@pytest.mark.parametrize("knots", [4, pytest.param(70, marks=RELEASE)])
@pytest.mark.parametrize("kind", [je.Piecewise, je.Linear])
def test_the_times_and_values_of_a_schedule(kind, knots, left_to_forward_mode):
    times = np.linspace(0.37, 45.1, knots)
    values = 0.6 + 0.2 * np.sin(np.arange(knots + (kind is je.Piecewise)))
    names = [f"beta.{x}.{i}" for x in ("times", "values") for i in range(0, knots, 3)]
    function, x = weighted_sum(si(n=1, beta=kind(times, values)), names=names)
    # A relative step moves a late knot far, beside the gap to the next.
    check_differences(function, x, check(function, x, left_to_forward_mode), 1e-5)


@pytest.mark.filterwarnings("ignore:The series of care.rate")
def test_only_a_target_that_rests_at_zero_goes_forwards(left_to_forward_mode):
    target = je.Target(je.Share("t"), je.Linear([5, 10, 20], [0, 0, 0.05]))
    names = ["beta.men", "care.rate.value.values.0", "care.rate.value.values.2"]
    model = treated.hiv(target)
    function, x = weighted_sum(model, 0.1, [0, 8, 30], names)
    gradient = jax.grad(function)(x)
    assert [x.tolist() for x in left_to_forward_mode] == [[False, True, False]]
    close(gradient, jax.jacfwd(function)(x), rtol=1e-6)
    check_differences(function, x, np.asarray(gradient))
