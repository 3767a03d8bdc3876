"""From a kernel's LLVM text to PTX, which NVIDIA's driver compiles for its card.

llvmlite does one thing at a time in a process, and the cores may be waiting for it to
compile their own code. So this file is also a script, which runs in another process. To
start quickly, it imports nothing of the package.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from typing import Any

import llvmlite.binding as llvm

# A driver compiles PTX for any card that is at least as new as this.
_OLDEST_CARD = "sm_60"


def optimised(modules: list[str], entry: str, machine: Any) -> Any:
    """The modules as one, which exports only `entry`. No pass changes a rounding."""
    whole = llvm.parse_assembly("")
    whole.triple, whole.data_layout = machine.triple, str(machine.target_data)
    for text in modules:
        part = llvm.parse_assembly(text)
        part.triple, part.data_layout = whole.triple, whole.data_layout
        whole.link_in(part)
    for symbol in [*whole.functions, *whole.global_variables]:
        if symbol.name != entry and not symbol.is_declaration:
            symbol.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(whole, passes)
    return whole


def _translated(modules: list[str], entry: str) -> str:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple("nvptx64-nvidia-cuda")
    machine = target.create_target_machine(_OLDEST_CARD, opt=1)
    return machine.emit_assembly(optimised(modules, entry, machine))


def translate(modules: list[str], entry: str) -> str:
    """The PTX of a kernel.

    Raises:
        RuntimeError: If LLVM fails, or if Python is ending.
    """
    with tempfile.TemporaryFile() as request:
        request.write(json.dumps([modules, entry]).encode())
        request.seek(0)
        child = subprocess.Popen(
            [sys.executable, "-P", "-S", __file__],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=request,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            # Out of Ctrl-C's reach, since a later sweep may want the same kernel.
            start_new_session=True,
        )
    while True:
        try:
            ptx, errors = child.communicate(timeout=0.1)
            break
        except subprocess.TimeoutExpired:
            if not threading.main_thread().is_alive():
                child.kill()
    if child.returncode:
        raise RuntimeError(f"LLVM could not write PTX: {errors.strip()[-300:]}")
    return ptx


if __name__ == "__main__":
    sys.stdout.write(_translated(*json.load(sys.stdin)))
