"""How wide a chunk the memory of a device allows."""

import math
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax

from . import workers
from .chunks import padded, whole

T = TypeVar("T")
# The allocator fragments, and libraries take workspace that no analysis counts.
_USABLE = 0.8


def free_bytes(devices: Sequence[Any]) -> int | None:
    """The least that any of the devices has free; `None` if they do not say."""
    by_device = [device.memory_stats() or {} for device in devices]
    if not all("bytes_limit" in stats for stats in by_device):
        return None
    return min(
        stats["bytes_limit"] - stats.get("bytes_in_use", 0) for stats in by_device
    )


def _needed_bytes(compiled: jax.stages.Compiled) -> int:
    analysis: Any = compiled.memory_analysis()
    parts = ("argument", "output", "temp")
    return sum(getattr(analysis, f"{part}_size_in_bytes", 0) for part in parts)


class Limits:
    """The most points in a chunk of each program, as learnt in one sweep or search.

    A program is known by any key, which must not depend on the width.
    """

    def __init__(self, most: int | None = None) -> None:
        self.most = most
        self._budget: float | None = None
        self._widest: dict[Hashable, int] = {}
        self._fitted: dict[Hashable, int] = {}
        self._fitting: dict[Hashable, threading.Lock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker has devices of its own to learn about."""
        return Limits, (self.most,)

    def __getitem__(self, key: Hashable) -> int:
        return self._widest.get(key, self.most or sys.maxsize)

    def budget(self, devices: Sequence[Any]) -> float | None:
        """The bytes for one call. Read once, before our own calls take any."""
        if self._budget is None and (free := free_bytes(devices)) is not None:
            self._budget = _USABLE * free / workers.CALLS_PER_ACCELERATOR
        return self._budget

    def _lower(self, key: Hashable, width: int, together: int) -> None:
        self._widest[key] = min(self[key], whole(width, together))

    def attempt(
        self, key: Hashable, width: int, together: int, action: Callable[[], T]
    ) -> T | None:
        """`action()`; or `None`, with the limit halved, if memory runs out."""
        try:
            return action()
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            signs = ("resource_exhausted", "out of memory", "out_of_memory")
            if not isinstance(error, MemoryError) and not any(
                sign in str(error).lower() for sign in signs
            ):
                raise
            if width <= together:
                raise MemoryError(
                    "The device has too little free memory for even one point. Stop "
                    "other programs that use it, ask for fewer times or gradients, or "
                    "use a smaller model."
                ) from error
        self._lower(key, width // 2, together)
        return None

    def fit(
        self,
        key: Hashable,
        width: int,
        together: int,
        compiled: Callable[[int], jax.stages.Compiled],
    ) -> None:
        """Lower the limit until the program for up to `width` points is in budget."""
        with self._fitting.setdefault(key, threading.Lock()):
            while self._budget is not None:
                width = min(width, self[key])
                if width <= max(together, self._fitted.get(key, 0)):
                    return
                program = self.attempt(key, width, together, partial(compiled, width))
                if program is None:
                    continue
                excess = math.ceil(_needed_bytes(program) / max(self._budget, 1))
                if excess <= 1:
                    self._fitted[key] = width
                else:
                    # Memory grows about as the width, so one more compilation will do.
                    self._lower(key, width // padded(excess), together)
