"""Refusing a grid that has an impossible point, before anything is solved."""

import itertools
from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxepi as je

from .._ingredients.domains import PROBABILITY
from .._ingredients.fields import is_valid
from .._ingredients.seeding import names_seed
from . import kinds
from .format.tables import Table

Grid = dict[str, np.ndarray]
_MOST_ONE_BY_ONE = 32


def _count(points: Grid) -> int:
    return max(map(len, points.values()), default=1)


def _bad(point: dict[str, Any], error: ValueError) -> ValueError:
    where = ", ".join(f"{name} = {x:g}" for name, x in point.items())
    return ValueError(f"The grid has a bad point, {where}. {error}")


def _check_tables(model: Table, sizes: dict[str, int], points: Grid) -> None:
    """Raise for the first bad point, found by halving."""
    count = _count(points)
    rates = {name: x[0] if count == 1 else x for name, x in points.items()}
    try:
        kinds.build(model, sizes | rates)
    except ValueError as error:
        if count == 1:
            raise _bad(sizes | rates, error) from None
        for half in (slice(count // 2), slice(count // 2, None)):
            _check_tables(model, sizes, {name: x[half] for name, x in points.items()})


def _check_population(model: Any, sizes: dict[str, int], points: Grid) -> None:
    """The same for a population, which explains its limits only for one point."""

    def require(rows: Iterable[int]) -> None:
        for i in rows:
            point = sizes | {name: x[i] for name, x in points.items()}
            try:
                je.replace(model, point)
            except ValueError as error:
                raise _bad(point, error) from None

    def valid(point: dict[str, Any]) -> Any:
        return is_valid(je.replace(model, sizes | point))

    require(range(min(_count(points), _MOST_ONE_BY_ONE)))
    if _count(points) > _MOST_ONE_BY_ONE:
        require(np.flatnonzero(~np.asarray(jax.jit(jax.vmap(valid))(points))))


def check_grid(table: Table, model: Any, grid: Grid, paired: bool) -> None:
    """Raise if the model of this `[model]` table cannot take a point of the grid."""
    for name in filter(names_seed, grid):
        PROBABILITY.check(name, grid[name])
    grid = {name: x for name, x in grid.items() if not names_seed(name)}
    sizes = [name for name, x in grid.items() if x.dtype.kind == "i"]
    check = partial(_check_tables, table)
    if kinds.has_population(model):
        check = partial(_check_population, model)
    if not paired:
        # Each limit on the rates is monotone in each of them, so the corners decide.
        ends = (
            np.unique(x if k in sizes else [x.min(), x.max()]) for k, x in grid.items()
        )
        corners = zip(*itertools.product(*ends), strict=True)
        grid = dict(zip(grid, map(np.array, corners), strict=True))
    for size in itertools.product(*(np.unique(grid[name]).tolist() for name in sizes)):
        fixed = dict(zip(sizes, size, strict=True))
        here = np.ones(_count(grid), bool)
        for name, value in fixed.items():
            here &= grid[name] == value
        if here.any():
            check(fixed, {k: x[here] for k, x in grid.items() if k not in fixed})
