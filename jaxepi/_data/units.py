"""Decide whether a table holds percentages or fractions."""

import re
from contextlib import suppress
from statistics import median

from . import cells
from .layout import Record, Table
from .selection import quantity_columns

_OPTION = "Pass unit='percent' or unit='fraction'."
_LEVEL = r"(?i)\d[-_. ]?(%|per ?cent(?!age))"
_RATE = r"\bper ?(10{0,2} ?000|10 [3-6]\b|1e[3-6]|mille|thousand|million|10{0,2}k)"
_COUNT = r"\b(numbers?|cases|counts?|thousands|millions)\b"


def _stated(texts: list[str]) -> str | None:
    # The level of an interval, as in "95% CI", is not a unit.
    plain = (re.sub(_LEVEL, "", text) for text in set(texts))
    words = " | ".join(cells.fold(re.sub("/(?= ?1)", " per ", text)) for text in plain)
    if "‰" in "".join(texts) or re.search(_RATE, words):
        raise ValueError(
            "The values are labelled as a rate per thousand or more. Convert them to "
            f"percentages or fractions, unless the label is wrong. {_OPTION}"
        )
    if re.search(r"\b(percent(ages?)?|per cent|pct|per 100)\b", words):
        return "percent"
    return "fraction" if re.search(r"\b(fraction|proportion)s?\b", words) else None


class Units:
    """Judges the unit of numbers with no percent sign, from all locations' rows."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.columns = quantity_columns(table)
        self.known: dict[tuple[str, ...], str] = {}

    def of(self, record: Record, role: str) -> str:
        """The unit of one measure of a record."""
        key = (role, *self._labels(record))
        if key not in self.known:
            self.known[key] = self._judge(record, role)
        return self.known[key]

    def _labels(self, record: Record) -> list[str]:
        return [record.row[i] for i in self.columns]

    def _judge(self, record: Record, role: str) -> str:
        labels, titles = self._labels(record), self.table.titles
        # Another indicator in the same file says nothing about this one's unit.
        peers = [r for r in self.table.records if self._labels(r) == labels]
        stated = (
            _stated(titles.get(role, []))
            or _stated(labels)
            or _stated(titles.get("prevalence", []))
        )
        if stated == "fraction":
            return stated
        roles = {role, "prevalence"}
        texts = {r.cells.get(name, "") for r in peers for name in roles}
        values = [value for text in texts for value in _values(text)]
        plain = [value.number for value in values if not value.percent]
        signed = [value.number for value in values if value.percent]
        for label in () if stated else (*titles.get("prevalence", []), *labels):
            rate = label in labels and cells.fold(label) == "rate"
            if rate or re.search(_COUNT, cells.fold(label)):
                raise ValueError(
                    f"The label {label!r} suggests counts or rates. Convert them to "
                    f"percentages or fractions, unless they are already. {_OPTION}"
                )
        stated = stated or _stated(titles["above"])
        # A value above 100 is a count or a code, and says nothing about the unit.
        if any(1 < number <= 100 for number in plain):
            return stated or "percent"
        if stated == "percent" and signed and 0 < 10 * max(plain) < median(signed):
            raise ValueError(
                f"The {role} has numbers with no percent sign, such as {max(plain):g}, "
                "that may be fractions which lost their percent format. "
                f"{_OPTION} It applies only to those."
            )
        metrics = (i for i in self.columns if "metric" in self.table.header[i].lower())
        if any(cells.fold(record.row[i]) == "percent" for i in metrics):
            raise ValueError(
                "The metric is 'Percent' but no value is above 1, and Global Burden of "
                f"Disease downloads hold fractions under that name. {_OPTION}"
            )
        if unit := stated or _from_counts(peers):
            return unit
        raise ValueError(
            f"The unit of the {role} is ambiguous: no value without a percent sign is "
            f"above 1, and no header states it. {_OPTION}"
        )


def _values(text: str) -> list[cells.Value]:
    for parse in (cells.estimate, cells.interval):
        with suppress(ValueError):
            return parse(text)
    return []


def _from_counts(records: list[Record]) -> str | None:
    """The unit in which the prevalence column agrees with positive / tested."""
    units = set()
    for record in records:
        roles = ("prevalence", "positive", "tested")
        found = [_values(record.cells.get(role, "")) for role in roles]
        if all(v and v[0].number > 0 and not v[0].percent for v in found):
            ratio = found[0][0].number * found[2][0].number / found[1][0].number
            units.add(
                "fraction"
                if 0.5 < ratio < 2
                else "percent"
                if 50 < ratio < 200
                else None
            )
    return units.pop() if len(units) == 1 else None
