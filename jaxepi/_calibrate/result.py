"""A fitted model, and what can be asked of it."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from .._evaluate import side_by_side
from .._host.files import atomic
from .._host.spelling import unknown
from .._host.waits import wait
from .._ingredients.domains import as_count
from .._ingredients.measures import Measure, Share
from .._models.base import Model
from .._models.results import Solution
from .._programs.devices import on_host
from .._questions.curves import solve
from . import bands, document, draws, nuts, scores, summary, uncertainty
from .profile import profile
from .record import Record

if TYPE_CHECKING:
    import xarray

P = ParamSpec("P")
T = TypeVar("T")
_PREVALENCE = Share()


def in_double(function: Callable[P, T]) -> Callable[P, T]:
    """Run `on_host`, and in float64: the curvature would exhaust float32."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True), on_host():
            return function(*args, **kwargs)

    return wrapped


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """The result of `fit`. Intervals are at the 95% level.

    Attributes:
        data: What was fitted; for a joint fit, by measure.
        free: The bounds and priors, as they were given.
        start: The time of the seeding.
        likelihood: The name of the likelihood; for a joint fit, by measure.
        estimates: The best value of each free parameter; NaN if the fit failed.
        converged: Whether the search reached an optimum.
        loss: Minus the log likelihood, and minus the log of any priors, at the optimum.
        spread: The likelihood's own fitted scale or overdispersion, or `None`; for a
            joint fit, by measure. That of `"survey"` maps `"scatter"` and `"shift"` to
            their estimates.
        notes: Warnings in words: parameters that the data cannot separate, estimates on
            a bound, signs of a poor fit, or why the fit failed.
    """

    _assessment: Any = None
    """What a scenario asked for beside the estimates. It is not saved."""

    def _require_estimates(self) -> None:
        if not np.isfinite(self.loss):
            raise ValueError(f"This fit has no estimates. {' '.join(self.notes)}")

    @property
    def model(self) -> Model:
        """The model with the estimates in place."""
        self._require_estimates()
        return self._model

    @property
    def initial_prevalence(self) -> Any:
        """The seeding at `start`, whether estimated or fixed, as `solve` takes it."""
        return self._seeding

    @property
    @in_double
    def steps(self) -> dict[Any, float]:
        """The estimated step of each `RandomWalk` whose step has a prior, by key."""
        return dict(zip(self._space.walks, self._steps, strict=True))

    @property
    def _ends(self) -> np.ndarray:
        """The intervals' lower and upper working coordinates, whatever the bounds."""
        half_width = self._multiplier * np.diag(self._covariance) ** 0.5
        return self._working + np.outer([-1, 1], half_width)

    @functools.cached_property
    @in_double
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each parameter's interval from the curvature, cut off at its bounds."""
        if not np.isfinite(self.loss):
            return dict.fromkeys(self.estimates, (np.nan, np.nan))
        ends = uncertainty.intervals(
            self._space, self._ends, self._working, self._covariance
        )
        return dict(zip(self.estimates, map(tuple, ends.T.tolist()), strict=True))

    @in_double
    @wait("Finding R0 and the growth rate")
    def thresholds(self, at: float | None = None) -> dict[str, tuple[float, ...]]:
        """`"r0"` and `"growth_rate"`, each as (estimate, low, high).

        R0 is left out where it has no meaning.

        Args:
            at: The time at which to read any schedules; by default `start`.
        """
        self._require_estimates()
        at, box = self.start if at is None else at, None
        if (self._ends != np.clip(self._ends, *self._space.limits)).any():
            box = np.array(list(self.intervals.values()))
        one = functools.partial(bands.threshold, self, at=at, box=box)
        tasks = {x: functools.partial(one, x) for x in self._thresholds}
        return side_by_side(tasks, "R0 and the growth rate")

    def predict(
        self, ts: Any, *, measures: Mapping[str, Measure] | None = None
    ) -> Solution:
        """The fitted epidemic at the times `ts`, from its own seeding and start."""
        return solve(
            self.model, ts, self.initial_prevalence, start=self.start, measures=measures
        )

    @in_double
    @wait("Finding a band")
    def band(
        self, ts: Any, measure: Measure = _PREVALENCE, *, key: Array | int = 0
    ) -> "xarray.Dataset":
        """A fitted curve, with a `lower` and an `upper` end at each time.

        This is the uncertainty of the curve, given the model, and not of a new survey.
        It is a linear approximation where a check finds that sound, and otherwise comes
        from `draws(key)`; `attrs["method"]` says which.

        Returns:
            A dataset over `time`. The curve is `prevalence` for `Share()`, and
            otherwise `value`.
        """
        import xarray

        self._require_estimates()
        if not isinstance(measure, Measure):
            raise ValueError(
                f"measure must be a Share, Rate or Total, but is {measure!r}."
            )
        ts = np.atleast_1d(np.asarray(ts, float))
        curves, method = bands.band(self, ts, measure, key)
        names = ("prevalence" if measure == _PREVALENCE else "value", "lower", "upper")
        variables = {k: ("time", x) for k, x in zip(names, curves, strict=True)}
        return xarray.Dataset(variables, {"time": ts}, {"method": method})

    @in_double
    def draws(
        self,
        key: Array | int,
        count: int = 1000,
        *,
        method: str | None = None,
        progress: bool | None = None,
    ) -> "xarray.Dataset":
        """Parameter sets from the posterior.

        Bounds act as a prior that is uniform in the logarithm if both are positive, and
        otherwise uniform. The fit keeps its draws, and saves them. A warning is given
        if they cannot be trusted.

        Args:
            key: A JAX random key, or a seed.
            count: How many to return. If the fit has kept as many for this key, they
                are the first of those.
            method: `"laplace"`, from the curvature; `"importance"` sampling;
                `"tempering"`; or `"nuts"`. By default it is the cheapest that passes
                its own check.
            progress: Whether to show a bar; by default, in a terminal or a notebook.

        Returns:
            The free parameters and any spreads, over `draw`. `attrs["method"]` names
            the method, `attrs["effective_size"]` is about how many independent draws
            they are worth, and `attrs["pareto_k"]` says how heavy the tail of their
            weights is.
        """
        self._require_estimates()
        count = as_count("count", count)
        return draws.draws(self, key, count, progress, method, at_hand=False)

    @in_double
    def _draws_at_hand(
        self, key: Array | int, count: int = 1000, progress: bool | None = None
    ) -> "xarray.Dataset":
        """`draws`; but any that the user has made will do, with their warnings."""
        self._require_estimates()
        return draws.draws(self, key, count, progress)

    @in_double
    @wait("Scoring a forecast")
    def score(self, data: Any, key: Array | int = 0) -> "xarray.Dataset":
        """Predict data that the fit has not seen, and score the predictions.

        A prediction has the uncertainty of the draws, and the error of the fit's own
        likelihood for a row of that sample size.

        Args:
            data: A series, or a mapping from measures to series, as for `fit`. They
                need not be measures that were fitted.
            key: That of the draws. All that the fit has kept for it are used; if there
                are none, 1,000 are drawn.

        Returns:
            A dataset over `value`, with the coordinates `series` and `time`. It has
            what was `observed`; the median `predicted` and the `lower` and `upper` end
            of the 95% predictive interval; the `quantile` of the observed value among
            the predicted, with ties counted half; the continuous ranked probability
            score, `crps`; and the series' last fitted value, `repeated`.
        """
        self._require_estimates()
        return scores.score(self, data, key)

    @in_double
    @wait("Finding a profile")
    def profile(self, name: str, points: int = 16) -> "xarray.Dataset":
        """The profile likelihood of one parameter, refitting the others at each value.

        Returns:
            `deviance` over the parameter's values, with the other parameters' best
            values. The attribute `interval` is where it stays below `limit`; an end
            that the profile does not reach is the bound, or infinite.
        """
        self._require_estimates()
        if name not in self.estimates:
            raise unknown("free parameter", name, self.estimates)
        held = list(self.estimates).index(name)
        if not self._space.axes[held].is_elementwise:
            raise ValueError(
                f"The prior of {name} constrains it with others, so it cannot be held "
                "on its own. Use draws."
            )
        best = self._objective.assess(*self._optimum, np.zeros(1, int))
        return profile(
            self._objective,
            held,
            self._working,
            self._covariance,
            float(best.loss[0]),
            uncertainty.deviance_limit(self._targets, self._space.degrees_of_freedom),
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
        """Draw from the posterior by NUTS, which is slower than `draws`.

        This needs the `arviz` extra.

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
        return nuts.sample(self, key, ts=ts, progress=progress, **counts)

    @in_double
    def summary(self) -> str:
        """The estimates, R0 and r with intervals, what was fixed, and warnings."""
        rows = {}
        if np.isfinite(self.loss):
            rows = {k: (x, *self.intervals[k]) for k, x in self.estimates.items()}
            rows |= {f"{k} at {self.start:g}": x for k, x in self.thresholds().items()}
        return summary.summary(self, rows)

    @in_double
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and data, as JSON that `load_fit` reads."""
        text = document.as_text(self)
        with atomic(path, overwrite=overwrite) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        return f"Fit(estimates={self.estimates}, converged={self.converged})"
