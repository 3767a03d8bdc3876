"""The Galton-Watson processes that start an outbreak, one for each kind of network.

Equation numbers are those of Lashari and Trapman (2017).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.networks.degrees import Degrees
from ..._ingredients.networks.partnered import PartneredNetwork, UnboundedNetwork
from ..._numerics import safe
from ..._numerics.roots import falling_root, implicit

_PANELS = 44


def _survival(r0: Array, ratio: Callable[[Array], Array]) -> Array:
    """The largest root of `u = 1 - G(1 - u)`, given `ratio(u) = (1 - G(1 - u)) / u`.

    Dividing out the root at 0 leaves a simple root, even at the threshold.
    """

    def gain(u: Array) -> Array:
        # The reciprocal is linear in u for geometric offspring, and near it for others.
        return jnp.where(r0 > 1, 1 - safe.divide(1.0, ratio(u)), -u)

    chance = implicit(gain, falling_root(gain, 0.0, 1.0, jnp.ones_like(r0)))
    return jnp.where(r0 > 1, chance, 0.0)


class Singles(NamedTuple):
    """Section 3.2, for n = 1: an infectious single leaves 0, 1 or 2 others."""

    network: PartneredNetwork
    beta: Array
    r0: Array

    def _chances(self) -> Float[Array, " 3"]:
        """Equation (7), as the paths of figure 2."""
        sigma, mu = self.network.sigma, self.network.mu
        free, occupied = self.network._shares()
        dies, pairs = mu * free, (sigma + mu) * occupied
        ending = sigma + 2 * mu
        couple = pairs / (self.beta + ending)
        none = dies + couple * mu
        one = couple * (sigma + mu + self.beta * 2 * mu / ending)
        two = couple * self.beta * sigma / ending
        return jnp.stack([none, one, two]) / (dies + pairs)

    def mean(self) -> Array:
        _, one, two = self._chances()
        return one + 2 * two

    def distribution(self, most: int, initial: bool) -> Array:
        return jnp.pad(self._chances(), (0, most))[: most + 1]

    def survival(self) -> Array:
        spread = jnp.where(self.r0 > 1, 1 - safe.divide(1.0, self.r0), 0.0)
        return spread * (1 + self.network.mu / self.network.sigma)


class Naive(NamedTuple):
    """Appendix B, for n = 1: as if infected partners reproduced independently."""

    network: PartneredNetwork
    r0: Array

    def _head_start(self) -> Array:
        """How many times likelier a single is to infect anyone than a new case: (6)."""
        return 1 + self.network.mu / (self.network.sigma + self.network.mu)

    def mean(self) -> Array:
        return self.r0

    def distribution(self, most: int, initial: bool) -> Array:
        """Equations (33) and (36)."""
        again = self.r0 / (1 + self.r0)
        first = again * self._head_start() if initial else again
        later = first * safe.powers(again, np.arange(most)) / (1 + self.r0)
        return jnp.concatenate([(1 - first)[None], later])

    def survival(self) -> Array:
        """One minus equation (5)."""
        spread = jnp.where(self.r0 > 1, 1 - safe.divide(1.0, self.r0), 0.0)
        return spread * self._head_start()


def _exponential_rule(pieces: int) -> tuple[Array, Array]:
    """Nodes and weights for Exponential(1), with `pieces` Gauss panels per doubling."""
    edges = np.append(0, 40 * 2.0 ** np.linspace(-_PANELS, 0, _PANELS * pieces + 1))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    ages = edges[:-1, None] + half * (1 + nodes)
    weights = half * weights * np.exp(-ages)
    return jnp.asarray(ages.ravel()), jnp.asarray(weights.ravel() / weights.sum())


class Unbounded(NamedTuple):
    """Section 4.2: given how long a case lives, its offspring are Poisson.

    This uses the integral in equation (21), whose series overflows at large d.
    """

    network: UnboundedNetwork
    beta: Array
    r0: Array

    def _mixture(self, pieces: int = 1) -> tuple[Array, Array]:
        """The Poisson means `c t + d (1 - exp(-alpha t))`, and their weights."""
        ages, weights = _exponential_rule(pieces)
        t, parting = ages / self.network.mu, self.network.sigma + self.network.mu
        alpha = self.beta + parting
        share = self.beta / alpha
        met = parting * t - share * jnp.expm1(-alpha * t)
        return self.network.mean_degree() * share * met, weights

    def mean(self) -> Array:
        return self.r0

    def distribution(self, most: int, initial: bool) -> Array:
        # A Poisson term narrows with the root of its count.
        means, weights = self._mixture(1 + math.isqrt(most) // 2)
        # The first terms are products, so that their slopes are right at a mean of 0.
        first = jnp.stack([jnp.ones_like(means), means, means**2 / 2])
        counts = jnp.arange(3, max(most, 3) + 1, dtype=means.dtype)[:, None]
        usable = (means > safe.tiny())[None]
        positive = jnp.where(usable, means[None], 1.0)
        rest = jnp.where(usable, jax.scipy.stats.poisson.pmf(counts, positive), 0.0)
        terms = jnp.concatenate([first * jnp.exp(-means)[None], rest])
        return jnp.sum(terms * weights[None], axis=1)[: most + 1]

    def survival(self) -> Array:
        means, weights = self._mixture()
        # Scaled to the exact R0, so that the root leaves 0 right at the threshold.
        biased = weights * means * safe.divide(self.r0, jnp.sum(weights * means))
        return _survival(
            self.r0, lambda u: jnp.sum(biased * safe.mean_decay(u * means))
        )


class Static(NamedTuple):
    """SIR on a configuration network: each transmission races against recovery.

    A case's partners share its infectious period, so their fates are dependent.
    """

    degrees: Degrees
    beta: Array
    gamma: Array
    r0: Array

    def _partners(self, initial: bool) -> Array:
        """The chances that a case starts with 0, 1, ... susceptible partners."""
        chances = self.degrees.distribution()
        if initial:
            return chances
        biased = chances * jnp.arange(chances.size, dtype=chances.dtype)
        return jnp.append(biased[1:] / biased.sum(), 0.0)

    def _wins(self) -> Array:
        """The chance of transmitting again, with 0, 1, ... susceptible partners."""
        rates = self.beta * np.arange(self.degrees.values[-1] + 1.0)
        return safe.divide(rates, rates + self.gamma)

    def mean(self) -> Array:
        return self.r0

    def distribution(self, most: int, initial: bool) -> Array:
        wins = self._wins()

        def race(left: Array, _: None) -> tuple[Array, Array]:
            return jnp.append((left * wins)[1:], 0.0), jnp.sum(left * (1 - wins))

        return jax.lax.scan(race, self._partners(initial), length=most + 1)[1]

    def survival(self) -> Array:
        wins = self._wins()

        def ratio(u: Array, initial: bool = False) -> Array:
            def race(fewer: Array, win: Array) -> tuple[Array, Array]:
                chance = win * (1 + (1 - u) * fewer)
                return chance, chance

            by_partners = jax.lax.scan(race, jnp.zeros_like(u), wins)[1]
            return jnp.sum(self._partners(initial) * by_partners)

        onward = _survival(self.r0, ratio)
        return onward * ratio(onward, initial=True)


Process = Singles | Naive | Unbounded | Static
