"""How likely the data are, given the logit of a share or the log of a rate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr
from jaxtyping import Array
from scipy import special
from scipy.special import logit, ndtri

from .._data.prevalence import PrevalenceData
from .._data.rates import RateData
from .._host.spelling import unknown
from .._numerics.roots import falling_root

Data = PrevalenceData | RateData

FOR_SHARES = ("binomial", "beta_binomial", "logit_normal", "logit_normal_scaled")
SURVEY = "survey"
"""For shares too, but its rows are not independent, so it is in `survey.py`."""
FOR_RATES = ("poisson", "negative_binomial", "log_normal", "log_normal_scaled")
# Fewer counts than this say too little of their spread.
_FEWEST_FOR_SPREAD = 5

# The likelihoods that have a spread of their own: its name, and its range.
SPREADS = {
    "beta_binomial": ("overdispersion", 1e-6, 1.0),
    "logit_normal_scaled": ("scale", 1e-5, 1e2),
    "negative_binomial": ("overdispersion", 1e-8, 1e1),
    "log_normal_scaled": ("scale", 1e-5, 1e2),
}


class Observations(NamedTuple):
    """Data as the likelihoods read it. Rows of zero `weight` are padding."""

    weight: np.ndarray
    value: np.ndarray
    """The count, or the logit or log of the estimate."""
    size: np.ndarray
    """The number tested, the person-time, or the standard deviation of `value`."""
    censored: np.ndarray

    def padded(self, rows: int) -> "Observations":
        extra = (0, rows - self.weight.size)
        rest = (np.pad(x, extra, mode="edge") for x in self[1:])
        return Observations(np.pad(self.weight, extra), *rest)


def reported_deviations(data: PrevalenceData) -> np.ndarray:
    """Each row's standard deviation on the logit scale, or NaN if it gives none."""
    p, missing = data.prevalence, np.full(len(data), np.nan)
    lower, upper, error, tested = (
        missing if x is None else x
        for x in (data.lower, data.upper, data.standard_error, data.tested)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        choices = [
            error / (p * (1 - p)),
            (logit(upper) - logit(lower)) / (2 * ndtri(0.975)),
            (logit(upper) - logit(p)) / ndtri(0.975),
            1 / np.sqrt(tested * p * (1 - p)),
        ]
    usable = [np.isfinite(x) & (x > 0) & ~data.censored for x in choices]
    return np.select(usable, choices, np.nan)


def sample_sizes(data: PrevalenceData) -> np.ndarray:
    """How many people, drawn at random, would give each row its stated uncertainty.

    It is NaN for a row that states none.
    """
    p, missing = data.prevalence, np.full(len(data), np.nan)
    tested, upper = (missing if x is None else x for x in (data.tested, data.upper))
    lower = missing if data.lower is None else data.lower
    with np.errstate(divide="ignore", invalid="ignore"):
        choices = [
            1 / (p * (1 - p) * reported_deviations(data) ** 2),
            tested,
            # From the exact bound of a survey that found nobody, or everybody.
            np.log(0.025) / np.log(np.where(p == 0, 1 - upper, lower)),
        ]
    usable = [np.isfinite(x) & (x > 0) for x in choices]
    usable[-1] &= (p == 0) | (p == 1)
    return np.select(usable, choices, np.nan)


def _has_counts(data: PrevalenceData) -> bool:
    counted = data.tested is not None and np.isfinite(data.tested).all()
    return bool(counted and not data.censored.any())


def _person_time(data: RateData) -> np.ndarray | None:
    """If every row has a count and a population."""
    if data.count is None or data.population is None:
        return None
    return (
        None
        if np.isnan(data.count + data.population).any()
        else data.population * data.period
    )


def choose(data: Data, name: str | None) -> str:
    """The likelihood that was asked for, or else the one that suits the data."""
    if name is not None:
        suited = FOR_RATES if isinstance(data, RateData) else (*FOR_SHARES, SURVEY)
        if name not in suited:
            raise unknown(f"likelihood for {type(data).__name__}", name, suited)
        return name
    if isinstance(data, RateData):
        if data.upper is not None:
            return "log_normal"
        if _person_time(data) is None:
            return "log_normal_scaled"
        return "negative_binomial" if len(data) >= _FEWEST_FOR_SPREAD else "poisson"
    stated = data.standard_error is not None or data.upper is not None
    if _has_counts(data) and not stated:
        several = data.site is not None and len(set(data.site)) > 1
        return "beta_binomial" if several else "binomial"
    known = np.isfinite(reported_deviations(data)).any()
    return "logit_normal" if known else "logit_normal_scaled"


def rate_deviations(data: RateData) -> np.ndarray:
    """Each row's standard deviation on the log scale, or NaN if it gives none."""
    missing = np.full(len(data), np.nan)
    lower, upper, count = (
        missing if x is None else x for x in (data.lower, data.upper, data.count)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        z = ndtri(0.975)
        choices = [
            np.log(upper / lower) / (2 * z),
            np.log(upper / data.rate) / z,
            count**-0.5,
        ]
    return np.select([np.isfinite(x) & (x > 0) for x in choices], choices, np.nan)


def _filled(sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """With the median of the others for each that is unknown, and a note if any is."""
    if (known := np.isfinite(sizes)).all():
        return sizes, []
    note = (
        f"{(~known).sum()} of {known.size} values state no usable uncertainty, and "
        "were given the median of the others."
    )
    return np.where(known, sizes, np.median(sizes[known])), [note]


def _surveyed(data: PrevalenceData) -> tuple[Observations, list[str]]:
    if data.censored.any():
        raise ValueError(
            "The survey likelihood takes no censored value, such as <0.1. Give the "
            "value itself, even if it is 0, or use logit_normal."
        )
    if np.isnan(sizes := sample_sizes(data)).all():
        raise ValueError(
            "The survey likelihood needs the numbers tested, standard errors or "
            "bounds. Without them, use logit_normal_scaled."
        )
    sizes, notes = _filled(sizes)
    ones, positive = np.ones(len(data)), data.prevalence * sizes
    return Observations(ones, positive, sizes, data.censored), notes


def _estimates(
    name: str,
    values: np.ndarray,
    upper: np.ndarray | None,
    deviations: np.ndarray,
    censored: np.ndarray,
) -> tuple[Observations, list[str]]:
    """For the normal likelihoods, whose scale has no place for a value of 0."""
    link, what = (np.log, "rate") if name in FOR_RATES else (logit, "prevalence")
    zero, known, notes = values == 0, np.isfinite(deviations), []
    bounded = zero & (False if upper is None else upper > 0)
    if (zero & ~bounded).any():
        notes.append(f"A {what} of 0 was read as below {values[~zero].min() / 2:.2g}.")
    if bounded.any():
        notes.append(f"A {what} of 0 was read as below its upper bound.")
    limits = np.where(bounded, 0.0 if upper is None else upper, values[~zero].min() / 2)
    if not known.any() and not name.endswith("scaled"):
        raise ValueError(
            f"The {name} likelihood needs bounds, standard errors or sample sizes. Use "
            f"{name}_scaled, which fits the size of the errors."
        )
    deviations, assumed = _filled(deviations) if known.any() else (1.0 + 0 * values, [])
    seen = link(
        np.where(
            zero, np.minimum(limits, 1 - 1e-9) if link is logit else limits, values
        )
    )
    return Observations(np.ones(len(values)), seen, deviations, censored | zero), [
        *notes,
        *assumed,
    ]


def observations(data: Data, name: str) -> tuple[Observations, list[str]]:
    """The data for a likelihood, and notes on anything that had to be assumed."""
    ones = np.ones(len(data))
    if isinstance(data, RateData):
        if name.startswith("log_normal"):
            if not data.rate.any():
                raise ValueError(
                    "Rates of 0 throughout have no logarithm. Give counts."
                )
            return _estimates(
                name, data.rate, data.upper, rate_deviations(data), ones == 0
            )
        if (exposure := _person_time(data)) is None:
            raise ValueError(
                f"The {name} likelihood needs a count and a population in every row. "
                "Use log_normal or log_normal_scaled."
            )
        return Observations(ones, np.asarray(data.count), exposure, ones == 0), []
    if name == SURVEY:
        return _surveyed(data)
    p = data.prevalence
    if "binomial" in name:
        if data.tested is None or not _has_counts(data):
            raise ValueError(
                f"The {name} likelihood needs the number tested in every row, and no "
                "censored value. Use logit_normal or logit_normal_scaled."
            )
        return Observations(ones, p * data.tested, 1.0 * data.tested, data.censored), []
    if (p == 1).any() or not (p > 0).any():
        raise ValueError(
            "A prevalence of 100%, or of 0 throughout, has no logit. Give the numbers "
            "tested, so that a binomial likelihood can be used."
        )
    return _estimates(name, p, data.upper, reported_deviations(data), data.censored)


def linked(name: str, x: Array) -> Array:
    """A model's share or rate, on the scale of a likelihood."""
    if name in FOR_RATES:
        return jnp.log(jnp.maximum(x, 1e-30))
    return jax.scipy.special.logit(jnp.clip(x, 1e-15, 1 - 1e-15))


def _log_rising(x: Array, k: Any) -> Array:
    """log Γ(x + k) - log Γ(x), by Stirling's series after eight steps of recurrence.

    A difference of `gammaln` loses its digits when x is large, and its second
    derivative, which XLA finds from the zeta function, is very slow.
    """

    def series(y: Array) -> Array:
        r = 1 / y
        q = r * r
        return r * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * (1 / 1680 - q / 1188))))

    def eight(x: Array) -> Array:
        """x (x + 1) ... (x + 7), with its factors paired from the outside in."""
        pair = x * (x + 7)
        return pair * (pair + 6) * (pair + 10) * (pair + 12)

    y = x + 8
    leading = (y - 0.5) * jnp.log1p(k / y) + k * (jnp.log(y + k) - 1)
    return leading + series(y + k) - series(y) - jnp.log(eight(x + k) / eight(x))


def losses(name: str, eta: Array, log_spread: Array, seen: Observations) -> Array:
    """Minus the log likelihood of each row."""
    spread = jnp.exp(log_spread)
    if "normal" in name:
        deviation = seen.size * spread
        z = (seen.value - eta) / deviation
        exact = z**2 / 2 + jnp.log(deviation * np.sqrt(2 * np.pi))
        return jnp.where(seen.censored, -log_ndtr(z), exact) * seen.weight
    if name in FOR_RATES:
        count, log_mean = seen.value, eta + jnp.log(seen.size)
        rest, mean = count * log_mean - gammaln(count + 1), jnp.exp(log_mean)
        if name == "poisson":
            return (mean - rest) * seen.weight
        rest += _log_rising(1 / spread, count) + count * log_spread
        return (jnp.log1p(spread * mean) * (count + 1 / spread) - rest) * seen.weight
    n, yes, no = seen.size, seen.value, seen.size - seen.value
    log_ways = gammaln(n + 1) - gammaln(yes + 1) - gammaln(no + 1)
    if name == "binomial":
        rest = yes * jax.nn.log_sigmoid(eta) + no * jax.nn.log_sigmoid(-eta)
    else:
        a, b = jax.nn.sigmoid(eta) / spread, jax.nn.sigmoid(-eta) / spread
        rest = _log_rising(a, yes) + _log_rising(b, no) - _log_rising(1 / spread, n)
    return -(log_ways + rest) * seen.weight


def least_loss(name: str, log_spread: np.ndarray, seen: Observations) -> np.ndarray:
    """For each spread, a total of `losses` that no curve can go below.

    It is that of a curve through every value. The likelihoods of counts are mixtures of
    binomials or Poissons, so they cannot beat the best of those.
    """
    if "normal" in name:
        weight = np.where(seen.censored, 0.0, seen.weight)
        stated = np.log(seen.size * np.sqrt(2 * np.pi))
        return weight @ stated + weight.sum() * log_spread

    def least_poisson(count: np.ndarray) -> np.ndarray:
        return count - special.xlogy(count, count) + special.gammaln(count + 1)

    rows = least_poisson(seen.value)
    if name not in FOR_RATES:  # A binomial is two Poissons, given their sum.
        rows += least_poisson(seen.size - seen.value) - least_poisson(seen.size)
    return np.full_like(log_spread, seen.weight @ rows)


def best_log_spread(name: str, eta: Array, seen: Observations) -> Array:
    """The spread that fits a given curve best, so that the search need not find it."""
    if name not in SPREADS:
        return jnp.zeros(())
    low, high = np.log(SPREADS[name][1:])
    slope = jax.grad(lambda x: losses(name, eta, x, seen).sum())
    middle = (low + high) / 2
    # Bisecting down to an end takes fifty steps, for which the whole batch would wait.
    slopes = jax.lax.map(slope, jnp.array([low, middle, high]))
    least, most = (slopes > 0).all(), (slopes < 0).all()
    low, high = jnp.where(most, high, low), jnp.where(least, low, high)
    guess = (low + high) / 2
    # The slope grows exponentially; its arcsinh suits Newton's method better.
    return falling_root(lambda x: -jnp.arcsinh(slope(x)), low, high, guess)
