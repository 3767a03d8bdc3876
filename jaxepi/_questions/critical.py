"""The value of a parameter at the threshold."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._evaluate import answer, ask
from .._ingredients.domains import PROBABILITY, REAL
from .._ingredients.fields import Slot, is_valid, substitute
from .._ingredients.parameters import declared, find_number
from .._models.arguments import moment, single
from .._models.base import Model, baseline
from .._models.structured.model import Structured
from .._numerics.roots import falling_root, implicit, nearest_root
from .._numerics.safe import concrete, epsilon, nan_unless
from .._programs.devices import on_host
from .._programs.program import Program
from .scalars import growth_rate, r0


@Program
def _critical_value(model: Model, at: Array, name: str) -> Array:
    slot: Slot = find_number(model, name)
    centre = jax.lax.stop_gradient(slot.value)

    def value(u: Array) -> Array:
        if slot.domain is REAL:
            return centre + jnp.sinh(u)
        scaled = jnp.where(centre > 0, centre, 1.0) * jnp.exp(u)
        return jnp.minimum(scaled, 1.0) if slot.domain is PROBABILITY else scaled

    if isinstance(model._formulation(), Structured):

        def growth(x: Array) -> Array:
            return ask(substitute(model, slot.path, x), at, "_growth_rate")

        u, converged = nearest_root(lambda u: growth(value(u)), 27.0)
        return nan_unless(converged, implicit(growth, value(u)))

    def excess(x: Array) -> Array:
        return jnp.log(ask(substitute(model, slot.path, x), at, "_r0"))

    # R0 need not be monotone (it is not in sigma), so take the nearest crossing.
    grid = jnp.sinh(jnp.linspace(-4.0, 4.0, 81))
    excesses = jax.lax.stop_gradient(jax.lax.map(lambda u: excess(value(u)), grid))
    # An R0 that only tends to 1 reaches it by rounding, so a crossing must pass it.
    signs = jnp.where(jnp.abs(excesses) < 32 * epsilon(), 0.0, jnp.sign(excesses))
    beyond = jnp.where(signs[1:] == 0, jnp.append(signs[2:], 0.0), signs[1:])
    crosses = signs[:-1] * beyond < 0
    i = jnp.argmin(jnp.where(crosses, jnp.abs(grid[:-1] + grid[1:]), jnp.inf))
    falling, low, high = jnp.sign(signs[i] - signs[i + 1]), grid[i], grid[i + 1]
    u = falling_root(lambda u: falling * excess(value(u)), low, high, (low + high) / 2)
    return nan_unless(crosses.any() & is_valid(model), implicit(excess, value(u)))


@on_host()
def critical_value(model: Model, name: str, *, at: ArrayLike | None = None) -> Array:
    """The value of one parameter at which R0 = 1, with the others as they are.

    If there are several, this is the one nearest in ratio to the model's own. Where R0
    has no meaning, it is the value at which the growth rate is 0.

    Args:
        model: Any model.
        name: The parameter, as in `parameters`.
        at: If rates follow schedules, the time at which to hold them constant.

    Raises:
        ValueError: If R0 does not cross 1. Under a JAX transformation this gives NaN.
    """
    model, time = declared(single(model), [name]), moment(model, at)
    find_number(model, name)
    value = answer("a critical value", _critical_value, model, time, name)
    if (host := concrete(value)) is not None and np.isnan(host):
        if not baseline(model)._has_r0:
            raise ValueError(
                f"No value of {name} makes the growth rate cross 0; it is "
                f"{float(growth_rate(model, at=at)):g} in this model."
            )
        raise ValueError(
            f"No value of {name} makes R0 cross 1; it is {float(r0(model, at=at)):g} "
            "in this model."
        )
    return value
