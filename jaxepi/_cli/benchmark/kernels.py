"""Writing the tasks' CUDA kernels to a folder."""

from pathlib import Path

from ..._benchmark.tasks import TASKS
from ..folder import folder
from ..output import write
from ..runtime import computing


def write_kernels(output: Path, overwrite: bool, precision: str) -> None:
    """One for each task that has curves."""
    tasks = {f"{task.stem}.ptx": task for task in TASKS if task.has_curves}
    with (
        folder(output, "kernels", tasks, overwrite, flag="--emit") as where,
        computing(precision),
    ):
        write(where, {name: task.ptx() for name, task in tasks.items()}, overwrite)
