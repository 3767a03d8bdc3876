"""Timed prices and costs on the host, in float64 whatever JAX's precision."""

from typing import Any

import jax
import numpy as np

from .._host.labels import number
from .._ingredients.domains import as_written
from .._ingredients.schedules import Linear, Logistic, Piecewise, Schedule, schedules

# Beyond this many widths from its midpoint, a logistic curve is flat to rounding.
_LOGISTIC_REACH = 40
_MOST_DESCRIBED = 8


def _written(numbers: Any) -> np.ndarray:
    return np.array([as_written(x) for x in jax.tree.leaves(numbers)])


def values_at(value: Any, ts: np.ndarray) -> np.ndarray:
    """Those of a number or a schedule."""
    if not isinstance(value, Schedule):
        return np.full(ts.shape, as_written(value))
    with jax.enable_x64(True):
        exact = jax.tree.map(lambda x: np.array(as_written(x)), value)
        return np.asarray(exact(ts))


def peak(schedule: Schedule) -> float:
    """Its highest value."""
    return float(schedule._peak())


def edges_of(tree: Any, first: float, last: float) -> np.ndarray:
    """Times within a span, between which a polynomial follows each of its schedules."""
    edges = [np.zeros(0)]
    for schedule in schedules(tree):
        if isinstance(schedule, Logistic):
            midpoint, width = _written((schedule.midpoint, schedule.width))
            widths = np.arange(-_LOGISTIC_REACH, _LOGISTIC_REACH + 1, 2)
            edges.append(midpoint + width * widths)
        else:
            edges.append(_written(schedule._timing()))
    times = np.concatenate(edges)
    return times[(times > first) & (times < last)]


def in_words(schedule: Schedule) -> str:
    """A schedule, for a table of prices."""
    if isinstance(schedule, Logistic):
        initial, final, midpoint, _ = _written(schedule)
        return f"{number(initial, 6)} to {number(final, 6)}, halfway at {midpoint:g}"
    if not isinstance(schedule, Linear | Piecewise):
        return "Changes in time"
    times, values = _written(schedule.times), _written(schedule.values)
    if len(times) > _MOST_DESCRIBED:
        return f"{number(values.min(), 6)} to {number(values.max(), 6)}, by time"
    shown = [number(x, 6) for x in values]
    if isinstance(schedule, Linear):
        return "; ".join(f"{x} at {t:g}" for x, t in zip(shown, times, strict=True))
    later = (f"{x} from {t:g}" for x, t in zip(shown[1:], times, strict=True))
    return ", then ".join([shown[0], *later])
