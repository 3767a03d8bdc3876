"""Curves of the discrete edge-based model, exactly, at a constant cost per step.

The printed triple sum is two products of a vector with one matrix: the sites that each
birth cohort freed in each past step. Rings hold the recent cohorts and steps. Anyone
older counts as born before the seeding, and older partnerships as over; both windows
are long enough to leave out less than `exp(-16)`, about 1e-7, and until they fill there
is no error.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.linalg import dot
from ..results import Curves
from .edge_equations import Rates

_LIFETIMES = 16.0
_IF_TRACED = 4096
_MOST_NUMBERS = 2**26


class Windows(NamedTuple):
    """How many cohorts, and how many steps of partnerships, to remember."""

    cohorts: int
    steps: int

    @classmethod
    def of(cls, horizon: float | None, mu: Array, eta: Array) -> "Windows":
        """Enough for a batch of rates; see `suffice` for when they are traced."""

        def window(*rates: Array) -> int:
            hosts = [safe.concrete(rate) for rate in rates]
            known = [host for host in hosts if host is not None]
            needed = _IF_TRACED
            if len(known) == len(hosts):
                staying = np.prod([1 - host for host in known], axis=0)
                slowest = np.max(staying, where=staying < 1, initial=1e-9)
                needed = -_LIFETIMES / math.log(slowest)
                # A rate of 0 needs no memory, but the derivative for it does.
                needed = max(needed, _IF_TRACED) if np.any(staying == 1) else needed
            needed = min(needed, _IF_TRACED if horizon is None else horizon)
            # Round up to one of two sizes for each doubling, so that new rates seldom
            # need a new compilation.
            grain = 2 ** max(math.ceil(math.log2(max(needed, 1))) - 2, 6)
            return grain * max(math.ceil(needed / grain), 1)

        windows = cls(window(mu), window(mu, eta))
        if windows.cohorts * windows.steps > _MOST_NUMBERS:
            raise ValueError(
                f"This needs {windows.cohorts:,} cohorts by {windows.steps:,} steps; "
                f"the limit is {_MOST_NUMBERS:,} numbers. With steps this short, use "
                "ContinuousEdgeBased."
            )
        return windows

    def suffice(self, rates: Rates, horizon: Array) -> Array:
        def covered(size: int, rate: Array) -> Array:
            return (horizon <= size) | (rate == 0) | ((1 - rate) ** size < 1e-6)

        return covered(self.cohorts, rates.mu) & covered(self.steps, rates.ending)


class _State(NamedTuple):
    """The last cohort is those born before the seeding."""

    t: Array
    risk: Float[Array, " cohorts+1"]
    exposed: Float[Array, " cohorts+1"]
    seeking: Float[Array, "steps cohorts+1"]
    cumulative: Array


def iterate(inputs: tuple[Rates, Array, Array, Windows]) -> tuple[Curves, dict]:
    """The curves and states after the sorted numbers of steps."""
    rates, ts, seed, (cohorts, steps) = inputs
    old = np.arange(cohorts + 1) == cohorts
    seeded = jnp.where(old, seed, 0.0)
    surviving = safe.powers(1 - rates.mu, np.arange(cohorts + 1))
    lasting = safe.powers(1 - rates.eta, np.arange(steps))

    def ring(by_age: Array, t: Array) -> Array:
        """Values by age in the slots of their birth steps; 0 in slots not yet used."""
        ages = (t - np.arange(len(by_age))) % len(by_age)
        return jnp.where(ages < t, by_age[ages], 0.0)

    def weights(t: Array) -> Array:
        young = rates.mu * ring(surviving[:-1], t)
        return jnp.append(young, surviving[jnp.minimum(t, cohorts)])

    def incidence(y: _State) -> Array:
        caught = (1 - seeded) * rates.caught(y.risk, y.exposed, partner=False)
        return dot(weights(y.t), caught)

    def advance(_: Array, y: _State) -> _State:
        share, t = weights(y.t), y.t + 1
        caught = (1 - seeded) * rates.caught(y.risk, y.exposed, partner=True)
        by_step = rates.pairing * ring(lasting, y.t) * dot(y.seeking, share * caught)
        original = (1 - rates.ending) ** y.t.astype(float)
        exposing = dot(by_step, y.seeking) + jnp.where(old, original * caught, 0.0)
        meeting = rates.meeting(share, y.risk, y.exposed, seeded)

        slot, born = t % cohorts, old | ((t - np.arange(cohorts + 1)) % cohorts < t)
        newborn = np.arange(cohorts + 1) == slot
        risk = jnp.where(newborn, 0.0, y.risk + rates.beta * y.exposed)
        seeking = jnp.where(
            newborn, 1.0, jnp.where(born, rates.ending * (1 - risk), 0.0)
        )
        kept = (1 - rates.ending) * ((1 - rates.beta) * y.exposed + exposing)
        exposed = jnp.where(newborn, 0.0, kept) + meeting * seeking
        history = jax.lax.dynamic_update_index_in_dim(
            y.seeking, jnp.zeros(steps), slot, 1
        )
        history = jax.lax.dynamic_update_index_in_dim(history, seeking, t % steps, 0)
        return _State(t, risk, exposed, history, y.cumulative + incidence(y))

    def until(y: _State, t: Array) -> tuple[_State, tuple[Curves, dict]]:
        y = jax.lax.fori_loop(y.t, t, advance, y)
        ever, ages = rates.ever(y.risk, seeded), np.arange(cohorts + 1)
        curves = rates.curves(dot(weights(t), ever), incidence(y), y.cumulative)
        slots = jnp.where((ages < t) & ~old, (t - ages) % cohorts, cohorts)
        by_age = {"theta": 1 - y.risk[slots], "prevalence_by_age": ever[slots]}
        # JAX cannot batch the derivative of an output that is a constant.
        return y, (curves, by_age | {"age": 1.0 * ages + 0 * ever})

    history = jnp.zeros((steps, cohorts + 1))
    start = _State(jnp.zeros((), ts.dtype), 0 * seeded, seeded, history, 0 * seed)
    return jax.lax.scan(until, start, ts)[1]
