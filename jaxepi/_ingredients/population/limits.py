"""Figures that no population can have, and what to say about them."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics import safe
from .strata import Sides
from .survey import Survey

# Partners are gained at a rate inverse to the number who have room for one. With fewer
# than this, rounding spoils the curves. It is a little under the 1e-6 that users see.
_LEAST_ROOM = 0.99e-6


class Limit(eqx.Module):
    """A condition, and a message to fill with `figures` if it is not met."""

    met: Array
    message: str = eqx.field(static=True)
    figures: dict[str, Any]
    """Numbers, or arrays by group. The message may also name the `group` and `kind`."""
    kind: str = eqx.field(static=True)

    def check(self, groups: tuple[str, ...]) -> None:
        for g in np.flatnonzero(~np.asarray(self.met)):
            figures = {
                name: np.broadcast_to(x, self.met.shape).flat[g]
                for name, x in self.figures.items()
            }
            raise ValueError(
                self.message.format(group=repr(groups[g]), kind=self.kind, **figures)
            )


def _both_sides(survey: Survey, sides: Sides) -> Limit:
    first, last = (survey.mixing[sides.name].totals[i] for i in (0, -1))
    return Limit(
        (first > 0) == (last > 0),
        "One side of {kind}.between is empty: its groups report no such contacts, "
        "and the other side does. Give both sides a degree or a rate above 0.",
        {},
        sides.name,
    )


def _demographic(survey: Survey) -> Iterator[Limit]:
    demography: Any = survey.demography
    exits = demography.growth + demography.leaving
    lasting = (survey.shares > 0).all() & (demography.turnover > 0)
    closed = (exits == 0).all() & (not survey.strata.groups.ages)
    yield Limit(
        lasting | closed | (exits + survey.strata.ageing > 0),
        "In {group}, mu + growth is {rate:.4g}, so their share would rise for ever. "
        "Give them a mu that makes it positive.",
        {"rate": exits},
        "",
    )
    yield Limit(
        survey.shares > 1e3 * safe.negligible(),
        "The moves empty {group}, since nobody enters a closed population. Make them "
        "balanced, or set mu above 0.",
        {},
        "",
    )


def _stranded(survey: Survey) -> Iterator[Limit]:
    for name, mixing in survey.mixing.items():
        if mixing.stranded is not None:
            yield Limit(
                ~mixing.stranded,
                "{kind}.age_gap leaves {group} without partners: nobody within its "
                "limits reports any. Widen the limits, or give that band none.",
                {},
                name,
            )


def _independent(survey: Survey, sides: Sides) -> Iterator[Limit]:
    name, separation = sides.name, survey.stationary[sides.name].separation
    duration, mean = survey.kinds[name].duration, survey.mean(name)
    yield Limit(
        separation * duration >= -4 * safe.given_epsilon(),
        "{kind}.duration is {duration:.4g}, but can be at most 1 / (2 mu) = "
        "{most:.4g}, when only death ends a partnership. Shorten it, or lower mu.",
        {"duration": duration, "most": 1 / (1 / duration - separation)},
        name,
    )
    capacity = 1.0 * sides.capacity
    room = jnp.maximum(4 * safe.epsilon() * capacity, _LEAST_ROOM)
    yield Limit(
        (mean < capacity - room) | (capacity == 0),
        "{kind}.degree is {mean:.4g} for {group} once the sides are balanced, but must "
        "be below the capacity, {capacity:g}, by 1e-6 or more. Lower the degree to "
        "leave free sites, or raise {kind}.capacity. If that is not the degree that "
        "you gave, check between: it allows partners only across its two sides.",
        {"mean": mean, "capacity": capacity},
        name,
    )


def _concurrent(survey: Survey, sides: Sides) -> Limit:
    name, n = sides.name, 1.0 * sides.capacity
    given, mean = survey.given(name, "concurrent"), survey.mean(name)
    share = jnp.stack([0.0 if x is None else x for x in given])
    factor = survey.mixing[name].factor
    low = safe.divide((mean - 1) / np.maximum(n - 1, 1), factor)
    high = safe.divide(jnp.where(n > 1, mean / 2, 0.0), factor)
    free = np.array([x is None for x in given]) | (n == 0)
    return Limit(
        free | ((share > low) & ((share < high) | (share == 0))),
        "{kind}.concurrent is {share:.4g} for {group}, but with a balanced degree of "
        "{mean:.4g} and a capacity of {n:g} it must lie between {low:.4g} and "
        "{high:.4g}. Change it, {kind}.degree or {kind}.capacity, which must be 2 or "
        "more for any concurrency.",
        {
            "share": share,
            "mean": mean,
            "n": n,
            "low": jnp.maximum(low, 0),
            "high": high,
        },
        name,
    )


def _if_partnered(survey: Survey, sides: Sides) -> Iterator[Limit]:
    name, strata = sides.name, survey.strata
    ratios, partnered = (
        survey.kinds[name].if_partnered,
        1 - survey.distributions[name][:, 0],
    )
    most = (
        jnp.zeros_like(partnered).at[strata.group].max(survey.joint.relative_rate[name])
    )
    message = (
        "With {kind}.if_partnered, some in {group} would need a chance of "
        "{chance:.4g} to have such a partner. "
    )
    figures = {"chance": most * partnered}
    if len(ratios) == 1:
        other = 1 - survey.distributions[ratios.names[0]][:, 0]
        low = jnp.maximum(safe.divide(partnered - (1 - other), other), 0.0)
        figures |= {
            "low": low,
            "high": safe.divide(1 - other, partnered - other, jnp.inf),
        }
        message += "Keep the ratio between {low:.4g} and {high:.4g}"
    else:
        message += "Move the ratios towards 1"
    yield Limit(
        most * partnered < 1, message + ", or lower {kind}.degree.", figures, name
    )


def _dependent(survey: Survey, sides: Sides) -> Iterator[Limit]:
    name, kind = sides.name, survey.kinds[sides.name]
    if kind.concurrent is not None:
        yield _concurrent(survey, sides)
    distribution, mean = survey.distributions[name], survey.mean(name)
    yield Limit(
        distribution[:, 0] > 0,
        "Balancing the sides multiplies the shares in {kind}.degree by {factor:.4g} "
        "for {group}, which leaves nobody single; the most is {most:.4g}. Bring the "
        "two sides' totals closer.",
        {
            "factor": (factor := survey.mixing[name].factor),
            "most": safe.divide(factor, 1 - distribution[:, 0]),
        },
        name,
    )
    fewer, more = distribution[:, 1:-1], distribution[:, 2:]
    yield Limit(
        (fewer + safe.negligible() >= _LEAST_ROOM * more).all(axis=1),
        "In {group}, some number of {kind} partners is over a million times as common "
        "as the number below it, through which everyone must pass. Give that one a "
        "larger share in {kind}.degree, or lower {kind}.concurrent.",
        {},
        name,
    )
    deviation = np.arange(float(distribution.shape[1]))[None] - mean[:, None]
    variance = jnp.sum(distribution * deviation**2, axis=1)
    yield Limit(
        (variance < 2 * mean) | (mean < safe.epsilon()),
        "The numbers of {kind} partners in {group} have a variance of {variance:.4g}. "
        "A network is stable only from 0 to twice the mean, {most:.4g}. Give the "
        "busiest people a group of their own.",
        {"variance": variance, "most": 2 * mean},
        name,
    )
    if kind.if_partnered:
        yield from _if_partnered(survey, sides)


def limits(survey: Survey) -> list[Limit]:
    """The conditions on a population; a later one may assume the earlier ones."""
    strata = survey.strata
    all_limits = list(_demographic(survey)) if strata.demographic else []
    all_limits += [
        _both_sides(survey, x) for x in strata.partnerships + strata.encounters
    ]
    all_limits += _stranded(survey)
    for sides in strata.partnerships:
        all_limits += _independent(survey, sides)
        if strata.dependent:
            all_limits += _dependent(survey, sides)
    return all_limits
