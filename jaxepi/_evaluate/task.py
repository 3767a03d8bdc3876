"""One call of a question under JAX's transformations."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._host.waits import wait
from .._ingredients.seeding import Seed
from .._models.base import Model
from .._native import NATIVE, Request, left_to_jax
from .._numerics.safe import concrete
from .._programs.program import untraced
from .choice import Work
from .native import Native

T = TypeVar("T")


class Point(NamedTuple):
    """The arguments whose numbers make a row. They may differ within a batch."""

    model: Model
    seed: Seed
    time: Array
    """That of the seeding, or at which to read the rates."""


class Shared(NamedTuple):
    """The arguments that all points of a native call share."""

    elapsed: Any = np.zeros(1)
    rtol: Any = None
    atol: Any = None
    max_steps: int | None = None

    def request(self, backend: str | None) -> Request:
        rtol, atol = (x if x is None else float(x) for x in (self.rtol, self.atol))
        elapsed = np.asarray(self.elapsed, float)
        return Request(elapsed, rtol, atol, self.max_steps, backend=backend)


def _is_traced(x: Any) -> bool:
    return eqx.is_array(x) and concrete(x) is None


def _is_valid(request: Request) -> bool:
    tolerances = [x for x in (request.rtol, request.atol) if x is not None]
    times = request.ts.min() >= 0 and request.ts.max() < np.inf
    return bool(times) and all(0 < x < np.inf for x in tolerances)


@dataclasses.dataclass(eq=False)
class Task:
    """It holds the concrete arguments, and knows where the traced ones belong.

    Those are its *inputs*: first of the `Point`, then of the `Shared` arguments, and
    then the rate at which people enter, if that is traced and the native program
    assumes that it is above 0.
    """

    native: Native
    definition: Callable[[Point, Shared], tuple[PyTree, Array]]
    """The same outputs and their `Status`, by JAX."""
    work: Work
    choice: str | None
    """The back end that the user has forced."""
    point: dataclasses.InitVar[Point]
    settings: dataclasses.InitVar[Shared]
    may_be_closed: bool = False

    def __post_init__(self, point: Point, settings: Shared) -> None:
        leaves, self._arguments = jax.tree.flatten((point, settings))
        self._concrete = [None if _is_traced(x) else x for x in leaves]
        arrays = [x for x in jax.tree.leaves(point) if eqx.is_array(x)]
        ends = list(itertools.accumulate(x.size for x in arrays))
        self._template, self._rows = np.zeros(ends[-1]), list[slice]()
        for x, end in zip(arrays, ends, strict=True):
            if _is_traced(x):
                self._rows.append(slice(end - x.size, end))
            else:
                self._template[end - x.size : end] = np.asarray(x).ravel()
        self._settings: list[Any] = [
            None if _is_traced(x) else np.asarray(x) if eqx.is_array(x) else x
            for x in settings
        ]
        self._traced_settings = [i for i, x in enumerate(settings) if _is_traced(x)]

        self.inputs = [
            jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves if _is_traced(x)
        ]
        self.shared = range(len(self._rows), len(self.inputs))
        self.n_inputs = len(self.inputs) + self.may_be_closed
        self.times = len(settings.elapsed)
        self.like, self.structure = jax.tree.flatten(self.native.like(self.times))
        self.status = jax.ShapeDtypeStruct((), jnp.result_type(int))

    @staticmethod
    def traced(point: Point, settings: Shared) -> list[Array]:
        return [x for x in jax.tree.leaves((point, settings)) if _is_traced(x)]

    def rows(self, inputs: Sequence[int]) -> np.ndarray:
        """The places of these inputs among a point's numbers."""
        return np.r_[tuple(self._rows[i] for i in inputs)]

    def unpack(
        self, inputs: Sequence[np.ndarray], batch: tuple[int, ...]
    ) -> tuple[np.ndarray, Request]:
        """The points of a batch, which are NaN if the times or tolerances are bad."""
        points = np.empty((*batch, self._template.size))
        points[:] = self._template
        for rows, x in zip(self._rows, inputs, strict=False):
            points[..., rows] = x.reshape(*x.shape[: len(batch)], -1)
        settings = list(self._settings)
        for place, i in zip(self._traced_settings, self.shared, strict=True):
            settings[place] = inputs[i].reshape(self.inputs[i].shape)
        request = Shared(*settings).request(NATIVE)
        if self.shared and not _is_valid(request):
            points[:], request = np.nan, Request(np.zeros(self.times))
        return points.reshape(math.prod(batch), -1), request

    def is_closed(self, inputs: Sequence[Any], as_array: Callable) -> Any:
        """Whether nobody enters, for each point whose native program assumes so."""
        return self.may_be_closed and as_array(inputs[self.n_inputs - 1]) <= 0

    def by_jax(self, inputs: Sequence[Array]) -> tuple[list[Array], Array]:
        """The leaves of the outputs, and their `Status`."""
        given = iter(inputs)
        leaves = [next(given) if x is None else x for x in self._concrete]
        outputs, status = self.definition(*self._arguments.unflatten(leaves))
        pairs = zip(jax.tree.leaves(outputs), self.like, strict=True)
        status = jnp.asarray(status, self.status.dtype)
        return [jnp.asarray(x, y.dtype) for x, y in pairs], status

    def natively(self, serve: Callable[[], T], points: int) -> T | None:
        """`serve()`, or `None` if JAX must compute the outputs."""
        with untraced(), wait("Compiling"):
            return self.work._replace(points=points).natively(serve, self.choice)

    def leave_to_jax(self, cause: str) -> None:
        """Raise if the user has forced the native back end."""
        left_to_jax(cause, self.choice)
