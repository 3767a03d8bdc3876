"""The buckets and channels of a population's events."""

import itertools

import numpy as np

from ..._models.structured.contacts import Contacts
from ..._models.structured.natural_history import Graph
from . import kernels as k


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


def rules_of(contacts: Contacts, graph: Graph) -> tuple[k.Rules, int]:
    """From arrays on the host: the rules, and the number of amounts."""
    strata, states = contacts.strata, len(graph.states)
    (groups, kinds), types = strata.capacity.shape, len(strata.groups) * states
    seekers, factors = _seekers(contacts, types)
    relative_rates = np.ones((len(contacts.encounters), len(factors)))
    for e, (kind, most) in enumerate(
        zip(contacts.encounters, highest_relative_rates(contacts), strict=True)
    ):
        if kind.relative_rate is not None:
            relative_rates[e, types : types + len(kind.relative_rate)] = (
                kind.relative_rate / most[strata.group]
            )

    def meetings(i: int) -> list[tuple[int, int]]:
        sides = (strata.partnerships + strata.encounters)[i].members
        return [
            (g, h)
            for a, b in zip(sides, sides[::-1], strict=True)
            for g in a
            for h in b
        ]

    def risks(i: int) -> list[tuple[int, ...]]:
        both = itertools.product(meetings(i), graph.susceptible, graph.infected)
        return [(i, g, s, h, t) for (g, h), s, t in both]

    exposures = [x for i in range(kinds) for x in risks(i)]
    exposed, first = np.full((kinds, types, types), k.NONE), len(factors) + kinds
    first_free_sites, rows = first + len(exposures), []
    one = first_free_sites + kinds * groups

    def add(action: int, a: int, b: int = one, *details: int) -> None:
        rows.append((action, a, b, *details, *[0] * (5 - len(details))))

    # The commonest come first, since the choice of one runs down the list.
    for i in range(kinds):
        add(k.PART, len(factors) + i, one, i)
        for g, h in (pair for pair in meetings(i) if pair[0] <= pair[1]):
            add(
                k.JOIN,
                first_free_sites + i * groups + g,
                first_free_sites + i * groups + h,
                i,
                g,
                0,
                h,
            )
    for g in range(groups):
        add(k.BIRTH, one, one, 0, g)
        for s in range(states):
            add(k.DEATH, g * states + s, one, 0, g, s)
            if graph.lethal and s in graph.infected:
                add(k.SUCCUMB, g * states + s, one, 0, g, s)
            for j in (j for j, move in enumerate(graph.moves) if s in move.sources):
                add(k.MOVE, g * states + s, one, j, g, s)
    for bucket, (i, g, s, h, t) in enumerate(exposures, first):
        exposed[i, g * states + s, h * states + t] = bucket
        add(k.TRANSMIT, bucket, one, i, g, s, h, t)
    for i, g, s, h, t in (x for e in range(kinds, len(strata.kinds)) for x in risks(e)):
        add(k.MEET, g * states + s, h * states + t, i, g, s, h, t)

    moves = np.full((len(graph.moves), states), k.NONE)
    infects = np.full(states, k.NONE)
    for j, move in enumerate(graph.moves):
        moves[j, list(move.sources)] = move.target
    infects[list(graph.susceptible)] = graph.targets
    tables = np.array(rows, np.int64), seekers, factors, relative_rates
    rules = k.Rules(
        states, *tables, len(factors), exposed, first_free_sites, moves, infects
    )
    return rules, one + 1
