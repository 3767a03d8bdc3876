"""One run of a population in continuous time."""

import threading

import numpy as np
from numpy.random import Generator

from ..process import headroom
from . import kernels as k
from . import network
from .plan import Plan

# Channels visited between looks at the signal to stop.
_BUDGET = 2**26


def _extended(array: np.ndarray, more: np.ndarray) -> np.ndarray:
    return np.concatenate([array, more], dtype=array.dtype)


class PopulationRun:
    """People and their partnerships, which change one event at a time."""

    def __init__(
        self, plan: Plan, states: np.ndarray, rng: Generator, stop: threading.Event
    ) -> None:
        """Start on the stationary network, with `states` as shares by group."""
        self.plan, self.rng, self.stop = plan, rng, stop
        self.time, self.cumulative = 0.0, 0.0
        groups, pairs = network.draw(plan.contacts, plan.size, rng)
        types = groups * plan.rules.states
        for g, shares in enumerate(states):
            types[groups == g] += rng.permutation(
                network.split((groups == g).sum(), shares, rng)
            )
        self._spare = 4 * k.LEAST_ROOM * (plan.amounts + plan.most_partners() ** 2)
        self.world = self._empty(headroom(plan.size), headroom(1.1 * len(pairs)))
        k.populate(self.world, plan.rules, types, pairs)

    def _empty(self, people: int, pairs: int) -> k.World:
        plan, kinds = self.plan, len(self.plan.strata.partnerships)
        items, types = people * (1 + kinds) + 2 * pairs, plan.history.mortality.size
        rows = np.zeros((people, k.DEGREES + kinds), np.int32)
        rows[:, k.OWN_GROUP] = k.NONE
        return k.World(
            people=rows,
            ends=np.full((2 * pairs, 4), k.NONE, np.int32),
            items=np.full((items, 2), k.NONE, np.int32),
            buckets=np.zeros((plan.amounts, 2), np.int64),
            # Memory is taken only as it is used.
            pool=np.empty(12 * items + 8 * pairs * kinds + self._spare, np.int32),
            amounts=np.append(np.zeros(plan.amounts - 1), 1.0),
            vacant_people=np.arange(people),
            vacant_pairs=np.arange(pairs),
            counters=np.zeros(4, np.int64),
            happened=np.zeros(len(plan.rules.channels), np.int64),
            notified=np.zeros((len(plan.graph.moves), types), np.int64),
            time_spent=np.zeros(types),
        )

    def _grow(self) -> None:
        w = self.world
        if w.counters[k.LIVING] == len(w.people):
            raise RuntimeError("The population outgrew its tables. Please report this.")
        if (pairs := int(w.counters[k.PAIRS])) == len(w.vacant_pairs):
            self.world = w._replace(
                ends=_extended(w.ends, np.full(w.ends.shape, k.NONE)),
                items=_extended(w.items, np.full((2 * pairs, 2), k.NONE)),
                vacant_pairs=_extended(w.vacant_pairs, np.arange(pairs, 2 * pairs)),
            )
            return
        used = w.counters[k.POOL_USED]
        self.world = w._replace(pool=np.empty(2 * len(w.pool), np.int32))
        self.world.pool[:used] = w.pool[:used]

    def _run(
        self,
        rates: np.ndarray,
        end: float,
        watched: np.ndarray | None = None,
        cutoff: int = 0,
    ) -> int:
        """Run to `end`, within one window. Returns why it stopped."""
        rules, status = self.plan.rules, k.PAUSED
        watched = np.zeros(0, int) if watched is None else watched
        totals = np.zeros(len(rules.channels))
        limits = _BUDGET // len(totals) + 1, self._spare, watched, cutoff
        while status in (k.PAUSED, k.FULL) and not self.stop.is_set():
            status, self.time, cumulative = k.advance(
                self.world, rules, rates, totals, self.rng, self.time, end, *limits
            )
            self.cumulative += cumulative
            if status == k.FULL:
                self._grow()
        return status

    @property
    def events(self) -> int:
        return int(self.world.counters[k.EVENTS])

    def burn_in(self, duration: float) -> None:
        """Run at the rates of time 0, and then set the clock and the counts to 0."""
        self._run(self.plan.first_rates, duration)
        w, self.time, self.cumulative = self.world, 0.0, 0.0
        w.counters[k.EVENTS] = w.happened[:] = w.notified[:] = w.time_spent[:] = 0

    def infect(self, cases: int, group: int | None = None) -> None:
        """Infect people at random, of those who can be."""
        groups, states = self.world.people[:, :2].T
        able = (groups != k.NONE) & (self.plan.rules.infects[states] != k.NONE)
        able = np.flatnonzero(able & ((groups == group) | (group is None)))
        chosen = self.rng.choice(able, min(cases, len(able)), replace=False)
        k.infect(self.world, self.plan.rules, chosen)

    def advance(self, end: float) -> None:
        for rates, until in self.plan.windows(self.time, end):
            self._run(rates, until)

    def breaks_out(self, cutoff: int) -> bool:
        """Run, at constant rates, until there are `cutoff` cases or can be no more."""
        plan, rates = self.plan, self.plan.first_rates
        channels, graph = plan.rules.channels, plan.graph
        live = channels[rates[0, : len(channels)] > 0]
        spreading = np.zeros(plan.history.mortality.shape, bool)
        infecting = live[np.isin(live[:, k.ACTION], (k.TRANSMIT, k.MEET))]
        spreading[infecting[:, k.OTHER_GROUP], infecting[:, k.OTHER_STATE]] = True
        moves = live[live[:, k.ACTION] == k.MOVE][:, k.KIND : k.STATE + 1].tolist()
        for j, g, s in moves * len(graph.states):
            spreading[g, s] |= spreading[g, graph.moves[j].target]
        if not spreading.any():
            return False
        # Lifelong cases who can reach nobody would otherwise be watched for ever.
        each = rates[0, : len(channels)][
            np.isin(
                channels[:, k.ACTION], (k.DEATH, k.MOVE, k.PART, k.TRANSMIT, k.MEET)
            )
        ]
        patience = 200 / each[each > 0].min()
        return (
            self._run(rates, patience, np.flatnonzero(spreading), cutoff) == k.OUTBREAK
        )
