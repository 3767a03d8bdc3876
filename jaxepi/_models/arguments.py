"""Checking and converting what every question takes."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._ingredients.domains import POSITIVE, REAL, Domain, as_number
from .._ingredients.fields import require_scalars, substitute
from .._ingredients.parameters import require_model
from .._ingredients.rounding import with_jumps_as_written
from .._ingredients.schedules import schedules
from .._numerics.safe import concrete
from .base import Model, applied


def single(model: Model) -> Model:
    """`model` in the current precision, if it is one model and not a batch."""
    require_model(model, Model)
    require_scalars(model)
    dtype = jnp.result_type(float)
    if all(getattr(x, "dtype", dtype) == dtype for x in jax.tree.leaves(model)):
        return model
    return jax.tree.map(
        lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x,
        with_jumps_as_written(model),
    )


def scalar(name: str, value: Any) -> Array:
    array = as_number(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}.")
    return array


def within(domain: Domain, name: str, value: Any) -> float:
    """One concrete number of the domain, in full precision."""
    scalar(name, value)
    domain.check(name, np.asarray(value, float))
    return float(value)


def moment(model: Model, at: ArrayLike | None) -> Array:
    """The time at which to read the model's schedules."""
    if at is None and schedules(applied(model)):
        raise ValueError(
            "The model's rates change in time, so pass at=<time> to say which to use."
        )
    at = scalar("at", 0.0 if at is None else at)
    if (host := concrete(at)) is not None and np.isnan(host):
        raise ValueError("at must be a time, but is nan.")
    return at


def elapsed_times(ts: Any, start: Any) -> tuple[Array, Array, Array]:
    """The times, their start, and the time since it at each."""
    times = as_number("ts", ts)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(
            f"ts must be a list of one or more times, but has shape {times.shape}."
        )
    REAL.check("ts", times)
    known = concrete(times)
    first = times[0] if known is None else known[0]
    REAL.check("start", origin := scalar("start", first if start is None else start))
    if known is None or concrete(origin) is None:
        return times, origin, times - origin
    # Subtract on the host: in float32, calendar years have few digits left.
    host = np.asarray(ts, dtype=float)
    elapsed = host - (host[0] if start is None else float(start))
    if elapsed.min() < 0:
        raise ValueError(
            f"The time {host.min():g} is before the start, {float(origin):g}. Pass "
            f"start={host.min():g} or earlier; it defaults to ts[0]."
        )
    return times, origin, as_number("ts", elapsed)


def tolerance(name: str, value: ArrayLike | None) -> Array | None:
    """A checked tolerance, as an array so that a new one does not recompile."""
    if value is None:
        return None
    POSITIVE.check(name, array := scalar(name, value))
    return array


def in_order(result: Any, names: Iterable[str]) -> Any:
    """`result` with its measures in the user's order, which JAX has sorted."""
    return substitute(result, ("measures",), {k: result.measures[k] for k in names})
