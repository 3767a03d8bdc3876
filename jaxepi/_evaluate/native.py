"""Values, tangents and cotangents for rows of numbers, on the native back end.

A row, or *point*, has the numbers of a `Layout`, and then the time of the seeding or at
which to read the rates. Outputs have the axes (output, time); an answer that is not a
curve has one time.
"""

import abc
import contextlib
import dataclasses
import enum
import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import PyTree

from .._ingredients.fields import components
from .._ingredients.transitions import Target
from .._models.base import Model
from .._native import (
    Advance,
    Request,
    Solved,
    Unsupported,
)
from .._numerics import safe
from .._programs.program import untraced
from .layout import Layout

# The most numbers to lay out at once, since each direction takes a copy of its point.
_MOST_NUMBERS = 2**22
# A pass backwards costs about as much as so many directions forwards.
_COST_OF_REVERSE = 2
# So many lanes cost hardly more than one.
_FREE_LANES = 8


class Mode(enum.Enum):
    """What a program is compiled to give."""

    VALUES = enum.auto()
    FORWARD = enum.auto()
    REVERSE = enum.auto()


def _ignore(points: float) -> None:
    pass


@dataclasses.dataclass(frozen=True, kw_only=True)
class Native(abc.ABC):
    """Some outputs of the models of one layout.

    Making its `program` raises `Unsupported` if JAX must serve them.
    """

    layout: Layout
    is_forced: bool
    """Whether the user wants this back end even where JAX is the faster."""
    is_open: bool = False
    """Whether people may be assumed to enter; see `turnover`."""
    mode: Mode = Mode.VALUES
    lanes: int | None = None
    """How many there are to fill, if known. Narrow vectors stay in the cache."""
    is_double: bool = dataclasses.field(default_factory=safe.is_double)

    @abc.abstractmethod
    def _make(self) -> Any:
        """The `program`."""

    @abc.abstractmethod
    def _run(self, lanes: np.ndarray, request: Request, *options: Any) -> Solved:
        """The `program`, with the options of a `Solver`."""

    @abc.abstractmethod
    def _reversed(
        self, points: np.ndarray, weights: np.ndarray, moving: Any, request: Request
    ) -> np.ndarray:
        """As `Solver.cotangents`."""

    @abc.abstractmethod
    def like(self, times: int) -> PyTree:
        """The shapes and types of the outputs."""

    def only(self, leaves: Sequence[int]) -> tuple[Self, list[int]]:
        """One that has at least these leaves of the outputs, and their places there."""
        return self, list(leaves)

    @contextlib.contextmanager
    def _tracing(self) -> Iterator[None]:
        """Apart from the caller's own trace, and from its mesh of devices."""
        no_mesh = jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))
        with untraced(), no_mesh, jax.enable_x64(self.is_double):
            yield

    @cached_property
    def program(self) -> Any:
        with self._tracing():
            return self._make()

    def split(self, outputs: np.ndarray, like: list[Any]) -> list[np.ndarray]:
        """From the last axes (output, time) to the leaves of what it is `like`."""
        *batch, _, times = outputs.shape
        ends = itertools.accumulate((x.size // times for x in like), initial=0)
        parts = (outputs[..., slice(*cut), :] for cut in itertools.pairwise(ends))
        pairs = zip(parts, like, strict=True)
        return [x.swapaxes(-1, -2).reshape((*batch, *y.shape)) for x, y in pairs]

    def values(
        self,
        points: np.ndarray,
        request: Request,
        advance: Advance = _ignore,
        most: int | None = None,
        into: np.ndarray | None = None,
    ) -> Solved:
        """The results have the axes (point, 1, output, time). Failures are NaN.

        The other arguments are those of a `Solver`.
        """
        return self._run(points, request, advance, most, into)

    def tangents(
        self,
        points: np.ndarray,
        directions: np.ndarray,
        request: Request,
        advance: Advance = _ignore,
        most: int | None = None,
    ) -> Solved:
        """As `values`, each followed by its tangents in a point's `directions`.

        Those have the axes (point, direction, number), and may leave out the time.
        """
        (count, copies, given), numbers = directions.shape, points.shape[1]
        shape = self.program.outputs, request.ts.size
        results, statuses = np.empty((count, 1 + copies, *shape)), np.empty(count, int)
        size = max(_MOST_NUMBERS // (2 * copies * (numbers + results[0, 0].size)), 1)
        backends = frozenset[str]()
        for cut in (slice(i, i + size) for i in range(0, count, size)):
            lanes = np.zeros((len(points[cut]), copies, 2, numbers))
            lanes[:, :, 0], lanes[:, :, 1, :given] = points[cut, None], directions[cut]
            solved = self._run(
                lanes.reshape(-1, 2 * numbers),
                request._replace(directions=copies),
                lambda done: advance(done / copies),
                most,
            )
            both = solved.results.reshape(-1, copies, 2, *shape)
            both[np.isnan(both[:, :, 0]).any(axis=(1, 2, 3))] = np.nan
            results[cut, 0], results[cut, 1:] = both[:, 0, 0], both[:, :, 1]
            statuses[cut] = solved.statuses.reshape(-1, copies).max(axis=1)
            backends |= solved.backends
        return Solved(results, statuses, backends)

    def _along(
        self, points: np.ndarray, moving: np.ndarray, changes: np.ndarray, request: Any
    ) -> np.ndarray:
        """The tangents alone, for these changes of the `moving` numbers."""
        directions = np.zeros((*changes.shape[:-1], points.shape[1]))
        directions[..., moving] = changes
        directions = np.broadcast_to(directions, (len(points), *directions.shape[-2:]))
        return self.tangents(points, directions, request).results[:, 1:]

    def jacobian(
        self, points: np.ndarray, moving: np.ndarray, request: Request
    ) -> np.ndarray:
        """The slopes for the `moving` numbers, as (point, number, output, time)."""
        return self._along(points, moving, np.eye(len(moving)), request)

    @cached_property
    def _has_one_sided_slopes(self) -> bool:
        model, _ = self.layout.unpack(np.ones(self.layout.rows))
        return any(isinstance(x, Target) for x in components(model))

    def _by_jacobian(self, directions: int, moving: int) -> bool:
        # One-sided slopes hold for each number, and are linear only in that way.
        return self._has_one_sided_slopes or directions >= moving

    def pushforward(
        self, points: np.ndarray, moving: np.ndarray, changes: np.ndarray, request: Any
    ) -> np.ndarray:
        """From `changes` of the `moving` numbers, with axes (point, direction, number),
        to those of the outputs."""
        if not self._by_jacobian(*changes.shape[1:]):
            return self._along(points, moving, changes, request)
        jacobian = self.jacobian(points, moving, request)
        with np.errstate(invalid="ignore"):
            return np.einsum("pdn,pnot->pdot", changes, jacobian)

    def cotangents(
        self, points: np.ndarray, moving: np.ndarray, weights: np.ndarray, request: Any
    ) -> np.ndarray:
        """The transpose of `pushforward`. A weight of 0 hides a slope that is NaN."""
        gradients = np.zeros((*weights.shape[:2], len(moving)))
        left = np.zeros(gradients.shape, bool)
        left[weighted := weights.any(axis=(2, 3))] = True
        if self.mode is Mode.REVERSE and weighted.any():
            weighted_rows = points[np.nonzero(weighted)[0]], weights[weighted]
            gradients[weighted] = self._reversed(*weighted_rows, moving, request)
            left = self._left_to_forward_mode(gradients)
        if left.any():
            rows, columns = left.any(axis=(1, 2)), left.any(axis=(0, 1))
            jacobian = self.jacobian(points[rows], moving[columns], request)
            pulled = _weighted_sums(weights[rows], jacobian)
            gradients[left] = pulled[left[rows][..., columns]]
        return gradients

    def _left_to_forward_mode(self, gradients: np.ndarray) -> np.ndarray:
        return ~np.isfinite(gradients)

    def _in(self, mode: Mode, lanes: int) -> Self:
        """With its program made, so that its calls need no JAX."""
        ready = dataclasses.replace(self, mode=mode, lanes=lanes)
        with self._tracing():
            ready.program.finish_tracing()
        return ready

    def for_values(self, points: int) -> Self:
        return self._in(Mode.VALUES, points)

    def for_pushforward(self, points: int, directions: int, moving: int) -> Self:
        each = moving if self._by_jacobian(directions, moving) else directions
        return self._in(Mode.FORWARD, points * each)

    def for_cotangents(self, points: int, sums: int, moving: int) -> Self:
        """In the mode that costs less, for so many weighted sums at each point."""
        passes = sums * (1 + self._has_one_sided_slopes)
        if points * moving > _FREE_LANES and moving > _COST_OF_REVERSE * passes:
            try:
                return self._in(Mode.REVERSE, points * passes)
            except Unsupported:
                pass
        return self._in(Mode.FORWARD, points * moving)


def _weighted_sums(weights: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    contract = partial(np.einsum, "psot,pnot->psn")
    if (finite := np.isfinite(jacobian)).all():
        return contract(weights, jacobian)
    spoilt = contract(weights != 0, ~finite)
    return np.where(spoilt, np.nan, contract(weights, np.where(finite, jacobian, 0.0)))


def require_sparse(model: Model, is_forced: bool) -> None:
    if model._formulation()._dense and not is_forced:
        raise Unsupported("its variables form a full matrix, which suits JAX")
