"""The values of one or more files, as a table by age and time for each sex."""

import functools
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._host.cautions import warn
from .. import cells, people
from ..files import named, tables_of
from ..header import listing
from ..merged import quality
from ..places import narrowed, place_key
from ..records import bad_cell
from .quantities import QUANTITIES, Quantity
from .records import OtherTable, Value, is_central
from .values import Reading, values_of

# Early editions end at 80+, and leave the bands above it blank.
OLDEST = 80
_NO_BAND = "is not a band such as 15-19; relabel or remove it"


class ByAge(NamedTuple):
    """One sex's values, with a row for each band and a column for each time."""

    edges: np.ndarray
    """The lower edge of each band."""
    times: np.ndarray
    """The middle of a period."""
    values: np.ndarray
    end: float
    """The first age beyond the last band, as it is written."""
    years: np.ndarray
    """At each time, the years that a number of events covers."""
    label: str
    """What the table calls its values."""


def _values(path: Any, quantity: Quantity, reading: Reading) -> list[Value]:
    words, place = quantity.vocabulary, reading.place
    score = functools.partial(quality, columns={}, words=words)
    narrow = functools.partial(narrowed, location=place, vocabulary=words)
    with tables_of(path, score, encoding=reading.encoding, narrowed=narrow) as sheets:
        # A workbook may have a sheet for each place.
        own = [x for x in sheets if place and place_key(x) == place_key(place)]
        values, others = [], []
        for sheet in own or sheets:
            try:
                values += values_of(sheets[sheet], sheet, quantity, reading)
            except OtherTable as error:
                others.append((sheet, error))
        if not values:
            raise others[0][1]
        for sheet, error in others:
            warn(f"The sheet {sheet!r} was left out. {error}")
        return values


def _central(values: list[Value]) -> list[Value]:
    """Of several variants, the estimates and the medium one."""
    variants = dict.fromkeys(x.variant for x in values)
    kept = {x for x in variants if is_central(x) or not x}
    if not kept and len(set(map(cells.fold, variants))) > 1:
        raise ValueError(f"Keep one of the variants {listing(variants)}.")
    return [x for x in values if not kept or x.variant in kept]


def _clash(first: Value, second: Value) -> ValueError:
    """The error for two figures of one sex, band and time."""
    earlier, later = first.record, second.record
    columns = zip(first.header, earlier.row, later.row, strict=False)
    differing = [
        f", and {name!r} is {a!r} for one and {b!r} for the other"
        for name, a, b in columns
        if a != b and first.header == second.header and not cells.is_number(a)
    ]
    return ValueError(
        f"In row {later.number}, {later.cells['value']!r} for the ages {second.ages!r} "
        f"in {later.cells['time']} differs from an earlier value, "
        f"{earlier.cells['value']!r}{''.join(differing[:1])}. Keep one."
    )


def _by_age(values: list[Value]) -> ByAge:
    spans = people.bands(dict.fromkeys(x.ages for x in values))
    by_cell: dict[tuple[people.Span, float], Value] = {}
    for x in values:
        if x.ages not in spans:
            raise bad_cell(x.record, "age", _NO_BAND)
        if (first := by_cell.setdefault((spans[x.ages], x.time), x)).number != x.number:
            raise _clash(first, x)
    bands, times = (sorted(set(x)) for x in zip(*by_cell, strict=True))
    if any(a[1] != b[0] for a, b in pairwise(bands)):
        raise ValueError(
            "The bands overlap or leave a gap: "
            f"{listing(map(people.label, bands), 30)}. Keep one whole set of bands."
        )
    numbers = {key: x.number for key, x in by_cell.items()}
    table = np.array([[numbers.get((x, t), math.nan) for t in times] for x in bands])
    edges = np.array([low for low, _ in bands])
    for i, j in np.argwhere(np.isnan(table[edges <= OLDEST])):
        raise ValueError(f"Age {edges[i]} has no value at {times[j]:g}. Fill it in.")
    years = {x.time: x.years for x in values}
    lengths = np.array([years[t] for t in times])
    return ByAge(edges, np.array(times), table, bands[-1][1], lengths, values[0].label)


def _check_population(table: ByAge) -> None:
    """A last band that holds more than the one before is open, whatever its label."""
    is_open = len(table.edges) > 1 and (table.values[-1] > 1.2 * table.values[-2]).all()
    if table.end <= OLDEST and not is_open:
        warn(
            f"The population table has nobody of {table.end:g} or over. If its last "
            f"band is open, label it {table.edges[-1]}+."
        )


def _check_mortality(table: ByAge) -> None:
    """Everyone in an open band dies, so its probability is 1."""
    oldest = table.values[
        np.isfinite(table.values).sum(axis=0) - 1, range(len(table.times))
    ]
    if (oldest == 1).all():
        raise ValueError(
            "The oldest band always has the value 1, so these are probabilities of "
            f"dying. It must hold {QUANTITIES['mortality'].wanted}."
        )


_CHECKS = {"population": _check_population, "mortality": _check_mortality}


def read(source: Any, reading: Reading | None, what: str) -> dict[str, ByAge]:
    """A population in people, or rates, by sex; `""` is both together.

    `source` is a file or a list of them, or one of those for each sex.
    """
    quantity, reading, tables = QUANTITIES[what], reading or Reading(), {}
    for key, given in source.items() if isinstance(source, Mapping) else [("", source)]:
        if not (sex := people.sex(str(key)) or "") and key:
            raise ValueError(f'The keys of {what} are "women" and "men", not {key!r}.')
        if not (paths := given if isinstance(given, list | tuple) else [given]):
            raise ValueError(f"The list of files of {what} is empty.")
        values = [x for path in paths for x in _values(path, quantity, reading)]
        with named(*paths):
            by_sex: dict[str, list[Value]] = {}
            for x in _central(values):
                by_sex.setdefault(sex if x.sex is None else x.sex, []).append(x)
            # Both sexes if there are both; or else their total; or else the one.
            whole = (x for x in (["women", "men"], [""]) if by_sex.keys() >= set(x))
            for chosen in [sex] if sex else next(whole, by_sex):
                if chosen not in by_sex:
                    raise ValueError(
                        f"It has no values for {chosen} in {reading.place}."
                    )
                tables[chosen] = _by_age(by_sex[chosen])
                if what in _CHECKS:
                    _CHECKS[what](tables[chosen])
    if not tables:
        raise ValueError(f"{what} names no file.")
    return tables
