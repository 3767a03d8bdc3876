"""A programme's figures: one number for each time, such as a head count."""

import dataclasses
import re
from numbers import Integral
from typing import TYPE_CHECKING

from . import cautions, cells, people
from .grid import Grid
from .header import Columns, find_column, find_header, has_column, listing, name_of
from .labelled_units import labelled_unit, own_unit, shared_title
from .layout import LongTable, Record
from .merged import completed
from .records import Clock, read_cell, written_mark
from .roles import FIGURES, INTERVAL, RATES, words
from .series import Options, chosen_series, require
from .units import (
    PERCENT_METRIC,
    divided,
    has_percent_metric,
    stated,
)

if TYPE_CHECKING:
    import pandas as pd

_QUANTITIES = ("", "value", "rate", "count", "population")
"""The roles of the headers under which the figures may stand."""
_NO_FIGURES = r"(.* )?(id|code|(foot)?notes?|comments?|source)|sex|age( group| band)?"


def figure_options(options: Options) -> Options:
    """Checked, and with the roles that only a table of rates has turned off."""
    require("location", options.location, str | Integral | None, "one name or code")
    columns = options.roles(FIGURES._replace(observed=("value",)))
    require("columns['value']", columns.get("value", ""), str, "a header")
    return _with_columns(options, dict.fromkeys(RATES.observed))


def _with_columns(options: Options, more: Columns) -> Options:
    return dataclasses.replace(options, columns={**(options.columns or {}), **more})


def _numeric_columns(header: list[str], body: Grid, options: Options) -> list[int]:
    """The columns of numbers that are not times, labels or the bounds of another."""
    named = [*filter(None, options.roles(FIGURES).values()), *options.chosen_by]
    taken = {find_column(header, name) for name in named}
    roles = [FIGURES.role(name) for name in header]
    # Without its other end, a header such as "men high" names a group, not a bound.
    lone_ends = () if {"lower", "upper"} <= set(roles) else INTERVAL[:2]
    return [
        i
        for i, name in enumerate(header)
        if name
        and i not in taken
        and roles[i] in (*_QUANTITIES, *lone_ends)
        and not re.fullmatch(_NO_FIGURES, words(name))
        and any(re.match(r"\W*\d", row[i]) for row in body if i < len(row))
    ]


def _without_absent(rows: Grid, options: Options) -> Options:
    """Where times run across, no column is headed "year" or "value"."""
    columns = dict(options.roles(FIGURES))
    generic = [k for k in ("time", "value") if FIGURES.role(columns.get(k) or "") == k]
    others = {role: name for role, name in columns.items() if role not in generic}
    rows = completed(rows, others, FIGURES)
    start, times_across = find_header(rows, others, FIGURES) or (0, False)
    if times_across and not any(
        has_column(rows[start], columns[k] or "") for k in generic
    ):
        return dataclasses.replace(options, columns=others)
    return options


def _with_value_column(rows: Grid, options: Options) -> Options:
    """With the header of the figures, unless each time or place has a column."""
    columns = options.roles(FIGURES)
    rows = completed(rows, columns, FIGURES)
    start, times_across = find_header(rows, columns, FIGURES) or (None, False)
    if "value" in columns or start is None or times_across:
        return options
    header, *body = rows[start:]
    if not any(map(any, body)):
        raise ValueError("The table has a header but no rows.")
    numeric = _numeric_columns(header, body, options)
    if cells.fold(str(options.location)) in (cells.fold(header[i]) for i in numeric):
        return options
    called_value = [i for i in numeric if FIGURES.role(header[i]) == "value"]
    names = [name_of(header, i) for i in called_value or numeric]
    if not names:
        raise ValueError(
            f"Found no column of figures among {listing(header)}. Name it with "
            "columns={'value': ...}."
        )
    if len(names) > 1:
        raise ValueError(
            f"Several columns could be the value: {listing(names)}. Choose one, as in "
            f"columns={{'value': {names[0]!r}}}."
        )
    return _with_columns(options, {"value": names[0]})


def _figure(text: str, mark: str | None) -> cells.Value:
    """That of a cell, without any bounds that follow it."""
    plain = cells.ungrouped(text, mark, mark)
    value = cells.estimate(plain, mark)[0]
    if value.below:
        raise ValueError("is only a limit; give a number or empty the cell")
    return value


def _unit(table: LongTable, records: list[Record], values: list[cells.Value]) -> float:
    """How many of the figures without a percent sign make one person, or the whole."""
    plain = [x.number for x in values if not x.percent]
    if not plain:
        return 1.0
    titles = table.titles.get("value", [])
    units = {labelled_unit(table, record, titles) for record in records}
    if len(units) > 1:
        raise ValueError("The rows have several units. Choose one with where.")
    unit = units.pop()
    if unit and unit > 1 and not own_unit(table, records[0], titles):
        title = shared_title(table, titles)
        if max(plain) > unit and (unit == 100 or title):
            return 1.0  # The title's unit is that of something else.
        if title and not any(x % 1 for x in plain):
            raise ValueError(
                f"The unit in {title[:80]!r} may be that of other figures. Put the "
                "right one in the column's header, such as (people) or (%)."
            )
    if has_percent_metric(table, records[0]) and max(plain) <= 1 and not stated(titles):
        raise ValueError(
            f"{PERCENT_METRIC} Put (%) or (fraction) in the header of the values."
        )
    # Beside figures with a percent sign, one above 1 has only lost its own.
    is_mixed = len(plain) < len(values)
    return unit or (100.0 if is_mixed and max(plain) > 1 else 1.0)


def figures_from(rows: Grid, options: Options) -> "pd.Series":
    """The chosen series of a table. `options` are those of `figure_options`."""
    import pandas as pd

    options = _with_value_column(rows, _without_absent(rows, options))
    table = options.table(rows, FIGURES)
    if any("value" not in record.cells for record in table.records):
        raise ValueError(
            "Times run across the table, so each column of figures must be headed by "
            f"its time alone. The columns are {listing(table.header)}."
        )
    # A last row may add up the years.
    table.records = [x for x in table.records if people.sex(x.cells["time"]) != ""]
    mark = written_mark(table, options.decimal)
    clock, records, values = Clock(table, mark, options.dayfirst), [], []

    def observe(record: Record) -> dict[str, float]:
        records.append(record)
        values.append(read_cell(record, "value", _figure, mark))
        return {"time": sum(clock.read(record)) / 2, "value": values[-1].number}

    columns = chosen_series(table, options, observe, lambda x, *_: x, pools=False)
    times = pd.Index(columns["time"], dtype=float, name="time")
    if times.has_duplicates:
        raise ValueError("Times repeat. Choose one series with where or location.")
    unit = _unit(table, records, values)
    cautions.period_end(table, records[0], clock)
    figures = [divided(x.number, 100.0 if x.percent else unit) for x in values]
    name = table.header[table.roles["value"]] if "value" in table.roles else None
    return pd.Series(figures, times, dtype=float, name=name).sort_index()
