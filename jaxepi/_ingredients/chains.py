"""Diseases that are one-way chains of stages, as in the papers."""

import abc
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .domains import RATE
from .fields import Component, optional, parameter
from .schedules import RateLike, as_rate, each

SUSCEPTIBLE = 0
FIRST_STAGE = 1


class Chain(NamedTuple):
    """A disease at one instant, as rates by class of individual.

    Class 0 is susceptible; the stages of infection follow, and then the recovered if
    there are any. A class that is missing from a table has no such rate.
    """

    transmission: dict[int, Array]
    progression: dict[int, Array]
    mortality: dict[int, Array]
    factors: tuple[Array, tuple[Array, ...]] | None = None
    """`transmission` as a rate and its multiples, whose ratios survive a rate of 0."""

    @property
    def stages(self) -> range:
        return range(FIRST_STAGE, len(self.transmission) + 1)

    @property
    def classes(self) -> range:
        return range(len(self.progression) + 2)

    @property
    def recovers(self) -> bool:
        return len(self.progression) == len(self.transmission)

    @property
    def labels(self) -> tuple[str, ...]:
        stages = [f"I{c}" for c in self.stages] if len(self.stages) > 1 else ["I"]
        return ("S", *stages, "R") if self.recovers else ("S", *stages)

    @property
    def highest_transmission(self) -> Array:
        return reduce(jnp.maximum, self.transmission.values())

    def leaving(self, c: int) -> Any:
        """The rate of leaving class `c` through the disease."""
        return self.progression.get(c, 0.0) + self.mortality.get(c, 0.0)


class Chained(Component):
    """A chain of stages that never leads back to susceptibility."""

    @abc.abstractmethod
    def _chain(self) -> Chain:
        """The rates by class. Freeze any schedule first."""


class SI(Chained):
    """Lifelong infection.

    Args:
        beta: The rate of transmission to each susceptible partner.
    """

    beta: Array = parameter(RATE, as_rate)

    def __init__(self, beta: RateLike) -> None:
        self._set(beta=beta)

    def _chain(self) -> Chain:
        return Chain({1: self.beta}, {}, {})


class SIR(Chained):
    """Infection that ends in lifelong immunity.

    Args:
        beta: The rate of transmission to each susceptible partner.
        gamma: The rate of recovery.
    """

    beta: Array = parameter(RATE, as_rate)
    gamma: Array = parameter(RATE, as_rate)

    def __init__(self, beta: RateLike, gamma: RateLike) -> None:
        self._set(beta=beta, gamma=gamma)

    def _chain(self) -> Chain:
        return Chain({1: self.beta}, {1: self.gamma}, {})


class Staged(Chained):
    """A chain of m stages, such as SEIR, or acute, chronic and treated HIV.

    Args:
        beta: The rate of transmission to each susceptible partner, at infectiousness 1.
        infectiousness: m multiples of `beta`, one for each stage.
        progression: m - 1 rates of moving to the next stage.
        mortality: m rates of death, over and above the network's `mu`.
        recovery: The rate of leaving the last stage for lifelong immunity.

    Example:
        Three months at ten times the infectiousness, then ten years to death:

        >>> hiv = Staged(0.2, [10, 1], progression=[4], mortality=[0, 0.1])
    """

    beta: Array = parameter(RATE, as_rate)
    infectiousness: tuple[Array, ...] = parameter(RATE, each(as_rate))
    progression: tuple[Array, ...] = parameter(RATE, each(as_rate))
    mortality: tuple[Array, ...] | None = parameter(RATE, optional(each(as_rate)))
    recovery: Array | None = parameter(RATE, optional(as_rate))

    def __init__(
        self,
        beta: RateLike,
        infectiousness: Sequence[RateLike] | ArrayLike,
        progression: Sequence[RateLike] | ArrayLike,
        mortality: Sequence[RateLike] | ArrayLike | None = None,
        recovery: RateLike | None = None,
    ) -> None:
        self._set(
            beta=beta,
            infectiousness=infectiousness,
            progression=progression,
            mortality=mortality,
            recovery=recovery,
        )

    def _check(self) -> None:
        m = len(self.infectiousness)
        if m == 0:
            raise ValueError("infectiousness must list at least one stage.")
        for name, size in (("progression", m - 1), ("mortality", m)):
            rates = getattr(self, name)
            if rates is not None and len(rates) != size:
                raise ValueError(
                    f"{name} must have length {size} for the {m} stages in "
                    f"infectiousness, but has length {len(rates)}."
                )

    def _chain(self) -> Chain:
        recovery = () if self.recovery is None else (self.recovery,)
        return Chain(
            dict(enumerate((self.beta * x for x in self.infectiousness), FIRST_STAGE)),
            dict(enumerate(self.progression + recovery, FIRST_STAGE)),
            dict(enumerate(self.mortality or (), FIRST_STAGE)),
            (self.beta, self.infectiousness),
        )
