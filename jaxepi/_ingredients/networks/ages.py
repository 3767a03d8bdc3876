"""Ages in the dynamic network, and the dependence between partners that they cause.

This follows Leung, Kretzschmar and Diekmann (2017), "Mean field at distance one".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.linalg import dot
from ..._numerics.quadrature import exponential_orbit


class Site(NamedTuple):
    """The rates at which a living individual's site fills and empties."""

    joining: Array
    parting: Array
    mu: Array

    @property
    def relaxing(self) -> Array:
        return self.joining + self.parting

    @property
    def settled(self) -> Array:
        """The chance that an old individual's site is occupied."""
        return safe.divide(self.joining, self.relaxing)

    def occupied(self, age: Array) -> Array:
        """One minus equation (5.11)."""
        return self.joining * age * safe.mean_decay(self.relaxing * age)

    def age_density(self, age: Array) -> Array:
        return jnp.where(age < 0, 0.0, self.mu * jnp.exp(-self.mu * age))

    def couples(self, a: Array, alpha: Array) -> Array:
        """The integral in equation (5.14), with F pi_0 in place of pi_0."""
        together = jnp.maximum(jnp.minimum(a, alpha), 0.0)
        sigma, rate = self.parting - self.mu, self.relaxing
        terms = (1 - self.settled, 0.0), (self.settled, rate)
        total = 0.0
        for weight, decay in terms:
            for other_weight, other_decay in terms:
                # The integrand is an exponential, between these two exponents.
                first = decay * a + other_decay * alpha
                last = first + (sigma - decay - other_decay) * together
                low = jnp.where(first < last, first, last)
                high = jnp.where(first < last, last, first)
                mean = jnp.exp(-low) * safe.mean_decay(high - low)
                total += weight * other_weight * together * mean
        return total * self.age_density(a) * self.age_density(alpha)

    def degree_correlation(self, n: int, free: Array) -> Array:
        """Equation (5.18), in positive terms, since A - B**2 cancels for small mu.

        Given how long they have been together, two partners are independent. So the
        covariance is the variance, over that duration, of a partner's mean degree.
        """
        mu, rate, settled = self.mu, self.relaxing, self.settled
        ending = self.parting + mu
        # Means of exp(-k * rate * age), over everyone and then over partners.
        m1, m2 = (safe.divide(mu, mu + k * rate) for k in (1, 2))
        y1 = m1 * safe.divide(mu + rate, mu + 2 * rate)
        y2 = m2 * safe.divide(mu + rate, mu + 3 * rate)
        youth = safe.divide((1 - settled) * m1 + settled * m2, free)
        spread = safe.divide(rate, ending + rate) ** 2
        spread *= safe.divide(ending, ending + 2 * rate)
        variance = (1 - y1) * (1 - settled * (1 - y1)) + (n - 2) * settled * (
            y2 - y1**2
        )
        return safe.divide((n - 1) * settled * youth**2 * spread, variance)

    def joint_degrees(self, at_meeting: Float[Array, " n"]) -> Float[Array, "n n"]:
        """Equation (5.17), as an average over the duration of the partnership."""
        others = jnp.arange(1.0, at_meeting.size)
        generator = self.joining * jnp.diag(others[::-1], -1)
        generator += self.parting * jnp.diag(others, 1)
        generator -= jnp.diag(generator.sum(axis=0))
        ending = self.parting + self.mu
        rate = jnp.where(ending > 0, ending, 1.0)
        weights, degrees = exponential_orbit(generator, at_meeting, rate)
        return dot(degrees.T * weights[None], degrees)
