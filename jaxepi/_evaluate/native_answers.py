"""A model's thresholds and steady states, on the native back end."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from .._models import turnover
from .._models.base import baseline
from .._native import (
    NATIVE,
    NativeFunction,
    Request,
    Solved,
    Unsupported,
    cached,
)
from .._numerics.ode import Status
from .layout import Layout
from .native import Mode, Native, require_sparse

Question = Callable[..., Any]
"""A JAX function of a model, the time at which to read it, and hashable options."""


def _answer(
    layout: Layout,
    question: Question,
    options: tuple,
    is_open: bool,
    is_forced: bool,
    point: Array,
) -> Any:
    model, _ = layout.unpack(point[:-1])
    require_sparse(model, is_forced)
    if baseline(model)._formulation()._dense_roots and not is_forced:
        raise Unsupported("its roots are sums over many configurations, which suit JAX")
    with turnover.assuming(is_open):
        return question(model, point[-1], *options)


def _function(layout: Layout, mode: Mode, *arguments: Any) -> NativeFunction:
    answer = partial(_answer, layout, *arguments)
    return NativeFunction(
        answer, layout.rows + 1, mode is not Mode.VALUES, mode is Mode.REVERSE
    )


ONE_TIME = Request(np.zeros(1))
"""The request of an answer that is not a curve."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class NativeAnswers(Native):
    """What `question(model, at, *options)` gives."""

    question: Question
    options: tuple

    def _make(self) -> NativeFunction:
        arguments = self.question, self.options, self.is_open, self.is_forced
        return cached(_function, self.layout.stacked(), self.mode, *arguments)

    def _run(self, lanes: np.ndarray, request: Request, *options: Any) -> Solved:
        rows = self.program(lanes, *options[:2], request.directions)
        results = rows.reshape(len(lanes), -1, self.program.outputs, 1)
        return Solved(results, np.full(len(lanes), Status.OK), frozenset([NATIVE]))

    def _reversed(
        self, points: np.ndarray, weights: np.ndarray, moving: Any, request: Request
    ) -> np.ndarray:
        rows = self.program(np.hstack([points, weights := weights[..., 0]]))
        values, gradients = np.split(rows, [self.program.outputs], 1)
        spoilt = (np.isnan(values) & (weights != 0)).any(axis=1, keepdims=True)
        return np.where(spoilt, np.nan, gradients[:, moving])

    def _left_to_forward_mode(self, gradients: np.ndarray) -> np.ndarray:
        return np.zeros(gradients.shape, bool)

    def like(self, times: int = 1) -> PyTree:
        with jax.enable_x64(self.is_double):
            dtype = jax.dtypes.canonicalize_dtype
            return jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(x.shape, dtype(x.dtype)),
                self.program.like,
            )
