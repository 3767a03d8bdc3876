"""All that is asked of NVIDIA's driver."""

import contextlib
import importlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .kernel import ENTRY, Kernel

# A reference to each card's context. Without one, the context and its loaded kernels
# would end with the thread that opened it.
_contexts: dict[int, Any] = {}


class Capacity(NamedTuple):
    """What a GPU has to offer."""

    multiprocessors: int
    free_bytes: int
    watchdog: bool
    """Whether the driver kills a kernel that runs for seconds, as on a desktop."""


class Card:
    """A stream of work on one GPU, for one thread. Leaving it frees what it allocated.

    Memory on the card is known by its address.
    """

    def __init__(self, ordinal: int) -> None:
        self._cuda: Any = importlib.import_module("cuda.core")
        self._device = self._cuda.Device(ordinal)
        self._device.set_current()
        _contexts.setdefault(ordinal, self._device.context)
        self._stream = self._device.create_stream()
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(self._stream.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._cleanup.close()

    def capacity(self) -> Capacity:
        driver: Any = importlib.import_module("cuda.bindings.driver")
        error, free, _ = driver.cuMemGetInfo()
        if error != driver.CUresult.CUDA_SUCCESS:
            raise RuntimeError(error.name)
        facts = self._device.properties
        return Capacity(facts.multiprocessor_count, free, facts.kernel_exec_timeout)

    def load(self, kernel: Kernel) -> Any:
        """What `launch` takes. The driver may put off compiling it until then."""
        return self._cuda.ObjectCode.from_ptx(kernel.ptx().encode()).get_kernel(ENTRY)

    def allocate(self, size: int) -> int:
        """This many bytes."""
        buffer = self._device.allocate(max(size, 1), stream=self._stream)
        self._cleanup.callback(buffer.close, self._stream)
        return int(buffer.handle)

    def _copy(self, source: int, target: int, size: int) -> None:
        buffers = [self._cuda.Buffer.from_handle(x, size) for x in (source, target)]
        buffers[0].copy_to(buffers[1], stream=self._stream)
        self._stream.sync()

    def upload(self, array: np.ndarray, address: int) -> None:
        """Copy a contiguous array to the card."""
        self._copy(array.ctypes.data, address, array.nbytes)

    def download(self, address: int, array: np.ndarray) -> None:
        """Fill a contiguous array from the card."""
        self._copy(address, array.ctypes.data, array.nbytes)

    def launch(
        self, loaded: Any, blocks: int, threads: int, arguments: Sequence[int]
    ) -> None:
        """Run blocks of so many threads. Each argument takes 64 bits."""
        grid = self._cuda.LaunchConfig(grid=blocks, block=threads)
        self._cuda.launch(self._stream, grid, loaded, *arguments)
        # The stream's own wait would spin, on a core that has curves to solve.
        self._stream.record(options=self._cuda.EventOptions(blocking_sync=True)).sync()
