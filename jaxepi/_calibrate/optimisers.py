"""The search's optimisers, which are all optax transformations.

Each update gets the gradient, and the extra arguments of optax's line searches:
`value`, `grad` and `value_fn`. That function is the Gauss-Newton model of the loss, so
it costs no solve, and its Hessian is the curvature. The search may reject a step, in
which case the next update is at the same parameters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from .objective import Point

_RESTART = 5


def damped(curvature: Any, damping: Any) -> Any:
    """Curvatures with `damping` on their diagonals, and enough more to invert."""
    ridge = damping + 1e-14 * curvature.trace(axis1=-2, axis2=-1)
    return curvature + ridge[..., None, None] * np.eye(curvature.shape[-1])


def _limited(step: Float[Array, " free"]) -> Float[Array, " free"]:
    """The step, shortened to stay where a local model can be trusted."""
    step = jnp.nan_to_num(step)
    return step / jnp.maximum(2 * jnp.abs(step).max(), 1.0)


class _Attempt(NamedTuple):
    """Where the last step began, and how many had failed there before it."""

    params: Float[Array, " free"]
    rejections: Int[Array, ""]

    @classmethod
    def none(cls, params: Array) -> "_Attempt":
        return cls(jnp.full_like(params, jnp.nan), jnp.zeros((), int))

    def followed_by(self, params: Array) -> "_Attempt":
        rejected = (params == self.params).all()
        return _Attempt(params, jnp.where(rejected, self.rejections + 1, 0))


class _GaussNewtonState(NamedTuple):
    attempt: _Attempt
    damping: Float[Array, ""]
    value: Float[Array, ""]
    predicted: Float[Array, ""]
    """The change in `value` that the model gave for the last step."""


def _gauss_newton_init(params: Any) -> _GaussNewtonState:
    unset = jnp.full((), jnp.nan, params.dtype)
    return _GaussNewtonState(_Attempt.none(params), unset, unset, unset)


def _gauss_newton_update(
    updates: Any, state: Any, params: Any = None, **extra: Any
) -> tuple[Array, _GaussNewtonState]:
    value, curvature = extra["value"], jax.hessian(extra["value_fn"])(params)
    attempt = state.attempt.followed_by(params)
    gain = jnp.clip(jnp.nan_to_num((value - state.value) / state.predicted), 0, 1)
    eased = jnp.maximum(1 / 5, 1 - (2 * gain - 1) ** 3)
    raised = 2.0 ** attempt.rejections.astype(gain.dtype)
    damping = state.damping * jnp.where(attempt.rejections > 0, raised, eased)
    damping = jnp.where(jnp.isnan(damping), 1e-3 * curvature.trace(), damping)
    damping = jnp.clip(damping, 1e-6, 1e30)
    step = _limited(-jnp.linalg.solve(damped(curvature, damping), updates))
    predicted = step @ (updates + curvature @ step / 2)
    return step, _GaussNewtonState(attempt, damping, value, predicted)


def gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Levenberg-Marquardt: the step is -(curvature + damping I)^-1 gradient.

    The damping falls when the loss does as the model predicted, and rises ever faster
    while steps are rejected (Nielsen, 1999).
    """
    return optax.GradientTransformationExtraArgs(
        _gauss_newton_init, _gauss_newton_update
    )


class _BacktrackingState(NamedTuple):
    attempt: _Attempt
    step: Float[Array, " free"]
    inner: Any


def _backtracking_init(inner: Any, params: Array) -> _BacktrackingState:
    zero = jnp.zeros_like(params)
    return _BacktrackingState(_Attempt.none(params), zero, inner.init(params))


def _backtracking_update(
    inner: Any, updates: Array, state: _BacktrackingState, params: Array, **extra: Any
) -> tuple[Array, _BacktrackingState]:
    def choose(condition: Array, yes: Any, no: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)

    attempt = state.attempt.followed_by(params)
    restart = attempt.rejections == _RESTART
    fresh = restart | (attempt.rejections == 0)
    old = choose(restart, inner.init(params), state.inner)
    update = optax.with_extra_args_support(inner).update
    step, new = choose(
        fresh, update(updates, old, params, **extra), (state.step / 3, old)
    )
    step = _limited(step)
    return step, _BacktrackingState(attempt, step, new)


def backtracking(
    inner: optax.GradientTransformation,
) -> optax.GradientTransformationExtraArgs:
    """`inner`, which would repeat a rejected step, made to shorten it instead.

    If that keeps failing, `inner` starts afresh, since its memory is misleading it.
    """
    # Unlike closures, these compare equal, so a second fit compiles nothing.
    return optax.GradientTransformationExtraArgs(
        jax.tree_util.Partial(_backtracking_init, inner),
        jax.tree_util.Partial(_backtracking_update, inner),
    )


class Method(NamedTuple):
    """An optimiser, and the most steps that a search with it may take."""

    optimizer: optax.GradientTransformationExtraArgs
    max_steps: int


DEFAULT = Method(gauss_newton(), 500)


def method(optimizer: Any) -> Method:
    """The method for `fit`'s argument."""
    if isinstance(optimizer, optax.GradientTransformation):
        return Method(backtracking(optimizer), 3000)
    if optimizer in ("least_squares", "lbfgs"):
        return DEFAULT
    raise ValueError(
        'optimizer must be "least_squares", "lbfgs" or an optax optimiser, but is '
        f"{optimizer!r}."
    )


@eqx.filter_jit
def _init(optimizer: Any, u: np.ndarray) -> Any:
    return jax.vmap(optimizer.init)(u)


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0, 0, 0, 0, 0))
def _update(
    optimizer: Any, state: Any, u: Array, loss: Array, gradient: Array, curvature: Array
) -> tuple[Array, Any]:
    def model(v: Array) -> Array:
        step = v - u
        return loss + step @ (gradient + curvature @ step / 2)

    return optimizer.update(
        gradient, state, u, value=loss, grad=gradient, value_fn=model
    )


def stepper(
    optimizer: optax.GradientTransformationExtraArgs, first: np.ndarray, block: int
) -> Callable[[np.ndarray, Point, np.ndarray], np.ndarray]:
    """A function that gives the next steps of the searches that began at `first`.

    They are updated in blocks of one size, so that any number share a program.
    """
    count = len(first)
    blocks = np.minimum(np.arange(count + -count % block), count - 1)
    blocks = blocks.reshape(-1, block)
    # As NumPy arrays they lose any weak types, which would cost a second trace.
    states = [jax.tree.map(np.asarray, _init(optimizer, first[x])) for x in blocks]

    def propose(u: np.ndarray, point: Point, running: np.ndarray) -> np.ndarray:
        steps = np.zeros_like(u)
        for i, rows in enumerate(blocks):
            if running[rows].any():
                local = (
                    x[rows] for x in (u, point.loss, point.gradient, point.curvature)
                )
                # Optax mixes integers of two widths.
                with jax.numpy_dtype_promotion("standard"):
                    steps[rows], states[i] = _update(optimizer, states[i], *local)
        return steps

    return propose
