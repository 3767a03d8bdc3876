"""From series by sex and age to series by measure."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data import people
from .._host.cautions import warn
from .._ingredients.measures import Measure, Rate, Share
from .targets import is_data, measure_of


def _parts(key: Any) -> list[people.Label]:
    """Each label of a key. One that names more than a sex and ages is kept whole."""
    labels = []
    for text in map(str, key if isinstance(key, tuple) else [key]):
        # A category may come first, as in "Residence : Urban".
        bare = text.rpartition(" : ")[2]
        readings = (people.parts(x) for x in (text, bare))
        known = (x for x in readings if not x.rest and (x.sex is not None or x.age))
        labels.append(next(known, people.Label(None, None, bare)))
    return labels


class Stratum(NamedTuple):
    """The words and the ages that a series is about."""

    words: tuple[str, ...]
    ages: people.Span

    @classmethod
    def of(cls, key: Any, spans: dict[str, people.Span]) -> "Stratum":
        """`spans` has the ages of each label."""
        labels = _parts(key)
        words = [word for x in labels for word in (x.sex or x.rest).split()]
        bands = [spans[x.age] for x in labels if x.age]
        if len(bands) > 1:
            raise ValueError(
                f"{key!r} reads as two bands of age. If a number is a code for a sex "
                "or a group, put its name in its place."
            )
        return cls(tuple(words), bands[0] if bands else (0, math.inf))

    def __str__(self) -> str:
        ages = [] if self.ages == (0, math.inf) else [people.label(self.ages)]
        return " ".join([*self.words, *ages])

    def holds(self, other: "Stratum") -> bool:
        within = self.ages[0] <= other.ages[0] and other.ages[1] <= self.ages[1]
        return self != other and within and set(self.words) <= set(other.words)

    def overlaps(self, other: "Stratum") -> bool:
        (a, b), (c, d) = self.ages, other.ages
        these, others = set(self.words), set(other.words)
        return max(a, c) < min(b, d) and (these <= others or others <= these)


def by_group(
    series: Mapping[Any, Any], measure: Share | Rate | None = None
) -> dict[Measure, Any]:
    """Key series by measures, such as `Share(group="women 15-19")`, for a joint `fit`.

    It knows the usual spellings of sexes and age bands, and keeps other labels as
    words. A total would count its people twice, so it is left out, with a warning, at
    the times at which one of its parts has a value. Series that merely overlap are
    kept, with a warning.

    Args:
        series: What `read_prevalence` or `read_rates` returned, with `by`.
        measure: What they measure; by default `Share()`, or `Rate()` for rates.

    Example:
        >>> import jaxepi as je
        >>> data = je.PrevalenceData([2010], [0.1])
        >>> list(je.by_group({("Female", "Y015_019"): data}))
        [Share(group='women 15-19')]
    """
    if not isinstance(series, Mapping) or not all(map(is_data, series.values())):
        raise ValueError("by_group takes the dictionary that a reader gives with by=.")
    if not isinstance(measure, Share | Rate | None):
        raise ValueError(f"measure must be a Share or a Rate, but is {measure!r}.")
    strata: dict[Stratum, Any] = {}
    spans = people.bands(x.age for key in series for x in _parts(key) if x.age)
    for key in series:
        if (first := strata.setdefault(Stratum.of(key, spans), key)) != key:
            raise ValueError(f"{first!r} and {key!r} are the same people. Keep one.")
    by_measure, totals, times = {}, [], {}
    for stratum, key in strata.items():
        data = series[key]
        parts = [series[k].time for x, k in strata.items() if stratum.holds(x)]
        kept = ~np.isin(data.time, np.concatenate([[], *parts]))
        times[stratum] = set(data.time[kept])
        if not kept.all():
            totals.append(str(stratum) or "everyone")
        if kept.any():
            ungrouped: Any = measure or measure_of(data)
            group = " ".join(filter(None, [ungrouped.group, str(stratum)])) or None
            by_measure[dataclasses.replace(ungrouped, group=group)] = data._rows(kept)
    if totals:
        warn(
            f"These totals overlap their parts, and were left out where they do: "
            f"{', '.join(totals)}. To be spared this warning, choose rows with where=."
        )
    for a, b in itertools.combinations(strata, 2):
        if times[a] & times[b] and a.overlaps(b):
            warn(
                f"The series {str(a)!r} and {str(b)!r} share some people, whom a fit "
                "would count twice. Choose rows with where=."
            )
            break
    return by_measure
