"""The keys of `free` whose parameters are shown as a curve, and not as rows."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._ingredients.parameters import parameters
from .priors import label_of
from .record import Record
from .uncertainty import TAILS
from .walks import RandomWalk, is_distribution

MOST_LISTED = 8
"""A key with more parameters than this is a curve, even if it is not a walk."""


class Knots(NamedTuple):
    """Where in a schedule some successive values lie."""

    times: np.ndarray
    """One for each value. For steps there is one more, and an end may be infinite."""
    names: list[str]
    """Of the parameters that hold those times."""


class ParameterCurve(NamedTuple):
    """A random walk, or the many parameters of another key."""

    name: str
    """The start that its members' names share."""
    members: tuple[str, ...]
    labels: list[str]
    """For each member, its time or the rest of its name."""
    knots: Knots | None
    """If the members are a schedule's values."""
    step: str | None
    """That of a walk, in words."""

    @property
    def description(self) -> str:
        size = f"{len(self.members)} values"
        return f"a random walk of {size}, with {self.step}" if self.step else size

    def evenly(self, most: int) -> list[int]:
        """The places of at most so many members, from the first to the last."""
        last = len(self.members) - 1
        return [*range(0, last, -(-last // max(most - 1, 1))), last]


def _knots(members: Sequence[str], values: Mapping[str, Any]) -> Knots | None:
    schedule, found, first = members[0].rpartition(".values.")
    if not (found and first.isdecimal()):
        return None
    places = range(int(first), int(first) + len(members))
    if list(members) != [f"{schedule}.values.{i}" for i in places]:
        return None
    times, levels = (
        [name for name in values if name.startswith(f"{schedule}.{part}.")]
        for part in ("times", "values")
    )
    if (
        len(levels) == len(times) + 1
    ):  # A `Piecewise` has a value before its first time.
        edges = np.array([-np.inf, *(values[name] for name in times), np.inf], float)
        names = times[max(places.start - 1, 0) : places.stop]
        return Knots(edges[places.start : places.stop + 1], names)
    if len(levels) != len(times):
        return None
    names = times[places.start : places.stop]
    return Knots(np.array([values[name] for name in names], float), names)


def _time_labels(times: np.ndarray, count: int) -> list[str]:
    if len(times) == count:
        return [f"{t:g}" for t in times]
    return [
        f"from {start:g}" if np.isfinite(start) else f"before {end:g}"
        for start, end in zip(times, times[1:], strict=False)
    ]


def _shared_start(members: Sequence[str]) -> str:
    """Up to and with a dot or a space; empty if they share no whole word."""
    start = re.match(r".*[. ]", os.path.commonprefix(list(members)))
    return start[0] if start else ""


def _step(walk: RandomWalk, estimate: float | None) -> str:
    if is_distribution(walk.step):
        return f"an estimated step of {estimate:.3g}"
    least, most = np.min(walk.step), np.max(walk.step)
    return (
        f"a step of {least:g}" if least == most else f"steps of {least:g} to {most:g}"
    )


def parameter_curves(fit: Record) -> list[ParameterCurve]:
    """In the order of `free`."""
    steps = dict(zip(fit._space.walks, fit._steps, strict=False))
    curves, values = [], {}
    for key, members in fit._space.members.items():
        is_walk = isinstance(prior := fit.free[key], RandomWalk)
        if not is_walk and len(members) <= MOST_LISTED:
            continue
        values = values or parameters(fit._template) | fit.estimates
        start, knots = _shared_start(members), _knots(members, values)
        labels = [name.removeprefix(start) for name in members]
        if knots is not None:
            labels = _time_labels(knots.times, len(members))
        name = key if isinstance(key, str) else start[:-1] or label_of(key)
        step = _step(prior, steps.get(key, np.nan)) if is_walk else None
        curves.append(ParameterCurve(name, members, labels, knots, step))
    return curves


def within_curves(fit: Record) -> set[str]:
    """The parameters that need no row of their own: the curves' members and times."""
    names = set()
    for curve in parameter_curves(fit):
        times = curve.knots.names if curve.knots else []
        names |= {*curve.members, *(x for x in times if x not in fit.estimates)}
    return names


def best_intervals(fit: Any) -> tuple[dict[str, tuple[float, ...]], str]:
    """Each estimate with its interval, and whether that is from `draws` or `curvature`.

    It is from draws if the fit has kept any: the largest set, and of those the latest.
    """
    ends, method = fit.intervals.values(), "curvature"
    if fit._drawn:
        values = max((x.values for x in reversed(fit._drawn.values())), key=len)
        ends, method = np.quantile(values, TAILS, axis=0).T.tolist(), "draws"
    pairs = zip(fit.estimates.items(), ends, strict=False)  # Draws have spreads too.
    return {name: (x, *interval) for (name, x), interval in pairs}, method
