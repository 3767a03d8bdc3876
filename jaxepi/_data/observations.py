"""Turn a table's records into numbers."""

import math
import re
import warnings
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

from . import cells
from .layout import Record, Table
from .units import Units

_T = TypeVar("_T")
_OTHER_LEVEL = r"(?i)\b(50|80|89|90|99) ?% ?(cr?i|ui|conf|cred|uncert|lower|upper)"


class Parser:
    """Turns records into numbers, by the conventions that the whole table shows."""

    def __init__(
        self, table: Table, unit: str | None, decimal: str | None, dayfirst: bool | None
    ) -> None:
        self.table, self.units = table, Units(table)
        self.unit, self.decimal = unit, decimal
        estimates = {record.cells.get("prevalence", "") for record in table.records}
        times = {record.cells["time"] for record in table.records}
        self.mark = decimal or cells.decimal_mark(estimates)
        self.dayfirst = cells.day_order(times) if dayfirst is None else dayfirst
        name = cells.fold(" ".join(table.titles.get("time", [])))
        self.kind = next((kind for kind in ("year", "date") if kind in name), "")
        self.calendar = any(re.fullmatch(r"(19|20)\d\d", t) for t in times)
        # "2005-06" is a month if another cell, such as "2005-03", can only be one.
        longest = 4 if self.kind == "year" or self.calendar else 1
        spans = {t: n for t in times if (n := cells.span(t)) is not None}
        months = any(not 0 < n <= longest for n in spans.values())
        self.spans = set() if months else set(spans)
        # No simulation starts this late, so these are a spreadsheet's day numbers.
        numbers = [t for t in times if t[:1].isdecimal()]
        if all(re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", t) for t in numbers):
            self.kind = self.kind or "date"
        for role in ("prevalence", "interval", "lower", "upper"):
            title = " ".join(table.titles.get(role, []))
            if level := re.search(_OTHER_LEVEL, title):
                warnings.warn(
                    f"The bounds are at {level[1]}%, but a fit takes them as 95%. "
                    "Give standard errors in their place.",
                    stacklevel=1,
                )
                break

    def observation(self, record: Record) -> dict[str, float]:
        """The numbers of one record, by the name of their column in the data."""
        if record.number in self.table.overlong:
            raise ValueError(
                f"Row {record.number} has more cells than the header. Name every "
                "column, and quote values that contain the separator."
            )
        decimal, mark = self.decimal, self.mark
        read = partial(_read, record)
        time = self._time(record)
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
        self._check(record, row, positive)
        if math.isnan(row["prevalence"]):
            if math.isnan(tested):
                raise _bad_cell(record, "positive", "has no number tested beside it")
            row["prevalence"] = positive / tested if tested else math.nan
        return row

    def _time(self, record: Record) -> float:
        text = record.cells["time"]
        if text in self.spans:
            problem = "may be a span of years; write one year or a full date"
            raise _bad_cell(record, "time", problem)
        time = _read(record, "time", cells.time, self.dayfirst, self.mark, self.kind)
        short = re.fullmatch(r"0\d", text) or self.calendar and time < 1000
        if self.kind == "year" and short:
            raise _bad_cell(record, "time", "is not a four-digit year")
        if time % 1 == 0:
            if not cells.is_missing(record.cells.get("month", "")):
                day = record.cells.get("day") or "1"
                return _read(record, "month", _with_month, int(time), day)
            if not cells.is_missing(record.cells.get("quarter", "")):
                return _read(record, "quarter", _with_quarter, int(time))
        return time

    def _check(self, record: Record, row: dict[str, float], positive: float) -> None:
        """Refuse a prevalence that the rest of its row contradicts."""
        if row["censored"]:
            return
        for i in self.table.others:
            if record.row[i] in ("<", "<=", "≤") and "censored" not in record.cells:
                name = self.table.header[i]
                problem = f"has {record.row[i]!r} beside it. If that makes it a limit, "
                problem += f"pass columns={{'censored': {name!r}}}"
                raise _bad_cell(record, "prevalence", problem)
        # Weighting moves an estimate from its counts, but never this far.
        expected = row["prevalence"] * row["tested"]
        if expected > 0 and positive > 0 and not 1 / 30 < expected / positive < 30:
            problem = (
                f"reads as {100 * row['prevalence']:g}%, but {positive:g} of "
                f"{row['tested']:g} are positive. Pass unit=, or "
                "columns={'prevalence': None} to use the counts"
            )
            raise _bad_cell(record, "prevalence", problem)

    def _fraction(self, record: Record, role: str, value: cells.Value) -> float:
        if value.number > 100:
            raise _bad_cell(record, role, "is above 100%, so is not a prevalence")
        unit = "percent" if value.percent else self.unit
        if (unit or self.units.of(record, role)) == "percent":
            # In decimal, so that 13.8% is the same float as 0.138.
            return float(Decimal(repr(value.number)).scaleb(-2))
        if value.number > 1:
            raise _bad_cell(record, role, "is above 1; for percent pass unit='percent'")
        return value.number


def _read(record: Record, role: str, parse: Callable[..., _T], *rest: Any) -> _T:
    text = record.cells.get(role, "")
    try:
        return parse(text, *rest)
    except ValueError as error:
        formula = "is a formula with no saved result; save it again from a spreadsheet"
        problem = formula if text.startswith("=") else str(error)
        raise _bad_cell(record, role, problem) from None


def _with_month(month: str, year: int, day: str) -> float:
    return cells.time(f"{year}-{month}-{day}", None, None, "")


def _with_quarter(quarter: str, year: int) -> float:
    if not (match := re.fullmatch(r"(?i)(?:q|quarter)? ?([1-4])", quarter)):
        raise ValueError("is not a quarter such as 3 or Q3")
    return _with_month(str(3 * int(match[1]) - 2), year, "1")


def _bad_cell(record: Record, role: str, problem: str) -> ValueError:
    when = "" if role == "time" else f" for {record.cells['time'][:30]}"
    value = record.cells.get(role, "")[:60]
    return ValueError(f"In row {record.number}, {role} {value!r}{when} {problem}.")
