"""Solving with the Jacobian of a field, and telling whether its modes decay."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.scipy.sparse.linalg import bicgstab
from jaxtyping import Array, Float

from . import linalg, safe
from .taping import taping

State = Float[Array, " size"]
Field = Callable[[State], State]

MOST_DENSE = 6000
"""The most variables for which the whole Jacobian is held."""
MOST_SQUARINGS = 50
MOST_DECAY_STEPS = 200
MOST_ITERATIONS = 3000
NEWTON_TOLERANCE = 1e-4
"""Of an iterative solve whose errors the next of Newton's steps will mend."""

jacobian_p = Primitive("jacobian")
"""Leaves a method of `Jacobian` to the native back end: `"solve"`, `"decays"`, or the
solve for a root's `"tangent"`. Its operands are the method's arguments, and then the
values that the `field` closes over."""
jacobian_p.def_abstract_eval(
    lambda y, *_, method, field: y.update(shape=()) if method == "decays" else y
)


def tangent_tolerance() -> float:
    """Of the iterative solve that gives a root's derivatives."""
    return safe.epsilon() ** 0.65


class Jacobian(abc.ABC):
    """That of one field, at any state `y`, with the variables in units of `scale`."""

    def __init__(self, field: Field, like: State) -> None:
        self.field = jax.jit(field)

    @staticmethod
    def of(field: Field, like: State) -> "Jacobian":
        if taping.value:
            return Taped(field, like)
        return (Dense if like.size <= MOST_DENSE else MatrixFree)(field, like)

    @abc.abstractmethod
    def solve(self, y: State, scale: State, shift: Array, b: State) -> State:
        """The `x` with `shift * x - J x = b`."""

    @abc.abstractmethod
    def decays(self, y: State, scale: State, shift: Array, rates: Array) -> Array:
        """Whether every eigenvalue's real part is below `shift`.

        `rates` are about those of the slowest and of the fastest mode.
        """

    @abc.abstractmethod
    def differentiable(self, root: State, scale: State, leak: Array) -> State:
        """Give a `root` the derivatives of `field = 0`.

        A `leak` that is as small as rounding errors defines them if it is not isolated.
        """


class Dense(Jacobian):
    def _shifted(self, field: Field, y: State, scale: State, shift: Array) -> Array:
        jacobian = jax.jacfwd(field)(y) * scale[None] / scale[:, None]
        return shift * jnp.eye(y.size) - jacobian

    def _solve(
        self, field: Field, y: State, scale: State, shift: Array, b: State
    ) -> State:
        return scale * linalg.solve(self._shifted(field, y, scale, shift), b / scale)

    def solve(self, y: State, scale: State, shift: Array, b: State) -> State:
        return self._solve(self.field, y, scale, shift, b)

    def decays(self, y: State, scale: State, shift: Array, rates: Array) -> Array:
        # The Cayley transform takes the modes that decay into the unit circle, and they
        # are all within it just if some power of it has a norm below 1.
        identity, step = jnp.eye(y.size), rates.prod() ** -0.5
        matrix = step * self._shifted(self.field, y, scale, shift + 1 / step)

        def norm(power: Array) -> Array:
            return jnp.abs(power).sum(axis=1).max()

        def undecided(state: tuple[Array, Array]) -> Array:
            size = norm(state[0])
            return (size >= 1) & (size < 1 / safe.epsilon()) & (state[1] > 0)

        first = 2 * linalg.solve(matrix, identity) - identity
        power, _ = jax.lax.while_loop(
            undecided,
            lambda state: (linalg.dot(state[0], state[0]), state[1] - 1),
            jax.lax.stop_gradient((first, jnp.array(MOST_SQUARINGS))),
        )
        return norm(power) < 1

    def differentiable(self, root: State, scale: State, leak: Array) -> State:
        def tangent(linear: Field, b: State) -> State:
            return self._solve(linear, 0 * scale, scale, leak, -b)

        return jax.lax.custom_root(self.field, root, lambda _, y: y, tangent)


class MatrixFree(Dense):
    """Solves by Bi-CGSTAB (van der Vorst 1992), from the Jacobian's products alone."""

    def _iterative(
        self, field: Field, y: State, scale: State, shift: Array, tolerance: float
    ) -> Field:
        linear = jax.linearize(field, y)[1]

        def product(x: State) -> State:
            return shift * x - linear(x * scale) / scale

        def iterate(product: Field, b: State) -> State:
            size = jnp.linalg.norm(b)
            x = (
                size
                * bicgstab(
                    product,
                    safe.ratio(b, size),
                    tol=tolerance,
                    maxiter=MOST_ITERATIONS,
                )[0]
            )
            # JAX does not say whether it has converged.
            miss = jnp.linalg.norm(product(x) - b)
            return jnp.where(miss <= 100 * tolerance * size, x, jnp.nan)

        return lambda b: (
            scale * jax.lax.custom_linear_solve(product, b / scale, iterate, iterate)
        )

    def _solve(
        self, field: Field, y: State, scale: State, shift: Array, b: State
    ) -> State:
        return self._iterative(field, y, scale, shift, tangent_tolerance())(b)

    def solve(self, y: State, scale: State, shift: Array, b: State) -> State:
        return self._iterative(self.field, y, scale, shift, NEWTON_TOLERANCE)(b)

    def decays(self, y: State, scale: State, shift: Array, rates: Array) -> Array:
        # Follow a disturbance by Crank-Nicolson steps, twice for two slow times.
        step = rates.prod() ** -0.5
        solve = self._iterative(
            self.field, y, scale, shift + 1 / step, NEWTON_TOLERANCE
        )
        count = jnp.minimum(1 / (step * rates[0]), MOST_DECAY_STEPS).astype(int) + 1

        def advance(_: Array, state: tuple[State, Array]) -> tuple[State, Array]:
            x = 2 / step * solve(state[0]) - state[0]
            return x, jnp.maximum(state[1], jnp.linalg.norm(x / scale))

        def phase(x: State, _: None) -> tuple[State, Array]:
            return jax.lax.fori_loop(0, count, advance, (x, 0 * step))

        first = scale * np.random.default_rng(0).uniform(size=y.size)
        earlier, later = jax.lax.scan(phase, first, length=2)[1]
        return later <= earlier


class Taped(Jacobian):
    """For the native back end, which takes only first derivatives, forwards."""

    def __init__(self, field: Field, like: State) -> None:
        super().__init__(field, like)
        self._traced = jax.make_jaxpr(self.field)(like)

    def _bind(self, method: str, constants: Any, *arguments: Array) -> Array:
        bind = functools.partial(
            jacobian_p.bind, method=method, field=self._traced.jaxpr
        )
        return bind(*arguments, *constants)

    def solve(self, y: State, scale: State, shift: Array, b: State) -> State:
        arguments = jax.lax.stop_gradient((self._traced.consts, y, scale, shift, b))
        return self._bind("solve", *arguments)

    def decays(self, y: State, scale: State, shift: Array, rates: Array) -> Array:
        arguments = jax.lax.stop_gradient((self._traced.consts, y, scale, shift, rates))
        return self._bind("decays", *arguments) > 0

    def differentiable(self, root: State, scale: State, leak: Array) -> State:
        @jax.custom_jvp
        def resting(residual: State, constants: Any, root: State, *_: Array) -> State:
            return root

        @resting.defjvp
        def _(primals: tuple, tangents: tuple) -> tuple[State, State]:
            return primals[2], self._bind("tangent", *primals[1:], tangents[0])

        return resting(self.field(root), self._traced.consts, root, scale, leak)
