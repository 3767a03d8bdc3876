"""Writing the files of results."""

import csv
import io
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from .._host.cautions import so_far, with_warnings
from .._host.files import atomic_folder
from .._report import document, indicators
from .._report.document import save_figure
from .._report.models import Subject
from .._report.parts import Part
from .._report.results import part_of, tables
from .._results import classified
from .._scenario.file import ScenarioFile
from ..plot._overview import titled
from .folder import REPORT, in_format
from .terminal import say


def page(scenario: ScenarioFile, parts: Sequence[Part], *subjects: Subject) -> str:
    """The report, with every warning that the command has given."""
    title = scenario.title or scenario.name
    return document.page(parts, subjects, title, [scenario.text], so_far())


def presented(
    scenario: ScenarioFile, result: Any, *models: Any
) -> tuple[Part, dict[str, Any]]:
    """A result's part, and its figure and its page by the names of their files.

    Give the model too, if the result does not know it.
    """
    result = classified(result, "The command takes")
    part, files = part_of(result, scenario.time_unit), {}
    for caption, figure in part.figures:
        stem = "indicators" if caption.endswith(indicators.CAPTION) else result.kind
        files[f"{stem}.png"] = titled(figure, scenario.title)
    subjects = *document.subjects_of(result), *map(Subject, models)
    files[REPORT] = page(scenario, [part], *subjects)
    return part, files


def csv_files(result: Any) -> dict[str, pd.DataFrame]:
    """A result's tables, by the names of their files."""
    return {f"{stem}.csv": table for stem, table in tables(result).items()}


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    header, quoting = [as_cell(column) for column in frame.columns], csv.QUOTE_MINIMAL
    texts = frame.select_dtypes(exclude=["number", "bool"])
    texts = texts.map(lambda x: as_cell(x) if isinstance(x, str) else x)
    frame = frame.assign(**{str(name): column for name, column in texts.items()})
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
    if isinstance(overwrite, bool):
        overwrite = list(results) if overwrite else []
    replaced = [in_format(name, figures) for name in overwrite]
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
