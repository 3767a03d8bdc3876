"""Reading a record's cells, with errors that name the row; and its time."""

import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from . import cells, times
from .layout import LongTable, Record

_T = TypeVar("_T")


def read_cell(record: Record, role: str, parse: Callable[..., _T], *rest: Any) -> _T:
    text = record.cells.get(role, "")
    try:
        return parse(text, *rest)
    except ValueError as error:
        formula = "is a formula with no saved result; save it again from a spreadsheet"
        problem = formula if text.startswith("=") else str(error)
        raise bad_cell(record, role, problem) from None


def bad_cell(record: Record, role: str, problem: str) -> ValueError:
    when = "" if role == "time" else f" for {record.cells['time'][:30]}"
    value = record.cells.get(role, "")[:60]
    return ValueError(f"In row {record.number}, {role} {value!r}{when} {problem}.")


def written_mark(table: LongTable, decimal: str | None) -> str | None:
    """The decimal mark that was given, or that a table of events shows."""
    texts = {r.cells.get(x, "") for r in table.records for x in table.words.observed}
    return decimal or cells.grouped_mark(texts)


def estimates(
    record: Record, roles: tuple[str, ...], plain: Callable, decimal: str | None
) -> Iterator[tuple[str, str, cells.Value]]:
    """The role, the meaning and the value of each number of an estimate.

    The first of `roles` is the estimate's own. `plain(text, record, role)` is a cell
    without its thousands separators.
    """

    def read(text: str, role: str) -> list[cells.Value]:
        parse = cells.interval if role == "interval" else cells.estimate
        return parse(plain(text, record, role), decimal)

    several = {roles[0]: (roles[0], "lower", "upper"), "interval": ("lower", "upper")}
    for role in roles:
        values, names = read_cell(record, role, read, role), several.get(role, [role])
        if len(values) > len(names):
            raise bad_cell(record, role, "is not one number")
        yield from ((role, *x) for x in zip(names, values, strict=False))


def _with_month(month: str, year: int, day: str) -> float:
    return times.time(f"{year}-{month}-{day}", None, None, "")


def _with_quarter(quarter: str, year: int) -> float:
    if not (match := re.fullmatch(r"(?i)(?:q|quarter)? ?([1-4])", quarter)):
        raise ValueError("is not a quarter such as 3 or Q3")
    return _with_month(str(3 * int(match[1]) - 2), year, "1")


class Clock:
    """Reads times by the conventions that the whole table shows."""

    def __init__(
        self, table: LongTable, mark: str | None, dayfirst: bool | None
    ) -> None:
        texts = {record.cells["time"] for record in table.records}
        self.mark = mark
        self.dayfirst = times.day_order(texts) if dayfirst is None else dayfirst
        name = cells.fold(" ".join(table.titles.get("time", [])))
        self.kind = next((kind for kind in ("year", "date") if kind in name), "")
        self.calendar = any(re.fullmatch(r"(19|20)\d\d", t) for t in texts)
        # One cell such as "2010.2014" may be a fraction, but all of them are spans.
        mended = {t: times.hyphenated(t) for t in texts if times.has_year(t)}
        spelt = {t: all(mended.values()) and mended.get(t) or t for t in texts}
        labelled = {t: years for t in texts if (years := times.labelled(spelt[t]))}
        self.spans = {t: years for t, years in labelled.items() if years[0] < years[1]}
        # "2005-06" is a month if another cell, such as "2005-03", can only be one. It
        # is a span if the header or other cells speak of years.
        either = set(filter(times.may_be_month, texts))
        yearly = self.kind == "year" or bool(labelled.keys() - either)
        longest = 4 if yearly else 1
        months = any(
            t not in self.spans or labelled[t][1] - labelled[t][0] > longest
            for t in either
        )
        self.doubtful = set() if months or yearly else either
        self.spans = {
            t: x for t, x in self.spans.items() if not (months and t in either)
        }
        # "2016-17" is one year if the header says so, or if "2017-18" would overlap it.
        firsts = {first for first, last in self.spans.values() if last == first + 1}
        overlap = any(first + 1 in firsts for first in firsts)
        is_fiscal = re.search(
            r"fiscal|financial|\bfy", f"{name} {min(texts, default='')}".lower()
        )
        self.straddling = bool(overlap or is_fiscal)
        """Whether a span of two years is one year that begins in the first."""
        # No study has times this large, so these are a spreadsheet's day numbers.
        numbers = [t for t in texts if t[:1].isdecimal()]
        if all(re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", t) for t in numbers):
            self.kind = self.kind or "date"

    def length(self, record: Record) -> float | None:
        """The part of a year that a record covers, if its time names one."""
        time = record.cells["time"]
        given = {
            role for role, text in record.cells.items() if not cells.is_missing(text)
        }
        if "day" in given or time in self.spans:
            return None
        if "month" in given:
            return 1 / 12
        return 1 / 4 if "quarter" in given else times.length(time)

    def read(self, record: Record) -> tuple[float, float]:
        """The first and the last year of a span; or one time twice."""
        text = record.cells["time"]
        if text in self.doubtful:
            problem = "may be a month or a span of years; write 2005-06-01 or 2005-2006"
            raise bad_cell(record, "time", problem)
        if text in self.spans:
            return self.spans[text]
        time = read_cell(
            record, "time", times.time, self.dayfirst, self.mark, self.kind
        )
        short = re.fullmatch(r"0\d", text) or self.calendar and time < 1000
        if self.kind == "year" and short:
            raise bad_cell(record, "time", "is not a four-digit year")
        if time % 1 == 0 and not cells.is_missing(record.cells.get("month", "")):
            day = record.cells.get("day") or "1"
            time = read_cell(record, "month", _with_month, int(time), day)
        elif time % 1 == 0 and not cells.is_missing(record.cells.get("quarter", "")):
            time = read_cell(record, "quarter", _with_quarter, int(time))
        return time, time
