"""From axis values to a batch of models, packed into one array with points last."""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._fields import PROBABILITY, unknown
from .._models.base import Model
from .._parameters import find_number, parameters, replace, settable
from .._questions import single
from .grid import Grid

SEED = "initial_prevalence"


class Layout(NamedTuple):
    """How to unpack a model and its seeding. Being hashable, it keys compilation."""

    structure: Any
    others: tuple[Any, ...]
    shapes: tuple[tuple[int, ...] | None, ...]

    @property
    def rows(self) -> int:
        """How many numbers a point has."""
        return sum(math.prod(shape) for shape in self.shapes if shape is not None)

    def unpack(self, packed: Any) -> tuple[Model, Array]:
        """The model and initial prevalence, keeping any axes after the first."""
        leaves, row = [], 0
        for other, shape in zip(self.others, self.shapes, strict=True):
            if shape is None:
                leaves.append(other)
                continue
            rows = packed[row : row + math.prod(shape)]
            leaves.append(rows.reshape(shape + packed.shape[1:]))
            row += len(rows)
        return jax.tree.unflatten(self.structure, leaves)


class Batch(NamedTuple):
    """Points that share a compiled program."""

    layout: Layout
    values: Float[np.ndarray, "rows points"]
    tangents: Float[np.ndarray, "gradients rows points"]


class Builder(NamedTuple):
    """Makes the model at each point, from a template or with the user's function."""

    source: Model | Callable[..., Model]
    seed: float
    gradients: tuple[str, ...]
    static: tuple[str, ...] = ()
    """The axes that set sizes, and so cannot be traced."""

    @property
    def passes_seed(self) -> bool:
        """Whether the user's function takes the initial prevalence."""
        return (
            callable(self.source) and SEED in inspect.signature(self.source).parameters
        )

    def build(self, point: dict[str, Any]) -> tuple[Model, Array]:
        """The model and initial prevalence at one point."""
        values = dict(point)
        seed = jnp.asarray(values.pop(SEED, self.seed), float)
        if isinstance(self.source, Model):
            return single(replace(self.source, values)), seed
        if self.passes_seed:
            values[SEED] = seed
        return single(self.source(**values)), seed

    def for_grid(self, grid: Grid) -> "Builder":
        """Check the axes, and find the static ones."""
        if SEED in grid.axes and not PROBABILITY.contains(grid.axes[SEED]).any():
            PROBABILITY.check(SEED, grid.axes[SEED])
        axes = {name: axis for name, axis in grid.axes.items() if name != SEED}
        if isinstance(self.source, Model):
            static = [n for n, x in axes.items() if _sets_size(self.source, n, x)]
        else:
            _check_arguments(self.source, list(axes))
            static = [n for n in axes if self._needs_value(grid, n)]
        return self._replace(static=tuple(static))

    def _needs_value(self, grid: Grid, name: str) -> bool:
        """Whether the user's function fails when this whole-number axis is traced."""
        if not _is_discrete(grid.axes[name]):
            return False
        if grid.axes[name].dtype == object:
            return True
        fixed = [n for n, x in grid.axes.items() if _is_discrete(x) and n != name]
        point = {n: grid.axes[n].item(0) for n in fixed}
        traced = {n: 1.0 for n in grid.axes if n not in fixed}
        try:
            eqx.filter_eval_shape(
                lambda x: self.build(point | x), jax.tree.map(jnp.asarray, traced)
            )
        except (TypeError, ValueError, IndexError, KeyError):
            return True
        return False

    def groups(self, grid: Grid) -> Iterator[tuple[np.ndarray | None, dict, dict]]:
        """Which points (`None` for all) share static values, those, and the rest."""
        points = grid.points()
        free = {n: x for n, x in points.items() if n not in self.static}
        if all(grid.axes[name].size == 1 for name in self.static):
            yield None, {n: grid.axes[n].item(0) for n in self.static}, free
            return
        columns = [points[name] for name in self.static]
        labels = [[repr(v) for v in x] if x.dtype == object else x for x in columns]
        codes = np.stack([np.unique(x, return_inverse=True)[1] for x in labels], axis=1)
        _, firsts, group = np.unique(codes, True, True, axis=0)
        for i, first in enumerate(firsts):
            index = np.flatnonzero(group == i)
            fixed = {name: points[name].item(first) for name in self.static}
            yield index, fixed, {name: x[index] for name, x in free.items()}

    def batch(self, fixed: dict[str, Any], free: dict[str, Any], size: int) -> Batch:
        """The packed models, and their tangents along each gradient's parameter."""
        layouts = []

        def arrays(point: dict[str, Array], nudges: dict[str, Array]) -> list[Array]:
            point = {n: x + nudges[n] if n in nudges else x for n, x in point.items()}
            model, seed = self.build(fixed | point)
            for name in nudges.keys() - point.keys() - {SEED}:
                moved = find_number(model, name).value + nudges[name]
                model = replace(model, {name: moved})
            if SEED in nudges and SEED not in point:
                seed += nudges[SEED]
            leaves, structure = jax.tree.flatten((model, seed))
            others = tuple(None if eqx.is_array(x) else x for x in leaves)
            shapes = tuple(x.shape if eqx.is_array(x) else None for x in leaves)
            layouts.append(Layout(structure, others, shapes))
            return list(filter(eqx.is_array, leaves))

        def tangent(point: dict[str, Array], name: str) -> list[Array]:
            if name in fixed:
                raise ValueError(f"{name} sets a size, so it has no gradient.")
            return jax.jvp(lambda h: arrays(point, {name: h}), (0.0,), (1.0,))[1]

        def at(point: dict[str, Any]) -> list[list[Array]]:
            return [arrays(point, {}), *(tangent(point, n) for n in self.gradients)]

        points = {
            name: np.asarray(x, jnp.result_type(float)) for name, x in free.items()
        }
        try:
            found = jax.vmap(at, out_axes=-1, axis_size=size)(points)
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                "The function that builds the model is given traced values, so it must "
                "use jax.numpy, and jnp.where in place of `if`."
            ) from error
        packed = np.stack(
            [
                np.concatenate([np.asarray(x).reshape(-1, size) for x in xs])
                for xs in found
            ]
        )
        return Batch(layouts[0], packed[0], packed[1:])


def _is_discrete(axis: np.ndarray) -> bool:
    return axis.dtype == object or bool(np.all(axis == np.round(axis)))


def _sets_size(model: Model, name: str, axis: np.ndarray) -> bool:
    """Whether an axis of a template is static. Raise if it cannot be swept."""
    slot = settable(model).get(name)
    if slot is None:
        raise unknown("parameter", name, [*parameters(model), SEED])
    if slot.domain is None or axis.dtype == object:
        for value in axis if axis.dtype == object else np.unique(axis).tolist():
            replace(model, {name: value})
        return True
    if not slot.domain.contains(axis).any():
        slot.domain.check(name, axis)
    return False


def _check_arguments(function: Any, names: list[str]) -> None:
    if not callable(function):
        raise ValueError(
            "Expected a model, or a function from axis values to a model, but got a "
            f"{type(function).__name__}."
        )
    signature = inspect.signature(function)
    if SEED in signature.parameters:
        names = [*names, SEED]
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ValueError(
            f"The function that builds the model takes {signature}, but the axes are "
            f"{', '.join(names)}: {error}."
        ) from None
