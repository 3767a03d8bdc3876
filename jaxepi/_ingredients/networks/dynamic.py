"""The dynamic network of Leung, Kretzschmar and Diekmann (2012, 2015)."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._numerics import safe
from ..._programs.devices import on_host
from ..domains import POSITIVE, PROBABILITY, RATE, as_count, as_number
from ..fields import Component, guarded, parameter
from ..schedules import RateLike, as_rate, schedules
from .ages import Site

_MOST_JOINT = 300


class Network(Component):
    """Partnerships that form and end among individuals who are born single.

    Each individual has `n` binding sites, which act independently. A free site finds a
    partner at rate `rho * F`, where F is the fraction of all sites that are free.

    Args:
        n: The most partners that anyone has at once.
        rho: The rate at which a free site seeks a partner.
        sigma: The rate of separation.
        mu: The rate of entering and leaving the population; 0 closes it.
    """

    n: int = parameter(None, as_count, static=True)
    rho: Array = parameter(RATE, as_rate)
    sigma: Array = parameter(RATE, as_rate)
    mu: Array = parameter(RATE, as_rate)

    _surveyed: ClassVar[bool] = False
    """Whether `from_statistics` made it. As a field, it would alter stores' digests."""

    def __init__(
        self, n: int, rho: RateLike, sigma: RateLike, mu: RateLike = 0.0
    ) -> None:
        self._set(n=n, rho=rho, sigma=sigma, mu=mu)

    @classmethod
    @on_host()
    def from_statistics(
        cls,
        n: int,
        mean_duration: ArrayLike,
        lifetime_partners: ArrayLike,
        mu: ArrayLike,
    ) -> "Network":
        """The network with given survey quantities, for fair comparisons across `n`.

        It keeps only the rates. To hold these quantities in a `sweep` over `n` or `mu`,
        make one of them an axis too.

        Args:
            n: The most partners that anyone has at once.
            mean_duration: The mean length of a partnership, `1 / (sigma + 2 mu)`.
            lifetime_partners: The mean number in a life, `n rho F**2 / mu`.
            mu: The rate of entering and leaving the population.
        """
        n = as_count("n", n)
        with jax.ensure_compile_time_eval():
            duration = as_number("mean_duration", mean_duration)
            partners = as_number("lifetime_partners", lifetime_partners)
            mu = as_number("mu", mu)
            POSITIVE.check("mean_duration", duration)
            RATE.check("lifetime_partners", partners)
            POSITIVE.check("mu", mu)
            sigma = 1 / duration - 2 * mu
            free = 1 - partners * mu * duration / n
            if np.any(safe.concrete(sigma < 0)):
                raise ValueError(
                    f"mean_duration can be at most 1 / (2 mu) = {1 / (2 * mu)}, when "
                    f"only death ends a partnership, but is {duration}."
                )
            if np.any(safe.concrete(free <= 0)):
                raise ValueError(
                    "lifetime_partners must be below n / (mu * mean_duration) = "
                    f"{n / (mu * duration)}, when no site is ever free, but is "
                    f"{partners}."
                )
            rho = safe.nan_unless(free > 0, partners * mu / (n * free**2))
        network = cls(n, rho, sigma, mu)
        object.__setattr__(network, "_surveyed", True)
        return network

    def _shares(self) -> tuple[Array, Array]:
        """F and 1 - F, each without cancellation."""
        if schedules(self):
            raise ValueError(
                "A network whose rates follow a schedule has no stationary structure. "
                "Build one from the rates at a given time, such as rho(2000)."
            )
        ending = self.sigma + 2 * self.mu
        root = safe.sqrt(ending)
        total = root + safe.sqrt(ending + 4 * self.rho)
        return safe.divide(2 * root, total, 1.0), safe.divide(4 * self.rho, total**2)

    def _degree_factors(self) -> tuple[Array, Array]:
        """P(k) / P(K >= k) over F, and P(K > k) / P(K >= k) over 1 - F, for k < n.

        The flows across each cut of the balance equations give a recursion in positive
        terms. Equation (6) of Leung et al. (2015) alternates, and fails by n = 60.
        """
        free, occupied = self._shares()
        dying = safe.divide(self.mu, self.sigma + 2 * self.mu)

        def cut(stop_above: Array, k: Array) -> tuple[Array, tuple[Array, Array]]:
            down = (1 - dying) * (k + 1) * stop_above + dying
            total = free * down + occupied * (self.n - k)
            return free * down / total, (down / total, (self.n - k) / total)

        ks = jnp.arange(self.n, dtype=free.dtype)
        top = jnp.ones_like(free)
        return jax.lax.scan(cut, top, ks, reverse=True, unroll=self.n <= 4)[1]

    def _degrees(self) -> tuple[Array, Array]:
        """P(k) / F for k < n, and P(k) / (1 - F) for k > 0."""
        free, occupied = self._shares()
        stop, go = self._degree_factors()
        one = jnp.ones_like(free)[None]
        beyond_one = jnp.cumprod(jnp.concatenate([one, occupied[None] * go[1:]]), 0)
        beyond = go[:1] * beyond_one
        reach = jnp.concatenate([one, occupied[None] * beyond[:-1]])
        return reach * stop, beyond * jnp.concatenate([free[None] * stop[1:], one])

    @guarded
    def free_fraction(self) -> Array:
        """The fraction F of sites that are free: Leung et al. (2015), equation (5)."""
        return self._shares()[0]

    @guarded
    def degree_distribution(self) -> Float[Array, " n+1"]:
        """The probabilities of having 0, 1, ..., n partners."""
        free, occupied = self._shares()
        by_free, by_occupied = self._degrees()
        return jnp.concatenate([free[None] * by_free[:1], occupied[None] * by_occupied])

    @guarded
    def new_partner_degrees(self) -> Float[Array, " n"]:
        """The probabilities that a new partner has 1, ..., n partners: equation (7)."""
        return self._degrees()[0] * np.arange(self.n, 0.0, -1) / self.n

    @guarded
    def partner_degrees(self) -> Float[Array, " n"]:
        """The probabilities that a partner has 1, ..., n partners: equation (8)."""
        return self._degrees()[1] * np.arange(1.0, self.n + 1) / self.n

    def _other_sites(self) -> tuple[Array, Array]:
        """The chance that another site of a new partner, and of a partner, is occupied.

        Both are divided by 1 - F, which keeps them finite as `rho` tends to 0.
        """
        free, _ = self._shares()
        ending = self.sigma + 2 * self.mu
        dying = safe.divide(self.mu, ending)
        half = 1 / (2 - free * dying)
        return half * (2 - dying), 2 * half

    @guarded
    def concurrency(self) -> Array:
        """The mean number of a partner's other partners."""
        return (self.n - 1) * self._shares()[1] * self._other_sites()[1]

    @guarded
    def lifetime_partners(self) -> Array:
        """The mean number of partners in a life, `n rho F**2 / mu`."""
        free, occupied = self._shares()
        closed = jnp.where((self.sigma > 0) & (self.rho > 0), jnp.inf, occupied)
        return self.n * safe.divide(self.rho * free**2, self.mu, closed)

    def _site(self) -> Site:
        return Site(self.rho * self.free_fraction(), self.sigma + self.mu, self.mu)

    @guarded
    def free_fraction_after(self, t: ArrayLike, initial: ArrayLike) -> Array:
        """F at times `t` after it was `initial`: Leung et al. (2015), equation (4)."""
        t, initial = as_number("t", t), as_number("initial", initial)
        RATE.check("t", t)
        PROBABILITY.check("initial", initial)
        free = self.free_fraction()
        decay = (self.sigma + 2 * self.mu + 2 * self.rho * free) * t
        crowding = self.rho * (initial - free) * t * safe.mean_decay(decay)
        return free + (initial - free) * jnp.exp(-decay) / (1 + crowding)

    @guarded
    def joint_degree_distribution(self) -> Float[Array, "n n"]:
        """The probabilities that two partners have 1, ..., n partners each."""
        if self.n > _MOST_JOINT:
            raise ValueError(
                f"n is {self.n}; the limit here is {_MOST_JOINT}. "
                "degree_correlation has no limit."
            )
        return self._site().joint_degrees(self.new_partner_degrees())

    @guarded
    def degree_correlation(self) -> Array:
        """The correlation of two partners' numbers of partners; 0 if `mu` is."""
        if self.n == 1:
            raise ValueError("With n = 1 partners' degrees do not vary, or correlate.")
        return self._site().degree_correlation(self.n, self.free_fraction())

    def _ageing_site(self) -> Site:
        site = self._site()
        POSITIVE.check("For there to be an age distribution, mu", self.mu)
        return site._replace(mu=safe.nan_unless(self.mu > 0, self.mu))

    @guarded
    def free_site_age_density(self, age: ArrayLike) -> Array:
        """The density of the age of a free site's owner, who may be a new partner."""
        site, age = self._ageing_site(), as_number("age", age)
        return site.age_density(age) * (1 - site.occupied(age)) / self.free_fraction()

    @guarded
    def occupied_site_age_density(self, age: ArrayLike) -> Array:
        """The density of the age of an occupied site's owner, who is a partner."""
        site, age = self._ageing_site(), as_number("age", age)
        filled = age * safe.mean_decay(site.relaxing * age)
        return site.age_density(age) * filled * (site.relaxing + site.mu)

    @guarded
    def couple_age_density(self, age: ArrayLike, partner_age: ArrayLike) -> Array:
        """The joint density H of the ages of two partners."""
        ages = as_number("age", age), as_number("partner_age", partner_age)
        density = self._ageing_site().couples(*jnp.broadcast_arrays(*ages))
        return density * (self.sigma + 2 * self.mu) / self.free_fraction() ** 2
