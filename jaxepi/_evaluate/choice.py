"""Which back end has a piece of work, and telling the user if it will take long."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from .._host import waits
from .._host.machine import cores
from .._models.base import Model, baseline
from .._models.structured.model import Structured
from .._native import JAX, NATIVE, VARIABLE, Unsupported, left_to_jax, require_gpu
from .._numerics.taping import taping
from .._programs.devices import chosen_device, is_accelerator
from .._programs.program import is_jit_disabled, on_jax_alone, transformed, untraced
from .layout import Layout

T = TypeVar("T")

MANY_VARIABLES = 1000
"""Above this, thresholds take long on either back end, and so does anything on JAX."""
_LONG_IN_SECONDS = 10.0
# Rough costs in seconds of one core. A root's grow with the square of its size.
_TO_COMPILE, _TO_COMPILE_A_VARIABLE = 2.0, 4e-4
_NATIVE_CURVE, _JAX_CURVE, _ROOT = 2e-6, 1e-5, 1e-7


def structured_variables(model: Model) -> int:
    """The size of a model on groups or a disease graph; 0 for the other kinds."""
    formulation = baseline(model)._formulation()
    return formulation._size if isinstance(formulation, Structured) else 0


def _example(layout: Layout) -> Model:
    """A model of this layout, whose numbers mean nothing."""
    return baseline(layout.unpack(np.ones(layout.rows))[0])


@functools.lru_cache(256)
def _structured_variables(layout: Layout) -> int:
    with untraced():
        return structured_variables(_example(layout))


@functools.lru_cache(256)
def _size_in_words(layout: Layout) -> str:
    """This may trace the model, so it is left until there is something to say."""

    def initial_state(point: jax.Array) -> jax.Array | None:
        model = baseline(layout.unpack(point[:-1])[0])._formulation()
        problem = model._problem(point[-1], False)
        return None if problem is None else problem.initial()

    count = _structured_variables(layout)
    if not count:
        try:
            with untraced():
                state = jax.eval_shape(initial_state, np.ones(layout.rows + 1))
        except Exception:  # A model whose curves fail may still have thresholds.
            state = None
        count = sum(x.size for x in jax.tree.leaves(state))
    if not count:
        name = type(_example(layout)).__name__
        return f"This {name} model has no set number of variables."
    return f"The model has {count:,} variables."


def _require_primitive(choice: str | None) -> None:
    """Raise `Unsupported` unless the caller's trace can call the native back end."""
    if on_jax_alone.value or taping.value:
        raise Unsupported("this step is inside a larger one that JAX compiles")
    if is_accelerator(chosen_device()) and choice != NATIVE:
        raise Unsupported("it is under jit, vmap or grad on an accelerator")
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.explicit_axes or (mesh.manual_axes and mesh.auto_axes):
        raise Unsupported("its arrays are split among devices")


class Work(NamedTuple):
    """A call of a back end, for curves or else for a threshold or a steady state."""

    layout: Layout
    curves: bool
    points: int = 1
    slopes: int = 0

    def _looks_long(self, on_jax: bool) -> bool:
        size = _structured_variables(self.layout)
        if size > MANY_VARIABLES and (on_jax or not self.curves):
            return True
        points = max(self.points, waits.expected_points())
        if self.curves:
            each = (_JAX_CURVE if on_jax else _NATIVE_CURVE) * (1 + self.slopes)
        else:
            each = _ROOT * size
        # The smallest models have about ten variables.
        running = points * each * max(size, 10)
        compiling = _TO_COMPILE + _TO_COMPILE_A_VARIABLE * size
        compiling *= 2 if self.slopes else 1
        return compiling + running / cores() > _LONG_IN_SECONDS

    def _explain(self, back_end: str, reason: str, at_once: bool) -> None:
        def sentences() -> str:
            result = "its curves" if self.curves else "the answer"
            size = _size_in_words(self.layout)
            return f"{size} {back_end} finds {result}, as {reason}."

        waits.explain(sentences, at_once)

    def on_jax(self, reason: str) -> None:
        """Explain that JAX has the work. This corrects any earlier announcement."""
        self._explain("JAX", reason, self._looks_long(True) or waits.was_announced())

    def on_workers(self) -> None:
        """Explain that the user's executor has the work."""
        waits.explain(
            lambda: (
                f"{_size_in_words(self.layout)} The executor's workers solve it, and "
                "each chooses its back end."
            ),
            self._looks_long(False),
        )

    def natively(
        self, serve: Callable[[], T], choice: str | None, traced: bool = False
    ) -> T | None:
        """`serve()`; or `None` if the work is JAX's.

        Args:
            serve: Uses the native back end, and may raise `Unsupported`.
            choice: The back end that the user has forced.
            traced: Whether `serve` works under JAX's transformations.
        """
        if choice == JAX:
            return self.on_jax(f"{VARIABLE} is {JAX}")
        require_gpu(choice)
        try:
            if is_jit_disabled():
                raise Unsupported("jit is disabled")
            if transformed():
                if not traced:
                    raise Unsupported("it is under jit, vmap or grad")
                _require_primitive(choice)
            reason = f"{VARIABLE} is {choice}" if choice else "it is the fastest"
            self._explain("The native back end", reason, self._looks_long(False))
            return serve()
        except Unsupported as cause:
            left_to_jax(str(cause), choice)
            return self.on_jax(f"the native back end cannot: {cause}")
