"""The native back end as an operation of JAX, for use under its transformations.

One primitive stands for the outputs of a `Task`, for their tangents, or for the
transpose of those. Each `vmap` adds a leading axis to all its operands, of length 1 for
those that do not vary along it, so that a whole batch reaches the lanes in one call.

XLA runs it by calling back to Python. Where that cannot serve, each rule turns to the
task's own definition in JAX.
"""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe
from jaxtyping import Array

from .._numerics.ode import Status
from .task import Task

Run = Callable[..., list[np.ndarray]]
"""From NumPy's arrays for the operands to those for the results. It uses no JAX."""

evaluate_p = Primitive("jaxepi")
evaluate_p.multiple_results = True


@dataclasses.dataclass(frozen=True)
class Operation(abc.ABC):
    """What the primitive computes. Its first operands are the task's inputs."""

    task: Task
    outputs: tuple[int, ...]
    """The leaves of the task's outputs that take part."""
    batch: tuple[int, ...] = ()

    def __call__(self, *operands: Any) -> list[Array]:
        return evaluate_p.bind(*operands, operation=self)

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
        cuts = (tuple(slice(None) if x else 0 for x in own) for own in varies)
        with jax.enable_x64(self.task.native.is_double):
            return function(*(x[cut] for x, cut in zip(operands, cuts, strict=True)))

    def _point_axes(self, shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
        """The `batch`, with 1 for each axis along which the points are all the same."""
        own = (x[: len(self.batch)] for x in shapes[: self.task.n_inputs])
        return np.broadcast_shapes((1,) * len(self.batch), *own)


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
    own = statuses[tuple(slice(n) for n in axes.of_points)]
    points[np.broadcast_to(own, axes.of_points).ravel() != Status.OK] = np.nan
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


def _results(operation: Operation) -> list[jax.ShapeDtypeStruct]:
    batch = operation.batch
    return [jax.ShapeDtypeStruct(batch + x.shape, x.dtype) for x in operation.like()]


def _native_run(operation: Operation, operands: Sequence[Any]) -> Run | None:
    """That which fills in arrays for the results, unless JAX is to compute them."""
    shapes = [x.shape for x in operands]
    if 0 in operation.batch:
        return lambda *_: []
    return operation.task.natively(
        lambda: operation.natively(shapes), math.prod(operation.batch)
    )


def _fill(results: Sequence[Any], run: Run, operands: Sequence[Any]) -> None:
    with np.errstate(over="ignore"):
        computed = run(*map(np.asarray, operands))
        for result, values in zip(map(np.asarray, results), computed, strict=False):
            result[...] = values.reshape(result.shape)


@evaluate_p.def_impl
def _evaluate(*operands: Any, operation: Operation) -> list[Array]:
    closed = operation.task.is_closed(operands, np.asarray)
    run = None if np.any(closed) else _native_run(operation, operands)
    if run is None:
        return operation.by_jax(*operands)
    results = [np.empty(x.shape, x.dtype) for x in _results(operation)]
    _fill(results, run, operands)
    return jax.device_put(results)


@evaluate_p.def_abstract_eval
def _types(*operands: Any, operation: Operation) -> list[Any]:
    """Within `shard_map`, results vary over the devices as the operands all do."""
    first = operands[0] if operands else jax.typeof(np.zeros(()))
    whole = first.sharding.update(spec=jax.sharding.PartitionSpec())
    return [
        first.update(x.shape, x.dtype, False, sharding=whole)
        for x in _results(operation)
    ]


def _lower(ctx: Any, *operands: Any, operation: Operation) -> Any:
    task, module = operation.task, ctx.module_context
    function, run = operation.by_jax, None
    if module.lowering_parameters.for_export:
        task.leave_to_jax("it is being exported")
    elif tuple(module.platforms) != ("cpu",):
        task.leave_to_jax("it is being compiled for an accelerator")
    else:
        run = _native_run(operation, ctx.avals_in)

    def by_callback(*operands: Array) -> list[Array]:
        def callback(_: Any, results: Any, *operands: Any) -> None:
            _fill(results, run, operands)  # pyright: ignore[reportArgumentType]

        return buffer_callback(callback, _results(operation))(*operands)

    def by_either(*operands: Array) -> list[Array]:
        closed = jnp.any(task.is_closed(operands, jnp.asarray))
        return jax.lax.cond(closed, operation.by_jax, by_callback, *operands)

    if run is not None:
        function = by_either if task.may_be_closed else by_callback
    return mlir.lower_fun(function)(ctx, *operands)


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], *, operation: Operation
) -> tuple[list[Array], list[int]]:
    task, pairs = operation.task, list(zip(operands, axes, strict=True))
    if any(axes[i] is not None for i in task.shared):
        task.leave_to_jax("its times or tolerances differ within a batch")
        results = jax.vmap(operation.by_jax, tuple(axes))(*operands)
        return results, [0] * len(results)
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    # The inputs and their status keep an axis of length 1, which tells that they are
    # the same along it.
    leading = [
        batching.bdim_at_front(x, axis, size if i > task.n_inputs else 1)
        for i, (x, axis) in enumerate(pairs)
    ]
    results = dataclasses.replace(operation, batch=(size, *operation.batch))(*leading)
    return results, [0] * len(results)


def _zero(x: Array) -> ad.Zero:
    return ad.Zero(jax.typeof(x).to_tangent_aval())


def _jvp_by_jax(
    operation: Operation, operands: Sequence[Array], tangents: dict[int, Array]
) -> tuple[list[Array], list[Any]]:
    def function(moved: dict[int, Array]) -> list[Array]:
        return operation.by_jax(*(moved.get(i, x) for i, x in enumerate(operands)))

    return jax.jvp(function, ({i: operands[i] for i in tangents},), (tangents,))


def _jvp(
    operands: Sequence[Array], changes: Sequence[Any], *, operation: Operation
) -> tuple[list[Array], list[Any]]:
    task, batch = operation.task, operation.batch
    tangents = {
        i: x
        for i, x in enumerate(changes)
        if not isinstance(x, ad.Zero) and x.dtype != jax.dtypes.float0
    }
    moving = tuple(i for i in tangents if i < task.n_inputs)
    if isinstance(operation, Linear) and moving:
        task.leave_to_jax("it asks for second derivatives")
        return _jvp_by_jax(operation, operands, tangents)
    if not tangents.keys().isdisjoint(task.shared):
        task.leave_to_jax("its times or tolerances are differentiated")
        return _jvp_by_jax(operation, operands, tangents)
    results = operation(*operands)
    if not tangents:
        return results, list(map(_zero, results))
    if isinstance(operation, Linear):
        linear = map(ad.instantiate_zeros, changes[task.n_inputs + 1 :])
        return results, operation(*operands[: task.n_inputs + 1], *linear)
    real = [i for i in operation.outputs if task.like[i].dtype.kind == "f"]
    whole = (
        jnp.broadcast_to(tangents[i], batch + task.inputs[i].shape) for i in moving
    )
    push = Tangents(task, tuple(real), batch, moving=moving)
    pushed = dict(zip(real, push(*operands, results[-1], *whole), strict=True))
    leaves = zip([*operation.outputs, None], results, strict=True)
    return results, [pushed[i] if i in pushed else _zero(x) for i, x in leaves]


def _transpose(
    cotangents: Sequence[Any], *operands: Any, operation: Linear
) -> list[Array | None]:
    used = [not isinstance(x, ad.Zero) for x in cotangents]
    if not any(used):
        return [None] * len(operands)
    known = operands[: operation.task.n_inputs + 1]
    given = (x for x, is_used in zip(cotangents, used, strict=True) if is_used)
    pulled = [None] * len(known) + operation.transposed(used)(*known, *given)
    pairs = zip(pulled, operands, strict=True)
    return [x if ad.is_undefined_primal(y) else None for x, y in pairs]


def _drop_unused(used: Sequence[bool], *rest: Any) -> tuple[list[bool], Any]:
    """A curve that nothing reads is not computed."""
    equation = rest[-1]  # From JAX 0.12, another argument comes before it.
    if not any(used):
        return [False] * len(equation.invars), None
    operation, kept = equation.params["operation"].only(used)
    results = [x for x, is_kept in zip(equation.outvars, kept, strict=True) if is_kept]
    shorter = equation.replace(outvars=results, params={"operation": operation})
    return [True] * len(equation.invars), shorter


mlir.register_lowering(evaluate_p, _lower)
batching.primitive_batchers[evaluate_p] = _batch
ad.primitive_jvps[evaluate_p] = _jvp
ad.primitive_transposes[evaluate_p] = _transpose
pe.dce_rules[evaluate_p] = _drop_unused


def _varying_alike(arrays: Sequence[Array]) -> list[Array]:
    """Within `shard_map`, each is made to vary over the devices as any of them does."""
    varying = [jax.typeof(x).manual_axis_type.varying for x in arrays]
    axes = functools.reduce(frozenset.union, varying, frozenset())
    return [
        jax.lax.pcast(x, tuple(axes - own), to="varying") if axes - own else x
        for x, own in zip(arrays, varying, strict=True)
    ]


def evaluate(task: Task, inputs: Sequence[Array]) -> tuple[Any, Array]:
    """The task's outputs and their `Status`, for its traced inputs."""
    everything = Values(task, tuple(range(len(task.like))))
    *leaves, status = everything(*_varying_alike(inputs))
    return task.structure.unflatten(leaves), status
