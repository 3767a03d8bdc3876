"""A population's arguments, from tables of people, deaths, births and migration."""

import math
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from ..._data import census
from ..._host.cautions import warn
from ..groups import as_ages, band_labels
from ..schedules import Linear

# Years: before the start, for the growth; and between the points of a schedule.
_PAST, _SPACING = 10, 5


def _require_bands(table: census.ByAge, ages: tuple[int, ...], what: str) -> None:
    if not np.isin(ages, table.edges).all():
        raise ValueError(
            f"The bands {', '.join(band_labels(ages))} cannot be made from those of "
            f"the {what} table: {', '.join(band_labels(table.edges.tolist()))}. Choose "
            "ages at its edges, or use a table of single years."
        )


def _at(table: census.ByAge, t: float) -> np.ndarray:
    return np.array([np.interp(t, table.times, x) for x in np.nan_to_num(table.values)])


def _knots(times: np.ndarray, first: float, last: float) -> list[float]:
    """Both ends, and enough of the times between."""
    knots = [min(first, last)]
    for t in times[(times > first) & (times < last)].tolist():
        if t - knots[-1] >= _SPACING or len(knots) == 1:
            knots.append(t)
    return [*knots, last] if last > knots[-1] else knots


def _entering(table: census.ByAge, age: int, t: float) -> float:
    """The people who reach `age` in a year. After the table, younger cohorts do."""
    last = table.times[-1]
    below = np.append(0, np.cumsum(_at(table, t)))[:-1]
    ages = np.clip(age - max(t - last, 0) + np.array([-2.5, 2.5]), table.edges[0], None)
    return float(np.diff(np.interp(ages, table.edges, below))[0] / np.ptp(ages))


def _timed(knots: list[float], values: np.ndarray) -> Any:
    return Linear(knots, values) if knots[1:] else float(values[0])


def _band_means(
    rates: census.ByAge, people: census.ByAge, ages: tuple, knots: list[float]
) -> np.ndarray:
    """By knot and band, the table's mean rate, weighted by the people at first."""
    years = np.arange(ages[0], max(rates.edges[-1], people.edges[-1]) + 1)
    weights = _at(people, knots[0]) / np.append(np.diff(people.edges), 1)
    weights = weights[np.searchsorted(people.edges, years, "right") - 1]
    weights *= years <= people.edges[-1]
    rows, band = (np.searchsorted(x, years, "right") - 1 for x in (rates.edges, ages))
    means = np.array([np.bincount(band, weights * _at(rates, t)[rows]) for t in knots])
    return means / np.bincount(band, weights)


def _mortality_knots(
    times: np.ndarray, start: float, until: float | None, resumed: float | None
) -> tuple[list[float], list[float]]:
    """Those up to `until`, and those from `resumed`."""
    if until is None and resumed is not None:
        raise ValueError(
            "mortality_from ends the years whose death rates are passed over, so give "
            "mortality_until for their beginning."
        )
    until = float(times[-1] if until is None else until)
    if not until >= times[0] - _SPACING / 2:
        raise ValueError(
            f"mortality_until is {until:g}, but the first death rates are those of "
            f"{times[0]:g}. Use a table that goes back as far."
        )
    if resumed is None:
        return _knots(times, start, until), []
    if not until < resumed <= times[-1] + _SPACING / 2:
        raise ValueError(
            f"mortality_from is {resumed:g}, but must come after mortality_until, "
            f"{until:g}, and not after the last death rates, those of {times[-1]:g}."
        )
    later = _knots(times, float(resumed), max(float(times[-1]), resumed))
    return _knots(times, start, until), later


def _mortality(
    rates: census.ByAge,
    people: census.ByAge,
    ages: tuple,
    earlier: list[float],
    later: list[float],
) -> list[Any]:
    """Each band's rate at these knots, joined on the logarithm between the two sets."""
    if people.edges[-1] < min(rates.edges[-1], census.OLDEST):
        warn(
            f"The population table has no bands above {people.edges[-1]}, so all who "
            "are older were given the death rate of that age. Use a fuller table."
        )
    # A blank among the oldest ages lies within the open band below it.
    rates = rates._replace(values=rates.values.copy())
    for i, j in np.argwhere(np.isnan(rates.values)):
        rates.values[i, j] = rates.values[i - 1, j]
    knots = earlier + later
    means = _band_means(rates, people, ages, knots)
    if means.max() > 1:
        raise ValueError(
            f"A death rate in the mortality table reaches {means.max():.3g} a year. It "
            "must hold deaths per person-year, and not per thousand, unless a line "
            "such as 'per 1000' above its header says so."
        )
    if later:
        gap, place = later[0] - earlier[-1], len(earlier)
        passed = np.linspace(0, 1, math.ceil(gap / _SPACING) + 1)[1:-1, None]
        joined = means[place - 1] ** (1 - passed) * means[place] ** passed
        knots[place:place] = (earlier[-1] + gap * passed[:, 0]).tolist()
        means = np.insert(means, place, joined, axis=0)
    return [_timed(knots, x) for x in means.T]


def _fertility(
    rates: census.ByAge, people: dict[str, census.ByAge], ages: tuple, start: float
) -> dict[str, Any]:
    """The rates of the bands that have any."""
    if "women" not in people or ages[0] != 0:
        raise ValueError(
            "fertility needs a population table by sex, for the mothers, and ages that "
            "begin at 0, for the newborn."
        )
    rates = rates._replace(
        edges=np.array([-1, *rates.edges, rates.end], int),
        values=np.pad(rates.values, ((1, 1), (0, 0))),
    )
    knots = _knots(rates.times, start, max(float(rates.times[-1]), start))
    means = _band_means(rates, people["women"], ages, knots)
    by_band = zip(band_labels(ages), means.T, strict=True)
    return {f"women {band}": _timed(knots, x) for band, x in by_band if x.any()}


def read_demography(
    population: Any,
    mortality: Any = None,
    *,
    location: str | int | None,
    ages: Iterable[int],
    start: float,
    mortality_until: float | None = None,
    mortality_from: float | None = None,
    fertility: Any = None,
    migration: Any = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
) -> dict[str, Any]:
    """Read the UN's World Population Prospects, as arguments for `Population`.

    Tables may be long or wide, by single years of age or by bands. The UN's own files
    count thousands; any other should say "in thousands" or "in people" in a title or
    its header, or its unit is guessed, with a warning.

    Args:
        population: A file of people by age and year, or one for each of `"women"` and
            `"men"` in a dictionary. Any file may be a list of files, and a text may be
            a `.gz` or a `.zip`.
        mortality: Likewise, of deaths per person-year.
        location: A name, or a numeric or ISO code; `None` if each table has one place.
        ages: As in `Population`. They must be edges of the tables' bands.
        start: The year in which the model starts.
        mortality_until: The year after which death rates are held. The UN's include
            deaths from AIDS, so for HIV give a year before the epidemic.
        mortality_from: The year from which the table's death rates are used again.
            Those between the two years are joined on the logarithm.
        fertility: A file of births for each woman and year, by age; or a dictionary of
            the `"total"` fertility and its shares `"by_age"`.
        migration: A file of the net numbers of migrants, or of their rate.
        encoding: As in `read_prevalence`, for every table.
        decimal: Likewise, for those whose figures do not show their decimal mark.
        dayfirst: Likewise.

    Returns:
        `groups` (`"women"` and `"men"`, or `"all"`), `ages`, `size` (the people of
        those ages at `start`), `growth` (theirs, over the ten years before), `entrants`
        and, with `mortality`, `mu`. Beyond the table's last year, entrants follow its
        younger cohorts, and are then held. `fertility` takes the place of `entrants`,
        and `migration` is a rate.
    """
    reading = census.Reading(
        location,  # pyright: ignore[reportArgumentType]
        decimal=decimal,
        dayfirst=dayfirst,
        encoding=encoding,
    )
    ages, people = as_ages(ages), census.read(population, reading, "population")
    for table in people.values():
        _require_bands(table, ages, "population")
    first = max(x.times.item(0) for x in people.values())
    last = min(x.times.item(-1) for x in people.values())
    if not first <= start <= last or first == last:
        raise ValueError(
            f"The population table runs from {first:g} to {last:g}. It needs two "
            f"years or more, around the start, {start:g}."
        )

    def adults(t: float) -> float:
        return float(sum(_at(x, t)[x.edges >= ages[0]].sum() for x in people.values()))

    before = max(start - _PAST, first)
    after = start if before < start else min(start + _PAST, last)
    entrants = {}
    for sex, table in people.items():
        ahead = max(ages[0] - table.edges[0] - 2.5, 0)
        later = np.append(table.times, last + np.arange(_SPACING, ahead, _SPACING))
        knots = _knots(later, start, last + ahead)
        entrants[sex or "all"] = knots, [_entering(table, ages[0], t) for t in knots]
    total = sum(x[0] for _, x in entrants.values())
    arguments = {
        "groups": {name: x[0] / total for name, (_, x) in entrants.items()},
        "ages": ages,
        "size": adults(start),
        "growth": float(np.log(adults(after) / adults(before)) / (after - before)),
        "entrants": {name: Linear(*x) for name, x in entrants.items()},
    }
    if not 2e4 < arguments["size"] < 2e10:
        warn(
            f"The population table gives {arguments['size']:,.0f} people. If that is "
            "wrong by a thousand, set size yourself."
        )
    if fertility is not None:
        rates = census.read_fertility(fertility, reading)
        arguments["fertility"] = _fertility(rates, people, ages, start)
        del arguments["entrants"]
    if migration is not None:
        times, net = census.read_migration(migration, reading, people)
        # Later migrants have no population to be divided by.
        since, until = np.searchsorted(times, [start, last], "right")
        kept = slice(max(since - 1, 0), until + 1)
        arguments["migration"] = _timed(times[kept].tolist(), net[kept])
        # Migrants are of all ages alike, so only natural growth shapes the ages.
        past = before + (after - before) * (np.arange(_PAST) + 0.5) / _PAST
        nearest = abs(past[:, None] - times[None]).argmin(axis=1)
        arguments["growth"] -= float(net[nearest].mean())
    if mortality is None:
        return arguments
    rates, arguments["mu"] = census.read(mortality, reading, "mortality"), {}
    for sex, table in people.items():
        if (sex_rates := rates.get(sex, rates.get(""))) is None:
            raise ValueError(
                f"The mortality table has no rates for {sex or 'both sexes together'}."
            )
        _require_bands(sex_rates, ages, "mortality")
        knots = _mortality_knots(
            sex_rates.times, start, mortality_until, mortality_from
        )
        values = _mortality(sex_rates, table, ages, *knots)
        names = (f"{sex} {band}".strip() for band in band_labels(ages))
        arguments["mu"] |= dict(zip(names, values, strict=True))
    return arguments
