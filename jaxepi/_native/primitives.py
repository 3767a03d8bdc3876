"""How each of JAX's primitives is written on a tape.

A rule takes the tape, the operands and, as keywords, every parameter that it knows. A
primitive with any other parameter is refused, so none can be overlooked.
"""

import functools
import inspect
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.lax import GatherScatterMode

from . import indexing
from .elementary import FUNCTIONS
from .operations import MINUS_ONE, ONE, ZERO
from .tape import MOST_OPERATIONS, Tape, Unsupported

Nodes = np.ndarray
Rule = Callable[..., Any]

# These say where, or how roughly, a result may be computed, and never what it is.
_HINTS = {
    *("accuracy", "precision", "preferred_element_type", "sharding", "out_sharding"),
    *("weak_type", "unique_indices", "indices_are_sorted"),
}
# Among no more elements, a choice by tests costs less than a look into memory.
_FEW_CHOICES = 8
_NEUTRAL = {"add": 0.0, "mul": 1.0, "max": -math.inf, "min": math.inf}


def _elementwise(name: str) -> Rule:
    return lambda tape, *operands: tape.each(name, *operands)


def _multiply(tape: Tape, a: Nodes, b: Nodes, *, out_dtype: Any = None) -> Nodes:
    if out_dtype is not None:
        raise Unsupported("it multiplies into another type")
    return tape.each("mul", a, b)


def _power(tape: Tape, x: Nodes, *, y: int = 2) -> Nodes:
    return tape.power(x, y)


def _logistic(tape: Tape, x: Nodes) -> Nodes:
    decay = tape.each("exp", tape.each("neg", x))
    return tape.each("div", ONE, tape.each("add", ONE, decay))


def select_n(tape: Tape, which: Nodes, *cases: Nodes) -> Nodes:
    """The case with this number."""
    if len(cases) == 2:
        return tape.each("select", which, cases[1], cases[0])
    chosen = cases[0]
    for i, case in enumerate(cases[1:], 1):
        chosen = tape.each(
            "select", tape.each("eq", which, tape.constant(i)), case, chosen
        )
    return chosen


def _clamp(tape: Tape, low: Nodes, x: Nodes, high: Nodes) -> Nodes:
    return tape.each("min", tape.each("max", x, low), high)


def _convert(tape: Tape, x: Nodes, *, new_dtype: np.dtype) -> Nodes:
    if new_dtype == np.bool_:
        return tape.each("ne", x, ZERO)
    if new_dtype == np.float64:
        return x
    raise Unsupported(f"it converts a value to {new_dtype}")


def _reduction(name: str, neutral: float | None = None) -> Rule:
    def rule(tape: Tape, x: Nodes, *, axes: Sequence[int]) -> Nodes:
        x = np.moveaxis(x, axes, range(-len(axes), 0))
        shape = x.shape[: x.ndim - len(axes)]
        rows = x.reshape(math.prod(shape), math.prod(x.shape[len(shape) :]))
        start = tape.constant(_NEUTRAL[name] if neutral is None else neutral)
        return tape.combine(name, rows, start).reshape(shape)

    return rule


def _place_of(better: Callable[[Tape, Nodes, Nodes], Nodes]) -> Rule:
    """The first extreme element, or the first NaN."""

    def rule(tape: Tape, x: Nodes, *, axes: Sequence[int], index_dtype: Any) -> Nodes:
        best, *rest = np.moveaxis(x, axes[0], 0)
        place = np.full(best.shape, ZERO)
        for i, new in enumerate(rest, 1):
            spoils = tape.each("lt", *(tape.each("ne", y, y) for y in (best, new)))
            wins = tape.each("max", better(tape, new, best), spoils)
            best = tape.each("select", wins, new, best)
            place = tape.each("select", wins, tape.constant(i), place)
        return place

    return rule


def _sign(tape: Tape, x: Nodes) -> Nodes:
    negative = tape.each("select", tape.each("lt", x, ZERO), MINUS_ONE, x)
    return tape.each("select", tape.each("lt", ZERO, x), ONE, negative)


def _cumulation(name: str) -> Rule:
    def rule(tape: Tape, x: Nodes, *, axis: int, reverse: bool) -> Nodes:
        way = slice(None, None, -1 if reverse else 1)
        rows = itertools.accumulate(
            np.moveaxis(x, axis, 0)[way], functools.partial(tape.each, name)
        )
        return np.stack(list(rows)[way], axis) if x.size else x

    return rule


def _dot_general(tape: Tape, a: Nodes, b: Nodes, *, dimension_numbers: Any) -> Nodes:
    summed, batch = dimension_numbers
    a, b = (
        np.moveaxis(x, [*first, *second], range(len(first) + len(second)))
        for x, first, second in zip((a, b), summed, batch, strict=True)
    )
    shared = len(summed[0]) + len(batch[0])
    if a.size * math.prod(b.shape[shared:]) > MOST_OPERATIONS:
        raise Unsupported("it multiplies large matrices")
    rows = np.expand_dims(a, tuple(range(a.ndim, a.ndim + b.ndim - shared)))
    columns = np.expand_dims(b, tuple(range(shared, a.ndim)))
    products = tape.each("mul", rows, columns)
    return _reduction("add")(tape, products, axes=range(len(summed[0])))


def _reshape(_: Tape, x: Nodes, *, new_sizes: Any, dimensions: Any) -> Nodes:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _slice(
    _: Tape, x: Nodes, *, start_indices: Any, limit_indices: Any, strides: Any
) -> Nodes:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _indices(tape: Tape, nodes: Any) -> np.ndarray:
    if (values := tape.values(np.asarray(nodes, int))) is None:
        raise Unsupported("it indexes an array at places that are not constant")
    return values.astype(int)


def _chosen(tape: Tape, x: Nodes, index: Nodes) -> Nodes:
    """The row of `x` with this number, by halving the rows again and again."""
    while len(x) > 1:
        half = -(-len(x) // 2)
        early = tape.each("lt", index, tape.constant(half))
        index = tape.each(
            "sub", index, tape.each("select", early, ZERO, tape.constant(half))
        )
        x = tape.each(
            "select", early, x[:half], np.vstack([x[half:], x[half - 1 :]])[:half]
        )
    return x[0]


def _window(tape: Tape, x: Nodes, start: Nodes, size: int) -> Nodes:
    """Successive elements of a vector, from a place that is not a constant."""
    last = tape.constant(x.size - size)
    # Unlike a clamp, this turns NaN into a place too.
    start = tape.each(
        "select", tape.each("lt", ZERO, start), tape.each("min", start, last), ZERO
    )
    if x.size > _FEW_CHOICES and tape.varies[start] and not tape.varies[x].any():
        return tape.take(x, tape.each("add", start, tape.lift(np.arange(size))))
    return _chosen(tape, np.lib.stride_tricks.sliding_window_view(x, size), start)


def _dynamic_slice(tape: Tape, x: Nodes, *starts: Nodes, slice_sizes: Any) -> Nodes:
    if x.ndim == 1 and not tape.is_constant(starts[0]):
        return _window(tape, x, starts[0], slice_sizes[0])
    return x[indexing.window(x.shape, _indices(tape, starts).tolist(), slice_sizes)]


def _dynamic_update_slice(tape: Tape, x: Nodes, new: Nodes, *starts: Nodes) -> Nodes:
    x = x.copy()
    x[indexing.window(x.shape, _indices(tape, starts).tolist(), new.shape)] = new
    return x


def _gather(
    tape: Tape,
    x: Nodes,
    indices: Nodes,
    *,
    dimension_numbers: Any,
    slice_sizes: Any,
    mode: GatherScatterMode,
    fill_value: Any,
) -> Nodes:
    sources, inside = indexing.gathered(
        x.shape, _indices(tape, indices), dimension_numbers, slice_sizes
    )
    if mode in (GatherScatterMode.CLIP, GatherScatterMode.PROMISE_IN_BOUNDS):
        return x.ravel()[sources]
    if mode != GatherScatterMode.FILL_OR_DROP or fill_value is None:
        raise Unsupported(f"it gathers in the mode {mode.name}")
    return np.where(inside, x.ravel()[sources], tape.constant(fill_value))


def _scatter(name: str | None) -> Rule:
    def rule(
        tape: Tape,
        x: Nodes,
        indices: Nodes,
        updates: Nodes,
        *,
        dimension_numbers: Any,
        mode: GatherScatterMode,
        update_jaxpr: Any,
        update_consts: Any,
    ) -> Nodes:
        if name is None and update_jaxpr is not None:
            raise Unsupported("it applies a function at some places of an array")
        targets, inside = indexing.scattered(
            x.shape, _indices(tape, indices), dimension_numbers, updates.shape
        )
        kept, nodes = inside | (mode == GatherScatterMode.CLIP), x.flatten()
        for places, new in indexing.in_rounds(targets[kept], updates[kept]):
            nodes[places] = new if name is None else tape.each(name, nodes[places], new)
        return nodes.reshape(x.shape)

    return rule


def _iota(tape: Tape, *, dtype: Any, shape: Any, dimension: int) -> Nodes:
    return indexing.broadcast_in_dim(
        tape.lift(np.arange(shape[dimension])), shape, [dimension]
    )


_AS_ON_TAPE = "add sub div neg abs max min lt le eq ne sqrt floor"
_COMBINED = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}

RULES: dict[str, Rule] = {
    **{x: _elementwise(x) for x in (*_AS_ON_TAPE.split(), *FUNCTIONS)},
    **{f"reduce_{k}": _reduction(x) for k, x in _COMBINED.items()},
    **{f"cum{k}": _cumulation(x) for k, x in _COMBINED.items()},
    **{f"scatter-{x}": _scatter(x) for x in (*_NEUTRAL, "sub")},
    **dict.fromkeys(("copy", "stop_gradient"), lambda _, x: x),
    "add_any": _elementwise("add"),
    "mul": _multiply,
    "gt": lambda tape, a, b: tape.each("lt", b, a),
    "ge": lambda tape, a, b: tape.each("le", b, a),
    "and": _elementwise("mul"),
    "or": _elementwise("max"),
    "not": lambda tape, x: tape.each("eq", x, ZERO),
    "reduce_and": _reduction("mul"),
    "reduce_or": _reduction("max", 0.0),
    "is_finite": lambda tape, x: tape.each(
        "lt", tape.each("abs", x), tape.constant(math.inf)
    ),
    "argmin": _place_of(lambda tape, a, b: tape.each("lt", a, b)),
    "argmax": _place_of(lambda tape, a, b: tape.each("lt", b, a)),
    "sign": _sign,
    "unvmap_any": lambda tape, x: _reduction("max", 0.0)(tape, x, axes=range(x.ndim)),
    "integer_pow": _power,
    "square": _power,
    "one_minus_square": lambda tape, x: tape.each("sub", ONE, _power(tape, x)),
    "logistic": _logistic,
    "select_n": select_n,
    "clamp": _clamp,
    "convert_element_type": _convert,
    "dot_general": _dot_general,
    "iota": _iota,
    "broadcast_in_dim": lambda _, x, *, shape, broadcast_dimensions: (
        indexing.broadcast_in_dim(x, shape, broadcast_dimensions)
    ),
    "reshape": _reshape,
    "squeeze": lambda _, x, *, dimensions: x.squeeze(dimensions),
    "transpose": lambda _, x, *, permutation: x.transpose(permutation),
    "rev": lambda _, x, *, dimensions: np.flip(x, dimensions),
    "tile": lambda _, x, *, reps: np.tile(x, reps),
    "concatenate": lambda _, *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda _, *parts, axis: np.stack(parts, axis),
    "unstack": lambda _, x, *, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda _, x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "pad": lambda _, x, value, *, padding_config: indexing.pad(
        x, value, padding_config
    ),
    "slice": _slice,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": _scatter(None),
}

# On whole numbers these round or act on bits, which the tape's floats do not.
_NOT_ON_INTEGERS = {"div", "and", "or", "not", "reduce_and", "reduce_or", "pow"}


@functools.cache
def _keywords(rule: Rule) -> set[str]:
    parameters = inspect.signature(rule).parameters.values()
    return {x.name for x in parameters if x.kind is x.KEYWORD_ONLY}


def known_parameters(equation: Any, rule: Rule) -> dict[str, Any]:
    """An equation's parameters, if `rule` knows them all."""
    given = {k: x for k, x in equation.params.items() if k not in _HINTS}
    for name in given.keys() - _keywords(rule):
        raise Unsupported(f"it uses {equation.primitive.name} with the option {name}")
    return given


def apply(tape: Tape, equation: Any, operands: list[Nodes]) -> Any:
    """The nodes of the result, or a list of them, of a primitive with no body."""
    name = equation.primitive.name
    kinds = {x.aval.dtype.kind for x in (*equation.invars, *equation.outvars)}
    if name == "convert_element_type" and "i" in kinds and kinds <= {"i", "b"}:
        if equation.params["new_dtype"] in (np.int32, np.int64):
            return operands[0]
    elif name in _NOT_ON_INTEGERS and equation.outvars[0].aval.dtype.kind in "iu":
        raise Unsupported(f"it uses {name} on whole numbers")
    if name not in RULES or not kinds <= {*"fibuV"}:
        raise Unsupported(f"it uses JAX's {name}")
    return RULES[name](tape, *operands, **known_parameters(equation, RULES[name]))


def of_constants(tape: Tape, equation: Any, operands: list[Nodes]) -> Any:
    """Any primitive, as JAX computes it; `None` unless its operands are constants."""
    values = [tape.values(x) for x in operands]
    if equation.effects or any(x is None for x in values):
        return None
    pairs = zip(values, equation.invars, strict=True)
    typed = (np.asarray(x, variable.aval.dtype) for x, variable in pairs)
    return jax.tree.map(tape.lift, equation.primitive.bind(*typed, **equation.params))
