"""Each rule against JAX, and what the tape must refuse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from taping import flat, natively, routine

from jaxepi._native import Unsupported, primitives

X, Y = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 2, 3, 4))
ROWS = np.array([2, 0, 2, 7, -1])
BATCHED = lax.GatherDimensionNumbers((1,), (1,), (1,), (0,), (0,))


def scanned(x, y):
    def step(carry, row):
        return carry * row + y[0, 0], carry - row

    return [lax.scan(step, x[0, 0], x[1], reverse=way) for way in (False, True)]


CASES = {
    "arithmetic": lambda x, y: [x + y, x - y, x * y, x / y, -x, abs(x), lax.square(x)],
    "powers": lambda x, y: [x**3, x**-2, x**0, abs(x) ** y, jnp.sqrt(abs(x))],
    "elementary": lambda x, y: [
        f(abs(x)) for f in (lax.exp, lax.expm1, lax.log, lax.log1p, lax.tanh, lax.sin)
    ],
    "more elementary": lambda x, y: [
        lax.cos(x),
        lax.sinh(x),
        lax.cosh(x),
        lax.logistic(30 * y),
        lax.floor(x),
    ],
    "order": lambda x, y: [lax.max(x, y), lax.min(x, y), lax.clamp(-0.5, x, abs(y))],
    "places": lambda x, y: [x.argmin(), y.argmax(axis=-1), lax.sign(x)],
    "varying index": lambda x, y: x[0, 0][y[0, 0].argmax()],
    "tests": lambda x, y: [x < y, x <= x, x > y, x >= y, x == y, x != lax.max(x, y)],
    "logic": lambda x, y: [(x > 0) & (y > 0), (x > 0) | ~(y > 0), lax.is_finite(x)],
    "any and all": lambda x, y: [(x > 0).any(axis=0), (x > -1).all(axis=(0, 2))],
    "reductions": lambda x, y: [
        f(x, axis=axis)
        for f in (jnp.sum, jnp.prod, jnp.max, jnp.min)
        for axis in (1, None)
    ],
    "cumulations": lambda x, y: [
        f(x, 1, way)
        for f in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin)
        for way in (False, True)
    ],
    "choices": lambda x, y: [
        jnp.where(x > 0, x, y),
        lax.select_n((x > 0).astype(int) + (y > 0).astype(int), x, y, x * y),
        x.astype(bool).astype(float),
    ],
    "products": lambda x, y: [
        jnp.einsum("bij,bkj->bik", x, y),
        lax.dot_general(x, y, (((2, 0), (2, 0)), ((1,), (1,)))),
        jnp.tensordot(x[0, 0], y[0], 0),
    ],
    "shapes": lambda x, y: [
        lax.reshape(x, (4, 6), (2, 0, 1)),
        x.transpose(1, 2, 0),
        jnp.flip(x, (0, 2)),
        jnp.tile(x[0], (2, 3)),
        lax.broadcast_in_dim(x[:, 0], (2, 5, 4), (0, 2)),
        x[:1].squeeze(0) * lax.broadcasted_iota(float, (3, 4), 1),
        lax.stop_gradient(jnp.copy(y)),
    ],
    "parts": lambda x, y: [
        jnp.concatenate([x, y], 1),
        jnp.stack([x, y], 2),
        jnp.unstack(x, axis=1),
        jnp.split(x, [1, 3], 2),
        lax.pad(x, y[0, 0, 0], [(1, 0, 0), (-1, 2, 1), (0, -2, 2)]),
        lax.slice(x, (0, 1, 0), (2, 3, 4), (1, 1, 3)),
        lax.dynamic_slice(x, (1, 2, 1), (1, 2, 2)),
        lax.dynamic_update_slice(x, y[:1, :2, :2], (1, 2, 1)),
    ],
    "gathers": lambda x, y: [
        x.at[:, ROWS].get(mode="clip"),
        x.at[:, ROWS, ROWS].get(mode="fill", fill_value=9.0),
        lax.gather(x, np.array([[2], [0]]), BATCHED, (1, 1, 4), mode="clip"),
    ],
    "scatters": lambda x, y: [
        x.at[:, ROWS[1:4]].set(y),
        x.at[:, ROWS[:3]].add(y),
        x.at[:, ROWS[2:]].subtract(y, mode="clip"),
        x.at[:, ROWS[1:4]].multiply(y, unique_indices=True),
        x.at[:, ROWS[:3]].max(y),
        x.at[:, ROWS[:3]].min(y),
    ],
    "calls": lambda x, y: [jax.jit(jnp.add)(x, y), jax.nn.relu(x), scanned(x, y)],
    "branches": lambda x, y: [
        lax.cond(sign * x[0, 0, 0] > 0, jnp.add, jnp.subtract, x, y) for sign in (1, -1)
    ],
    "constants": lambda x, y: (
        x * jnp.argsort(jnp.array([[[3, 1, 2, 0]]])).astype(float)
    ),
}


def with_tangent(function):
    def both(x, y):
        tangents = jax.jvp(function, (x, y), (y, x))[1]
        return function(x, y), [
            x for x in jax.tree.leaves(tangents) if x.dtype == float
        ]

    return both


@pytest.mark.parametrize("name", CASES)
def test_a_rule_and_its_tangent_match_jax(name):
    function = with_tangent(CASES[name])
    expected = flat(jax.jit(function)(X, Y))
    np.testing.assert_allclose(natively(function, X, Y), expected, 1e-13, 1e-15, False)


def test_every_rule_is_among_the_cases():
    def names(jaxpr):
        for equation in jaxpr.eqns:
            yield equation.primitive.name
            for inner in jax.extend.core.jaxprs_in_params(equation.params):
                yield from names(inner)

    traced = (jax.make_jaxpr(with_tangent(f))(X, Y).jaxpr for f in CASES.values())
    # Which primitives there are depends on the version of JAX.
    known = {x for x in primitives.RULES if hasattr(lax, f"{x.replace('-', '_')}_p")}
    assert known <= {name for jaxpr in traced for name in names(jaxpr)}


def test_nan_and_infinity_pass_as_in_jax():
    x, y = np.reshape(np.meshgrid(*[[np.nan, np.inf, -np.inf, 0.0, 2.0]] * 2), (2, -1))

    def function(x, y):
        return [
            CASES[k](x, y) for k in ("arithmetic", "order", "places", "tests", "logic")
        ]

    np.testing.assert_array_equal(
        natively(function, x, y), flat(jax.jit(function)(x, y))
    )


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (jax.scipy.special.erf, "JAX's erf"),
        (lambda x: x[(x > 0).astype(int)], "not constant"),
        (lambda x: x.astype(np.float32), "float32"),
        (lambda x: x.astype(int), "int64"),
        (lambda x: (x > 0).astype(int) // 2, "whole numbers|sign"),
        (lambda x: x.at[1].apply(jnp.sin), "applies a function"),
    ],
)
def test_what_it_lacks_is_refused(function, cause):
    with pytest.raises(Unsupported, match=cause):
        routine(function, X[0, 0])


def test_an_option_that_a_rule_does_not_know_is_refused(monkeypatch):
    def careless(tape, x, *, new_sizes):
        return x.reshape(new_sizes)

    monkeypatch.setitem(primitives.RULES, "reshape", careless)
    with pytest.raises(Unsupported, match="reshape with the option dimensions"):
        routine(lambda x: lax.reshape(x, (24,), (2, 0, 1)), X)


STEPS = [
    *(jnp.add, jnp.subtract, jnp.multiply, jnp.maximum, jnp.minimum),
    lambda a, b: -a,
    lambda a, b: a / (1 + b**2),
    lambda a, b: jnp.where(a > b + 0.123, a, -b),
    lambda a, b: jnp.tanh(a) * jnp.roll(b, 1),
    lambda a, b: jnp.outer(a, b).sum(axis=0) / 4,
    lambda a, b: jnp.cumsum(a) - b[::-1],
]
PLACE = st.integers(0, 99)


@given(
    st.lists(st.tuples(st.sampled_from(STEPS), PLACE, PLACE), min_size=1, max_size=12)
)
def test_random_expressions_match_jax(steps):
    def function(x, y):
        values = [
            x,
            y,
            jnp.array([0.0, 1.0, -1.0, 0.5]),
            jnp.array([1.0, 0.0, 0.0, -1.0]),
        ]
        for step, i, j in steps:
            values.append(step(values[i % len(values)], values[j % len(values)]))
        return values[4:]

    x, y = X[0, 0], Y[0, 0]
    found = natively(function, x, y)
    np.testing.assert_allclose(found, flat(function(x, y)), 1e-11, 1e-13, False)
