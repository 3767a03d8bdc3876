"""`indicators`: the yearly table of a national estimate."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._host.cautions import keeps_warnings
from .._host.waits import wait
from .._ingredients.domains import REAL, as_number
from .._ingredients.measures import DEATH, Count, Measure, Share, Total
from .._ingredients.names import as_names
from .._ingredients.seeding import SeedLike
from .._models.base import Model
from .._programs.devices import on_host
from .intervals import NONE_PER_HEAD, Variants, solve_points
from .subject import Subject, double_precision, structured
from .variables import EVERYONE, INDICATORS

if TYPE_CHECKING:
    import xarray


class GroupMeasures(NamedTuple):
    """The curves from which one group's indicators are found."""

    population: Count
    infected: Count
    prevalence: Share
    infections: Total
    deaths: Total
    uninfected_time: tuple[Total, ...]
    """The person-time in each uninfected state."""

    @property
    def every(self) -> list[Measure]:
        return [*self[:-1], *self.uninfected_time]  # pyright: ignore[reportReturnType]


def _require_distinct(name: str, values: Sequence[Any]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{name} has {value!r} more than once. Keep one.")


def as_years(given: Any) -> np.ndarray:
    """One year or several, as integers if they are all whole."""
    as_number("years", given)
    years = np.atleast_1d(np.asarray(given, float))
    if years.ndim != 1 or not years.size:
        raise ValueError(
            f"years must be a year or a list of them, but has shape {years.shape}."
        )
    REAL.check("years", years)
    if (years == years.round()).all() and np.abs(years).max() < 2**53:
        years = years.astype(int)
    _require_distinct("years", years.tolist())
    return years


def check_years(years: np.ndarray, start: float) -> None:
    """Raise unless the epidemic covers the whole of each year."""
    if years.min() < start:
        raise ValueError(
            f"The year {years.min():g} begins before the epidemic's start, {start:g}. "
            f"Begin the years at {np.ceil(start):g} or later."
        )


def measures_by_group(model: Model, groups: Any) -> dict[str, GroupMeasures]:
    """Raise if the model has no such groups, or cannot count its people."""
    model = structured(model, "indicators")
    graph = model._graph
    names = (EVERYONE,) if groups is None else as_names("groups", groups)
    _require_distinct("groups", names)
    uninfected = [x for i, x in enumerate(graph.states) if i not in graph.infected]
    measures = {}
    for name in names:
        group = None if name == EVERYONE else name
        if group is not None:
            model._strata.groups.picked(group, "groups")
        measures[name] = GroupMeasures(
            Count(graph.states, group=group),
            Count(group=group),
            Share(group=group),
            Total(group=group),
            Total(DEATH, group=group),
            tuple(Total(state, group=group) for state in uninfected),
        )
    return measures


@keeps_warnings
@on_host()
@wait("Finding the indicators")
def indicators(
    subject: Any,
    years: Any,
    groups: str | Sequence[str] | None = None,
    *,
    initial_prevalence: SeedLike | None = None,
    start: float | None = None,
) -> "xarray.Dataset":
    """The people, infections and deaths of each year, by group.

    The year 2020 runs from the time 2020 to 2021. The work is always in float64.

    Args:
        subject: A `PairSystem` or a `PSystem`, or a `Fit` of one. A fit's intervals
            come from the draws that it has kept, or else from 1,000 new ones.
        years: One year or several, which need not be consecutive.
        groups: One selector or several, such as `"women 15-24"`. They may overlap.
            `"all"` is everyone, and the default.
        initial_prevalence: As in `solve`. A fit brings its own.
        start: The time of the seeding; by default the earliest year. A fit brings its
            own.

    Returns:
        A dataset over `year` and `group`. `population`, `infected` and `prevalence` are
        at mid-year. `infections` and `deaths`, from the disease, are those of the
        year, and `incidence` is its infections for each uninfected person-year. Counts
        are per head if the population has no `size`. For a fit these are the values at
        its estimates, and each has a 95% interval in `<name>_lower` and `<name>_upper`.

    Example:
        >>> import jaxepi as je
        >>> steady = je.Partnership(between=("women", "men"), duration=2, degree=0.7)
        >>> sexes = {"women": 1, "men": 1}
        >>> people = je.Population(sexes, {"steady": steady}, mu=0.03, size=1e6)
        >>> model = je.PairSystem(people, je.SI(0.2))
        >>> yearly = je.indicators(model, [2000, 2020], ["all", "women"], start=1980)
        >>> print(yearly.infections.values.round())
        [[274. 137.]
         [804. 402.]]
    """
    with double_precision(subject):
        years = as_years(years)
        one = Subject.of(subject, initial_prevalence, start, years.min())
        check_years(years, one.start)
        by_group = measures_by_group(one.model, groups)
        ts, places = np.unique([years, years + 0.5, years + 1], return_inverse=True)
        wanted = [x for measures in by_group.values() for x in measures.every]
        solved = solve_points(one, Variants.only(one.model), wanted, ts)
    nobody = NONE_PER_HEAD * (one.people or 1.0)
    first, middle, last = places.reshape(3, -1)

    def at_mid_year(measure: Measure) -> np.ndarray:
        return solved.curves[measure][:, 0, middle].clip(0)

    def in_the_year(total: Total) -> np.ndarray:
        curve = solved.curves[total][:, 0]
        return (curve[:, last] - curve[:, first]).clip(0)

    def of_group(measures: GroupMeasures) -> list[np.ndarray]:
        infections = in_the_year(measures.infections)
        person_years = np.sum([in_the_year(x) for x in measures.uninfected_time], 0)
        return [
            at_mid_year(measures.population),
            at_mid_year(measures.infected),
            at_mid_year(measures.prevalence),
            infections,
            infections / np.where(person_years > nobody, person_years, np.inf),
            in_the_year(measures.deaths),
        ]

    values = np.stack([of_group(x) for x in by_group.values()], axis=-1)
    return solved.dataset(
        dict(zip(INDICATORS, values, strict=True)),
        {"year": years, "group": list(by_group)},
    )
