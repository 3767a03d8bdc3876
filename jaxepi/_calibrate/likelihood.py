"""How likely the data are, given the logit of the model's prevalence."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr
from jaxtyping import Array
from scipy.special import logit, ndtri

from .._data.prevalence import PrevalenceData
from .._ingredients.fields import unknown
from .._numerics.roots import falling_root

LIKELIHOODS = ("binomial", "beta_binomial", "logit_normal", "logit_normal_scaled")

# The likelihoods that have a spread of their own: its name, and its range.
SPREADS = {
    "beta_binomial": ("overdispersion", 1e-6, 1.0),
    "logit_normal_scaled": ("scale", 1e-5, 1e2),
}


class Observations(NamedTuple):
    """Data as the likelihoods read it. Rows of zero `weight` are padding."""

    weight: np.ndarray
    value: np.ndarray
    """The number positive, or the logit of the estimate."""
    size: np.ndarray
    """The number tested, or the standard deviation of the logit."""
    censored: np.ndarray

    def padded(self, rows: int) -> "Observations":
        extra = (0, rows - self.weight.size)
        rest = (np.pad(x, extra, mode="edge") for x in self[1:])
        return Observations(np.pad(self.weight, extra), *rest)


def _reported_deviations(data: PrevalenceData) -> np.ndarray:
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


def _has_counts(data: PrevalenceData) -> bool:
    counted = data.tested is not None and np.isfinite(data.tested).all()
    return bool(counted and not data.censored.any())


def choose(data: PrevalenceData, name: str | None) -> str:
    """The likelihood that was asked for, or else the one that suits the data."""
    if name is not None:
        if name not in LIKELIHOODS:
            raise unknown("likelihood", name, LIKELIHOODS)
        return name
    stated = data.standard_error is not None or data.upper is not None
    if _has_counts(data) and not stated:
        several = data.site is not None and len(set(data.site)) > 1
        return "beta_binomial" if several else "binomial"
    known = np.isfinite(_reported_deviations(data)).any()
    return "logit_normal" if known else "logit_normal_scaled"


def observations(data: PrevalenceData, name: str) -> tuple[Observations, list[str]]:
    """The data for a likelihood, and notes on anything that had to be assumed."""
    p, ones, notes = data.prevalence, np.ones(len(data)), []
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
    if (p == 0).any():
        limit = p[p > 0].min() / 2
        notes.append(f"A prevalence of 0 was read as below {limit:.2g}.")
    estimates = np.where(p == 0, p[p > 0].min() / 2, p)
    deviations = _reported_deviations(data)
    known = np.isfinite(deviations)
    if not known.any() and name == "logit_normal":
        raise ValueError(
            "The logit_normal likelihood needs bounds, standard errors or sample "
            "sizes. Use logit_normal_scaled, which fits the size of the errors."
        )
    if known.any() and not known.all():
        notes.append(
            f"{(~known).sum()} of {known.size} values state no usable uncertainty, and "
            "were given the median of the others."
        )
    filler = np.median(deviations[known]) if known.any() else 1.0
    deviations = np.where(known, deviations, filler)
    censored = data.censored | (p == 0)
    return Observations(ones, logit(estimates), deviations, censored), notes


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
    if name.startswith("logit_normal"):
        deviation = seen.size * spread
        z = (seen.value - eta) / deviation
        exact = z**2 / 2 + jnp.log(deviation * np.sqrt(2 * np.pi))
        return jnp.where(seen.censored, -log_ndtr(z), exact) * seen.weight
    n, yes, no = seen.size, seen.value, seen.size - seen.value
    log_ways = gammaln(n + 1) - gammaln(yes + 1) - gammaln(no + 1)
    if name == "binomial":
        rest = yes * jax.nn.log_sigmoid(eta) + no * jax.nn.log_sigmoid(-eta)
    else:
        a, b = jax.nn.sigmoid(eta) / spread, jax.nn.sigmoid(-eta) / spread
        rest = _log_rising(a, yes) + _log_rising(b, no) - _log_rising(1 / spread, n)
    return -(log_ways + rest) * seen.weight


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
