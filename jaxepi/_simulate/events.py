"""One run in continuous time."""

import math
import threading

import numpy as np
from numpy.random import Generator

from .._ingredients.networks.dynamic import Network
from .._ingredients.networks.partnered import PartneredNetwork
from . import kernels as k
from .census import Census
from .process import Process, headroom, logistic
from .start import Start, balance

# Proposals between looks at the signal to stop, if individuals have one site each.
_BUDGET = 2**20


def _table(capacity: int, groups: int, blank: list[int]) -> k.Table:
    """A table of vacant rows, of which the first is handed out first."""
    order = np.arange(capacity - 1, -1, -1, dtype=np.int32)
    rows = np.empty((capacity, 2 + len(blank)), np.int32)
    rows[:] = [0, k.VACANT, *blank]
    rows[:, k.PLACE] = order
    return k.Table(rows, order, np.array([0] + [capacity] * groups, np.int64))


class EventRun:
    """A population on a network, which changes one event at a time."""

    def __init__(
        self, process: Process, start: Start, rng: Generator, stop: threading.Event
    ) -> None:
        self.process, self.rng, self.stop = process, rng, stop
        self.time, self.events, self.cumulative = 0.0, 0, 0.0
        self.counts = np.zeros(k.SUCCUMB + 1, np.int64)
        size = process.size
        n = max(process.degrees, default=0)
        mean = process.mean_sites()
        stages = (len(process.rates) - k.TRANSMIT) // 3
        turnover = process.rates[k.BIRTH][0].pieces[:, :2].any()
        people = headroom(size) if turnover else size
        if n:
            sites = people * n if turnover else len(start.owners)
            arriving = 0.0
            if process.kind is PartneredNetwork:
                arriving = n * (1 - balance(*process.at(0.0)[2:4].tolist()))
        else:
            sites, arriving = 2 * headroom(mean * people**2 / (2 * size)), mean
        self.rules = k.Rules(size, n, process.kind is Network, arriving, stages, 0, 0)
        self.people = _table(people, k.SUSCEPTIBLE + stages + 2, [k.NONE, 0])
        self.sites = _table(sites, k.QUIET + stages + 1, [k.NONE] * 4)
        self.jumps, self.budget = process.jumps(), math.ceil(_BUDGET / (stages + mean))
        k.populate(
            self.people, self.sites, stages, start.infected, start.owners, start.pairs
        )

    def _run(self, factors: np.ndarray, end: float, stop: float = math.inf) -> int:
        """Run to `end`, before which no rate jumps, or `stop`. Says why it ended."""
        # Each factor is monotonic, so it is highest at one of the ends.
        ends = logistic(factors, self.time), logistic(factors, end)
        ceiling = np.maximum(*ends).prod(axis=1)
        rates = factors, ceiling, (ends[0] != ends[1]).any(axis=1), ceiling.copy()
        status, state = k.PAUSED, (self.people, self.sites, self.rules)
        while status == k.PAUSED and not self.stop.is_set():
            status, self.time, events, cumulative = k.advance(
                *state,
                *rates,
                self.counts,
                self.rng,
                self.time,
                min(end, stop),
                self.budget,
            )
            self.events += events
            self.cumulative += cumulative
        if status == k.FULL:
            raise RuntimeError("The population outgrew its tables. Please report this.")
        return status

    def advance(self, end: float, stop: float = math.inf) -> None:
        """To `end`; or to `stop`, by the same events as on the way to `end`."""
        inside = self.jumps[(self.jumps > self.time) & (self.jumps < end)]
        for until in [*inside.tolist(), end]:
            if self.time < stop or stop == until:
                self._run(self.process.factors(self.time), until, stop)
                self.time = min(until, stop)

    def breaks_out(self, cutoff: int) -> bool:
        """Run, at constant rates, until there are `cutoff` cases or can be no more."""
        factors, rates = self.process.factors(0.0), self.process.at(0.0)
        infectious = np.flatnonzero(rates[k.TRANSMIT :: 3])
        if not len(infectious):
            return False
        if not (rates[k.DEATH] or rates[k.PART] or rates[k.SUCCUMB :: 3].any()):
            # Here no site is ever freed. If the last two free sites had one owner,
            # their pairing would be proposed and refused for ever.
            factors[k.JOIN, 0, :2] = 0.0
        self.rules = self.rules._replace(watched=int(infectious[-1]) + 1, cutoff=cutoff)
        return self._run(factors, math.inf) == k.OUTBREAK

    def census(self) -> Census:
        people, sites = self.people, self.sites
        classes, groups = np.diff(people.bounds), np.diff(sites.bounds)
        degrees = people.rows[:, k.DEGREE]
        ends = np.flatnonzero(sites.rows[:, k.PARTNER] > np.arange(len(sites.rows)))
        pairs = np.stack([ends, sites.rows[ends, k.PARTNER]], axis=1)
        rates, sick = self.process.at(self.time), classes[k.SUSCEPTIBLE + 1 : -1]
        return Census(
            susceptible=int(classes[k.SUSCEPTIBLE]),
            infected=int(sick.sum()),
            recovered=int(classes[-1]),
            infection_rate=float(
                (rates[k.TRANSMIT :: 3] * groups[k.QUIET + 1 :]).sum()
            ),
            cumulative_incidence=self.cumulative,
            events=self.events,
            free_sites=int(groups[k.FREE]),
            degrees=degrees[people.rows[:, k.GROUP] != k.VACANT],
            couples=degrees[sites.rows[pairs, k.OWNER]],
            death_rate=float((rates[k.SUCCUMB :: 3] * sick).sum()),
            counts=(int(self.counts[k.TRANSMIT]), int(self.counts[k.SUCCUMB])),
        )
