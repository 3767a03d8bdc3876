"""Observed events over time: diagnoses, deaths or infections."""

from __future__ import annotations

import functools
import itertools
import re
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._host.cautions import warn
from .columns import Arrays, Series, refuse_row
from .events import RateParser
from .grid import Grid
from .roles import RATES, Vocabulary
from .series import Options, chosen_series, frame_rows

if TYPE_CHECKING:
    import pandas as pd

_UNINFECTED = r"(?i)uninfected|susceptible|hiv.negative|seronegative"
_COLUMNS = ("time", "count", "population", "rate", "lower", "upper", "period")


@dataclass(frozen=True, eq=False, init=False)
class RateData(Series):
    """Counts of events in a population, or their rates, as read-only NumPy arrays.

    A row covers the times from `time` up to `time + period`. Rows are sorted by time,
    and those with neither a count nor a rate are dropped. An optional column is None if
    no row has it, and NaN in the rows that lack it. One `population` or `period`
    applies to every row.

    Attributes:
        time: When each period begins, usually in years.
        count: The events in the period. A count needs a `population`, or a `rate`.
        population: The number of people among whom they happened.
        rate: Events per person and unit of time; if not given, that of the count.
        lower: The lower bound of the 95% interval around the rate.
        upper: Its upper bound.
        period: The length of each period.
        location: The name of the whole series.

    Example:
        >>> RateData([2018, 2019], count=[300, 450], population=100_000).rate.tolist()
        [0.003, 0.0045]
    """

    time: NDArray[np.float64]
    count: NDArray[np.float64] | None
    population: NDArray[np.float64] | None
    rate: NDArray[np.float64]
    lower: NDArray[np.float64] | None
    upper: NDArray[np.float64] | None
    period: NDArray[np.float64]
    _: KW_ONLY
    location: str | None
    _NAMES: ClassVar = _COLUMNS
    _UNIT: ClassVar = "per person"

    def __init__(
        self,
        time: ArrayLike,
        count: ArrayLike | None = None,
        population: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        period: ArrayLike = 1,
        *,
        location: str | None = None,
    ) -> None:
        columns = self._arrays(time, count, population, rate, lower, upper, period)
        _check_counts(columns)
        counted = columns["count"] / (columns["population"] * columns["period"])
        columns["rate"] = np.where(np.isnan(columns["rate"]), counted, columns["rate"])
        _check_rates(columns := self._sorted(columns, "rate"))
        self._keep(columns, location)

    @staticmethod
    def from_dataframe(
        frame: pd.DataFrame, per: float | None = None, **options: Any
    ) -> Any:
        """Read a pandas DataFrame as `read_rates` reads a file.

        Args:
            frame: A long or wide table. A named or date index counts as a column.
            per: As in `read_rates`.
            **options: Those of `read_rates` that are not about files.

        Returns:
            A `RateData`, or a dict of them for `by` or a list of locations.
        """
        rate_options = options.pop("population", None), options.pop("period", None)
        return rates_from(frame_rows(frame), Options(**options), per, *rate_options)


def vocabulary(options: Options, per: Any, population: Any) -> Vocabulary:
    """Values with no name of their own are counts if only a population is given."""
    no_rate = (options.columns or {}).get("rate", "") is None
    counts = no_rate or (per is None and population is not None)
    return RATES._replace(unnamed="count") if counts else RATES


def rates_from(
    rows: Grid, options: Options, per: Any, population: Any, period: Any
) -> Any:
    """The chosen series of a table, as `read_rates` returns them."""
    if options.unit is not None:
        raise ValueError("Rates take per=, the number of people, in place of unit=.")
    for name, x in {"per": per, "period": period}.items():
        if x is not None and (
            isinstance(x, bool) or not isinstance(x, Real) or not 0 < float(x) < np.inf
        ):
            raise ValueError(f"{name} must be a number above 0, not {x!r}.")
    table = options.table(rows, vocabulary(options, per, population))
    parser = RateParser(
        table, per and float(per), period, options.decimal, options.dayfirst
    )

    def build(columns: dict[str, Any], label: str | None, key: Any) -> RateData:
        columns = parser.columns(columns, population, key or label, options.split_by)
        return RateData(**columns, location=label)

    series = chosen_series(
        table, options, parser.observation, build, population is None
    )
    titles = (table.titles.get(x, []) for x in ("rate", "population", "above"))
    if re.search(_UNINFECTED, " ".join(itertools.chain(parser.labels, *titles))):
        warn(
            "These rates seem to be among the uninfected. Rate() is among all the "
            'living, so key them by the uninfected states, as in Rate(among="S").'
        )
    return series


def _check_counts(columns: Arrays) -> None:
    refuse, count = functools.partial(refuse_row, columns), columns["count"]
    period, people = columns["period"], columns["population"]
    refuse("period", ~((period > 0) & np.isfinite(period)), "it must be above 0")
    refuse("population", (people <= 0) | np.isinf(people), "it must be above 0")
    refuse("count", (count < 0) | np.isinf(count), "it must be finite, and 0 or more")
    alone = ~np.isnan(count) & np.isnan(people) & np.isnan(columns["rate"])
    refuse("count", alone, "a count needs the population that it came from")


def _check_rates(columns: Arrays) -> None:
    refuse, rate = functools.partial(refuse_row, columns), columns["rate"]
    for name in ("rate", "lower", "upper"):
        bad = (columns[name] < 0) | np.isinf(columns[name])
        refuse(name, bad, "it must be finite, and 0 or more")
    refuse("lower", columns["lower"] > rate * (1 + 1e-12), "it cannot exceed the rate")
    refuse(
        "upper", columns["upper"] < rate * (1 - 1e-12), "it cannot be below the rate"
    )
    # Standardising for age moves a rate from its count, but never this far.
    expected, count = rate * columns["population"] * columns["period"], columns["count"]
    far = (rate > 0) & ((expected > 6 * count + 6) | (count > 6 * expected + 6))
    refuse("rate", far, "that is far from count / population; a rate is per person")
