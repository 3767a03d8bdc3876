"""Digests of a sweep's inputs, by which a store knows its own sweep.

A user's function counts by the operations and constants that it traces to, so its name
does not matter, and the values that it closes over do.
"""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .._models.base import Model
from .._questions import r0
from .grid import Grid
from .job import Job
from .outputs import Function, ask

# Parameters of JAX's primitives that say where it runs or what it is called.
_INCIDENTAL = re.compile("name|.*sharding.*|.*mesh|devices|debug_info")


class _Digests:
    """Hashes by content, the same in every process."""

    def __init__(self) -> None:
        self.programs: dict[core.Jaxpr, str] = {}
        self.functions = 0
        """How many functions were passed over: only a trace shows what they do."""

    def __call__(self, thing: Any) -> str:
        return hashlib.sha256(repr(self._content(thing)).encode()).hexdigest()

    def _content(self, x: Any) -> Any:
        if isinstance(x, core.ClosedJaxpr):
            return self._content((x.jaxpr, x.consts))
        if isinstance(x, core.Jaxpr):
            if x not in self.programs:
                self.programs[x] = self(_operations(x))
            return self.programs[x]
        if isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
            x = jax.random.key_data(x)
        if hasattr(x, "__array__") and not isinstance(x, type):
            array = np.asarray(x)
            if array.dtype == object:
                return self._content(array.tolist())
            return (
                array.dtype.name,
                array.shape,
                hashlib.sha256(array.tobytes()).digest(),
            )
        if isinstance(x, Mapping):
            return self._content(list(x.items()))
        if isinstance(x, list | tuple):
            return [self._content(item) for item in x]
        if isinstance(x, set | frozenset):
            return sorted(map(self, x))
        if isinstance(x, eqx.Module):
            fields = [getattr(x, f.name, None) for f in dataclasses.fields(x)]
            self.functions += not type(x).__module__.startswith("jaxepi.")
            return type(x).__name__, self._content(fields)
        if callable(x) and not isinstance(x, type):
            self.functions += 1
            return "function"
        return x if isinstance(x, str) else re.sub(" at 0x[0-9a-fA-F]+", "", repr(x))


def _operations(program: core.Jaxpr) -> list[Any]:
    """A program as plain data, with its variables numbered in order of appearance."""
    numbers: dict[Any, int] = {}

    def atoms(variables: Any) -> list[Any]:
        return [
            np.asarray(x.val)
            if isinstance(x, core.Literal)
            else f"{numbers.setdefault(x, len(numbers))}: {x.aval.str_short()}"
            for x in variables
        ]

    found: list[Any] = [atoms([*program.constvars, *program.invars])]
    for step in program.eqns:
        options = {
            name: step.params[name]
            for name in sorted(step.params)
            if not _INCIDENTAL.fullmatch(name)
        }
        found += [step.primitive.name, options, atoms([*step.invars, *step.outvars])]
    return [*found, atoms(program.outvars)]


def _describe(job: Job, fixed: dict[str, Any], free: dict[str, Any]) -> tuple[str, str]:
    """Digests of the model, and of the user's outputs, at one value of each size."""
    builder, digest = job.builder, _Digests()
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
    digest, (builder, outputs, settings) = _Digests(), job[:3]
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
