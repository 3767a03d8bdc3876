"""A fitted curve and its band, over the data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from .._calibrate.targets import Target, default_times, measure_of
from .._data.rates import RateData
from .._ingredients.measures import Measure, Rate, Share, Total
from .._programs.devices import on_host
from ._style import COLOURS, axes, axis_label, literal, scaled, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

    from .._calibrate.result import Fit
    from .._data.prevalence import PrevalenceData

_PER = 100_000


def _error_bars(data: "PrevalenceData") -> np.ndarray:
    """How far each value's 95% interval reaches down and up; NaN if it states none."""
    p, z = data.prevalence, 1.959964
    lower, upper, error, n = (
        np.full(len(data), np.nan) if x is None else x
        for x in (data.lower, data.upper, data.standard_error, data.tested)
    )
    sides = np.array([[-z], [z]])
    # Wilson's interval, which keeps its width when nobody tests positive.
    wilson = (n * p + z**2 / 2 + sides * np.sqrt(n * p * (1 - p) + z**2 / 4)) / (
        n + z**2
    )
    ends = np.array([lower, upper])
    for other in (p + sides * error, wilson):
        ends = np.where(np.isnan(ends).all(axis=0), other, ends)
    errors = np.abs(ends.clip(0, 1) - p)
    return np.where(np.isnan(errors).all(axis=0), np.nan, np.nan_to_num(errors))


def _rate_bars(data: RateData) -> np.ndarray:
    """The same for rates: their own bounds, or else Garwood's for a Poisson count."""
    lower, upper, count, people = (
        np.full(len(data), np.nan) if x is None else x
        for x in (data.lower, data.upper, data.count, data.population)
    )
    low = np.where(count == 0, 0, gammaincinv(count, 0.025))
    exact = np.array([low, gammaincinv(count + 1, 0.975)]) / (people * data.period)
    ends = np.array([lower, upper])
    errors = np.abs(np.where(np.isnan(ends).all(axis=0), exact, ends) - data.rate)
    return np.where(np.isnan(errors).all(axis=0), np.nan, np.nan_to_num(errors))


class Points(NamedTuple):
    """A series as it is drawn."""

    time: np.ndarray
    value: np.ndarray
    errors: np.ndarray
    censored: np.ndarray

    @classmethod
    def of(cls, data: "PrevalenceData | RateData") -> "Points":
        if isinstance(data, RateData):
            middle, none = data.time + data.period / 2, np.zeros(len(data), bool)
            return cls(middle, _PER * data.rate, _PER * _rate_bars(data), none)
        return cls(data.time, data.prevalence, _error_bars(data), data.censored)

    def draw(self, ax: "Axes") -> None:
        if (exact := ~self.censored).any():
            stated = bool(np.isfinite(errors := self.errors[:, exact]).any())
            ax.errorbar(
                self.time[exact],
                self.value[exact],
                errors if stated else None,
                fmt="o",
                color="black",
                markersize=3,
                elinewidth=0.8,
                label="Data, with 95% interval" if stated else "Data",
            )
        if self.censored.any():
            limits = self.time[self.censored], self.value[self.censored]
            words = "Below this limit"
            ax.plot(*limits, "v", color=COLOURS[1], fillstyle="none", label=words)


def _scale(measure: Measure) -> int:
    return _PER if isinstance(measure, Rate) else 1


def _quantity(measure: Measure, time_unit: str) -> str:
    if isinstance(measure, Rate):
        return literal(f"Per {_PER:,} person-{time_unit}s")
    if not isinstance(measure, Share):
        return "Cumulative total" if isinstance(measure, Total) else "Number of people"
    return "Share (%)" if measure.states else axis_label("prevalence", time_unit)


def _by_measure(fit: "Fit") -> Mapping[Measure, Any]:
    data = fit.data
    return data if isinstance(data, Mapping) else {measure_of(data): data}


def series(
    fit: "Fit",
    measure: Measure,
    band: "Dataset",
    ax: "Axes",
    time_unit: str,
    style: dict[str, Any],
) -> None:
    """Draw a band like those of `Fit.band`, and any data that measure the same."""
    band = band.sortby("time") * _scale(measure)
    ts, before = band["time"].values, ax.get_ylim()[1] if ax.has_data() else 0.0
    curve = band["value" if "value" in band else "prevalence"].values
    defaults: dict[str, Any] = {"label": "Fit"}
    if "c" not in style:
        defaults["color"] = COLOURS[0]
    (line,) = ax.plot(ts, curve, **defaults | style)
    shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
    if "upper" in band:
        ax.fill_between(ts, band["lower"], band["upper"], label="95% band", **shade)
    peak = np.nanmax(curve)
    if (data := _by_measure(fit).get(measure)) is not None:
        points = Points.of(data)
        points.draw(ax)
        peak = np.nanmax([peak, *points.value + np.nan_to_num(points.errors[1])])
    time_axis(ax, time_unit)
    ax.set_ylabel(_quantity(measure, time_unit))
    scaled(ax.yaxis, 100 if isinstance(measure, Share) else 1)
    # Far from the data the band can reach 1, which would flatten all the rest.
    top = np.nanmax([peak, *np.minimum(band.get("upper", curve), 2 * peak)])
    ax.set_ylim(0, max(1.05 * top, before))


def forecast(rows: Any, ax: "Axes") -> None:
    """Draw one series' held-out values over their predictive intervals, from scores."""
    if not len(rows):
        return
    time, words = rows["time"], "95% predictive interval"
    style: dict[str, Any] = {"color": COLOURS[1], "alpha": 0.4, "linewidth": 5}
    ax.vlines(time, rows["lower"], rows["upper"], label=words, **style)
    ax.plot(time, rows["observed"], "kD", ms=4, mfc="white", label="Held out")
    top = 1.05 * np.nanmax(rows[["observed", "upper"]])
    ax.set_ylim(top=max(top, ax.get_ylim()[1]))


def residuals(target: Target, fitted: np.ndarray, band: "Dataset", ax: "Axes") -> None:
    """Draw each row less its `fitted` value, over the band less its curve."""
    points, scale = Points.of(target.data), _scale(target.measure)
    points = points._replace(value=points.value - scale * fitted)
    ax.axhline(0, color=COLOURS[0])
    points.draw(ax)
    # The residuals set the scale, since the band is far wider away from the data.
    ax.set(
        ylim=np.array([-1.2, 1.2]) * np.abs(ax.get_ylim()).max(), ylabel="Data - fit"
    )
    scaled(ax.yaxis, 100 if isinstance(target.measure, Share) else 1)
    if "upper" not in band:
        return
    curve = band["value" if "value" in band else "prevalence"]
    low, high = (scale * (band[end] - curve) for end in ("lower", "upper"))
    ax.fill_between(band["time"], low, high, color=COLOURS[0], alpha=0.25, linewidth=0)


def _curve(fit: "Fit", ts: np.ndarray, measure: Measure) -> "Dataset":
    import xarray

    values = fit.predict(ts, measures={"value": measure}).measures["value"]
    return xarray.Dataset({"value": ("time", np.asarray(values))}, {"time": ts})


@on_host()
def fit(
    fit: "Fit",
    ts: Any = None,
    *,
    measure: Measure | None = None,
    band: bool = True,
    ax: "Axes | None" = None,
    time_unit: str = "year",
    **style: Any,
) -> "Axes":
    """Draw a series of the data, the fitted curve and its 95% band.

    Error bars are the data's own bounds, or else 95% intervals from standard errors,
    sample sizes or counts. A censored value is a triangle that points down from its
    limit. Rates are per 100,000, with each row at the middle of its period. The band is
    that of `Fit.band`: the uncertainty of the curve, and not of a new survey. The axis
    stops at about twice the peak of the data and the curve, even if the band goes
    higher.

    Args:
        fit: One fit that `jaxepi.fit` or `load_fit` returned.
        ts: The times of the curve; by default from the seeding to the last value.
        measure: What to draw; needed if the fit has several series. One that was not
            fitted is drawn with no data.
        band: Whether to draw the band, which may have to wait for draws.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
        **style: Passed to `Axes.plot` for the curve, such as `color` or `label`.
    """
    if isinstance(fit, dict | list):
        raise ValueError("These are the fits of several series. Draw one at a time.")
    fitted = list(_by_measure(fit))
    if measure is None and len(fitted) > 1:
        raise ValueError(
            "This fit has several series. Pass measure=, as one of "
            f"{', '.join(map(str, fitted))}."
        )
    measure = fitted[0] if measure is None else measure
    if ts is None:
        ts = default_times(fit.start, _by_measure(fit).values())
    ts = np.atleast_1d(np.asarray(ts, float))
    curve = fit.band(ts, measure) if band else _curve(fit, ts, measure)
    series(fit, measure, curve, ax := axes(ax), time_unit, style)
    if measure != Share():
        ax.set_title(literal(measure._words()), fontsize="medium")
    ax.legend(frameon=False)
    return ax
