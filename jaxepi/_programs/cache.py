"""Upkeep of the folder that holds compiled programs."""

import contextlib
import glob
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

MOST_BYTES = 500_000_000
_DAMAGED = re.compile("Error reading persistent compilation cache entry for '(.+?)'")


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def trim(folder: Path, most: int = MOST_BYTES) -> None:
    """Of the programs, keep the last used, up to `most` bytes."""
    entries, size = [], 0
    for path in folder.iterdir():
        if path.name.endswith(("-cache", "-trace")):  # Version 0.2 kept traces too.
            with contextlib.suppress(OSError):
                stat = path.stat()
                entries.append((max(stat.st_atime, stat.st_mtime), stat.st_size, path))
    entries.sort(reverse=True)
    _remove(path for _, more, path in entries if (size := size + more) > most)


@contextlib.contextmanager
def mended(folder: Path) -> Iterator[None]:
    """Remove an entry that JAX cannot read, and would warn of for ever."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", _DAMAGED.pattern)
        show = warnings.showwarning

        def mend(message: Warning | str, *more: Any, **named: Any) -> None:
            if found := _DAMAGED.match(str(message)):
                _remove(folder.glob(f"{glob.escape(found[1])}-*-cache"))
            else:
                show(message, *more, **named)

        warnings.showwarning = mend
        yield
