"""Births in a run: a channel for each type of mother and each type of child."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..._ingredients.population.strata import Strata
from ..._models.structured.contacts import Contacts
from ..._models.structured.graph import Graph
from ..._models.structured.natural_history import NaturalHistory
from . import tables as tb


def birth_channels(
    strata: Strata, graph: Graph, fertile: np.ndarray
) -> Iterator[tuple[int, ...]]:
    """For mothers in the `fertile` groups: the action, its route of infection, the
    mother's group and state, and the child's."""
    youngest = range(0, len(strata.groups), strata.groups.bands)
    route = len(strata.kinds) + graph.imports
    for g, h in itertools.product(np.flatnonzero(fertile).tolist(), youngest):
        for s, t in itertools.product(range(len(graph.states)), graph.entering):
            yield tb.BIRTH, 0, g, s, h, t
        for s, t in graph.vertical:
            yield tb.VERTICAL, route, g, s, h, t


def birth_rate(
    contacts: Contacts,
    history: NaturalHistory,
    action: int,
    mother: tuple[int, int],
    child: tuple[int, int],
) -> np.ndarray:
    """The rate for one mother, from arrays whose first axis is time.

    `mother` and `child` are each a group and a state.
    """
    (g, s), (h, t) = mother, child
    entering = np.asarray(contacts.entering)
    share = entering[:, h] / np.maximum(entering.sum(axis=1), 1e-300)
    rate = np.asarray(contacts.fertility)[:, g] * share
    if history.fertility is not None:
        rate = rate * np.asarray(history.fertility)[:, g, s]
    if history.vertical is not None:
        chances = np.asarray(history.vertical)[:, g, s]
        if action == tb.VERTICAL:
            return rate * chances[:, t]
        rate = rate * (1 - chances.sum(axis=1))
    if history.entering is not None:
        rate = rate * np.asarray(history.entering)[:, h, t]
    return rate
