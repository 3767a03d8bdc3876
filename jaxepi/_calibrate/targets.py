"""The series of a fit, and which values of the model each row is compared with."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.prevalence import PrevalenceData
from .._data.rates import RateData
from .._evaluate import Curve
from .._ingredients.measures import Accrued, Measure, Rate, Share
from .likelihood import SPREADS, Data, Observations, choose, observations


class Target(NamedTuple):
    """One series, with what it measures."""

    measure: Measure
    data: Data
    likelihood: str
    weight: float = 1.0
    """What a row counts for: less than 1 if successive errors run together."""

    @property
    def ends(self) -> np.ndarray:
        """Where each row's period ends."""
        data = self.data
        return data.time + data.period if isinstance(data, RateData) else data.time

    @property
    def curve(self) -> Curve:
        """The curve that rows read: a share, or the integral of a rate."""
        if isinstance(self.measure, Rate):
            return (
                "cumulative_incidence"
                if self.measure == Rate()
                else Accrued(self.measure)
            )
        return as_curve(self.measure)

    @property
    def values(self) -> np.ndarray:
        data = self.data
        return data.rate if isinstance(data, RateData) else data.prevalence

    @property
    def has_spread(self) -> bool:
        return self.likelihood in SPREADS

    def seen(self) -> Observations:
        observed, _ = observations(self.data, self.likelihood)
        return observed._replace(weight=observed.weight * self.weight)


def as_curve(measure: Measure) -> Curve:
    """A field of the solution where there is one, which every kernel has."""
    return {Share(): "prevalence", Rate(): "incidence"}.get(measure, measure)


def measure_of(data: Data) -> Measure:
    """What a series with no key measures."""
    return Rate() if isinstance(data, RateData) else Share()


def joint(series: Mapping[Measure, Data], likelihood: Any) -> tuple[Target, ...]:
    """The targets of one fit, from a mapping by measure."""
    names = (
        likelihood
        if isinstance(likelihood, Mapping)
        else dict.fromkeys(series, likelihood)
    )
    for measure in names.keys() - series.keys():
        raise ValueError(
            f"likelihood names {measure!r}, but the series are "
            f"{', '.join(map(str, series))}."
        )
    targets = []
    for measure, data in series.items():
        if not isinstance(measure, type(suited := measure_of(data))):
            raise ValueError(
                f"{measure} cannot be fitted to a {type(data).__name__}, which needs a "
                f"{type(suited).__name__} as its key."
            )
        try:
            targets.append(Target(measure, data, choose(data, names.get(measure))))
        except ValueError as error:
            hint = ""
            if names is not likelihood:
                hint = " To give each series its own, pass a mapping by measure."
            raise ValueError(f"{measure}: {error}{hint}") from None
    return tuple(targets)


def is_data(value: Any) -> bool:
    return isinstance(value, PrevalenceData | RateData)


def times_of(targets: Sequence[Target]) -> np.ndarray:
    """All the times at which the curves are read."""
    return np.unique(
        np.concatenate([x for t in targets for x in (t.data.time, t.ends)])
    )


class Reading(NamedTuple):
    """Each row as a weighted sum of two places in the curves, joined end to end."""

    places: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, target: Target, number: int, ts: np.ndarray) -> "Reading":
        """For the target whose curve comes `number`th, with the curves at `ts`."""
        places = np.searchsorted(ts, [target.data.time, target.ends]) + number * ts.size
        if isinstance(target.data, RateData):
            return cls(places, np.outer([-1, 1], 1 / target.data.period))
        return cls(places, np.outer([1, 0], np.ones(len(target.data))))

    def padded(self, rows: int) -> "Reading":
        extra = (0, 0), (0, rows - self.places.shape[1])
        return Reading(*(np.pad(x, extra, mode="edge") for x in self))

    def __call__(self, curves: Any) -> Any:
        """The rows, from curves along the last axis."""
        lift = (None,) * (curves.ndim - 1)
        return (curves[..., self.places] * self.weights[lift]).sum(axis=-2)


def default_times(start: float, series: Iterable[Any]) -> np.ndarray:
    """For drawing a fit: from the seeding to the end of the last row of these data."""
    ends = (x.time + getattr(x, "period", 0) for x in series)
    return np.linspace(start, max(map(np.max, ends)), 101)
