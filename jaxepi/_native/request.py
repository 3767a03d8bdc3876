"""What is asked of a solver, and what it gives back."""

from typing import NamedTuple

import numpy as np

from .posing import Settings


class Request(NamedTuple):
    """What all points of a call share. `None` leaves a control to the library."""

    ts: np.ndarray
    """Times since the start, in any order."""
    rtol: float | None = None
    atol: float | None = None
    max_steps: int | None = None
    together: int = 1
    alike_until: float = 0.0
    """Each `together` successive points have the same solution before this time, which
    is therefore found once."""
    directions: int = 1
    """How many successive points differ only in the directions of their tangents."""
    backend: str | None = None
    """The one that the user has forced."""

    @property
    def settings(self) -> Settings:
        """The numbers that follow a point's own, among the inputs of its set-up."""
        tolerances = (np.nan if x is None else x for x in (self.rtol, self.atol))
        return Settings(self.ts.max(), *tolerances)

    @property
    def shares_past(self) -> bool:
        return 0 < self.alike_until < self.ts.max()

    def sorted_times(self) -> tuple[np.ndarray, np.ndarray]:
        """The stepper's `times` and `places`. After its last, a lane is due never."""
        places = np.argsort(self.ts, kind="stable").astype(np.int64)
        return np.append(self.ts[places], np.inf), np.append(places, 0)

    def split(self) -> tuple["Request", "Request"]:
        """The shared past, which ends with an output at `alike_until`, and the rest."""
        past = self.ts < self.alike_until
        before = np.append(self.ts[past], self.alike_until)
        return self._replace(ts=before), self._replace(ts=self.ts[~past])

    def joined(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The outputs of the two parts of `split` as one, with the times last."""
        past = self.ts < self.alike_until
        whole = np.empty((*after.shape[:-1], self.ts.size))
        whole[..., past], whole[..., ~past] = before[..., :-1], after
        return whole


class Solved(NamedTuple):
    """The answer to a request."""

    results: np.ndarray
    """With axes (point, the value and any tangent, output, time). Failures are NaN."""
    statuses: np.ndarray
    """Each point's `Status`."""
    backends: frozenset[str]
    """Those that solved a point."""
