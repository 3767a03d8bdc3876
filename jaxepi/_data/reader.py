"""Read prevalence from a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

from . import grid, workbook
from .layout import Columns, find_header, listing
from .prevalence import PrevalenceData
from .series import Options, read_rows, require

_Result = PrevalenceData | dict[str, PrevalenceData]


@overload
def read_prevalence(
    path: str | PathLike[str], *, location: str | None = None, **options: Any
) -> PrevalenceData: ...
@overload
def read_prevalence(
    path: str | PathLike[str], *, location: list[str] | tuple[str, ...], **options: Any
) -> dict[str, PrevalenceData]: ...
def read_prevalence(  # pyright: ignore[reportInconsistentOverload]
    path: str | PathLike[str],
    *,
    location: str | Sequence[str] | None = None,
    unit: Literal["percent", "fraction"] | None = None,
    columns: Columns | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
) -> _Result:
    """Read prevalence over time from a CSV, TSV, xlsx, xls or ods file, long or wide.

    The layout is detected. Where the file is ambiguous, the error names the option
    that settles it.

    Args:
        path: The file, of at most 100 MB.
        location: A name, code or site, ignoring case and accents; or a list of them.
            Sites are pooled unless one is chosen.
        unit: That of numbers with no percent sign. By default it is judged from the
            headers and from the values of all locations.
        columns: Headers by role, as in `{"time": "Round"}`; None turns a role off.
            The roles are time, prevalence, positive, tested, lower, upper, interval,
            standard_error, censored, unit, location, code and site.
        where: The value, or list of values, to keep in other columns, as in
            `{"Sex": "Female"}`.
        sheet: A sheet's name, or its position from 0.
        encoding: The encoding of a text file.
        separator: The character between its cells.
        decimal: The decimal mark, which settles a count such as "1,234".
        dayfirst: Whether 01/02/2000 is in February.

    Returns:
        The data in fractions, with dates as fractional years. For a list of
        locations, a dict with those as its keys.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is ambiguous, or a chosen cell is unreadable.
    """
    options = Options(location, unit, columns, where, decimal, dayfirst)
    require("path", path, str | PathLike, "a file's path")
    require("sheet", sheet, str | int | None, "a name, or a position from 0")
    require("encoding", encoding, str | None, "a name, such as 'cp1252'")
    require("separator", separator, str | None, "one character")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, not {separator!r}.")
    path, named = Path(path).expanduser(), columns or {}

    def header_width(rows: grid.Grid) -> int:
        found = find_header(rows, named)
        return len(rows[found[0]]) if found else 0

    try:
        content = grid.read_bytes(path)
        if workbook.is_workbook(content):
            rows = _choose_sheet(workbook.sheets(content), sheet, named)
        elif sheet is not None:
            raise ValueError("This is a text file, with no sheets. Leave sheet out.")
        else:
            rows = grid.split(grid.decode(content, encoding), separator, header_width)
        return read_rows(rows, options, PrevalenceData)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _choose_sheet(
    sheets: dict[str, grid.Grid], sheet: str | int | None, columns: Columns
) -> grid.Grid:
    names = list(sheets)
    if sheet is None:
        found = [name for name in names if find_header(sheets[name], columns)]
        if len(found) > 1:
            raise ValueError(
                f"Several sheets hold a table: {listing(found)}. Choose one, as in "
                f"sheet={found[0]!r}."
            )
        return sheets[found[0]] if found else next(iter(sheets.values()), [])
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return sheets[names[sheet]]
    if str(sheet) not in sheets:
        raise ValueError(f"There is no sheet={sheet!r}, only {listing(names)}.")
    return sheets[str(sheet)]
