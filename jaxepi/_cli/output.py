"""The result files, and tables on the terminal."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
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
from .._host.files import atomic
from .scenario import Scenario

FORMAT_VERSION = 1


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


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    header, quoting = [as_cell(column) for column in frame.columns], csv.QUOTE_MINIMAL
    texts = frame.select_dtypes(exclude=["number", "bool"])
    cells = [*header, *(x for _, column in texts.items() for x in column.unique())]
    # Spreadsheets also split on these, and a piece of a cell could be a formula.
    if any(set(str(cell)) & set(";\t\r") for cell in cells):
        quoting = csv.QUOTE_NONNUMERIC
        # In this mode pandas would pad single precision with spurious digits.
        single = frame.select_dtypes("float32").columns
        frame = frame.astype(dict.fromkeys(single, str))
    frame.to_csv(path, header=header, index=False, lineterminator="\n", quoting=quoting)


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
                _write_csv(result, path)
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
