"""A programme's figures: one number for each time, such as a head count."""

import dataclasses
import re
from numbers import Integral
from typing import TYPE_CHECKING

from .._host.cautions import warn
from . import cells
from .grid import Grid
from .header import Columns, completed, find_column, find_header, listing, name_of
from .layout import LongTable, Record
from .records import Clock, read_cell, written_mark
from .roles import FIGURES, INTERVAL, RATES, words
from .series import Options, chosen_series, require
from .units import labels_of, multiple, stated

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


def _label_with_unit(table: LongTable, record: Record) -> str | None:
    """The header or cell, if any, that says a figure is in thousands or in percent."""
    labels = [*table.titles.get("value", []), *labels_of(table, record)]
    return next((x for x in labels if (stated([x]) or multiple([x])) > 1), None)


def figures_from(rows: Grid, options: Options) -> "pd.Series":
    """The chosen series of a table. `options` are those of `figure_options`."""
    import pandas as pd

    options = _with_value_column(rows, options)
    table = options.table(rows, FIGURES)
    if any("value" not in record.cells for record in table.records):
        raise ValueError(
            "Times run across the table, so each column of figures must be headed by "
            f"its time alone. The columns are {listing(table.header)}."
        )
    mark = written_mark(table, options.decimal)
    clock, unscaled = Clock(table, mark, options.dayfirst), []

    def number(text: str) -> float:
        if text.endswith("%"):
            return cells.count(text[:-1], mark, mark) / 100
        return cells.count(text, mark, mark)

    def observe(record: Record) -> dict[str, float]:
        text, label = record.cells["value"], _label_with_unit(table, record)
        if label and not text.endswith("%"):
            unscaled.append((label, text))
        time = sum(clock.read(record)) / 2
        return {"time": time, "value": read_cell(record, "value", number)}

    columns = chosen_series(table, options, observe, lambda x, *_: x, pools=False)
    times = pd.Index(columns["time"], dtype=float, name="time")
    if times.has_duplicates:
        raise ValueError("Times repeat. Choose one series with where or location.")
    for label, text in unscaled[:1]:
        warn(
            f"{label!r} names a unit, but {text} was read as it stands. Write "
            "numbers in full, or each with its percent sign, and rename the column."
        )
    name = table.header[table.roles["value"]] if "value" in table.roles else None
    return pd.Series(columns["value"], times, dtype=float, name=name).sort_index()
