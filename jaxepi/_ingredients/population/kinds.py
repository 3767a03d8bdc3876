"""The kinds of contact in a population."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._numerics.safe import concrete
from ..fields import (
    POSITIVE,
    PROBABILITY,
    RATE,
    Component,
    Named,
    as_count,
    as_named,
    as_number,
    fixed,
    optional,
    parameter,
)
from ..schedules import RateLike, as_rate
from ..selectors import by_group

_SUM_TOLERANCE = 2e-6

Degree = ArrayLike | Sequence[ArrayLike]


class DegreeList(Component):
    """The shares of people with 0, 1, 2, ... partners."""

    shares: Float[Array, " degrees"]

    def tolist(self) -> list[float]:
        return self.shares.tolist()

    def _consistent(self) -> Array:
        shares = self.shares
        gap = (shares[:-1] == 0) & (shares[1:] > 0)
        summed = jnp.abs(shares.sum(axis=0) - 1) <= _SUM_TOLERANCE
        return summed & PROBABILITY.contains(shares).all(axis=0) & ~gap.any(axis=0)


def _as_degree(name: str, value: Any) -> Any:
    if isinstance(value, DegreeList):
        return value
    shares = as_number(name, value)
    if not shares.ndim:
        return shares
    if shares.ndim > 1 or len(shares) < 2:
        raise ValueError(
            f"{name} must be a mean, or a list of the shares with 0, 1, 2, ... "
            f"partners, but is {value!r}."
        )
    PROBABILITY.check(f"A share in {name}", shares)
    if (host := concrete(shares)) is not None:
        if abs(host.sum() - 1) > _SUM_TOLERANCE:
            raise ValueError(
                f"The shares in {name} must sum to 1, but sum to {host.sum():.7g}. The "
                "first is that of people with no partner."
            )
        for m in np.flatnonzero((host[:-1] == 0) & (host[1:] > 0)):
            raise ValueError(
                f"In {name} nobody has {m} partners but some have {m + 1}. Partners "
                f"come one at a time, so give {m} a share above 0."
            )
    return DegreeList(shares)


def _as_sides(between: Any) -> tuple[str, str] | None:
    if between is None:
        return None
    listed = isinstance(between, Sequence) and not isinstance(between, str)
    if not listed or len(between) != 2 or not all(isinstance(x, str) for x in between):
        raise ValueError(
            f'between must be two selectors, such as ("women", "men"), but is '
            f"{between!r}."
        )
    return between[0], between[1]


_ratios = optional(as_named(as_number))


class Partnership(Component):
    """A kind of lasting partnership, by the figures that a survey reports.

    A value *by group* is one value or a mapping from selectors, and a *timed* one may
    be a schedule. A list for `degree`, `concurrent`, `if_partnered` or `dilution` makes
    a person's partnerships depend on each other; otherwise sites are independent.

    Args:
        duration: The mean length, whether a separation or background mortality ends it.
        degree: The mean number of current partners, or a list of the shares with 0, 1,
            2, ... partners; by group.
        capacity: The most partners at once; by group. A list for `degree` sets it.
        between: Two selectors that share no group; a group on neither side has no such
            partners. By default anyone can partner anyone.
        assortativity: From proportionate mixing (0) to like with like (1).
        acts: Multiplies transmission: the acts per unit of time if `beta` is per act,
            or the effect of condoms; timed.
        activity: Multiplies the rate of forming partnerships; timed.
        concurrent: The share of people who have two or more; by group.
        if_partnered: For earlier kinds of partnership, the mean degree of those who
            have such a partner relative to those who have none.
        dilution: Acts are multiplied by `(k * k2) ** (-dilution / 2)`, where the two
            partners have `k` and `k2` partners in all.
    """

    duration: Array = parameter(POSITIVE)
    degree: Any = parameter(RATE, by_group(_as_degree))
    capacity: int | Named = parameter(None, by_group(as_count), static=True)
    between: tuple[str, str] | None = fixed()
    assortativity: Array = parameter(PROBABILITY)
    acts: Array = parameter(RATE, as_rate)
    activity: Array = parameter(RATE, as_rate)
    concurrent: Any = parameter(PROBABILITY, optional(by_group(as_number)))
    if_partnered: Named | None = parameter(RATE, _ratios)
    dilution: Array | None = parameter(RATE, optional(as_number))

    def __init__(
        self,
        *,
        duration: ArrayLike,
        degree: Degree | Mapping[str, Degree],
        capacity: int | Mapping[str, int] = 1,
        between: Sequence[str] | None = None,
        assortativity: ArrayLike = 0.0,
        acts: RateLike = 1.0,
        activity: RateLike = 1.0,
        concurrent: ArrayLike | Mapping[str, ArrayLike] | None = None,
        if_partnered: Mapping[str, ArrayLike] | None = None,
        dilution: ArrayLike | None = None,
    ) -> None:
        self.between = _as_sides(between)
        self._set(
            duration=duration,
            degree=degree,
            capacity=capacity,
            assortativity=assortativity,
            acts=acts,
            activity=activity,
            concurrent=concurrent,
            if_partnered=if_partnered,
            dilution=dilution,
        )

    @property
    def _dependent(self) -> bool:
        parts = self.degree.entries if isinstance(self.degree, Named) else [self.degree]
        options = self.concurrent, self.if_partnered, self.dilution
        listed = any(isinstance(part, DegreeList) for part in parts)
        return listed or any(option is not None for option in options)


class Encounters(Component):
    """A kind of one-off contact.

    The product that is a rate of infection in a partnership is a chance in an
    encounter, so it must not pass 1.

    Args:
        rate: Encounters per person and unit of time; by group.
        between: As in `Partnership`.
        assortativity: As in `Partnership`.
        acts: Multiplies the chance of transmission; timed.
        activity: Multiplies the rate of encounters; timed.
        if_partnered: For earlier kinds of partnership, the rate of those who have such
            a partner relative to those who have none.
    """

    rate: Any = parameter(RATE, by_group(as_number))
    between: tuple[str, str] | None = fixed()
    assortativity: Array = parameter(PROBABILITY)
    acts: Array = parameter(RATE, as_rate)
    activity: Array = parameter(RATE, as_rate)
    if_partnered: Named | None = parameter(RATE, _ratios)

    def __init__(
        self,
        *,
        rate: ArrayLike | Mapping[str, ArrayLike],
        between: Sequence[str] | None = None,
        assortativity: ArrayLike = 0.0,
        acts: RateLike = 1.0,
        activity: RateLike = 1.0,
        if_partnered: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.between = _as_sides(between)
        self._set(
            rate=rate,
            assortativity=assortativity,
            acts=acts,
            activity=activity,
            if_partnered=if_partnered,
        )

    @property
    def _dependent(self) -> bool:
        return self.if_partnered is not None
