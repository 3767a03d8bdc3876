"""The curves of a fit's draws, solved once for both bands and forecasts."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._evaluate import Curve
from .bands import drawn_curves
from .record import Record
from .uncertainty import TAILS

if TYPE_CHECKING:
    import xarray


class Ensemble(NamedTuple):
    """Some curves at some times, for the estimate and for each draw."""

    curves: list[Curve]
    ts: np.ndarray
    best: np.ndarray
    """The estimate's, by curve and time."""
    members: np.ndarray
    """By draw, curve and time."""
    draws: "xarray.Dataset"
    """Those that could be solved, one for each member."""

    @classmethod
    def of(
        cls,
        fit: Record,
        draws: "xarray.Dataset",
        wanted: Iterable[tuple[Curve, np.ndarray]],
    ) -> "Ensemble":
        """Solve the draws for each of the `wanted` curves, at its times."""
        curves, times = zip(*wanted, strict=True)
        curves, ts = list(dict.fromkeys(curves)), np.unique(np.concatenate(times))
        best, members, solved = drawn_curves(fit, ts, curves, draws)
        return cls(curves, ts, best, members, draws.isel(draw=solved))

    def at(self, curve: Curve, ts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate's values by time, and the members' by draw and time."""
        row, columns = self.curves.index(curve), np.searchsorted(self.ts, ts)
        return self.best[row, columns], self.members[:, row, columns]

    def band(self, curve: Curve, ts: np.ndarray) -> np.ndarray:
        """The estimate's values, and the ends of the members' central interval."""
        best, members = self.at(curve, ts)
        return np.vstack([best, np.quantile(members, TAILS, axis=0)])
