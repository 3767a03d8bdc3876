"""All the free parameters of a fit, in the coordinates that `priors.py` describes."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from .._ingredients.domains import PROBABILITY, Domain
from .._ingredients.parameters import find_number, is_within, numbers, settable
from .._ingredients.seeding import Seeding, names_seed
from .._models.base import Model
from .priors import Bounded, Prior, Walk, label_of, lenient, prior_of

Key = str | tuple[str, ...]
"""A key of `free`: a name, the start of several, or a tuple of those."""

# With more free parameters than this, a Jacobian costs as much as dozens of curves.
_MOST_OF_FEW = 12


def given_names(free: Any) -> list[str]:
    """Every name, or start of names, in the keys of `free`, once that is checked."""
    if not isinstance(free, Mapping) or not free:
        raise ValueError(
            "free must map parameters to bounds or priors, as in "
            f'{{"beta": (0.01, 2.0)}}, but is {free!r}.'
        )
    for key in free:
        parts = key if isinstance(key, tuple) else (key,)
        if not parts or not all(isinstance(x, str) for x in parts):
            raise ValueError(
                "A key of free must be a parameter's name, the start of several, or a "
                f"tuple of names, but is {key!r}."
            )
    return [x for key in free for x in (key if isinstance(key, tuple) else (key,))]


def _domains(model: Model, known: dict[str, Domain], text: str) -> dict[str, Domain]:
    """By name, of the parameter that `text` names, or else of those that it starts."""
    if text in known:
        return {text: known[text]}
    every = settable(model)
    started = {
        name: domain
        for name, domain in known.items()
        if name.startswith(f"{text} ") or is_within(name, text, every)
    }
    if started:
        return started
    if not names_seed(text):
        find_number(model, text)  # This raises, with the likely cause.
    return {text: PROBABILITY}


def members_of(
    model: Model, free: Any, seed: Any = 0.0
) -> dict[Key, dict[str, Domain]]:
    """For each key of `free`, the domain of each of its parameters by name."""
    given_names(free)
    slots = numbers(model) | numbers(Seeding(seed))
    known = {k: x.domain for k, x in slots.items() if x.domain is not None}
    members, counts = {}, collections.Counter()
    for key in free:
        members[key] = {}
        for text in key if isinstance(key, tuple) else (key,):
            members[key] |= (domains := _domains(model, known, text))
            counts.update(list(domains))
    for name in (name for name, count in counts.items() if count > 1):
        raise ValueError(f"free names {name} twice. Give it one prior.")
    return members


class Space(eqx.Module):
    """Arrays hold the parameters along their last axis, in the order of `names`."""

    keys: tuple[Key, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    priors: tuple[Prior, ...]
    """One for each key."""

    @classmethod
    def of(cls, model: Model, free: Mapping[Any, Any], seed: Any = 0.0) -> "Space":
        members = members_of(model, free, seed)
        priors = (prior_of(label_of(k), x, free[k]) for k, x in members.items())
        return cls(tuple(free), tuple(itertools.chain(*members.values())), (*priors,))

    def _parts(self, x: Any) -> Iterator[tuple[Prior, Any]]:
        first = 0
        for prior in self.priors:
            yield prior, x[..., first : first + len(prior.centre)]
            first += len(prior.centre)

    @property
    def members(self) -> dict[Key, tuple[str, ...]]:
        """The names of each key's parameters."""
        parts = (tuple(x.tolist()) for _, x in self._parts(np.array(self.names)))
        return dict(zip(self.keys, parts, strict=True))

    @property
    def axes(self) -> list[Prior]:
        """The prior of each parameter."""
        return [prior for prior in self.priors for _ in range(len(prior.centre))]

    @property
    def is_large(self) -> bool:
        return len(self.names) > _MOST_OF_FEW

    @property
    def block(self) -> int:
        """How many points go to XLA at once, so that any number share a program."""
        return 4 if self.is_large else 64

    @property
    def has_joint_prior(self) -> bool:
        return any(prior.is_joint for prior in self.priors)

    @property
    def bounded(self) -> np.ndarray:
        """Which parameters have bounds, and no prior."""
        return np.array([isinstance(prior, Bounded) for prior in self.axes])

    @property
    def degrees_of_freedom(self) -> int:
        """What the parameters take from an estimate of the size of the errors.

        With a joint prior that estimate comes from the marginal likelihood, which has
        allowed for the parameters that have priors.
        """
        return int(self.bounded.sum()) if self.has_joint_prior else len(self.names)

    @eqx.filter_jit
    def apply(self, method: str, x: Any) -> Array:
        """A method of `Prior` that changes coordinates."""
        with lenient():
            parts = [getattr(prior, method)(part) for prior, part in self._parts(x)]
        return jnp.concatenate(parts, axis=-1)

    @eqx.filter_jit
    def penalty(self, z: Any) -> Array:
        """Minus the log prior density of the working coordinates."""
        with lenient():
            return jnp.stack([prior.penalty(x) for prior, x in self._parts(z)]).sum(0)

    @eqx.filter_jit
    def precision(self, z: Any) -> Array:
        """The prior's, at one point."""
        with lenient():
            return block_diag(*(prior.precision(x) for prior, x in self._parts(z)))

    @eqx.filter_jit
    def jacobian(self, z: Any) -> Array:
        """At one point, the slope of each value (a row) for each working coordinate."""
        return jax.jacfwd(lambda z: self.apply("value", z))(z)

    @eqx.filter_jit
    def draw(self, key: Array, count: int) -> Array:
        """Rows of working coordinates, from the prior."""
        pairs = zip(self.priors, jax.random.split(key, len(self.priors)), strict=True)
        with lenient():
            return jnp.hstack([prior.draw(key, count) for prior, key in pairs])

    @property
    def walks(self) -> dict[Key, Walk]:
        """Those whose step is estimated."""
        return {
            key: prior
            for key, prior in zip(self.keys, self.priors, strict=True)
            if isinstance(prior, Walk) and prior.step_prior is not None
        }

    def with_steps(self, steps: Any) -> "Space":
        """With these as the steps of its `walks`."""
        priors = dict(zip(self.keys, self.priors, strict=True))
        for (key, walk), step in zip(self.walks.items(), steps, strict=True):
            priors[key] = dataclasses.replace(
                walk, steps=jnp.full_like(walk.steps, step)
            )
        return Space(self.keys, self.names, tuple(priors.values()))

    @property
    def radii(self) -> np.ndarray:
        return np.concatenate([prior.radius for prior in self.priors])

    @property
    def limits(self) -> np.ndarray:
        """The lower and the upper ends of the working coordinates."""
        return np.hstack([prior.limits() for prior in self.priors])

    def candidates(self, count: int, seed: int) -> np.ndarray:
        """Search coordinates spread over the plausible values."""
        from scipy.stats import qmc

        if self.has_joint_prior:  # An even spread would make every walk jagged.
            z = self.draw(jax.random.key(seed), count)
        else:
            unit = qmc.Halton(len(self.names), seed=seed).random(count)  # pyright: ignore[reportCallIssue]
            centres = np.concatenate([prior.centre for prior in self.priors])
            z = centres + self.radii * (2 * unit - 1)
        return np.asarray(self.apply("search", z))
