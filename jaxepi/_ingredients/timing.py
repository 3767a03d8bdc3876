"""The times of a model's series: those that look mistaken, and those that come late."""

from collections.abc import Collection, Iterator

import jax
import numpy as np

from .._host.labels import number
from .._numerics.safe import concrete
from .fields import Component, slots
from .products import multiplied
from .schedules import Linear, Piecewise, frozen
from .transitions import Target

_CALENDAR_YEARS = 1800, 2200
# A series that is all this many years from a study is not in calendar years.
_FAR = 200
# A target's series may begin this long after the start without a warning.
_SOON = 2


def _not_in_years(name: str, times: np.ndarray, start: float) -> Iterator[str]:
    calendar = _CALENDAR_YEARS[0] <= start <= _CALENDAR_YEARS[1]
    if calendar and (abs(times - start) > _FAR).all():
        yield (
            f"The times of {name} run from {times[0]:g} to {times[-1]:g}, but the "
            f"start is in {start:g}, so its value never changes. If they are a table's "
            'row numbers, make the years its index, as in table.set_index("year").'
        )


def _begins_late(name: str, target: Target, start: float) -> Iterator[str]:
    series = (x.value for x in slots(target) if isinstance(x.value, Linear))
    late = [
        float(x.times[0])
        for x in series
        if x.times[1:] and float(x.values[0]) > 0 and float(x.times[0]) > start + _SOON
    ]
    if not late:
        return
    first = min(late)
    value, then = (float(frozen(multiplied(target.value), t)) for t in (start, first))
    # It does no harm if another factor is 0 at the start, or changes before it begins.
    if value == then > 0:
        yield (
            f"The series of {name} begins in {first:g} at {number(value)}, and that "
            f"value holds all the way back to the start, {start:g}. Add a point of 0 "
            "where the programme began; or, if that is meant, a point at the start."
        )


def timing_traps(model: Component, start: float) -> Iterator[str]:
    """What to warn of, for a model that is seeded at this time."""
    for slot in slots(model):
        value = slot.value
        if not isinstance(value, Linear | Piecewise | Target):
            continue
        numbers = [concrete(x) for x in jax.tree.leaves(value)]
        if any(x is None or x.ndim for x in numbers):
            continue
        if isinstance(value, Target):
            yield from _begins_late(slot.name, value, start)
        elif value.times[isinstance(value, Linear) :]:
            yield from _not_in_years(slot.name, np.array(value.times), start)


def later_knots(model: Component, varied: Collection[str], ts: np.ndarray) -> set[str]:
    """The names of the schedules' values that have no effect up to the last of `ts`.

    A schedule has none if any of its times is among the `varied` parameters.
    """
    later, last = set(), np.max(ts, initial=-np.inf)
    for name, _, schedule, *_ in slots(model):
        if not isinstance(schedule, Linear | Piecewise):
            continue
        if any(x.startswith(f"{name}.times.") for x in varied):
            continue
        # A line heads for a value from the knot before it. A step takes its value at
        # its time, where a rate would show it.
        for i, time in enumerate(map(float, schedule.times), 1):
            if time > last or (time == last and isinstance(schedule, Linear)):
                later.add(f"{name}.values.{i}")
    return later
