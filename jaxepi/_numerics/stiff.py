"""A diffrax solver that is explicit or implicit by a traced flag; its controller."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Bool

from .extrapolation import ANSWER, ERROR, SUBSTEPS
from .linalg import dot, solve

# The default loop over stages has no forward mode, and diffrax cannot swap it here.
_EXPLICIT = diffrax.Tsit5(scan_kind="lax")


def _divider(matrix: Array, unbatched: bool) -> Callable[[Array], Array]:
    """A batch of large matrices must not reach LAPACK; see `solve`."""
    if not unbatched:
        return partial(lu_solve, lu_factor(matrix))
    return partial(dot, solve(matrix, jnp.eye(len(matrix))))


def _extrapolated_euler(
    field: Callable[[Array, Array], Array],
    t0: Array,
    t1: Array,
    y0: Array,
    unbatched: bool,
) -> tuple[Array, Array]:
    """The change over a step of order 5, and its error.

    Extrapolation of the linearly implicit Euler method (Hairer and Wanner 1996,
    section IV.9). Its order holds for any matrix, so the Jacobian can be left out of
    derivatives; and with no Newton iteration it compiles quickly.
    """
    jacobian = jax.lax.stop_gradient(jax.jacfwd(field, 1)(t0, y0))

    def cross(count: Array) -> Array:
        h = (t1 - t0) / count
        matrix = jnp.eye(y0.size) - jax.lax.stop_gradient(h) * jacobian
        divide = _divider(matrix, unbatched)

        def substep(state: tuple[Array, Array]) -> tuple[Array, Array]:
            left, change = state
            # Counting back from t1 cannot overshoot it, and so cross a jump.
            slope = field(t1 - (left - 1) * h, y0 + change)
            return left - 1, change + divide(h * slope)

        start = (count, jnp.zeros_like(y0))
        return jax.lax.while_loop(lambda state: state[0] > 0, substep, start)[1]

    changes = jax.lax.map(cross, jnp.array(SUBSTEPS, y0.dtype))
    weights = jnp.asarray(np.stack([ANSWER, ERROR]), y0.dtype)
    change, error = dot(weights, changes)
    return change, error


class Switching(diffrax.AbstractAdaptiveSolver):
    """`Tsit5`, or a linearly implicit method where `stiff`.

    Implicit steps interpolate only linearly, so they must end on the output times.
    """

    stiff: Bool[Array, ""]
    unbatched: bool = eqx.field(static=True)
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.Tsit5.interpolation_cls

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return _EXPLICIT.init(terms, t0, t1, y0, args)

    def step(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        args: Any,
        solver_state: Any,
        made_jump: Any,
    ) -> Any:
        y1, error, dense, state, result = _EXPLICIT.step(
            terms, t0, t1, y0, args, solver_state, made_jump
        )
        explicit = (y1, error, dense["k"])

        def implicit() -> tuple[Array, ...]:
            change, error = _extrapolated_euler(
                lambda t, y: terms.vf(t, y, args), t0, t1, y0, self.unbatched
            )
            stepped = (y0 + change, error, jnp.broadcast_to(change, explicit[2].shape))
            pairs = zip(stepped, explicit, strict=True)
            return tuple(jnp.where(self.stiff, new, old) for new, old in pairs)

        # One predicate for a whole batch: under `vmap`, `cond` would run both sides.
        needed = eqxi.unvmap_any(self.stiff)
        y1, error, k = jax.lax.cond(needed, implicit, lambda: explicit)
        return y1, error, {"y0": y0, "y1": y1, "k": k}, state, result


class Controller(diffrax.PIDController):
    """Proposes step ends that have no derivatives.

    A step cut short at a jump would pass the slope of its length on to all later steps,
    and so magnify their errors in the derivative for the jump's time.
    """

    def adapt_step_size(self, *args: Any, **kwargs: Any) -> Any:
        keep, start, end, *rest = super().adapt_step_size(*args, **kwargs)
        return keep, start, jax.lax.stop_gradient(end), *rest
