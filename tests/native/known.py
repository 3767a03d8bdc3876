"""A problem whose solution and slopes are known exactly."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi._native import Request, Solver
from jaxepi._numerics.ode import Problem

TS = np.array([7.0, 0.0, 0.01, 3.0, 3.0, 20.0, 12.5])
TIGHT = Request(TS, 1e-10)


class Known(Problem):
    """A logistic curve whose rate halves at a time, and a relaxation from 1."""

    seed: jax.Array
    halving: jax.Array
    rate: jax.Array
    level: jax.Array

    def initial(self):
        return jnp.stack([self.seed, 1 + 0 * self.seed])

    def field(self, t, y):
        growth = jnp.where(t >= self.halving, 0.25, 0.5)
        return jnp.stack([growth * y[0] * (1 - y[0]), self.rate * (self.level - y[1])])

    def observe(self, t, y):
        return y

    def scale(self):
        return jnp.abs(self.seed)

    def fastest_rate(self):
        return self.rate

    def jumps(self):
        return [self.halving]


def exact(point):
    seed, halving, rate, level = point
    grown = seed * jnp.exp(0.25 * (TS + jnp.minimum(TS, halving)))
    return jnp.stack(
        [grown / (1 - seed + grown), level + (1 - level) * jnp.exp(-rate * TS)]
    )


@functools.cache
def solver(slopes=False, width=None):
    return Solver(lambda x: (Known(*x), x[2] > 0), lambda y: y, 4, slopes, width)


rng = np.random.default_rng(0)
POINTS = np.column_stack(
    [10 ** rng.uniform(*ends, 37) for ends in ((-14, -1), (-1, 1.4), (-1, 6), (-1, 1))]
)
