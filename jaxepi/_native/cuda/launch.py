"""Solving some points on one GPU."""

from typing import Any, NamedTuple

import numpy as np

from ..request import Request
from .card import Capacity, Card
from .kernel import ARRAYS, COUNTS, WARP, Kernel

LAUNCHES_AT_ONCE = 2
"""On each GPU. One runs while the results of the other are copied."""

# Small blocks spread a short launch over all the multiprocessors.
_THREADS_IN_A_BLOCK = 2 * WARP
# About twice as many threads as a multiprocessor has registers for.
_THREADS_FOR_A_MULTIPROCESSOR = 512
# The driver's pool keeps what was allocated, and JAX may yet want 75% of the card.
_SHARE_OF_MEMORY = 1 / 8
# A launch lasts as long as its slowest thread, and cannot be interrupted. So a thread
# has a budget, which is smaller where the driver would kill a long launch.
_MOST_STEPS = 4096
_MOST_OPERATIONS, _MOST_OPERATIONS_WITH_A_WATCHDOG = 4e8, 1e7


class Loaded(NamedTuple):
    """A kernel that one GPU is ready to run."""

    kernel: Kernel
    handle: Any
    capacity: Capacity

    @classmethod
    def of(cls, kernel: Kernel, card: Card, capacity: Capacity) -> "Loaded":
        """This takes seconds. A launch with no points makes the driver compile."""
        handle = card.load(kernel)
        card.launch(handle, 1, _THREADS_IN_A_BLOCK, [0] * (len(COUNTS) + len(ARRAYS)))
        return cls(kernel, handle, capacity)

    @property
    def threads(self) -> int:
        """Enough to fill the GPU. More would only make a launch last longer."""
        return _THREADS_FOR_A_MULTIPROCESSOR * self.capacity.multiprocessors

    def room(self, request: Request) -> int:
        """The most points for which a launch has memory."""
        kernel, capacity = self.kernel, self.capacity
        numbers = kernel.workspace + kernel.columns + kernel.program.size + 2
        numbers += kernel.outputs * (request.ts.size + 1)
        room = _SHARE_OF_MEMORY * capacity.free_bytes / LAUNCHES_AT_ONCE / (8 * numbers)
        return int(room)

    def most_steps(self, request: Request) -> int:
        watched = self.capacity.watchdog
        operations = _MOST_OPERATIONS_WITH_A_WATCHDOG if watched else _MOST_OPERATIONS
        steps = 1 + int(operations / self.kernel.program.step_cost)
        return min(steps, _MOST_STEPS, request.max_steps or steps)


class _Curves(NamedTuple):
    """Where one run of the kernel has left its work."""

    results: int
    solved: int
    shape: tuple[int, int, int]
    """Of the results: the threads, the outputs and the times."""


class Launch:
    """The solutions of some points, which stay on the card until they are fetched.

    Args:
        card: Where to solve them.
        loaded: The kernel.
        inputs: A row of the kernel's `columns` for each point.
        request: The times and the controls.
    """

    def __init__(
        self, card: Card, loaded: Loaded, inputs: np.ndarray, request: Request
    ) -> None:
        self._card, self._loaded, self._request = card, loaded, request
        count, together, kernel = len(inputs), request.together, loaded.kernel
        sets = count // together if request.shares_past else 0
        self._shared = {
            "inputs": self._upload(inputs.astype(float, copy=False)),
            "settings": self._upload(
                np.array([*request.settings, request.alike_until], float)
            ),
            "states": card.allocate(8 * sets * kernel.program.size),
            "memory": card.allocate(8 * (count + -count % WARP) * kernel.workspace),
        }
        if request.shares_past:
            past, future = request.split()
            self._past = self._run(past, sets, stride=together, continued=1)
            self._rest = self._run(future, count, sharing=together)
        else:
            self._past, self._rest = None, self._run(request, count)

    def _upload(self, array: np.ndarray) -> int:
        address = self._card.allocate(array.nbytes)
        self._card.upload(np.ascontiguousarray(array), address)
        return address

    def _run(self, request: Request, count: int, **options: int) -> _Curves:
        times, places = request.sorted_times()
        shape = count, self._loaded.kernel.outputs, request.ts.size
        arguments = {
            "count": count,
            "stride": 1,
            "n_times": request.ts.size,
            "most_steps": self._loaded.most_steps(request),
            "continued": 0,
            "sharing": 0,
            "times": self._upload(times),
            "places": self._upload(places),
            "results": self._card.allocate(8 * count * shape[1] * shape[2]),
            "solved": self._upload(np.zeros(count, np.int64)),
            **self._shared,
            **options,
        }
        self._card.launch(
            self._loaded.handle,
            -(-count // _THREADS_IN_A_BLOCK),
            _THREADS_IN_A_BLOCK,
            [int(arguments[name]) for name in (*COUNTS, *ARRAYS)],
        )
        return _Curves(arguments["results"], arguments["solved"], shape)

    def _download(self, curves: _Curves, first: int, results: np.ndarray) -> np.ndarray:
        """Copy the results of the threads from `first` on, and say which are solved."""
        count, outputs, times = curves.shape
        size = (count - first) * outputs * times
        if results.size != size or results.dtype != float or not results.flags.carray:
            raise TypeError("The array does not suit the results of the launch.")
        solved = np.empty(count - first, np.int64)
        self._card.download(curves.results + 8 * first * outputs * times, results)
        self._card.download(curves.solved + 8 * first, solved)
        return solved == 1

    def fetch(self, results: np.ndarray) -> np.ndarray:
        """Fill in the results of the last points, and say which of them are solved.

        A set of points that go together is solved whole, or not at all.
        """
        together, first = self._request.together, self._rest.shape[0] - len(results)
        if self._past is None:
            solved = self._download(self._rest, first, results).reshape(-1, together)
        else:
            sets, middle = len(results) // together, results.shape[1:-1]
            before = np.empty((sets, 1, *middle, self._past.shape[2]))
            after = np.empty((sets, together, *middle, self._rest.shape[2]))
            solved = self._download(self._rest, first, after).reshape(-1, together)
            solved &= self._download(self._past, first // together, before)[:, None]
            results[:] = self._request.joined(before, after).reshape(results.shape)
        return solved.all(axis=1).repeat(together)
