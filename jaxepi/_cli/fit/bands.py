"""The fitted curves of `jaxepi fit`, with their 95% bands."""

import numpy as np
import pandas as pd
import xarray as xr

import jaxepi as je

from ..._calibrate.bands import from_draws, linear_band, probes
from ..._ingredients.measures import Measure
from ..._scenario.file import ScenarioFile
from ...plot._fit import default_times
from ..output import as_cell

Bands = dict[Measure, xr.Dataset]
_ROUGH = "rough"


def _band(ts: np.ndarray, curves: np.ndarray, method: str) -> xr.Dataset:
    named = zip(("value", "lower", "upper"), curves, strict=True)
    return xr.Dataset(
        {k: ("time", x) for k, x in named}, {"time": ts}, {"method": method}
    )


def of(
    scenario: ScenarioFile, fit: je.Fit, draws: xr.Dataset | None, quick: bool
) -> Bands:
    """The band of each series: from `draws` if there are any, and linear if `quick`."""
    ts, measures = scenario.epidemic.times, [x.measure for x in fit._targets]
    ts = default_times(fit) if ts is None else ts
    if draws is None and not quick and measures[1:] and probes(fit) is None:
        draws = fit.draws(0)  # One solve of each draw then serves every series.
    if draws is not None:
        pairs = zip(measures, from_draws(fit, ts, measures, draws), strict=True)
        return {measure: _band(ts, curves, "draws") for measure, curves in pairs}
    found = {}
    for measure in measures:
        if quick:
            curves, sound = linear_band(fit, ts, measure)
            found[measure] = _band(ts, curves, "linear" if sound else _ROUGH)
        else:
            band = fit.band(ts, measure)
            found[measure] = (
                band if "value" in band else band.rename(prevalence="value")
            )
    return found


def caveat(curves: dict[str, Bands]) -> str:
    """What to say of bands that are linear to save time."""
    methods = [x.attrs["method"] for own in curves.values() for x in own.values()]
    text = "With this many locations the bands are linear approximations."
    if rough := methods.count(_ROUGH):
        text += (
            f" That is unreliable for {rough} of {len(methods)}, marked {_ROUGH} in "
            "curves.csv and the figure. For bands from draws, at a second or more for "
            "each location, pass --draws 1000."
        )
    return text


def is_rough(band: xr.Dataset) -> bool:
    return band.attrs["method"] == _ROUGH


def rows(curves: dict[str, Bands], labels: dict[Measure, str]) -> pd.DataFrame:
    """A row for each location, series and time."""
    frames = []
    for location, own in curves.items():
        for measure, band in own.items():
            frame = band.to_dataframe().reset_index()
            frame = frame.assign(
                location=as_cell(location), method=band.attrs["method"]
            )
            frames.append(
                frame.assign(measure=as_cell(labels[measure]))
                if labels
                else frame.rename(columns={"value": "prevalence"})
            )
    return pd.concat(frames)
