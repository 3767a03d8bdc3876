"""The emulator, on functions that are known."""

import jax
import numpy as np
import pytest
from helpers import close

from jaxepi._numerics.emulator import emulate

RNG = np.random.default_rng(0)
MIXING, SLOPES = RNG.normal(size=(20, 2)) / np.sqrt(20), RNG.normal(size=(20, 3))
SEEN, UNSEEN = RNG.normal(size=(2, 500, 20))


def bent(x):
    """A plane, and a bend in two directions of the twenty."""
    a, b = (x @ MIXING).T
    return x @ SLOPES + np.column_stack([a * b, np.exp(a / 2), np.sin(b)])


@pytest.mark.parametrize(
    ("function", "error"), [(bent, 0.02), (lambda x: 1 + x @ SLOPES, 1e-6)]
)
def test_it_predicts_points_that_it_has_not_seen(function, error):
    emulator = emulate(SEEN, function(SEEN))
    errors = jax.vmap(emulator)(UNSEEN) - function(UNSEEN)
    assert np.sqrt(np.mean(errors**2)) < error


def test_a_constant_stays_constant():
    close(emulate(SEEN, np.zeros((500, 2)))(UNSEEN[0]), [0, 0], atol=1e-12)
