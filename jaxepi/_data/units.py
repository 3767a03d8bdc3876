"""Deciding how many people a figure is out of: 1, 100 or more."""

import re
from collections.abc import Iterator
from decimal import Decimal
from statistics import median
from typing import Any

from .._host.cautions import warn
from . import cells
from .layout import LongTable, Record
from .roles import MULTIPLE, PER, spelt_out

_OPTION = "Pass unit='percent' or unit='fraction'."
PERCENT_METRIC = (
    "The metric is 'Percent' but no value is above 1, and Global Burden of Disease "
    "downloads hold fractions under that name."
)
# The percent of "95% CI" is no unit, but that after a year or a band of age is one.
_LEVEL = r"(?i)(?<!\d{3})\d(?<!\d[-–_]\d[49])[-_. ]?(%|per ?cent(?!age))"
_COUNT = r"\b(numbers?|cases|counts?|thousands|millions)\b"
# An amount or a threshold, as in "2 million" or "VL <1000", is not a unit.
_AMOUNT = (
    r"([<>≤≥]|\b(under|below|over|above|than|lt|gt|vl))[ =_]*\d[\d,. ]*"
    r"|\b1[ ,.]?000[ ,.]?(copies|cells)|\b(top|first|last) 1[ ,.]?000"
    r"|\b(nearest|rounded to) (1[ ,.]?000|thousand|million)s?"
    r"|(thousand|million)s? of (us ?)?(dollars|euros|pounds|\$)"
    r"|(?<![\d,.])(?!1[ ,.]?000|000)\d[\d,. ]*(000\b|thousand|million)"
)
_POWERS = {"3": "thousands", "6": "millions"}
_NAMED = {"hundred thousand": 1e5, "lakh": 1e5, "million": 1e6, "mille": 1e3}
_NAMED |= {"thousand": 1e3, "hundred": 100.0, "cent": 100.0, "capita": 1.0, "k": 1e3}

Unit = str | float
"""`"percent"`, `"fraction"`, or a number of people."""


def divided(number: float, per: float) -> float:
    """In decimal, so that 13.8% is the same float as 0.138."""
    return float(Decimal(repr(number)) / Decimal(repr(per)))


def _people(words: str) -> Iterator[float]:
    """Each number of people that follows "per"."""
    for power in re.findall(rf"\b{PER} ?(?:10 |1e ?0?)([3-6])\b", words):
        yield 10.0 ** int(power)
    number = r"(?!10 [3-6]\b)(10*(?: 000)*(?!\d|e\d))?"
    amount = rf"\b{PER} ?{number} ?({'|'.join(_NAMED)})?\b"
    for digits, word in re.findall(amount, words):
        if digits or word not in ("", "k"):
            yield float(digits.replace(" ", "") or 1) * _NAMED.get(word, 1)


def stated(texts: list[str]) -> float | None:
    """The number of people that these labels say a figure is out of, if they do."""
    # The level of an interval, as in "95% CI", is not a unit.
    plain = (re.sub(_LEVEL, "", text) for text in set(texts))
    words = " | ".join(cells.fold(spelt_out(text)) for text in plain)
    denominators = [x for x in _people(words) if x >= 100]
    if "‰" in "".join(texts):
        denominators.append(1e3)
    if denominators:
        return max(denominators)
    if re.search(r"\b(percent(ages?)?|pct)\b", words):
        return 100.0
    if re.search(r"\b(fractions?|proportions?|per (capita|person))\b", words):
        return 1.0
    return None


def multiple(texts: list[str]) -> float:
    """What one stands for under headers such as "Population (thousands)"."""
    plain = (re.sub(_AMOUNT, " ", cells.normal(spelt_out(x))) for x in texts)
    words = " | ".join(map(cells.fold, plain))
    match = re.search(rf"\b{MULTIPLE}\b", words)
    if not match or stated(texts):
        return 1.0
    return 1e6 if re.search("million|000 000", match[0]) else 1e3


def labels_of(table: LongTable, record: Record) -> list[str]:
    """The cells of a record that say what is measured."""

    def label(i: int) -> str:
        # A multiplier may be given as a power of ten.
        is_power = "mult" in table.header[i].lower()
        return (
            _POWERS.get(record.row[i], "")
            if is_power and len(record.row[i]) < 2
            else record.row[i]
        )

    return [label(i) for i in table.quantities]


def has_percent_metric(table: LongTable, record: Record) -> bool:
    metrics = (i for i in table.quantities if "metric" in table.header[i].lower())
    return any(cells.fold(record.row[i]) == "percent" for i in metrics)


def stated_for(table: LongTable, record: Record, role: str) -> float | None:
    """The unit in a measure's own header, in its row, or in the estimate's header."""
    titles = table.titles
    return (
        stated(titles.get(role, []))
        or stated(labels_of(table, record))
        or stated(titles.get(table.words.estimate, []))
    )


class Units:
    """Judges the unit of prevalences with no percent sign, from all locations' rows."""

    def __init__(self, table: LongTable, unit: Unit | None) -> None:
        self.table, self.known = table, dict[tuple[str, ...], float]()
        self.given: Any = {"percent": 100.0, "fraction": 1.0}.get(str(unit), unit)

    def is_large(self, record: Record, role: str) -> bool:
        """Whether figures are per thousand or more."""
        return (self.given or stated_for(self.table, record, role) or 1) > 100

    def of(self, record: Record, role: str) -> float:
        """How many people one measure of a record is out of."""
        key = (role, *labels_of(self.table, record))
        if key not in self.known:
            label = stated_for(self.table, record, role)
            self.known[key] = self.given or self._judge(record, role, label)
            if label and label > 100 and label != self.known[key]:
                warn(
                    f"The {role} is labelled per {label:,.0f}, but unit says "
                    "otherwise. Leave unit out, unless the label is wrong."
                )
        return self.known[key]

    def _judge(self, record: Record, role: str, label: float | None) -> float:
        if label and label != 100:
            return label
        table, labels = self.table, labels_of(self.table, record)
        for text in () if label else (*table.titles.get("prevalence", []), *labels):
            if (text in labels and cells.fold(text) == "rate") or re.search(
                _COUNT, cells.fold(text)
            ):
                raise ValueError(
                    f"The label {text!r} suggests counts or rates; for events, use "
                    "read_rates. Only if these are percentages or fractions, pass "
                    "unit='percent' or unit='fraction'."
                )
        label = label or stated(table.titles["above"])
        if label and label > 100:
            raise ValueError(
                f"A title speaks of figures per {label:,.0f}. If these are, pass "
                f"unit={label:.0f}; if not, unit='percent' or unit='fraction'."
            )
        unit = label if label == 1 else self._from_values(record, role, label)
        if not label and (note := stated(table.titles["below"])) and note != unit:
            warn(
                f"The {role} was read as out of {unit:g}, but a note below the table "
                f"speaks of figures out of {note:,.0f}. If these are, pass "
                f"unit={note:.0f}."
            )
        return unit

    def _from_values(self, record: Record, role: str, label: float | None) -> float:
        table, labels = self.table, labels_of(self.table, record)
        # Another indicator in the same file says nothing about this one's unit.
        peers = [r for r in table.records if labels_of(table, r) == labels]
        texts = {r.cells.get(name, "") for r in peers for name in {role, "prevalence"}}
        values = [value for text in texts for value in cells.loose(text)]
        plain = [value.number for value in values if not value.percent]
        signed = [value.number for value in values if value.percent]
        # A value above 100 is a count or a code, and says nothing about the unit.
        large = {number for number in plain if 1 < number <= 100}
        if large - {99} or (large and (label or len(set(plain)) == 1)):
            return 100.0
        if label and signed and 0 < 10 * max(plain) < median(signed):
            raise ValueError(
                f"The {role} has numbers with no percent sign, such as {max(plain):g}, "
                "that may be fractions which lost their percent format. "
                f"{_OPTION} It applies only to those."
            )
        if has_percent_metric(table, record):
            raise ValueError(f"{PERCENT_METRIC} {_OPTION}")
        if unit := label or _from_counts(peers):
            return unit
        but = " but 99, which may be a code for missing" if large else ""
        raise ValueError(
            f"The unit of the {role} is ambiguous: no value without a percent sign is "
            f"above 1{but}, and no header states it. {_OPTION}"
        )


def _from_counts(records: list[Record]) -> float | None:
    """The unit in which the prevalence column agrees with positive / tested."""
    units = set()
    for record in records:
        roles = ("prevalence", "positive", "tested")
        values = [cells.loose(record.cells.get(role, "")) for role in roles]
        if all(v and v[0].number > 0 and not v[0].percent for v in values):
            ratio = values[0][0].number * values[2][0].number / values[1][0].number
            units.add(next((x for x in (1.0, 100.0) if x / 2 < ratio < 2 * x), None))
    return units.pop() if len(units) == 1 else None
