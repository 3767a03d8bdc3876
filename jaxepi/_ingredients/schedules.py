"""Rates that change in time."""

import abc
import itertools
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._numerics.lookup import entry, last_reached
from .._numerics.safe import clip, concrete, divide, given_epsilon, negligible_time
from .domains import NET_RATE, POSITIVE, RATE, REAL, as_number
from .fields import MOST_KNOTS, Component, parameter, stacked, substitute, unchecked

T = TypeVar("T")


class Schedule(Component):
    """A rate as a function of time."""

    @abc.abstractmethod
    def __call__(self, t: ArrayLike) -> Array:
        """The rate at time `t`."""

    @abc.abstractmethod
    def _peak(self) -> Array:
        """The highest rate at any time."""

    @abc.abstractmethod
    def _since(self, start: Array) -> "Schedule":
        """The same schedule on a clock that reads 0 at `start`."""

    def _jumps(self) -> tuple[Array, ...]:
        """When it jumps. Each item is a time, or a vector of times."""
        return ()

    def _bends(self) -> tuple[Array, ...]:
        """Likewise, when only its slope jumps."""
        return ()

    def _offsets_taken(self) -> int:
        """The multiples of `negligible_time` that its interventions' jumps take up.

        Other schedules take larger offsets, so that no two jump at the same time.
        """
        return 0

    def _earlier(self, offset: int) -> "Schedule":
        """With its jumps earlier by this multiple of `negligible_time`."""
        return self


RateLike = ArrayLike | Schedule


def as_rate(name: str, value: Any) -> Any:
    """A number, or a schedule of numbers. A pandas `Series` becomes a `Linear`."""
    # Another thread may be in the middle of importing pandas.
    series: Any = getattr(sys.modules.get("pandas"), "Series", ())
    if isinstance(value, series):
        if value.index.dtype.kind not in "iuf" or not value.notna().any():
            raise ValueError(
                f"{name} is a Series, so it needs values, and times such as years for "
                f"its index, which is of type {value.index.dtype}. For values by "
                "group, pass series.to_dict()."
            )
        try:
            return Linear(value.dropna().index, value.dropna())
        except ValueError as error:
            raise ValueError(f"In the Series for {name}: {error}") from None
    return value if isinstance(value, Schedule) else as_number(name, value)


def time_of_jump(time: Array, start: Array) -> Array:
    """The time since `start`, such that an output at `time` comes after the jump.

    Float32 rounds a calendar year by up to half an hour, whereas outputs keep their
    digits. So a jump whose time may have been rounded up is put that much earlier.
    """
    elapsed = time - start
    if given_epsilon() < 1e-10:
        return elapsed

    def rounding(x: Array) -> Array:
        is_exact = jnp.floor(64 * x) == 64 * x
        return jnp.where(is_exact, 0.0, (abs(x) + abs(elapsed)) * given_epsilon() / 2)

    early = jnp.minimum(rounding(time) + rounding(start), abs(elapsed) / 2)
    return elapsed - jax.lax.stop_gradient(early)


def each(convert: Callable[[str, Any], Any]) -> Callable[[str, Any], tuple]:
    """A converter of lists into tuples, so that every item is a parameter."""

    def converter(name: str, values: Any) -> tuple:
        try:
            if isinstance(values, str):
                raise TypeError
            items = list(values)
        except TypeError:
            raise ValueError(f"{name} must be a list, but is {values!r}.") from None
        return tuple(convert(f"{name}.{i}", item) for i, item in enumerate(items))

    return converter


class Logistic(Schedule):
    """A smooth change from one rate to another.

    The rate is `initial + (final - initial) * sigmoid((t - midpoint) / width)`.

    Args:
        initial: The rate long before the change.
        final: The rate long after it.
        midpoint: The time at which the change is half done.
        width: Its time scale: it goes from 12% to 88% in four widths.
    """

    initial: Array = parameter()
    final: Array = parameter()
    midpoint: Array = parameter(REAL)
    width: Array = parameter(POSITIVE)

    def __init__(
        self,
        initial: ArrayLike,
        final: ArrayLike,
        midpoint: ArrayLike,
        width: ArrayLike,
    ) -> None:
        self._set(initial=initial, final=final, midpoint=midpoint, width=width)

    def __call__(self, t: ArrayLike) -> Array:
        # Clipped so that an infinite time has a finite derivative for the width.
        elapsed = clip(as_number("t", t) - self.midpoint, -1e12, 1e12)
        share = jax.nn.sigmoid(elapsed / self.width)
        return self.initial * (1 - share) + self.final * share

    def _peak(self) -> Array:
        return jnp.maximum(self.initial, self.final)

    def _since(self, start: Array) -> "Logistic":
        return substitute(self, ("midpoint",), self.midpoint - start)


class Exponential(Schedule):
    """`exp(rate * t)`, on a clock that already starts at 0."""

    rate: Array

    def __call__(self, t: ArrayLike) -> Array:
        return jnp.exp(self.rate * t)

    def _peak(self) -> Array:
        return jnp.ones_like(self.rate)

    def _since(self, start: Array) -> Schedule:
        return self


def _joined(knots: tuple[Array, ...]) -> tuple[Array, ...]:
    """The knots as vectors: one for each run of concrete or of traced knots."""
    vectors = []
    for is_traced, run in itertools.groupby(knots, lambda x: concrete(x) is None):
        if is_traced:
            vectors.append(jnp.stack(list(run)))
        else:
            vectors.append(as_number("knots", np.array([np.asarray(x) for x in run])))
    return tuple(vectors)


class _Stacked(Schedule):
    """A long table, whose times and values are vectors to be joined end to end.

    Traced knots are kept apart from concrete ones, since a solve's gradient costs in
    proportion to the size of the arrays that have tangents.
    """

    times: tuple[Array, ...]
    values: tuple[Array, ...]

    @abc.abstractmethod
    def _read(self, times: Array, values: Array, t: Array) -> Array:
        """The rate at one time."""

    def __call__(self, t: ArrayLike) -> Array:
        t = as_number("t", t)
        times, values = (
            jnp.concatenate(x, dtype=t.dtype) for x in (self.times, self.values)
        )
        return jnp.vectorize(lambda t: self._read(times, values, t))(t)

    def _consistent(self) -> Array:
        times, values = jnp.concatenate(self.times), jnp.concatenate(self.values)
        allowed = REAL.contains(times).all() & REAL.contains(values).all()
        return allowed & (times[:-1] < times[1:]).all()

    def _peak(self) -> Array:
        return jnp.concatenate(self.values).max(axis=0)

    def _lowest(self) -> Array:
        return jnp.concatenate(self.values).min(axis=0)

    def _timing(self) -> tuple[Array, ...]:
        return self.times

    def _is_long(self, most: int = MOST_KNOTS) -> bool:
        return True

    def _moved(self, shift: Callable[[Array], Array]) -> Schedule:
        return substitute(self, ("times",), tuple(map(shift, self.times)))


class _StackedPiecewise(_Stacked):
    """A long `Piecewise`."""

    def _read(self, times: Array, values: Array, t: Array) -> Array:
        after = entry(values, last_reached(times, t, len(times)) + 1)
        return jnp.where(t >= times[0], after, values[0])

    def _since(self, start: Array) -> Schedule:
        return self._moved(lambda t: time_of_jump(t, start))

    def _jumps(self) -> tuple[Array, ...]:
        return self.times

    def _earlier(self, offset: int) -> Schedule:
        return self._moved(lambda t: t - offset * negligible_time(t))


class _StackedLinear(_Stacked):
    """A long `Linear`."""

    def _read(self, times: Array, values: Array, t: Array) -> Array:
        i = last_reached(times, t, len(times) - 1)
        passed = _passed(t, entry(times, i), entry(times, i + 1))
        return (1 - passed) * entry(values, i) + passed * entry(values, i + 1)

    def _since(self, start: Array) -> Schedule:
        return self._moved(lambda t: t - start)

    def _bends(self) -> tuple[Array, ...]:
        return _just_after(self.times)


def _passed(t: Array, first: Array, last: Array) -> Array:
    """The share of the interval from `first` to `last` that lies before `t`."""
    # Exactly at a knot, the slope is that of the interval that begins there.
    during = divide(clip(t, first, last) - first, last - first)
    return jnp.where(t >= last, 1.0, during)


def _just_after(times: tuple[Array, ...]) -> tuple[Array, ...]:
    # A solver ends a step at each bend. The bends are reported slightly late: a stop at
    # the very time of another schedule's jump would hide the slope for that time.
    return tuple(t + negligible_time(t) for t in times)


class _Tabulated(Schedule):
    """Values at times that increase."""

    times: tuple[Array, ...] = parameter(REAL, each(as_number))
    values: tuple[Array, ...] = parameter(RATE, each(as_number))

    def _check(self) -> None:
        for before, after in itertools.pairwise(map(concrete, self.times)):
            if before is not None and after is not None and (before >= after).any():
                raise ValueError(
                    f"{type(self).__name__} times must increase, but {after} follows "
                    f"{before}."
                )

    def _is_long(self, most: int = MOST_KNOTS) -> bool:
        if len(self.times) <= most:
            return False
        return all(getattr(x, "ndim", None) == 0 for x in (*self.times, *self.values))

    def _consistent(self) -> Array | bool:
        ordered = (before < after for before, after in itertools.pairwise(self.times))
        return reduce(jnp.logical_and, ordered, True)

    def _peak(self) -> Array:
        if self._is_long():
            return stacked(self)._peak()
        return reduce(jnp.maximum, self.values)

    def _since(self, start: Array) -> Schedule:
        return substitute(self, ("times",), tuple(t - start for t in self.times))

    def _timing(self) -> tuple[Array, ...]:
        return self.times


class Piecewise(_Tabulated):
    """A rate that changes in steps.

    Args:
        times: When it changes, in increasing order. Each new value holds from its time.
        values: One more than `times`; the first holds before `times[0]`.
    """

    def __init__(
        self,
        times: Sequence[ArrayLike] | ArrayLike,
        values: Sequence[ArrayLike] | ArrayLike,
    ) -> None:
        self._set(times=times, values=values)

    def _check(self) -> None:
        if len(self.values) != len(self.times) + 1:
            raise ValueError(
                f"Piecewise needs one more value than times, but has {len(self.times)} "
                f"times and {len(self.values)} values."
            )
        super()._check()

    def _stacked(self) -> Schedule:
        return unchecked(
            _StackedPiecewise, times=_joined(self.times), values=_joined(self.values)
        )

    def __call__(self, t: ArrayLike) -> Array:
        if self._is_long():
            return self._stacked()(t)
        t = as_number("t", t)
        rate = self.values[0] + jnp.zeros_like(t)
        for time, value in zip(self.times, self.values[1:], strict=True):
            rate = jnp.where(t >= time, value, rate)
        return rate

    def _since(self, start: Array) -> Schedule:
        times = tuple(time_of_jump(t, start) for t in self.times)
        return substitute(self, ("times",), times)

    def _jumps(self) -> tuple[Array, ...]:
        return self.times

    def _earlier(self, offset: int) -> "Piecewise":
        # An offset of 0 adds no operation to the trace, by which a store knows a
        # function.
        times = (t - offset * negligible_time(t) if offset else t for t in self.times)
        return substitute(self, ("times",), tuple(times))


class Linear(_Tabulated):
    """A value that joins points by straight lines, and is flat outside them.

    A pandas `Series` in place of any timed value is one, without its missing values.

    Args:
        times: Those of the points, in increasing order.
        values: One for each time. Only those of `migration` may be negative.

    Example:
        >>> print(f"{Linear([2000, 2010], [0, 0.5])(2004):.1f}")
        0.2
    """

    values: tuple[Array, ...] = parameter(NET_RATE, each(as_number))

    def __init__(
        self,
        times: Sequence[ArrayLike] | ArrayLike,
        values: Sequence[ArrayLike] | ArrayLike,
    ) -> None:
        self._set(times=times, values=values)

    def _check(self) -> None:
        if len(self.values) != len(self.times) or not self.times:
            raise ValueError(
                "Linear needs a value for each time, and one at least, but has "
                f"{len(self.times)} times and {len(self.values)} values."
            )
        super()._check()

    def _stacked(self) -> Schedule:
        return unchecked(
            _StackedLinear, times=_joined(self.times), values=_joined(self.values)
        )

    def __call__(self, t: ArrayLike) -> Array:
        if self._is_long():
            return self._stacked()(t)
        t = as_number("t", t)[..., None]
        times, values = (
            jnp.expand_dims(jnp.stack(x), range(t.ndim - 1))
            for x in (self.times, self.values)
        )
        passed = _passed(t, times[..., :-1], times[..., 1:])
        passed = jnp.concatenate([jnp.ones_like(t), passed, jnp.zeros_like(t)], -1)
        return jnp.sum(-jnp.diff(passed) * values, axis=-1)

    def _bends(self) -> tuple[Array, ...]:
        return _just_after(self.times)


def _is_schedule(node: Any) -> bool:
    return isinstance(node, Schedule)


def _map(fn: Callable[[Schedule], Any], tree: T) -> T:
    return jax.tree.map(
        lambda node: fn(node) if _is_schedule(node) else node,
        tree,
        is_leaf=_is_schedule,
    )


def schedules(tree: Any) -> list[Schedule]:
    """All the schedules in `tree`."""
    return list(filter(_is_schedule, jax.tree.leaves(tree, is_leaf=_is_schedule)))


def jumps(tree: Any) -> list[Array]:
    """The times at which some rate in `tree` jumps, singly or in vectors."""
    return [time for schedule in schedules(stacked(tree)) for time in schedule._jumps()]


def bends(tree: Any) -> list[Array]:
    """Likewise, those at which only the slope of a rate jumps."""
    return [time for schedule in schedules(stacked(tree)) for time in schedule._bends()]


def breakpoints(tree: Any) -> list[Array]:
    """The `jumps` and the `bends`."""
    return [*jumps(tree), *bends(tree)]


def sharp_changes(tree: Any) -> list[tuple[Array, Array]]:
    """The midpoint and the width of each `Logistic`, if it could be part of a pulse.

    A change that is alone lasts, so a solver's error control cannot miss it.
    """
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Logistic))
    changes = [(x.midpoint, x.width) for x in leaves if isinstance(x, Logistic)]
    return changes if changes and len(changes) + len(breakpoints(tree)) > 1 else []


def frozen(tree: T, t: ArrayLike) -> T:
    """`tree` with each schedule replaced by its rate at time `t`."""
    return _map(lambda schedule: schedule(t), tree)


def at_peak(tree: T) -> T:
    """`tree` with each schedule replaced by its highest rate."""
    return _map(lambda schedule: schedule._peak(), tree)


def since(tree: T, start: Array, apart: bool = True) -> T:
    """`tree` on a clock that starts at `start`: float32 blurs calendar years.

    Schedules that jump together are moved slightly `apart`, or one would get the
    derivative for the times of both. Interventions come last, in their order.
    """
    order = itertools.count(
        max((x._offsets_taken() for x in schedules(tree)), default=0)
    )

    def shifted(schedule: Schedule) -> Schedule:
        schedule = schedule._since(start)
        return (
            schedule._earlier(next(order)) if apart and schedule._jumps() else schedule
        )

    return _map(shifted, stacked(tree))
