"""The results folder, which is claimed before anything is computed."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._host.files import check_free, tidied


def _fresh(stem: str, new: list[Path]) -> Path:
    """A new folder. It joins `new` before it is made, in case Ctrl-C comes between."""
    for i in itertools.count(1):
        if os.path.lexists(path := Path(stem if i == 1 else f"{stem}-{i}")):
            continue
        new.append(path)
        # Creating it claims it, even against a run that started at the same moment.
        with suppress(FileExistsError):
            path.mkdir()
            return path
        new.pop()
    raise AssertionError


REPORT = "report.html"
INDICATORS = ("indicators.csv", "indicators.png")


def in_format(name: str, figures: str) -> str:
    """The name of a result, with the suffix that was chosen for figures."""
    return name.removesuffix("png") + figures if name.endswith(".png") else name


def check_names(
    where: Path, names: Iterable[str], overwrite: bool, flag: str = "--output"
) -> None:
    """Raise unless the folder can take files of these names."""
    for name in names:
        check_free(where / name, overwrite=True)
        if not overwrite and os.path.lexists(where / name):
            raise ValueError(
                f"{where / name} exists. Pass --overwrite to replace the results, "
                f"or choose another {flag}."
            )


@contextmanager
def folder(
    output: Path | None,
    stem: str,
    names: Iterable[str],
    overwrite: bool,
    figures: str = "png",
    flag: str = "--output",
) -> Iterator[Path]:
    """A folder that can take files of these names. If new, it goes when left empty."""
    if output is None:
        if overwrite:
            raise ValueError("--overwrite needs --output, to say which results.")
        new = []
    elif output.exists() and not output.is_dir():
        raise ValueError(f"{flag} must be a folder, but {output} is a file.")
    else:
        new = [path for path in (output, *output.parents) if not path.exists()]

    def remove_empty() -> None:
        for path in new:
            with suppress(OSError):
                path.rmdir()

    with tidied(remove_empty):
        output = output or _fresh(stem, new)
        output.mkdir(parents=True, exist_ok=True)
        check_names(output, (in_format(x, figures) for x in names), overwrite, flag)
        # Learn that the folder is read-only before computing, not after.
        tempfile.TemporaryFile(dir=output).close()
        yield output
