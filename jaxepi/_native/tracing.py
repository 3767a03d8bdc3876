"""Writing a JAX function on a tape."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import Literal
from jaxtyping import PyTree

from .._numerics.taping import taping
from . import control_flow, linear, primitives
from .control_flow import Run
from .operations import ZERO
from .primitives import Nodes
from .tape import Tape, Unsupported, flat

# The primitives that only call a program, and the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    "custom_vmap_call": "call",
    **dict.fromkeys(("closed_call", "eval_jaxpr", "custom_jvp_call"), "call_jaxpr"),
}


@dataclasses.dataclass(frozen=True)
class Taped:
    """An array on a tape. It is a leaf of a pytree."""

    nodes: Nodes
    dtype: Any = np.float64


def nodes_of(tree: PyTree) -> Nodes:
    """Those of all the arrays in `tree`, end to end."""
    return flat(x.nodes for x in jax.tree.leaves(tree) if isinstance(x, Taped))


def _needed(equations: list[Any], outputs: Iterable[Any]) -> list[Any]:
    live, kept = {x for x in outputs if not isinstance(x, Literal)}, []
    for equation in reversed(equations):
        if not live.isdisjoint(equation.outvars):
            kept.append(equation)
            live.update(x for x in equation.invars if not isinstance(x, Literal))
    return kept[::-1]


def _cond(
    run: Run,
    tape: Tape,
    which: Nodes,
    *operands: Nodes,
    branches: Any,
    branches_platforms: Any = None,
) -> list[Nodes]:
    for branch, platforms in zip(branches, branches_platforms or (), strict=False):
        if platforms is None or "cpu" in platforms:
            return run(tape, branch, list(operands))
    if (known := tape.values(which)) is not None:
        return run(tape, branches[int(known)], list(operands))
    results = [run(tape, branch, list(operands)) for branch in branches]
    return [primitives.select_n(tape, which, *x) for x in zip(*results, strict=True)]


def _linear_solve(
    run: Run, tape: Tape, *operands: Nodes, const_lengths: Any, jaxprs: Any
) -> list[Nodes]:
    first = const_lengths.matvec + const_lengths.vecmat
    solve_constants = operands[first : first + const_lengths.solve]
    return run(tape, jaxprs.solve, [*solve_constants, *operands[sum(const_lengths) :]])


_WITH_BODIES = {
    "while": control_flow.while_loop,
    "scan": control_flow.scan,
    "cond": _cond,
    "custom_linear_solve": _linear_solve,
    "jacobian": linear.jacobian,
}


def _write(tape: Tape, equation: Any, operands: list[Nodes]) -> list[Nodes]:
    name = equation.primitive.name
    if name == "jit" and equation.params["name"] == "solve_by_lapack":
        return linear.solve(tape, *operands)
    if name in _CALLS:
        return _run(tape, equation.params[_CALLS[name]], operands)
    if rule := _WITH_BODIES.get(name):
        known = primitives.known_parameters(equation, rule)
        return rule(_run, tape, *operands, **known)
    try:
        results = primitives.apply(tape, equation, operands)
    except Unsupported:
        if (results := primitives.of_constants(tape, equation, operands)) is None:
            raise
    results = results if equation.primitive.multiple_results else [results]
    return [np.asarray(x) for x in results]


def _lift(tape: Tape, value: Any) -> Nodes:
    if getattr(value, "dtype", None) == jax.dtypes.float0:  # An integer's tangent.
        return np.full(value.shape, ZERO)
    return tape.lift(value) if np.ndim(value) else np.array(tape.constant(value))


def _run(tape: Tape, program: Any, operands: list[Nodes]) -> list[Nodes]:
    """The results of a jaxpr."""
    jaxpr, constants = program.jaxpr, [_lift(tape, x) for x in program.consts]
    variables = [*jaxpr.constvars, *jaxpr.invars]
    known = dict(zip(variables, [*constants, *operands], strict=True))

    def read(x: Any) -> Nodes:
        return _lift(tape, x.val) if isinstance(x, Literal) else known[x]

    for equation in _needed(jaxpr.eqns, jaxpr.outvars):
        results = _write(tape, equation, list(map(read, equation.invars)))
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def record(tape: Tape, function: Callable, *arguments: Any) -> PyTree:
    """Write a JAX function on a tape. A `Taped` stands for each array, in and out."""
    given, rest = eqx.partition(arguments, lambda x: isinstance(x, Taped))
    leaves, structure = jax.tree.flatten(given)
    others = []

    def of_arrays(*arrays: Any) -> Any:
        results = function(*eqx.combine(structure.unflatten(arrays), rest))
        results, other = eqx.partition(results, eqx.is_array)
        others.append(other)
        return results

    with jax.enable_x64(True), taping(True):
        shapes = [jax.ShapeDtypeStruct(x.nodes.shape, x.dtype) for x in leaves]
        program, like = jax.make_jaxpr(of_arrays, return_shape=True)(*shapes)
        results = _run(tape, program, [x.nodes for x in leaves])
    shapes, structure = jax.tree.flatten(like)
    taped = [Taped(x, y.dtype) for x, y in zip(results, shapes, strict=True)]
    return eqx.combine(structure.unflatten(taped), others[-1])


def with_tangents(function: Callable) -> Callable:
    """`function` on pairs of a value and a tangent, which has only the real arrays."""

    @functools.wraps(function)
    def both(*pairs: tuple[Any, Any]) -> tuple[Any, Any]:
        values, tangents = zip(*pairs, strict=True)
        real, rest = eqx.partition(values, eqx.is_inexact_array)

        def of_real(real: Any) -> tuple[Any, Any]:
            results = function(*eqx.combine(real, rest))
            results, other = eqx.partition(results, eqx.is_inexact_array)
            others.append(eqx.filter(other, eqx.is_array, inverse=True))
            return results, eqx.filter(other, eqx.is_array)

        others: list[Any] = []
        results, slopes, whole = jax.jvp(of_real, (real,), (tangents,), has_aux=True)
        return eqx.combine(results, whole, others[-1]), slopes

    return both
