"""Reading prevalence, rates and programmes' figures from files."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from . import grid
from .figures import figure_options, figures_from
from .files import FilePath, tables_of
from .header import Columns, listing
from .merged import quality
from .prevalence import PrevalenceData, prevalence_from
from .rates import rates_from, vocabulary
from .roles import FIGURES, PREVALENCE, Vocabulary
from .series import Options

if TYPE_CHECKING:
    import pandas as pd


@overload
def read_prevalence(
    path: FilePath, *, location: str | None = None, by: None = None, **options: Any
) -> PrevalenceData: ...
@overload
def read_prevalence(
    path: FilePath,
    *,
    location: str | None = None,
    by: str | Sequence[str],
    **options: Any,
) -> dict[Any, PrevalenceData]: ...
@overload
def read_prevalence(
    path: FilePath, *, location: list[str] | tuple[str, ...], **options: Any
) -> dict[str, Any]: ...
def read_prevalence(  # pyright: ignore[reportInconsistentOverload]
    path: FilePath,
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
        path: The file, of at most 100 MB. A text may be a `.gz` or a `.zip`.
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
    path: FilePath,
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
        path: The file, of at most 100 MB. A text may be a `.gz` or a `.zip`.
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
    path: FilePath,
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

    The figures are in people, or fractions. A unit such as percent or thousands is
    taken from the cell, its column's header, its row's labels, or a title or a note.

    Args:
        path: The file, of at most 100 MB. A text may be a `.gz` or a `.zip`.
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
    path: FilePath,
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
