"""Compiled changes to people and partnerships, which keep their buckets in order."""

from typing import Any

import numpy as np

from .compiling import helper
from .tables import (
    ADULTS,
    BUCKET,
    DEGREES,
    END_KIND,
    FIRST_END,
    LAST_TO_AGE,
    LEAST_ROOM,
    LIVING,
    NEXT,
    NEXT_TO_AGE,
    NONE,
    OWN_GROUP,
    OWN_STATE,
    OWNER,
    PAIRS,
    PLACE,
    POOL_USED,
    PREVIOUS,
    ROOM,
    START,
    Rules,
    World,
)


@helper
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


@helper
def draw_item(w: World, bucket: int, u: float) -> int:
    return int(w.pool[w.buckets[bucket, START] + int(u * w.amounts[bucket])])


@helper
def items_per_person(w: World) -> int:
    return w.people.shape[1] - DEGREES + 1


@helper
def _pair_item(w: World, pair: int) -> int:
    return len(w.people) * items_per_person(w) + 2 * pair


@helper
def seeker_bucket(w: World, person: int, kind: int) -> int:
    return int(w.items[person * items_per_person(w) + 1 + kind, BUCKET])


@helper
def _sort_seeker(w: World, r: Rules, person: int, alive: bool) -> None:
    """Put `person` in the buckets that their degrees imply."""
    group, kinds = w.people[person, OWN_GROUP], items_per_person(w) - 1
    for kind in range(kinds):
        old, new = seeker_bucket(w, person, kind), NONE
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
            _put(w, person * items_per_person(w) + 1 + kind, new)


@helper
def _sort_pair(w: World, r: Rules, pair: int) -> None:
    a = w.items[w.ends[2 * pair, OWNER] * items_per_person(w), BUCKET]
    b = w.items[w.ends[2 * pair + 1, OWNER] * items_per_person(w), BUCKET]
    kind = w.ends[2 * pair, END_KIND]
    _put(w, _pair_item(w, pair) + 1, max(r.exposed[kind, a, b], r.exposed[kind, b, a]))


@helper
def become(w: World, r: Rules, person: int, state: int) -> None:
    w.people[person, OWN_STATE] = state
    _put(
        w, person * items_per_person(w), w.people[person, OWN_GROUP] * r.states + state
    )
    end = w.people[person, FIRST_END]
    while end != NONE:
        _sort_pair(w, r, end // 2)
        end = w.ends[end, NEXT]


@helper
def _ages(w: World, r: Rules, person: int) -> bool:
    """Whether `person` is in a closed band."""
    return w.people[person, OWN_GROUP] % r.bands < r.bands - 1


@helper
def _is_adult(w: World, r: Rules, person: int) -> bool:
    return w.people[person, OWN_GROUP] % r.bands >= r.debut


@helper
def _enqueue(w: World, person: int) -> None:
    last, w.counters[LAST_TO_AGE] = w.counters[LAST_TO_AGE], person
    w.queue[person, 0], w.queue[person, 1] = last, NONE
    if last == NONE:
        w.counters[NEXT_TO_AGE] = person
    else:
        w.queue[last, 1] = person


@helper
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


@helper
def enter(w: World, r: Rules, group: int, state: int, t: float) -> None:
    person = w.vacant_people[w.counters[LIVING]]
    w.counters[LIVING] += 1
    w.people[person, OWN_GROUP], w.people[person, FIRST_END] = group, NONE
    w.counters[ADULTS] += _is_adult(w, r, person)
    w.entered[person] = t
    become(w, r, person, state)
    _sort_seeker(w, r, person, True)
    if _ages(w, r, person):
        _enqueue(w, person)


@helper
def regroup(w: World, r: Rules, person: int, group: int) -> None:
    _sort_seeker(w, r, person, False)
    w.people[person, OWN_GROUP] = group
    _sort_seeker(w, r, person, True)
    become(w, r, person, np.int64(w.people[person, OWN_STATE]))


@helper
def grow_older(w: World, r: Rules, person: int) -> None:
    _dequeue(w, person)
    regroup(w, r, person, w.people[person, OWN_GROUP] + 1)
    if w.people[person, OWN_GROUP] % r.bands == r.debut:
        w.counters[ADULTS] += 1
    if _ages(w, r, person):
        _enqueue(w, person)


@helper
def infect(w: World, r: Rules, person: int, infector: int, rng: Any) -> None:
    row = w.people[person]
    shares, state = r.new_cases[infector, row[OWN_GROUP], row[OWN_STATE]], 0
    while shares[state] == 0:
        state += 1
    mark = rng.random() if shares[state] < 1 else 0.0
    while shares[state] <= mark:
        state += 1
    become(w, r, person, state)


@helper
def join(w: World, r: Rules, kind: int, a: int, b: int) -> None:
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


@helper
def part(w: World, r: Rules, pair: int) -> None:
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


@helper
def die(w: World, r: Rules, person: int) -> None:
    while w.people[person, FIRST_END] != NONE:
        part(w, r, w.people[person, FIRST_END] // 2)
    _sort_seeker(w, r, person, False)
    _put(w, person * items_per_person(w), NONE)
    if _ages(w, r, person):
        _dequeue(w, person)
    w.counters[ADULTS] -= _is_adult(w, r, person)
    w.people[person, OWN_GROUP] = NONE
    w.counters[LIVING] -= 1
    w.vacant_people[w.counters[LIVING]] = person
