"""What the classes of data share: read-only columns, sorted by time."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Arrays = dict[str, NDArray[Any]]
_OBSERVED = "prevalence", "rate", "count"


def as_column(name: str, values: Any, size: int | None) -> NDArray[Any]:
    try:
        # NumPy would turn dates into counts since 1970, and drop imaginary parts.
        if name != "site" and np.asarray(values).dtype.kind in "Mmc":
            raise TypeError("for dates, use from_dataframe")
        array = np.array(values, dtype=str if name == "site" else np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}.") from None
    if np.ma.isMaskedArray(values) and name != "site":
        array[np.ma.getmaskarray(values)] = np.nan
    if array.ndim == 0 and size is not None and name not in _OBSERVED:
        return np.full(size, array)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional; its shape is {array.shape}.")
    if size is not None and len(array) != size:
        raise ValueError(f"{name} has {len(array)} values, but time has {size}.")
    return array


def refuse_row(columns: Arrays, name: str, bad: NDArray[np.bool_], rule: str) -> None:
    """Raise for the first `bad` row of a column."""
    if bad.any():
        row = np.argmax(bad)
        at = "" if name == "time" else f" at time {columns['time'][row]:g}"
        raise ValueError(f"{name} is {columns[name][row]:g}{at}, but {rule}.")


class Series:
    """Observations through time."""

    time: NDArray[np.float64]
    location: str | None
    _NAMES: ClassVar[tuple[str, ...]]
    _UNIT: ClassVar[str]

    def _arrays(self, *given: Any) -> Arrays:
        """The columns in the order of `_NAMES`; numbers that are left out are NaN."""
        size = len(as_column("time", given[0], None))
        return {
            name: np.full(size, np.nan) if x is None else as_column(name, x, size)
            for name, x in zip(self._NAMES, given, strict=True)
            if x is not None or name != "site"
        }

    @staticmethod
    def _sorted(columns: Arrays, estimate: str) -> Arrays:
        """The rows that have an `estimate`."""
        kept = ~np.isnan(columns[estimate])
        if not kept.any():
            raise ValueError(f"There are no observations: no row has a {estimate}.")
        order = np.flatnonzero(kept)[np.argsort(columns["time"][kept], kind="stable")]
        columns = {name: values[order] for name, values in columns.items()}
        bad = ~np.isfinite(columns["time"])
        refuse_row(columns, "time", bad, "every observation needs a finite time")
        return columns

    def _keep(self, columns: Arrays, location: str | None) -> None:
        if location is not None and not isinstance(location, str):
            raise ValueError(f"location must be a string or None, not {location!r}.")
        for name in self._NAMES:
            values = columns.get(name)
            if values is not None:
                values.setflags(write=False)
                if values.dtype.kind == "f" and np.isnan(values).all():
                    values = None
            object.__setattr__(self, name, values)
        object.__setattr__(self, "location", location)

    def _columns(self) -> dict[str, Any]:
        columns = {name: getattr(self, name) for name in self._NAMES}
        return {name: values for name, values in columns.items() if values is not None}

    def to_dataframe(self) -> "pd.DataFrame":
        """One row per observation, with the columns that are present."""
        import pandas as pd

        # To a reader, a column named "period" is the time.
        names = {"period": "period_length"}
        frame = pd.DataFrame(self._columns()).rename(columns=names)
        if self.location is not None:
            frame["location"] = self.location
        # Saves `from_dataframe` from having to judge the unit of small values.
        return frame.assign(unit=self._UNIT)

    def __len__(self) -> int:
        return len(self.time)

    def between(self, first: float | None = None, last: float | None = None) -> Self:
        """The rows with `first <= time <= last`; None leaves that end open."""
        low = -np.inf if first is None else first
        high = np.inf if last is None else last
        kept = (low <= self.time) & (self.time <= high)
        if not kept.any():
            raise ValueError(
                f"There are no observations between {low:g} and {high:g}; "
                f"the data run from {self.time[0]:g} to {self.time[-1]:g}."
            )
        return self._rows(kept)

    def _with(self, **changes: Any) -> Self:
        """With other columns, or more arguments of the constructor."""
        return type(self)(**self._columns() | {"location": self.location} | changes)

    def _rows(self, kept: NDArray[np.bool_]) -> Self:
        return self._with(**{name: x[kept] for name, x in self._columns().items()})
