"""The stationary network that a population's figures describe."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..fields import Named
from ..selectors import for_each
from . import laws
from .kinds import DegreeList, Encounters
from .mixing import Mixing, mix
from .outline import Outline, Reach


def _mean(degree: Any) -> Array:
    if not isinstance(degree, DegreeList):
        return degree
    counts = np.arange(float(len(degree.shares)))
    return jnp.sum(counts * degree.shares) / degree.shares.sum()


class Joint(NamedTuple):
    """Degrees of all kinds together, under dependence."""

    law: Float[Array, " classes"]
    """The share of its group that each class holds."""
    appetite: dict[str, Float[Array, " classes"]]
    """For each kind, a class's contacts relative to its group's, by `if_partnered`."""


class Survey:
    """A population's figures as arrays by group, each computed when first needed."""

    def __init__(self, groups: Named, mu: Array, kinds: Named) -> None:
        self.outline = Outline.of(groups.names, kinds)
        self.mu, self.kinds = mu, kinds
        entering = jnp.stack(groups.entries)
        self.shares = entering / entering.sum()

    def given(self, name: str, field: str) -> list[Any]:
        """What each group was given for one argument of a kind, or `None`."""
        value = getattr(self.kinds[name], field)
        return for_each(value, self.outline.groups, f"{name}.{field}")

    @cached_property
    def mixing(self) -> dict[str, Mixing]:
        found = {}
        for reach in self.outline.lasting + self.outline.fleeting:
            kind = self.kinds[reach.name]
            field = "rate" if isinstance(kind, Encounters) else "degree"
            given = self.given(reach.name, field)
            means = jnp.stack([0.0 if x is None else _mean(x) for x in given])
            found[reach.name] = mix(reach, self.shares, means, kind.assortativity)
        return found

    def mean(self, name: str) -> Float[Array, " groups"]:
        """The balanced degree, or rate of encounters."""
        return self.mixing[name].ends.sum(axis=1) / self.shares

    def _laws(self, reach: Reach) -> Iterator[laws.Law]:
        name, duration = reach.name, self.kinds[reach.name].duration
        means, factors = self.mean(name), self.mixing[name].factor
        given = zip(
            self.given(name, "degree"), self.given(name, "concurrent"), strict=True
        )
        for g, (degree, concurrent) in enumerate(given):
            if not (n := int(reach.capacity[g])):
                yield jnp.ones(1)
            elif isinstance(degree, DegreeList):
                yield laws.from_list(degree.shares, factors[g])
            elif concurrent is not None:
                yield laws.with_concurrency(n, means[g], concurrent * factors[g])
            else:
                yield laws.of_independent_sites(n, means[g], duration, self.mu)

    @cached_property
    def laws(self) -> dict[str, Float[Array, "groups most+1"]]:
        """For each kind of partnership, the shares with 0, 1, 2, ... partners."""
        return {
            reach.name: jnp.stack(
                [
                    jnp.pad(law, (0, int(reach.capacity.max()) + 1 - len(law)))
                    for law in self._laws(reach)
                ]
            )
            for reach in self.outline.lasting
        }

    def _appetite(self, name: str, law: Array, counted: Any) -> Array:
        """The product of a kind's ratios, renormalised over the `counted` classes."""
        outline, ratio = self.outline, jnp.ones(len(law))
        if self.kinds[name].if_partnered is None:
            return ratio
        for other, value in self.kinds[name].if_partnered.items():
            partnered = outline.degrees[:, outline.kinds.index(other)] > 0
            ratio *= jnp.where(partnered, value + safe.speck(), 1.0)
        weighted = jnp.where(counted, law * ratio, 0.0)
        mean = jnp.zeros(len(outline.groups)).at[outline.group].add(weighted)
        return ratio / mean[outline.group]

    @cached_property
    def joint(self) -> Joint:
        outline = self.outline
        group, degrees = outline.group, outline.degrees
        law, appetite = jnp.ones(len(group)), {}
        for k, name in enumerate(outline.kinds):
            # So far `law` is that of the earlier kinds, repeated over the later ones.
            appetite[name] = self._appetite(name, law, ~degrees[:, k:].any(axis=1))
            if name in self.laws:
                own, m = self.laws[name], degrees[:, k]
                single = 1 - appetite[name] * own[:, 1:].sum(axis=1)[group]
                law *= jnp.where(m == 0, single, appetite[name] * own[group, m])
        return Joint(law, appetite)

    def openings(self) -> list[Float[Array, " classes"]]:
        """For each kind, weights of gaining a partner whose sum over a group is 1."""
        names = [reach.name for reach in self.outline.lasting]
        endings = [1 / self.kinds[name].duration for name in names]
        rates = laws.gaining(self.outline, self.joint.law, self.mu, endings)
        return [
            safe.ratio(rate, ending * self.mixing[name].ends.sum(1)[self.outline.group])
            for name, rate, ending in zip(names, rates, endings, strict=True)
        ]
