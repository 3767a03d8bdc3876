"""What is reported of a run of a population at one time."""

from typing import Any

import numpy as np

from ..._ingredients.measures import BIRTH, DEATH, INFECTION, Measure, Total
from ..._models.structured.selection import select
from ..census import Census
from . import kernels
from . import tables as tb
from .run import PopulationRun


class Report:
    """Counts of the living, and the rates of events that their state implies."""

    def __init__(self, run: PopulationRun) -> None:
        self.run, self.plan, self.world = run, run.plan, run.world
        w, self.rules, self.graph = run.world, run.plan.rules, run.plan.graph
        self.shape = run.plan.history.mortality.shape
        self.sizes = w.amounts[: w.time_spent.size].reshape(self.shape)
        self.alive = np.flatnonzero(w.people[:, tb.OWN_GROUP] != tb.NONE)
        slots = w.people.shape[1] - tb.DEGREES + 1
        self.buckets = w.items[: len(w.people) * slots, tb.BUCKET].reshape(-1, slots)
        pairs = np.flatnonzero(w.ends[::2, tb.OWNER] != tb.NONE)
        self.couples = w.ends[:, tb.OWNER].reshape(-1, 2)[pairs]
        self.kinds = w.ends[2 * pairs, tb.END_KIND]
        self.exposures = w.items[self.buckets.size + 2 * pairs + 1, tb.BUCKET]
        self.rates, aims = run.plan.rates_at(run.time), len(self.rules.targets)
        self.weight, pulls = run.plan.weight(run.time), np.ones(aims + 1)
        kernels.pulls(w, self.rules, self.rates[tb.WEIGHT - aims : tb.WEIGHT], pulls)
        self.rates[: len(w.happened)] *= pulls[self.rules.channels[:, tb.TARGET]]
        self.expected = self._expected()

    def _expected(self) -> np.ndarray:
        """The rate of each channel that measures count, net of thinning."""
        channels, amounts, rules = self.rules.channels, self.world.amounts, self.rules
        eligible, at_risk = amounts[channels[:, tb.FIRST]], self.exposures != tb.NONE
        seekers = self.buckets[self.couples[at_risk], 1 + self.kinds[at_risk, None]]
        diluted = np.bincount(
            self.exposures[at_risk],
            rules.factors[seekers, 1].prod(axis=1),
            len(amounts),
        )
        eligible = np.where(
            channels[:, tb.ACTION] == tb.TRANSMIT,
            diluted[channels[:, tb.FIRST]],
            eligible,
        )
        people, kinds = self.buckets[self.alive], len(rules.seekers)
        for e, relative_rates in enumerate(rules.relative_rates):
            weighted_people = np.bincount(
                people[:, 0],
                relative_rates[people[:, 1]] if kinds else None,
                len(amounts),
            )
            meetings = (channels[:, tb.ACTION] == tb.MEET) & (
                channels[:, tb.KIND] == kinds + e
            )
            eligible[meetings] = (
                weighted_people[channels[meetings, tb.FIRST]]
                * weighted_people[channels[meetings, tb.SECOND]]
            )
            eligible[meetings] /= max(self.world.counters[tb.ADULTS], 1)
        return eligible * self.rates[: len(channels)]

    def _notified(self, j: int) -> np.ndarray:
        """The rate at which each type is notified of a transition."""
        channels = self.rules.channels
        kinds = len(self.rules.seekers)
        types = self.sizes.size
        of_transition = (channels[:, tb.ACTION] == tb.TRANSITION) & (
            channels[:, tb.KIND] == j
        )
        making = np.bincount(
            channels[of_transition, tb.FIRST],
            self.rates[: len(channels)][of_transition],
            types,
        )
        both = self.buckets[self.couples, 0]
        chances = self.rates[len(channels) + j * kinds + self.kinds]
        told = np.bincount(
            both.ravel(), (making[both[:, ::-1]] * chances[:, None]).ravel(), types
        )
        return told.reshape(self.shape) * (self.rules.notified[j] != tb.NONE)

    def _infections(
        self, counted: np.ndarray, kinds: tuple[int, ...], infectors: np.ndarray | None
    ) -> np.ndarray:
        """Which channels infect the `counted` types, by these routes and infectors."""
        rows = self.rules.channels.T
        own, other = rows[[tb.GROUP, tb.STATE]], rows[[tb.OTHER_GROUP, tb.OTHER_STATE]]
        # The channel of a birth is the mother's, and her child leaves the first state.
        at_birth = rows[tb.ACTION] == tb.VERTICAL
        child = rows[tb.OTHER_GROUP], 0 * rows[tb.OTHER_STATE]
        selected = np.isin(rows[tb.ACTION], tb.INFECTING) & np.isin(
            rows[tb.KIND], kinds
        )
        selected &= counted[*np.where(at_birth, child, own)]
        if infectors is not None:
            selected &= infectors[*np.where(at_birth, own, other)]
            selected &= rows[tb.ACTION] != tb.IMPORT
        return selected

    def value(self, measure: Measure) -> float:
        """A total is what happened; a rate is what the present state implies."""
        event, counted, base, kinds, infectors = select(
            measure, self.plan.strata, self.graph
        )
        w, total, rows = self.world, isinstance(measure, Total), self.rules.channels.T
        all_events = w.happened if total else self.expected
        events = all_events * counted[rows[tb.GROUP], rows[tb.STATE]]
        if event is None:
            present = w.time_spent.reshape(self.shape) if total else self.sizes
            amount = present[counted].sum()
        elif event == DEATH:
            amount = events[rows[tb.ACTION] == tb.SUCCUMB].sum()
        elif event == INFECTION:
            amount = all_events[self._infections(counted, kinds, infectors)].sum()
        elif event == BIRTH and self.plan.strata.births:
            amount = events[np.isin(rows[tb.ACTION], tb.BIRTHS)].sum()
        elif event in (names := [x.name for x in self.plan.strata.moves]):
            selected = (rows[tb.ACTION] == tb.MOVE) & (
                rows[tb.KIND] == names.index(event)
            )
            amount = events[selected].sum()
        else:
            j = [move.name for move in self.graph.transitions].index(event)
            told = w.notified[j].reshape(self.shape) if total else self._notified(j)
            amount = events[
                (rows[tb.ACTION] == tb.TRANSITION) & (rows[tb.KIND] == j)
            ].sum()
            amount += told[counted].sum()
        if base is None:
            # Totals were weighted as they grew.
            return float(
                amount * (1.0 if total else self.weight) / self.rules.per_person
            )
        people = self.sizes[base].sum()
        return float(amount / people) if people else np.nan

    def _age_gaps(self) -> dict[str, np.ndarray]:
        """Of current partners: the second side's exact age, less the first's."""
        strata, moments = self.plan.strata, []
        for kind, sides in enumerate(strata.partnerships if strata.groups.ages else ()):
            couples = self.couples[self.kinds == kind]
            both = np.concatenate([couples, couples[:, ::-1]])
            both = both[np.isin(self.world.people[both[:, 0], 0], sides.members[0])]
            gaps = -np.diff(self.world.entered[both])
            moments.append((gaps.mean(), gaps.std()) if len(gaps) else (np.nan, np.nan))
        return dict(
            zip(("age_gap_mean", "age_gap_sd"), np.array(moments).T, strict=False)
        )

    def summary(self) -> dict[str, Any]:
        """The variables of the dataset. A ratio with nothing to count is NaN."""
        graph, strata, people = self.graph, self.plan.strata, self.world.people
        by_state, degrees = self.sizes.sum(axis=0), people[:, tb.DEGREES :]
        susceptible, infected = (
            int(by_state[list(x)].sum()) for x in (graph.susceptible, graph.infected)
        )
        infecting = np.isin(self.rules.channels[:, tb.ACTION], tb.INFECTING)
        partners, members = degrees.sum(axis=1), self.sizes.sum(axis=1)
        sites = strata.capacity.sum(axis=1) * strata.adults
        census = Census(
            susceptible=susceptible,
            infected=infected,
            recovered=len(self.alive) - susceptible - infected,
            infection_rate=float(self.expected[infecting].sum()),
            cumulative_incidence=self.run.cumulative,
            events=self.run.events,
            free_sites=int(members @ sites) - self.couples.size,
            degrees=partners[self.alive],
            couples=partners[self.couples],
        )

        def means(values: np.ndarray) -> np.ndarray:
            groups = people[self.alive, tb.OWN_GROUP]
            sums = [np.bincount(groups, x, len(members)) for x in values[self.alive].T]
            return np.reshape(sums, (-1, len(members))) / np.where(
                members, members, np.nan
            )

        split = strata.groups.split
        return (
            census.summary(self.plan.size / self.weight)
            | self._age_gaps()
            | {
                "sizes": split(self.sizes * self.weight / self.rules.per_person, 0),
                "mean_degree": split(means(degrees), 1),
                "concurrent": split(means(degrees > 1), 1),
            }
        )
