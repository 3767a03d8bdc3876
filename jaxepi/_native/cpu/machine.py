"""Machine code for this CPU, and the one boundary at which arrays reach it."""

import ctypes
import functools
import threading
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from ..._programs.kept import kept
from .. import ir

_ALIGNMENT = 64
_NO_BYTES = ctypes.c_char * 0


@functools.cache
def _host() -> tuple[str, Any]:
    """The CPU's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot ask every system, and then goes by the name.
        features = llvm.FeatureMap()
    return llvm.get_host_cpu_name(), features


def width() -> int:
    """How many lanes fill one of this CPU's vector registers."""
    features = _host()[1]
    return 8 if features.get("avx512f") else 4 if features.get("avx") else 2


def _address(array: Any) -> int:
    """As `array.ctypes.data`, which is slow enough to matter beside a small solve."""
    if array.flags.carray:
        return ctypes.addressof(_NO_BYTES.from_buffer(array))
    return array.ctypes.data


def vectors(count: int, width: int, new: Callable = np.zeros) -> np.ndarray:
    """An array of shape (count, width), aligned as vector instructions need."""
    raw = new(count * width + _ALIGNMENT // 8)
    first = -_address(raw) % _ALIGNMENT // 8
    return raw[first : first + count * width].reshape(count, width)


def arrays(width: int, **sizes: int) -> dict[str, tuple[np.ndarray, int]]:
    """Zeroed `vectors` of these sizes, as `Compiled.bind` takes them."""
    memory, ends = vectors(sum(sizes.values()), width), accumulate(sizes.values())
    pairs = zip(sizes.items(), ends, strict=True)
    return {name: (memory[end - size : end], size) for (name, size), end in pairs}


def _flushing(callee: ir.LlvmFunction) -> ir.LlvmFunction:
    """A call of `callee` on x86, during which subnormal numbers count as 0.

    A decaying variable ends up among them, and each can cost a hundred cycles.
    """
    f = ir.LlvmFunction(f"{callee.name}_flushing", callee.width, **callee.signature)
    f.declarations |= {
        f"declare void @llvm.x86.sse.{x}mxcsr(ptr)" for x in ("st", "ld")
    }
    mode = f.put("ptr", "alloca i32")
    f.lines.append(f"call void @llvm.x86.sse.stmxcsr({mode})")
    before = f.put("i32", f"load i32, {mode}")

    def set_mode(bits: ir.Value) -> None:
        f.lines += f"store {bits}, {mode}", f"call void @llvm.x86.sse.ldmxcsr({mode})"

    set_mode(before | f.literal(0x8040, "i32"))
    result = f.call(callee, *f.parameters.values())
    set_mode(before)
    f.leave(result.name)
    return f


def _target_machine() -> Any:
    cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # Level 1 selects and allocates registers well, and higher ones gain nothing.
    return target.create_target_machine(cpu, features.flatten(), opt=1, jit=True)


def description() -> tuple:
    """All that machine code depends on, beside its text."""
    cpu, features = _host()
    return llvm.get_process_triple(), cpu, features.flatten(), llvm.llvm_version_info


class Objects(NamedTuple):
    """Some functions as object files, of which the last function can be called."""

    files: list[bytes]
    entry: str
    """Its name, for machine code to call."""
    outermost: str
    """The name for Python to call."""
    signature: dict[str, Any]
    width: int

    @classmethod
    def of(cls, functions: Sequence[ir.LlvmFunction]) -> "Objects":
        machine, entry, files = _target_machine(), functions[-1], []
        if llvm.get_process_triple().startswith("x86_64"):
            functions = [*functions, _flushing(entry)]
        for function in functions:  # One at a time, so that Ctrl-C gets its turn.
            module = llvm.parse_assembly(str(function))
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            files.append(machine.emit_object(module))
        return cls(files, entry.name, functions[-1].name, entry.signature, entry.width)


class Compiled:
    """Machine code that is ready to run.

    Attributes:
        address: Where machine code calls it. Python does so through `bind`.
    """

    def __init__(self, objects: Objects) -> None:
        self._evaluate = llvm.create_mcjit_compiler(
            llvm.parse_assembly(""), _target_machine()
        )
        for file in objects.files:
            self._evaluate.add_object_file(llvm.ObjectFileRef.from_data(file))
        self._evaluate.finalize_object()
        self.address: int = self._evaluate.get_function_address(objects.entry)
        self._signature, self._width = objects.signature, objects.width
        types = [
            ctypes.c_int64 if x == ir.INT else ctypes.c_void_p
            for x in objects.signature.values()
        ]
        # A call through `ctypes` releases the GIL.
        outermost = self._evaluate.get_function_address(objects.outermost)
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, *types)(outermost)

    def _raw(self, name: str, value: Any) -> int:
        if (kind := self._signature[name]) == ir.INT:
            return int(value)
        array, size = value
        dtype = np.int64 if kind[0] == ir.INT else np.float64
        each = self._width if kind[0] == ir.VECTOR else 1
        address = _address(array)
        if (
            array.dtype != dtype
            or not array.flags.c_contiguous
            or array.size < each * size
            or (size and address % (8 * each))
        ):
            raise TypeError(f"The array {name} does not suit the machine code.")
        return address

    def bind(self, **arguments: Any) -> Callable[[], int]:
        """The call with these arguments, which it keeps alive.

        An array comes in a pair, with the number of its elements that the code
        will touch. A wrong index would crash the interpreter, so each is checked here.
        """
        raw = [self._raw(name, arguments[name]) for name in self._signature]
        return lambda _=arguments: self._function(*raw)


_sharing = threading.RLock()


@functools.cache
def _shared(write: Callable[..., ir.LlvmFunction], *options: Any) -> Compiled:
    key = write, options, description()
    return Compiled(kept(key, lambda: Objects.of([write(*options)])))


def shared(write: Callable[..., ir.LlvmFunction], *options: Any) -> Compiled:
    """Machine code that serves every model, and that lasts as long as the process."""
    # Two threads would each make their own, and one's would be freed while in use.
    with _sharing:
        return _shared(write, *options)


@functools.cache
def fuses() -> bool:
    """Whether this CPU multiplies and adds with one rounding. Old ones round twice."""
    f, numbers = ir.LlvmFunction("probe", 2, x=[ir.VECTOR]), vectors(1, 2)
    x = f.parameters["x"]
    x[0] = f.multiply_add(x[0] + 1.0, -x[0] + 1.0, -1.0)
    numbers[:] = 2.0**-30
    code = Compiled(Objects.of([f]))
    code.bind(x=(numbers, 1))()
    return bool(numbers.all())
