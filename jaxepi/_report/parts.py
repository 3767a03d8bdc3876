"""What a result adds to a report."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from .._host.labels import number, year_or_number

ASSUMED = "The model's values are assumed, and not fitted."
GIVEN_THE_MODEL = (
    "A fit's intervals assume that the model and its other values are right."
)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    # What is really 0 comes back as rounding error.
    return year_or_number(0 if abs(value) <= 1e-14 else value)


class Table(NamedTuple):
    """All its cells are text."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(
        cls, caption: str, header: Sequence[str], rows: Iterable[Sequence[str | float]]
    ) -> "Table":
        """With any numbers to four figures."""
        return cls(caption, header, [list(map(_cell, row)) for row in rows])


@dataclasses.dataclass
class Part:
    """Its sentences, figures and tables, and what limits the trust in them."""

    findings: list[str] = dataclasses.field(default_factory=list)
    figures: list[tuple[str, Figure]] = dataclasses.field(default_factory=list)
    tables: list[Table] = dataclasses.field(default_factory=list)
    limits: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    lines: list[str | Table] = dataclasses.field(default_factory=list)
    """What a terminal shows, in order: sentences, and tables without their captions."""

    def extend(self, other: "Part") -> None:
        for field in dataclasses.fields(self):
            getattr(self, field.name).extend(getattr(other, field.name))


def ranged(value: float, *ends: float) -> str:
    """A value, and any interval."""
    shown = number(value)
    return (
        f"{shown} ({' to '.join(map(number, ends))})"
        if ends and value == value
        else shown
    )
