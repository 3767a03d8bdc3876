"""How well a fit predicts data that it has not seen."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import bdtrc

from .._host.cautions import keeps_warnings, warn
from .._ingredients.measures import Measure
from . import prediction
from .draws import draws, key_words, most_kept
from .ensemble import Ensemble
from .likelihood import Data, choose
from .notes import Code, Note
from .record import Record
from .targets import Target, is_data, joint, measure_of
from .uncertainty import LEVEL, TAILS

if TYPE_CHECKING:
    import pandas as pd
    import xarray

VARIABLES = ("observed", "predicted", "lower", "upper", "quantile", "crps", "repeated")
_USUAL_DRAWS = 1000
# With fewer, not one draw is expected in each tail of a 95% interval.
_FEWEST_DRAWS = 40


def unseen(
    fit: Record, measure: Measure, data: Data, likelihood: str | None = None
) -> Target:
    """New rows, with the likelihood that the fit has for their measure.

    A series that was not fitted has `likelihood`; or else the one that the fitted
    series of its kind share; or else the one that suits its data.
    """
    for target in fit._targets:
        if target.measure == measure:
            return Target(measure, data, target.likelihood)
    kindred = {x.likelihood for x in fit._targets if type(x.data) is type(data)}
    if likelihood is None and len(kindred) == 1:
        (likelihood,) = kindred
    return Target(measure, data, choose(data, likelihood))


def _crps(samples: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2, for sorted samples (Gneiting and Raftery 2007)."""
    count = len(samples)
    weights = (2 * np.arange(count) - count + 1) / count**2
    return np.abs(samples - observed).mean(axis=0) - weights @ samples


def _scored(
    samples: np.ndarray, observed: np.ndarray, limits: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns that come from samples of the predictive distribution."""
    # A count's share, and the same share from a file, can differ in the last bit.
    tied = np.isclose(samples, observed, rtol=1e-12, atol=0)
    samples = np.sort(np.where(tied, observed, samples), axis=0)
    lower, predicted, upper = np.quantile(samples, [TAILS[0], 0.5, TAILS[1]], axis=0)
    # All values below a limit are reported alike, so they tie, at that limit.
    reported, observed = np.fmax(samples, limits), np.fmax(observed, limits)
    rank = (
        (reported < observed).mean(axis=0) + (reported <= observed).mean(axis=0)
    ) / 2
    known = np.isfinite(samples).all(axis=0)
    return {
        "predicted": predicted,
        "lower": lower,
        "upper": upper,
        "quantile": np.where(known, rank, np.nan),
        "crps": np.where(known, _crps(reported, observed), np.nan),
    }


def _repeated(fit: Record, measure: Measure) -> float:
    """The series' last fitted value; their mean, if that time has several."""
    for target in fit._targets:
        if target.measure == measure:
            return target.values[target.data.time == target.data.time[-1]].mean()
    return np.nan


def scored_rows(
    fit: Record, targets: Sequence[Target], ensemble: Ensemble, key: Any
) -> "pd.DataFrame":
    """A row for each value, with its `measure` and `time` and the `VARIABLES`.

    `at_estimate` is the fitted curve there, and `limit` what a censored value is below.
    """
    import pandas as pd

    # The last word keeps these errors apart from the numbers that made the draws.
    rng, frames = np.random.default_rng([*key_words(key), 1]), []
    for target in targets:
        best, truths = prediction.true_values(target, ensemble)
        observed = prediction.on_scale_of_replicates(target)
        limits = prediction.limits(fit, target)
        samples = prediction.replicates(fit, target, ensemble, rng)
        columns = {
            "measure": target.measure,
            "time": target.data.time,
            "observed": observed,
            **_scored(samples, observed, limits),
            "repeated": _repeated(fit, target.measure),
            "at_estimate": best,
            "limit": limits,
        }
        frame = pd.DataFrame(columns)
        # Where the error is unknown, the curves still have a median.
        frames.append(frame.fillna({"predicted": pd.Series(np.median(truths, axis=0))}))
    return pd.concat(frames, ignore_index=True)


def _checked(fit: Record, data: Any) -> list[Target]:
    series = {measure_of(data): data} if is_data(data) else data
    if (
        not isinstance(series, Mapping)
        or not series
        or not all(isinstance(k, Measure) and is_data(x) for k, x in series.items())
    ):
        raise ValueError(
            "score takes a PrevalenceData, a RateData, or a mapping from measures to "
            "such series, as by_group gives."
        )
    targets = [unseen(fit, x.measure, x.data) for x in joint(series, None)]
    for target in targets:
        if (first := target.data.time[0]) < fit.start:
            raise ValueError(
                f"{target.measure._words()}: the data begin at {first:g}, before the "
                f"fit's start, {fit.start:g}. Drop rows with data.between(first, last)."
            )
    return targets


@keeps_warnings
def score(fit: Record, data: Any, key: Any) -> "xarray.Dataset":
    """`Fit.score`."""
    import xarray

    targets = _checked(fit, data)
    if (count := most_kept(fit, key) or _USUAL_DRAWS) < _FEWEST_DRAWS:
        warn(
            f"The fit has kept too few draws for this key, {count}, so the predictive "
            "intervals are too narrow. Call draws for more, or use another key."
        )
    drawn = draws(fit, key, count, None)
    ensemble = Ensemble.of(fit, drawn, map(prediction.wanted_curve, targets))
    rows = scored_rows(fit, targets, ensemble, key)
    return xarray.Dataset(
        {name: ("value", rows[name].to_numpy()) for name in VARIABLES},
        {
            "series": ("value", [x._words() for x in rows["measure"]]),
            "time": ("value", rows["time"].to_numpy()),
        },
    )


def _held(rows: Any) -> tuple[int, int]:
    """How many of the intervals hold their value, and how many there are."""
    exact = (rows["lower"] <= rows["observed"]) & (rows["observed"] <= rows["upper"])
    held = exact | (rows["lower"] <= rows["limit"])
    return int(held.sum()), int(rows["lower"].notna().sum())


def verdict(rows: Any) -> str:
    """The `scored_rows` of some prevalences, in a few sentences."""

    def error(column: str, kept: Any = slice(None)) -> str:
        observed, forecast = (
            np.fmax(rows[x], rows["limit"]) for x in ("observed", column)
        )
        return f"{100 * np.sqrt(np.mean((forecast - observed)[kept] ** 2)):.2f} points"

    held, count = _held(rows)
    size = "1 value" if len(rows) == 1 else f"{len(rows)} values"
    text = f"Held out: {size}, predicted with an RMS error of {error('predicted')}."
    if count:
        which = "them" if count == len(rows) else f"the {count} that have one"
        text += (
            f" The 95% predictive intervals hold {held} of {which}, and the mean CRPS "
            f"is {100 * rows['crps'].mean():.2f} points."
        )
    if (known := rows["repeated"].notna()).all():
        text += f" Repeating the last survey has an RMS error of {error('repeated')}."
    elif known.any():
        text += (
            f" On the {known.sum()} whose series were fitted, the RMS error is "
            f"{error('predicted', known)}, and that of repeating the last survey is "
            f"{error('repeated', known)}."
        )
    return text


def overconfidence(rows: Any) -> list[Note]:
    """A note for the fit, if its intervals miss more often than chance explains."""
    held, count = _held(rows)
    if held == count or bdtrc(count - held - 1, count, 1 - LEVEL) >= 0.01:
        return []
    text = (
        f"The fit's 95% predictive intervals miss {count - held} of {count} values "
        "that it had not seen, so its intervals are too narrow, or the surveys "
        "disagree."
    )
    return [Note(text, Code.TOO_NARROW)]
