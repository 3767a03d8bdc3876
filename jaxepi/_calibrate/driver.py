"""`fit`: from the user's arguments to the best of many searches."""

import collections
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from .._data.prevalence import PrevalenceData
from .._engine import SEED
from .._host.progress import progress_bar
from .._ingredients.fields import PROBABILITY, REAL, as_count, as_number
from .._ingredients.parameters import parameters
from .._models.base import Model
from .._questions.arguments import single
from . import optimisers, uncertainty
from .likelihood import SPREADS, choose, observations
from .objective import Objective
from .result import Fit, in_double
from .search import Searches, minimise
from .space import Space

_CANDIDATES_PER_START = 8


class _Setup(NamedTuple):
    """What the fits of all series share."""

    model: Model
    free: dict[str, Any]
    space: Space
    seed: float

    def failure(self, data: PrevalenceData, start: float, name: str, why: str) -> Fit:
        size = len(self.free)
        return Fit(
            *(data, self.free, start, name, dict.fromkeys(self.free, np.nan)),
            *(False, np.inf, None, (why,)),
            *(self.model, self.seed, np.full((size, size), np.nan)),
        )

    def check(self, data: PrevalenceData, start: float, name: str) -> None:
        if len(data) < len(self.free) + (name in SPREADS):
            raise ValueError(
                f"{len(data)} values are too few for {len(self.free)} free parameters"
                f"{' and the size of the errors' * (name in SPREADS)}."
            )
        if data.time[0] < start:
            raise ValueError(
                f"The data begin at {data.time[0]:g}, before the start, {start:g}. "
                "Pass an earlier start, or drop rows with data.between(first, last)."
            )
        self.model._check_times(data.time - start)
        observations(data, name)

    def first_guesses(
        self, objective: Objective, count: int, starts: int
    ) -> np.ndarray:
        """For each series, the model's own values and the best of a scattered set."""
        space = self.space
        values = parameters(self.model) | {SEED: self.seed}
        own = space.apply("working", np.array([[values[k] for k in space.names]]))
        own = np.clip(np.nan_to_num(space.apply("search", own)), -1.5, 1.5)
        u = np.concatenate(
            [own, space.candidates(_CANDIDATES_PER_START * starts, 0)[1:]]
        )
        curves, losses = objective.curves(u), []
        for batch in np.array_split(np.arange(count), -(-count // 16)):
            rows = np.tile(np.arange(len(u)), len(batch))
            losses.append(
                objective.assess(u[rows], curves[rows], batch.repeat(len(u))).loss
            )
        loss = np.concatenate(losses).reshape(count, len(u))
        loss[:, 0] = np.where(np.isfinite(loss[:, 0]), -np.inf, np.inf)
        return u[np.argsort(loss, kind="stable")[:, :starts].ravel()]

    def conclude(
        self, data: PrevalenceData, start: float, name: str, searches: Searches
    ) -> Fit:
        """The fit of one series, from all its searches."""
        space, (u, points, converged) = self.space, searches
        best = int(np.argmin(points.loss - 1e-3 * converged))
        if not np.isfinite(points.loss[best]):
            why = "No starting point could be solved. Check the bounds and the model."
            return self.failure(data, start, name, why)
        ends = np.asarray(space.apply("searched", u))
        z, information = ends[best], points.information[best]
        covariance = uncertainty.covariance(space, z, information)
        sizes = name, len(data), len(self.free)
        reach = uncertainty.multiplier(*sizes)
        notes = []
        if not converged[best]:
            notes.append(
                "The search did not converge, so the estimates may be far from the "
                "best. Raise max_steps, narrow the bounds, or fix some parameters."
            )
        notes += uncertainty.identifiability(space, information, reach)
        notes += uncertainty.bounds_reached(space, z)
        close = 2 * (points.loss - points.loss[best]) < uncertainty.deviance_limit(
            *sizes
        )
        far = (np.abs(ends - z) > reach * np.sqrt(np.diag(covariance))).any(axis=1)
        if (converged & close & far).any():
            notes.append(
                "Another optimum outside these intervals fits about as well. Check "
                "with profile or sample."
            )
        residuals = points.residuals[best, : len(data)]
        notes += uncertainty.misfit(data, name, residuals, len(self.free))
        if name == "logit_normal_scaled" and points.log_spread[best] < np.log(1e-3):
            notes.append(
                "The curve passes through the data almost exactly, as when they are "
                "constant after rounding. That says nothing of their true error, so "
                "the intervals are far too narrow. Give bounds or sample sizes."
            )
        values = np.asarray(space.apply("value", z)).tolist()
        return Fit(
            data,
            self.free,
            start,
            name,
            dict(zip(self.free, values, strict=True)),
            bool(converged[best]),
            float(points.loss[best]),
            float(np.exp(points.log_spread[best])) if name in SPREADS else None,
            (*notes, *observations(data, name)[1]),
            self.model,
            self.seed,
            covariance,
        )


def _as_series(data: Any) -> dict[Any, PrevalenceData]:
    if isinstance(data, PrevalenceData):
        return {None: data}
    series = data
    if isinstance(data, Sequence):
        series = dict(enumerate(data))
    if (
        not isinstance(series, Mapping)
        or not series
        or not all(isinstance(x, PrevalenceData) for x in series.values())
    ):
        raise ValueError(
            "data must be a PrevalenceData, or a list or mapping of them. Make one "
            "with read_prevalence, PrevalenceData or PrevalenceData.from_dataframe."
        )
    return dict(series)


@overload
def fit(model: Model, data: PrevalenceData, free: Mapping, **options: Any) -> Fit: ...
@overload
def fit(model: Model, data: Mapping, free: Mapping, **options: Any) -> dict: ...
@overload
def fit(model: Model, data: Sequence, free: Mapping, **options: Any) -> list: ...


@in_double
def fit(  # pyright: ignore[reportInconsistentOverload]
    model: Model,
    data: Any,
    free: Mapping[str, Any],
    *,
    start: float | None = None,
    initial_prevalence: float = 1e-3,
    likelihood: str | None = None,
    optimizer: Any = "least_squares",
    starts: int = 4,
    max_steps: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Estimate some of a model's parameters from prevalence data, always in float64.

    Args:
        model: Any model with curves. It gives the fixed values and a first guess.
        data: A `PrevalenceData`; or a list or mapping of them, each fitted on its own.
        free: For each parameter to estimate, `(low, high)` or a NumPyro prior. Names
            are those of `parameters`, and `"initial_prevalence"`.
        start: The time of the seeding; by default the time of the first value.
        initial_prevalence: The prevalence at `start`, unless it is free.
        likelihood: `"binomial"`, the default for counts; `"beta_binomial"`, for counts
            from several sites; `"logit_normal"`, for estimates with 95% bounds or
            standard errors; or `"logit_normal_scaled"`, which fits the size of the
            errors, for estimates without.
        optimizer: `"least_squares"` takes damped Gauss-Newton steps
            (Levenberg-Marquardt). `"lbfgs"` is another name for that, and runs no
            L-BFGS. Any optax optimiser, such as `optax.lbfgs()`, may take its place,
            but usually needs many more steps, each of which costs a solve.
        starts: How many searches to run for each series.
        max_steps: The most steps of a search; 500, or 3,000 for your own optimiser.
        progress: Whether to show a bar; by default, in a terminal or a notebook.

    Returns:
        A `Fit`, or a list or dictionary of them. Among several, a series that cannot be
        fitted has NaN estimates and says why in its `notes`.
    """
    model, series = single(model), _as_series(data)
    PROBABILITY.check(SEED, seed := as_number(SEED, initial_prevalence))
    if start is not None:
        REAL.check("start", as_number("start", start))
    setup = _Setup(model, dict(free or {}), Space.of(model, free), float(seed))
    starts = as_count("starts", starts)
    method = optimisers.method(optimizer)
    if max_steps is not None:
        method = method._replace(max_steps=as_count("max_steps", max_steps))

    fits: dict[Any, Fit] = {}
    groups: dict[tuple[float, str], list] = collections.defaultdict(list)
    for key, one in series.items():
        origin = float(min(one.time, default=0.0) if start is None else start)
        name = choose(one, likelihood)
        try:
            setup.check(one, origin, name)
            groups[origin, name].append(key)
        except ValueError as error:
            if isinstance(data, PrevalenceData):
                raise
            fits[key] = setup.failure(one, origin, name, str(error))

    def solve_group(origin: float, name: str, keys: list, advance: Callable) -> None:
        members = [series[key] for key in keys]
        objective = Objective(model, setup.space, setup.seed, origin, name, members)
        u, points, converged = minimise(
            objective,
            setup.first_guesses(objective, len(keys), starts),
            np.repeat(np.arange(len(keys)), starts),
            method,
            advance=lambda share: advance(share * len(keys)),
        )
        for i, key in enumerate(keys):
            rows = slice(i * starts, (i + 1) * starts)
            own = Searches(
                u[rows], points._make(x[rows] for x in points), converged[rows]
            )
            fits[key] = setup.conclude(series[key], origin, name, own)

    with progress_bar("Fitting", len(series) - len(fits), progress) as advance:
        for (origin, name), keys in groups.items():
            solve_group(origin, name, keys, advance)
    if isinstance(data, PrevalenceData):
        return fits[None]
    ordered = {key: fits[key] for key in series}
    return ordered if isinstance(data, Mapping) else list(ordered.values())
