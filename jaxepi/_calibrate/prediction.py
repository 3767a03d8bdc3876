"""The posterior predictive distribution: what new data a fit would expect."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from .._data.rates import RateData
from .._host.cautions import warn
from . import density
from .ensemble import Ensemble
from .likelihood import (
    SURVEY,
    Data,
    rate_deviations,
    reported_deviations,
    sample_sizes,
)
from .record import Record
from .targets import Target
from .terms import spreads_of

_SAMPLES = 20_000
"""Each draw is observed several times, to give at least this many."""
_OF_COUNTS = ("binomial", "beta_binomial", SURVEY, "poisson", "negative_binomial")


def _peers(fit: Record, target: Target) -> list[Target]:
    """The fitted series that size its errors: itself, or all of its likelihood."""
    same = [x for x in fit._targets if x.measure == target.measure]
    return same or [x for x in fit._targets if x.likelihood == target.likelihood]


def _deviations(data: Data) -> np.ndarray:
    """Each row's standard deviation on the logit or the log; NaN if it states none."""
    if isinstance(data, RateData):
        return rate_deviations(data)
    return reported_deviations(data)


def _exposures(data: Data) -> np.ndarray:
    """Each row's number tested or person-time: as stated, or as its error implies."""
    if isinstance(data, RateData):
        implied = 1 / (data.rate * _deviations(data) ** 2)
        stated = None if data.population is None else data.population * data.period
    else:
        p, stated = data.prevalence, data.tested
        implied = 1 / (p * (1 - p) * _deviations(data) ** 2)
    return implied if stated is None else np.where(np.isnan(stated), implied, stated)


def _sizes(target: Target, peers: list[Target], spread: Any) -> np.ndarray:
    """The exposure of each row for a likelihood of counts, or else its deviation.

    A row that states none is taken to be like the rows that were fitted.
    """
    if target.likelihood == SURVEY:
        sizes = sample_sizes(target.data)  # pyright: ignore[reportArgumentType]
    elif target.likelihood in _OF_COUNTS:
        sizes = _exposures(target.data)
    else:
        sizes = _deviations(target.data)
        stated = any(np.isfinite(_deviations(x.data)).any() for x in peers)
        if target.has_spread and not stated:
            # The fitted scale is then the whole deviation, unless a row states more.
            return np.fmax(1, sizes / spread)
    fitted = [x.seen().size for x in peers]
    usual = np.median(np.concatenate(fitted)) if fitted else np.nan
    return np.where(np.isfinite(sizes), sizes, usual)


def _spreads(
    fit: Record, peers: list[Target], ensemble: Ensemble, repeats: int
) -> np.ndarray:
    """A column, with each draw's spread `repeats` times. Peers lend theirs in turn."""
    names = density.names(fit)[len(fit.estimates) :]
    drawn = [
        (spread.measure, ensemble.draws[name].values)
        for spread, name in zip(spreads_of(fit._targets), names, strict=True)
    ]
    if peers[0].likelihood == SURVEY:
        # A new survey has a new shift. For one value, that only adds to its scatter.
        shared = (x for measure, x in drawn if measure is None)
        return np.hypot(*shared).repeat(repeats)[:, None]
    each = np.column_stack([dict(drawn)[x.measure] for x in peers])
    turns = np.arange(len(each) * repeats)
    return each[turns // repeats, turns % len(peers), None]


def _observed_shares(
    likelihood: str, p: np.ndarray, sizes: np.ndarray, spread: Any, rng: Generator
) -> np.ndarray:
    p = p.clip(1e-15, 1 - 1e-15)
    if likelihood not in _OF_COUNTS:
        return expit(logit(p) + sizes * spread * rng.standard_normal(p.shape))
    if likelihood == "beta_binomial":
        p = rng.beta(p / spread, (1 - p) / spread)
    elif likelihood == SURVEY:
        p = expit(logit(p) + spread * rng.standard_normal(p.shape))
    tested = np.maximum(sizes.round(), 1).astype(int)
    return rng.binomial(tested, p) / tested


def _observed_rates(
    likelihood: str, rate: np.ndarray, sizes: np.ndarray, spread: Any, rng: Generator
) -> np.ndarray:
    rate = np.maximum(rate, 0)
    if likelihood not in _OF_COUNTS:
        return rate * np.exp(sizes * spread * rng.standard_normal(rate.shape))
    if likelihood == "negative_binomial":
        rate = rate * rng.gamma(1 / spread, spread, rate.shape)
    return rng.poisson(rate * sizes) / sizes


def wanted_curve(target: Target) -> tuple[Any, np.ndarray]:
    """The curve that its rows read, and when, for `Ensemble.of`."""
    return target.curve, np.append(target.data.time, target.ends)


def true_values(target: Target, ensemble: Ensemble) -> tuple[np.ndarray, np.ndarray]:
    """The model's value for each row: at the estimate, and by draw."""
    first = ensemble.at(target.curve, target.data.time)
    if not isinstance(target.data, RateData):
        return first
    last, period = ensemble.at(target.curve, target.ends), target.data.period
    return (last[0] - first[0]) / period, (last[1] - first[1]) / period


def replicates(
    fit: Record, target: Target, ensemble: Ensemble, rng: Generator
) -> np.ndarray:
    """What might be observed, by sample and row; NaN where nothing sizes the error."""
    _, truth = true_values(target, ensemble)
    repeats, peers = -(-_SAMPLES // len(truth)), _peers(fit, target)
    truth, spread = truth.repeat(repeats, axis=0), 1.0
    if target.has_spread or target.likelihood == SURVEY:
        spread = _spreads(fit, peers, ensemble, repeats) if peers else np.nan
    sizes = _sizes(target, peers, spread)
    if np.isnan(sizes * spread).any():
        warn(
            f"No fitted series has the likelihood {target.likelihood}, so nothing "
            f"sizes the errors of {target.measure}, and it has no predictive intervals."
        )
    known = np.isfinite(truth * sizes * spread)
    if not known.any():
        return np.full(truth.shape, np.nan)
    observe = _observed_rates if isinstance(target.data, RateData) else _observed_shares
    truth, sizes = np.where(known, truth, 0.5), np.where(known, sizes, 1.0)
    return np.where(
        known, observe(target.likelihood, truth, sizes, spread, rng), np.nan
    )


def on_scale_of_replicates(target: Target) -> np.ndarray:
    """The observed values. A likelihood of counts reads a rate from its count."""
    data = target.data
    if not isinstance(data, RateData) or target.likelihood not in _OF_COUNTS:
        return target.values
    if data.count is None or data.population is None:
        return data.rate
    counted = data.count / (data.population * data.period)
    return np.where(np.isnan(counted), data.rate, counted)


def limits(fit: Record, target: Target) -> np.ndarray:
    """What each value is only known to be below; NaN for one that is exact.

    The normal likelihoods have no place for a 0. As in a fit, it is read as below its
    upper bound, or else below half the least other value.
    """
    data, values = target.data, target.values
    below = np.where(getattr(data, "censored", False), values, np.nan)
    if target.likelihood in _OF_COUNTS:
        return below
    others = np.concatenate([values, *(x.values for x in _peers(fit, target))])
    limit = others[others > 0].min() / 2 if others.any() else 0.0
    if data.upper is not None:
        limit = np.where(data.upper > 0, data.upper, limit)
    return np.where(values == 0, limit, below)
