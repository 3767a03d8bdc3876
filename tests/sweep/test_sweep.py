import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxepi as je
from jaxepi._sweep import driver
from jaxepi._sweep.grid import Grid

MODEL = je.PSystem(je.Network(3, rho=2.0, sigma=0.5, mu=0.025), je.SI(0.15))
TS = np.linspace(0, 60, 13)


def curve(values, seed=1e-3, model=MODEL):
    return je.solve(je.replace(model, values), TS, seed).prevalence


def test_grid_matches_a_loop_across_blocks(monkeypatch):
    monkeypatch.setattr(driver, "_BLOCK_POINTS", 8)
    grid = {"beta": [0.01, 0.2, 0.6, 2.0], "sigma": np.linspace(0.1, 3, 4)}
    found = je.sweep(MODEL, grid, ["prevalence", "r0", je.growth_rate], ts=TS)
    assert found.prevalence.dims == ("beta", "sigma", "time")
    assert found.ok.all()
    assert json.loads(found.attrs["parameters"])["rho"] == 2.0
    for beta in grid["beta"]:
        for sigma in grid["sigma"]:
            values = {"beta": beta, "sigma": sigma}
            point, model = found.sel(values), je.replace(MODEL, values)
            np.testing.assert_allclose(point.prevalence, curve(values), atol=1e-6)
            np.testing.assert_allclose(point.r0, je.r0(model), rtol=1e-12)
            np.testing.assert_allclose(point.growth_rate, je.growth_rate(model))


def test_curves_keep_their_accuracy_over_wide_ranges():
    rng = np.random.default_rng(0)
    ranges = {"beta": (0.02, 5), "rho": (0.05, 20), "sigma": (0.01, 5)}
    ranges |= {"mu": (0.001, 0.5), "initial_prevalence": (1e-10, 0.5)}
    for _ in range(6):
        grid = {k: np.exp(rng.uniform(*np.log(v), 8)) for k, v in ranges.items()}
        found = je.sweep(MODEL, grid, "prevalence", ts=TS, paired=True)
        seeds = grid.pop("initial_prevalence")
        for i, seed in enumerate(seeds):
            expected = curve({k: v[i] for k, v in grid.items()}, seed)
            np.testing.assert_allclose(found.prevalence[i], expected, atol=1e-6)


def test_failures_and_stiff_points_leave_their_neighbours_alone():
    rho = [2.0, -1.0, np.nan, 1000.0, 1e300, 0.0, 3.0, 4.0]
    sigma = [0.5, 0.5, 0.5, 1000.0, 1e300, 0.5, 0.5, 0.5]
    with pytest.warns(RuntimeWarning, match="3 of 8 points.*rho must be"):
        found = je.sweep(
            MODEL, {"rho": rho, "sigma": sigma}, "prevalence", ts=TS, paired=True
        )
    assert found.ok.values.tolist() == [1, 0, 0, 1, 0, 1, 1, 1]
    assert found.prevalence[~found.ok].isnull().all()
    for i in np.flatnonzero(found.ok):
        expected = curve({"rho": rho[i], "sigma": sigma[i]})
        np.testing.assert_allclose(found.prevalence[i], expected, atol=1e-6)


def test_gradients_match_finite_differences():
    betas = np.linspace(0.05, 0.4, 8)
    names = ["beta", "rho", "initial_prevalence"]
    found = je.sweep(MODEL, {"beta": betas}, "prevalence", ts=TS, gradients=names)

    def at(beta, rho, seed):
        return curve({"beta": beta, "rho": rho}, seed)

    point = np.array([betas[3], 2.0, 1e-3])
    for name, step in zip(names, np.diag(1e-4 * point), strict=True):
        slope = (at(*point + step) - at(*point - step)) / (2 * step.sum())
        actual = found[f"d_prevalence_d_{name}"][3]
        np.testing.assert_allclose(actual, slope, atol=1e-5 * np.abs(slope).max())


def test_a_function_builds_the_model_and_n_is_an_axis():
    def build(n, activity):
        return je.replace(MODEL, {"n": n, "beta": activity / n})

    grid = {"n": [1, 3, 1, 3], "activity": [1, 2, 3, 4]}
    found = je.sweep(build, grid, "r0", paired=True, gradients=["activity", "mu"])
    for i, (n, activity) in enumerate(zip(*grid.values(), strict=True)):
        model = build(n, activity)
        slopes = jax.grad(je.r0)(model)
        np.testing.assert_allclose(found.r0[i], je.r0(model))
        np.testing.assert_allclose(found.d_r0_d_activity[i], slopes.disease.beta / n)
        np.testing.assert_allclose(found.d_r0_d_mu[i], slopes.network.mu)


def test_paired_schedules_that_print_alike_are_told_apart():
    class Alike:
        def __repr__(self):
            return "alike"

    first, second = Alike(), Alike()
    groups = Grid.of({"beta": [first, second, first]}, True).groups(("beta",))
    found = {fixed["beta"]: members.tolist() for members, fixed, _ in groups}
    assert found == {first: [0, 2], second: [1]}


def test_own_functions_are_not_stale():
    scale = [1.0]
    outputs = {"degrees": lambda m: scale[0] * m.network.degree_distribution()}
    first = je.sweep(MODEL, {"rho": [1.0, 2.0]}, outputs).degrees
    scale[0] = 2.0
    second = je.sweep(MODEL, {"rho": [1.0, 2.0]}, outputs).degrees
    np.testing.assert_allclose(first[1], MODEL.network.degree_distribution())
    np.testing.assert_allclose(second, 2 * first)


@pytest.mark.parametrize(
    ("beta", "axis"),
    [
        (je.Logistic(0.4, 0.1, 2014.0, 2.0), "beta.midpoint"),
        (je.Piecewise([2014.0], [0.4, 0.1]), "beta.times.0"),
    ],
)
def test_schedules_on_unsorted_calendar_years(beta, axis):
    model = je.PSystem(je.Network(1, 4.0, 1.0, 0.025), je.SI(beta))
    ts = [2030, 2010, 2020, 2010]
    found = je.sweep(
        model,
        {axis: [2005.0, 2015.0]},
        ["prevalence", "r0"],
        ts=ts,
        start=2000,
        at=2010,
    )
    for time in (2005.0, 2015.0):
        one, point = je.replace(model, {axis: time}), found.sel({axis: time})
        expected = je.solve(one, ts, start=2000).prevalence
        np.testing.assert_allclose(point.prevalence, expected, rtol=1e-5)
        np.testing.assert_allclose(point.r0, je.r0(one, at=2010))


@pytest.mark.parametrize("seed", [1e-3, 0.0])
@pytest.mark.parametrize("ends", [(0.01, 40.0), (40.0, 0.01)], ids=["rise", "fall"])
def test_steps_follow_a_schedule_that_changes_the_stiffness(ends, seed):
    """At a seeding of 0 only the derivative moves, and error control sees nothing."""
    sigma = je.Logistic(*ends, 10.0, 0.05)
    model = je.PSystem(je.Network(1, 4.0, sigma, 0.025), je.SI(0.4))
    ts, axis = np.array([0.0, 9.0, 10.5, 20.0]), "initial_prevalence"
    found = je.sweep(model, {axis: [seed]}, "prevalence", ts=ts, gradients=axis)

    def curve(seed):
        return je.solve(model, ts, seed, rtol=1e-11).prevalence

    np.testing.assert_allclose(found.prevalence[0], curve(seed), atol=1e-7)
    slope = (curve(seed + 1e-9) - curve(seed)) / 1e-9
    np.testing.assert_allclose(found[f"d_prevalence_d_{axis}"][0], slope, rtol=1e-4)


def test_new_values_compile_nothing(caplog):
    je.sweep(MODEL, {"beta": np.linspace(0.1, 0.2, 8)}, ["prevalence", "r0"], ts=TS)
    other, betas = je.replace(MODEL, {"rho": 1.0}), np.linspace(0.3, 0.4, 8)
    with jax.log_compiles():
        je.sweep(other, {"beta": betas}, ["prevalence", "r0"], ts=TS + 1)
    assert "Compiling" not in caplog.text


def test_float32_reaches_the_threads():
    with jax.enable_x64(False):
        found = je.sweep(MODEL, {"beta": [0.1, 0.3]}, "prevalence", ts=TS + 1980)
    assert found.prevalence.dtype == np.float32
    np.testing.assert_allclose(found.prevalence[1], curve({"beta": 0.3}), atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"bta": [1.0]}}, "Did you mean 'beta'"),
        ({"grid": {"beta": []}}, "one or more values"),
        ({"grid": {"beta": 0.1}}, "list of values"),
        ({"grid": {"beta": [-1.0, np.nan]}}, "beta must be"),
        ({"grid": {"beta": ["fast"]}}, "beta must be a number"),
        ({"grid": {"n": [1, 2.5]}}, "whole number"),
        ({"grid": {}}, "grid must map"),
        ({"grid": {"beta": [1, 2], "rho": [1]}, "paired": True}, "one length"),
        ({"grid": {"n": [1]}, "gradients": "n"}, "no gradient"),
        ({"gradients": "sgma"}, "Did you mean 'sigma'"),
        ({"outputs": ["R0"]}, "Did you mean 'r0'"),
        ({"outputs": ["prevalence"]}, "pass ts"),
        ({"outputs": {"beta": "r0"}}, "is taken"),
        ({"outputs": {"all": lambda model: model}}, "number or an array"),
        ({"model": lambda tau: MODEL}, "but the axes are beta"),
        ({"model": lambda beta: MODEL if beta > 1 else None}, "jnp.where"),
        ({"initial_prevalence": 2.0}, "probability"),
    ],
)
def test_mistakes_are_named(arguments, message):
    defaults = {"model": MODEL, "grid": {"beta": jnp.array([0.1])}, "outputs": ["r0"]}
    with pytest.raises(ValueError, match=message):
        je.sweep(**defaults | arguments)


@given(st.lists(st.integers(1, 7), min_size=1, max_size=4), st.integers(0, 50))
def test_blocks_tile_the_grid_once(sizes, most):
    grid = Grid.of({f"x{i}": np.arange(n) for i, n in enumerate(sizes)}, paired=False)
    visits = np.zeros(grid.shape, int)
    for region in grid.regions(grid.block_shape(most, static=("x1",))):
        assert grid.part(region).size <= max(most, 1)
        visits[region] += 1
    assert (visits == 1).all()
