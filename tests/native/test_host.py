"""Loops and linear algebra, which the host runs between the parts of a tape."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close
from jax import lax

from jaxepi._native import NativeFunction, Unsupported, natively_compiled
from jaxepi._numerics.linalg import solve
from jaxepi._numerics.roots import falling_root, implicit

POINTS = np.random.default_rng(0).uniform(0.2, 3, (19, 4))


def cube_root(x):
    def excess(u):
        return x[0] + x[1] - jnp.exp(3 * u)

    return jnp.exp(implicit(excess, falling_root(excess, -9.0, 9.0, 0 * x[0])))


def long_scan(x):
    def step(carry, angle):
        carry = jnp.sin(jnp.outer(carry, x).sum(axis=1) + angle) / 9
        return carry, (carry[:2], angle * x[0])

    return lax.scan(step, x, jnp.linspace(0, 1, 400) * x[1], reverse=True)


def nested(x):
    def step(y, _):
        return solve(jnp.outer(x, y) + 9 * jnp.eye(4), x) + cube_root(y), None

    return lax.scan(step, x, length=3)[0]


@pytest.mark.parametrize("function", [cube_root, long_scan, nested])
def test_values_and_slopes_match_jax_whatever_the_neighbours(function):
    def both(x):
        parts = jax.jvp(function, (x,), (x[::-1],))
        return jnp.stack([jax.flatten_util.ravel_pytree(y)[0] for y in parts])

    compiled, rows = (
        NativeFunction(function, 4, slopes=True),
        np.hstack([POINTS, POINTS[:, ::-1]]),
    )
    found = compiled(rows)
    close(
        found.reshape(len(rows), 2, -1),
        jax.jit(jax.vmap(both))(POINTS),
        rtol=1e-11,
        atol=1e-14,
    )
    np.testing.assert_array_equal(compiled(rows[::-2], most=3), found[::-2])


def test_a_singular_matrix_spoils_only_its_own_point():
    points = np.vstack([POINTS[:2], np.ones(4)])
    found = NativeFunction(lambda x: solve(x.reshape(2, 2), x[1:3]), 4)(points)
    close(
        found[:2], [np.linalg.solve(x.reshape(2, 2), x[1:3]) for x in points[:2]], 1e-14
    )
    assert np.isnan(found[2]).all()


def test_a_small_function_is_alike_on_the_tape_and_by_jax():
    def scaled(name, table, x, on):
        return {name: jnp.where(on, x @ table["weights"], 0.0), "large": x > 1}

    arguments = "sum", {"weights": POINTS[0]}, POINTS, POINTS[:, 0] > 1
    found = natively_compiled(scaled)(*arguments)
    expected = jax.jit(lambda: natively_compiled(scaled)(*arguments))()
    assert isinstance(found["sum"], np.ndarray) and found["large"].dtype == bool
    jax.tree.map(lambda x, y: close(x, y, rtol=1e-14), found, expected)
    with pytest.raises(Unsupported):
        NativeFunction(jnp.sort, 4)
    close(natively_compiled(jnp.sort)(POINTS[0]), np.sort(POINTS[0]))


def test_a_choice_by_platform_takes_the_branch_for_a_cpu():
    def chosen(x):
        return lax.platform_dependent(x, tpu=jnp.cos, cpu=jnp.sin, default=jnp.exp)

    close(NativeFunction(chosen, 4)(POINTS), np.sin(POINTS), rtol=1e-14)
