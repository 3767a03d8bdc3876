"""Going back through a long computation, in memory that grows with its logarithm."""

import math
from typing import Any, Protocol

_MOST_CHECKPOINTS = 8


class Reversible(Protocol):
    """A computation in segments, of which only the latest can be gone back through."""

    def advance(self) -> bool:
        """Run the next segment, and say whether it was the last."""
        ...

    def go_back(self) -> None:
        """Through the segment that has just been run."""

    def save(self) -> Any:
        """The state between two segments."""

    def restore(self, state: Any) -> None:
        """Return to a state that was saved."""


def reverse(computation: Reversible, segments: float = math.inf) -> None:
    """Run up to so many segments, and go back through each, from the last to the first.

    Checkpoints are evenly spaced, and every other one is dropped when they grow too
    many. The stretch after each is then reversed in the same way.
    """
    checkpoints, spacing, done = [computation.save()], 1, 0
    while not computation.advance() and done + 1 < segments:
        done += 1
        if done % spacing == 0:
            checkpoints.append(computation.save())
        if len(checkpoints) > _MOST_CHECKPOINTS:
            checkpoints, spacing = checkpoints[::2], 2 * spacing
    computation.go_back()
    while checkpoints:
        state, first = checkpoints.pop(), len(checkpoints) * spacing
        if done > first:
            computation.restore(state)
            reverse(computation, done - first)
            done = first
