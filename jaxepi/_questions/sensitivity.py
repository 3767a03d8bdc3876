"""Derivatives of any answer for every parameter at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._host.waits import wait
from .._ingredients.parameters import M, numbers, replace
from .._models import turnover
from .._models.base import Model
from .._models.structured.model import Structured
from .._native import forced
from .._programs.devices import on_host
from .._programs.program import Program, transformed
from . import native
from .arguments import by_jax, moment, single
from .layout import Layout
from .scalars import (
    IN_WORDS,
    ask,
    endemic_prevalence,
    extinction_probability,
    final_size,
    growth_rate,
    r0,
)
from .work import Work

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


def _differentiate(
    question: Callable[[M], Any], model: M, jacobian_of: Callable
) -> Sensitivity:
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

    jacobian, value = jacobian_of(answer, has_aux=True)(values)
    defined = jnp.isfinite(value) & (value != 0)
    per_value = jnp.where(defined, 1 / jnp.where(defined, value, 1.0), jnp.nan)
    return Sensitivity(
        value,
        {name: jacobian[name] for name in values},
        {name: jacobian[name] * x * per_value for name, x in values.items()},
    )


@Program
def _slopes(method: str, model: Model, at: Array, is_open: bool) -> Sensitivity:
    """One program for an answer and its slopes, which go backwards if they are many."""
    many = isinstance(model._formulation(), Structured)
    with turnover.assuming(is_open):
        return _differentiate(
            lambda model: ask(model, at, method),
            model,
            jax.grad if many else jax.jacfwd,
        )


def _native_slopes(method: str, model: Model, at: Array, is_open: bool) -> Sensitivity:
    """Each parameter is a direction of one program."""
    layout, arrays = Layout.of(model, None)
    asked = native.function(layout, ask.function, (method, is_open), True, forced())
    named, point = (
        numbers(layout.unpack(np.arange(layout.rows))[0]),
        native.packed([*arrays, at]),
    )
    rows = [int(slot.value) for slot in named.values()]
    lanes = np.hstack([np.tile(point, (len(rows), 1)), np.eye(point.size)[rows]])
    (value, *_), slopes = asked(lanes, together=len(rows))[..., 0].T
    per_value = 1 / value if 0 < abs(value) < np.inf else np.nan
    with np.errstate(invalid="ignore"):
        both = slopes, slopes * point[rows] * per_value
    return native.as_jax(
        Sensitivity(value, *(dict(zip(named, x, strict=True)) for x in both))
    )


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
            return _differentiate(question, model, jax.jacfwd)
    method = f"_{function.__name__}"
    with on_host(), wait(f"Finding the sensitivities of {IN_WORDS[method]}"):
        one: Any = single(model)  # pyright: ignore[reportArgumentType]
        at, is_open = moment(one, options.get("at")), turnover.is_open(one)
        arguments = method, one, at, is_open
        layout, _ = Layout.of(one, None)
        work = Work(layout, curves=False, slopes=layout.rows)
        found = work.natively(lambda: _native_slopes(*arguments), forced())
        found = found or by_jax(one, lambda: _slopes(*arguments))
    # JAX has sorted the names.
    slopes = found.derivative, found.elasticity
    return Sensitivity(found.value, *({k: x[k] for k in numbers(one)} for x in slopes))
