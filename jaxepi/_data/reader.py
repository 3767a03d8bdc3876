"""Reading prevalence, rates and programmes' figures from files."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from .._host.cautions import warn
from . import grid
from .figures import figure_options, figures_from
from .header import Columns, listing, quality
from .prevalence import PrevalenceData, prevalence_from
from .rates import rates_from, vocabulary
from .roles import FIGURES, PREVALENCE, Vocabulary
from .series import Options, require
from .workbook import Sprawling, Workbook, is_workbook

if TYPE_CHECKING:
    import pandas as pd

_Path = str | PathLike[str]


@overload
def read_prevalence(
    path: _Path, *, location: str | None = None, by: None = None, **options: Any
) -> PrevalenceData: ...
@overload
def read_prevalence(
    path: _Path, *, location: str | None = None, by: str | Sequence[str], **options: Any
) -> dict[Any, PrevalenceData]: ...
@overload
def read_prevalence(
    path: _Path, *, location: list[str] | tuple[str, ...], **options: Any
) -> dict[str, Any]: ...
def read_prevalence(  # pyright: ignore[reportInconsistentOverload]
    path: _Path,
    *,
    location: str | Sequence[str] | None = None,
    unit: Literal["percent", "fraction"] | float | None = None,
    columns: Columns | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    by: str | Sequence[str] | None = None,
) -> Any:
    """Read prevalence over time from a CSV, TSV, xlsx, xls or ods file, long or wide.

    The layout is detected. Where the file is ambiguous, the error names the option
    that settles it.

    Args:
        path: The file, of at most 100 MB.
        location: A name, code or site, ignoring case and accents; or a list of them.
            Sites are pooled unless one is chosen.
        unit: That of numbers with no percent sign, or the number of people that they
            are out of. By default it is judged from the headers and from the values of
            all locations.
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
        by: A column, such as `"Sex"`, each of whose values is a series of its own. For
            a list of columns the keys are tuples, which `by_group` takes.

    Returns:
        The data in fractions, with dates as fractional years. With `by`, a dict of
        them. For a list of locations, a dict with one such result for each.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is ambiguous, or a chosen cell is unreadable.
    """
    options = Options(location, unit, columns, where, decimal, dayfirst, by)
    with _rows(path, sheet, encoding, separator, options, PREVALENCE) as rows:
        return prevalence_from(rows, options)


def read_rates(
    path: _Path,
    per: float | None = None,
    *,
    population: Any = None,
    period: float | None = None,
    location: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    columns: Columns | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
) -> Any:
    """Read counts or rates of events, such as diagnoses, as `read_prevalence` reads.

    Args:
        path: The file, of at most 100 MB.
        per: The number of people that the file's rates are per, if no header says.
        population: The number of people behind the counts, if the file lacks it: one
            number, one for each time in order, or a mapping of those by the values of
            `by`, or by location.
        period: The time that a row covers; by default the year, quarter or month that
            its time names, or the step between dates.
        location: As in `read_prevalence`.
        by: As in `read_prevalence`.
        columns: Headers by role, as in `{"count": "Deaths"}`; None turns a role off.
            The roles are time, count, population, rate, lower, upper, interval, unit,
            location, code and site.
        where: As in `read_prevalence`.
        sheet: As in `read_prevalence`.
        encoding: As in `read_prevalence`.
        separator: As in `read_prevalence`.
        decimal: As in `read_prevalence`.
        dayfirst: As in `read_prevalence`.

    Returns:
        A `RateData`, with rates per person; or dicts of them, as in `read_prevalence`.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is ambiguous, or a chosen cell is unreadable.
    """
    options = Options(location, None, columns, where, decimal, dayfirst, by)
    words = vocabulary(options, per, population)
    with _rows(path, sheet, encoding, separator, options, words) as rows:
        return rates_from(rows, options, per, population, period)


def read_series(
    path: _Path,
    *,
    location: str | None = None,
    where: Mapping[str, Any] | None = None,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
) -> pd.Series:
    """Read a programme's figures, such as the number on treatment, long or wide.

    A number with a percent sign becomes a fraction. Any other is read as it stands,
    with a warning if its header names a unit such as percent or thousands.

    Args:
        path: The file, of at most 100 MB.
        location: A name, code or site, ignoring case and accents.
        where: As in `read_prevalence`.
        columns: Headers by role, as in `{"time": "Round", "value": "On ART"}`. By
            default the value is the only column of figures, or the one headed "Value".
            The other roles are location, code, site and unit.
        sheet: As in `read_prevalence`.
        encoding: As in `read_prevalence`.
        separator: As in `read_prevalence`.
        decimal: As in `read_prevalence`.
        dayfirst: As in `read_prevalence`.

    Returns:
        The figures in order of time, without the missing ones. Their index has the
        times, with dates as fractional years. It can stand for any timed value.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is ambiguous, or a chosen cell is unreadable.
    """
    options = figure_options(Options(location, None, columns, where, decimal, dayfirst))
    with _rows(path, sheet, encoding, separator, options, FIGURES) as rows:
        return figures_from(rows, options)


@contextlib.contextmanager
def _rows(
    path: _Path,
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
    options: Options,
    words: Vocabulary,
) -> Iterator[grid.Grid]:
    score = functools.partial(quality, columns=options.roles(words), words=words)
    with tables_of(path, score, sheet, encoding, separator) as sheets:
        if len(names := list(sheets)) > 1:
            raise ValueError(
                f"Several sheets hold a table: {listing(names)}. Choose one, as in "
                f"sheet={names[0]!r}."
            )
        yield sheets[names[0]]


@contextlib.contextmanager
def tables_of(
    path: _Path,
    score: Callable[[grid.Grid], tuple],
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Iterator[dict[str, grid.Grid]]:
    """The cells of a file's tables, by sheet. The file's name then heads any error."""
    wanted = "a file's path (a DataFrame goes to from_dataframe)"
    require("path", path, str | PathLike, wanted)
    require("sheet", sheet, str | int | None, "a name, or a position from 0")
    require("encoding", encoding, str | None, "a name, such as 'cp1252'")
    require("separator", separator, str | None, "one character")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, not {separator!r}.")
    path = Path(path).expanduser()
    try:
        content = grid.read_bytes(path)
        if is_workbook(content):
            yield _sheets(Workbook(content), sheet, score)
        elif sheet is not None:
            raise ValueError("This is a text file, with no sheets. Leave sheet out.")
        else:
            yield {"": grid.split(grid.decode(content, encoding), separator, score)}
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _sheets(
    book: Workbook, sheet: str | int | None, score: Callable[[grid.Grid], tuple]
) -> dict[str, grid.Grid]:
    """The chosen sheet; or else those that hold a table; or else the first."""
    names = book.names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet is not None:
        if str(sheet) not in names:
            raise ValueError(f"There is no sheet={sheet!r}, only {listing(names)}.")
        names = [str(sheet)]
    sheets, refusals = {}, []
    for name in names:
        try:
            sheets[name] = book.rows(name)
        except Sprawling as error:
            refusals.append(error)
    tables = {name: rows for name, rows in sheets.items() if score(rows)[1]}
    for error in refusals[:1]:
        if not tables:
            raise error
        warn(f"Only sheet={listing(tables)} was read. {error}")
    return tables or {"": next(iter(sheets.values()), [])}
