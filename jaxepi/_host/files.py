"""Writing files whole or not at all."""

import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

_pending: list[Callable[[], None]] = []


@contextmanager
def tidied(tidy: Callable[[], None]) -> Iterator[None]:
    """Call `tidy` after the block, or in `tidy_all` if the block will never end."""
    _pending.append(tidy)
    try:
        yield
    finally:
        tidy()
        _pending.remove(tidy)


def tidy_all() -> None:
    """Remove what every thread has left unfinished, before an abrupt exit."""
    for tidy in _pending[::-1]:
        tidy()


def _hidden(parent: Path) -> Path:
    """A name for a folder, so that its removal can be arranged before it is made.

    Make it with the default mode. On Windows, a file that is moved out of a private
    folder stays private.
    """
    return parent / f".jaxepi-{os.urandom(6).hex()}"


def check_free(path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Raise unless a file may be written at `path`. Call it before long work."""
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist. Create it first.")
    if not overwrite and os.path.lexists(path):
        raise ValueError(f"{path} exists. Choose another name, or ask to overwrite it.")


@contextmanager
def atomic(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends without error.

    It has the same name as `path`, so writers that go by the suffix work.
    """
    path = Path(path)
    check_free(path, overwrite=overwrite)
    # Beside the target, since a rename is atomic only within one file system.
    folder = _hidden(path.parent)
    with tidied(lambda: shutil.rmtree(folder, ignore_errors=True)):
        folder.mkdir()
        temporary = folder / path.name
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if not overwrite:
            try:
                # Unlike a rename, a link fails if the name was taken meanwhile.
                os.link(temporary, path)
                return
            except OSError:  # Taken, or a file system without links.
                check_free(path)
        os.replace(temporary, path)


@contextmanager
def atomic_folder(folder: Path, replaced: Collection[str]) -> Iterator[Path]:
    """Yield an empty folder, whose files then all move to `folder`, or else none does.

    Old files with the names in `replaced` go at the same time. No others are touched.
    """
    root = _hidden(folder)
    new, old, moved = root / "new", root / "old", list[tuple[Path, Path]]()

    def undo() -> None:
        while moved:
            source, target = moved.pop()
            if not os.path.lexists(source):
                os.replace(target, source)
        shutil.rmtree(root, ignore_errors=True)

    with tidied(undo):
        root.mkdir()
        new.mkdir()
        old.mkdir()
        yield new
        steps = [(folder / x, old / x) for x in replaced if os.path.lexists(folder / x)]
        for path in sorted(new.iterdir()):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
            check_free(folder / path.name, overwrite=path.name in replaced)
            steps.append((path, folder / path.name))
        for source, target in steps:
            # Note the move before making it, so that it is undone even after Ctrl-C.
            moved.append((source, target))
            try:
                os.replace(source, target)
            except OSError as error:
                raise OSError(
                    f"Cannot replace {folder / source.name}: {error.strerror}. The "
                    "folder is as it was."
                ) from None
        moved.clear()
