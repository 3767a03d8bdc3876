"""Steady states, and what an outbreak leaves in a closed population."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..._numerics import jacobians, safe
from ..._numerics.axes import take
from ..._numerics.steady import Flow, march, steady_state
from .equations import Equations, State


def infected(equations: Equations, y: State) -> Array:
    """The numbers by group and infected state."""
    return take(equations.people(y), equations.graph.infected, 1)


def pace(equations: Equations) -> Array:
    """The fastest rate, as a unit for steps and tolerances."""
    rate = jax.lax.stop_gradient(equations.fastest_rate())
    return jnp.where(rate > 0, rate, 1.0)


def slowest(equations: Equations) -> Array:
    """The turnover or, if none is had or needed, the slowest way out of a state."""
    mu, history = jax.lax.stop_gradient(
        (equations.contacts.turnover, equations.history)
    )
    leaving = safe.least_positive(-jnp.diagonal(history.generator, axis1=1, axis2=2))
    leaving = jnp.where(leaving < jnp.inf, leaving, 0.0)
    return mu + jnp.where((mu == 0) | equations.graph.recurs, leaving, 0.0)


def restoring(equations: Equations, y: State, rate: Array) -> State:
    """Births that hold each group at its size: without turnover nothing else does."""
    if equations.strata.groups.ages:
        return jnp.zeros_like(y)
    missing = equations.contacts.shares - equations.people(y).sum(axis=1)
    return jnp.zeros_like(y).at[equations.newborn()].set(rate * missing)


def keeping_signs(equations: Equations, old: State, new: State) -> Array:
    """The share of a step that leaves no number of people or of free sites negative.

    Pairs form as the product of two numbers of free sites, so the equations also have
    roots at which both are negative. Newton's method overshoots towards those.
    """
    noise, share = safe.epsilon() ** 0.75, jnp.ones(())
    for before, after in zip(*map(equations.free_sites, (old, new)), strict=True):
        room = 0.5 * safe.ratio(before, before - after)
        share = jnp.minimum(share, jnp.where(after < -noise, room, 1.0).min())
    marks = equations.graph.mask(equations.graph.infected)[None]
    sizes = jnp.where(marks, jnp.abs(infected(equations, old)).sum(), 1.0)
    if new.size > jacobians.MOST_DENSE:  # An iterative solve leaves more than rounding.
        noise = 1e-3
    return jnp.where(jnp.all(equations.people(new) >= -noise * sizes), share, 0.0)


def endemic_state(
    equations: Equations, needed: ArrayLike = True
) -> tuple[State, Array]:
    """The steady state that a large epidemic settles to, and whether it was found."""
    graph, rate = equations.graph, pace(equations)
    holds_infection = equations.highest(graph.mask(graph.infected))
    # Seed every strain, so that the one that would outcompete the others is present.
    first = equations.seeding(graph.infected if graph.routes[1:] else None)
    guess = first.seeded(jnp.full(len(equations.strata.groups), 0.3))
    guess, slow = jax.lax.stop_gradient(guess), slowest(equations)

    def field(y: State) -> State:
        change = equations.relative_change(y)
        change += 0.0 if graph.lethal else restoring(equations, y, rate)
        return jnp.where(needed, change, guess - y)

    def floor(y: State) -> State:
        return 1e-3 * jnp.where(
            holds_infection,
            jnp.abs(infected(equations, y)).sum() + safe.negligible(),
            1.0,
        )

    def tidy(root: State) -> State:
        # At the threshold, rounding errors leave a tiny number infected.
        spread = jnp.clip(safe.divide(rate, slow), 1.0, safe.epsilon() ** -0.4 / 64)
        over = infected(equations, root).sum() < 64 * safe.epsilon() * spread
        root = jnp.where(over & equations.highest(~graph.disease_free), 0.0, root)
        return jnp.where(root >= -safe.leeway() * floor(root), root, jnp.nan)

    flow = Flow(field, rate, slow, floor, partial(keeping_signs, equations))
    return steady_state(flow, guess, needed, tidy)


def outbreak(equations: Equations, needed: Array) -> tuple[State, Array, Array]:
    """The state after a vanishing seeding, the share infected, and whether it ended.

    No equation is known for these, so follow the population until it has settled, seed
    it, and follow it again.
    """
    graph, rate, double = equations.graph, pace(equations), safe.is_double()
    seed, calm = (1e-13, 1e-10) if double else (1e-8, 1e-4)
    groups = len(equations.strata.groups)
    start, seeded = (equations.seeded(jnp.full(groups, x)) for x in (0.0, seed))
    sparks = jnp.append(
        jnp.where(equations.highest(~graph.disease_free), seeded, 0.0), seed
    )

    def field(y: State) -> State:
        change, flows = equations.change(y[:-1])
        return jnp.append(change, flows.incidence)

    def finished(t: Array, y: State, slope: State) -> Array:
        sick = jnp.abs(infected(equations, slope[:-1])).sum() + jnp.abs(slope[-1])
        return (t * sick <= calm * y[-1]) & (t * jnp.abs(slope).max() <= calm)

    def phase(y: State, added: State) -> tuple[State, Array]:
        return march(field, y + added, rate, seed, finished, needed)

    additions = jnp.stack([0 * sparks, sparks])
    end, done = jax.lax.scan(phase, jnp.append(start, 0.0), additions)
    spread = end[-1] > seed**0.6
    state = jnp.where(spread | ~equations.highest(~graph.disease_free), end[:-1], 0.0)
    return state, jnp.where(spread, end[-1], 0.0), done.all()
