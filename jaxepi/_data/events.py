"""A table's records as observations of events: counts, rates and populations."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import cells
from .layout import Record, Table
from .records import Clock, bad_cell, check_length, read_cell
from .units import divided, stated, stated_for

# Months, quarters and weeks, as fractions of a year.
_PERIODS = (1 / 12, 1 / 4, 7 / 365.25, 1 / 2)


class RateParser:
    """Turns records into numbers, by the conventions that the whole table shows."""

    def __init__(
        self,
        table: Table,
        per: float | None,
        period: float | None,
        decimal: str | None,
        dayfirst: bool | None,
    ) -> None:
        self.table, self.per, self.period, self.decimal = table, per, period, decimal
        texts = {
            r.cells.get(role, "")
            for r in table.records
            for role in table.words.observed
        }
        self.mark = decimal or cells.grouped_mark(texts)
        self.clock = Clock(table, self.mark, dayfirst)
        self._units: dict[tuple, float | None] = {}

    def _per(self, record: Record, role: str) -> float | None:
        key = (role, *(record.row[i] for i in self.table.quantities))
        if key not in self._units:
            label = stated_for(self.table, record, role)
            if self.per and label and label != self.per:
                warnings.warn(
                    f"The {role} is labelled per {label:,.0f}, but per is "
                    f"{self.per:,.0f}. "
                    "Leave per out, unless the label is wrong.",
                    stacklevel=1,
                )
            self._units[key] = self.per or label
        return self._units[key]

    def _no_unit(self, role: str) -> ValueError:
        titles = self.table.titles
        note = stated(titles["above"]) or stated(titles["below"])
        advice = (
            f"A note speaks of figures per {note:,.0f}; if these are, pass "
            f"per={note:.0f}."
            if note
            else "Pass per= with that number, which is 1 if they are per person."
        )
        counts = " If they are counts, pass population= in its place." * (
            "rate" not in self.table.roles
        )
        return ValueError(
            f"No header says how many people the {role}s are per. {advice}{counts}"
        )

    def _values(self, record: Record, role: str, parse: Callable) -> list[cells.Value]:
        def whole(text: str) -> list[cells.Value]:
            return parse(cells.ungrouped(text, self.decimal, self.mark), self.decimal)

        values = read_cell(record, role, whole)
        if any(value.below for value in values):
            raise bad_cell(
                record, role, "is only a limit; give a number or empty the cell"
            )
        return values

    def _people(self, record: Record) -> float:
        people = read_cell(record, "population", cells.count, self.mark, self.mark)
        title = cells.fold(" ".join(self.table.titles.get("population", [])))
        return people * (
            1e6
            if "million" in title
            else 1e3
            if "thousand" in title or "000" in title
            else 1
        )

    def observation(self, record: Record) -> dict[str, float]:
        """The numbers of one record, by the name of their column in the data."""
        check_length(self.table, record)
        first, last = self.clock.read(record)
        if (years := last - first + 1) > 1 and self.period is None:
            problem = f"may be one year or {years:g}; pass period=1 or period={years:g}"
            raise bad_cell(record, "time", problem)
        row = dict.fromkeys(("rate", "lower", "upper"), math.nan)
        row |= {"time": first, "population": self._people(record)}
        row["count"] = read_cell(record, "count", cells.count, self.mark, self.mark)
        row["period"] = read_cell(record, "length", cells.count, self.mark, self.mark)
        counted = not math.isnan(row["count"] + row["population"])
        for role, parse, targets in (
            ("rate", cells.estimate, ("rate", "lower", "upper")),
            ("interval", cells.interval, ("lower", "upper")),
            ("lower", cells.estimate, ("lower",)),
            ("upper", cells.estimate, ("upper",)),
        ):
            if len(values := self._values(record, role, parse)) > len(targets):
                raise bad_cell(record, role, "is not one number")
            for target, value in zip(targets, values, strict=False):
                if role != "rate" and "rate" not in record.cells:
                    row[f"count_{target}"] = value.number
                elif per := 100.0 if value.percent else self._per(record, role):
                    row[target] = divided(value.number, per)
                elif not counted or len(values) > 1 or role != "rate":
                    raise self._no_unit(role)
        return {"count_lower": math.nan, "count_upper": math.nan} | row

    def _period(self, time: np.ndarray) -> float:
        """A year for whole years, or else the usual step between the rows."""
        if self.period is not None or (time % 1 == 0).all():
            return self.period or 1.0
        step = np.diff(np.unique(time)).min(initial=np.inf)
        for period in (*_PERIODS, 1.0):
            if abs(step / period - 1) < 0.12:
                return period
        raise ValueError(
            "The times are not whole years, and do not show how long a row covers. "
            "Pass "
            "period= in the unit of time, which is 0.25 for quarters."
        )

    def columns(
        self, found: dict[str, Any], population: Any, key: str | None
    ) -> dict[str, Any]:
        """The arguments of `RateData`, from the observations of the series `key`."""
        found = {
            name: np.array(x, float) for name, x in found.items() if name != "site"
        }
        if isinstance(population, Mapping):
            known = {cells.fold(str(name)): x for name, x in population.items()}
            if cells.fold(key or "") not in known:
                raise ValueError(
                    f"population has no entry for {key!r}. Add one, or give one number."
                )
            population = known[cells.fold(key or "")]
        if population is not None:
            people = np.asarray(population, float)
            times, index = np.unique(found["time"], return_inverse=True)
            if people.ndim and people.shape != times.shape:
                raise ValueError(
                    f"population has {people.size} values, but there are {times.size} "
                    "times."
                )
            found["population"] = people[index] if people.ndim else people + 0 * index
        given = self.period is None and not np.isnan(found["period"]).any()
        period = found["period"] = (
            found["period"] if given else self._period(found["time"])
        )
        exposure = found["population"] * period
        if (
            np.isnan(found["rate"]) & np.isnan(exposure) & ~np.isnan(found["count"])
        ).any():
            raise ValueError(
                "Counts need the size of the population that they came from. Pass "
                "population= with one number, or with one for each time."
            )
        for end in ("lower", "upper"):
            counted = found.pop(f"count_{end}") / exposure
            found[end] = np.where(np.isnan(counted), found[end], counted)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = found["rate"] * exposure / found["count"]
        if not given and period != 1 and (known := ~np.isnan(found["rate"])).any():
            # A file's rate is either yearly or of its own period, and only counts tell.
            if np.any(
                abs(np.log(ratio[ratio > 0] / period)) < abs(np.log(ratio[ratio > 0]))
            ):
                found |= {
                    name: found[name] / period for name in ("rate", "lower", "upper")
                }
            elif np.isnan(ratio[known]).all():
                warnings.warn(
                    f"Each row covers {period:.3g} of a unit of time, and its rate "
                    "was read "
                    "as per whole unit. If it is per row, multiply per by "
                    f"{period:.3g}.",
                    stacklevel=1,
                )
        return found
