"""What the primitive can compute, both natively and by JAX.

That is the outputs of a `Task`, their tangents, or the transpose of those. All operands
have a leading axis for each `vmap`, of length 1 for inputs that do not vary along it.
"""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array

from .._numerics.ode import Status
from .task import Task

Run = Callable[..., list[np.ndarray]]
"""From NumPy's arrays for the operands to those for the results. It uses no JAX."""


@dataclasses.dataclass(frozen=True)
class Operation(abc.ABC):
    """What the primitive computes. Its first operands are the task's inputs."""

    task: Task
    outputs: tuple[int, ...]
    """The leaves of the task's outputs that take part."""
    batch: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return type(self).__name__

    @abc.abstractmethod
    def like(self) -> list[jax.ShapeDtypeStruct]:
        """The results, for one element of the batch."""

    @abc.abstractmethod
    def natively(self, shapes: list[tuple[int, ...]]) -> Run:
        """For operands of these shapes. It raises `Unsupported` if there is no way."""

    @abc.abstractmethod
    def _one_by_jax(self, *operands: Array) -> list[Array]:
        """One element of the batch."""

    def only(self, used: Sequence[bool]) -> tuple[Self, Sequence[bool]]:
        """One that has at least the results that are used, and which of them it has."""
        return self, [True] * len(used)

    def by_jax(self, *operands: Array) -> list[Array]:
        function, depth = self._one_by_jax, len(self.batch)
        varies = [[n != 1 for n in x.shape[:depth]] for x in operands]
        for axis in reversed(range(depth)):
            axes = tuple(0 if x[axis] else None for x in varies)
            function = jax.vmap(function, axes, axis_size=self.batch[axis])
        cuts = (tuple(slice(None) if x else 0 for x in by_axis) for by_axis in varies)
        with jax.enable_x64(self.task.native.is_double):
            return function(*(x[cut] for x, cut in zip(operands, cuts, strict=True)))

    def _point_axes(self, shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
        """The `batch`, with 1 for each axis along which the points are all the same."""
        input_shapes = (x[: len(self.batch)] for x in shapes[: self.task.n_inputs])
        return np.broadcast_shapes((1,) * len(self.batch), *input_shapes)


class Values(Operation):
    """The outputs, and then a `Status`."""

    def like(self) -> list[jax.ShapeDtypeStruct]:
        return [*(self.task.like[i] for i in self.outputs), self.task.status]

    def only(self, used: Sequence[bool]) -> tuple[Self, Sequence[bool]]:
        outputs = tuple(i for i, x in zip(self.outputs, used, strict=False) if x)
        return dataclasses.replace(self, outputs=outputs), [*used[:-1], True]

    def natively(self, shapes: list[tuple[int, ...]]) -> Run:
        task, (native, places) = self.task, self.task.native.only(self.outputs)
        native = native.for_values(math.prod(self.batch))
        like = jax.tree.leaves(native.like(task.times))

        def run(*inputs: np.ndarray) -> list[np.ndarray]:
            solved = native.values(*task.unpack(inputs, self.batch))
            leaves = native.split(solved.results[:, 0], like)
            return [*(leaves[i] for i in places), solved.statuses]

        return run

    def _one_by_jax(self, *inputs: Array) -> list[Array]:
        leaves, status = self.task.by_jax(inputs)
        return [*(leaves[i] for i in self.outputs), status]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Linear(Operation):
    """A derivative. After the inputs come their `Status`, and then its linear operands,
    which have the whole shape of the batch."""

    moving: tuple[int, ...]
    """The inputs that have tangents."""

    @abc.abstractmethod
    def transposed(self, used: Sequence[bool]) -> "Linear":
        """Its transpose, if only these results have cotangents."""

    def _of_moving(self, inputs: Sequence[Array]) -> tuple[Callable, list[Array]]:
        """The outputs as a JAX function of the inputs that move, and those inputs."""

        def function(*moving: Array) -> list[Array]:
            moved = dict(zip(self.moving, moving, strict=True))
            leaves, _ = self.task.by_jax(
                [moved.get(i, x) for i, x in enumerate(inputs)]
            )
            return [leaves[i] for i in self.outputs]

        return function, [inputs[i] for i in self.moving]

    def _parts(self, operands: Sequence[Any]) -> tuple[Any, Any, Any]:
        count = self.task.n_inputs
        return operands[:count], operands[count], operands[count + 1 :]


class _Axes:
    """A batch as two axes: of the points, and of the directions that share a point."""

    def __init__(self, batch: tuple[int, ...], of_points: tuple[int, ...]) -> None:
        self.of_points, self.points = of_points, math.prod(of_points)
        self.directions = math.prod(batch) // self.points
        self._order = sorted(range(len(batch)), key=lambda i: of_points[i] == 1)
        self._sorted, self._back = (
            [batch[i] for i in self._order],
            np.argsort(self._order),
        )

    def fold(self, x: np.ndarray) -> np.ndarray:
        """With those two axes, and then one for all the others."""
        rest = range(len(self._order), x.ndim)
        return x.transpose(*self._order, *rest).reshape(
            self.points, self.directions, -1
        )

    def unfold(self, x: np.ndarray) -> np.ndarray:
        """The batch's own axes again, and then one for all the others."""
        return x.reshape(*self._sorted, -1).transpose(*self._back, len(self._back))


def _unpacked(
    task: Task, axes: _Axes, inputs: Sequence[np.ndarray], statuses: np.ndarray
) -> tuple[np.ndarray, Any]:
    """The points, which are NaN where the solve has failed, and the request.

    Slopes may need more steps than the values that have kept to the user's limit.
    """
    points, request = task.unpack(inputs, axes.of_points)
    point_statuses = statuses[tuple(slice(n) for n in axes.of_points)]
    points[np.broadcast_to(point_statuses, axes.of_points).ravel() != Status.OK] = (
        np.nan
    )
    return points, request._replace(max_steps=None)


class Tangents(Linear):
    """From the tangents of the inputs that move to those of the outputs."""

    def like(self) -> list[jax.ShapeDtypeStruct]:
        return [self.task.like[i] for i in self.outputs]

    def only(self, used: Sequence[bool]) -> tuple[Self, Sequence[bool]]:
        outputs = tuple(i for i, x in zip(self.outputs, used, strict=True) if x)
        return dataclasses.replace(self, outputs=outputs), used

    def transposed(self, used: Sequence[bool]) -> Linear:
        outputs = self.only(used)[0].outputs
        return Cotangents(self.task, outputs, self.batch, moving=self.moving)

    def natively(self, shapes: list[tuple[int, ...]]) -> Run:
        task, (native, places) = self.task, self.task.native.only(self.outputs)
        axes, rows = _Axes(self.batch, self._point_axes(shapes)), task.rows(self.moving)
        like = jax.tree.leaves(native.like(task.times))
        native = native.for_pushforward(axes.points, axes.directions, len(rows))

        def run(*operands: np.ndarray) -> list[np.ndarray]:
            inputs, statuses, tangents = self._parts(operands)
            points, request = _unpacked(task, axes, inputs, statuses)
            changes = np.concatenate(list(map(axes.fold, tangents)), 2, dtype=float)
            leaves = native.split(
                native.pushforward(points, rows, changes, request), like
            )
            return [axes.unfold(leaves[i]) for i in places]

        return run

    def _one_by_jax(self, *operands: Array) -> list[Array]:
        inputs, _, tangents = self._parts(operands)
        return jax.jvp(*self._of_moving(inputs), list(tangents))[1]


class Cotangents(Linear):
    """From the cotangents of the outputs to those of the inputs that move."""

    def like(self) -> list[jax.ShapeDtypeStruct]:
        return [self.task.inputs[i] for i in self.moving]

    def transposed(self, used: Sequence[bool]) -> Linear:
        moving = tuple(i for i, x in zip(self.moving, used, strict=True) if x)
        return Tangents(self.task, self.outputs, self.batch, moving=moving)

    def natively(self, shapes: list[tuple[int, ...]]) -> Run:
        task, (native, places) = self.task, self.task.native.only(self.outputs)
        axes, rows = _Axes(self.batch, self._point_axes(shapes)), task.rows(self.moving)
        like = jax.tree.leaves(native.like(task.times))
        starts = np.cumsum([0, *(x.size // task.times for x in like)])
        ends = np.cumsum([x.size for x in self.like()])
        native = native.for_cotangents(axes.points, axes.directions, len(rows))

        def run(*operands: np.ndarray) -> list[np.ndarray]:
            inputs, statuses, cotangents = self._parts(operands)
            points, request = _unpacked(task, axes, inputs, statuses)
            weights = np.zeros((axes.points, axes.directions, starts[-1], task.times))
            for i, x in zip(places, map(axes.fold, cotangents), strict=True):
                by_time = x.reshape(*x.shape[:2], task.times, -1)
                weights[:, :, starts[i] : starts[i + 1]] += by_time.swapaxes(2, 3)
            gradients = native.cotangents(points, rows, weights, request)
            return np.split(axes.unfold(gradients), ends[:-1], -1)

        return run

    def _one_by_jax(self, *operands: Array) -> list[Array]:
        inputs, _, cotangents = self._parts(operands)
        function, moving = self._of_moving(inputs)
        return list(jax.vjp(function, *moving)[1](list(cotangents)))
