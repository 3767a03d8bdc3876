"""Cheaper nodes with the same value as an operation, given finite operands.

A rule is a test and a result, which are functions of the tape and the operands. Both
work alike on nodes and on vectors of them. The first rule whose test holds applies.
The operands of `add` and `mul` come in ascending order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .operations import CODES, MINUS_ONE, ONE, ZERO

# A power up to this is a product.
_HIGHEST_POWER = 32


def _is_negated(tape: Any, node: Any) -> Any:
    return tape.codes[node] == CODES["neg"]


def _operand(tape: Any, node: Any) -> Any:
    return tape.operands[node, 0]


def _is_small_power(tape: Any, _: Any, exponent: Any) -> Any:
    value = tape.numbers[exponent]
    whole = np.floor(np.clip(value, 0, _HIGHEST_POWER)) == value
    return tape.is_constant(exponent) & whole


def _power(tape: Any, base: Any, exponent: Any) -> Any:
    one = np.vectorize(lambda x, n: tape.power(x, int(n)), [int])
    return one(base, tape.numbers[exponent])


SIMPLIFICATIONS: dict[str, list[tuple[Callable[..., Any], Callable[..., Any]]]] = {
    # A negation is moved out of products, until a sum absorbs it as a subtraction.
    "mul": [
        (lambda t, a, b: a == ZERO, lambda t, a, b: a),
        (lambda t, a, b: a == ONE, lambda t, a, b: b),
        (lambda t, a, b: a == MINUS_ONE, lambda t, a, b: t("neg", b)),
        (
            lambda t, a, b: _is_negated(t, a),
            lambda t, a, b: t("neg", t("mul", _operand(t, a), b)),
        ),
        (
            lambda t, a, b: _is_negated(t, b),
            lambda t, a, b: t("neg", t("mul", a, _operand(t, b))),
        ),
    ],
    "add": [
        (lambda t, a, b: a == ZERO, lambda t, a, b: b),
        (
            lambda t, a, b: _is_negated(t, b),
            lambda t, a, b: t("sub", a, _operand(t, b)),
        ),
        (
            lambda t, a, b: _is_negated(t, a),
            lambda t, a, b: t("sub", b, _operand(t, a)),
        ),
    ],
    "sub": [
        (lambda t, a, b: b == ZERO, lambda t, a, b: a),
        (lambda t, a, b: a == ZERO, lambda t, a, b: t("neg", b)),
        (
            lambda t, a, b: _is_negated(t, b),
            lambda t, a, b: t("add", a, _operand(t, b)),
        ),
        (
            lambda t, a, b: _is_negated(t, a),
            lambda t, a, b: t("neg", t("add", _operand(t, a), b)),
        ),
    ],
    "neg": [(_is_negated, _operand)],
    "div": [(lambda t, a, b: (a == ZERO) | (b == ONE), lambda t, a, b: a)],
    "select": [
        (lambda t, a, b, c: (a == ZERO) | (b == c), lambda t, a, b, c: c),
        (lambda t, a, b, c: t.is_constant(a), lambda t, a, b, c: b),
    ],
    "max": [(lambda t, a, b: a == b, lambda t, a, b: a)],
    "min": [(lambda t, a, b: a == b, lambda t, a, b: a)],
    "pow": [(_is_small_power, _power)],
}
