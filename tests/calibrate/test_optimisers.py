"""The search's optimisers, called as optax calls any transformation."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxepi._calibrate.optimisers import backtracking, gauss_newton, method

CURVATURE = np.array([[400.0, 90.0], [90.0, 25.0]])
BEST = np.array([0.1, -0.2])


def loss(u):
    return (u - BEST) @ CURVATURE @ (u - BEST) / 2


def update(optimizer, state, u):
    grad = CURVATURE @ (u - BEST)
    return optimizer.update(grad, state, u, value=loss(u), grad=grad, value_fn=loss)


def rejected_steps(optimizer, count, u=(0.0, 0.0)):
    u, steps = jnp.array(u), []
    state = optimizer.init(u)
    for _ in range(count):
        step, state = update(optimizer, state, u)
        steps.append(step)
    return np.array(steps)


def test_gauss_newton_works_in_an_optax_chain():
    optimizer, u = optax.chain(optax.identity(), gauss_newton()), jnp.zeros(2)
    state = optimizer.init(u)
    for _ in range(6):
        step, state = update(optimizer, state, u)
        u = optax.apply_updates(u, step)
    np.testing.assert_allclose(u, BEST, atol=1e-10)


def test_rejections_raise_the_damping_ever_faster():
    dampings = 1e-3 * CURVATURE.trace() * np.array([1, 2, 8, 64])
    matrices = CURVATURE + dampings[:, None, None] * np.eye(2)
    expected = [np.linalg.solve(x, CURVATURE @ BEST) for x in matrices]
    np.testing.assert_allclose(rejected_steps(gauss_newton(), 4), expected, 1e-10)


def test_a_rejected_step_is_shortened_until_the_optimiser_starts_afresh():
    steps = rejected_steps(backtracking(optax.sgd(1e-3, momentum=0.9)), 7)
    shares = 3.0 ** -np.array([0, 1, 2, 3, 4, 0, 1])
    np.testing.assert_allclose(steps, np.outer(shares, 1e-3 * CURVATURE @ BEST))


@pytest.mark.parametrize("optimizer", ["least_squares", optax.sgd(1.0)])
def test_a_long_step_is_limited(optimizer):
    steps = rejected_steps(method(optimizer).optimizer, 1, (30.0, 30.0))
    assert np.abs(steps).max() == pytest.approx(0.5)


def test_both_names_are_one_method_and_others_are_refused():
    assert method("lbfgs") == method("least_squares")
    for wrong in ("newton", None, optax.adam):
        with pytest.raises(ValueError, match="optimizer must be"):
            method(wrong)
