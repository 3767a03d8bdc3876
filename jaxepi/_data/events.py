"""A table's records as observations of events: counts, rates and populations."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._host.cautions import warn
from . import cells
from .columns import as_column
from .layout import Record, Table
from .records import Clock, bad_cell, check_length, read_cell
from .roles import names_events
from .units import divided, multiple, stated, stated_for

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
            # A rate for a row's own period is per fewer people in a whole unit of time.
            fits = (1, self.period or 1)
            if self.per and label and not np.isclose(self.per / label, fits).any():
                warn(
                    f"The {role} is labelled per {label:,.0f}, but per is "
                    f"{self.per:,.0f}. Leave per out, unless the label is wrong."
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

    def _number(self, record: Record, role: str) -> float:
        number = read_cell(record, role, cells.count, self.mark, self.mark)
        return number * multiple(self.table.titles.get(role, []))

    def _bounds_count(self, record: Record, role: str) -> bool:
        """Whether a column of bounds is of the count, and not of the rate."""
        titles = self.table.titles.get(role, [])
        counts = "count" in record.cells and any(map(names_events, titles))
        return role != "rate" and (counts or "rate" not in record.cells)

    def observation(self, record: Record) -> dict[str, float]:
        """The numbers of one record, by the name of their column in the data."""
        check_length(self.table, record)
        first, last = self.clock.read(record)
        if (years := last - first + 1) > 1 and self.period is None:
            problem = f"may be one year or {years:g}; pass period=1 or period={years:g}"
            raise bad_cell(record, "time", problem)
        row = dict.fromkeys(("rate", "lower", "upper"), math.nan)
        row |= {"time": first, "population": self._number(record, "population")}
        row["count"] = self._number(record, "count")
        row["named"] = self.clock.length(record) or math.nan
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
                if self._bounds_count(record, role):
                    scale = multiple(self.table.titles.get("count", []))
                    row[f"count_{target}"] = value.number * scale
                elif per := 100.0 if value.percent else self._per(record, role):
                    row[target] = divided(value.number, per)
                elif not counted or len(values) > 1 or role != "rate":
                    raise self._no_unit(role)
        return {"count_lower": math.nan, "count_upper": math.nan} | row

    def _period(self, time: np.ndarray, named: np.ndarray) -> float:
        """What the times name, a year for whole years, or the step between rows."""
        if self.period is None and (named == named[0]).all():
            return float(named[0])
        if self.period is not None or (time % 1 == 0).all():
            return self.period or 1.0
        step = np.diff(np.unique(time)).min(initial=np.inf)
        for period in (*_PERIODS, 1.0):
            if abs(step / period - 1) < 0.12:
                return period
        raise ValueError(
            "The times are not whole years, and do not show how long a row covers. "
            "Pass period= in the unit of time, which is 0.25 for quarters."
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
            found["population"] = _each_row(population, found["time"])
        named = found.pop("named")
        given = self.period is None and not np.isnan(found["period"]).any()
        period = found["period"] = (
            found["period"] if given else self._period(found["time"], named)
        )
        exposure = found["population"] * period
        if (
            np.isnan(found["rate"]) & np.isnan(exposure) & ~np.isnan(found["count"])
        ).any():
            raise ValueError(
                "Counts need the size of the population that they came from. Pass "
                "population= with one number, or with one for each time; or name its "
                "column with columns={'population': ...}."
            )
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
                self._warn_of_period(period)
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = found["count"] / found["rate"]
            for end in ("lower", "upper"):
                counted = found.pop(f"count_{end}") / np.where(
                    np.isnan(found["rate"]), exposure, implied
                )
                found[end] = np.where(np.isfinite(counted), counted, found[end])
        return found

    def _warn_of_period(self, period: float) -> None:
        if self.per and self.period:
            return
        per = next(filter(None, self._units.values()), 100.0)
        warn(
            f"Each row covers {period:.3g} of a unit of time, and its rate was read as "
            f"per whole unit. If it is, pass per={per:.10g}, period={period:.10g}. If "
            f"it is per row, pass per={per * period:.10g}, period={period:.10g}."
        )


def _each_row(population: Any, time: np.ndarray) -> np.ndarray:
    """The population that the user gave, for each row."""
    times, index = np.unique(time, return_inverse=True)
    if times.size < time.size:
        raise ValueError(
            "Times repeat, and population would be given in full to each of their "
            "rows. Choose one series, or read each with by= and give population a "
            "mapping."
        )
    return as_column("population", population, times.size)[index]
