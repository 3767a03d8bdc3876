"""Observed prevalence over time."""

from __future__ import annotations

import functools
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .columns import Arrays, Series, as_column, refuse_row
from .grid import Grid
from .observations import PrevalenceParser
from .roles import PREVALENCE
from .series import Options, chosen_series, frame_rows

if TYPE_CHECKING:
    import pandas as pd

_FRACTIONS = ("prevalence", "lower", "upper", "standard_error")
_COLUMNS = ("time", "prevalence", "tested", *_FRACTIONS[1:], "censored", "site")


@dataclass(frozen=True, eq=False, init=False)
class PrevalenceData(Series):
    """Observations of prevalence, in fractions, as read-only NumPy arrays.

    Rows are sorted by time, repeated times are kept in their order, and rows with no
    prevalence are dropped. An optional column is None if no row has it, and NaN in
    the rows that lack it. One value in place of a column applies to every row.

    A household survey samples clusters, so it says less than as many people drawn at
    random would. Pass its `design_effect`, often 2 to 9, which divides the numbers
    tested and positive.

    Attributes:
        time: When each observation was made, usually in years.
        prevalence: The fraction infected; where `censored`, the limit it is below.
        tested: The sample size, divided by any `design_effect`.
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
    _NAMES: ClassVar = _COLUMNS
    _UNIT: ClassVar = "fraction"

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
        design_effect: ArrayLike = 1,
    ) -> None:
        censored = False if censored is None else censored
        given = (time, prevalence, tested, lower, upper, standard_error, censored, site)
        columns = self._arrays(*given)
        effects = as_column("design_effect", design_effect, len(columns["time"]))
        _check(
            columns := self._sorted(columns | {"design_effect": effects}, "prevalence")
        )
        columns["tested"] = columns["tested"] / columns["design_effect"]
        self._keep(columns | {"censored": columns["censored"] == 1}, location)

    @staticmethod
    def from_dataframe(frame: pd.DataFrame, **options: Any) -> Any:
        """Read a pandas DataFrame as `read_prevalence` reads a file.

        Args:
            frame: A long or wide table. A named or date index counts as a column.
            **options: Those of `read_prevalence`, except `sheet`, `encoding` and
                `separator`.

        Returns:
            A `PrevalenceData`, or a dict of them for `by` or a list of locations.
        """
        return prevalence_from(frame_rows(frame), Options(**options))


def prevalence_from(rows: Grid, options: Options) -> Any:
    """The chosen series of a table, as `read_prevalence` returns them."""
    table = options.table(rows, PREVALENCE)
    parser = PrevalenceParser(table, options.unit, options.decimal, options.dayfirst)
    return chosen_series(
        table,
        options,
        parser.observation,
        lambda columns, label, _: PrevalenceData(**columns, location=label),
    )


def _check(columns: Arrays) -> None:
    prevalence, refuse = columns["prevalence"], functools.partial(refuse_row, columns)
    for name in _FRACTIONS:
        refuse(name, columns[name] < 0, "it cannot be negative")
        hint = "a fraction is at most 1; if these are percentages, divide by 100"
        refuse(name, columns[name] > 1, hint)
    censored = columns["censored"]
    refuse("censored", ~np.isin(censored, (0, 1)), "it must be true or false")
    refuse("prevalence", (censored == 1) & (prevalence == 0), "nothing is below 0")
    tested, lower, upper = columns["tested"], columns["lower"], columns["upper"]
    refuse("tested", (tested <= 0) | np.isinf(tested), "it must be above 0")
    effects = columns["design_effect"]
    refuse("design_effect", ~(effects > 0) | np.isinf(effects), "it must be above 0")
    if np.isnan(tested).all():
        hint = "it divides the numbers tested, and none are given"
        refuse("design_effect", effects != 1, hint)
    refuse("lower", lower > prevalence + 1e-12, "it cannot exceed the prevalence")
    below = (upper < prevalence - 1e-12) & (censored == 0)
    refuse("upper", below, "it cannot be below the prevalence")
    refuse("upper", upper < lower, "it cannot be below the lower bound")
