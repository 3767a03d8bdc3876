"""The operations of a tape: their numbers, their values, and their machine code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .elementary import FUNCTIONS
from .ir import INT, LlvmFunction, Value

ZERO, ONE, MINUS_ONE, NAN = range(4)
"""The nodes with which every tape begins."""

TESTS: dict[str, Callable[[Value, Value], Value]] = {
    "lt": Value.__lt__,
    "le": Value.__le__,
    "eq": Value.equals,
    "ne": Value.differs,
}


def _take(f: LlvmFunction, index: Value) -> Value:
    """In each lane, the fixed value at that lane's index."""
    lanes, fixed = range(f.width), f.parameters["fixed"]
    places = [f.put(INT, f"fptosi {index.lane(i)} to {INT}") for i in lanes]
    return f.pack([fixed[place].lane(i) for i, place in enumerate(places)])


ARITHMETIC: dict[str, Callable[..., Value]] = {
    "add": lambda f, a, b: a + b,
    "sub": lambda f, a, b: a - b,
    "mul": lambda f, a, b: a * b,
    "div": lambda f, a, b: a / b,
    "neg": lambda f, a: -a,
    "abs": lambda f, a: abs(a),
    "copy": lambda f, a: a,
    "take": _take,
    "mul add": lambda f, a, b, c: f.multiply_add(a, b, c),
    "mul sub": lambda f, a, b, c: f.multiply_add(a, b, -c),
    "sub mul": lambda f, a, b, c: f.multiply_add(-a, b, c),
    "sqrt": lambda f, a: f.intrinsic("sqrt", a),
    "floor": lambda f, a: f.intrinsic("floor", a),
    # As in JAX, either operand passes its NaN on.
    "max": lambda f, a, b: f.select((a > b) | a.differs(a), a, b),
    "min": lambda f, a, b: f.select((a < b) | a.differs(a), a, b),
    "select": lambda f, a, b, c: f.select(
        a if a.type == f.mask else a.differs(0), b, c
    ),
    **{k: lambda f, a, b, x=x: f.select(x(a, b), 1, 0) for k, x in TESTS.items()},
}
"""How to write each operation that is not among the elementary functions."""

NAMES = "constant", "input", *ARITHMETIC, *FUNCTIONS
CODES = {name: code for code, name in enumerate(NAMES)}
CONSTANT, INPUT = CODES["constant"], CODES["input"]

_UNARY = "neg", "abs", "copy", "take", "sqrt", "floor", *FUNCTIONS.keys() - {"pow"}
ARITY = dict.fromkeys(NAMES[2:], 2) | dict.fromkeys(_UNARY, 1)
"""How many operands each operation has."""
ARITY |= dict.fromkeys(("mul add", "mul sub", "sub mul", "select"), 3)

OF_CONSTANTS: dict[str, Callable[..., Any]] = {
    **{x: getattr(np, x) for x in (*FUNCTIONS, "add", "abs", "sqrt", "floor")},
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "select": np.where,
}
"""The value of each operation that a tape records, for numbers or arrays."""


def write(f: LlvmFunction, name: str, *operands: Value) -> Value:
    """The machine code of one operation."""
    if name in FUNCTIONS:
        return FUNCTIONS[name](*operands)
    return ARITHMETIC[name](f, *operands)
