"""Ways to propose the next step of many searches at once."""

from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from .objective import Point


class Method(Protocol):
    """Proposes steps. `rejections` counts each search's failures in a row."""

    default_steps: int

    def propose(
        self, u: np.ndarray, point: Point, rejections: np.ndarray, gain: np.ndarray
    ) -> np.ndarray: ...


def _damped(point: Point, damping: np.ndarray) -> np.ndarray:
    scale = np.trace(point.curvature, axis1=1, axis2=2)
    ridge = (damping + 1e-14 * scale)[:, None, None] * np.eye(point.gradient.shape[1])
    return point.curvature + ridge


def newton_step(point: Point, damping: np.ndarray) -> np.ndarray:
    """The minimum of the quadratic model, with `damping` added to its curvature."""
    return -np.linalg.solve(_damped(point, damping), point.gradient[..., None])[..., 0]


class LeastSquares:
    """Levenberg-Marquardt on the Gauss-Newton curvature (Nielsen, 1999)."""

    default_steps = 500

    def __init__(self) -> None:
        self._damping: np.ndarray | None = None

    def propose(
        self, u: np.ndarray, point: Point, rejections: np.ndarray, gain: np.ndarray
    ) -> np.ndarray:
        if self._damping is None:
            damping = 1e-3 * np.trace(point.curvature, axis1=1, axis2=2)
        else:
            eased = np.maximum(1 / 5, 1 - (2 * np.clip(gain, 0, 1) - 1) ** 3)
            damping = self._damping * np.where(rejections, 2.0**rejections, eased)
        self._damping = np.clip(damping, 1e-6, 1e30)
        return self._minimum(point, self._damping)

    def _minimum(self, point: Point, damping: np.ndarray) -> np.ndarray:
        return newton_step(point, damping)


@jax.jit
@jax.vmap
def _lbfgs_step(gradient: Array, curvature: Array) -> Array:
    """The minimum of a quadratic, by L-BFGS with exact line searches."""
    lbfgs = optax.scale_by_lbfgs(memory_size=gradient.size + 5)

    def iterate(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        step, state = carry
        slope = gradient + curvature @ step
        direction: Any
        direction, state = lbfgs.update(slope, state, step)
        move = direction * (slope @ direction) / (direction @ curvature @ direction)
        return jnp.where(jnp.isfinite(move).all(), step - move, step), state

    zero = jnp.zeros_like(gradient)
    return jax.lax.fori_loop(0, 3 * zero.size, iterate, (zero, lbfgs.init(zero)))[0]


class Lbfgs(LeastSquares):
    """L-BFGS on the damped local model of the loss, with one solve for each model.

    With a solve for each of its iterations it crawls along the valleys of real series.
    """

    def _minimum(self, point: Point, damping: np.ndarray) -> np.ndarray:
        curvature, size, steps = _damped(point, damping), len(damping), []
        for first in range(0, size, 64):
            rows = np.minimum(np.arange(first, first + 64), size - 1)
            with jax.numpy_dtype_promotion("standard"):
                steps.append(_lbfgs_step(point.gradient[rows], curvature[rows]))
        return np.concatenate(steps)[:size]


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0, 0, 0, 0))
def _update(
    optimizer: Any, state: Any, u: Array, point: Point, rejections: Array
) -> tuple[Any, Any]:
    def model(v: Array) -> Array:
        step = v - u
        return point.loss + step @ (point.gradient + point.curvature @ step / 2)

    def choose(condition: Array, yes: Any, no: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)

    restart = rejections == Optax.restart
    state = choose(restart, optimizer.init(u), state)
    step, new = optax.with_extra_args_support(optimizer).update(
        point.gradient, state, u, value=point.loss, grad=point.gradient, value_fn=model
    )
    return step, choose(restart | (rejections == 0), new, state)


class Optax:
    """Any optax optimiser, with one solve for each of its steps.

    Its line search, if it has one, runs on the Gauss-Newton model of the loss, which
    costs no solve. A step that the true loss rejects is shortened.
    """

    default_steps = 3000
    restart = 5

    def __init__(self, optimizer: Any) -> None:
        self._optimizer, self._state, self._step = optimizer, None, 0.0

    def propose(
        self, u: np.ndarray, point: Point, rejections: np.ndarray, gain: np.ndarray
    ) -> np.ndarray:
        if self._state is None:
            state = jax.vmap(self._optimizer.init)(u)
            self._state = jax.tree.map(np.asarray, state)
        # Optax mixes integers of two widths.
        with jax.numpy_dtype_promotion("standard"):
            step, self._state = _update(
                self._optimizer, self._state, u, point, rejections
            )
        fresh = (rejections == 0) | (rejections == self.restart)
        self._step = limited(np.where(fresh[:, None], step, self._step / 3))
        return self._step


def limited(step: np.ndarray) -> np.ndarray:
    """Steps shortened to stay where a local model can be trusted."""
    step = np.nan_to_num(step)
    return step / np.maximum(2 * np.abs(step).max(axis=1, keepdims=True), 1.0)


def method(optimizer: Any) -> Method:
    """The method for `fit`'s argument."""
    if optimizer == "least_squares":
        return LeastSquares()
    if optimizer == "lbfgs":
        return Lbfgs()
    if isinstance(optimizer, optax.GradientTransformation):
        return Optax(optimizer)
    raise ValueError(
        'optimizer must be "lbfgs", "least_squares" or an optax optimiser, but is '
        f"{optimizer!r}."
    )
