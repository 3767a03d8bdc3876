"""`exp`, `log` and their kin, against mpmath and against JAX's special values."""

import functools
import math

import jax
import mpmath
import numpy as np
import pytest
from jax import lax
from taping import routine

from jaxepi._native import elementary, ir
from jaxepi._native.cpu import calling, machine

TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
rng = np.random.default_rng(0)


def sizes(low, high, count=300):
    return 10 ** rng.uniform(low, high, count)


def signed(x):
    return x * rng.choice([-1, 1], x.size)


def powers():
    """Results of every size; most from a base near 1, whose logarithm is hardest."""
    x = np.concatenate(
        [sizes(-300, 300), sizes(-0.2, 0.2, 900), 1 + signed(sizes(-15, -1))]
    )
    y = np.append(
        rng.uniform(-700, 700, x.size) / np.log(x), rng.integers(-99, 99, 300)
    )
    return np.column_stack([np.append(x, -sizes(-3, 3)), y])


GROWING = [
    signed(sizes(-300, 0)),
    rng.uniform(-3, 3, 900),
    rng.uniform(-708, 709.7, 600),
]
# The last is the float that is nearest to a multiple of π / 2.
ANGLES = [
    *GROWING,
    sizes(0, 308),
    np.arange(1, 99) * np.pi / 2,
    [6381956970095103 * 2.0**797],
]
ARGUMENTS = {
    "exp": [*GROWING, [709.782712893384, -708.3964185322641]],
    "expm1": [*GROWING, [709.782712893384]],
    "log": [
        sizes(-307, 308),
        sizes(-1, 1, 900),
        1 + signed(sizes(-15, -1)),
        [TINY, HUGE],
    ],
    "log1p": [
        signed(sizes(-300, 0)),
        signed(sizes(-17, 0, 900)),
        sizes(0, 308),
        [HUGE],
    ],
    "tanh": [*GROWING, rng.uniform(-25, 25, 300)],
    "sinh": [*GROWING, rng.uniform(-25, 25, 300), [710.4758600739439]],
    "cosh": [*GROWING, [-710.4758600739439]],
    "sin": ANGLES,
    "cos": ANGLES,
    "pow": [powers()],
}
SPECIAL = [0.0, 1e-310, 0.5, 1.0, 2.0, 3.0, 709.9, 711.0, 2.0**53 + 2, 1e300, np.inf]
SPECIAL = np.array([*SPECIAL, *np.negative(SPECIAL), np.nan])


def arguments_of(name):
    given = np.concatenate(ARGUMENTS[name])
    return given.reshape(len(given), -1)


@functools.cache
def exact(name):
    function = mpmath.power if name == "pow" else getattr(mpmath, name)
    with mpmath.workprec(160):
        return [function(*map(mpmath.mpf, row)) for row in arguments_of(name).tolist()]


def taped(name):
    return routine(getattr(lax, name), *arguments_of(name)[0], width=4)


def units_in_the_last_place(name, values):
    pairs = zip(values.ravel().tolist(), exact(name), strict=True)
    return max(abs(x - y) / abs(np.spacing(float(y))) for x, y in pairs)


def test_every_function_is_among_the_cases():
    assert ARGUMENTS.keys() == elementary.FUNCTIONS.keys()


@pytest.mark.parametrize("name", ARGUMENTS)
def test_each_is_within_two_units_interpreted_and_compiled(name):
    function, given = taped(name), arguments_of(name)
    interpreted = function.map(given)
    assert units_in_the_last_place(name, interpreted) <= 2
    function.code(math.inf)
    np.testing.assert_array_equal(function.map(given), interpreted)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_each_is_as_accurate_without_a_fused_multiply_add(name, monkeypatch):
    function = taped(name)
    # Before the patch, as it is kept.
    machine.shared(calling.write_map, function.width)
    monkeypatch.setattr(
        ir.LlvmFunction,
        "multiply_add",
        lambda f, a, b, c: f.literal(a, f.vector) * b + c,
    )
    monkeypatch.setenv("JAXEPI_CACHE", "off")
    function.code(math.inf)
    assert units_in_the_last_place(name, function.map(arguments_of(name))) <= 2


@pytest.mark.parametrize("name", ARGUMENTS)
def test_limits_and_special_values_are_those_of_jax(name):
    grid = np.meshgrid(*[SPECIAL] * arguments_of(name).shape[1])
    given = np.stack(grid, axis=-1).reshape(-1, len(grid))
    # XLA takes a subnormal number as 0, except where it calls the C library.
    flushed = np.where(abs(given) < TINY, np.copysign(0, given), given)
    expected = np.asarray(jax.jit(getattr(lax, name))(*flushed.T))
    values = taped(name).map(given)[:, 0]
    np.testing.assert_allclose(values, expected, 1e-13, TINY)
    numbers = ~np.isnan(expected)
    np.testing.assert_array_equal(
        np.signbit(values[numbers]), np.signbit(expected[numbers])
    )
