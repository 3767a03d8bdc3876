"""One step of each method, as part of the stepper's machine code.

A method leaves the step's end in `z`, and the slope there in the last of its slopes.
"""

import abc
from collections.abc import Callable, Sequence
from typing import ClassVar

from .._numerics import extrapolation, tableau
from .ir import LlvmFunction, Pointer, Value
from .workspace import Workspace

Element = Callable[[Value], Value]
"""From the number of a variable to its value in each lane."""
Clock = Callable[[float | Value], Value]
"""From a fraction of the step to the time."""


def weighted_sum(
    f: LlvmFunction,
    weights: Sequence[Value],
    arrays: Sequence[Pointer],
    begun: Pointer | None = None,
) -> Element:
    """The first arrays with these weights, added to any that is `begun`."""
    terms = list(zip(weights, arrays, strict=False))

    def element(i: Value) -> Value:
        total = terms[0][0] * terms[0][1][i] if begun is None else begun[i]
        for weight, array in terms[begun is None :]:
            total = f.multiply_add(weight, array[i], total)
        return total

    return element


def dense_weights(f: LlvmFunction, h: Value, fraction: Value) -> list[Value]:
    """Those of the explicit method's slopes, for the change over a part of a step."""
    weights, span = [], h * fraction
    for *lower, weight in tableau.DENSE.T.tolist():
        for coefficient in lower[::-1]:
            weight = f.multiply_add(weight, fraction, coefficient)
        weights.append(span * weight)
    return weights


class Method(abc.ABC):
    """A step of length `h` from `y`, whose slope is the first of the `slopes`."""

    slopes: ClassVar[int]
    dense: ClassVar[bool]
    """Whether it can interpolate. If not, steps end on the output times."""

    def __init__(self, space: Workspace, h: Value) -> None:
        self.space, self.f, self.h = space, space.f, h

    @staticmethod
    def matrices(values: int) -> int:
        """The vectors that it needs for matrices."""
        return 0

    @abc.abstractmethod
    def attempt(self, clock: Clock) -> Element:
        """Write the step, and return its error."""

    @abc.abstractmethod
    def interpolate(self, fraction: Value) -> Element:
        """The state at a fraction of the step."""

    def _evaluate(self, time: Value, state: Element, stage: int) -> None:
        space = self.space
        space.z[0], z = time, space.z + 1

        @self.f.each(space.size)
        def _(i: Value) -> None:
            z[i] = state(i)

        space.call("field", space.z, space.slope(stage))


class Explicit(Method):
    """The Runge-Kutta pair of `tableau.py`."""

    slopes = len(tableau.ERROR)
    dense = True

    ahead: ClassVar[dict[int, tuple[int, ...]]] = {}
    """Stages that also begin the sums of later ones, or of the error, as stage 10."""

    def _sum(
        self, weights: Sequence[Value], first: int = 0, begun: Pointer | None = None
    ) -> Element:
        """The slopes with these weights. Those before the `first` are in `begun`."""
        slopes = [self.space.slope(j) for j in range(first, len(weights))]
        return weighted_sum(self.f, weights[first:], slopes, begun)

    def attempt(self, clock: Clock) -> Element:
        space, rows = self.space, [[], *tableau.STAGES, tableau.ERROR]
        begun: dict[int, tuple[int, Pointer]] = {}

        def sum_of(stage: int, terms: int) -> Element:
            weights = [self.h * x for x in rows[stage][:terms]]
            first, partial = begun.get(stage, (0, None))
            return self._sum(weights, first, partial)

        def take(stage: int) -> None:
            y, change, sums = space.y + 1, sum_of(stage, stage), []
            for later in self.ahead.get(stage, ()):
                # A sum waits in the place of its own slope, which is not yet in use.
                place = space.slope(later) if later < self.slopes else space.between
                sums.append((place, sum_of(later, stage)))
                begun[later] = stage, place

            def state(i: Value) -> Value:
                value, totals = y[i] + change(i), [total(i) for _, total in sums]
                for (place, _), total in zip(sums, totals, strict=True):
                    place[i] = total
                return value

            time = clock(1.0 if stage == len(tableau.STAGES) else sum(rows[stage]))
            self._evaluate(time, state, stage)

        for stage in range(1, self.slopes):
            take(stage)
        return sum_of(self.slopes, self.slopes)

    def interpolate(self, fraction: Value) -> Element:
        change = self._sum(dense_weights(self.f, self.h, fraction))
        y = self.space.y + 1
        return lambda i: y[i] + change(i)


class ExplicitAhead(Explicit):
    """The same to the last bit, with fewer reads of slopes that overflow the cache."""

    ahead: ClassVar = {5: (6, 7), 8: (9, 10)}


class Implicit(Method):
    """The extrapolated, linearly implicit Euler method of `extrapolation.py`.

    Its order holds for any matrix. So the factorisation need not pivot, since a poor
    one only gets its step rejected, and the tangents can use the matrix of the values.
    """

    # After the first: the change over the step, its error, the change in one run of
    # substeps, and the latest slope.
    slopes = 5
    dense = False

    @staticmethod
    def matrices(values: int) -> int:
        return 2 * values**2

    def _fill(self, array: Pointer, count: Value, value: Element | float) -> None:
        @self.f.each(count)
        def _(i: Value) -> None:
            array[i] = value(i) if callable(value) else value

    def _jacobian(self) -> Pointer:
        """At the step's start, by columns."""
        space, n = self.space, self.space.values
        direction = space.y + space.size + 1

        @self.f.each(n)
        def _(j: Value) -> None:
            direction[j] = 1.0
            space.call("column", space.y, space.matrices + j * n)
            direction[j] = 0.0

        return space.matrices

    def _subtract(self, x: Pointer, factor: Value, column: Pointer, n: Value) -> None:
        self._fill(x, n, lambda i: self.f.multiply_add(-factor, column[i], x[i]))

    def _factorise(self, jacobian: Pointer, h: Value) -> Pointer:
        """The LU factors of 1 - h J, by columns, with the pivots inverted."""
        f, n = self.f, self.space.values
        lu = jacobian + n * n
        self._fill(lu, n * n, lambda i: -h * jacobian[i])

        @f.each(n)
        def _(k: Value) -> None:
            pivot, rest = lu + (k * n + k), n - k - 1
            pivot[0] = inverse = f.literal(1.0, f.vector) / (pivot[0] + 1.0)
            self._fill(pivot + 1, rest, lambda i: pivot[i + 1] * inverse)

            @f.each(rest)
            def _(j: Value) -> None:
                beside = pivot + (j + 1) * n
                with f.when((factor := beside[0]).differs(0.0).any()):
                    self._subtract(beside + 1, factor, pivot + 1, rest)

        return lu

    def _divide(self, lu: Pointer, x: Pointer) -> None:
        f, n = self.f, self.space.values

        @f.each(n)
        def _(k: Value) -> None:
            self._subtract(x + k + 1, x[k], lu + (k * n + k + 1), n - k - 1)

        @f.each(n)
        def _(back: Value) -> None:
            k = n - back - 1
            x[k] = quotient = x[k] * lu[k * n + k]
            self._subtract(x, quotient, lu + k * n, k)

    def attempt(self, clock: Clock) -> Element:
        space, f, jacobian = self.space, self.f, self._jacobian()
        (total, error, change, slope), y = map(space.slope, range(1, 5)), space.y + 1
        self._fill(total, space.size * 2, 0.0)

        def cross(count: int, weight: float, error_weight: float) -> None:
            h = self.h / count
            lu = self._factorise(jacobian, h)
            self._fill(change, space.size, 0.0)

            def substep(_: Value, done: Value) -> list[Value]:
                self._evaluate(clock((done + 1) / count), lambda i: y[i] + change[i], 4)
                self._divide(lu, slope)
                with f.when(space.size > space.values):
                    self._divide(lu, slope + space.values)
                self._fill(change, space.size, lambda i: change[i] + h * slope[i])
                return [done + 1]

            f.loop(count, substep, 0.0)
            self._fill(total, space.size, lambda i: total[i] + change[i] * weight)
            self._fill(error, space.size, lambda i: error[i] + change[i] * error_weight)

        weights = extrapolation.ANSWER, extrapolation.ERROR
        for arguments in zip(extrapolation.SUBSTEPS, *weights, strict=True):
            cross(*arguments)
        self._evaluate(clock(1.0), lambda i: y[i] + total[i], 4)
        return error.__getitem__

    def interpolate(self, fraction: Value) -> Element:
        y, z = self.space.y + 1, self.space.z + 1
        return lambda i: self.f.select(fraction > 0.0, z[i], y[i])
