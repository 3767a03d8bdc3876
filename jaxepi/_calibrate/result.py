"""A fitted model, and what can be asked of it."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import jax
import numpy as np
from jaxtyping import Array
from scipy.special import expit, logit

from .._engine import SEED, Predictor
from .._host.files import atomic
from .._ingredients.fields import as_count, unknown
from .._models.base import Model
from .._models.results import Solution
from .._questions.curves import solve
from . import document, posterior, uncertainty
from .likelihood import SPREADS
from .objective import Objective
from .profile import profile
from .record import Record

if TYPE_CHECKING:
    import xarray

P = ParamSpec("P")
T = TypeVar("T")


def in_double(function: Callable[P, T]) -> Callable[P, T]:
    """Run in float64: the curvature's condition number would exhaust float32."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """The result of `fit`. Intervals are at the 95% level.

    Attributes:
        data: What was fitted.
        free: The bounds or prior of each free parameter.
        start: The time of the seeding.
        likelihood: The name of the likelihood.
        estimates: The best value of each free parameter; NaN if the fit failed.
        converged: Whether the search reached an optimum.
        loss: Minus the log likelihood, and minus the log of any priors, at the optimum.
        spread: The likelihood's own fitted scale or overdispersion, if it has one.
        notes: Warnings in words: parameters that the data cannot separate, estimates on
            a bound, signs of a poor fit, or why the fit failed.
    """

    def _require_estimates(self) -> None:
        if not np.isfinite(self.loss):
            raise ValueError(f"This fit has no estimates. {' '.join(self.notes)}")

    @property
    def _sizes(self) -> tuple[str, int, int]:
        return self.likelihood, len(self.data), len(self.free)

    @property
    def model(self) -> Model:
        """The model with the estimates in place."""
        self._require_estimates()
        return self._model

    @property
    def initial_prevalence(self) -> float:
        """The prevalence at `start`, whether estimated or fixed."""
        return self.estimates.get(SEED, self._seed)

    @property
    def _ends(self) -> np.ndarray:
        """The intervals' lower and upper working coordinates, whatever the bounds."""
        reach = uncertainty.multiplier(*self._sizes) * np.diag(self._covariance) ** 0.5
        return self._working + np.outer([-1, 1], reach)

    @functools.cached_property
    @in_double
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each parameter's interval from the curvature, cut off at its bounds."""
        if not np.isfinite(self.loss):
            return dict.fromkeys(self.free, (np.nan, np.nan))
        ends = np.clip(self._ends, *self._space.limits)
        low, high = np.sort(self._space.apply("value", ends), axis=0).tolist()
        return dict(zip(self.free, zip(low, high, strict=True), strict=True))

    def _propagate(self, output: str, at: float, ts: Any = None) -> tuple[Any, ...]:
        """An output, its half-width by the delta method, and where to cut it off."""
        self._require_estimates()
        space, best = self._space, np.array(list(self.estimates.values()))
        predict = Predictor(self._template, space.names, self._seed, output, at, ts)
        value, *slopes = predict(best[None])[0]
        slopes = np.array(slopes).T * np.asarray(space.slopes("value", self._working))
        variance = np.sum((slopes @ self._covariance) * slopes, axis=-1)
        reach = uncertainty.multiplier(*self._sizes) * np.sqrt(variance)
        ends, limits = self._ends, (-np.inf, np.inf)
        # The delta method knows no bounds, so it would extrapolate far beyond them.
        if (ends != np.clip(ends, *space.limits)).any():
            box = np.array(list(self.intervals.values()))
            least, most = uncertainty.attainable(predict, best, box)
            limits = np.minimum(least, value), np.maximum(most, value)
        return value, reach, limits

    @in_double
    def thresholds(self, at: float | None = None) -> dict[str, tuple[float, ...]]:
        """`"r0"` and `"growth_rate"`, each as (estimate, low, high).

        R0 is left out where it has no meaning.

        Args:
            at: The time at which to read any schedules; by default `start`.
        """
        at = self.start if at is None else at
        found = {}
        for name in self._thresholds:
            value, reach, limits = self._propagate(name, at)
            ends = [value - reach, value + reach]
            if name == "r0":
                with np.errstate(over="ignore"):
                    factor = np.exp(reach / value) if 0 < value < np.inf else 1.0
                ends = [value / factor, value * factor]
            found[name] = (float(value), *np.clip(ends, *limits).tolist())
        return found

    def predict(self, ts: Any) -> Solution:
        """The fitted epidemic at the times `ts`."""
        return solve(self.model, ts, self.initial_prevalence, start=self.start)

    @in_double
    def band(self, ts: Any) -> "xarray.Dataset":
        """The fitted `prevalence`, with a `lower` and an `upper` end at each time.

        This is the uncertainty of the curve, given the model, and not of a new survey.
        It is a linear approximation: if the data leave a parameter open, use `sample`.
        """
        import xarray

        ts = np.atleast_1d(np.asarray(ts, float))
        p, reach, limits = self._propagate("prevalence", self.start, ts)
        reach = reach / np.maximum(p * (1 - p), 1e-300)
        curves = p, *(np.clip(expit(logit(p) + x), *limits) for x in (-reach, reach))
        names = ("prevalence", "lower", "upper")
        variables = {k: ("time", x) for k, x in zip(names, curves, strict=True)}
        return xarray.Dataset(variables, {"time": ts})

    @in_double
    def profile(self, name: str, points: int = 16) -> "xarray.Dataset":
        """The profile likelihood of one parameter, refitting the others at each value.

        Returns:
            `deviance` over the parameter's values, with the other parameters' best
            values. The attribute `interval` is where it stays below `limit`; an end
            that the profile does not reach is the bound, or infinite.
        """
        self._require_estimates()
        if name not in self.free:
            raise unknown("free parameter", name, self.free)
        arguments = self._seed, self.start, self.likelihood, [self.data]
        return profile(
            Objective(self._template, self._space, *arguments),
            list(self.free).index(name),
            self._working,
            self._covariance,
            self.loss,
            uncertainty.deviance_limit(*self._sizes),
            as_count("points", points, least=4),
        )

    @in_double
    def sample(
        self,
        key: Array | int,
        *,
        draws: int = 500,
        warmup: int = 300,
        chains: int = 4,
        ts: Any = None,
        progress: bool | None = None,
    ) -> Any:
        """Draw from the posterior by NUTS. This needs `pip install "jaxepi[arviz]"`.

        Bounds act as a prior that is uniform in the logarithm if both are positive, and
        otherwise uniform. A warning is given for divergences, or an R-hat above 1.05.

        Args:
            key: A JAX random key, or a seed.
            draws: How many to keep from each chain.
            warmup: How many to tune with, and discard.
            chains: How many chains to run.
            ts: The times of the sampled curves; by default those of the data.
            progress: Whether to show a bar; by default, in a terminal or a notebook.

        Returns:
            ArviZ data. The `posterior` has the free parameters, `r0` and `growth_rate`
            at `start`, and `prevalence` over `time`; `sample_stats` has `diverging`.
            The posterior's attributes `r_hat` and `divergences` give the worst and the
            count.
        """
        self._require_estimates()
        sizes = {"draws": draws, "warmup": warmup, "chains": chains}
        counts = {name: as_count(name, size) for name, size in sizes.items()}
        return posterior.sample(self, key, ts=ts, progress=progress, **counts)

    def summary(self) -> str:
        """A table of the estimates, R0 and r with their intervals, and any warnings."""
        data, model = self.data, type(self._template).__name__
        place = f" for {data.location}" if data.location else ""
        state = "converged" if self.converged else "NOT converged"
        lines = [f"{model} fitted to {len(data)} values{place}: {state}"]
        if np.isfinite(self.loss):
            error = self.band(data.time).prevalence.values - data.prevalence
            error = np.where(data.censored, np.maximum(error, 0), error)
            spread = ""
            if self.spread is not None:
                spread = f", {SPREADS[self.likelihood][0]} {self.spread:.3g}"
            lines += [
                f"Likelihood {self.likelihood}{spread}; loss {self.loss:.2f}; RMS "
                f"error {100 * np.sqrt(np.mean(error**2)):.2g} percentage points",
                "",
            ]
            rows = {k: (x, *self.intervals[k]) for k, x in self.estimates.items()}
            rows |= {f"{k} at {self.start:g}": x for k, x in self.thresholds().items()}
            width = max(map(len, rows))
            lines.append(f"{'':{width}}  {'estimate':>10}  95% interval")
            for name, values in rows.items():
                x, low, high = (f"{v:.{6 if abs(v) > 1e3 else 4}g}" for v in values)
                lines.append(f"{name:{width}}  {x:>10}  {low} to {high}")
        return "\n".join([*lines, *(f"\nWarning: {note}" for note in self.notes)])

    @in_double
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and data, as JSON that `load_fit` reads."""
        text = document.as_text(self)
        with atomic(path, overwrite=overwrite) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        return f"Fit(estimates={self.estimates}, converged={self.converged})"
