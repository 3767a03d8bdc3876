"""Gillespie's direct method on a population, compiled by Numba.

People and partnerships sit in *buckets* of those who have the same rates, so that
adding, removing and drawing one take a time that does not depend on the population. A
*channel* is one kind of event on one or two buckets.

All kernels are in one file, since Numba's cache notices changes to that file alone.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

# What a channel does, and its columns. Its rate is multiplied by two amounts.
BIRTH, DEATH, SUCCUMB, TRANSITION, MOVE, IMPORT, PART, TRANSMIT, JOIN, MEET = range(10)
ACTION, FIRST, SECOND, KIND, GROUP, STATE, OTHER_GROUP, OTHER_STATE, TARGET = range(9)

# The columns of people, whose degrees follow; of partnerships' ends; of items; of
# buckets.
OWN_GROUP, OWN_STATE, FIRST_END, DEGREES = range(4)
OWNER, NEXT, PREVIOUS, END_KIND = range(4)
BUCKET, PLACE = range(2)
START, ROOM = range(2)

# The counters of a world, and why `advance` returned.
LIVING, PAIRS, POOL_USED, EVENTS, NEXT_TO_AGE, LAST_TO_AGE = range(6)
ARRIVED, PAUSED, EXTINCT, OUTBREAK, FULL = range(5)

NONE = -1
INFECTING = (TRANSMIT, MEET, IMPORT)
LEAST_ROOM = 8

# No kernel allocates, so none needs Numba's costly counting of references to arrays.
_OPTIONS: Any = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_kernel: Any = numba.njit(cache=True, **_OPTIONS)
_UNWRAPPED: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_helper: Any = numba.njit(**_UNWRAPPED, **_OPTIONS)


class Rules(NamedTuple):
    """What is constant in a run. The first buckets hold people by group and state."""

    states: int
    channels: Any
    seekers: Any
    """By kind and group: the bucket of singles, the number of such buckets, and then
    how many buckets further each partner of each kind puts a person."""
    factors: Any
    """By bucket of seekers: each one's free sites or formation weight, and dilution."""
    relative_rates: Any
    """By kind of encounter and bucket of seekers, relative to the group's highest."""
    pair_buckets: int
    """The first of the buckets of all partnerships, by kind."""
    exposed: Any
    """The bucket of a pair by kind, the type at risk and the infector's, or `NONE`."""
    first_free_sites: int
    """The first of the amounts that sum free sites, by kind and group."""
    transitions: Any
    """For each transition, the state to which it takes each state, or `NONE`."""
    notified: Any
    """Likewise for a partner who is notified of it."""
    new_cases: Any
    """By the infector's state, and the group and state at risk: the cumulative shares
    of the states that infection leads to. The last infector stands for imports."""
    targets: Any
    """For each target, marks by type: who is counted, among whom, and who can move."""
    per_person: float
    """The people here for each one that a `Count` is about."""
    bands: int
    width: float


class World(NamedTuple):
    """What changes. A person is an item for their type and one for each kind; then a
    partnership is an item for its kind and one for its exposure."""

    people: Any
    ends: Any
    items: Any
    buckets: Any
    pool: Any
    """Holds each bucket's items. A bucket that is full moves to twice the room."""
    amounts: Any
    """The size of each bucket, then the sums of free sites, and last 1."""
    vacant_people: Any
    vacant_pairs: Any
    counters: Any
    happened: Any
    """Events so far, by channel."""
    notified: Any
    """By transition and type."""
    time_spent: Any
    """By type."""
    entered: Any
    """When each person did."""
    queue: Any
    """Each person's neighbours in the order of leaving a band. Bands are equally wide,
    so whoever has just entered one is the last."""


@_helper
def _put(w: World, item: int, bucket: int) -> None:
    """Move `item` to `bucket`, or out of all if that is `NONE`."""
    old = w.items[item, BUCKET]
    if old == bucket:
        return
    if old != NONE:
        w.amounts[old] -= 1
        start, place = w.buckets[old, START], w.items[item, PLACE]
        last = w.pool[start + int(w.amounts[old])]
        w.pool[start + place], w.items[last, PLACE] = last, place
    w.items[item, BUCKET] = bucket
    if bucket == NONE:
        return
    size, start = int(w.amounts[bucket]), w.buckets[bucket, START]
    if size == w.buckets[bucket, ROOM]:
        new, room = w.counters[POOL_USED], max(2 * size, LEAST_ROOM)
        for i in range(size):
            w.pool[new + i] = w.pool[start + i]
        w.buckets[bucket, START], w.buckets[bucket, ROOM], start = new, room, new
        w.counters[POOL_USED] += room
    w.pool[start + size], w.items[item, PLACE] = item, size
    w.amounts[bucket] += 1


@_helper
def _draw(w: World, bucket: int, u: float) -> int:
    return int(w.pool[w.buckets[bucket, START] + int(u * w.amounts[bucket])])


@_helper
def _slots(w: World) -> int:
    return w.people.shape[1] - DEGREES + 1


@_helper
def _pair_item(w: World, pair: int) -> int:
    return len(w.people) * _slots(w) + 2 * pair


@_helper
def _seeker(w: World, person: int, kind: int) -> int:
    return int(w.items[person * _slots(w) + 1 + kind, BUCKET])


@_helper
def _sort_seeker(w: World, r: Rules, person: int, alive: bool) -> None:
    """Put `person` in the buckets that their degrees imply."""
    group, kinds = w.people[person, OWN_GROUP], _slots(w) - 1
    for kind in range(kinds):
        old, new = _seeker(w, person, kind), NONE
        if alive:
            new = r.seekers[kind, group, 0]
            for other in range(kinds):
                new += (
                    r.seekers[kind, group, 2 + other]
                    * w.people[person, DEGREES + other]
                )
        if old != new:
            gain = (r.factors[new, 0] if alive else 0.0) - (
                r.factors[old, 0] if old != NONE else 0.0
            )
            w.amounts[r.first_free_sites + kind * r.seekers.shape[1] + group] += gain
            _put(w, person * _slots(w) + 1 + kind, new)


@_helper
def _sort_pair(w: World, r: Rules, pair: int) -> None:
    a = w.items[w.ends[2 * pair, OWNER] * _slots(w), BUCKET]
    b = w.items[w.ends[2 * pair + 1, OWNER] * _slots(w), BUCKET]
    kind = w.ends[2 * pair, END_KIND]
    _put(w, _pair_item(w, pair) + 1, max(r.exposed[kind, a, b], r.exposed[kind, b, a]))


@_helper
def _become(w: World, r: Rules, person: int, state: int) -> None:
    w.people[person, OWN_STATE] = state
    _put(w, person * _slots(w), w.people[person, OWN_GROUP] * r.states + state)
    end = w.people[person, FIRST_END]
    while end != NONE:
        _sort_pair(w, r, end // 2)
        end = w.ends[end, NEXT]


@_helper
def _ages(w: World, r: Rules, person: int) -> bool:
    """Whether `person` is in a closed band."""
    return w.people[person, OWN_GROUP] % r.bands < r.bands - 1


@_helper
def _enqueue(w: World, person: int) -> None:
    last, w.counters[LAST_TO_AGE] = w.counters[LAST_TO_AGE], person
    w.queue[person, 0], w.queue[person, 1] = last, NONE
    if last == NONE:
        w.counters[NEXT_TO_AGE] = person
    else:
        w.queue[last, 1] = person


@_helper
def _dequeue(w: World, person: int) -> None:
    before, after = w.queue[person, 0], w.queue[person, 1]
    if before == NONE:
        w.counters[NEXT_TO_AGE] = after
    else:
        w.queue[before, 1] = after
    if after == NONE:
        w.counters[LAST_TO_AGE] = before
    else:
        w.queue[after, 0] = before


@_helper
def _enter(w: World, r: Rules, group: int, state: int, t: float) -> None:
    person = w.vacant_people[w.counters[LIVING]]
    w.counters[LIVING] += 1
    w.people[person, OWN_GROUP], w.people[person, FIRST_END] = group, NONE
    w.entered[person] = t
    _become(w, r, person, state)
    _sort_seeker(w, r, person, True)
    if _ages(w, r, person):
        _enqueue(w, person)


@_helper
def _regroup(w: World, r: Rules, person: int, group: int) -> None:
    _sort_seeker(w, r, person, False)
    w.people[person, OWN_GROUP] = group
    _sort_seeker(w, r, person, True)
    _become(w, r, person, np.int64(w.people[person, OWN_STATE]))


@_helper
def _age(w: World, r: Rules, person: int) -> None:
    _dequeue(w, person)
    _regroup(w, r, person, w.people[person, OWN_GROUP] + 1)
    if _ages(w, r, person):
        _enqueue(w, person)


@_helper
def _infect(w: World, r: Rules, person: int, infector: int, rng: Any) -> None:
    row = w.people[person]
    shares, state = r.new_cases[infector, row[OWN_GROUP], row[OWN_STATE]], 0
    while shares[state] == 0:
        state += 1
    mark = rng.random() if shares[state] < 1 else 0.0
    while shares[state] <= mark:
        state += 1
    _become(w, r, person, state)


@_helper
def _join(w: World, r: Rules, kind: int, a: int, b: int) -> None:
    pair = w.vacant_pairs[w.counters[PAIRS]]
    w.counters[PAIRS] += 1
    for end, person in ((2 * pair, a), (2 * pair + 1, b)):
        first, row = w.people[person, FIRST_END], w.ends[end]
        row[OWNER], row[NEXT], row[PREVIOUS], row[END_KIND] = person, first, NONE, kind
        if first != NONE:
            w.ends[first, PREVIOUS] = end
        w.people[person, FIRST_END] = end
        w.people[person, DEGREES + kind] += 1
        _sort_seeker(w, r, person, True)
    _put(w, _pair_item(w, pair), r.pair_buckets + kind)
    _sort_pair(w, r, pair)


@_helper
def _part(w: World, r: Rules, pair: int) -> None:
    for end in range(2 * pair, 2 * pair + 2):
        row = w.ends[end]
        person = int(row[OWNER])
        if row[PREVIOUS] == NONE:
            w.people[person, FIRST_END] = row[NEXT]
        else:
            w.ends[row[PREVIOUS], NEXT] = row[NEXT]
        if row[NEXT] != NONE:
            w.ends[row[NEXT], PREVIOUS] = row[PREVIOUS]
        w.people[person, DEGREES + row[END_KIND]] -= 1
        row[OWNER] = NONE
        _sort_seeker(w, r, person, True)
        _put(w, _pair_item(w, pair) + end % 2, NONE)
    w.counters[PAIRS] -= 1
    w.vacant_pairs[w.counters[PAIRS]] = pair


@_helper
def _die(w: World, r: Rules, person: int) -> None:
    while w.people[person, FIRST_END] != NONE:
        _part(w, r, w.people[person, FIRST_END] // 2)
    _sort_seeker(w, r, person, False)
    _put(w, person * _slots(w), NONE)
    if _ages(w, r, person):
        _dequeue(w, person)
    w.people[person, OWN_GROUP] = NONE
    w.counters[LIVING] -= 1
    w.vacant_people[w.counters[LIVING]] = person


@_helper
def _draw_seeker(w: World, r: Rules, kind: int, group: int, rng: Any) -> int:
    """Someone of `group`, in proportion to free sites; `NONE` if rounding misses."""
    mark = (
        rng.random() * w.amounts[r.first_free_sites + kind * r.seekers.shape[1] + group]
    )
    first = r.seekers[kind, group, 0]
    for bucket in range(first, first + r.seekers[kind, group, 1]):
        mark -= w.amounts[bucket] * r.factors[bucket, 0]
        if mark < 0 and w.amounts[bucket] * r.factors[bucket, 0] > 0:
            return _draw(w, bucket, rng.random()) // _slots(w)
    return NONE


@_helper
def _rate(rates: np.ndarray, index: int, t: float) -> float:
    """A rate between the two ends of a window, whose times are the last column."""
    first, last = rates[0, index], rates[1, index]
    if first == last:
        return first
    return first + (last - first) * (t - rates[0, -1]) / (rates[1, -1] - rates[0, -1])


@_helper
def _pull(w: World, r: Rules, target: int, value: float) -> float:
    """The share of those who can move that a target of this value lacks."""
    marks, counted, among, able = r.targets[target], 0.0, 0.0, 0.0
    for bucket in range(marks.shape[1]):
        counted += marks[0, bucket] * w.amounts[bucket]
        among += marks[1, bucket] * w.amounts[bucket]
        able += marks[2, bucket] * w.amounts[bucket]
    lacking = value * (among if marks[1].any() else r.per_person) - counted
    return min(max(lacking, 0.0), able) / max(able, 1.0)


@_helper
def _overshoots(
    w: World, r: Rules, channel: int, rates: Any, t: float, totals: Any, rng: Any
) -> bool:
    """Whether to thin away an event that was proposed at a target's highest value."""
    target = r.channels[channel, TARGET]
    value = _rate(rates, rates.shape[1] - 1 - len(r.targets) + target, t)
    return rng.random() * totals[len(r.channels) + target] >= _pull(w, r, target, value)


@_helper
def _transition(
    w: World, r: Rules, person: int, move: int, rates: Any, t: float, rng: Any
) -> None:
    """A transition, and its notification. The chances follow the channels' rates."""
    _become(w, r, person, r.transitions[move, w.people[person, OWN_STATE]])
    end, chances = w.people[person, FIRST_END], len(r.channels) + move * (_slots(w) - 1)
    while end != NONE:
        partner = int(w.ends[end ^ 1, OWNER])
        target = r.notified[move, w.people[partner, OWN_STATE]]
        chance = _rate(rates, chances + w.ends[end, END_KIND], t)
        if target != NONE and chance > 0 and rng.random() < chance:
            w.notified[move, w.items[partner * _slots(w), BUCKET]] += 1
            _become(w, r, partner, target)
        end = w.ends[end, NEXT]


@_helper
def _act(w: World, r: Rules, channel: int, rates: Any, t: float, rng: Any) -> bool:
    """Carry out an event, unless it is thinned away."""
    row, slots = r.channels[channel], _slots(w)
    action, kind = row[ACTION], row[KIND]
    if action == BIRTH:
        _enter(w, r, row[GROUP], row[STATE], t)
        return True
    if action == JOIN:
        a = _draw_seeker(w, r, kind, row[GROUP], rng)
        b = _draw_seeker(w, r, kind, row[OTHER_GROUP], rng)
        if a == b or min(a, b) == NONE:
            return False
        _join(w, r, kind, a, b)
        return True
    item = _draw(w, row[FIRST], rng.random())
    person, pair = item // slots, (item - len(w.people) * slots) // 2
    if action == PART:
        _part(w, r, pair)
    elif action == TRANSITION:
        _transition(w, r, person, kind, rates, t, rng)
    elif action == MOVE:
        _regroup(w, r, person, row[OTHER_GROUP])
    elif action == IMPORT:
        _infect(w, r, person, r.states, rng)
    elif action in (DEATH, SUCCUMB):
        _die(w, r, person)
    else:
        chance = 1.0
        if action == TRANSMIT:
            person = int(w.ends[2 * pair, OWNER])
            other = int(w.ends[2 * pair + 1, OWNER])
            chance = (
                r.factors[_seeker(w, person, kind), 1]
                * r.factors[_seeker(w, other, kind), 1]
            )
            person = person if w.people[person, OWN_STATE] == row[STATE] else other
        elif slots > 1:
            relative_rates = r.relative_rates[kind - slots + 1]
            other = _draw(w, row[SECOND], rng.random()) // slots
            chance = (
                relative_rates[_seeker(w, person, np.int64(0))]
                * relative_rates[_seeker(w, other, np.int64(0))]
            )
        if chance < 1 and rng.random() >= chance:
            return False
        _infect(w, r, person, row[OTHER_STATE], rng)
    return True


@_kernel
def populate(w: World, r: Rules, types: Any, entered: Any, pairs: Any) -> None:
    """Fill an empty world with people, in the order in which they leave their bands."""
    for i in range(len(types)):
        _enter(w, r, types[i] // r.states, types[i] % r.states, entered[i])
    for i in range(len(pairs)):
        _join(w, r, pairs[i, 0], pairs[i, 1], pairs[i, 2])


@_kernel
def assign(w: World, r: Rules, people: np.ndarray, states: np.ndarray) -> None:
    for i in range(len(people)):
        _become(w, r, people[i], states[i])


@_kernel
def pulls(w: World, r: Rules, values: np.ndarray, out: np.ndarray) -> None:
    for target in range(len(values)):
        out[target] = _pull(w, r, target, values[target])


@_kernel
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

    Each channel is proposed at the higher of its `rates` at the ends of the window. The
    targets' values come just before the time. `totals` is scratch space, and an event
    may need `spare` room in the pool beyond doubling every bucket. The run stops at 0
    or `cutoff` people of the `watched` types, unless `cutoff` is 0.

    Returns:
        Why it stopped, the time, and the infections per living individual.
    """
    channels, amounts, cumulative = r.channels, w.amounts, 0.0
    values = rates.shape[1] - 1 - len(r.targets)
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
        total, per_living = 0.0, 1 / max(living, 1)
        for target in range(len(r.targets)):
            highest = max(rates[0, values + target], rates[1, values + target])
            totals[len(channels) + target] = _pull(w, r, target, highest)
        for c in range(len(channels)):
            rate = max(rates[0, c], rates[1, c]) * amounts[channels[c, FIRST]]
            if channels[c, TARGET] != NONE:
                rate *= totals[len(channels) + channels[c, TARGET]]
            if channels[c, ACTION] >= JOIN:
                rate = max(rate * amounts[channels[c, SECOND]] * per_living, 0.0)
            total += rate
            totals[c] = total
        # Waiting times have no memory, so one that passes the end can be dropped.
        later = t - math.log(1 - rng.random()) / total if total > 0 else math.inf
        oldest, due = w.counters[NEXT_TO_AGE], math.inf
        if oldest != NONE:
            band = w.people[oldest, OWN_GROUP] % r.bands
            due = max(w.entered[oldest] + (band + 1) * r.width, t)
        for bucket in range(len(w.time_spent)):
            w.time_spent[bucket] += amounts[bucket] * (min(later, due, end) - t)
        if min(later, due) > end:
            return ARRIVED, end, cumulative
        if due < later:
            t = due
            _age(w, r, oldest)
            continue
        t, c, mark = later, 0, rng.random() * total
        while totals[c] <= mark and totals[c] < total:
            c += 1
        highest = max(rates[0, c], rates[1, c])
        if rates[0, c] != rates[1, c] and rng.random() * highest >= _rate(rates, c, t):
            continue
        if channels[c, TARGET] != NONE and _overshoots(w, r, c, rates, t, totals, rng):
            continue
        if _act(w, r, c, rates, t, rng):
            w.happened[c] += 1
            w.counters[EVENTS] += 1
            if channels[c, ACTION] in INFECTING:
                cumulative += per_living
    return PAUSED, t, cumulative
