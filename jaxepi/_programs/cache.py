"""The folder that holds compiled programs, XLA's and our own, and its upkeep."""

import contextlib
import glob
import os
import re
import stat
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

VARIABLE, JAX_VARIABLE = "JAXEPI_CACHE", "JAX_COMPILATION_CACHE_DIR"
MOST_BYTES = 500_000_000
NATIVE = "-native"
"""How the names of the native back end's entries end."""
_BY_XLA = "-cache", "-trace"  # Version 0.2 kept traces too.
_DAMAGED = re.compile("Error reading persistent compilation cache entry for '(.+?)'")


def is_private(status: os.stat_result) -> bool:
    """Whether only this user can write to a file or folder. Windows does not say."""
    if not hasattr(os, "getuid"):
        return True
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.getuid() and not shared


def private_folder() -> Path | None:
    """The folder, made if need be; `None` if it is turned off or cannot be trusted."""
    named, by_jax = (os.environ.get(x, "").strip() for x in (VARIABLE, JAX_VARIABLE))
    if named.lower() == "off":
        return None
    # JAX's own may be an address in the cloud.
    named = named or ("" if "://" in by_jax else by_jax)
    # `expanduser` raises `RuntimeError` if the user has no home folder.
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(named).expanduser() if named else user_cache_path("jaxepi")
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if is_private(folder.stat()) and os.access(folder, os.W_OK):
            return folder
    return None


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def trim(
    folder: Path, most: int = MOST_BYTES, endings: tuple[str, ...] = (*_BY_XLA, NATIVE)
) -> None:
    """Of the entries whose names so end, keep the last used, up to `most` bytes."""
    entries, size = [], 0
    for path in folder.iterdir():
        if path.name.endswith(endings):
            with contextlib.suppress(OSError):
                status = path.stat()
                used = max(status.st_atime, status.st_mtime)
                entries.append((used, status.st_size, path))
    entries.sort(reverse=True)
    _remove(path for _, more, path in entries if (size := size + more) > most)


@contextlib.contextmanager
def mended(folder: Path) -> Iterator[None]:
    """Remove an entry that JAX cannot read, and would warn of for ever."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", _DAMAGED.pattern)
        show = warnings.showwarning

        def mend(message: Warning | str, *more: Any, **named: Any) -> None:
            if match := _DAMAGED.match(str(message)):
                _remove(folder.glob(f"{glob.escape(match[1])}-*-cache"))
            else:
                show(message, *more, **named)

        warnings.showwarning = mend
        yield
