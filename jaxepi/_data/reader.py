"""Read prevalence from a file or a DataFrame."""

from __future__ import annotations

import math
import reprlib
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

from . import cells, grid
from .layout import ROLES, Columns, Record, Table, find_header, listing, make_table
from .prevalence import PrevalenceData
from .selection import Places, apply_filters, check_one_series
from .units import Units

if TYPE_CHECKING:
    import pandas as pd

_T = TypeVar("_T")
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
    """Read prevalence over time from a CSV, TSV, xlsx or xls file, long or wide.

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
        if grid.is_workbook(content):
            rows = _choose_sheet(grid.sheets(content), sheet, named)
            return _read(rows, options, hidden_formats=b"xl/styles.xml" not in content)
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


def _read(rows: grid.Grid, options: _Options, hidden_formats: bool = False) -> _Result:
    where, (many, names) = options.where or {}, options.locations()
    table = make_table(rows, options.columns or {}, names)
    if any("time" not in record.cells for record in table.records):
        raise ValueError(
            "columns leaves the table with no time column. Name one, as in "
            f"columns={{'time': 'Round'}}; the columns are {listing(table.header)}."
        )
    places = Places(apply_filters(table, where))
    parser = _Parser(table, options, Units(table, hidden_formats))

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


class _Parser:
    """Turns records into numbers, by the conventions that the whole table shows."""

    def __init__(self, table: Table, options: _Options, units: Units) -> None:
        self.table, self.options, self.units = table, options, units
        estimates = {record.cells.get("prevalence", "") for record in table.records}
        times = {record.cells["time"] for record in table.records}
        self.mark = options.decimal or cells.decimal_mark(estimates)
        self.dayfirst = options.dayfirst
        if self.dayfirst is None:
            self.dayfirst = cells.day_order(times)
        name = cells.fold(" ".join(table.titles.get("time", [])))
        self.kind = next((kind for kind in ("year", "date") if kind in name), "")
        # "2005-06" is a month if another cell, such as "2005-03", can only be one.
        months = [t for t in times if len(t) == 7 and cells.is_date(t)]
        if any(
            int(t[5:]) != (int(t[:4]) + 1) % 100 for t in months if t[5:].isdecimal()
        ):
            self.kind = "month"

    def observation(self, record: Record) -> dict[str, float]:
        if record.number in self.table.overlong:
            raise ValueError(
                f"Row {record.number} has more cells than the header. Name every "
                "column, and quote values that contain the separator."
            )
        decimal, mark = self.options.decimal, self.mark

        def read(role: str, parse: Callable[..., _T], *conventions: Any) -> _T:
            try:
                return parse(record.cells.get(role, ""), *conventions)
            except ValueError as error:
                raise _bad_cell(record, role, str(error)) from None

        time = read("time", cells.time, self.dayfirst, mark, self.kind)
        if not cells.is_missing(record.cells.get("month", "")) and time % 1 == 0:
            time = read("month", _with_month, int(time), record.cells.get("day") or "1")
        tested = read("tested", cells.count, decimal, mark)
        positive = read("positive", cells.count, decimal, mark)
        if positive > tested:
            raise _bad_cell(record, "positive", f"exceeds the {tested:g} tested")
        row = dict.fromkeys(
            ("prevalence", "lower", "upper", "standard_error"), math.nan
        )
        row |= {
            "time": time,
            "tested": tested,
            "censored": read("censored", cells.flag),
        }
        for role, parse, targets in (
            ("prevalence", cells.estimate, ("prevalence", "lower", "upper")),
            ("interval", cells.interval, ("lower", "upper")),
            ("lower", cells.estimate, ("lower",)),
            ("upper", cells.estimate, ("upper",)),
            ("standard_error", cells.estimate, ("standard_error",)),
        ):
            values = read(role, parse, decimal)
            if len(values) > len(targets):
                raise _bad_cell(record, role, "is not one number")
            for target, value in zip(targets, values, strict=False):
                row[target] = self._fraction(record, role, value)
                if value.below and target == "prevalence":
                    row["censored"] = True
                elif value.below and target == "lower":
                    row["lower"] = 0.0
                elif value.below and target == "standard_error":
                    row[target] = math.nan
                elif value.below and row["upper"] < row["prevalence"]:
                    # UNAIDS publishes rows such as 0.2 [<0.1, <0.1].
                    problem = "is below its estimate, so both bounds are left out"
                    warnings.warn(str(_bad_cell(record, role, problem)), stacklevel=1)
                    row["lower"] = row["upper"] = math.nan
        if math.isnan(row["prevalence"]):
            if math.isnan(tested):
                raise _bad_cell(record, "positive", "has no number tested beside it")
            row["prevalence"] = positive / tested if tested else math.nan
        return row

    def _fraction(self, record: Record, role: str, value: cells.Value) -> float:
        unit = "percent" if value.percent else self.options.unit
        if (unit or self.units.of(record, role)) == "percent":
            if value.number > 100:
                raise _bad_cell(record, role, "is above 100%, so is not a prevalence")
            # In decimal, so that 13.8% is the same float as 0.138.
            return float(Decimal(repr(value.number)).scaleb(-2))
        if value.number > 1:
            raise _bad_cell(record, role, "is above 1; for percent pass unit='percent'")
        return value.number


def _with_month(month: str, year: int, day: str) -> float:
    return cells.time(f"{year}-{month}-{day}", None, None, "")


def _bad_cell(record: Record, role: str, problem: str) -> ValueError:
    when = "" if role == "time" else f" for {record.cells['time'][:30]}"
    value = record.cells.get(role, "")[:60]
    return ValueError(f"In row {record.number}, {role} {value!r}{when} {problem}.")
