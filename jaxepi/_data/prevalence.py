"""Observed prevalence over time."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .series import Options, frame_rows, read_rows

if TYPE_CHECKING:
    import pandas as pd

_FRACTIONS = ("prevalence", "lower", "upper", "standard_error")
_COLUMNS = ("time", "prevalence", "tested", *_FRACTIONS[1:], "censored", "site")


@dataclass(frozen=True, eq=False, init=False)
class PrevalenceData:
    """Observations of prevalence, in fractions, as read-only NumPy arrays.

    Rows are sorted by time, repeated times are kept in their order, and rows with no
    prevalence are dropped. An optional column is None if no row has it, and NaN in
    the rows that lack it. One value in place of a column applies to every row.

    Attributes:
        time: When each observation was made, usually in years.
        prevalence: The fraction infected; where `censored`, the limit it is below.
        tested: The sample size.
        lower: The lower bound of the interval around the estimate.
        upper: Its upper bound.
        standard_error: The standard error of the estimate.
        censored: True where only a limit is known, as in "<0.1".
        site: The site of each observation.
        location: The name of the whole series.
    """

    time: NDArray[np.float64]
    prevalence: NDArray[np.float64]
    tested: NDArray[np.float64] | None
    lower: NDArray[np.float64] | None
    upper: NDArray[np.float64] | None
    _: KW_ONLY
    standard_error: NDArray[np.float64] | None
    censored: NDArray[np.bool_]
    site: NDArray[np.str_] | None
    location: str | None

    def __init__(
        self,
        time: ArrayLike,
        prevalence: ArrayLike,
        tested: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        standard_error: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        site: ArrayLike | None = None,
        location: str | None = None,
    ) -> None:
        if location is not None and not isinstance(location, str):
            raise ValueError(f"location must be a string or None, not {location!r}.")
        censored = False if censored is None else censored
        given = (time, prevalence, tested, lower, upper, standard_error, censored, site)
        size = len(_column("time", time, None))
        columns = {
            name: _column(name, values, size)
            for name, values in zip(_COLUMNS, given, strict=True)
            if values is not None or name == "prevalence"
        }
        kept = ~np.isnan(columns["prevalence"])
        if not kept.any():
            raise ValueError("There are no observations: no row has a prevalence.")
        order = np.flatnonzero(kept)[np.argsort(columns["time"][kept], kind="stable")]
        columns = {name: values[order] for name, values in columns.items()}
        _check(columns)
        columns["censored"] = columns["censored"] == 1
        for name in _COLUMNS:
            values = columns.get(name)
            if values is not None:
                values.setflags(write=False)
                if values.dtype.kind == "f" and np.isnan(values).all():
                    values = None
            object.__setattr__(self, name, values)
        object.__setattr__(self, "location", location)

    def __len__(self) -> int:
        return len(self.time)

    def between(
        self, first: float | None = None, last: float | None = None
    ) -> PrevalenceData:
        """The rows with `first <= time <= last`; None leaves that end open."""
        low = -np.inf if first is None else first
        high = np.inf if last is None else last
        kept = (low <= self.time) & (self.time <= high)
        if not kept.any():
            raise ValueError(
                f"There are no observations between {low:g} and {high:g}; "
                f"the data run from {self.time[0]:g} to {self.time[-1]:g}."
            )
        columns = {name: values[kept] for name, values in self._columns().items()}
        return PrevalenceData(**columns, location=self.location)

    def to_dataframe(self) -> pd.DataFrame:
        """One row per observation, with the columns that are present."""
        import pandas as pd

        frame = pd.DataFrame(self._columns())
        if self.location is not None:
            frame["location"] = self.location
        # Saves `from_dataframe` from having to judge the unit of small values.
        frame["unit"] = "fraction"
        return frame

    @staticmethod
    def from_dataframe(frame: pd.DataFrame, **options: Any) -> Any:
        """Read a pandas DataFrame as `read_prevalence` reads a file.

        Args:
            frame: A long or wide table. A named or date index counts as a column.
            **options: Those of `read_prevalence`, except `sheet`, `encoding` and
                `separator`.

        Returns:
            A `PrevalenceData`, or a dict of them if `location` is a list.
        """
        return read_rows(frame_rows(frame), Options(**options), PrevalenceData)

    def _columns(self) -> dict[str, Any]:
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return {name: values for name, values in columns.items() if values is not None}


def _column(name: str, values: Any, size: int | None) -> NDArray[Any]:
    try:
        # NumPy would turn dates into counts since 1970, and drop imaginary parts.
        if name != "site" and np.asarray(values).dtype.kind in "Mmc":
            raise TypeError("for dates, use PrevalenceData.from_dataframe")
        array = np.array(values, dtype=str if name == "site" else np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}.") from None
    if np.ma.isMaskedArray(values) and name != "site":
        array[np.ma.getmaskarray(values)] = np.nan
    if array.ndim == 0 and size is not None and name != "prevalence":
        return np.full(size, array)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional; its shape is {array.shape}.")
    if size is not None and len(array) != size:
        raise ValueError(f"{name} has {len(array)} values, but time has {size}.")
    return array


def _check(columns: dict[str, NDArray[Any]]) -> None:
    time, prevalence = columns["time"], columns["prevalence"]

    def refuse(name: str, bad: NDArray[np.bool_], rule: str) -> None:
        if bad.any():
            row = np.argmax(bad)
            at = "" if name == "time" else f" at time {time[row]:g}"
            raise ValueError(f"{name} is {columns[name][row]:g}{at}, but {rule}.")

    refuse("time", ~np.isfinite(time), "every observation needs a finite time")
    for name in _FRACTIONS:
        if name in columns:
            refuse(name, columns[name] < 0, "it cannot be negative")
            hint = "a fraction is at most 1; if these are percentages, divide by 100"
            refuse(name, columns[name] > 1, hint)
    censored = columns["censored"]
    refuse("censored", ~np.isin(censored, (0, 1)), "it must be true or false")
    refuse("prevalence", (censored == 1) & (prevalence == 0), "nothing is below 0")
    if (tested := columns.get("tested")) is not None:
        refuse("tested", (tested <= 0) | np.isinf(tested), "it must be above 0")
    if (lower := columns.get("lower")) is not None:
        refuse("lower", lower > prevalence + 1e-12, "it cannot exceed the prevalence")
    if (upper := columns.get("upper")) is not None:
        below = (upper < prevalence - 1e-12) & (censored == 0)
        refuse("upper", below, "it cannot be below the prevalence")
        if lower is not None:
            refuse("upper", upper < lower, "it cannot be below the lower bound")
