"""The ranges that numbers may take, and the checks of a number, a count or a key."""

import contextlib
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._numerics.safe import concrete
from .._programs.devices import on_host


class Domain(NamedTuple):
    """A range of numbers. `contains` works on NumPy and JAX arrays alike."""

    description: str
    low: float
    high: float = np.inf
    closed: bool = True

    def contains(self, x: Any) -> Any:
        above = x >= self.low if self.closed else x > self.low
        return above & (x <= self.high) & (abs(x) < np.inf)

    def check(self, name: str, value: Any) -> None:
        """Raise if `value` is concrete and has an element outside the range."""
        host = concrete(value)
        if host is not None and not np.all(inside := self.contains(host)):
            shown = float(host[~inside].flat[0])
            raise ValueError(f"{name} must be {self.description}, but is {shown:g}.")

    def check_bounds(self, name: str, low: float, high: float) -> None:
        """Raise unless these are the ends of a range within this one."""
        self.check(f"A bound of {name}", np.array([low, high]))
        if low >= high:
            raise ValueError(
                f"The bounds of {name} must rise, but are {low:g}, {high:g}."
            )


RATE = Domain("a finite number, 0 or more", 0.0)
POSITIVE = Domain("a finite number above 0", 0.0, closed=False)
PROBABILITY = Domain("a probability, from 0 to 1", 0.0, 1.0)
REAL = Domain("a finite number", -np.inf)
NET_RATE = Domain("a finite number, of either sign", -np.inf)
"""The values of a `Linear` may be negative only where it stands for such a rate."""


def as_number(name: str, value: Any) -> Array:
    """`value` as an array in the current precision, so that it is never static."""
    try:
        if value is None or isinstance(value, str | bytes | bool | Mapping):
            raise TypeError
        if not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            value = np.asarray(value, dtype=float)
        # Under `jit` a constant stays concrete, and so can be checked.
        with jax.ensure_compile_time_eval(), on_host():
            return jnp.asarray(value, dtype=jnp.result_type(float))
    except OverflowError:
        raise ValueError(f"{name} is too large; the limit is about 1e308.") from None
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number, but is {value!r}.") from None


def as_written(number: Any) -> float:
    """A concrete number by its shortest digits, so that float32's 2020.3 is 2020.3."""
    return float(str(np.asarray(number)))


def as_count(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    """`value` as a Python integer, which may set the shape of arrays."""
    host = concrete(value)
    if host is None:
        raise ValueError(f"{name} sets the size of the model, so it cannot be traced.")
    number = host.item() if host.ndim == 0 else None
    real = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if real and abs(number) > most:  # pyright: ignore[reportArgumentType, reportOperatorIssue]
        raise ValueError(
            f"{name} is out of range; the limits are {least} and {most:,}."
        )
    if not real or not float(number).is_integer() or int(number) < least:  # pyright: ignore[reportArgumentType]
        raise ValueError(
            f"{name} must be a whole number, {least} or more, but is {host.tolist()!r}."
        )
    return int(number)  # pyright: ignore[reportArgumentType]


def as_key(key: Any) -> Array:
    """One typed JAX key, from such a key, its two raw words, or a whole number."""
    array = isinstance(key, jax.Array | np.ndarray)
    if array and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.ndim == 0:
        return cast(Array, key)
    if array and key.dtype == np.uint32 and key.shape == (2,):
        return jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if (seed := as_count("key", key, 0, 2**64)) < 2**64:
            # As `jax.random.key`, which without float64 would drop the high word.
            return as_key(np.array(divmod(seed, 2**32), np.uint32))
    raise ValueError(
        f"key must be one JAX key or an integer from 0 to 2**64 - 1, but is {key!r}."
    )
