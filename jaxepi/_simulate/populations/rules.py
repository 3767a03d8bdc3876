"""The buckets and channels of a population's events."""

import itertools

import numpy as np

from ..._models.structured.contacts import Contacts
from ..._models.structured.course import Graph
from . import kernels as k


def _seekers(contacts: Contacts, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Buckets from `first` on: by class under dependence, else by the kind's degree."""
    outline, offers = contacts.outline, [np.zeros((first, 2))]
    groups, kinds = outline.capacity.shape
    seekers = np.zeros((kinds, groups, 2 + kinds), int)
    for (i, kind), g in itertools.product(enumerate(contacts.lasting), range(groups)):
        sizes = outline.capacity[g] + 1
        strides, weights = np.arange(kinds) == i, np.arange(sizes[i])[::-1]
        damping = np.ones(sizes[i])
        if kind.openings is not None:
            members = outline.group == g
            strides, weights = sizes.prod() // sizes.cumprod(), kind.openings[members]
            damping = 0 * weights + 1 if kind.damping is None else kind.damping[members]
        seekers[i, g] = sum(map(len, offers)), len(weights), *strides
        offers.append(np.column_stack([weights, damping]))
    return seekers, np.concatenate(offers)


def keenest(contacts: Contacts) -> np.ndarray:
    """For each kind of encounter and group, the highest appetite."""
    outline = contacts.outline
    most = np.ones((len(contacts.fleeting), len(outline.groups)))
    for e, kind in enumerate(contacts.fleeting):
        if kind.appetite is not None:
            np.maximum.at(most[e], outline.group, kind.appetite)
    return most


def rules_of(contacts: Contacts, graph: Graph) -> tuple[k.Rules, int]:
    """From arrays on the host: the rules, and the number of amounts."""
    outline, states = contacts.outline, len(graph.states)
    (groups, kinds), types = outline.capacity.shape, len(outline.groups) * states
    seekers, offers = _seekers(contacts, types)
    keenness = np.ones((len(contacts.fleeting), len(offers)))
    for e, (kind, most) in enumerate(
        zip(contacts.fleeting, keenest(contacts), strict=True)
    ):
        if kind.appetite is not None:
            keenness[e, types : types + len(kind.appetite)] = (
                kind.appetite / most[outline.group]
            )

    def meetings(i: int) -> list[tuple[int, int]]:
        sides = (outline.lasting + outline.fleeting)[i].sides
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
    exposed, first = np.full((kinds, types, types), k.NONE), len(offers) + kinds
    offered, rows = first + len(exposures), []
    one = offered + kinds * groups

    def add(action: int, a: int, b: int = one, *details: int) -> None:
        rows.append((action, a, b, *details, *[0] * (5 - len(details))))

    # The commonest come first, since the choice of one runs down the list.
    for i in range(kinds):
        add(k.PART, len(offers) + i, one, i)
        for g, h in (pair for pair in meetings(i) if pair[0] <= pair[1]):
            add(k.JOIN, offered + i * groups + g, offered + i * groups + h, i, g, 0, h)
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
    for i, g, s, h, t in (
        x for e in range(kinds, len(outline.kinds)) for x in risks(e)
    ):
        add(k.MEET, g * states + s, h * states + t, i, g, s, h, t)

    moves = np.full((len(graph.moves), states), k.NONE)
    infects = np.full(states, k.NONE)
    for j, move in enumerate(graph.moves):
        moves[j, list(move.sources)] = move.target
    infects[list(graph.susceptible)] = graph.targets
    tables = np.array(rows, np.int64), seekers, offers, keenness
    rules = k.Rules(states, *tables, len(offers), exposed, offered, moves, infects)
    return rules, one + 1
