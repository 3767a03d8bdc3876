"""Functions of time, followed in straight lines."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

# The lines stay this close to each function, relative to its peak.
_TOLERANCE = 1e-4


class Lines(NamedTuple):
    """Several functions: `values` has a row for each knot, and a column for each."""

    knots: np.ndarray
    values: np.ndarray

    @classmethod
    def constant(cls, functions: Callable[[np.ndarray], np.ndarray]) -> "Lines":
        """Their values at time 0, for ever."""
        return cls(np.array([0.0, np.inf]), functions(np.zeros(2)))

    @classmethod
    def along(
        cls,
        functions: Callable[[np.ndarray], np.ndarray],
        knots: np.ndarray,
        shortest: float,
        pointwise: Sequence[int] = (),
    ) -> "Lines":
        """Halve the gaps between `knots` until the lines are close, or `shortest`.

        The `pointwise` columns are held close relative to their value, not their peak.
        """
        while True:
            values, widths = functions(knots), np.diff(knots)
            scales = np.tile(abs(values).max(axis=0), (len(widths), 1))
            scales[:, pointwise] = abs(values[:-1, pointwise])
            slack, rough = _TOLERANCE * scales + 1e-300, False
            for x in (0.3, 0.7):
                inner = functions(knots[:-1] + x * widths)
                errors = abs(inner - values[:-1] - x * np.diff(values, axis=0))
                rough |= (errors > slack).any(axis=1) & (widths > shortest)
            if not np.any(rough):
                return cls(knots, values)
            knots = np.union1d(knots, (knots[:-1] + widths / 2)[rough])

    def _line(self, t: float) -> int:
        return (
            min(int(np.searchsorted(self.knots, t, "right")), len(self.knots) - 1) - 1
        )

    def at(self, t: float) -> np.ndarray:
        i = self._line(t)
        (low, high), (before, after) = self.knots[i : i + 2], self.values[i : i + 2]
        return before + (after - before) * (t - low) / (high - low)

    def integral(self, t: float) -> np.ndarray:
        """From the first knot to `t`."""
        passed = self._line(t) + 1
        values = np.vstack([self.values[:passed], self.at(t)])
        widths = np.diff(self.knots[:passed], append=t)
        return widths @ (values[:-1] + values[1:]) / 2

    def windows(self, start: float, end: float) -> Iterator[tuple[np.ndarray, float]]:
        """For each line in the span: the values at its ends, and where to stop."""
        for i in range(self._line(start), int(np.searchsorted(self.knots, end))):
            yield self.values[i : i + 2], min(float(self.knots[i + 1]), end)
