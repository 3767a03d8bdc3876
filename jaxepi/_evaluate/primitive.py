"""The native back end as a primitive of JAX, for use under its transformations.

A whole batch reaches the lanes in one call, which XLA makes by calling back to Python.
Where that cannot serve, each rule turns to the task's own definition in JAX.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe
from jaxtyping import Array

from .._native import NATIVE
from .operations import Linear, Operation, Run, Tangents, Values
from .task import Task

evaluate_p = Primitive("jaxepi")
evaluate_p.multiple_results = True


def _bind(operation: Operation, *operands: Any) -> list[Array]:
    return evaluate_p.bind(*operands, operation=operation)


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
    placed = (x.devices() for x in operands if getattr(x, "committed", False))
    return jax.device_put(results, next((x.pop() for x in placed if len(x) == 1), None))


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
    elif getattr(module.axis_context, "num_devices", 1) == 1 or task.choice == NATIVE:
        # XLA cannot split a callback, so outside `shard_map` each device would run all.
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
    # Within `shard_map` this is one device's own code, and our loops in JAX would not
    # pass the check of which arrays vary over the devices.
    alike = jax.typeof(np.zeros(())).manual_axis_type
    types = {
        name: [x.update(manual_axis_type=alike) for x in getattr(ctx, name)]
        for name in ("avals_in", "avals_out")
    }
    return mlir.lower_fun(function)(ctx.replace(**types), *operands)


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
    results = _bind(
        dataclasses.replace(operation, batch=(size, *operation.batch)), *leading
    )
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
    results = _bind(operation, *operands)
    if not tangents:
        return results, list(map(_zero, results))
    if isinstance(operation, Linear):
        linear = map(ad.instantiate_zeros, changes[task.n_inputs + 1 :])
        return results, _bind(operation, *operands[: task.n_inputs + 1], *linear)
    real = [i for i in operation.outputs if task.like[i].dtype.kind == "f"]
    whole = (
        jnp.broadcast_to(tangents[i], batch + task.inputs[i].shape) for i in moving
    )
    push = Tangents(task, tuple(real), batch, moving=moving)
    pushed = dict(zip(real, _bind(push, *operands, results[-1], *whole), strict=True))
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
    pulled = [None] * len(known) + _bind(operation.transposed(used), *known, *given)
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
        jax.lax.pcast(x, tuple(axes - its_axes), to="varying") if axes - its_axes else x
        for x, its_axes in zip(arrays, varying, strict=True)
    ]


def evaluate(task: Task, inputs: Sequence[Array]) -> tuple[Any, Array]:
    """The task's outputs and their `Status`, for its traced inputs."""
    everything = Values(task, tuple(range(len(task.like))))
    *leaves, status = _bind(everything, *_varying_alike(inputs))
    return task.structure.unflatten(leaves), status
