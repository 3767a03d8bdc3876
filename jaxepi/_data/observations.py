"""A table's records as observations of prevalence."""

import math
import re
from functools import partial

from .._host.cautions import warn
from . import cells
from .layout import LongTable, Record
from .records import Clock, bad_cell, estimates, read_cell
from .units import Unit, Units, divided

_ROLES = "prevalence", "interval", "lower", "upper", "standard_error"


class PrevalenceParser:
    """Turns records into numbers, by the conventions that the whole table shows."""

    def __init__(
        self,
        table: LongTable,
        unit: Unit | None,
        decimal: str | None,
        dayfirst: bool | None,
    ) -> None:
        self.table, self.units, self.decimal = table, Units(table, unit), decimal
        texts = {record.cells.get("prevalence", "") for record in table.records}
        self.mark = decimal or cells.decimal_mark(texts)
        self.grouped = decimal or cells.grouped_mark(texts)
        self.clock = Clock(table, self.mark, dayfirst)

    def observation(self, record: Record) -> dict[str, float]:
        """The numbers of one record, by the name of their column in the data."""
        decimal, mark = self.decimal, self.mark
        read = partial(read_cell, record)
        time = sum(self.clock.read(record)) / 2
        tested = read("tested", cells.count, decimal, mark)
        positive = read("positive", cells.count, decimal, mark)
        if positive > tested:
            raise bad_cell(record, "positive", f"exceeds the {tested:g} tested")
        row = {role: math.nan for role in _ROLES if role != "interval"}
        row |= {"time": time, "tested": tested}
        row["censored"] = read("censored", cells.flag)
        for role, target, value in estimates(record, _ROLES, self._plain, decimal):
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
                warn(str(bad_cell(record, role, problem)))
                row["lower"] = row["upper"] = math.nan
        self._check(record, row, positive)
        if math.isnan(row["prevalence"]):
            if math.isnan(tested):
                raise bad_cell(record, "positive", "has no number tested beside it")
            row["prevalence"] = positive / tested if tested else math.nan
        return row

    def _plain(self, text: str, record: Record, role: str) -> str:
        # Only a figure per thousand or more can have thousands separators.
        if re.search(r"\d[ ',.]\d{3}", text) and self.units.is_large(record, role):
            return cells.ungrouped(text, self.decimal, self.grouped)
        return text

    def _check(self, record: Record, row: dict[str, float], positive: float) -> None:
        """Refuse a prevalence that the rest of its row contradicts."""
        if row["censored"]:
            return
        for i in self.table.others:
            if record.row[i] in ("<", "<=", "≤") and "censored" not in record.cells:
                name = self.table.header[i]
                problem = f"has {record.row[i]!r} beside it. If that makes it a limit, "
                problem += f"pass columns={{'censored': {name!r}}}"
                raise bad_cell(record, "prevalence", problem)
        # Weighting moves an estimate from its counts, but never this far.
        expected = row["prevalence"] * row["tested"]
        if expected > 0 and positive > 0 and not 1 / 30 < expected / positive < 30:
            problem = (
                f"reads as {100 * row['prevalence']:g}%, but {positive:g} of "
                f"{row['tested']:g} are positive. Pass unit=, or "
                "columns={'prevalence': None} to use the counts"
            )
            raise bad_cell(record, "prevalence", problem)

    def _fraction(self, record: Record, role: str, value: cells.Value) -> float:
        if value.number > 100 and (
            value.percent or not self.units.is_large(record, role)
        ):
            raise bad_cell(record, role, "is above 100%, so is not a prevalence")
        per = 100.0 if value.percent else self.units.of(record, role)
        if value.number > per:
            hint = "; for percent pass unit='percent'" if per == 1 else ""
            raise bad_cell(record, role, f"is above {per:g}{hint}")
        return divided(value.number, per)
