"""The buckets and channels of a population's events."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..._ingredients.population.strata import Sides, Strata
from ..._models.structured.contacts import Contacts
from ..._models.structured.natural_history import NaturalHistory
from ..._models.structured.selection import select
from . import tables as tb
from .births import birth_channels


def _seekers(contacts: Contacts, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Buckets from `first` on: by class under dependence, else by the kind's degree."""
    strata, factors = contacts.strata, [np.zeros((first, 2))]
    groups, kinds = strata.capacity.shape
    seekers = np.zeros((kinds, groups, 2 + kinds), int)
    for (i, kind), g in itertools.product(
        enumerate(contacts.partnerships), range(groups)
    ):
        sizes = strata.capacity[g] + 1
        strides, weights = np.arange(kinds) == i, np.arange(sizes[i])[::-1]
        dilution_factor = np.ones(sizes[i])
        if kind.formation_weights is not None:
            members = strata.group == g
            strides, weights = (
                sizes.prod() // sizes.cumprod(),
                kind.formation_weights[members],
            )
            dilution_factor = (
                0 * weights + 1
                if kind.dilution_factor is None
                else kind.dilution_factor[members]
            )
        seekers[i, g] = sum(map(len, factors)), len(weights), *strides
        factors.append(np.column_stack([weights, dilution_factor]))
    return seekers, np.concatenate(factors)


def highest_relative_rates(contacts: Contacts) -> np.ndarray:
    """For each kind of encounter and group, the highest relative rate."""
    strata = contacts.strata
    most = np.ones((len(contacts.encounters), len(strata.groups)))
    for e, kind in enumerate(contacts.encounters):
        if kind.relative_rate is not None:
            np.maximum.at(most[e], strata.group, kind.relative_rate)
    return most


def _meetings(sides: Sides, later: bool) -> list[tuple[int, int]]:
    """The pairs of groups that can meet or, if `later`, that can be partners.

    Partners have different birthdays, so they can age into other pairs of bands.
    """
    size, pairs = sides.bands.bands, sides.bands.pairs
    near = np.zeros((size, size), bool)
    for step in itertools.product(range(1 + later), repeat=2):
        near[*np.minimum(pairs + step, size - 1).T] = True
    both = zip(sides.members, sides.members[::-1], (near, near.T), strict=False)
    return [(g, h) for a, b, x in both for g in a for h in b if x[g % size, h % size]]


def _new_cases(history: NaturalHistory, groups: int) -> np.ndarray:
    graph = history.graph
    states, tables = len(graph.states), []
    for route, branches in zip(graph.routes, history.branches, strict=True):
        if branches is None:
            branches = np.eye(states)[None][..., [x for (x,) in route.targets]]
        shares = np.where(branches < 1e-8, 0.0, branches).swapaxes(1, 2).cumsum(axis=2)
        rows = [
            graph.susceptible.index(s if s in graph.susceptible else 0)
            for s in range(states)
        ]
        shares = (shares / shares[..., -1:])[:, rows]
        tables.append(np.broadcast_to(shares, (groups, states, states)))
    route = {s: i for i, x in enumerate(graph.routes) for s in x.infectors}
    return np.array([tables[route.get(s, 0)] for s in range(states + 1)])


def _targets(history: NaturalHistory, strata: Strata) -> np.ndarray:
    graph, masks = history.graph, []
    for target in history.targets:
        _, counted, base, *_ = select(target.measure, strata, graph)
        sources = graph.mask(graph.transitions[target.transition].sources)
        among = 0 * counted if base is None else base
        masks.append([counted, among, np.outer(target.groups, sources)])
    return np.array(masks, float).reshape(len(masks), 3, history.mortality.size)


def _own_events(contacts: Contacts, history: NaturalHistory, g: int) -> Iterator[tuple]:
    """What happens in a group without a partner: the action, its number, the state, the
    other group and any target."""
    strata, graph = contacts.strata, history.graph
    group, band = divmod(g, strata.groups.bands)
    for s in graph.entering if band == 0 else ():
        yield tb.ENTER, 0, s, 0, tb.NONE
    for s in range(len(graph.states)):
        yield tb.DEATH, 0, s, 0, tb.NONE
        if graph.lethal and s in graph.infected:
            yield tb.SUCCUMB, 0, s, 0, tb.NONE
        if graph.imports and s in graph.susceptible:
            yield tb.IMPORT, len(strata.kinds), s, 0, tb.NONE
        for j in (j for j, x in enumerate(graph.transitions) if s in x.sources):
            aims = enumerate(history.targets)
            its_targets = (i for i, x in aims if x.transition == j and x.groups[g])
            yield tb.TRANSITION, j, s, 0, next(its_targets, tb.NONE)
        # A return flow has the number of its move, plus the number of moves.
        ways = [(x.sources, x.targets) for x in strata.moves]
        for i, (sources, targets) in enumerate(ways + [x[::-1] for x in ways]):
            for other in targets[sources == group]:
                yield tb.MOVE, i, s, other * strata.groups.bands + band, tb.NONE


def rules_of(
    contacts: Contacts, history: NaturalHistory, size: int, fertile: np.ndarray
) -> tuple[tb.Rules, int]:
    """From arrays on the host: the rules, and the number of amounts.

    `fertile` marks the groups that ever give birth.
    """
    strata, graph, states = contacts.strata, history.graph, len(history.graph.states)
    (groups, kinds), types = strata.capacity.shape, len(strata.groups) * states
    seekers, factors = _seekers(contacts, types)
    relative_rates = np.ones((len(contacts.encounters), len(factors)))
    for e, most in enumerate(highest_relative_rates(contacts)):
        if (relative_rate := contacts.encounters[e].relative_rate) is not None:
            relative_rates[e, types : types + len(relative_rate)] = (
                relative_rate / most[strata.group]
            )

    def risks(i: int) -> list[tuple[int, ...]]:
        meetings = _meetings((strata.partnerships + strata.encounters)[i], i < kinds)
        both = itertools.product(meetings, graph.susceptible, graph.infected)
        return [(i, g, s, h, t) for (g, h), s, t in both]

    exposures = [x for i in range(kinds) for x in risks(i)]
    exposed, first = np.full((kinds, types, types), tb.NONE), len(factors) + kinds
    first_free_sites, rows = first + len(exposures), []
    one = first_free_sites + kinds * groups

    def add(action: int, a: int, b: int, *details: int, target: int = tb.NONE) -> None:
        rows.append((action, a, b, *details, *[0] * (5 - len(details)), target))

    # The commonest come first, since the choice of one runs down the list.
    for i, sides in enumerate(strata.partnerships):
        add(tb.PART, len(factors) + i, one, i)
        free = first_free_sites + i * groups
        for g, h in (pair for pair in _meetings(sides, False) if pair[0] <= pair[1]):
            add(tb.JOIN, free + g, free + h, i, g, 0, h)
    for g in range(groups):
        for action, i, s, h, target in _own_events(contacts, history, g):
            if action == tb.ENTER:
                add(action, one, one, i, g, s, g, s)
            else:
                add(action, g * states + s, one, i, g, s, h, target=target)
    for action, i, g, s, h, t in birth_channels(strata, graph, fertile):
        add(action, g * states + s, one, i, g, s, h, t)
    for bucket, (i, g, s, h, t) in enumerate(exposures, first):
        exposed[i, g * states + s, h * states + t] = bucket
        add(tb.TRANSMIT, bucket, one, i, g, s, h, t)
    for i, g, s, h, t in (x for e in range(kinds, len(strata.kinds)) for x in risks(e)):
        add(tb.MEET, g * states + s, h * states + t, i, g, s, h, t)

    transitions, notified = np.full((2, len(graph.transitions), states), tb.NONE)
    for j, edge in enumerate(graph.transitions):
        transitions[j, list(edge.sources)] = edge.target
        notified[j, list(edge.notified)] = edge.notified_targets
    ages = strata.groups.ages or (0, 1)
    return tb.Rules(
        *(states, np.array(rows, np.int64), seekers, factors, relative_rates),
        *(len(factors), exposed, first_free_sites, transitions, notified),
        *(_new_cases(history, groups), _targets(history, strata)),
        size / float(contacts.in_people(np.ones(()))),  # pyright: ignore[reportArgumentType]
        *(strata.groups.bands, float(ages[1] - ages[0]), strata.debut),
    ), one + 1
