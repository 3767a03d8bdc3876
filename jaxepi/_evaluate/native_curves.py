"""A model's curves, on the native back end."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._ingredients.schedules import since
from .._ingredients.seeding import is_valid_seed
from .._models import answers, turnover
from .._models.base import benign, is_valid_at
from .._models.results import Observed
from .._native import (
    Request,
    Solved,
    Solver,
    Unsupported,
    cached,
)
from .._numerics.ode import Problem
from .definitions import Wanted
from .layout import Layout
from .native import Mode, Native, require_sparse


def _build(
    layout: Layout,
    wanted: Wanted,
    slopes: bool,
    is_open: bool,
    is_forced: bool,
    point: Array,
) -> tuple[Problem, Array]:
    (model, seed), start = layout.unpack(point[:-1]), point[-1]
    require_sparse(model, is_forced)
    valid = is_valid_at(model, start) & is_valid_seed(seed)
    model = model._formulation(seed, wanted.measures)
    model, seed = benign((since(model, start, slopes), seed), valid)
    with turnover.assuming(is_open):
        problem = answers.problem(model, seed, wanted.states, wanted.measures)
    if problem is None:
        raise Unsupported(f"this {type(model).__name__} is not a system of ODEs")
    return problem, valid


def _keep(wanted: Wanted, observed: Observed) -> tuple[list[Array], Any]:
    # Where a model sets its own curves to NaN, its measures are NaN too.
    doubt = jnp.where(jnp.isnan(observed.curves.population), jnp.nan, 0.0)
    curves = [x + doubt for x in wanted.chosen(observed.curves, observed.values)]
    return curves, observed.states if wanted.states else None


def _solver(
    layout: Layout, wanted: Wanted, mode: Mode, width: int | None, *assumptions: bool
) -> Solver:
    slopes = mode is not Mode.VALUES
    build = partial(_build, layout, wanted, slopes, *assumptions)
    keep = partial(_keep, wanted)
    return Solver(build, keep, layout.rows + 1, slopes, width, mode is Mode.REVERSE)


@dataclasses.dataclass(frozen=True, kw_only=True)
class NativeCurves(Native):
    """A list of curves, and then any states."""

    wanted: Wanted

    def _make(self) -> Solver:
        width = next((x for x in (2, 4) if self.lanes and self.lanes <= x), None)
        options = self.wanted, self.mode, width, self.is_open, self.is_forced
        return cached(_solver, self.layout.for_tape(), *options)

    def _run(self, lanes: np.ndarray, request: Request, *options: Any) -> Solved:
        return self.program(lanes, request, *options)

    def _reversed(
        self, points: np.ndarray, weights: np.ndarray, moving: Any, request: Request
    ) -> np.ndarray:
        return self.program.cotangents(points, weights, moving, request)

    def like(self, times: int) -> PyTree:
        """This traces nothing, unless states are wanted."""
        states = self.program.like[1] if self.wanted.states else None
        once = [np.zeros(()) for _ in self.wanted.curves], states
        dtype = np.float64 if self.is_double else np.float32
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((times, *x.shape), dtype), once
        )

    def only(self, leaves: Sequence[int]) -> tuple[Self, list[int]]:
        every = self.wanted.curves
        curves = tuple(dict.fromkeys(every[i] for i in leaves if i < len(every)))
        # Even if no curve is wanted, one is needed to tell whether the solve succeeds.
        curves = curves or ("prevalence",)
        wanted = Wanted(curves, any(i >= len(every) for i in leaves))
        places = [
            curves.index(every[i]) if i < len(every) else i - len(every) + len(curves)
            for i in leaves
        ]
        return dataclasses.replace(self, wanted=wanted), places
