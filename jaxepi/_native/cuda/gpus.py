"""The GPUs of this process, and what has gone wrong with them."""

import functools
import threading

from ..._host.cautions import warn
from ..._host.extras import FOR_A_GPU
from ..._programs import devices
from .card import Capacity, Card
from .launch import LAUNCHES_AT_ONCE

# The driver's names for the errors that a newer driver would not give.
_TOO_OLD = ("UNSUPPORTED_PTX_VERSION", "INSUFFICIENT_DRIVER", "REQUIRES_NEWER_DRIVER")
# Older releases of `cuda.core` raise no `MemoryError`, but say one of these.
_NO_MEMORY = ("OUT_OF_MEMORY", "Failed to allocate")


class Difference(Exception):
    """A GPU's numbers are not those of the CPU."""


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or any(x in str(error) for x in _NO_MEMORY)


def _cause(error: Exception) -> str:
    said = " ".join(str(error).split()).rstrip(".")
    if isinstance(error, Difference):
        return "its numbers differed from the CPU's at a point that both solved"
    if isinstance(error, ImportError):
        return f"cuda.core cannot be imported ({said}). {FOR_A_GPU}"
    if _is_out_of_memory(error):
        return "it had too little free memory"
    if any(name in said for name in _TOO_OLD):
        return f"its driver is too old ({said})"
    return f"a launch failed ({type(error).__name__}: {said})"


class Gpu:
    """One GPU, for as long as the process lasts.

    Attributes:
        turns: To hold during a launch, since memory is budgeted for only a few.
        broken: Whether it has failed in a way that rules it out from now on.
        differed: Whether it has given wrong numbers.
    """

    def __init__(self, ordinal: int) -> None:
        self.ordinal, self.broken, self.differed = ordinal, False, False
        self.turns = threading.Semaphore(LAUNCHES_AT_ONCE)
        self._capacity: Capacity | None = None
        self._told: dict[str, bool] = {}
        self._lock = threading.Lock()

    def card(self) -> Card:
        return Card(self.ordinal)

    def capacity(self, card: Card) -> Capacity:
        """Read once, before our own launches take any memory."""
        self._capacity = self._capacity or card.capacity()
        return self._capacity

    def fail(self, error: Exception) -> None:
        """Note a fault, from any thread. All but a lack of memory are for good."""
        with self._lock:
            self.differed |= isinstance(error, Difference)
            if not self.broken:
                self._told.setdefault(_cause(error), False)
            self.broken |= not _is_out_of_memory(error)

    def warn_of_faults(self) -> None:
        """Once for each cause."""
        with self._lock:
            causes = [cause for cause, told in self._told.items() if not told]
            self._told = dict.fromkeys(self._told, True)
        for cause in causes:
            warn(
                f"The CPU's cores did the work of GPU {self.ordinal}, as {cause}.",
                RuntimeWarning,
            )


_gpu = functools.cache(Gpu)
_finding = threading.Lock()
_met: set[Gpu] = set()


def refuted_gpus() -> int:
    """How many have given wrong numbers. If it rises, earlier work is in doubt."""
    with _finding:
        return sum(gpu.differed for gpu in _met)


def gpus() -> list[Gpu]:
    """Those that JAX is set to use."""
    ordinals = devices.cuda_ordinals()
    with _finding:
        _met.update(usable := list(map(_gpu, ordinals)))
    return usable
