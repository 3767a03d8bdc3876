"""The cores and the memory that this process may use."""

import contextlib
import functools
import os
import platform
from pathlib import Path
from typing import Any


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def processor() -> str:
    """The name of the CPU."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def memory() -> int:
    """The machine's bytes of memory, or fewer in a container or a batch job."""
    import psutil

    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError, ValueError):
                    file = Path(f"/sys/fs/cgroup/{controller}{folder}", name)
                    limits.append(int(file.read_text()))
    return min(limits)


@functools.cache
def _libraries() -> Any:
    """The thread pools of the linear algebra that JAX borrows from SciPy."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> contextlib.AbstractContextManager:
    """Beside JAX's threads, and on small matrices, LAPACK's own would only spin."""
    return _libraries().limit(limits=1, user_api="blas")
