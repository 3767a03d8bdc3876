"""`fit`: from the user's arguments to the best of many searches."""

import collections
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from .._host.cautions import warn
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import REAL, as_number
from .._ingredients.groups import words
from .._ingredients.measures import Measure
from .._ingredients.parameters import declared, find_number
from .._ingredients.seeding import SEED, Seeding, SeedLike, names_seed, plain_seed
from .._models.arguments import single
from .._models.base import Model
from . import optimisers, targets
from .likelihood import Data, choose
from .objective import Objective
from .record import Search
from .result import Fit, in_double
from .search import minimise
from .setup import Setup, Targets
from .space import Space, given_names, members_of
from .targets import Target
from .walks import is_distribution

# About how many points the searches for one series try.
_POINTS_OF_A_FIT = 100


def _groups(model: Model) -> list[str]:
    return list(getattr(getattr(model, "network", None), "groups", ()))


def as_template(model: Model, free: Any) -> Model:
    """The model that a fit keeps."""
    return declared(single(model), given_names(free))


def first_time(series: Targets) -> float:
    return float(min(x.data.time[0] for x in series))


def as_fits(
    model: Model, data: Any, likelihood: Any
) -> tuple[dict[Any, Targets], bool]:
    """The series of each fit by its key, and whether there is one joint fit."""
    series = {None: data} if targets.is_data(data) else data
    series = dict(enumerate(series)) if isinstance(series, Sequence) else series
    if (
        not isinstance(series, Mapping)
        or not series
        or not all(map(targets.is_data, series.values()))
    ):
        raise ValueError(
            "data must be a PrevalenceData or a RateData, or a list or mapping of "
            "them. Make one with read_prevalence, read_rates or those classes."
        )
    measures = [isinstance(key, Measure) for key in series]
    if all(measures):
        return {None: targets.joint(series, likelihood)}, True
    if any(measures):
        raise ValueError(
            "Some keys of data are measures and some are not. Key every series by a "
            "measure for one joint fit, or none for separate fits."
        )
    if isinstance(likelihood, Mapping):
        raise ValueError(
            "likelihood goes by measure only if the keys of data are measures."
        )
    if isinstance(data, Mapping) and len(_groups(model)) > 1:
        warn(
            "Each series is fitted on its own, to the whole population. For one fit "
            'to several groups, key them by measures, such as Share(group="women").'
        )
    return {
        key: [Target(targets.measure_of(x), x, choose(x, likelihood))]
        for key, x in series.items()
    }, False


def seeding_for(model: Model, given: Any, free: Mapping[Any, Any]) -> Any:
    """The seeding, with a part for each that is free."""
    seed = plain_seed(given)
    members = members_of(model, free, seed).values()
    names = [name for names in members for name in names if names_seed(name)]
    if names and isinstance(seed, str):
        raise ValueError(
            f"An endemic start has no {names[0]} to estimate. Take it out of free, or "
            f"give {SEED} a number."
        )
    if SEED not in names and names and isinstance(seed, float):
        chosen = [name.partition(".")[2] for name in names]
        rest = [
            g for g in _groups(model) if not any(words(x) <= words(g) for x in chosen)
        ]
        seed = dict.fromkeys(chosen + rest, seed)
    for name in names:
        find_number(Seeding(seed), name)
    return seed


def _warn_of_swept_times(space: Space, free: Mapping[Any, Any]) -> None:
    """The start of a schedule's names takes in its times, which is rarely meant."""
    for key, names in space.members.items():
        times = [x for x in names if ".times." in x or x.endswith(".midpoint")]
        alike = not (is_distribution(free[key]) and free[key].shape())
        if isinstance(key, str) and alike and 0 < len(times) < len(names):
            other = next(x for x in names if x not in times).rstrip(".0123456789")
            warn(
                f"{key} frees times, such as {times[0]}, along with other values, "
                f"under one prior. Name only the part that is meant, such as {other}."
            )


def _search(
    setup: Setup,
    start: float,
    fits: list[Targets],
    method: optimisers.Method,
    advance: Callable[[float], None],
) -> list[Fit]:
    """Fits that share their start, measures and likelihoods, all in one batch."""
    objective = Objective(setup.model, setup.space, setup.seed, start, fits)
    starts = setup.search.starts
    members = np.repeat(np.arange(len(fits)), starts)
    guesses = setup.first_guesses(objective, len(fits), starts)
    searches = minimise(
        objective, guesses, members, method, advance=lambda x: advance(x * len(fits))
    )
    concluded = []
    for i, series in enumerate(fits):
        series_searches = searches.part(slice(i * starts, (i + 1) * starts))
        series, misfit = setup.weighed(series, objective.firsts, series_searches)
        if setup.joint and any(target.weight < 1 for target in series):
            # A series with correlated errors, such as a smoothed one, gets less weight.
            objective.aim([series])
            series_searches = minimise(objective, series_searches.u, members, method)
        concluded.append(setup.conclude(series, start, series_searches, misfit))
    return concluded


@overload
def fit(model: Model, data: Data, free: Mapping, **options: Any) -> Fit: ...
@overload
def fit(model: Model, data: Mapping, free: Mapping, **options: Any) -> Any: ...
@overload
def fit(model: Model, data: Sequence, free: Mapping, **options: Any) -> list: ...


@in_double
def fit(  # pyright: ignore[reportInconsistentOverload]
    model: Model,
    data: Any,
    free: Mapping[Any, Any],
    *,
    start: float | None = None,
    initial_prevalence: SeedLike = 1e-3,
    likelihood: str | Mapping[Measure, str] | None = None,
    optimizer: Any = "least_squares",
    starts: int | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Estimate some of a model's parameters from data, always in float64.

    Args:
        model: Any model with curves. It gives the fixed values and a first guess.
        data: A `PrevalenceData`, or a `RateData` of infections. A mapping from measures
            to such series is one joint fit. In a list, or a mapping with other keys,
            each series is fitted on its own.
        free: For each parameter to estimate, `(low, high)` or a NumPyro prior. Names
            are those of `parameters`, and `"initial_prevalence"` or its parts. A key
            may also be a tuple of names, or the start of several. Bounds or a prior of
            one number then apply to each; a `RandomWalk`, or a NumPyro prior with as
            many elements, is their joint prior.
        start: The time of the seeding; by default the time of the first value.
        initial_prevalence: As in `solve`, unless it is free.
        likelihood: `"binomial"`, the default for counts; `"beta_binomial"`, for counts
            from several sites; `"survey"`, for surveys that err beyond their sampling,
            each value on its own and all those of a time together;
            `"logit_normal"`, for estimates with 95% bounds or
            standard errors; or `"logit_normal_scaled"`, which fits the size of the
            errors, for estimates without. For rates: `"poisson"`;
            `"negative_binomial"`, the default for five counts or more; `"log_normal"`,
            for rates with bounds; or `"log_normal_scaled"`. In a joint fit it may be a
            mapping by measure.
        optimizer: `"least_squares"` takes damped Gauss-Newton steps
            (Levenberg-Marquardt). `"lbfgs"` is another name for that, and runs no
            L-BFGS. Any optax optimiser, such as `optax.lbfgs()`, may take its place,
            but usually needs many more steps, each of which costs a solve.
        starts: How many searches to run for each series; by default 4, or 1 for
            more than 20 free parameters.
        max_steps: The most steps of a search; 500, or 3,000 for your own optimiser.
        progress: Whether to show a bar; by default, in a terminal or a notebook.

    Returns:
        A `Fit`, or a list or dictionary of them. Among several, a series that cannot be
        fitted has NaN estimates and says why in its `notes`.
    """
    model = as_template(model, free)
    series, joint = as_fits(model, data, likelihood)
    if start is not None:
        REAL.check("start", as_number("start", start))
    seed = seeding_for(model, initial_prevalence, free)
    space, alone = Space.of(model, free, seed), joint or targets.is_data(data)
    _warn_of_swept_times(space, free)
    search = Search.of(len(space.names), optimizer, starts, max_steps)
    setup = Setup(model, dict(free), space, seed, search, joint)
    method = optimisers.method(optimizer)._replace(max_steps=search.max_steps)

    fits: dict[Any, Fit] = {}
    groups: dict[tuple[float, str], list] = collections.defaultdict(list)
    for key, one_series in series.items():
        origin = first_time(one_series) if start is None else float(start)
        try:
            setup.check(one_series, origin)
            groups[origin, one_series[0].likelihood].append(key)
        except ValueError as error:
            if alone:
                raise
            fits[key] = setup.failure(one_series, origin, str(error))

    with (
        wait("Fitting", _POINTS_OF_A_FIT * len(series)),
        progress_bar("Fitting", len(series) - len(fits), progress) as advance,
    ):
        for (origin, _), keys in groups.items():
            fitted = _search(
                setup, origin, [series[key] for key in keys], method, advance
            )
            fits |= zip(keys, fitted, strict=True)
    if alone:
        return fits[None]
    ordered = {key: fits[key] for key in series}
    return ordered if isinstance(data, Mapping) else list(ordered.values())
