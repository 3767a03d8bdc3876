"""Functions that XLA compiles, and where and when they run."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import get_opaque_trace_state

from .devices import on_device

on_jax_alone = jax.make_user_context(False)
"""To trace in, with `True`, if no question is to call the native back end."""


def untraced() -> contextlib.AbstractContextManager:
    """To compute on concrete values in, even while JAX traces the caller."""
    return jax.core.eval_context()  # pyright: ignore[reportAttributeAccessIssue]


def transformed() -> bool:
    """Whether a JAX transformation is under way."""
    state = get_opaque_trace_state()
    with untraced():
        return state != get_opaque_trace_state()


def is_jit_disabled() -> bool:
    return jax.config.jax_disable_jit  # pyright: ignore[reportAttributeAccessIssue]


class Program:
    """`eqx.filter_jit(function)`, with the stages of `jax.jit` laid open.

    It runs on the device that the user has chosen, even within `on_host`. Any questions
    that it asks stay within it.
    """

    def __init__(self, function: Callable[..., Any], name: str | None = None) -> None:
        self.function, self.name = function, name or function.__name__.strip("_")

        @functools.wraps(function)
        def alone(*arguments: Any) -> Any:
            with on_jax_alone(True):
                return function(*arguments)

        self._alone, self._nested = alone, eqx.filter_jit(alone)
        self._variant = functools.lru_cache(256)(self._new_variant)
        self._lock = threading.Lock()

    def _new_variant(self, structure: Any, others: tuple) -> Any:
        def flat(*arrays: Any) -> Any:
            rest = iter(arrays)
            leaves = (next(rest) if x is None else x for x in others)
            return self._alone(*jax.tree.unflatten(structure, leaves))

        flat.__name__ = self.name
        return jax.jit(flat)

    def _jitted(self, arguments: tuple) -> tuple[Any, list]:
        leaves, structure = jax.tree.flatten(arguments)
        others = tuple(None if eqx.is_array(x) else x for x in leaves)
        arrays = [x for x, other in zip(leaves, others, strict=True) if other is None]
        with self._lock:
            return self._variant(structure, others), arrays

    def __call__(self, *arguments: Any) -> Any:
        if transformed():
            return self._nested(*arguments)
        jitted, arrays = self._jitted(arguments)
        with on_device():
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
        with on_device():
            return self.trace(*arguments).lower().compile()
