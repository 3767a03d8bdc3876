"""Curves and other questions on the native back end."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._ingredients.measures import Measure
from .._ingredients.schedules import since
from .._ingredients.seeding import is_valid_seed
from .._models import answers, turnover
from .._models.base import Model, baseline, benign, is_valid_at
from .._models.results import Observed
from .._native import Function, Solver, Unsupported, made, unflatten
from .._numerics.ode import Problem
from .layout import Layout

Curve = str | Measure
"""A field of a `Solution`, or a measure."""
Question = Callable[..., Any]
"""A JAX function of a model, the time at which to read it, and hashable options."""


class Wanted(NamedTuple):
    """What a solver is to give at each time."""

    curves: tuple[Curve, ...]
    states: bool = False
    slopes: bool = False
    alone: bool = False
    """Whether points come one at a time. Narrow vectors then stay in the cache."""

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(x for x in self.curves if isinstance(x, Measure))

    def chosen(self, curves: Any, values: Any) -> list[Array]:
        """Each curve, from the model's own or from the values of the measures."""
        return [
            getattr(curves, x) if isinstance(x, str) else values[self.measures.index(x)]
            for x in self.curves
        ]


def _require_sparse(model: Model, is_forced: bool) -> None:
    if model._formulation()._dense and not is_forced:
        raise Unsupported("its variables form a full matrix, which suits JAX")


def _build(
    layout: Layout, wanted: Wanted, is_open: bool, is_forced: bool, point: Array
) -> tuple[Problem, Array]:
    (model, seed), start = layout.unpack(point[:-1]), point[-1]
    _require_sparse(model, is_forced)
    valid = is_valid_at(model, start) & is_valid_seed(seed)
    model = model._formulation(seed, wanted.measures)
    model, seed = benign((since(model, start, wanted.slopes), seed), valid)
    with turnover.assuming(is_open):
        problem = answers.problem(model, seed, wanted.states, wanted.measures)
    if problem is None:
        raise Unsupported(f"this {type(model).__name__} is not a system of ODEs")
    return problem, valid


def _keep(wanted: Wanted, observed: Observed) -> tuple[list[Array], Any]:
    # Where a model cannot vouch for its own curves, no measure holds either.
    doubt = jnp.where(jnp.isnan(observed.curves.population), jnp.nan, 0.0)
    curves = [x + doubt for x in wanted.chosen(observed.curves, observed.values)]
    return curves, observed.states if wanted.states else None


def _solver(layout: Layout, wanted: Wanted, is_open: bool, is_forced: bool) -> Solver:
    build = partial(_build, layout, wanted, is_open, is_forced)
    width = 2 if wanted.alone else None
    return Solver(build, partial(_keep, wanted), layout.rows + 1, wanted.slopes, width)


def solver(layout: Layout, wanted: Wanted, values: Any, choice: str | None) -> Solver:
    """The solver for these packed points, which it takes with `start` after each.

    `choice` is the back end that the user has forced, if any.

    Raises:
        Unsupported: If JAX must solve them.
    """
    layout = layout.stacked()
    endemic = any(isinstance(x, str) for x in layout.others)
    is_open = endemic and turnover.is_open(layout.unpack(values)[0])
    return made(_solver, layout, wanted, is_open, choice is not None)


def _answer(
    layout: Layout, question: Question, options: tuple, is_forced: bool, point: Array
) -> Any:
    model, _ = layout.unpack(point[:-1])
    _require_sparse(model, is_forced)
    if baseline(model)._formulation()._dense_roots and not is_forced:
        raise Unsupported("its roots are sums over many configurations, which suit JAX")
    return question(model, point[-1], *options)


def _function(
    layout: Layout, question: Question, options: tuple, slopes: bool, is_forced: bool
) -> Function:
    answer = partial(_answer, layout, question, options, is_forced)
    return Function(answer, layout.rows + 1, slopes)


def function(
    layout: Layout, question: Question, options: tuple, slopes: bool, choice: str | None
) -> Function:
    """As `solver`, for a question. It takes the time of reading after each point."""
    layout = layout.stacked()
    return made(_function, layout, question, options, slopes, choice is not None)


def packed(arrays: list[Any]) -> np.ndarray:
    """Their numbers, end to end."""
    return np.concatenate([np.asarray(x) for x in arrays], None, dtype=float)


def as_jax(tree: Any, like: Any = None) -> Any:
    """NumPy's arrays as JAX's, in the current precision or the types of `like`."""
    like = tree if like is None else like
    canonical = jax.dtypes.canonicalize_dtype
    with np.errstate(over="ignore"):
        return jax.device_put(
            jax.tree.map(lambda x, y: x.astype(canonical(y.dtype)), tree, like)
        )


def answer(
    question: Question, model: Model, at: Array, options: tuple, choice: str | None
) -> Any:
    """`question(model, at, *options)`."""
    layout, arrays = Layout.of(model, None)
    asked = function(layout, question, options, False, choice)
    found = unflatten(asked.like, asked(packed([*arrays, at])[None])[:, 0])
    return as_jax(jax.tree.map(lambda x: x[0], found), asked.like)
