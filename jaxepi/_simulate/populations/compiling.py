"""How Numba compiles the event loop for populations, and keeps it on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# The files whose code or constants are compiled into the kernels.
SOURCES = ("compiling.py", "events.py", "people.py", "tables.py")

# No kernel allocates, so none needs Numba's costly counting of references to arrays.
_OPTIONS: Any = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_UNWRAPPED: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

helper: Any = numba.njit(**_UNWRAPPED, **_OPTIONS)
"""Compiles a function that only compiled functions call."""


def digest() -> str:
    text = b"".join(Path(__file__).with_name(name).read_bytes() for name in SOURCES)
    return hashlib.sha256(text).hexdigest()[:12]


def kernel(function: Callable) -> Any:
    """Compile a function that Python calls, and cache it on disk.

    Numba's cache notices changes only to the function's own file. It names its files
    after the function, so that name is given a digest of the other `SOURCES`.
    """
    function.__qualname__ += "_" + digest()
    return numba.njit(cache=True, **_OPTIONS)(function)
