"""The result files, and tables on the terminal."""

import csv
import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from .._host.cautions import so_far, with_warnings
from .._host.files import atomic_folder
from .._host.labels import year_or_number
from .._report import document
from .._report.document import save_figure
from .._report.parts import Part
from .._report.parts import Table as Rows
from .._scenario.file import ScenarioFile
from .folder import in_format

_SUMMARIES = ("summary.csv", "averted.csv", "cost-effectiveness.csv", "frontier.csv")


def page(scenario: ScenarioFile, parts: Sequence[Part], *subjects: Any) -> str:
    """The report, with every warning that the command has given."""
    title = scenario.title or scenario.name
    return document.page(parts, subjects, title, scenario.text, so_far())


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


def _save(result: Any, path: Path) -> None:
    if isinstance(result, str):
        path.write_text(result, encoding="utf-8", newline="\n")
    elif path.suffix == ".nc":
        if isinstance(result, xr.Dataset):
            result = with_warnings(result, so_far())
        elif not isinstance(result, xr.DataTree):
            result = result.to_datatree()  # ArviZ before 1.0 writes only to a path.
        # On a full disk, HDF5 would crash the process.
        result.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
        path.write_bytes(content.getbuffer())
    elif isinstance(result, Figure):
        save_figure(result, path, path.suffix[1:])
    elif isinstance(result, pd.DataFrame):
        if path.name in _SUMMARIES and so_far():
            cells = [as_cell(" ".join(so_far())), *[""] * len(result)]
            result = result.assign(warnings=cells[: len(result)])
        _write_csv(result, path)
    else:
        result.save(path)


def write(
    where: Path,
    results: Mapping[str, Any],
    overwrite: Collection[str] | bool,
    figures: str = "png",
) -> None:
    """Write each result under its name: all of them, or none.

    `overwrite` says whether, or which, old files may go. With a result of `None`, such
    a file is only removed.
    """
    replaced = list(results) * overwrite if isinstance(overwrite, bool) else overwrite
    replaced = [in_format(name, figures) for name in replaced]
    results = {in_format(name, figures): x for name, x in results.items()}
    with atomic_folder(where, replaced) as staging:
        for name, result in results.items():
            try:
                if result is not None:
                    _save(result, staging / name)
            except OSError as error:
                raise OSError(
                    f"Cannot write {where / name}: {error.strerror}."
                ) from None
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


def _cells(rows: Iterable[Sequence[str | float]]) -> list[list[str]]:
    # What is really 0 comes back as rounding error.
    return [
        [x if isinstance(x, str) else year_or_number(x * (abs(x) > 1e-14)) for x in row]
        for row in rows
    ]


def fits_terminal(rows: Iterable[Sequence[str | float]]) -> bool:
    """Whether a table of these rows can be printed with no cell broken."""
    columns = zip(*_cells(rows), strict=False)
    return sum(max(map(len, x)) + 3 for x in columns) - 1 <= Console().width


def table(
    header: Sequence[str], rows: Iterable[Sequence[str | float]], caption: str = ""
) -> Rows:
    """Print a table, with numbers to four figures, and return it for a report."""
    cells = _cells(rows)
    columns = [Column(_plain(h), justify="right", overflow="fold") for h in header]
    # If the lines are too long, the headings wrap before the cells do.
    if not fits_terminal([header, *cells]):
        texts = zip(header, *cells, strict=False)
        for column, (words, *own) in zip(columns, texts, strict=False):
            column.max_width = max([10, *map(len, [*words.split(), *own])])
    drawn = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in cells:
        drawn.add_row(*map(_plain, row))
    Console().print(drawn)
    return Rows(caption, header, cells)


def show(part: Part) -> None:
    """Print a result's lines and tables."""
    for line in part.lines:
        if isinstance(line, str):
            say(line)
        else:
            table(line.header, line.rows)
