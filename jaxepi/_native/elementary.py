"""`exp`, `log` and their kin, from arithmetic that every processor rounds alike.

A C library's functions differ between machines in their last bits, take one number at a
time, and are missing on a GPU. These reduce their argument to a short interval (Cody
and Waite 1980), and sum Taylor's series there. Each is within 2 units in the last
place. Their special values are those of JAX on a CPU, where subnormal numbers are 0.
"""

import functools
import math
import sys
from collections.abc import Callable, Sequence

from .ir import Value

_TINY = sys.float_info.min
# The first has 32 bits, so its product with any exponent is exact.
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10
# Added to a whole number, this leaves it in the last bits of the sum.
_SHIFTER = 2.0**52
_BIAS, _FRACTION_BITS = 1023, 52

Pair = tuple[Value, Value]
"""A number in twice the precision, as a float and a much smaller correction."""


def _floor(x: Value) -> Value:
    return x.function.intrinsic("floor", x)


def _with_sign(size: Value, of: Value) -> Value:
    return size.function.intrinsic("copysign", size, of)


def _clip(x: Value, low: float, high: float) -> Value:
    """NaN stays NaN."""
    f = x.function
    return f.select(x < low, low, f.select(x > high, high, x))


def _series(x: Value, coefficients: Sequence[float]) -> Value:
    """The polynomial with these coefficients, from the constant upwards."""
    total = x.function.literal(coefficients[-1], x.type)
    for coefficient in coefficients[-2::-1]:
        total = x.function.multiply_add(total, x, coefficient)
    return total


def _exact_sum(a: Value, b: Value | float) -> Pair:
    """Knuth's two-sum."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (-part + b)


def _halves(x: Value) -> Pair:
    """Its first 26 bits, and the rest."""
    high = (x.bits() & -(2**27)).floats()
    return high, x - high


def _exact_product(a: Value, b: Value) -> Pair:
    """Dekker's product, which needs no fused multiply-add."""
    product, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    return product, (a1 * b1 - product) + a1 * b2 + a2 * b1 + a2 * b2


def _power_of_two(k: Value) -> Value:
    return ((k + (_SHIFTER + _BIAS)).bits() << _FRACTION_BITS).floats()


def _reduced_exp(x: Value, correction: Value | None = None) -> Pair:
    """A whole `k`, and `p`, for which exp(x + correction) is 2**k * (1 + p)."""
    f = x.function
    k = _floor(f.multiply_add(x, 1 / math.log(2), 0.5))
    high, low = f.multiply_add(k, -_LOG_2[0], x), k * -_LOG_2[1]
    low = low if correction is None else low + correction
    r = high + low
    rest = _series(r, [1 / math.factorial(n) for n in range(2, 14)])
    return k, high + f.multiply_add(r * r, rest, low)


def _exp(x: Value, correction: Value | None = None, halved: bool = False) -> Value:
    f = x.function
    k, p = _reduced_exp(_clip(x, -709.0, 711.0), correction)
    k = k - 1.0 if halved else k
    # In two factors, since 2**k itself may be out of range.
    first = _floor(k * 0.5)
    result = (p + 1.0) * _power_of_two(first) * _power_of_two(k - first)
    return f.select(result < _TINY, 0.0, result)


def exp(x: Value) -> Value:
    return _exp(x)


def expm1(x: Value) -> Value:
    f = x.function
    k, p = _reduced_exp(_clip(x, -40.0, 710.0))
    half = _power_of_two(k - 1.0)
    return f.select(abs(x) < 2.0**-54, x, f.multiply_add(half, p, half - 0.5) * 2.0)


def _reduced_log(x: Value) -> Pair:
    """A whole `k`, and `u` from -0.3 to 0.42, for which x is 2**k * (1 + u)."""
    f = x.function
    bits = (x.bits() >> _FRACTION_BITS) | f.literal(_SHIFTER, f.vector).bits()
    k = bits.floats() - (_SHIFTER + _BIAS)
    bits = (x.bits() & (2**_FRACTION_BITS - 1)) | (_BIAS << _FRACTION_BITS)
    mantissa = bits.floats()
    large = mantissa > math.sqrt(2)
    return f.select(large, k + 1.0, k), f.select(large, mantissa * 0.5, mantissa) - 1.0


def _log_limits(x: Value, ordinary: Value) -> Value:
    f = x.function
    result = f.select(x < math.inf, ordinary, x)
    return f.select(abs(x) < _TINY, -math.inf, f.select(x < 0.0, math.nan, result))


def _log(x: Value, correction: Value | float) -> Value:
    """With s = u / (2 + u), log(1 + u) is 2 atanh(s), and 2 s is u - s u."""
    f, (k, u) = x.function, _reduced_log(x)
    s, half_square = u / (u + 2.0), u * u * 0.5
    rest = s * s * _series(s * s, [2 / n for n in range(3, 23, 2)])
    low_part = f.multiply_add(s, half_square + rest, k * _LOG_2[1] + correction)
    return _log_limits(x, f.multiply_add(k, _LOG_2[0], u - (half_square - low_part)))


def log(x: Value) -> Value:
    return _log(x, 0.0)


def log1p(x: Value) -> Value:
    rounded = x + 1.0
    result = _log(rounded, (x - (rounded - 1.0)) / rounded)
    return x.function.select(abs(x) < 2.0**-54, x, result)


def _precise_log(x: Value) -> Pair:
    """To about 64 bits, since a power multiplies its error by up to 700."""
    f, (k, u) = x.function, _reduced_log(x)
    below, below_low = _exact_sum(u, 2.0)
    s = u / below
    back, back_low = _exact_product(s, below)
    s_low = (u - back - back_low - s * below_low) / below
    square, square_low = _exact_product(s, s)
    cube, cube_low = _exact_product(square, s)
    third, third_low = _exact_product(cube, f.literal(2 / 3, f.vector))
    # The float 2 / 3 is short by 2**-54 of itself.
    third_low += (cube_low + square_low * s) * (2 / 3) + third * 2.0**-54
    rest = cube * square * _series(square, [2 / n for n in range(5, 27, 2)])
    low = third_low + s_low * 2.0 / (-square + 1.0) + rest + k * _LOG_2[1]
    total, first_low = _exact_sum(s * 2.0, third)
    total, second_low = _exact_sum(k * _LOG_2[0], total)
    return _exact_sum(total, low + first_low + second_low)


def power(x: Value, y: Value) -> Value:
    f, size = x.function, abs(x)
    high, low = _precise_log(size)
    exponent, error = _exact_product(y, _log_limits(size, high))
    result = _exp(exponent, f.select(abs(exponent) < 1e3, error + y * low, 0.0))
    result = f.select(size.equals(1.0) & y.equals(y), 1.0, result)
    whole = _floor(y).equals(y)
    odd = whole & _floor(y * 0.5).differs(y * 0.5)
    result = f.select(odd, _with_sign(result, x), result)
    result = f.select((x <= -_TINY) & (x > -math.inf) & ~whole, math.nan, result)
    return f.select(x.equals(1.0) | (abs(y) < _TINY), 1.0, result)


def sinh(x: Value) -> Value:
    f, size = x.function, abs(x)
    t = expm1(size)
    near = (t + t / (t + 1.0)) * 0.5
    result = _with_sign(f.select(size > 20.0, _exp(size, halved=True), near), x)
    return f.select(size < 2.0**-27, x, result)


def cosh(x: Value) -> Value:
    half = _exp(abs(x), halved=True)
    return half + x.function.literal(0.25, x.type) / half


def tanh(x: Value) -> Value:
    t = expm1(_clip(abs(x), 0.0, 20.0) * 2.0)
    below, below_low = _exact_sum(t, 2.0)
    ratio = t / below
    return _with_sign(ratio - ratio * (below_low / below), x)


@functools.cache
def _digits_of_two_over_pi() -> list[float]:
    """Enough for the largest float, 24 bits at a time, each as a fraction of 1."""
    bits = 24 * 50
    one = 1 << (bits + 32)

    def arctangent(inverse: int) -> int:
        return sum(
            (-1) ** (n // 2) * (one // (n * inverse**n)) for n in range(1, 600, 2)
        )

    pi = 16 * arctangent(5) - 4 * arctangent(239)  # Machin's formula.
    whole = (2 * one << bits) // pi
    return [(whole >> i) % 2**24 / 2**24 for i in range(bits - 24, -1, -24)]


def _quarter_turns(x: Value) -> list[Value]:
    """2 x / π as a whole number, modulo 4, and a `Pair` of at most about 1/2.

    Each half of `x` times each digit is exact, so its whole turns can be dropped (Payne
    and Hanek 1983).
    """
    f, digits = x.function, _digits_of_two_over_pi()

    def add_digit(i: Value, *carried: Value) -> list[Value]:
        *halves, turns, high, low = carried
        digit = f.broadcast(f.choose(digits, i))
        for half in halves:
            term = half * digit
            nearest = f.intrinsic("rint", term)
            high, error = _exact_sum(high, term - nearest)
            carry = f.intrinsic("rint", high)
            high, low = _exact_sum(high - carry, low + error)
            turns += nearest - _floor(nearest * 0.25) * 4.0 + carry
        return [*(half * 2.0**-24 for half in halves), turns, high, low]

    return f.loop(len(digits), add_digit, *_halves(x), 0.0, 0.0, 0.0)[2:]


def _sine(x: Value, quarter_turns: float) -> Value:
    """That of `x` plus a whole number of quarter turns."""
    f, (turns, high, low) = x.function, _quarter_turns(x)
    r, r_low = _exact_product(high, f.literal(math.pi / 2, f.vector))
    # The rounding error of the float π / 2.
    r_low += low * (math.pi / 2) + high * 6.123233995736766e-17
    terms = [(-1) ** (n // 2) / math.factorial(n) for n in range(19)]
    square = r * r
    sine = r + f.multiply_add(r * square, _series(square, terms[3::2]), r_low)
    cosine = f.multiply_add(square, _series(square, terms[2::2]), -r * r_low) + 1.0
    turns += quarter_turns
    turns -= _floor(turns * 0.25) * 4.0
    result = f.select(turns.equals(0.0) | turns.equals(2.0), sine, cosine)
    return f.select(turns >= 2.0, -result, result)


def sin(x: Value) -> Value:
    return x.function.select(abs(x) < 2.0**-27, x, _sine(x, 0.0))


def cos(x: Value) -> Value:
    return _sine(x, 1.0)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{x.__name__: x for x in (exp, expm1, log, log1p, tanh, sin, cos, sinh, cosh)},
    "pow": power,
}
"""By their names on a tape."""
