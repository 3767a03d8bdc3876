"""From rows of text, whether of a file or a DataFrame, to each location's series."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

from . import cells
from .grid import Grid
from .layout import ROLES, Columns, listing, make_table
from .observations import Parser
from .selection import Places, apply_filters, check_one_series

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")


def require(name: str, value: Any, kinds: Any, description: str) -> None:
    """Raise unless the option `name` is of one of these types."""
    # True is an int to Python, but is neither a position nor a code.
    if isinstance(value, bool) or not isinstance(value, kinds):
        raise ValueError(f"{name} must be {description}, not {reprlib.repr(value)}.")


@dataclass(frozen=True)
class Options:
    """The options of `read_prevalence` that apply to any table."""

    location: str | Sequence[str] | None = None
    unit: str | None = None
    columns: Columns | None = None
    where: Mapping[str, Any] | None = None
    decimal: str | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        choices = {
            "unit": ("percent", "fraction"),
            "decimal": (".", ","),
            "dayfirst": (True, False),
        }
        for name, (one, other) in choices.items():
            value = getattr(self, name)
            if not isinstance(value, Hashable) or value not in (None, one, other):
                raise ValueError(f"{name} must be {one!r} or {other!r}, not {value!r}.")
        for name in ("columns", "where"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise ValueError(f"{name} must be a dict.")
        for role, name in (self.columns or {}).items():
            if role not in ROLES or not isinstance(name, str | None):
                raise ValueError(
                    f"columns maps a role to a header, not {role!r} to {name!r}. "
                    f"The roles are {', '.join(ROLES)}."
                )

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


def read_rows(
    rows: Grid, options: Options, build: Callable[..., T]
) -> T | dict[str, T]:
    """Call `build` with the columns of the chosen series, or of each in a list."""
    where, (many, names) = options.where or {}, options.locations()
    table = make_table(rows, options.columns or {}, names)
    if any("time" not in record.cells for record in table.records):
        raise ValueError(
            "columns leaves the table with no time column. Name one, as in "
            f"columns={{'time': 'Round'}}; the columns are {listing(table.header)}."
        )
    places = Places(apply_filters(table, where))
    parser = Parser(table, options.unit, options.decimal, options.dayfirst)

    def series(name: str | None) -> T:
        records, label = places.choose(name)
        observations = [parser.observation(record) for record in records]
        check_one_series(table, records, where)
        columns: dict[str, Any] = {
            key: [row[key] for row in observations] for key in observations[0]
        }
        sites = [record.cells.get("site", "") for record in records]
        try:
            return build(**columns, site=sites if any(sites) else None, location=label)
        except ValueError as error:
            raise ValueError(f"{label}: {error}" if label else str(error)) from None

    if many:
        return {name: series(name) for name in names}
    return series(names[0] if names else None)
