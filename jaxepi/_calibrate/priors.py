"""The bounds or the prior of the parameters that one key of `free` names.

Each parameter has a value x, a *working* coordinate z in which its uncertainty is near
normal (log x for a positive rate), and an unbounded *search* coordinate u of order 1.
Arrays hold the key's parameters along their last axis.
"""

import abc
import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from .._ingredients.domains import Domain
from .._numerics.linalg import dot
from .walks import RandomWalk, is_distribution

_TAILS = np.array([0.025, 0.5, 0.975])
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@contextlib.contextmanager
def lenient() -> Iterator[None]:
    """For NumPyro, which mixes integers with floats, and arrays of different ranks."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


class Prior(eqx.Module):
    """`centre` and `radius` locate the plausible working values."""

    centre: Float[Array, " members"]
    radius: Float[Array, " members"]

    is_joint: ClassVar[bool] = False
    """Whether it makes its parameters depend on each other."""

    @abc.abstractmethod
    def value(self, z: Any) -> Array: ...

    @abc.abstractmethod
    def working(self, x: Any) -> Array: ...

    @abc.abstractmethod
    def penalty(self, z: Any) -> Array:
        """Minus the log density of the working coordinates."""

    @abc.abstractmethod
    def draw(self, key: Array, count: int) -> Array:
        """Rows of working coordinates."""

    @property
    @abc.abstractmethod
    def scale(self) -> str:
        """The working coordinate in a word, for a saved fit."""

    def searched(self, u: Any) -> Array:
        """The working coordinates for some search coordinates."""
        return self.centre + self.radius * u

    def search(self, z: Any) -> Array:
        return (z - self.centre) / self.radius

    def limits(self) -> np.ndarray:
        """The lower and the upper ends of the working coordinates."""
        return np.outer([-np.inf, np.inf], np.ones(len(self.centre)))

    def precision(self, z: Float[Array, " members"]) -> Array:
        """The curvature of `penalty`, with its sign changed where it is negative."""
        slope = jax.grad(self.penalty)
        return jnp.diag(jnp.abs(jax.jvp(slope, (z,), (jnp.ones_like(z),))[1]))

    @property
    def is_elementwise(self) -> bool:
        """Whether each value depends on its own working coordinate alone."""
        return self.scale != "joint"


class Bounded(Prior):
    """Uniform between two bounds: in log x if both are positive, otherwise in x."""

    logarithmic: bool = eqx.field(static=True)

    def value(self, z: Any) -> Array:
        return jnp.exp(z) if self.logarithmic else jnp.asarray(z)

    def working(self, x: Any) -> Array:
        return jnp.log(x) if self.logarithmic else jnp.asarray(x)

    def searched(self, u: Any) -> Array:
        # A sigmoid would flatten out and trap the search. With a sine, a bound is an
        # ordinary minimum if the data push against it, and a maximum otherwise.
        return self.centre + self.radius * (1 - 1e-12) * jnp.sin(u)

    def search(self, z: Any) -> Array:
        return jnp.arcsin(jnp.clip((z - self.centre) / self.radius, -1, 1))

    def penalty(self, z: Any) -> Array:
        return jnp.zeros(z.shape[:-1])

    def draw(self, key: Array, count: int) -> Array:
        unit = jax.random.uniform(key, (count, len(self.centre)), minval=-1)
        return self.centre + self.radius * unit

    def limits(self) -> np.ndarray:
        return np.asarray(self.centre) + np.outer([-1, 1], self.radius)

    @property
    def scale(self) -> str:
        return "log" if self.logarithmic else "linear"


def _to_support(distribution: Any) -> Any:
    from numpyro.distributions import biject_to

    return biject_to(distribution.support)


def _unconstrained_log_density(distribution: Any, z: Any) -> Array:
    transform = _to_support(distribution)
    x = transform(z)
    return distribution.log_prob(x) + transform.log_abs_det_jacobian(z, x)


class Independent(Prior):
    """A NumPyro prior of each parameter, on NumPyro's own unconstrained scale."""

    distribution: Any

    def value(self, z: Any) -> Array:
        return _to_support(self.distribution)(z)

    def working(self, x: Any) -> Array:
        return _to_support(self.distribution).inv(x)

    def _log_density(self, z: Any) -> Array:
        return _unconstrained_log_density(self.distribution, z)

    def penalty(self, z: Any) -> Array:
        return -self._log_density(z).sum(axis=-1)

    def draw(self, key: Array, count: int) -> Array:
        shape = (count,) if self.distribution.shape() else (count, len(self.centre))
        return self.working(self.distribution.sample(key, shape))

    @property
    def scale(self) -> str:
        support = self.distribution.support
        support = getattr(support, "base_constraint", support)
        if support.event_dim:
            return "joint"
        ends = (getattr(support, f"{x}_bound", np.inf) for x in ("lower", "upper"))
        return ("linear", "log", "logit")[sum(np.isfinite(x).all() for x in ends)]


class Joint(Independent):
    """A NumPyro prior of a vector."""

    is_joint: ClassVar[bool] = True

    def penalty(self, z: Any) -> Array:
        return -self._log_density(z)

    def precision(self, z: Float[Array, " members"]) -> Array:
        curvatures, axes = jnp.linalg.eigh(jax.hessian(self.penalty)(z))
        return dot(axes * jnp.abs(curvatures), axes.T)


class Simplex(Joint):
    """A NumPyro prior of shares that sum to 1.

    The working coordinates are the logarithms of weights, of which the values are the
    shares. No value depends on the weights' total, whose logarithm is standard normal.
    """

    def value(self, z: Any) -> Array:
        return jax.nn.softmax(z)

    def working(self, x: Any) -> Array:
        return jnp.log(x)

    def _log_density(self, z: Any) -> Array:
        log_total = jax.nn.logsumexp(z, axis=-1)
        log_jacobian = jax.nn.log_softmax(z).sum(axis=-1)
        shares = self.distribution.log_prob(self.value(z))
        return shares + log_jacobian - log_total**2 / 2

    def draw(self, key: Array, count: int) -> Array:
        shares, total = jax.random.split(key)
        return super().draw(shares, count) + jax.random.normal(total, (count, 1))


def _log_density_of_log(distribution: Any, z: Any) -> Array:
    """The log density of z, where exp(z) has this distribution."""
    x = jnp.exp(z)
    return jnp.where(distribution.support(x), distribution.log_prob(x) + z, -jnp.inf)


class Walk(Prior):
    """A `RandomWalk`. Where its step has a prior, `steps` are the present estimate."""

    first: Any
    steps: Float[Array, " members-1"]
    step_prior: Any

    is_joint: ClassVar[bool] = True

    def _logs(self, z: Any) -> Array:
        return z

    def _first_penalty(self, z: Any) -> Array:
        return -_log_density_of_log(self.first, z)

    def value(self, z: Any) -> Array:
        return jnp.exp(z)

    def working(self, x: Any) -> Array:
        return jnp.log(x)

    def penalty(self, z: Any) -> Array:
        steps = (jnp.diff(self._logs(z)) / self.steps) ** 2 / 2 + jnp.log(self.steps)
        return (steps + _LOG_ROOT_TWO_PI).sum(axis=-1) + self._first_penalty(z[..., 0])

    def step_penalty(self) -> Array:
        """Minus the log density of the logarithm of an estimated step."""
        return -_log_density_of_log(self.step_prior, jnp.log(self.steps[0]))

    def precision(self, z: Float[Array, " members"]) -> Array:
        stretch = jax.jvp(self._logs, (z,), (jnp.ones_like(z),))[1]
        differences = jnp.diff(jnp.diag(stretch)) / self.steps
        first = jax.hessian(self._first_penalty)(z[0])
        return dot(differences, differences.T).at[0, 0].add(jnp.abs(first))

    def draw(self, key: Array, count: int) -> Array:
        one, other = jax.random.split(key)
        first = jnp.log(self.first.sample(one, (count, 1)))
        steps = self.steps * jax.random.normal(other, (count, len(self.steps)))
        return jnp.hstack([first, steps]).cumsum(axis=1)

    @property
    def scale(self) -> str:
        return "log"


class ConfinedWalk(Walk):
    """A walk whose first value has a floor above 0, or a ceiling.

    In its logarithm those would be walls, at which a search stalls and which intervals
    would cross. So that one working coordinate is NumPyro's unconstrained one.
    """

    def _logs(self, z: Any) -> Array:
        first = jnp.log(_to_support(self.first)(z[..., :1]))
        return jnp.concatenate([first, z[..., 1:]], axis=-1)

    def _first_penalty(self, z: Any) -> Array:
        return -_unconstrained_log_density(self.first, z)

    def value(self, z: Any) -> Array:
        return jnp.exp(self._logs(z))

    def working(self, x: Any) -> Array:
        first = _to_support(self.first).inv(x[..., :1])
        return jnp.concatenate([first, jnp.log(x[..., 1:])], axis=-1)

    def draw(self, key: Array, count: int) -> Array:
        return self.working(jnp.exp(super().draw(key, count)))

    @property
    def scale(self) -> str:
        return "confined"


def _in_floats(distribution: Any) -> Any:
    return jax.tree.map(lambda x: jnp.asarray(x, float), distribution)


def _quantiles(draws: Array) -> tuple[np.ndarray, np.ndarray]:
    """The median of each column, and half the width of its central 95%."""
    low, centre, high = np.quantile(np.asarray(draws), _TAILS, axis=0)
    return centre, (high - low) / 2


def _logs(distribution: Any) -> Array:
    return jnp.log(distribution.sample(jax.random.key(0), (1001,)))


def _walk(label: str, count: int, walk: RandomWalk) -> Walk:
    if count < 2:
        raise ValueError(
            f"A RandomWalk needs several parameters, but {label} is one. Give the "
            'start of their names, such as "beta.values", or a tuple of names.'
        )
    first, step, step_prior = _in_floats(walk.first), walk.step, None
    if is_distribution(step):
        step_prior = _in_floats(step)
        step = np.exp(_quantiles(_logs(step_prior))[0])
    if np.shape(step) not in ((), (count - 1,)):
        raise ValueError(
            f"The RandomWalk of {label} has {count} parameters and so {count - 1} "
            f"steps, but its list has {len(step)}."
        )
    steps = np.broadcast_to(step, count - 1)
    centre, radius = _quantiles(_logs(first))
    variances = np.append(0, np.cumsum(steps**2))
    radii = np.sqrt(radius**2 + ndtri(_TAILS[-1]) ** 2 * variances)
    centres, kind, support = np.full(count, centre), Walk, walk.first.support
    if support.lower_bound > 0 or getattr(support, "upper_bound", np.inf) < np.inf:
        kind, unconstrained = ConfinedWalk, _to_support(first).inv
        centres[0], radii[0] = _quantiles(unconstrained(jnp.exp(_logs(first))))
    centres, radii, steps = map(jnp.asarray, (centres, radii, steps))
    return kind(centres, radii, first, steps, step_prior)


def _distributed(label: str, count: int, distribution: Any) -> Independent:
    from numpyro.distributions import constraints

    if distribution.shape() not in ((), (count,)) or distribution.support.is_discrete:
        wanted = f", or for {count} of them" if count > 1 else ""
        raise ValueError(
            f"The prior of {label} must be for one continuous number{wanted}, but is a "
            f"{type(distribution).__name__} of shape {distribution.shape()}."
        )
    kind = Joint if distribution.event_shape else Independent
    if distribution.support is constraints.simplex:
        kind = Simplex
    elif _to_support(distribution).inverse_shape((count,)) != (count,):
        raise ValueError(
            f"The prior of {label}, a {type(distribution).__name__}, ties its elements "
            "to each other in a way that cannot be fitted."
        )
    unplaced = kind(jnp.zeros(count), jnp.ones(count), _in_floats(distribution))
    centre, radius = map(
        jnp.asarray, _quantiles(unplaced.draw(jax.random.key(0), 1001))
    )
    return dataclasses.replace(unplaced, centre=centre, radius=radius)


def _bounded(label: str, domains: dict[str, Domain], spec: Any) -> Bounded:
    try:
        low, high = map(float, spec)
    except (TypeError, ValueError):
        raise ValueError(
            f"free[{label!r}] must be (low, high), a NumPyro prior or a RandomWalk, "
            f"but is {spec!r}."
        ) from None
    for name, domain in domains.items():
        domain.check_bounds(name, low, high)
    logarithmic = low > 0 and all(x.low == 0 for x in domains.values())
    low, high = np.log([low, high]) if logarithmic else (low, high)
    centre, radius = (np.full(len(domains), x / 2) for x in (high + low, high - low))
    return Bounded(jnp.asarray(centre), jnp.asarray(radius), logarithmic)


def label_of(key: str | Sequence[str]) -> str:
    """A key of `free`, for a message."""
    if isinstance(key, str):
        return key
    return f"{key[0]} to {key[-1]}" if key[2:] else " and ".join(key)


def prior_of(label: str, domains: dict[str, Domain], spec: Any) -> Prior:
    """From an entry of `free`, given the domain of each of its parameters by name."""
    with lenient():
        if isinstance(spec, RandomWalk):
            return _walk(label, len(domains), spec)
        if is_distribution(spec):
            return _distributed(label, len(domains), spec)
    return _bounded(label, domains, spec)
