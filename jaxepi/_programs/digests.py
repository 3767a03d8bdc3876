"""Hashes of models, arrays and traced programs, the same in every process."""

import dataclasses
import hashlib
import re
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

# Parameters of JAX's primitives that say where it runs or what it is called.
_INCIDENTAL = re.compile("name|.*sharding.*|.*mesh|devices|debug_info")


class Digests:
    """Hashes by content."""

    def __init__(self) -> None:
        self.programs: dict[core.Jaxpr, str] = {}
        self.functions = 0
        """How many functions were passed over: only a trace shows what they do."""

    def __call__(self, thing: Any) -> str:
        return hashlib.sha256(repr(self._content(thing)).encode()).hexdigest()

    def _program(self, x: core.Jaxpr) -> str:
        if x not in self.programs:
            self.programs[x] = self(_operations(x))
        return self.programs[x]

    def _content(self, x: Any) -> Any:
        if isinstance(x, core.ClosedJaxpr):  # From JAX 0.12, every program is one.
            return [self._program(x.jaxpr), self._content(x.consts)]
        if isinstance(x, core.Jaxpr):
            return self._program(x)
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
            both = ((f, getattr(x, f.name, None)) for f in dataclasses.fields(x))
            fields = [
                (f.name, value) if "omissible" in f.metadata else value
                for f, value in both
                if value is not None or "omissible" not in f.metadata
            ]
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

    description: list[Any] = [atoms([*program.constvars, *program.invars])]
    for step in program.eqns:
        options = {
            name: step.params[name]
            for name in sorted(step.params)
            if not _INCIDENTAL.fullmatch(name)
        }
        description += [
            step.primitive.name,
            options,
            atoms([*step.invars, *step.outvars]),
        ]
    return [*description, atoms(program.outvars)]
