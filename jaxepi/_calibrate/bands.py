"""The uncertainty of a fit's curves and thresholds."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit

from .._evaluate import Curve
from .._host.cautions import warn
from .._ingredients.measures import Measure, Share
from . import uncertainty
from .draws import draws
from .record import Record
from .targets import as_curve

if TYPE_CHECKING:
    import xarray

Predict = Callable[[np.ndarray], np.ndarray]
_BAND_DRAWS = 1000


def _linear(fit: Record, predict: Predict) -> tuple[Any, Any]:
    """An output, and its half-width by the delta method."""
    value, *slopes = predict(fit._best[None])[0]
    slopes = np.array(slopes).T @ np.asarray(fit._space.jacobian(fit._working))
    variance = np.sum((slopes @ fit._covariance) * slopes, axis=-1)
    return value, fit._multiplier * np.sqrt(variance)


def _curves(
    fit: Record, measures: Sequence[Any], ts: np.ndarray, slopes: bool
) -> Predict:
    """The measures end to end; from the fit's own program, if that has them all."""
    wanted, fitted = [as_curve(x) for x in measures], fit._data_curves[0]
    curves = fitted if set(wanted) <= set(fitted) else wanted
    columns = np.add.outer([curves.index(x) * ts.size for x in wanted], range(ts.size))
    predict = fit._predictor(curves, ts, slopes)
    return lambda x: predict(x)[..., columns.ravel()]


def threshold(
    fit: Record, name: str, at: float, box: np.ndarray | None
) -> tuple[float, ...]:
    """R0 or r, with its interval, cut at what a `box` of parameters can give."""
    large = fit._template._formulation()._widest_batch is not None
    predict = fit._predictor([name], at=at)
    value, half_width = _linear(fit, predict)
    ends = [value - half_width, value + half_width]
    if name == "r0":
        with np.errstate(over="ignore"):
            factor = np.exp(half_width / value) if 0 < value < np.inf else 1.0
        ends = [value / factor, value * factor]
    # The delta method knows no bounds, so it would extrapolate far beyond them.
    if box is not None and not large:
        least, most = uncertainty.attainable(predict, fit._best, box)
        ends = np.clip(ends, np.minimum(least, value), np.maximum(most, value))
    return float(value), *map(float, ends)


@lru_cache(1)
def probes(fit: Record) -> np.ndarray | None:
    """The ends of the 95% region's axes, if the loss is near quadratic out to them.

    With many parameters, finding that out would cost more than the draws.
    """
    space, best = fit._space, fit._working
    # Nor does the curvature allow for doubt about the spreads that surveys share.
    if space.is_large or any(x.measure is None for x in fit._spreads):
        return None
    variances, axes = np.linalg.eigh(
        fit._covariance / np.outer(space.radii, space.radii)
    )
    steps = fit._multiplier * (axes * np.sqrt(np.abs(variances))).T * space.radii
    z = best + np.concatenate([steps, -steps, 0 * steps[:1]])
    if (z != np.clip(z, *space.limits)).any():
        return None
    u, objective = np.asarray(space.apply("search", z)), fit._objective
    loss = objective.assess(u, objective.curves(u), np.zeros(len(u), int)).loss
    rise = (
        2
        * (loss[:-1] - loss[-1])
        / uncertainty.deviance_limit(fit._targets, space.degrees_of_freedom)
    )
    return (
        np.asarray(space.apply("value", z[:-1]))
        if ((rise > 0.6) & (rise < 1.6)).all()
        else None
    )


def linear_band(
    fit: Record, ts: np.ndarray, measure: Measure
) -> tuple[np.ndarray, bool]:
    """The estimate and its ends by the delta method, and if they can be trusted."""
    predict = _curves(fit, [measure], ts, slopes=True)
    value, half_width = _linear(fit, predict)
    share = isinstance(measure, Share)
    link, back = (logit, expit) if share else (np.log, np.exp)
    with np.errstate(all="ignore"):
        half_width = half_width / np.maximum(value * (1 - value * share), 1e-300)
        band = np.array(
            [value, *(back(link(value) + x) for x in (-half_width, half_width))]
        )
        band = np.where(np.isnan(band), value, band)
        if (ends := probes(fit)) is None:
            return band, False
        ups, downs = np.split(link(predict(ends)[:, 0]) - link(value), 2)
        bend = np.abs(ups + downs).sum(axis=0) / 2
    return band, bool(np.all((bend <= 0.2 * half_width + 1e-6) | (value < 1e-12)))


def best_curves(fit: Record, ts: np.ndarray, measures: Sequence[Measure]) -> np.ndarray:
    """The estimate's curves, by measure and time."""
    predict = _curves(fit, measures, ts, slopes=False)
    return predict(fit._best[None]).reshape(len(measures), ts.size)


def drawn_curves(
    fit: Record, ts: np.ndarray, measures: Sequence[Curve], drawn: "xarray.Dataset"
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By measure and time: the estimate's curves, and those of each draw that could be
    solved. Then, which draws those are."""
    predict = _curves(fit, measures, ts, slopes=False)
    points = np.vstack([fit._best, np.column_stack([drawn[k] for k in fit.estimates])])
    predicted = predict(points).reshape(len(points), len(measures), ts.size)
    best, curves = predicted[0], predicted[1:]
    solved = np.isfinite(curves).all(axis=(1, 2))
    if not solved.all():
        warn(
            f"{(~solved).sum()} of {solved.size} draws could not be solved at these "
            "times, and the band leaves them out."
        )
    if not solved.any():
        return best, np.nan * best[None], np.zeros(1, int)
    return best, curves[solved], np.flatnonzero(solved)


def band(
    fit: Record, ts: np.ndarray, measure: Measure, key: Any
) -> tuple[np.ndarray, str]:
    """The estimate and its ends, and the method that gave those."""
    # Where the probes fail, the slopes need not be compiled.
    if probes(fit) is not None:
        linear, trusted = linear_band(fit, ts, measure)
        if trusted:
            return linear, "linear"
    drawn = draws(fit, key, _BAND_DRAWS, None)
    best, curves, _ = drawn_curves(fit, ts, [measure], drawn)
    return np.vstack([best, *np.quantile(curves, uncertainty.TAILS, axis=0)]), "draws"
