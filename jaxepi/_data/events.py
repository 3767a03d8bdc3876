"""A table's records as observations of events: counts, rates and populations."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._host.cautions import warn
from . import cells
from .columns import as_column
from .labelled_units import labelled_unit
from .layout import LongTable, Record
from .records import Clock, bad_cell, estimates, read_cell, written_mark
from .roles import names_events
from .selection import filter_key
from .units import divided, multiple, stated, stated_for

# Months, quarters and weeks, as fractions of a year.
_PERIODS = (1 / 12, 1 / 4, 7 / 365.25, 1 / 2)
_ROLES = "rate", "interval", "lower", "upper"
_FIGURES = "rate", "lower", "upper", "count_lower", "count_upper"


def _length(text: str, mark: str | None) -> float:
    """A number of units of time, or a length such as "3y" or "6 months", in years."""
    shape = r"(\d{1,3}) ?(y|q|m)(ears?|uarters?|onths?)?"
    if match := re.fullmatch(shape, cells.normal(text)):
        return int(match[1]) / {"y": 1, "q": 4, "m": 12}[match[2]]
    return cells.count(text, mark, mark)


class RateParser:
    """Turns records into numbers, by the conventions that the whole table shows."""

    def __init__(
        self,
        table: LongTable,
        per: float | None,
        period: float | None,
        decimal: str | None,
        dayfirst: bool | None,
    ) -> None:
        self.table, self.per, self.period, self.decimal = table, per, period, decimal
        self.mark = written_mark(table, decimal)
        self.clock = Clock(table, self.mark, dayfirst)
        self.labels = set[str]()
        """What the rows that were read say that they measure."""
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

    def _check_label(self, record: Record) -> None:
        """Refuse values that their row says are not what they would be read as."""
        for i in self.table.quantities:
            label, roles = cells.fold(record.row[i]), record.cells.keys()
            self.labels.add(label)
            advice = ""
            if label == "percent" and "metric" in self.table.header[i].lower():
                advice = "a fraction of the events of all causes. Choose another metric"
            elif label in ("number", "count") and "count" not in roles:
                advice = "counts, and not rates. Pass population=, and leave out per"
            elif label == "rate" and "rate" not in roles:
                advice = "rates, and not counts. Pass per=, and leave out population"
            if advice:
                raise ValueError(f"Rows labelled {record.row[i]!r} hold {advice}.")

    def _no_unit(self, rate: float, row: dict[str, float]) -> ValueError:
        titles = self.table.titles
        advice = "Pass per= with that number, which is 1 if they are per person."
        if note := stated(titles["above"]) or stated(titles["below"]):
            advice = f"A note speaks of figures per {note:,.0f}; if these are, pass "
            advice += f"per={note:.0f}."
        elif rate * row["count"] * row["population"] > 0:
            per = 10 ** round(math.log10(rate * row["population"] / row["count"]))
            advice = f"The counts suggest per={per}; if that is right, pass it."
        if "rate" not in self.table.roles:
            advice += " If they are counts, pass population= in its place."
        name = "".join(f" in {x!r}" for x in titles.get("rate", [])[:1])
        return ValueError(
            f"No header says how many people the rates{name} are per. {advice}"
        )

    def _plain(self, text: str, *_: Any) -> str:
        return cells.ungrouped(text, self.decimal, self.mark)

    def _number(self, record: Record, role: str) -> float:
        number = read_cell(record, role, cells.count, self.mark, self.mark)
        return number * self._multiple(record, role)

    def _multiple(self, record: Record, role: str) -> float:
        """What one stands for in the count or the population."""
        table, titles = self.table, self.table.titles.get(role, [])
        # Beside other figures, a title or a row's label may be about those.
        if {"rate", "population"} & record.cells.keys() or role != "count":
            return multiple(titles)
        plain = labelled_unit(table, record, [*titles, "number"]) or 1
        return max(1 / plain, 1)

    def _bounds_count(self, record: Record, role: str) -> bool:
        """Whether a column of bounds is of the count, and not of the rate."""
        titles = self.table.titles.get(role, [])
        counts = "count" in record.cells and any(map(names_events, titles))
        return role != "rate" and (counts or "rate" not in record.cells)

    def observation(self, record: Record) -> dict[str, float]:
        """The numbers of one record, by the name of their column in the data."""
        self._check_label(record)
        first, last = self.clock.read(record)
        length = read_cell(record, "length", _length, self.mark)
        years = last - first + 1
        if years == 2 and self.clock.straddling:
            years = 1
        if years > 1 and self.period is None and math.isnan(length):
            problem = f"may be one year or {years:g}; pass period=1 or period={years:g}"
            raise bad_cell(record, "time", problem)
        row = dict.fromkeys(_FIGURES, math.nan)
        row |= {role: self._number(record, role) for role in ("population", "count")}
        row |= {"time": first, "period": length}
        row["named"] = self.clock.length(record) or math.nan
        counted = not math.isnan(row["count"] + row["population"])
        numbers = list(estimates(record, _ROLES, self._plain, self.decimal))
        for role, target, value in numbers:
            if value.below:
                problem = "is only a limit; give a number or empty the cell"
                raise bad_cell(record, role, problem)
            if self._bounds_count(record, role):
                scale = self._multiple(record, "count")
                row[f"count_{target}"] = value.number * scale
            elif per := 100.0 if value.percent else self._per(record, role):
                row[target] = divided(value.number, per)
            elif not counted or target != "rate":
                raise self._no_unit(numbers[0][2].number, row)
        return row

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

    # Counts and rates may be 0 or missing; only finite ratios of them are used.
    @np.errstate(divide="ignore", invalid="ignore")
    def columns(
        self, arrays: dict[str, Any], population: Any, key: Any, by: list[str]
    ) -> dict[str, Any]:
        """The arguments of `RateData`, from the observations of the series `key`."""
        arrays = {k: np.array(x, float) for k, x in arrays.items() if k != "site"}
        if isinstance(population, Mapping):
            known = {filter_key(str(name)): x for name, x in population.items()}
            if (name := filter_key(str(key or ""))) not in known:
                advice = f"population has no entry for {key!r}. Add one"
                if by:
                    advice += f", or keep those with one by where={{{by[0]!r}: [...]}}"
                raise ValueError(f"{advice}.")
            population = known[name]
        if population is not None:
            arrays["population"] = _each_row(population, arrays["time"])
        named, lengths = arrays.pop("named"), arrays["period"]
        given = ~np.isnan(lengths) & (self.period is None)
        period = 1.0 if given.all() else self._period(arrays["time"], named)
        arrays["period"] = np.where(given, lengths, period)
        if population is None and self._is_person_time(arrays):
            arrays["population"] /= arrays["period"]
        exposure = arrays["population"] * arrays["period"]
        known = ~np.isnan(arrays["rate"])
        if (~known & np.isnan(exposure) & ~np.isnan(arrays["count"])).any():
            raise ValueError(
                "Counts need the size of the population that they came from. Pass "
                "population= with one number, or with one for each time; or name its "
                "column with columns={'population': ...}."
            )
        ratio = arrays["rate"] * exposure / arrays["count"]
        if period != 1 and known.any():
            # A file's rate is either yearly or of its own period, and only counts tell.
            if np.any(abs(np.log(ratio / period)) < abs(np.log(ratio))):
                arrays |= {x: arrays[x] / period for x in ("rate", "lower", "upper")}
            elif np.isnan(ratio[known]).all():
                self._warn_of_period(period)
        exposure = np.where(known, arrays["count"] / arrays["rate"], exposure)
        for end in ("lower", "upper"):
            counted = arrays.pop(f"count_{end}") / exposure
            arrays[end] = np.where(np.isfinite(counted), counted, arrays[end])
        return arrays

    def _is_person_time(self, arrays: dict[str, Any]) -> bool:
        """Whether the column of people already sums them over each row's years."""
        name = " ".join(self.table.titles.get("population", []))
        long = arrays["period"] > 1
        if "denominator" not in cells.fold(name) or not long.any():
            return "person years" in cells.fold(name)
        # This is 1 for a sum, and the period for the people in each year.
        years = arrays["count"] / arrays["rate"] / arrays["population"]
        if (known := long & (years > 0) & np.isfinite(years)).any():
            return bool((years**2 < arrays["period"])[known].all())
        warn(
            f"{name!r} was read as the people in each year. If it is their sum over a "
            "row's years, name it 'person-years'; if not, name it 'population'."
        )
        return False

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
