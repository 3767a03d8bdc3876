"""Telling one model, or one function of a model, from another in any process.

A user's function counts by the operations and constants that it traces to, so its name
does not matter, and the values that it closes over do.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._models.base import Model
from .._programs.digests import Digests
from .._programs.program import on_jax_alone
from .batch import Builder
from .one_model import scalar_answer
from .outputs import Outputs, UserFunction, ask


def identify(
    builder: Builder,
    outputs: Outputs,
    at: Any,
    fixed: dict[str, Any],
    free: dict[str, Any],
) -> tuple[str, str]:
    """Digests of the model, and of the user's outputs, at one value of each size."""
    digest = Digests()
    layout, values, _ = builder.batch(fixed, {n: x[:1] for n, x in free.items()}, 1)

    def trace(function: Callable[[Any], Any], example: Any) -> Any:
        with on_jax_alone(True):
            if builder.gradients:  # A function can have its own rule for derivatives.
                return jax.make_jaxpr(lambda x: jax.jvp(function, (x,), (x,)))(example)
            return jax.make_jaxpr(lambda x: function(x))(example)

    def answer(question: str | UserFunction) -> Any:
        def of(column: Any) -> Any:
            return ask(question, layout.unpack(column)[0], at)

        return trace(of, values[:, 0])

    def build(point: dict[str, Any]) -> list[Any]:
        return list(filter(eqx.is_array, jax.tree.leaves(builder.build(fixed | point))))

    # The last bits of what a function computes can differ between machines.
    given = isinstance(builder.source, Model)
    model = [digest(layout.unpack((values if given else np.zeros_like(values))[:, 0]))]
    if digest.functions:
        # R0 depends on any function that a model holds, such as an infectivity profile.
        model.append(
            digest(answer(UserFunction(lambda model: scalar_answer("_r0", model, 0.0))))
        )
    if builder.by_statistics(free):
        # If the first point is impossible, its values do not show which statistic is
        # held fixed.
        model.append(digest(builder.source))
    if not given:
        model.append(digest(trace(build, dict.fromkeys(free, 1.0))))
    functions = [x for x in outputs.questions.values() if isinstance(x, UserFunction)]
    return digest(model), digest([answer(question) for question in functions])
