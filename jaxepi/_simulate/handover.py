"""A run of one of the papers' networks that has an intervention.

Without it, the run would use the papers' event loop. So it does until the intervention
begins, to have the same past, and then goes on in the loop for populations.
"""

import numpy as np

from . import kernels as papers
from .events import EventRun
from .populations import tables as tb
from .populations.plan import RunPlan
from .populations.run import PopulationRun


class Handover:
    """`first` until the time `at`, and then `later`."""

    def __init__(self, first: EventRun, plan: RunPlan, at: float) -> None:
        self.first, self.plan, self.at, self.stop = first, plan, at, first.stop
        self.later: PopulationRun | None = None

    def current(self) -> PopulationRun:
        """The present state, in the tables of a population."""
        if self.later is not None:
            return self.later
        first, sites = self.first, self.first.sites.rows
        states = (
            first.people.rows[:, papers.GROUP].astype(np.int64) - papers.SUSCEPTIBLE
        )
        ends = np.flatnonzero(sites[:, papers.PARTNER] > np.arange(len(sites)))
        owners = sites[
            np.stack([ends, sites[ends, papers.PARTNER]], axis=1), papers.OWNER
        ]
        pairs = np.column_stack([0 * ends, (np.cumsum(states >= 0) - 1)[owners]])
        run = PopulationRun(
            self.plan, states[states >= 0], pairs, first.rng, self.stop, first.time
        )
        run.cumulative, run.world.counters[tb.EVENTS] = first.cumulative, first.events
        actions = self.plan.rules.channels[:, tb.ACTION]
        for ours, theirs in (
            (tb.TRANSMIT, papers.TRANSMIT),
            (tb.SUCCUMB, papers.SUCCUMB),
        ):
            run.world.happened[np.flatnonzero(actions == ours)[:1]] = first.counts[
                theirs
            ]
        return run

    def advance(self, end: float) -> None:
        if self.later is None:
            self.first.advance(end, self.at)
            self.later = self.current() if end > self.at else None
        if self.later is not None:
            self.later.advance(end)
