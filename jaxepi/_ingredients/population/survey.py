"""The stationary network that a population's figures describe."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..schedules import frozen
from ..selectors import for_each
from . import distributions
from .bands import kernel
from .demography import Demography
from .kinds import DegreeList, Encounters
from .mixing import Mixing, mix, mix_by_age
from .stationary import Stationary, age_factors, stationary
from .strata import Sides, Strata


def _mean(degree: Any) -> Array:
    if not isinstance(degree, DegreeList):
        return degree
    counts = np.arange(float(len(degree.shares)))
    return jnp.sum(counts * degree.shares) / degree.shares.sum()


class Joint(NamedTuple):
    """Degrees of all kinds together, under dependence."""

    distribution: Float[Array, " classes"]
    """The share of its group that each class holds."""
    relative_rate: dict[str, Float[Array, " classes"]]
    """For each kind, a class's contacts relative to its group's, by `if_partnered`."""


class Survey:
    """A population's figures at time 0 as arrays, each computed when first needed."""

    def __init__(self, population: Any) -> None:
        self.strata: Strata = population._strata()
        self.kinds, self.mu = population.partnerships, frozen(population.mu, 0.0)
        self.timed = Demography.of(population) if self.strata.demographic else None
        self.demography = frozen(self.timed, 0.0)
        if self.demography is None:
            entering = jnp.stack(population.groups.entries)
            self.shares = entering / entering.sum()
        else:
            self.shares = self.demography.people(self.strata)

    def given(self, name: str, field: str) -> list[Any]:
        """What each group was given for one argument of a kind, or `None`."""
        value = getattr(self.kinds[name], field)
        return for_each(value, self.strata.groups, f"{name}.{field}")

    @cached_property
    def mixing(self) -> dict[str, Mixing]:
        by_kind = {}
        for sides in self.strata.partnerships + self.strata.encounters:
            kind = self.kinds[sides.name]
            field = "rate" if isinstance(kind, Encounters) else "degree"
            given = self.given(sides.name, field)
            means = jnp.stack(
                [
                    _mean(x) if is_adult and x is not None else 0.0
                    for x, is_adult in zip(given, self.strata.adults, strict=True)
                ]
            )
            arguments = sides, self.shares, means, kind.assortativity
            if ages := self.strata.groups.ages:
                adults = 1.0 * self.strata.adults[: len(ages)]
                preference = kernel(ages, kind.age_gap) * np.outer(adults, adults)
                by_kind[sides.name] = mix_by_age(*arguments, preference)
            else:
                by_kind[sides.name] = mix(*arguments)
        return by_kind

    @cached_property
    def stationary(self) -> dict[str, Stationary]:
        """For each kind of partnership."""
        by_kind = {}
        for sides in self.strata.partnerships:
            ends, duration = (
                self.mixing[sides.name].ends,
                self.kinds[sides.name].duration,
            )
            by_kind[sides.name] = (
                Stationary(ends, ends / duration, 1 / duration - 2 * self.mu)
                if self.demography is None
                else stationary(self.strata, self.demography, sides, ends, duration)
            )
        return by_kind

    @cached_property
    def age_factors(self) -> Float[Array, "kinds kinds groups"]:
        """κ, in a demographic population."""
        assert self.demography is not None
        return age_factors(self.strata, self.demography, [*self.stationary.values()])

    def ends(self, name: str) -> Float[Array, "groups groups"]:
        """Those that the stationary network has."""
        return (self.stationary.get(name) or self.mixing[name]).ends

    def mean(self, name: str) -> Float[Array, " groups"]:
        """The balanced degree, or rate of encounters."""
        return self.ends(name).sum(axis=1) / self.shares

    def concurrent(self, name: str) -> Float[Array, " groups"]:
        """The share with two or more partners of one kind."""
        if self.demography is None:
            return self.distributions[name][:, 2:].sum(axis=1)
        k = self.strata.kinds.index(name)
        return distributions.concurrent(
            self.strata.capacity[:, k], self.mean(name), self.age_factors[k, k]
        )

    def _distributions(self, sides: Sides) -> Iterator[distributions.Distribution]:
        name, duration = sides.name, self.kinds[sides.name].duration
        means, factors = self.mean(name), self.mixing[name].factor
        given = zip(
            self.given(name, "degree"), self.given(name, "concurrent"), strict=True
        )
        for g, (degree, concurrent) in enumerate(given):
            if not (n := int(sides.capacity[g])):
                yield jnp.ones(1)
            elif isinstance(degree, DegreeList):
                yield distributions.from_list(degree.shares, factors[g])
            elif concurrent is not None:
                yield distributions.with_concurrency(
                    n, means[g], concurrent * factors[g]
                )
            else:
                yield distributions.of_independent_sites(n, means[g], duration, self.mu)

    @cached_property
    def distributions(self) -> dict[str, Float[Array, "groups most+1"]]:
        """For each kind of partnership, the shares with 0, 1, 2, ... partners."""
        return {
            sides.name: jnp.stack(
                [
                    jnp.pad(
                        distribution,
                        (0, int(sides.capacity.max()) + 1 - len(distribution)),
                    )
                    for distribution in self._distributions(sides)
                ]
            )
            for sides in self.strata.partnerships
        }

    def _relative_rate(self, name: str, distribution: Array, counted: Any) -> Array:
        """The *relative rate* q: the product of a kind's ratios, with a mean of 1 over
        the `counted` classes."""
        strata, ratio = self.strata, jnp.ones(len(distribution))
        if self.kinds[name].if_partnered is None:
            return ratio
        for other, value in self.kinds[name].if_partnered.items():
            partnered = strata.degrees[:, strata.kinds.index(other)] > 0
            ratio *= jnp.where(partnered, value + safe.negligible(), 1.0)
        weighted = jnp.where(counted, distribution * ratio, 0.0)
        mean = jnp.zeros(len(strata.groups)).at[strata.group].add(weighted)
        return ratio / mean[strata.group]

    @cached_property
    def joint(self) -> Joint:
        """The *joint distribution* f of the degrees of all kinds."""
        strata = self.strata
        group, degrees = strata.group, strata.degrees
        distribution, relative_rate = jnp.ones(len(group)), {}
        for k, name in enumerate(strata.kinds):
            # So far it is that of the earlier kinds, repeated over the later ones.
            relative_rate[name] = self._relative_rate(
                name, distribution, ~degrees[:, k:].any(axis=1)
            )
            if name in self.distributions:
                of_kind, m = self.distributions[name], degrees[:, k]
                single = 1 - relative_rate[name] * of_kind[:, 1:].sum(axis=1)[group]
                distribution *= jnp.where(
                    m == 0, single, relative_rate[name] * of_kind[group, m]
                )
        return Joint(distribution, relative_rate)

    def formation_weights(self) -> list[Float[Array, " classes"]]:
        """For each kind, the *formation weight* w, whose sum over a group is 1."""
        names = [sides.name for sides in self.strata.partnerships]
        endings = [1 / self.kinds[name].duration for name in names]
        rates = distributions.stationary_gaining(
            self.strata, self.joint.distribution, self.mu, endings
        )
        return [
            safe.ratio(rate, ending * self.mixing[name].ends.sum(1)[self.strata.group])
            for name, rate, ending in zip(names, rates, endings, strict=True)
        ]
