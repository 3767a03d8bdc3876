"""Gillespie's direct method on a network, compiled by Numba.

People and binding sites are rows of two tables. Each table has an order that keeps its
groups contiguous, so that counting a group, drawing from it and moving between groups
take a time that does not depend on the population. A person's sites form a linked list.

All kernels are in one file, since Numba's cache notices changes to that file alone.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

# The columns of both tables; then those of people; then those of sites.
PLACE, GROUP = 0, 1
FIRST_SITE, DEGREE = 2, 3
OWNER, PARTNER, NEXT, PREVIOUS = 2, 3, 4, 5

# People in stage j, from 1, are in group SUSCEPTIBLE + j; the recovered follow. A site
# is in group QUIET + j if its owner is in stage j and its partner is susceptible.
VACANT, SUSCEPTIBLE = 0, 1
FREE, QUIET = 1, 2

# The kinds of event. The last three repeat for each stage.
BIRTH, DEATH, JOIN, PART, TRANSMIT, PROGRESS, SUCCUMB = range(7)

# Why `advance` returned.
ARRIVED, PAUSED, EXTINCT, OUTBREAK, FULL = range(5)

NONE = -1

# No kernel allocates, so none needs Numba's costly counting of references to arrays.
_OPTIONS: Any = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_kernel: Any = numba.njit(cache=True, **_OPTIONS)
_UNWRAPPED: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_helper: Any = numba.njit(**_UNWRAPPED, **_OPTIONS)


class Table(NamedTuple):
    """Rows in groups: group g is `order[bounds[g]:bounds[g + 1]]`.

    Keep this class's name. Numba's cache on disk holds it, and fails to load without
    it.
    """

    rows: Any
    order: Any
    bounds: Any


class Rules(NamedTuple):
    """What is constant in a run."""

    size: int
    n: int
    """The sites of a newborn; 0 if sites are made on demand, without limit."""
    among_living: bool
    """Whether the rate of joining is relative to the living, or else to `size`."""
    arriving: float
    """The mean number of partners with which a newborn arrives."""
    stages: int
    watched: int
    """The stages that count towards a run's fate; 0 never to stop for it."""
    cutoff: int


@_helper
def _move(table: Table, item: int, group: int) -> None:
    """Carry `item` across each boundary between its group and the new one."""
    rows, order, bounds = table
    at, place = rows[item, GROUP], rows[item, PLACE]
    while at != group:
        if at < group:
            at += 1
            bounds[at] -= 1
            edge = bounds[at]
        else:
            edge = bounds[at]
            bounds[at] += 1
            at -= 1
        if edge != place:
            order[place] = order[edge]
            rows[order[edge], PLACE] = place
            place = edge
    order[place], rows[item, PLACE], rows[item, GROUP] = item, place, group


@_helper
def _draw(table: Table, first: int, last: int, u: float) -> int:
    """The member of the groups `first` to `last` that a uniform `u` selects."""
    low = table.bounds[first]
    return int(table.order[low + int(u * (table.bounds[last + 1] - low))])


@_helper
def _attach(people: Table, sites: Table, person: int) -> int:
    """Give `person` a new, free site."""
    site, first = sites.order[sites.bounds[FREE] - 1], people.rows[person, FIRST_SITE]
    row = sites.rows[site]
    row[OWNER], row[PARTNER], row[NEXT], row[PREVIOUS] = person, NONE, first, NONE
    if first != NONE:
        sites.rows[first, PREVIOUS] = site
    people.rows[person, FIRST_SITE] = site
    _move(sites, site, FREE)
    return site


@_helper
def _detach(people: Table, sites: Table, site: int) -> None:
    row = sites.rows[site]
    if row[PREVIOUS] == NONE:
        people.rows[row[OWNER], FIRST_SITE] = row[NEXT]
    else:
        sites.rows[row[PREVIOUS], NEXT] = row[NEXT]
    if row[NEXT] != NONE:
        sites.rows[row[NEXT], PREVIOUS] = row[PREVIOUS]
    _move(sites, site, VACANT)


@_helper
def _classify(people: Table, sites: Table, stages: int, site: int) -> None:
    """Put both ends of a partnership in the groups that their owners' states imply."""
    other = sites.rows[site, PARTNER]
    a = people.rows[sites.rows[site, OWNER], GROUP] - SUSCEPTIBLE
    b = people.rows[sites.rows[other, OWNER], GROUP] - SUSCEPTIBLE
    _move(sites, site, QUIET + (a if b == 0 and a <= stages else 0))
    _move(sites, other, QUIET + (b if a == 0 and b <= stages else 0))


@_helper
def _join(people: Table, sites: Table, stages: int, a: int, b: int) -> None:
    sites.rows[a, PARTNER], sites.rows[b, PARTNER] = b, a
    people.rows[sites.rows[a, OWNER], DEGREE] += 1
    people.rows[sites.rows[b, OWNER], DEGREE] += 1
    _classify(people, sites, stages, a)


@_helper
def _part(people: Table, sites: Table, rules: Rules, site: int) -> None:
    for _ in range(2):
        other = sites.rows[site, PARTNER]
        sites.rows[site, PARTNER] = NONE
        people.rows[sites.rows[site, OWNER], DEGREE] -= 1
        if rules.n:
            _move(sites, site, FREE)
        else:
            _detach(people, sites, site)
        site = other


@_helper
def _worsen(people: Table, sites: Table, stages: int, person: int) -> None:
    """Infect `person`, or move them to the next stage or to recovery."""
    _move(people, person, people.rows[person, GROUP] + 1)
    site = people.rows[person, FIRST_SITE]
    while site != NONE:
        if sites.rows[site, PARTNER] != NONE:
            _classify(people, sites, stages, site)
        site = sites.rows[site, NEXT]


@_helper
def _die(people: Table, sites: Table, rules: Rules, person: int) -> None:
    while people.rows[person, FIRST_SITE] != NONE:
        site = people.rows[person, FIRST_SITE]
        if sites.rows[site, PARTNER] != NONE:
            _part(people, sites, rules, site)
        else:
            _detach(people, sites, site)
    _move(people, person, VACANT)


@_helper
def _be_born(people: Table, sites: Table, rules: Rules, rng: Any) -> bool:
    """Add a susceptible, with any partners it brings; False if there is no room."""
    partners, others = 0, len(people.order) - people.bounds[SUSCEPTIBLE]
    if rules.n and rules.arriving:
        for _ in range(rules.n):
            partners += rng.random() * rules.n < rules.arriving
        partners = min(partners, sites.bounds[QUIET] - sites.bounds[FREE])
    elif rules.arriving and others:
        left = rules.arriving + math.log(1 - rng.random())
        while left > 0:
            partners += 1
            left += math.log(1 - rng.random())
    if not people.bounds[SUSCEPTIBLE] or sites.bounds[FREE] < (rules.n or 2 * partners):
        return False
    person = people.order[people.bounds[SUSCEPTIBLE] - 1]
    _move(people, person, SUSCEPTIBLE)
    for _ in range(partners):
        if rules.n:
            site = _draw(sites, FREE, FREE, rng.random())
        else:
            # The newborn is first in the order of the living, so draw from the rest.
            place = people.bounds[SUSCEPTIBLE] + 1 + int(rng.random() * others)
            site = _attach(people, sites, people.order[place])
        _join(people, sites, rules.stages, site, _attach(people, sites, person))
    for _ in range(rules.n - partners):
        _attach(people, sites, person)
    return True


@_kernel
def populate(
    people: Table,
    sites: Table,
    stages: int,
    infected: np.ndarray,
    owners: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """Fill empty tables, which hand out their rows from the first."""
    for person in range(len(infected)):
        _move(people, person, SUSCEPTIBLE + infected[person])
    for person in owners:
        _attach(people, sites, person)
    for i in range(len(pairs)):
        _join(people, sites, stages, pairs[i, 0], pairs[i, 1])


@_helper
def _rate(factors: np.ndarray, kind: int, t: float) -> float:
    """A product of two logistic curves: initial, final, midpoint and width."""
    rate = 1.0
    for i in range(2):
        f = factors[kind, i]
        rate *= f[0] + (f[1] - f[0]) / (1 + math.exp((f[2] - t) / f[3]))
    return rate


@_kernel
def advance(
    people: Table,
    sites: Table,
    rules: Rules,
    factors: np.ndarray,
    ceiling: np.ndarray,
    varies: np.ndarray,
    totals: np.ndarray,
    counts: np.ndarray,
    rng: Any,
    t: float,
    end: float,
    budget: int,
) -> tuple[int, float, int, float]:
    """Run from `t` to `end`, or for `budget` proposals, or until the fate is clear.

    Each kind of event is proposed at its `ceiling`, and thinned to the rate that its
    `factors` give if it `varies`. `totals` is scratch space, and `counts` gains the
    events of each kind, whatever their stage.

    Returns:
        Why it stopped, the time, the events, and the infections per living individual.
    """
    stages, last = rules.stages, SUSCEPTIBLE + rules.stages + 1
    events, cumulative = 0, 0.0
    for _ in range(budget):
        if rules.watched:
            first = SUSCEPTIBLE + 1
            cases = people.bounds[first + rules.watched] - people.bounds[first]
            if cases == 0 or cases >= rules.cutoff:
                return OUTBREAK if cases else EXTINCT, t, events, cumulative
        living = len(people.order) - people.bounds[SUSCEPTIBLE]
        seeking = sites.bounds[QUIET] - sites.bounds[FREE] if rules.n else living
        crowd = max(rules.n, 1) * (max(living, 1) if rules.among_living else rules.size)
        totals[BIRTH], totals[DEATH] = rules.size, living
        totals[JOIN] = seeking * (seeking - 1) / (2 * crowd)
        totals[PART] = (len(sites.order) - sites.bounds[QUIET]) / 2
        for j in range(stages):
            group, exposing = SUSCEPTIBLE + 1 + j, QUIET + 1 + j
            count = people.bounds[group + 1] - people.bounds[group]
            totals[TRANSMIT + 3 * j] = (
                sites.bounds[exposing + 1] - sites.bounds[exposing]
            )
            totals[PROGRESS + 3 * j] = totals[SUCCUMB + 3 * j] = count
        total = 0.0
        for kind in range(len(totals)):
            total += totals[kind] * ceiling[kind]
            totals[kind] = total
        if total == 0:
            return ARRIVED, t, events, cumulative
        # Waiting times have no memory, so one that passes the end can be dropped.
        t -= math.log(1 - rng.random()) / total
        if t > end:
            return ARRIVED, end, events, cumulative
        kind, mark = 0, rng.random() * total
        while totals[kind] <= mark and totals[kind] < total:
            kind += 1
        if varies[kind] and rng.random() * ceiling[kind] >= _rate(factors, kind, t):
            continue

        u = rng.random()
        if kind == BIRTH:
            if not _be_born(people, sites, rules, rng):
                return FULL, t, events, cumulative
        elif kind == DEATH:
            _die(people, sites, rules, _draw(people, SUSCEPTIBLE, last, u))
        elif kind == JOIN:
            i, k = int(u * seeking), int(rng.random() * (seeking - 1))
            k += k >= i
            if rules.n:
                low = sites.bounds[FREE]
                a, b = sites.order[low + i], sites.order[low + k]
                if sites.rows[a, OWNER] == sites.rows[b, OWNER]:
                    continue
            else:
                if sites.bounds[FREE] < 2:
                    return FULL, t, events, cumulative
                low = people.bounds[SUSCEPTIBLE]
                a = _attach(people, sites, people.order[low + i])
                b = _attach(people, sites, people.order[low + k])
            _join(people, sites, stages, a, b)
        elif kind == PART:
            _part(people, sites, rules, _draw(sites, QUIET, QUIET + stages, u))
        else:
            stage = (kind - TRANSMIT) // 3 + 1
            kind -= 3 * (stage - 1)
            if kind == TRANSMIT:
                site = _draw(sites, QUIET + stage, QUIET + stage, u)
                person = sites.rows[sites.rows[site, PARTNER], OWNER]
                cumulative += 1 / living
            else:
                person = _draw(people, SUSCEPTIBLE + stage, SUSCEPTIBLE + stage, u)
            if kind == SUCCUMB:
                _die(people, sites, rules, person)
            else:
                _worsen(people, sites, stages, person)
        events += 1
        counts[kind] += 1
    return PAUSED, t, events, cumulative
