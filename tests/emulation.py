"""A stand-in for NVIDIA's driver, which runs a kernel's threads on the CPU.

It compiles the kernel's own text by the same passes, and runs it over the same grid and
buffers. Like a GPU, it keeps subnormal numbers, and its new memory is not zeroed.

As a script it is the `jaxepi` command, on a machine with one such GPU.
"""

import ctypes
import dataclasses
import functools
import re
import sys
import threading

import llvmlite.binding as llvm
import numpy as np

from jaxepi._native.cuda import gpus, kernel, ptx
from jaxepi._native.cuda.card import Capacity
from jaxepi._programs import devices

PARAMETERS = (*kernel.COUNTS, *kernel.ARRAYS)
MARGIN, UNWRITTEN = 4096, 0xFF


@functools.cache
def compiled(source):
    """The kernel as a function of a thread's place in the grid and its arguments."""
    *modules, entry = source.modules
    entry = re.sub(
        r"call i32 @llvm.nvvm.read.ptx.sreg.(\w+).x\(\)", r"or i32 %\1, 0", entry
    )
    entry = re.sub(
        r"ptx_kernel (void @\w+\()", r"\1i32 %ctaid, i32 %ntid, i32 %tid, ", entry
    )
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        opt=1,
        jit=True,
    )
    module = ptx.optimised([*modules, entry], kernel.ENTRY, machine)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    types = [ctypes.c_int32] * 3 + [ctypes.c_int64] * len(PARAMETERS)
    thread = ctypes.CFUNCTYPE(None, *types)(engine.get_function_address(kernel.ENTRY))
    thread.engine = engine
    return thread


def nothing(*_):
    pass


@dataclasses.dataclass
class Machine:
    """What the emulated GPUs are like, and what they have been asked."""

    ordinals: tuple = (0,)
    capacity: Capacity = Capacity(4, 2**32, False)
    on_open: object = nothing
    on_load: object = nothing
    before_launch: object = nothing
    after_launch: object = nothing
    """The last two get the arguments of each launch that has points, by name."""
    launches: list = dataclasses.field(default_factory=list)
    most_bytes: int = 0
    """That one stream has held."""


class Card:
    """As `jaxepi._native.cuda.card.Card`."""

    def __init__(self, machine, ordinal):
        machine.on_open()
        self.machine, self.ordinal, self.buffers = machine, ordinal, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for buffer in self.buffers:
            margins = np.append(buffer[:MARGIN], buffer[-MARGIN:])
            assert (margins == UNWRITTEN).all(), "A thread wrote outside its buffer."

    def capacity(self):
        return self.machine.capacity

    def load(self, source):
        self.machine.on_load()
        return compiled(source)

    def allocate(self, size):
        self.buffers.append(np.full(size + 2 * MARGIN, UNWRITTEN, np.uint8))
        held = sum(x.size - 2 * MARGIN for x in self.buffers)
        self.machine.most_bytes = max(self.machine.most_bytes, held)
        return self.buffers[-1].ctypes.data + MARGIN

    def view(self, address, size):
        for buffer in self.buffers:
            first = address - buffer.ctypes.data
            if MARGIN <= first <= first + size <= buffer.size - MARGIN:
                return buffer[first : first + size]
        raise AssertionError("A copy reaches outside its buffer.")

    def upload(self, array, address):
        self.view(address, array.nbytes)[:] = array.reshape(-1).view(np.uint8)

    def download(self, address, array):
        array.reshape(-1).view(np.uint8)[:] = self.view(address, array.nbytes)

    def launch(self, loaded, blocks, threads, arguments):
        named = dict(zip(PARAMETERS, arguments, strict=True), card=self)
        if named["count"]:
            self.machine.launches.append((self.ordinal, named["count"]))
            self.machine.before_launch(named)
        # Backwards, since a GPU promises no order.
        for i in reversed(range(blocks * threads)):
            loaded(i // threads, threads, i % threads, *arguments)
        if named["count"]:
            self.machine.after_launch(named)


def install(patch=setattr):
    """Give this process emulated GPUs that it has not met before."""
    machine = Machine()
    patch(devices, "cuda_ordinals", lambda: list(machine.ordinals))
    patch(gpus, "Card", functools.partial(Card, machine))
    patch(gpus, "_gpu", functools.cache(gpus.Gpu))
    return machine


def settle():
    """Wait for the threads that compile or launch, which may outlast a call."""
    while threads := [x for x in threading.enumerate() if x.name == "jaxepi GPU"]:
        threads[0].join()


if __name__ == "__main__":
    from jaxepi._cli import main

    install()
    sys.exit(main(sys.argv[1:]))
