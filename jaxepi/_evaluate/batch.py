"""From named values to a batch of models, packed into one array with points last."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._ingredients.networks.statistics import (
    STATISTICS,
    names_statistic,
    replace_statistics,
    statistics,
)
from .._ingredients.parameters import replace
from .._ingredients.seeding import SEED, Seed, Seeding, names_seed
from .._models.arguments import single
from .._models.base import Model
from .._numerics.safe import concrete
from .choice import Work
from .layout import Layout


class Batch(NamedTuple):
    """Points that share a compiled program."""

    layout: Layout
    values: Float[np.ndarray, "rows points"]
    tangents: Float[np.ndarray, "gradients rows points"]

    def work(self, curves: bool) -> Work:
        """That of its curves, or else of a question."""
        gradients, _, points = self.tangents.shape
        return Work(self.layout, curves, points, gradients)


class Builder(NamedTuple):
    """Makes the model at each point, from a template or with the user's function."""

    source: Model | Callable[..., Model]
    seed: float | dict[str, float] | str
    gradients: tuple[str, ...]

    @property
    def passes_seed(self) -> bool:
        """Whether the user's function takes the initial prevalence."""
        return (
            callable(self.source) and SEED in inspect.signature(self.source).parameters
        )

    def by_statistics(self, axes: Iterable[str]) -> bool:
        """Whether the template's survey statistics are held, and not its rates."""
        return isinstance(self.source, Model) and names_statistic(axes)

    def build(self, point: dict[str, Any]) -> tuple[Model, Seed]:
        """The model and initial prevalence at one point."""
        values = {name: x for name, x in point.items() if not names_seed(name)}
        seed = point.get(SEED, self.seed)
        parts = {name: point[name] for name in point.keys() - values.keys() - {SEED}}
        if parts or isinstance(seed, str | Mapping):
            seed = replace(Seeding(seed), parts).initial_prevalence
        else:
            seed = jnp.asarray(seed, float)
        if isinstance(self.source, Model):
            change = replace_statistics if self.by_statistics(point) else replace
            return single(change(self.source, values)), seed
        if self.passes_seed:
            values[SEED] = seed
        return single(self.source(**values)), seed

    def _is_a_row(self, name: str, axes: Iterable[str]) -> bool:
        """Whether a gradient is for one of the model's own numbers."""
        if name in STATISTICS or (name == "mu" and self.by_statistics(axes)):
            return False
        return isinstance(self.source, Model) or name not in axes

    def batch(self, fixed: dict[str, Any], free: dict[str, Any], size: int) -> Batch:
        """The packed models, and their tangents along each gradient's parameter."""
        for name in fixed.keys() & self.gradients:
            raise ValueError(f"{name} sets a size, so it has no gradient.")
        built: list[tuple[Layout, list[Any]]] = []

        def varying(
            point: dict[str, Array], nudges: dict[str, Array]
        ) -> dict[int, Array]:
            """The traced arrays, by number. The rest need no call of XLA."""
            point = {n: x + nudges[n] if n in nudges else x for n, x in point.items()}
            model, seed = self.build(fixed | point)
            for name in nudges.keys() - point.keys():
                model = replace_statistics(
                    model, {name: statistics(model)[name] + nudges[name]}
                )
            built.append(Layout.of(model, seed))
            return {i: x for i, x in enumerate(built[-1][1]) if concrete(x) is None}

        def tangent(point: dict[str, Array], name: str) -> dict[int, Array]:
            if self._is_a_row(name, point):
                return {}
            return jax.jvp(lambda h: varying(point, {name: h}), (0.0,), (1.0,))[1]

        def at(point: dict[str, Any]) -> list[dict[int, Array]]:
            return [varying(point, {}), *(tangent(point, n) for n in self.gradients)]

        dtype = jnp.result_type(float)
        points = {name: np.asarray(x, dtype) for name, x in free.items()}
        try:
            copies = jax.vmap(at, axis_size=size)(points)
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                "The function that builds the model is given traced values, so it must "
                "use jax.numpy, and jnp.where in place of `if`."
            ) from error
        layout, arrays = built[0]
        packed = np.zeros((len(copies), layout.rows, size), dtype)
        ends = np.cumsum([x.size for x in arrays])
        for i, (x, end) in enumerate(zip(arrays, ends, strict=True)):
            rows = packed[:, end - x.size : end]
            if i not in copies[0]:
                rows[0] = np.asarray(x).reshape(-1, 1)
            for copy, some in zip(rows, copies, strict=True):
                if i in some:
                    copy[:] = np.asarray(some[i]).reshape(size, -1).T
        for copy, name in zip(packed[1:], self.gradients, strict=True):
            if self._is_a_row(name, free):
                copy[layout.rows_of([name])] = 1.0
        return Batch(layout, packed[0], packed[1:])
