"""The progress bar of the drivers."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    label: str, total: float, show: bool | None
) -> Iterator[Callable[[float], None]]:
    """A thread-safe function that advances a bar; by default shown only to a person."""
    from rich import console, progress

    screen = console.Console(stderr=True)
    if show is None:
        show = screen.is_terminal or screen.is_jupyter
    if not show:
        yield lambda done: None
        return
    columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
    with progress.Progress(
        *columns, console=screen, transient=screen.is_terminal
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)
