"""How well a fit predicts surveys that it has not seen."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import expit, logit
from scipy.stats import binom

from .._data.prevalence import PrevalenceData
from .._host.cautions import warn
from .._ingredients.measures import Measure
from . import density
from .bands import drawn_curves
from .likelihood import SPREADS, choose, reported_deviations
from .notes import Code, Note
from .record import Record
from .targets import Target
from .uncertainty import LEVEL

if TYPE_CHECKING:
    import pandas as pd
    import xarray

_REPEATS = 20


class Unseen(NamedTuple):
    """Rows that a fit has not seen."""

    data: PrevalenceData
    likelihood: str | None = None
    """The one that was asked for, in case the fit has seen none of their series."""


def _models_of_error(
    fit: Record, measure: Measure, unseen: Unseen
) -> tuple[str, list[Target]]:
    """The likelihood of these rows, and the fitted series that size its errors."""
    if fitted := [x for x in fit._targets if x.measure == measure]:
        return fitted[0].likelihood, fitted
    name = choose(unseen.data, unseen.likelihood)
    return name, [x for x in fit._targets if x.likelihood == name]


def _sizes(
    name: str, data: PrevalenceData, fitted: list[Target], spread: Any
) -> np.ndarray:
    """The number tested, or the standard deviation of the logit, of each row.

    A row that states none is taken to be like the rows that were fitted.
    """
    row_sizes = reported_deviations(data)
    if name.endswith("binomial"):
        row_sizes = 1 / (data.prevalence * (1 - data.prevalence) * row_sizes**2)
        if data.tested is not None:
            row_sizes = np.where(np.isnan(data.tested), row_sizes, data.tested)
    else:
        stated = (np.isfinite(reported_deviations(x.data)).any() for x in fitted)  # pyright: ignore[reportArgumentType]
        if name.endswith("scaled") and not any(stated):
            # The fitted scale is then the whole deviation, unless a row states more.
            return np.fmax(1, row_sizes / spread)
    sizes = [x.seen().size for x in fitted]
    usual = np.median(np.concatenate(sizes)) if sizes else np.nan
    return np.where(np.isfinite(row_sizes), row_sizes, usual)


def _surveyed(name: str, p: np.ndarray, sizes: np.ndarray, spread: Any) -> np.ndarray:
    """What surveys would find, for rows of the true values and of the spread."""
    rng, p = np.random.default_rng(0), p.clip(1e-15, 1 - 1e-15)
    if not name.endswith("binomial"):
        return expit(logit(p) + sizes * spread * rng.standard_normal(p.shape))
    if name == "beta_binomial":
        p = rng.beta(p / spread, (1 - p) / spread)
    tested = np.maximum(np.nan_to_num(sizes).round(), 1).astype(int)
    shares = rng.binomial(tested, np.nan_to_num(p)) / tested
    return np.where(np.isnan(sizes + p), np.nan, shares)


def _interval(
    fit: Record, measure: Measure, unseen: Unseen, p: np.ndarray, spreads: dict
) -> np.ndarray:
    """The ends for each row. `p` and each series' spread have a first axis of draws."""
    name, fitted = _models_of_error(fit, measure, unseen)
    p, spread = p.repeat(_REPEATS, axis=0), 1.0
    if name in SPREADS:
        if not fitted:
            warn(
                f"No fitted series has the likelihood {name}, so nothing sizes the "
                f"errors of {measure}, and it has no predictive intervals."
            )
            return np.full((2, p.shape[1]), np.nan)
        # A series that was not fitted takes the spreads of the others in turn.
        each = np.column_stack([spreads[x.measure] for x in fitted])
        spread = each[:, np.arange(_REPEATS) % len(fitted)].reshape(-1, 1)
    values = _surveyed(name, p, _sizes(name, unseen.data, fitted, spread), spread)
    return np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)


def predictions(
    fit: Record, series: Mapping[Measure, Unseen], drawn: "xarray.Dataset"
) -> "pd.DataFrame":
    """A row for each value: what was `observed`, what was `predicted`, the `lower` and
    `upper` end of its predictive interval, and the series' `previous` fitted value.
    A value that is `censored` is only known to be below what was observed."""
    import pandas as pd

    ts = np.unique(np.concatenate([x.data.time for x in series.values()]))
    best, curves, solved = drawn_curves(fit, ts, list(series), drawn)
    measures = [x.measure for x in fit._targets if x.has_spread]
    columns = (
        drawn[x].values[solved] for x in density.names(fit)[len(fit.estimates) :]
    )
    spreads = dict(zip(measures, columns, strict=True))
    seen, frames = fit._by_measure(fit.data), []
    for i, (measure, unseen) in enumerate(series.items()):
        data, at = unseen.data, np.searchsorted(ts, unseen.data.time)
        lower, upper = _interval(fit, measure, unseen, curves[:, i, at], spreads)
        row = {"measure": measure, "time": data.time, "observed": data.prevalence}
        row |= {"predicted": best[i, at], "lower": lower, "upper": upper}
        row["previous"] = seen[measure].prevalence[-1] if measure in seen else np.nan
        frames.append(pd.DataFrame(row | {"censored": data.censored}))
    return pd.concat(frames, ignore_index=True)


def _held(rows: Any) -> tuple[int, int]:
    """How many of the intervals hold their value, and how many there are."""
    above = (rows["observed"] > rows["upper"]) & ~rows["censored"]
    held = (rows["lower"] <= rows["observed"]) & ~above
    return int(held.sum()), int(rows["lower"].notna().sum())


def verdict(rows: Any) -> str:
    """Those rows in a few sentences."""

    def points(errors: Any) -> str:
        errors = errors.mask(rows["censored"] & (errors < 0), 0.0)
        return f"{100 * np.sqrt(np.mean(errors**2)):.2f} points"

    errors, observed = rows["predicted"] - rows["observed"], rows["observed"]
    held, count = _held(rows)
    text = (
        f"Held out: {len(rows)} values, predicted with an RMS error of "
        f"{points(errors)}."
    )
    if count:
        which = "them" if count == len(rows) else f"the {count} that have one"
        text += f" The 95% predictive intervals hold {held} of {which}."
    if (known := rows["previous"].notna()).any():
        text += (
            f" On the {known.sum()} whose series were fitted, the error is "
            f"{points(errors[known])}, and repeating the last survey would score "
            f"{points((rows['previous'] - observed)[known])}."
        )
    return text


def overconfidence(rows: Any) -> list[Note]:
    """A note for the fit, if its intervals miss more often than chance explains."""
    held, count = _held(rows)
    if binom.sf(count - held - 1, count, 1 - LEVEL) >= 0.01:
        return []
    text = (
        f"The fit's 95% predictive intervals miss {count - held} of {count} values "
        "that it had not seen, so its intervals are too narrow, or the surveys "
        "disagree."
    )
    return [Note(text, Code.TOO_NARROW)]
