"""Compiled events: whether one that is proposed happens, and to whom."""

from typing import Any

import numpy as np

from .compiling import helper
from .people import (
    become,
    die,
    draw_item,
    enter,
    infect,
    items_per_person,
    join,
    part,
    regroup,
    seeker_bucket,
)
from .tables import (
    ACTION,
    BIRTHS,
    BUCKET,
    DEATH,
    END_KIND,
    ENTER,
    FIRST,
    FIRST_END,
    GROUP,
    IMPORT,
    JOIN,
    KIND,
    MOVE,
    NEXT,
    NONE,
    OTHER_GROUP,
    OTHER_STATE,
    OWN_STATE,
    OWNER,
    PART,
    SECOND,
    STATE,
    SUCCUMB,
    TARGET,
    TIME,
    TRANSITION,
    TRANSMIT,
    WEIGHT,
    Rules,
    World,
)


@helper
def _draw_seeker(w: World, r: Rules, kind: int, group: int, rng: Any) -> int:
    """Someone of `group`, in proportion to free sites; `NONE` if rounding misses."""
    mark = (
        rng.random() * w.amounts[r.first_free_sites + kind * r.seekers.shape[1] + group]
    )
    first = r.seekers[kind, group, 0]
    for bucket in range(first, first + r.seekers[kind, group, 1]):
        mark -= w.amounts[bucket] * r.factors[bucket, 0]
        if mark < 0 and w.amounts[bucket] * r.factors[bucket, 0] > 0:
            return draw_item(w, bucket, rng.random()) // items_per_person(w)
    return NONE


@helper
def rate_at(rates: np.ndarray, index: int, t: float) -> float:
    """A rate between the two ends of a window, whose times are the last column."""
    first, last = rates[0, index], rates[1, index]
    if first == last:
        return first
    start, end = rates[0, TIME], rates[1, TIME]
    return first + (last - first) * (t - start) / (end - start)


@helper
def pull(w: World, r: Rules, target: int, value: float) -> float:
    """The share of those who can move that a target of this value lacks."""
    marks, counted, among, able = r.targets[target], 0.0, 0.0, 0.0
    for bucket in range(marks.shape[1]):
        counted += marks[0, bucket] * w.amounts[bucket]
        among += marks[1, bucket] * w.amounts[bucket]
        able += marks[2, bucket] * w.amounts[bucket]
    lacking = value * (among if marks[1].any() else r.per_person) - counted
    return min(max(lacking, 0.0), able) / max(able, 1.0)


@helper
def overshoots(
    w: World, r: Rules, channel: int, rates: Any, t: float, totals: Any, rng: Any
) -> bool:
    """Whether to thin away an event that was proposed at a target's highest value."""
    target = r.channels[channel, TARGET]
    value = rate_at(rates, WEIGHT - len(r.targets) + target, t)
    return rng.random() * totals[len(r.channels) + target] >= pull(w, r, target, value)


@helper
def _transition(
    w: World, r: Rules, person: int, move: int, rates: Any, t: float, rng: Any
) -> None:
    """A transition, and its notification. The chances follow the channels' rates."""
    become(w, r, person, r.transitions[move, w.people[person, OWN_STATE]])
    end, chances = (
        w.people[person, FIRST_END],
        len(r.channels) + move * (items_per_person(w) - 1),
    )
    while end != NONE:
        partner = int(w.ends[end ^ 1, OWNER])
        target = r.notified[move, w.people[partner, OWN_STATE]]
        chance = rate_at(rates, chances + w.ends[end, END_KIND], t)
        if target != NONE and chance > 0 and rng.random() < chance:
            bucket = w.items[partner * items_per_person(w), BUCKET]
            w.notified[move, bucket] += rate_at(rates, np.int64(WEIGHT), t)
            become(w, r, partner, target)
        end = w.ends[end, NEXT]


@helper
def act(w: World, r: Rules, channel: int, rates: Any, t: float, rng: Any) -> bool:
    """Carry out an event, unless it is thinned away."""
    row, slots = r.channels[channel], items_per_person(w)
    action, kind = row[ACTION], row[KIND]
    if action == ENTER or action in BIRTHS:
        enter(w, r, row[OTHER_GROUP], row[OTHER_STATE], t)
        return True
    if action == JOIN:
        a = _draw_seeker(w, r, kind, row[GROUP], rng)
        b = _draw_seeker(w, r, kind, row[OTHER_GROUP], rng)
        if a == b or min(a, b) == NONE:
            return False
        join(w, r, kind, a, b)
        return True
    item = draw_item(w, row[FIRST], rng.random())
    person, pair = item // slots, (item - len(w.people) * slots) // 2
    if action == PART:
        part(w, r, pair)
    elif action == TRANSITION:
        _transition(w, r, person, kind, rates, t, rng)
    elif action == MOVE:
        regroup(w, r, person, row[OTHER_GROUP])
    elif action == IMPORT:
        infect(w, r, person, r.states, rng)
    elif action in (DEATH, SUCCUMB):
        die(w, r, person)
    else:
        chance = 1.0
        if action == TRANSMIT:
            person = int(w.ends[2 * pair, OWNER])
            other = int(w.ends[2 * pair + 1, OWNER])
            chance = (
                r.factors[seeker_bucket(w, person, kind), 1]
                * r.factors[seeker_bucket(w, other, kind), 1]
            )
            person = person if w.people[person, OWN_STATE] == row[STATE] else other
        elif slots > 1:
            relative_rates = r.relative_rates[kind - slots + 1]
            other = draw_item(w, row[SECOND], rng.random()) // slots
            chance = (
                relative_rates[seeker_bucket(w, person, np.int64(0))]
                * relative_rates[seeker_bucket(w, other, np.int64(0))]
            )
        if chance < 1 and rng.random() >= chance:
            return False
        infect(w, r, person, row[OTHER_STATE], rng)
    return True
