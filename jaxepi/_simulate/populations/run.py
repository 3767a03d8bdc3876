"""One run of a population in continuous time."""

import math
import threading
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from ..process import MOST_SITES, headroom
from . import kernels, network
from . import tables as tb
from .plan import RunPlan

# How many channels a kernel visits before it returns, so that it can be stopped.
_BUDGET = 2**26
# A network settles for this many of its longest durations.
_RELAXATIONS = 3.0


def _extended(array: np.ndarray, more: np.ndarray) -> np.ndarray:
    return np.concatenate([array, more], dtype=array.dtype)


def _shared(groups: np.ndarray, shares: np.ndarray, rng: Generator) -> np.ndarray:
    """A state for each person, by their group's shares."""
    states = np.zeros(len(groups), np.int64)
    for g, group_shares in enumerate(shares):
        members = groups == g
        states[members] = rng.permutation(
            network.split(members.sum(), group_shares, rng)
        )
    return states


class PopulationRun:
    """People and their partnerships, which change one event at a time."""

    def __init__(
        self,
        plan: RunPlan,
        types: np.ndarray,
        pairs: np.ndarray,
        rng: Generator,
        stop: threading.Event,
        time: float = 0.0,
        ages: np.ndarray | float = 0.0,
    ) -> None:
        """With these people, and rows of a kind and two partners."""
        self.plan, self.rng, self.stop = plan, rng, stop
        self.time, self.cumulative = time, 0.0
        self._spare = 4 * tb.LEAST_ROOM * (plan.amounts + plan.most_partners() ** 2)
        self.world = self._empty(headroom(len(types)), headroom(1.1 * len(pairs)))
        kernels.populate(
            self.world, plan.rules, types, time - ages + 0.0 * types, pairs
        )

    @classmethod
    def stationary(
        cls,
        plan: RunPlan,
        states: np.ndarray,
        rng: Generator,
        stop: threading.Event,
        burn_in: float = 0.0,
        rates: np.ndarray | None = None,
    ) -> "PopulationRun":
        """On the stationary network, with `states` as shares by group.

        It then runs for `burn_in`, up to time 0, at these `rates`. A demographic
        population first runs without the disease, to settle its network.
        """
        settling = 0.0
        if plan.strata.demographic and plan.contacts.partnerships:
            separation = min(float(x.ending) for x in plan.contacts.partnerships)
            # Entrants make up for both deaths and growth.
            slowest = (
                separation + float(plan.contacts.entering.sum()) - min(plan.growth, 0.0)
            )
            settling = _RELAXATIONS / slowest if slowest > 1e-8 else 0.0
        size = round(plan.size * math.exp(-plan.growth * (settling + burn_in)))
        if size < min(plan.size / 20, 100) or size > MOST_SITES:
            raise ValueError(
                f"The burn-in lasts {settling + burn_in:.3g}, so at this growth it "
                f"would start with {size:,} people. Change size, or seed with a number."
            )
        groups, ages = plan.ages.draw(size, rng)
        pairs = network.draw(plan.contacts, groups, rng)
        types = groups * plan.rules.states + (
            0 if settling else _shared(groups, states, rng)
        )
        run = cls(plan, types, pairs, rng, stop, -settling - burn_in, ages)
        if settling:
            neutral = plan.first_rates(tb.SUCCUMB, tb.TRANSITION, *tb.INFECTING)
            run._follow(plan.past(neutral, -run.time, -burn_in))
            people = np.flatnonzero((groups := run.world.people[:, 0]) != tb.NONE)
            kernels.assign(
                run.world, plan.rules, people, _shared(groups[people], states, rng)
            )
        if rates is not None and burn_in:
            run._follow(plan.past(rates, burn_in, 0.0))
        w, run.time, run.cumulative = run.world, 0.0, 0.0
        w.counters[tb.EVENTS] = w.happened[:] = w.notified[:] = w.time_spent[:] = 0
        return run

    def _vacant(self, people: int) -> np.ndarray:
        rows = np.zeros((people, tb.DEGREES + len(self.plan.rules.seekers)), np.int32)
        rows[:, tb.OWN_GROUP] = tb.NONE
        return rows

    def _empty(self, people: int, pairs: int) -> tb.World:
        plan, kinds = self.plan, len(self.plan.strata.partnerships)
        items, types = people * (1 + kinds) + 2 * pairs, plan.history.mortality.size
        return tb.World(
            people=self._vacant(people),
            ends=np.full((2 * pairs, 4), tb.NONE, np.int32),
            items=np.full((items, 2), tb.NONE, np.int32),
            buckets=np.zeros((plan.amounts, 2), np.int64),
            # Memory is taken only as it is used.
            pool=np.empty(12 * items + 8 * pairs * kinds + self._spare, np.int32),
            amounts=np.append(np.zeros(plan.amounts - 1), 1.0),
            vacant_people=np.arange(people),
            vacant_pairs=np.arange(pairs),
            counters=np.array([0, 0, 0, 0, 0, tb.NONE, tb.NONE], np.int64),
            happened=np.zeros(len(plan.rules.channels)),
            notified=np.zeros((len(plan.graph.transitions), types)),
            time_spent=np.zeros(types),
            entered=np.zeros(people),
            queue=np.zeros((people, 2), np.int64),
        )

    def _grow(self) -> None:
        w = self.world
        if (people := int(w.counters[tb.LIVING])) == len(w.people):
            if 2 * people * self.plan.load() / self.plan.size > 2 * MOST_SITES:
                raise ValueError(
                    f"The population has grown to {people:,}, which is too many to "
                    "simulate. Use a smaller size, or a shorter time."
                )
            # The items of pairs follow those of people, so they move up.
            first = people * (w.people.shape[1] - tb.DEGREES + 1)
            used = w.pool[: w.counters[tb.POOL_USED]]
            used[used >= first] += first
            self.world = w._replace(
                people=_extended(w.people, self._vacant(people)),
                items=np.insert(w.items, [first] * first, tb.NONE, axis=0),
                vacant_people=_extended(w.vacant_people, np.arange(people, 2 * people)),
                entered=_extended(w.entered, w.entered),
                queue=_extended(w.queue, w.queue),
            )
            return
        if (pairs := int(w.counters[tb.PAIRS])) == len(w.vacant_pairs):
            self.world = w._replace(
                ends=_extended(w.ends, np.full(w.ends.shape, tb.NONE)),
                items=_extended(w.items, np.full((2 * pairs, 2), tb.NONE)),
                vacant_pairs=_extended(w.vacant_pairs, np.arange(pairs, 2 * pairs)),
            )
            return
        used = w.counters[tb.POOL_USED]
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
        rules, status = self.plan.rules, tb.PAUSED
        watched = np.zeros(0, int) if watched is None else watched
        totals = np.zeros(len(rules.channels) + len(rules.targets))
        limits = _BUDGET // len(totals) + 1, self._spare, watched, cutoff
        while status in (tb.PAUSED, tb.FULL) and not self.stop.is_set():
            status, self.time, cumulative = kernels.advance(
                self.world, rules, rates, totals, self.rng, self.time, end, *limits
            )
            self.cumulative += cumulative
            if status == tb.FULL:
                self._grow()
        return status

    @property
    def events(self) -> int:
        return int(self.world.counters[tb.EVENTS])

    def infect(self, cases: int, group: int | None = None, anyone: bool = True) -> None:
        """Infect adults at random: `anyone` who is not infected, or those at risk."""
        plan, (groups, states) = self.plan, self.world.people[:, :2].T
        graph, seeded = plan.graph, plan.history.seeded
        able = ~graph.mask(graph.infected) if anyone else graph.mask(graph.susceptible)
        able = (
            (groups != tb.NONE) & able[states] & ((groups == group) | (group is None))
        )
        able = np.flatnonzero(able & plan.strata.adults[groups])
        chosen = self.rng.choice(able, min(cases, len(able)), replace=False)
        shares = plan.rules.new_cases[-1, groups[chosen], states[chosen] * (not anyone)]
        shares = shares if seeded is None else np.cumsum(seeded, axis=1)[groups[chosen]]
        certain = np.isin(shares, (0, 1)).all()
        marks = 0.5 if certain else self.rng.random((len(chosen), 1)) * shares[:, -1:]
        kernels.assign(self.world, plan.rules, chosen, np.sum(shares <= marks, axis=1))

    def _follow(self, windows: Iterable[tuple[np.ndarray, float]]) -> None:
        for rates, until in windows:
            self._run(rates, until)

    def advance(self, end: float) -> None:
        self._follow(self.plan.windows(self.time, end))

    def breaks_out(self, cutoff: int) -> bool:
        """Run, at constant rates, until there are `cutoff` cases or can be no more."""
        plan, rates = self.plan, self.plan.isolated_rates()
        channels, graph = plan.rules.channels, plan.graph
        live = channels[rates[0, : len(channels)] > 0]
        spreading = np.zeros(plan.history.mortality.shape, bool)
        infecting = live[np.isin(live[:, tb.ACTION], (tb.TRANSMIT, tb.MEET))]
        spreading[infecting[:, tb.OTHER_GROUP], infecting[:, tb.OTHER_STATE]] = True
        if plan.strata.demographic:  # A case may move or age into any group.
            spreading[:] = spreading.any(axis=0)
        steps = live[live[:, tb.ACTION] == tb.TRANSITION][
            :, tb.KIND : tb.STATE + 1
        ].tolist()
        for j, g, s in steps * len(graph.states):
            spreading[g, s] |= spreading[g, graph.transitions[j].target]
        if not spreading.any():
            return False
        # Lifelong cases who can reach nobody would otherwise be watched for ever.
        each = rates[0, : len(channels)][
            np.isin(
                channels[:, tb.ACTION],
                (tb.DEATH, tb.TRANSITION, tb.PART, tb.TRANSMIT, tb.MEET),
            )
        ]
        patience = 200 / each[each > 0].min()
        return (
            self._run(rates, patience, np.flatnonzero(spreading), cutoff) == tb.OUTBREAK
        )
