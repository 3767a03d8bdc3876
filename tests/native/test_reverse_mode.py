"""The transposed tape, and the way back through a solve."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close
from hypothesis import given
from hypothesis import strategies as st
from known import POINTS, TIGHT, TS, Known, exact
from test_host import POINTS as ROWS
from test_host import cube_root, long_scan, nested

from jaxepi._native import (
    NativeFunction,
    Solver,
    Unsupported,
    checkpoints,
    control_flow,
)
from jaxepi._native.cpu import adjoint_program
from jaxepi._numerics import jacobians
from jaxepi._numerics.steady import Flow, steady_state

EVERY = np.arange(4)
MILD = POINTS[POINTS[:, 2] < 1000]
WEIGHTS = np.random.default_rng(1).normal(size=(len(MILD), 2, len(TS)))


@functools.cache
def solver(width=None):
    return Solver(lambda x: (Known(*x), x[2] > 0), lambda y: y, 4, True, width, True)


def exact_gradients(points, weights):
    return jax.vmap(jax.grad(lambda x, w: (exact(x) * w).sum()))(points, weights)


def branches(x):
    y = jnp.where(x[0] > x[1], -x[2] / x[3], jnp.sqrt(x[0])) - jnp.maximum(x, 1.5)
    return y * jax.lax.stop_gradient(x), jnp.exp(-y).max(), x[0], 2.0 + 0 * x[1]


def resting(x):
    def field(y):
        return jnp.stack([x[0] - x[1] * y[0] ** 2, x[2] * y[0] - x[3] * y[1]])

    one = jnp.ones(())
    flow = Flow(field, 9 * one, 0.1 * one, lambda y: x[:2] * 0 + 1e-3, lambda *_: one)
    return steady_state(flow, jnp.array([1.0, 30.0]))[0]


def check_transpose(function, rtol):
    def flat(x):
        return jax.flatten_util.ravel_pytree(function(x))[0]

    compiled = NativeFunction(function, 4, slopes=True, reverse=True)
    weights = np.random.default_rng(0).normal(size=(len(ROWS), compiled.outputs))
    expected = jax.jit(jax.vmap(jax.grad(lambda x, w: flat(x) @ w)))(ROWS, weights)
    close(compiled(np.hstack([ROWS, weights]))[:, -4:], expected, rtol, 1e-13)


@pytest.mark.parametrize("function", [branches, cube_root, long_scan, nested, resting])
def test_a_transposed_function_has_the_gradient_that_jax_gives(function):
    check_transpose(function, 1e-10)


def test_a_root_that_is_found_by_iteration_has_a_transpose(monkeypatch):
    monkeypatch.setattr(jacobians, "MOST_DENSE", 1)
    check_transpose(lambda x: resting(x), 1e-8)


def test_a_loop_that_gives_values_and_tangents_at_once_is_refused(monkeypatch):
    monkeypatch.setattr(control_flow, "_LONGEST_REVERSED", 100)
    with pytest.raises(Unsupported, match="long loop"):
        NativeFunction(lambda x: long_scan(x), 4, slopes=True, reverse=True)


def test_gradients_match_a_closed_form_with_a_jump_and_tiny_seeds():
    gradients = solver().cotangents(MILD, WEIGHTS, EVERY, TIGHT)
    expected = exact_gradients(MILD, WEIGHTS)
    close(gradients[:, :2], expected[:, :2], rtol=1e-6)
    close(gradients * MILD, expected * MILD, rtol=1e-7, atol=1e-8)


def test_slopes_have_their_own_error_control_where_the_values_rest():
    """With a seed and a level of 1 nothing moves, so the values allow any step."""
    points = np.array([[1.0, 5.0, rate, 1.0] for rate in (0.3, 3.0, 30.0)])
    gradients = solver().cotangents(points, WEIGHTS[:3], EVERY, TIGHT)
    close(gradients, exact_gradients(points, WEIGHTS[:3]), atol=1e-7)


def test_stiff_and_bad_points_are_left_to_forward_mode():
    points = np.array([[0.1, 5.0, rate, 2.0] for rate in (1e7, 1.0, -1.0)])
    gradients = solver().cotangents(points, WEIGHTS[:3], EVERY, TIGHT)
    assert np.isnan(gradients).all(axis=1).tolist() == [True, False, True]


def test_a_gradient_keeps_its_bits_in_any_company_and_with_checkpoints(monkeypatch):
    whole = solver().cotangents(MILD, WEIGHTS, EVERY, TIGHT)
    part = solver(2).cotangents(MILD[::-3], WEIGHTS[::-3], EVERY, TIGHT)
    np.testing.assert_array_equal(part, whole[::-3])
    monkeypatch.setattr(adjoint_program, "_MOST_RECORDS", 5)
    np.testing.assert_array_equal(
        solver().cotangents(MILD, WEIGHTS, EVERY, TIGHT), whole
    )


class Counting:
    def __init__(self, length):
        self.length, self.place, self.advances = length, 0, 0
        self.reversed, self.saved, self.most_saved = [], 0, 0

    def advance(self):
        self.place, self.advances = self.place + 1, self.advances + 1
        return self.place == self.length

    def go_back(self):
        self.reversed.append(self.place)

    def save(self):
        return Saved(self)

    def restore(self, state):
        self.place = state.place


class Saved:
    def __init__(self, owner):
        self.owner, self.place = owner, owner.place
        owner.saved += 1
        owner.most_saved = max(owner.most_saved, owner.saved)

    def __del__(self):
        self.owner.saved -= 1


@given(st.integers(1, 3000))
def test_each_segment_is_reversed_once_in_little_memory_and_time(length):
    checkpoints.reverse(computation := Counting(length))
    assert computation.reversed == list(range(length, 0, -1))
    depth = 2 + np.log(length) / np.log(4)
    assert computation.most_saved <= 9 * depth
    assert computation.advances <= length * depth
