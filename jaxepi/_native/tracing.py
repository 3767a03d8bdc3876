"""Writing a JAX function on a tape."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun
from jaxtyping import PyTree

from . import primitives
from .primitives import Nodes
from .tape import ZERO, Tape, Unsupported

# Beyond this a loop is better left a loop, as one that multiplies matrices is.
_LONGEST_SCAN = 40_000
# The primitives that only call a program, and the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    **dict.fromkeys(("closed_call", "eval_jaxpr", "custom_jvp_call"), "call_jaxpr"),
}


@dataclasses.dataclass(frozen=True)
class Taped:
    """An array on a tape. It is a leaf of a pytree."""

    nodes: Nodes
    dtype: Any = np.float64


def nodes_of(tree: PyTree) -> list[int]:
    """Those of all the arrays in `tree`, end to end."""
    arrays = (x for x in jax.tree.leaves(tree) if isinstance(x, Taped))
    return [node for x in arrays for node in x.nodes.ravel().tolist()]


def _needed(equations: list[Any], outputs: Iterable[Any]) -> list[Any]:
    live, kept = {x for x in outputs if not isinstance(x, Literal)}, []
    for equation in reversed(equations):
        if not live.isdisjoint(equation.outvars):
            kept.append(equation)
            live.update(x for x in equation.invars if not isinstance(x, Literal))
    return kept[::-1]


def _scan(
    tape: Tape,
    *operands: Nodes,
    jaxpr: Any,
    length: int,
    reverse: bool,
    unroll: Any,
    num_consts: int = 0,
    num_carry: int = 0,
    ft_in: Any = None,
    ft_out: Any = None,
) -> list[Nodes]:
    if ft_in is not None:  # How JAX 0.12 tells the operands apart.
        num_consts, num_carry, _ = (len(list(x)) for x in ft_in.unpack())
    end, before = num_consts + num_carry, len(tape.operations)
    fixed, carry, xs = operands[:num_consts], operands[num_consts:end], operands[end:]
    ys = [np.zeros((length, *x.shape), int) for x in jaxpr.out_avals[num_carry:]]
    for done, i in enumerate(range(length)[:: -1 if reverse else 1], 1):
        found = _run(tape, jaxpr, [*fixed, *carry, *(x[i] for x in xs)])
        carry = found[:num_carry]
        for stack, y in zip(ys, found[num_carry:], strict=True):
            stack[i] = y
        each = (len(tape.operations) - before) / done
        if each * length > _LONGEST_SCAN and length > 8:
            raise Unsupported("it has a long loop")
    return [*carry, *ys]


def _cond(tape: Tape, which: Nodes, *operands: Nodes, branches: Any) -> list[Nodes]:
    if (known := tape.values(which)) is not None:
        return _run(tape, branches[int(known)], list(operands))
    results = [_run(tape, branch, list(operands)) for branch in branches]
    return [primitives.select_n(tape, which, *x) for x in zip(*results, strict=True)]


def _linear_solve(
    tape: Tape, *operands: Nodes, const_lengths: Any, jaxprs: Any
) -> list[Nodes]:
    first = const_lengths.matvec + const_lengths.vecmat
    own = operands[first : first + const_lengths.solve]
    return _run(tape, jaxprs.solve, [*own, *operands[sum(const_lengths) :]])


_WITH_BODIES = {"scan": _scan, "cond": _cond, "custom_linear_solve": _linear_solve}


def _write(tape: Tape, equation: Any, operands: list[Nodes]) -> list[Nodes]:
    name = equation.primitive.name
    if name in _CALLS:
        return _run(tape, equation.params[_CALLS[name]], operands)
    if rule := _WITH_BODIES.get(name):
        return rule(tape, *operands, **primitives.known_parameters(equation, rule))
    try:
        found = primitives.apply(tape, equation, operands)
    except Unsupported:
        if (found := primitives.of_constants(tape, equation, operands)) is None:
            raise
    found = found if equation.primitive.multiple_results else [found]
    return [np.asarray(x) for x in found]


def _lift(tape: Tape, value: Any) -> Nodes:
    if getattr(value, "dtype", None) == jax.dtypes.float0:  # An integer's tangent.
        return np.full(value.shape, ZERO)
    return tape.lift(value) if np.ndim(value) else np.array(tape.constant(value))


def _run(
    tape: Tape,
    program: Any,
    operands: list[Nodes],
    deferred: dict[Any, Nodes] | None = None,
) -> list[Nodes]:
    """The results of a jaxpr. What the tape cannot take may be `deferred` as inputs."""
    jaxpr, constants = program.jaxpr, [_lift(tape, x) for x in program.consts]
    variables = [*jaxpr.constvars, *jaxpr.invars]
    known = dict(zip(variables, [*constants, *operands], strict=True))

    def read(x: Any) -> Nodes:
        return _lift(tape, x.val) if isinstance(x, Literal) else known[x]

    for equation in _needed(jaxpr.eqns, jaxpr.outvars):
        try:
            found = _write(tape, equation, list(map(read, equation.invars)))
        except Unsupported:
            if deferred is None or equation.effects:
                raise
            found = [tape.inputs(x.aval.shape) for x in equation.outvars]
            deferred.update(zip(equation.outvars, found, strict=True))
        known.update(zip(equation.outvars, found, strict=True))
    return list(map(read, jaxpr.outvars))


class Recording:
    """A function of pytrees, written on a tape. It must be made with x64 on.

    Args:
        tape: Where to write it.
        function: Any JAX function.
        *arguments: Pytrees, in which each `Taped` stands for an array.
        defer: Whether JAX is to compute beforehand what the tape cannot take, such as
            a root or an LU factorisation. The results are then inputs of the tape.

    Attributes:
        result: The function's pytree, with a `Taped` for each array.
    """

    def __init__(
        self, tape: Tape, function: Callable, *arguments: Any, defer: bool = False
    ) -> None:
        given, rest = eqx.partition(arguments, lambda x: isinstance(x, Taped))
        leaves, structure = jax.tree.flatten(given)
        others = []

        def of_arrays(*arrays: Any) -> Any:
            found = function(*eqx.combine(structure.unflatten(arrays), rest))
            found, other = eqx.partition(found, eqx.is_array)
            others.append(other)
            return found

        self._shapes = [jax.ShapeDtypeStruct(x.nodes.shape, x.dtype) for x in leaves]
        self._program, like = jax.make_jaxpr(of_arrays, return_shape=True)(
            *self._shapes
        )
        self._deferred: dict[Any, Nodes] = {}
        operands = [x.nodes for x in leaves]
        found = _run(tape, self._program, operands, self._deferred if defer else None)
        shapes, structure = jax.tree.flatten(like)
        taped = [Taped(x, y.dtype) for x, y in zip(found, shapes, strict=True)]
        self.result = eqx.combine(structure.unflatten(taped), others[-1])

    def deferred(self, needed: set[int]) -> tuple[list[int], Callable | None]:
        """The deferred inputs that are `needed`, and the function that gives them.

        That takes the arguments' arrays, and returns one vector.
        """
        wanted = {
            variable: nodes
            for variable, nodes in self._deferred.items()
            if not needed.isdisjoint(nodes.ravel().tolist())
        }
        if not wanted:
            return [], None
        jaxpr = self._program.jaxpr
        jaxpr = jaxpr.replace(outvars=list(wanted), eqns=_needed(jaxpr.eqns, wanted))
        parts = jaxpr_as_fun(ClosedJaxpr(jaxpr, self._program.consts))

        @jax.jit
        def beforehand(*arrays: Any) -> Any:
            flat = [x.astype(float).ravel() for x in parts(*arrays)]
            return jax.numpy.concatenate(flat)

        compiled = beforehand.lower(*self._shapes).compile()
        return nodes_of([Taped(x) for x in wanted.values()]), compiled


def with_tangents(function: Callable) -> Callable:
    """`function` on pairs of a value and a tangent, which has only the real arrays."""

    @functools.wraps(function)
    def both(*pairs: tuple[Any, Any]) -> tuple[Any, Any]:
        values, tangents = zip(*pairs, strict=True)
        real, rest = eqx.partition(values, eqx.is_inexact_array)

        def of_real(real: Any) -> tuple[Any, Any]:
            found = function(*eqx.combine(real, rest))
            found, other = eqx.partition(found, eqx.is_inexact_array)
            others.append(eqx.filter(other, eqx.is_array, inverse=True))
            return found, eqx.filter(other, eqx.is_array)

        others: list[Any] = []
        found, slopes, whole = jax.jvp(of_real, (real,), (tangents,), has_aux=True)
        return eqx.combine(found, whole, others[-1]), slopes

    return both
