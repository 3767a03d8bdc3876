"""The results folder, its files, and tables on the terminal."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from .. import __version__
from .._host.files import atomic, check_free
from .scenario import Scenario

FORMAT_VERSION = 1


def _fresh(stem: str) -> Path:
    for i in itertools.count(1):
        path = Path(stem if i == 1 else f"{stem}-{i}")
        # Creating it claims it, even against a run that started at the same moment.
        with suppress(FileExistsError):
            path.mkdir()
            return path
    raise AssertionError


@contextmanager
def folder(
    output: Path | None, stem: str, names: Iterable[str], overwrite: bool
) -> Iterator[Path]:
    """A folder that can take files of these names. If new, it goes when left empty."""
    new = output is None or not output.exists()
    if output is None:
        if overwrite:
            raise ValueError("--overwrite needs --output, to say which results.")
        output = _fresh(stem)
    elif not new and not output.is_dir():
        raise ValueError(f"--output must be a folder, but {output} is a file.")
    output.mkdir(parents=True, exist_ok=True)
    try:
        for name in names:
            check_free(output / name, overwrite=True)
            if not overwrite and os.path.lexists(output / name):
                raise ValueError(
                    f"{output / name} exists. Pass --overwrite to replace the results, "
                    "or choose another --output."
                )
        # Learn that the folder is read-only before computing, not after.
        tempfile.TemporaryFile(dir=output).close()
        yield output
    finally:
        if new:
            with suppress(OSError):
                output.rmdir()


def attributes(scenario: Scenario) -> dict[str, Any]:
    """What it takes to compute a result again."""
    return {
        "jaxepi_version": __version__,
        "format_version": FORMAT_VERSION,
        "scenario": scenario.text,
        "precision": scenario.precision,
    }


def stamped(data: xr.Dataset, scenario: Scenario) -> xr.Dataset:
    """`data` with those attributes. It keeps a format version of its own."""
    version = data.attrs.get("format_version", FORMAT_VERSION)
    return data.assign_attrs(attributes(scenario) | {"format_version": version})


def write(
    where: Path,
    results: Mapping[str, Any],
    overwrite: bool,
) -> None:
    """Write each result under its name. No file appears until all are written."""
    with ExitStack() as stack:
        for name, result in results.items():
            if result is None:
                continue
            path = stack.enter_context(atomic(where / name, overwrite=overwrite))
            if isinstance(result, str):
                path.write_text(result, encoding="utf-8", newline="\n")
            elif name.endswith(".nc"):
                result.to_netcdf(path, engine="h5netcdf")
            elif isinstance(result, Figure):
                result.savefig(path, dpi=300, pil_kwargs={"compress_level": 3})
            elif isinstance(result, pd.DataFrame):
                header = [as_cell(column) for column in result.columns]
                result.to_csv(path, header=header, index=False, lineterminator="\n")
            else:
                result.save(path)
    for name, result in results.items():
        if result is None and overwrite:
            # It belongs to the results that were just replaced.
            (where / name).unlink(missing_ok=True)
    written = [name for name, result in results.items() if result is not None]
    if len(written) > 8:
        written[4:] = [f"and {len(written) - 4} more files"]
    say(f"Wrote {', '.join(written)} to {where}")


def as_cell(text: str) -> str:
    """A user's text, which a spreadsheet will not take for a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
    return f"'{text}" if risky else text


def _plain(text: str, style: str = "") -> Text:
    """`text` free of markup and control codes, in characters that the terminal has."""
    encoding = Console().encoding
    text = "".join(c if c.isprintable() else " " for c in text)
    return Text(text.encode(encoding, "replace").decode(encoding), style)


def say(text: str, style: str = "") -> None:
    """Print a line, if there is one."""
    if text:
        Console().print(_plain(text, style), soft_wrap=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Print a table, with numbers to four figures."""
    columns = (Column(_plain(h), justify="right", overflow="fold") for h in header)
    drawn = Table(*columns, box=box.SIMPLE_HEAD)
    for row in rows:
        cells = (
            x if isinstance(x, str) else "-" if x != x else f"{x + 0:.4g}" for x in row
        )
        drawn.add_row(*map(_plain, cells))
    Console().print(drawn)
