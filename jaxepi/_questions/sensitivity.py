"""Derivatives of any answer for every parameter at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._evaluate import IN_WORDS, scalar_slopes
from .._host.waits import wait
from .._ingredients.parameters import M, numbers, replace
from .._models.arguments import moment, single
from .._models.base import Model
from .._programs.devices import on_host
from .._programs.program import transformed
from .scalars import (
    endemic_prevalence,
    extinction_probability,
    final_size,
    growth_rate,
    r0,
)

_SCALARS = (r0, growth_rate, endemic_prevalence, final_size, extinction_probability)


class Sensitivity(eqx.Module):
    """An answer, and how it responds to each parameter.

    Attributes:
        value: The answer.
        derivative: Its change per unit of each parameter.
        elasticity: Its percentage change per 1% of each parameter; NaN where the answer
            is 0 or infinite.
    """

    value: Array
    derivative: dict[str, Array]
    elasticity: dict[str, Array]


def _differentiate(question: Callable[[M], Any], model: M) -> Sensitivity:
    values = {name: slot.value for name, slot in numbers(model).items()}

    def answer(values: dict[str, Array]) -> tuple[Array, Array]:
        value = question(replace(model, values))
        if not eqx.is_array_like(value):
            raise ValueError(
                "The question must return a number or an array, but returned a "
                f"{type(value).__name__}. Pick one field of it in a function, as in "
                "lambda model: solve(model, ts).prevalence."
            )
        return jnp.asarray(value), jnp.asarray(value)

    jacobian, value = jax.jacfwd(answer, has_aux=True)(values)
    defined = jnp.isfinite(value) & (value != 0)
    per_value = jnp.where(defined, 1 / jnp.where(defined, value, 1.0), jnp.nan)
    return Sensitivity(
        value,
        {name: jacobian[name] for name in values},
        {name: jacobian[name] * x * per_value for name, x in values.items()},
    )


def _of_scalar(method: str, model: Model, at: Array) -> Sensitivity:
    """That of one of our own questions, for which XLA compiles nothing."""
    slopes, named = scalar_slopes(method, model, at), numbers(model)
    per_value = 1 / slopes[0] if 0 < abs(slopes[0]) < np.inf else np.nan
    values = np.array([np.asarray(slot.value) for slot in named.values()], float)
    with np.errstate(invalid="ignore", over="ignore"):
        parts = slopes[:1], slopes[1:], slopes[1:] * values * per_value
        parts = jax.device_put([list(x.astype(jnp.result_type(float))) for x in parts])
    by_name = (dict(zip(named, x, strict=True)) for x in parts[1:])
    return Sensitivity(parts[0][0], *by_name)


def sensitivity(question: Callable[[M], Any], model: M) -> Sensitivity:
    """Differentiate `question(model)` for each of the model's rates.

    Args:
        question: Any JAX function from a model to a number or an array.
        model: Where to take the derivatives.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> print(f"{je.sensitivity(je.r0, model).elasticity['beta']:.2f}")
        0.79
    """
    function, options = question, {}
    if isinstance(question, partial) and not question.args:
        function, options = question.func, question.keywords
    ours = any(function is x for x in _SCALARS) and options.keys() <= {"at"}
    if transformed() or not ours:
        with wait("Finding sensitivities"):
            return _differentiate(question, model)
    method = f"_{function.__name__}"
    with on_host(), wait(f"Finding the sensitivities of {IN_WORDS[method]}"):
        one: Any = single(model)  # pyright: ignore[reportArgumentType]
        return _of_scalar(method, one, moment(one, options.get("at")))
