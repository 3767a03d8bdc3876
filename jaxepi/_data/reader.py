"""Read prevalence from a file or a DataFrame."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from . import cells, grid, workbook
from .layout import ROLES, Columns, find_header, listing, make_table
from .observations import Parser
from .prevalence import PrevalenceData
from .selection import Places, apply_filters, check_one_series

if TYPE_CHECKING:
    import pandas as pd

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
    options = _Options(location, unit, columns, where, decimal, dayfirst)
    _require("path", path, str | PathLike, "a file's path")
    _require("sheet", sheet, str | int | None, "a name, or a position from 0")
    _require("encoding", encoding, str | None, "a name, such as 'cp1252'")
    _require("separator", separator, str | None, "one character")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, not {separator!r}.")
    path, named = Path(path).expanduser(), columns or {}

    def header_width(rows: grid.Grid) -> int:
        found = find_header(rows, named)
        return len(rows[found[0]]) if found else 0

    try:
        content = grid.read_bytes(path)
        if workbook.is_workbook(content):
            return _read(_choose_sheet(workbook.sheets(content), sheet, named), options)
        if sheet is not None:
            raise ValueError("This is a text file, with no sheets. Leave sheet out.")
        text = grid.decode(content, encoding)
        return _read(grid.split(text, separator, header_width), options)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def read_frame(frame: pd.DataFrame, **options: Any) -> _Result:
    """Read a DataFrame, whose header counts as row 1 in messages."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(frame.index.names) or pd.api.types.is_string_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [[cells.to_text(cell) for cell in row] for row in [frame.columns, *body]]
    return _read(rows, _Options(**options))


def _require(name: str, value: Any, kinds: Any, description: str) -> None:
    # True is an int to Python, but is neither a position nor a code.
    if isinstance(value, bool) or not isinstance(value, kinds):
        raise ValueError(f"{name} must be {description}, not {reprlib.repr(value)}.")


@dataclass(frozen=True)
class _Options:
    location: str | Sequence[str] | None = None
    unit: str | None = None
    columns: Columns | None = None
    where: Mapping[str, Any] | None = None
    decimal: str | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        choices = {
            "unit": ("percent", "fraction"),
            "decimal": (".", ","),
            "dayfirst": (True, False),
        }
        for name, (one, other) in choices.items():
            value = getattr(self, name)
            if not isinstance(value, Hashable) or value not in (None, one, other):
                raise ValueError(f"{name} must be {one!r} or {other!r}, not {value!r}.")
        for name in ("columns", "where"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise ValueError(f"{name} must be a dict.")
        for role, name in (self.columns or {}).items():
            if role not in ROLES or not isinstance(name, str | None):
                raise ValueError(
                    f"columns maps a role to a header, not {role!r} to {name!r}. "
                    f"The roles are {', '.join(ROLES)}."
                )

    def locations(self) -> tuple[bool, list[str]]:
        """Whether `location` is a list, and the names in it."""
        given: Any = self.location
        if given is None:
            return False, []
        many = isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0
        many = many and not isinstance(given, str | bytes | Mapping)
        names = list(given) if many else [given]
        for name in names:
            _require("location", name, str | Integral, "a name or a list of names")
        return many, [str(name) for name in names]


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


def _read(rows: grid.Grid, options: _Options) -> _Result:
    where, (many, names) = options.where or {}, options.locations()
    table = make_table(rows, options.columns or {}, names)
    if any("time" not in record.cells for record in table.records):
        raise ValueError(
            "columns leaves the table with no time column. Name one, as in "
            f"columns={{'time': 'Round'}}; the columns are {listing(table.header)}."
        )
    places = Places(apply_filters(table, where))
    parser = Parser(table, options.unit, options.decimal, options.dayfirst)

    def series(name: str | None) -> PrevalenceData:
        records, label = places.choose(name)
        observations = [parser.observation(record) for record in records]
        check_one_series(table, records, where)
        columns: dict[str, Any] = {
            key: [row[key] for row in observations] for key in observations[0]
        }
        sites = [record.cells.get("site", "") for record in records]
        try:
            return PrevalenceData(
                **columns, site=sites if any(sites) else None, location=label
            )
        except ValueError as error:
            raise ValueError(f"{label}: {error}" if label else str(error)) from None

    if many:
        return {name: series(name) for name in names}
    return series(names[0] if names else None)
