"""One run in discrete time, as in Miller and Slim's Supporting Information."""

import threading

import numpy as np
from numpy.random import Generator

from .census import Census
from .process import Process
from .start import Start, draw_sites, in_twos, round_at_random


class StepRun:
    """A population whose free sites are all paired at the end of each step."""

    def __init__(
        self, process: Process, start: Start, rng: Generator, stop: threading.Event
    ) -> None:
        self.process, self.rng, self.stop = process, rng, stop
        self.mu, _, _, self.eta, self.tau = process.at(0.0)[:5].tolist()
        self.time, self.events, self.cumulative = 0, 0, 0.0
        self.infected, self.sites = start.infected, start.sites
        self.couples = start.owners[start.pairs].astype(np.int64)

    def _degrees(self) -> np.ndarray:
        return np.bincount(self.couples.ravel(), minlength=len(self.sites))

    def _exposed(self) -> np.ndarray:
        """Each susceptible, once for each infected partner."""
        ill = self.infected[self.couples]
        return self.couples[~ill & ill[:, ::-1]]

    def _transmit(self) -> None:
        exposed = self._exposed()
        caught = np.unique(exposed[self.rng.random(len(exposed)) < self.tau])
        self.infected[caught] = True
        self.events += len(caught)
        self.cumulative += len(caught) / max(len(self.sites), 1)

    def _turn_over(self) -> None:
        stays = self.rng.random(len(self.sites)) >= self.mu
        intact = stays[self.couples[:, 0]] & stays[self.couples[:, 1]]
        self.couples = (np.cumsum(stays) - 1)[self.couples[intact]]
        births = round_at_random(self.mu * self.process.size, self.rng)
        newborn = draw_sites(self.process, births, self.rng)
        self.sites = np.concatenate([self.sites[stays], newborn])
        self.infected = np.concatenate([self.infected[stays], np.zeros(births, bool)])
        self.events += births + int((~stays).sum())

    def _change_partners(self) -> None:
        ends, living = self.rng.random(len(self.couples)) < self.eta, len(self.sites)
        old, self.couples = self.couples[ends], self.couples[~ends]
        free = np.repeat(np.arange(living), self.sites - self._degrees())
        new = in_twos(self.rng.permutation(free))
        names = [np.minimum(*x.T) * living + np.maximum(*x.T) for x in (new, old)]
        # Sites that draw their own owner, or the partner just left, wait for a step.
        new = new[(new[:, 0] != new[:, 1]) & ~np.isin(*names)]
        self.couples = np.concatenate([self.couples, new])
        self.events += len(old) + len(new)

    def advance(self, end: float) -> None:
        while self.time < round(end) and not self.stop.is_set():
            self._transmit()
            self._turn_over()
            self._change_partners()
            self.time += 1

    def breaks_out(self, cutoff: int) -> bool:
        """Run until there are `cutoff` cases, or can be no more."""
        while self.tau and not self.stop.is_set():
            if self.infected.sum() >= cutoff:
                return True
            if not len(self._exposed()):
                able = self.sites > 0
                sources, targets = able[self.infected].any(), able[~self.infected].any()
                if not (sources and (self.mu or (self.eta and targets))):
                    break
            self.advance(self.time + 1)
        return False

    def census(self) -> Census:
        degrees, infected = self._degrees(), int(self.infected.sum())
        risks = 1 - (1 - self.tau) ** np.bincount(self._exposed())
        return Census(
            susceptible=len(degrees) - infected,
            infected=infected,
            recovered=0,
            infection_rate=float(risks.sum()),
            cumulative_incidence=self.cumulative,
            events=self.events,
            free_sites=int((self.sites - degrees).sum()),
            degrees=degrees,
            couples=degrees[self.couples],
        )
