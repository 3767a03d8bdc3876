"""Keeping on disk what the native back end has traced and compiled.

An entry is a pickle that holds machine code, so reading one amounts to running it. It
is read only if nobody else could have written it, and if its checksum, which covers its
key, is right. Anything else is made again.
"""

import contextlib
import hashlib
import io
import os
import pickle
import sys
import types
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import jax

from .._host.files import atomic
from . import cache

T = TypeVar("T")

_TRACERS = "jax", "jaxlib", "equinox", "numpy", "scipy", "llvmlite"
# The modules whose classes and functions may be in a key, since the digest of the
# software covers them.
_TRUSTED = {"jaxepi", "builtins", "copyreg", "functools", *_TRACERS}
_CHECKSUM = hashlib.sha256().digest_size


def _software() -> tuple[str, ...]:
    """A digest of the package's source, and the versions of what it traces with."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest(), sys.version, *map(version, _TRACERS)


# Computed on import, since the files may be upgraded while this process goes on with
# the old code.
_SOFTWARE = _software()


class _KeyWriter(pickle.Pickler):
    """Writes equal keys alike, and refuses one that holds a user's code."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        # Without this, the pickle would differ by whether equal parts are one object.
        self.fast = True

    def persistent_id(self, obj: Any) -> Any:
        if not callable(obj):
            return None
        module = getattr(obj, "__module__", None) or "builtins"
        if module.partition(".")[0] not in _TRUSTED:
            raise pickle.PicklingError("It holds a user's function or class.")
        if not isinstance(obj, type | types.FunctionType):
            return None
        # A wrapper takes the name of what it wraps, but its code keeps its own.
        name = obj.__qualname__ if isinstance(obj, type) else obj.__code__.co_qualname
        if "<" in name:
            raise pickle.PicklingError("It holds a closure or a lambda.")
        return f"{module}.{name}"

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, jax.tree_util.PyTreeDef):
            return tuple, ([obj.node_data(), obj.children()],)
        return NotImplemented


def _path(key: Any) -> Path | None:
    """That of its entry, unless it can have none."""
    if (folder := cache.private_folder()) is None:
        return None
    try:
        _KeyWriter(text := io.BytesIO()).dump((_SOFTWARE, key))
    except (pickle.PicklingError, TypeError, ValueError, RecursionError):
        return None
    return folder / f"{hashlib.sha256(text.getbuffer()).hexdigest()}{cache.NATIVE}"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    """The content of an entry, if it is sound."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if cache.is_private(os.fstat(file.fileno())):
            checksum, content = file.read(_CHECKSUM), file.read()
            if checksum == _checksum(path, content):
                os.utime(path)
                return content
    return None


def _write(path: Path, content: bytes) -> None:
    # On a full disk the next process is slower, but no less right.
    with contextlib.suppress(OSError, ValueError):
        with atomic(path, overwrite=True) as temporary:
            temporary.touch(0o600)
            temporary.write_bytes(_checksum(path, content) + content)
        cache.trim(path.parent, endings=(cache.NATIVE,))


def kept(key: Any, make: Callable[[], T]) -> T:
    """`make()`, or what that gave in an earlier process.

    `key` must hold all that the result depends on, beside the software. Its functions
    and classes count by name, so nothing is kept for a user's own, or for a closure.
    """
    if (path := _path(key)) is None:
        return make()
    if (content := _read(path)) is not None:
        return pickle.loads(content)
    program = make()
    _write(path, pickle.dumps(program, pickle.HIGHEST_PROTOCOL))
    return program
