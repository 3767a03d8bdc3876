"""Independent pieces of work, side by side."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..._engine import run_on_one_device
from ..._host.progress import progress_bar


def together(label: str, tasks: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    """The result of each task. They start in order, one on each core."""
    results = dict.fromkeys(tasks)

    def keep(name: str) -> None:
        results[name] = tasks[name]()
        advance(1)

    with progress_bar(label, len(tasks), None) as advance:
        run_on_one_device([partial(keep, name) for name in tasks])
    return results
