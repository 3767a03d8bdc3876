"""Independent pieces of work, side by side."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..._engine import run_on_one_device


def together(tasks: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    """The result of each task. They start in order, one on each core."""
    results = dict.fromkeys(tasks)

    def keep(name: str) -> None:
        results[name] = tasks[name]()

    run_on_one_device([partial(keep, name) for name in tasks])
    return results
