"""What is worked out after a fit: intervals, draws, bands and held-out predictions."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._evaluate import MANY_VARIABLES, structured_variables
from .._host.cautions import warn
from .._ingredients.measures import Measure
from .bands import best_curves, linear_band, probes
from .ensemble import Ensemble
from .likelihood import Data
from .prediction import wanted_curve
from .result import Fit, in_double
from .scores import overconfidence, scored_rows, unseen
from .targets import as_curve, default_times

ROUGH = "rough"
"""The method of a linear band that fails its check."""
MOST_WITH_EXACT_BANDS = 3
"""With more locations than this, drawing for each band would be slow."""
_QUANTILES = [0.5, 0.025, 0.975]


class Unseen(NamedTuple):
    """Rows that a fit has not seen."""

    data: Data
    likelihood: str | None = None
    """The one that was asked for, in case the fit has seen none of their series."""


class Request(NamedTuple):
    """What to work out."""

    times: np.ndarray | None = None
    """Of the curves; by default from the seeding to the last value."""
    thresholds: bool = True
    at: float | None = None
    """A time for the thresholds, beside the start."""
    names: Mapping[Measure, str] = {}
    """Of the series of a joint fit."""
    unseen: Mapping[Measure, Unseen] = {}
    drawing: dict[str, Any] | None = None
    """The arguments of `Fit.draws`."""
    sampling: dict[str, Any] | None = None
    """The arguments of `Fit.sample`."""
    bands: Literal["checked", "linear", "none"] = "checked"
    """Unless there are draws. A checked band is linear only where that is sound."""


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    quantity: str
    method: str
    estimate: float
    lower: float
    upper: float


class Draws(NamedTuple):
    """Draws from the posterior, with their medians and central intervals."""

    values: Any
    estimates: list[Estimate]
    warnings: list[str]


@dataclasses.dataclass(frozen=True, eq=False)
class Assessment:
    """A fit and the answers to a `Request`. A fit that failed has only `estimates`."""

    fit: Fit
    location: str
    request: Request
    estimates: list[Estimate]
    """From the curvature: the parameters, and any thresholds at the start."""
    later: list[Estimate] = dataclasses.field(default_factory=list)
    """The thresholds at the request's time."""
    bands: dict[Measure, xr.Dataset] = dataclasses.field(default_factory=dict)
    drawn: Draws | None = None
    sampled: Draws | None = None
    predicted: pd.DataFrame | None = None
    """The held-out rows, as `scored_rows` gives them."""
    attrs: dict[str, Any] = dataclasses.field(default_factory=dict)
    """As a dataset's: any scenario, its wording, and the warnings that it raised."""
    reworded: Callable[[str], str] = str
    """Puts advice on arguments in the terms in which the user gave them."""
    indicators: xr.Dataset | None = None
    """The yearly ones, if a scenario asks for them."""

    @property
    def solved(self) -> bool:
        return bool(np.isfinite(self.fit.loss))

    @property
    def samples(self) -> list[Draws]:
        return [x for x in (self.drawn, self.sampled) if x is not None]

    @property
    def every_estimate(self) -> list[Estimate]:
        drawn = (row for x in self.samples for row in x.estimates)
        return [*self.estimates, *self.later, *drawn]

    @property
    def warnings(self) -> list[str]:
        return [*self.fit.notes, *(text for x in self.samples for text in x.warnings)]

    def attached(self) -> Fit:
        """The fit, carrying this assessment for its tables and figures."""
        return dataclasses.replace(self.fit, _assessment=self)


def _thresholds(fit: Fit, at: float) -> list[Estimate]:
    pairs = fit.thresholds(at).items()
    return [Estimate(f"{name} at {at:g}", "curvature", *x) for name, x in pairs]


def _with_warnings(
    draw: Callable[..., Any], options: dict[str, Any]
) -> tuple[Any, list[str]]:
    """What `draw` returns, and its warnings, which the summary is to show."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        values = draw(**options)
    return values, list(dict.fromkeys(str(x.message) for x in caught))


def _drawn(fit: Fit, drawing: dict[str, Any]) -> Draws:
    """By `Fit.draws`, which the fit then keeps."""
    values, notes = _with_warnings(fit.draws, drawing)
    estimates = [
        Estimate(name, "draws", *np.quantile(values[name], _QUANTILES).tolist())
        for name in fit.estimates
    ]
    return Draws(values, estimates, notes)


def _sampled(fit: Fit, sampling: dict[str, Any]) -> Draws:
    """By NUTS."""
    values, notes = _with_warnings(fit.sample, sampling)
    posterior, estimates = values["posterior"], []
    for name in (*fit.estimates, *(x for x in ("r0", "growth_rate") if x in posterior)):
        words = name if name in fit.estimates else f"{name} at {fit.start:g}"
        ends = np.quantile(posterior[name].values, _QUANTILES).tolist()
        estimates.append(Estimate(words, "posterior", *ends))
    return Draws(values, estimates, notes)


def _band(ts: np.ndarray, curves: Any, method: str) -> xr.Dataset:
    named = zip(("value", "lower", "upper"), curves, strict=False)
    return xr.Dataset(
        {k: ("time", x) for k, x in named}, {"time": ts}, {"method": method}
    )


def _band_without_draws(
    fit: Fit, ts: np.ndarray, measure: Measure, checked: bool
) -> xr.Dataset:
    if checked:
        band = fit.band(ts, measure)
        return band if "value" in band else band.rename(prevalence="value")
    curves, sound = linear_band(fit, ts, measure)
    return _band(ts, curves, "linear" if sound else ROUGH)


def _bands_and_scores(
    fit: Fit, request: Request, draws: xr.Dataset | None
) -> tuple[dict[Measure, xr.Dataset], pd.DataFrame | None]:
    """The fitted curve of each series with its band, and any held-out rows' scores.

    One solve of each draw serves them all.
    """
    ts = request.times
    if ts is None:
        ts = default_times(fit.start, (x.data for x in fit._targets))
    measures, checked = [x.measure for x in fit._targets], request.bands == "checked"
    if request.bands == "none":
        pairs = zip(measures, best_curves(fit, ts, measures), strict=True)
        return {measure: _band(ts, [curve], "none") for measure, curve in pairs}, None
    from_draws = draws is not None or (
        checked and len(measures) > 1 and probes(fit) is None
    )
    held_out = [unseen(fit, measure, *x) for measure, x in request.unseen.items()]
    wanted = [(as_curve(x), ts) for x in measures if from_draws]
    wanted += map(wanted_curve, held_out)
    bands, scores = {}, None
    if wanted:
        draws = fit._draws_at_hand(0) if draws is None else draws
        ensemble = Ensemble.of(fit, draws, wanted)
        if from_draws:
            for measure in measures:
                curves = ensemble.band(as_curve(measure), ts)
                bands[measure] = _band(ts, curves, "draws")
        if held_out:
            key = request.drawing["key"] if request.drawing else 0
            scores = scored_rows(fit, held_out, ensemble, key)
    if not from_draws:
        bands = {x: _band_without_draws(fit, ts, x, checked) for x in measures}
    return bands, scores


@in_double
def assess(fit: Fit, location: str, request: Request) -> Assessment:
    """Its fit gains a note if the held-out values show its intervals to be narrow."""
    estimates = [
        Estimate(name, "curvature", x, *fit.intervals[name])
        for name, x in fit.estimates.items()
    ]
    if not np.isfinite(fit.loss):
        return Assessment(fit, location, request, estimates)
    later, drawn, sampled = [], None, None
    if request.thresholds:
        estimates += _thresholds(fit, fit.start)
        if request.at is not None and request.at != fit.start:
            later = _thresholds(fit, request.at)
    if request.drawing is not None:
        drawn = _drawn(fit, request.drawing)
    bands, predicted = _bands_and_scores(fit, request, drawn.values if drawn else None)
    if request.sampling is not None:
        sampled = _sampled(fit, request.sampling)
    if predicted is not None:
        for note in overconfidence(predicted):
            if note not in fit.notes:
                # The saved fit carries it into every later comparison.
                fit = dataclasses.replace(fit, notes=(*fit.notes, note))
                warn(note)
    return Assessment(
        fit, location, request, estimates, later, bands, drawn, sampled, predicted
    )


def bands_for(locations: int) -> Literal["checked", "linear"]:
    """The kind of band that so many locations can have without a long wait."""
    return "checked" if locations <= MOST_WITH_EXACT_BANDS else "linear"


def location_of(fit: Fit) -> str:
    """That of its data, if they have one."""
    places = {x.data.location for x in fit._targets if x.data.location is not None}
    return places.pop() if len(places) == 1 else ""


def _usual_request(fit: Fit, locations: int, brief: bool) -> Request:
    """For a fit that no scenario made. It uses any draws that the fit has kept."""
    names = {x.measure: x.measure._words() for x in fit._targets if fit._joint}
    if brief:
        return Request(thresholds=False, names=names, bands="none")
    drawing = None
    if fit._seeded_draws:
        (_, seed), count, method = fit._seeded_draws[-1]
        drawing = {"key": seed, "count": count, "method": method}
    return Request(
        thresholds=structured_variables(fit._template) <= MANY_VARIABLES,
        names=names,
        drawing=drawing,
        bands=bands_for(locations),
    )


def assessments(fits: Mapping[Any, Fit], brief: bool = False) -> list[Assessment]:
    """The one that each fit carries, or else a new one; if `brief`, of curves alone."""
    return [
        fit._assessment
        or assess(fit, str(location), _usual_request(fit, len(fits), brief))
        for location, fit in fits.items()
    ]
