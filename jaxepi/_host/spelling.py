"""The error for a mistyped name."""

import difflib
from collections.abc import Iterable
from typing import Any


def unknown(kind: str, name: Any, known: Iterable[str]) -> ValueError:
    """The error for a mistyped name, with the nearest right one."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"Unknown {kind} {name!r}.{hint} Choose from {', '.join(known)}.")
