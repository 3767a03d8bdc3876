"""A function compiled with options for XLA, from a kept trace if there is one."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import get_opaque_trace_state

from . import traces

QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False}
"""XLA's older emitter compiles branching code in half the time."""

UNOPTIMISED = {"xla_backend_optimization_level": 0}
"""This halves the time to compile again, and doubles the time to run."""

_hurried = False


@contextlib.contextmanager
def hurried() -> Iterator[None]:
    """Leave every program `UNOPTIMISED`, in every thread."""
    global _hurried
    before, _hurried = _hurried, True
    try:
        yield
    finally:
        _hurried = before


@functools.cache
def _accepted(**options: Any) -> dict[str, Any]:
    """The options, if this version of XLA has them and can then compile a barrier."""
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=options)(0.0)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def platform() -> str:
    """Where programs run, as `jax.export` names it: `cuda` or `rocm`, not `gpu`."""
    default = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    name = getattr(default, "platform", default) or jax.default_backend()
    return name if name == "cpu" else jax.export.default_export_platform()


def transformed() -> bool:
    """Whether a JAX transformation is under way."""
    state = get_opaque_trace_state()
    with jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        return state != get_opaque_trace_state()


class Program:
    """`eqx.filter_jit(function)`, which is all that it is within a transformation.

    `options` are XLA's, and apply on a CPU.
    """

    def __init__(
        self, function: Callable[..., Any], name: str | None = None, **options: Any
    ) -> None:
        self.function, self.options = function, options
        self.name = name or function.__name__.strip("_")
        self._nested = eqx.filter_jit(function)
        self._variant = functools.lru_cache(256)(self._new_variant)
        self._lock = threading.Lock()

    @classmethod
    def of_one_model(cls, function: Callable[..., Any]) -> "Program":
        """A program that takes far longer to compile than to run."""
        return cls(function, None, **QUICK_TO_COMPILE)

    def _new_variant(
        self, structure: Any, others: tuple, path: Path | None, *options: tuple
    ) -> Callable[[list], Any]:
        """The jitted function of the arrays, to be made by whoever first needs it."""
        lock, made = threading.Lock(), []

        def flat(*arrays: Any) -> Any:
            rest = iter(arrays)
            leaves = (next(rest) if x is None else x for x in others)
            return self.function(*jax.tree.unflatten(structure, leaves))

        def jitted(arrays: list) -> Any:
            with lock:
                if not made:
                    f = traces.kept(path, flat, platform(), arrays) if path else flat
                    f.__name__ = self.name
                    made.append(jax.jit(f, compiler_options=dict(options)))
            return made[0]

        return jitted

    def _jitted(self, arguments: tuple) -> tuple[Any, list]:
        leaves, structure = jax.tree.flatten(arguments)
        others = tuple(None if eqx.is_array(x) else x for x in leaves)
        arrays = [x for x, other in zip(leaves, others, strict=True) if other is None]
        options = self.options | (UNOPTIMISED if _hurried else {})
        options = _accepted(**options) if (device := platform()) == "cpu" else {}
        path = traces.place(self.name, device, arguments)
        with self._lock:
            variant = self._variant(structure, others, path, *options.items())
        return variant(arrays), arrays

    def __call__(self, *arguments: Any) -> Any:
        if transformed():
            return self._nested(*arguments)
        jitted, arrays = self._jitted(arguments)
        return jitted(*arrays)

    def trace(self, *arguments: Any) -> jax.stages.Traced:
        """What a call would compile."""
        jitted, arrays = self._jitted(arguments)
        return jitted.trace(*arrays)

    def eval_shape(self, *arguments: Any) -> Any:
        """The shapes of what a call would return."""
        return self.trace(*arguments).out_info

    def compiled(self, *arguments: Any) -> jax.stages.Compiled:
        """What a call would run."""
        return self.trace(*arguments).lower().compile()
