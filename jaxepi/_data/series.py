"""From rows of text, whether of a file or a DataFrame, to each location's series."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from .._host.cautions import warn
from . import cautions, cells
from .grid import Grid
from .header import Columns, find_column, listing
from .layout import LongTable, Record, make_table
from .mixtures import check_one_series
from .roles import Vocabulary
from .selection import Places, apply_filters, filter_key, has_value

if TYPE_CHECKING:
    import pandas as pd


def require(name: str, value: Any, kinds: Any, description: str) -> None:
    """Raise unless the option `name` is of one of these types."""
    # True is an int to Python, but is neither a position nor a code.
    if isinstance(value, bool) or not isinstance(value, kinds):
        raise ValueError(f"{name} must be {description}, not {reprlib.repr(value)}.")


@dataclass(frozen=True)
class Options:
    """The options of the readers that apply to any table."""

    location: str | Sequence[str] | None = None
    unit: str | float | None = None
    columns: Columns | None = None
    where: Mapping[str, Any] | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    by: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        unit: Any = self.unit
        people = isinstance(unit, Real) and not isinstance(unit, bool)
        named = str(unit) in ("None", "percent", "fraction")
        if not (named or (people and 1 <= float(unit) < math.inf)):
            raise ValueError(
                "unit must be 'percent' or 'fraction', or a number of people such as "
                f"100000, not {self.unit!r}."
            )
        require("by", self.by, str | list | tuple | None, "a column's name, or a list")
        for name in self.split_by:
            require("by", name, str, "a column's name, or a list of them")
        choices = {"decimal": (".", ","), "dayfirst": (True, False)}
        for name, (one, other) in choices.items():
            value = getattr(self, name)
            if not isinstance(value, Hashable) or value not in (None, one, other):
                raise ValueError(f"{name} must be {one!r} or {other!r}, not {value!r}.")
        for name in ("columns", "where"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise ValueError(f"{name} must be a dict.")

    @property
    def split_by(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else list(self.by or ())

    @property
    def chosen_by(self) -> list[str]:
        return [*map(str, self.where or {}), *self.split_by]

    def roles(self, words: Vocabulary) -> Columns:
        """`columns`, checked."""
        for role, name in (self.columns or {}).items():
            if role not in words.roles or not isinstance(name, str | None):
                raise ValueError(
                    f"columns maps a role to a header, not {role!r} to {name!r}. "
                    f"The roles are {', '.join(words.roles)}."
                )
        return self.columns or {}

    def table(self, rows: Grid, words: Vocabulary) -> LongTable:
        table = make_table(
            rows, self.roles(words), self.locations()[1], self.chosen_by, words
        )
        if any("time" not in record.cells for record in table.records):
            raise ValueError(
                "columns leaves the table with no time column. Name one with "
                f"columns={{'time': ...}}; the columns are {listing(table.header)}."
            )
        return table

    def locations(self) -> tuple[bool, list[str]]:
        """Whether `location` is a list, and the names in it."""
        given: Any = self.location
        if given is None:
            return False, []
        many = isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0
        many = many and not isinstance(given, str | bytes | Mapping)
        names = list(given) if many else [given]
        for name in names:
            require("location", name, str | Integral, "a name or a list of names")
        return many, [str(name) for name in names]


def frame_rows(frame: pd.DataFrame) -> Grid:
    """The cells of a DataFrame, whose header counts as row 1 in messages."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(frame.index.names) or pd.api.types.is_string_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [[cells.to_text(cell) for cell in row] for row in [frame.columns, *body]]


def _estimated(table: LongTable, records: list[Record]) -> list[Record]:
    """Without the records that have bounds and nothing else."""
    bare = [
        r for r in records if cells.only_bounds(r.cells.get(table.words.estimate, ""))
    ]
    if bare and len(bare) == len(records):
        raise ValueError("The chosen rows have bounds, but none has an estimate.")
    if bare:
        warn(
            f"{len(bare)} values have bounds but no estimate, and were left out: those "
            f"for {listing(record.cells['time'] for record in bare)}."
        )
    return [record for record in records if record not in bare]


def _split(table: LongTable, records: list[Record], by: Any) -> dict[Any, list[Record]]:
    """The records by the value of one column, or by a tuple for a list of columns."""
    columns = [by] if isinstance(by, str) else by
    places, names, groups = [find_column(table.header, x) for x in columns], {}, {}
    for record in records:
        values = tuple(str(record.row[i]) for i in places)
        if "" in values:
            raise ValueError(
                f"Row {record.number} has a value but no "
                f"{columns[values.index('')]!r}. Fill it in."
            )
        key = names.setdefault(tuple(map(filter_key, values)), values)
        groups.setdefault(key[0] if isinstance(by, str) else key, []).append(record)
    return groups


def chosen_series(
    table: LongTable,
    options: Options,
    observe: Callable[[Record], dict[str, float]],
    build: Callable[[dict[str, Any], str | None, Any], Any],
    pools: bool = True,
) -> Any:
    """`build(columns, location, value of by)` for each chosen series."""
    many, names = options.locations()
    places = Places(apply_filters(table, options.where or {}))

    def series(records: list[Record], label: str | None, key: Any) -> Any:
        records = _estimated(table, records)
        # First, since a bad cell may be another indicator's, such as the number tested.
        check_one_series(table, records, options.chosen_by, pools)
        try:
            for record in (x for x in records if x.number in table.overlong):
                raise ValueError(
                    f"Row {record.number} has more cells than the header. Name every "
                    "column, and quote values that contain the separator."
                )
            rows = list(map(observe, records))
        except ValueError as error:
            if key is None:
                raise
            raise ValueError(
                f"{error} If the series {key!r} is not wanted, list those that are in "
                f"where={{{options.split_by[0]!r}: [...]}}."
            ) from None
        cautions.report(table, records, rows, options.columns or {})
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        sites = [record.cells.get("site", "") for record in records]
        try:
            return build(columns | {"site": sites if any(sites) else None}, label, key)
        except ValueError as error:
            place = ", ".join(map(str, filter(None, dict.fromkeys([label, key]))))
            raise ValueError(f"{place}: {error}" if place else str(error)) from None

    def at(name: str | None) -> Any:
        if not options.split_by:
            return series(*places.choose(name), None)
        columns = [find_column(table.header, x) for x in options.split_by]
        place = table.roles.get(places.role or "", -1)
        if name is None and place in columns:
            groups = _split(table, list(filter(has_value, places.records)), options.by)
            return {
                key: series(group, places.choose(group[0].row[place])[1], key)
                for key, group in groups.items()
            }
        records, label = places.choose(name)
        groups = _split(table, records, options.by)
        return {key: series(group, label, key) for key, group in groups.items()}

    return {x: at(x) for x in names} if many else at(next(iter(names), None))
