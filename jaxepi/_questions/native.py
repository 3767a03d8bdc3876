"""Curves on the native back end."""

import functools
import threading
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.fields import is_valid
from .._ingredients.measures import Measure
from .._ingredients.schedules import since
from .._ingredients.seeding import is_valid_seed
from .._models import turnover
from .._models.base import benign
from .._models.results import Observed
from .._native import Solver, Unsupported
from .._numerics import safe
from .._numerics.ode import Problem
from .layout import Layout

Curve = str | Measure
"""A field of a `Solution`, or a measure."""

_making = threading.Lock()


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


@functools.lru_cache(64)
def _solver(
    layout: Layout, wanted: Wanted, is_open: bool, single: bool, forced: bool
) -> Solver | str:
    """The solver; or why there is none, which is as slow to find out."""

    def build(point: Array) -> tuple[Problem, Array]:
        (model, seed), start = layout.unpack(point[:-1]), point[-1]
        valid = is_valid(model) & is_valid_seed(seed)
        model = model._solver(seed, wanted.measures)
        if model._dense and not forced:
            raise Unsupported("its tape is too long to pay")
        model, seed = benign((since(model, start, wanted.slopes), seed), valid)
        with turnover.assuming(is_open):
            problem = model._course(seed, wanted.states, wanted.measures)
        if problem is None:
            raise Unsupported(f"this {model._name} is not a system of ODEs")
        return problem, valid

    def keep(observed: Observed) -> tuple[list[Array], Any]:
        # Where a model cannot vouch for its own curves, no measure holds either.
        doubt = jnp.where(jnp.isnan(observed.curves.population), jnp.nan, 0.0)
        curves = [x + doubt for x in wanted.chosen(observed.curves, observed.values)]
        return curves, observed.states if wanted.states else None

    width = 2 if wanted.alone else None
    try:
        with safe.given_in_single(single):
            return Solver(build, keep, layout.rows + 1, wanted.slopes, width)
    except Unsupported as cause:
        return str(cause)


def solver(layout: Layout, wanted: Wanted, values: Any, choice: str | None) -> Solver:
    """The solver for these packed points, which it takes with `start` after each.

    `choice` is the back end that the user has forced, if any.

    Raises:
        Unsupported: If JAX must solve them.
    """
    endemic = any(isinstance(x, str) for x in layout.others)
    is_open = endemic and turnover.is_open(layout.unpack(values)[0])
    with _making:
        found = _solver(layout, wanted, is_open, not safe.is_double(), bool(choice))
    if isinstance(found, str):
        raise Unsupported(found)
    return found
