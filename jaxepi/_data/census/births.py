"""Tables of fertility and of migration."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .scales import is_rate
from .tables import ByAge, read
from .values import Reading

# No country's women have had more children than this, on average.
_MOST_CHILDREN = 15
_OPEN_BAND = 5
"""The years of childbearing in a band such as 45+."""


def _of_women(source: Any, reading: Reading, what: str) -> ByAge:
    tables = read(source, reading, what)
    if (table := tables.get("women", tables.get(""))) is None:
        raise ValueError(f"The table of {what} is of men. Give that of women.")
    end = table.end if table.end < np.inf else table.edges[-1] + _OPEN_BAND
    return table._replace(end=end, values=np.nan_to_num(table.values))


def _widths(table: ByAge) -> np.ndarray:
    return np.diff([*table.edges, table.end])


def _rates(source: Any, reading: Reading) -> ByAge:
    table = _of_women(source, reading, "fertility")
    if abs(table.values.sum(axis=0) - 100).max() < 1:
        raise ValueError(
            "Each year's figures of fertility add up to 100, so they are percentages. "
            'Give them with total fertility, as {"total": ..., "by_age": ...}.'
        )
    # The UN's CSV files give births per 1,000 women, and do not say so.
    children = _widths(table) @ table.values
    per = 1000 if children.min() > 300 else 1
    return table._replace(values=table.values / per)


def _shared_out(source: Mapping[str, Any], reading: Reading) -> ByAge:
    if source.keys() != {"total", "by_age"}:
        raise ValueError(
            'fertility is a file of rates by age, or has the keys "total" and '
            f'"by_age", but has {", ".join(map(repr, source))}.'
        )
    total = _of_women(source["total"], reading, "total fertility")
    table = _of_women(source["by_age"], reading, "shares of fertility")
    if not (sums := table.values.sum(axis=0)).all():
        raise ValueError("The shares of fertility are all 0 in some year.")
    shares = table.values / sums / _widths(table)[:, None]
    shares = np.array([np.interp(total.times, table.times, x) for x in shares])
    return table._replace(times=total.times, values=shares * total.values)


def read_fertility(source: Any, reading: Reading) -> ByAge:
    """Births for each woman and year, in bands that are all closed."""
    table = (_shared_out if isinstance(source, Mapping) else _rates)(source, reading)
    if (children := (_widths(table) @ table.values).max()) > _MOST_CHILDREN:
        raise ValueError(
            f"By the table of fertility a woman has {children:.4g} children. It must "
            "hold births for each woman and year, or state its unit, as in 'per 1000'."
        )
    return table


def read_migration(
    source: Any, reading: Reading, people: Mapping[str, ByAge]
) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each period, and the net migrants for each person and year."""
    first, *others = read(source, reading, "migration").values()
    if any(not np.array_equal(x.times, first.times) for x in others):
        raise ValueError(
            "The tables of migration for the sexes must have one set of years."
        )
    net = np.sum([x.values[0] for x in (first, *others)], axis=0)
    if is_rate(first.label):
        rates = net / (1 + len(others))
    else:
        everyone = sum(
            np.interp(first.times, x.times, np.nansum(x.values, axis=0))
            for x in people.values()
        )
        rates = net / everyone / first.years
    if abs(rates).max() > 0.5:
        raise ValueError(
            "By the table of migration, a year's migrants reach "
            f"{abs(rates).max():.3g} times the population. State the unit of each "
            "table above its header: 'in people' or 'in thousands'."
        )
    return first.times, rates
