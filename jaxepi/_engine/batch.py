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
from .._ingredients.parameters import M, find_number, replace
from .._ingredients.seeding import SEED, Seed, Seeding, names_seed
from .._models.base import Model
from .._questions.arguments import single
from .._questions.layout import Layout


class Batch(NamedTuple):
    """Points that share a compiled program."""

    layout: Layout
    values: Float[np.ndarray, "rows points"]
    tangents: Float[np.ndarray, "gradients rows points"]


def _moved(component: M, name: str, nudge: Array, by_statistics: bool = False) -> M:
    if name in STATISTICS or (by_statistics and name == "mu"):
        value = statistics(component)[name]
        return replace_statistics(component, {name: value + nudge})
    return replace(component, {name: find_number(component, name).value + nudge})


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

    def batch(self, fixed: dict[str, Any], free: dict[str, Any], size: int) -> Batch:
        """The packed models, and their tangents along each gradient's parameter."""
        layouts = []

        def arrays(point: dict[str, Array], nudges: dict[str, Array]) -> list[Array]:
            point = {n: x + nudges[n] if n in nudges else x for n, x in point.items()}
            model, seed = self.build(fixed | point)
            for name in nudges.keys() - point.keys():
                if names_seed(name):
                    seed = _moved(Seeding(seed), name, nudges[name]).initial_prevalence
                else:
                    model = _moved(model, name, nudges[name], self.by_statistics(point))
            layout, leaves = Layout.of(model, seed)
            layouts.append(layout)
            return leaves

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
