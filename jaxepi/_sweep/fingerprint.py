"""Digests of a sweep's inputs, by which a store knows its own sweep.

A user's function counts by the operations and constants that it traces to, so its name
does not matter, and the values that it closes over do.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._models.base import Model
from .._questions import r0
from .digests import Digests
from .grid import Grid
from .job import Job
from .outputs import Function, ask


def _describe(job: Job, fixed: dict[str, Any], free: dict[str, Any]) -> tuple[str, str]:
    """Digests of the model, and of the user's outputs, at one value of each size."""
    builder, digest = job.builder, Digests()
    layout, values, _ = builder.batch(fixed, {n: x[:1] for n, x in free.items()}, 1)

    def trace(function: Callable[[Any], Any], example: Any) -> Any:
        if builder.gradients:  # A function can have its own rule for derivatives.
            return jax.make_jaxpr(lambda x: jax.jvp(function, (x,), (x,)))(example)
        return jax.make_jaxpr(lambda x: function(x))(example)

    def answer(question: str | Function) -> Any:
        def at(column: Any) -> Any:
            return ask(question, layout.unpack(column)[0], job.settings.at)

        return trace(at, values[:, 0])

    def build(point: dict[str, Any]) -> list[Any]:
        return list(filter(eqx.is_array, jax.tree.leaves(builder.build(fixed | point))))

    # The last bits of what a function computes can differ between machines.
    given = isinstance(builder.source, Model)
    model = [digest(layout.unpack((values if given else np.zeros_like(values))[:, 0]))]
    if digest.functions:
        # R0 depends on any function that a model holds, such as an infectivity profile.
        model.append(digest(answer(Function(lambda model: r0(model, at=0.0)))))
    if not given:
        model.append(digest(trace(build, dict.fromkeys(free, 1.0))))
    own = [x for x in job.outputs.questions.values() if isinstance(x, Function)]
    return digest(model), digest([answer(question) for question in own])


def fingerprint(job: Job, grid: Grid, ts: Any) -> dict[str, str]:
    """A digest of each kind of input."""
    digest, (builder, outputs, settings) = Digests(), job[:3]
    sizes = grid
    if not grid.paired or not builder.static:
        cuts = (slice(None if dim in builder.static else 1) for dim in grid.dims)
        sizes = grid.part(tuple(cuts))
    models, functions = zip(
        *(_describe(job, fixed, free) for _, fixed, free in builder.groups(sizes)),
        strict=True,
    )
    axes = {
        n: x if x.dtype == object else x.astype(float) for n, x in grid.axes.items()
    }
    own = any(isinstance(x, Function) for x in outputs.questions.values())
    names = {n: x if isinstance(x, str) else None for n, x in outputs.questions.items()}
    times = None if ts is None else np.asarray(ts, float)
    return {
        "precision": jnp.result_type(float).name,
        "model or seeding": digest(list(dict.fromkeys(models))),
        "grid": digest([axes, grid.paired]),
        "outputs": digest([outputs.curves, names, functions if own else None]),
        "gradients": digest(sorted(builder.gradients)),
        "times": digest([times, settings.times, settings.at]),
        "tolerances": digest([settings.rtol, settings.atol]),
    }
