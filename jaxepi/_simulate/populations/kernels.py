"""Gillespie's direct method on a population: the compiled code that Python calls."""

import math
from typing import Any

import numpy as np

from .compiling import kernel
from .events import act, overshoots, pull, rate_at
from .people import become, enter, grow_older, join
from .tables import (
    ACTION,
    ADULTS,
    ARRIVED,
    EVENTS,
    EXTINCT,
    FIRST,
    FULL,
    INFECTING,
    JOIN,
    LIVING,
    NEXT_TO_AGE,
    NONE,
    OUTBREAK,
    OWN_GROUP,
    PAIRS,
    PAUSED,
    POOL_USED,
    SECOND,
    TARGET,
    WEIGHT,
    Rules,
    World,
)


@kernel
def populate(w: World, r: Rules, types: Any, entered: Any, pairs: Any) -> None:
    """Fill an empty world with people, in the order in which they leave their bands."""
    for i in range(len(types)):
        enter(w, r, types[i] // r.states, types[i] % r.states, entered[i])
    for i in range(len(pairs)):
        join(w, r, pairs[i, 0], pairs[i, 1], pairs[i, 2])


@kernel
def assign(w: World, r: Rules, people: np.ndarray, states: np.ndarray) -> None:
    for i in range(len(people)):
        become(w, r, people[i], states[i])


@kernel
def pulls(w: World, r: Rules, values: np.ndarray, out: np.ndarray) -> None:
    for target in range(len(values)):
        out[target] = pull(w, r, target, values[target])


@kernel
def advance(
    w: World,
    r: Rules,
    rates: np.ndarray,
    totals: np.ndarray,
    rng: Any,
    t: float,
    end: float,
    budget: int,
    spare: int,
    watched: np.ndarray,
    cutoff: int,
) -> tuple[int, float, float]:
    """Run from `t` to `end`, or for `budget` proposals, or until the fate is clear.

    Each channel is proposed at the higher of its `rates` at the ends of the window.
    `totals` is scratch space, and an event may need `spare` room in the pool beyond
    doubling every bucket. The run stops at 0 or `cutoff` people of the `watched` types,
    unless `cutoff` is 0.

    Returns:
        Why it stopped, the time, and the infections per living individual.
    """
    channels, amounts, cumulative = r.channels, w.amounts, 0.0
    weight = rates.shape[1] + WEIGHT
    values = weight - len(r.targets)
    for _ in range(budget):
        living = w.counters[LIVING]
        crowded = living == len(w.people) or w.counters[PAIRS] == len(w.vacant_pairs)
        if crowded or 3 * w.counters[POOL_USED] + spare > len(w.pool):
            return FULL, t, cumulative
        if cutoff:
            cases = 0.0
            for bucket in watched:
                cases += amounts[bucket]
            if cases == 0 or cases >= cutoff:
                return OUTBREAK if cases else EXTINCT, t, cumulative
        total, per_adult = 0.0, 1 / max(w.counters[ADULTS], 1)
        for target in range(len(r.targets)):
            highest = max(rates[0, values + target], rates[1, values + target])
            totals[len(channels) + target] = pull(w, r, target, highest)
        for c in range(len(channels)):
            rate = max(rates[0, c], rates[1, c]) * amounts[channels[c, FIRST]]
            if channels[c, TARGET] != NONE:
                rate *= totals[len(channels) + channels[c, TARGET]]
            if channels[c, ACTION] >= JOIN:
                rate = max(rate * amounts[channels[c, SECOND]] * per_adult, 0.0)
            total += rate
            totals[c] = total
        # Waiting times have no memory, so one that passes the end can be dropped.
        later = t - math.log(1 - rng.random()) / total if total > 0 else math.inf
        oldest, due = w.counters[NEXT_TO_AGE], math.inf
        if oldest != NONE:
            band = w.people[oldest, OWN_GROUP] % r.bands
            due = max(w.entered[oldest] + (band + 1) * r.width, t)
        until = min(later, due, end)
        weighted_time = (until - t) * rate_at(rates, weight, (t + until) / 2)
        for bucket in range(len(w.time_spent)):
            w.time_spent[bucket] += amounts[bucket] * weighted_time
        if min(later, due) > end:
            return ARRIVED, end, cumulative
        if due < later:
            t = due
            grow_older(w, r, oldest)
            continue
        t, c, mark = later, 0, rng.random() * total
        while totals[c] <= mark and totals[c] < total:
            c += 1
        highest, varies = max(rates[0, c], rates[1, c]), rates[0, c] != rates[1, c]
        if varies and rng.random() * highest >= rate_at(rates, c, t):
            continue
        if channels[c, TARGET] != NONE and overshoots(w, r, c, rates, t, totals, rng):
            continue
        if act(w, r, c, rates, t, rng):
            w.happened[c] += rate_at(rates, weight, t)
            w.counters[EVENTS] += 1
            if channels[c, ACTION] in INFECTING:
                cumulative += 1 / max(living, 1)
    return PAUSED, t, cumulative
