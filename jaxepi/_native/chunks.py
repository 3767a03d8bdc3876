"""The one queue from which the cores and the GPUs take the points of a call."""

import threading
from collections.abc import Callable

# The states of a chunk: waiting; being solved by a GPU; being copied from a GPU; back
# from a GPU, solved or not; and taken by a core.
_WAITING, _LAUNCHED, _COLLECTED, _RETURNED, _TAKEN = range(5)
SECONDS_BETWEEN_CHECKS = 0.02


class Chunks:
    """Cores take one chunk at a time from the front, and GPUs many from the back.

    A core that finds none waiting takes one that a GPU is still solving. Both give the
    same numbers, so a GPU that is slow, busy or not yet ready delays nothing. Every
    chunk goes to a core in the end, which solves whatever a GPU has left of it.

    Args:
        points: How many there are.
        size: How many make a chunk.
        feeders: How many threads take chunks for GPUs. Each must `leave`.
        gpus_first: Whether cores are to wait for those threads.

    Attributes:
        closed: Is set once the call is over.
    """

    def __init__(
        self, points: int, size: int, feeders: int = 0, gpus_first: bool = False
    ) -> None:
        self.size, self.closed = size, threading.Event()
        self._points, self._feeders, self._gpus_first = points, feeders, gpus_first
        self._states = bytearray(-(-points // size))
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return len(self._states)

    def points(self, chunks: range) -> slice:
        """The points of some successive chunks."""
        first, end = (
            min(i * self.size, self._points) for i in (chunks.start, chunks.stop)
        )
        return slice(first, end)

    def take(self, check: Callable[[], None]) -> slice | None:
        """The points of a core's next chunk. While it waits, `check` may raise."""
        with self._changed:
            while True:
                patient = self._gpus_first and self._feeders
                for state in (
                    [_RETURNED] if patient else [_RETURNED, _WAITING, _LAUNCHED]
                ):
                    if (i := self._states.find(state)) >= 0:
                        self._states[i] = _TAKEN
                        return self.points(range(i, i + 1))
                if self._states.count(_TAKEN) == len(self):
                    return None
                self._changed.wait(SECONDS_BETWEEN_CHECKS)
                check()

    def _move(self, chunks: range, before: tuple[int, ...], after: int) -> range:
        """Change the state of those that are in one of the states `before`.

        Cores take chunks in order, so these are always the last of the range.
        """
        with self._changed:
            moved = [i for i in chunks if self._states[i] in before]
            for i in moved:
                self._states[i] = after
            return range(chunks.stop - len(moved), chunks.stop)

    def launch(self, most: int) -> range:
        """Up to this many chunks for a GPU."""
        with self._changed:
            end = 0 if self.closed.is_set() else self._states.rfind(_WAITING) + 1
            return self._move(range(max(end - most, 0), end), (_WAITING,), _LAUNCHED)

    def collect(self, launched: range) -> range:
        """The chunks of a launch that no core has taken meanwhile.

        Cores cannot take them from now until `give_back`.
        """
        if self.closed.is_set():
            return range(0)
        return self._move(launched, (_LAUNCHED,), _COLLECTED)

    def give_back(self, launched: range) -> None:
        with self._changed:
            self._move(launched, (_LAUNCHED, _COLLECTED), _RETURNED)
            self._changed.notify_all()

    def leave(self) -> None:
        """Say that a thread will take no more for its GPU."""
        with self._changed:
            self._feeders -= 1
            self._changed.notify_all()
