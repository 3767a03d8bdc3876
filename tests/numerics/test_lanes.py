"""The lanes' Runge-Kutta pair, and the forms of their program."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

from jaxepi._numerics import tableau
from jaxepi._numerics.lanes import integrate_lanes
from jaxepi._numerics.ode import Controls, Problem

A = np.array([np.pad(row, (0, 10 - len(row))) for row in [[], *tableau.STAGES]])
TS = np.r_[0, 0.01, 0.02, 0.02, 0.03, np.linspace(1, 30, 12), 30, 30]


def trees(order):
    """The rooted trees with this many nodes, each as its sorted subtrees."""
    if order == 1:
        return {()}
    return {
        tuple(sorted((*rest, branch)))
        for size in range(1, order)
        for branch in trees(size)
        for rest in trees(order - size)
    }


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def weights(tree):
    return math.prod((A @ weights(branch) for branch in tree), start=np.ones(len(A)))


@pytest.mark.parametrize("order", range(1, 6))
def test_butchers_conditions(order):
    assert len(trees(order)) == [1, 1, 2, 4, 9][order - 1]
    for tree in trees(order):
        assert abs(A[-1] @ weights(tree) - 1 / density(tree)) < 1e-15
        if order <= 4:
            assert abs(tableau.ERROR @ weights(tree)) < 1e-15
            exact = (np.arange(1, 6) == order) / density(tree)
            assert np.abs(tableau.DENSE @ weights(tree) - exact).max() < 1e-13
    assert np.abs(tableau.DENSE.sum(axis=0) - A[-1]).max() < 1e-13


def test_it_is_stable_out_to_its_reach_and_off_the_real_axis():
    x = np.linspace(0.01, tableau.REACH, 300)
    for z in np.r_[-x, -x + 0.35j * np.sin(np.pi * x / tableau.REACH)]:
        assert abs(np.linalg.solve(np.eye(len(A)) - z * A, np.ones(len(A)))[-1]) < 1


class Following(Problem):
    """A logistic curve, and a fast variable that starts at rest at `level`."""

    rate: jax.Array
    level: jax.Array

    def initial(self):
        return jnp.stack([0 * self.rate + 0.01, 0 * self.rate + 1])

    def field(self, t, y):
        return jnp.stack([0.4 * y[0] * (1 - y[0]), self.rate * (self.level - y[1])])

    def observe(self, t, y):
        return y

    def scale(self):
        return 0 * self.rate + 0.01

    def fastest_rate(self):
        return self.rate


def solved(accelerated, level=1.0):
    problem = Following(jnp.array([0.3, 1.0, 40.0]), jnp.full(3, level))
    ts = jnp.asarray(TS)
    return integrate_lanes(problem, ts, Controls(), Following.observe, accelerated)[0]


def test_every_form_takes_the_same_steps_to_the_closed_form():
    plain = solved(False)
    assert np.abs(plain[:, 0, 0] - 1 / (1 + 99 * np.exp(-0.4 * TS))).max() < 1e-7
    close(solved(True), plain, rtol=1e-11)


def test_long_steps_resolve_a_derivative_that_the_solution_does_not_show():
    slopes = jax.jacfwd(lambda level: solved(False, level))(1.0)[:, 1]
    exact = -np.expm1(-np.outer(TS, [0.3, 1.0, 40.0]))
    assert np.abs(slopes - exact).max() < 5e-5


def test_in_blocks_only_the_outermost_loop_has_no_fixed_count():
    def open_loops(program, depth=0):
        for step in program.eqns:
            if step.primitive.name == "while":
                yield depth
            for inner in jax.extend.core.jaxprs_in_params(step.params):
                looped = step.primitive.name in ("while", "scan")
                yield from open_loops(inner, depth + looped)

    def depths(accelerated):
        return list(open_loops(jax.make_jaxpr(lambda: solved(accelerated))().jaxpr))

    assert depths(True) == [0]
    assert depths(False) == [0, 1]
