"""The rules of a finite population, and its rates before and after interventions."""

from collections.abc import Iterator

import numpy as np

from ..._models.base import Intervened, Model, applied, baseline
from ..process import MOST_SITES
from . import tables as tb
from .ages import StableAges
from .rules import rules_of
from .timeline import Timeline, without


def _eras(model: Model, start: float) -> Iterator[tuple[float, Model]]:
    """The time since `start` from which each model holds. It has only the interventions
    that have begun, so that later ones cannot change a run's random numbers."""
    yield 0.0, baseline(model)
    plans = model.plans if isinstance(model, Intervened) else {}
    for at in sorted({float(plan.at) for plan in plans.values()}):
        begun = {name: x for name, x in plans.items() if float(x.at) <= at}
        yield at - start, applied(Intervened(baseline(model), begun))


def adults_at_start(model: Model, size: int, start: float) -> int:
    """The mean number of adults in a run of this `size`."""
    contacts, _ = Timeline(baseline(model), start, 0.0).first
    return round(size * StableAges(contacts).adults)


class RunPlan:
    """All that runs share, up to `horizon`, on a clock that reads 0 at `start`."""

    def __init__(self, model: Model, size: int, start: float, horizon: float) -> None:
        eras = [x for x in _eras(model, start) if x[0] <= horizon]
        self._starts = [time for time, _ in eras]
        self._timelines = [Timeline(era, start, horizon) for _, era in eras]
        self.size, (self.contacts, self.history) = size, self._timelines[0].first
        self.strata, self.graph = self.contacts.strata, self.history.graph
        if (load := self.load()) > MOST_SITES:
            raise ValueError(
                f"size={size:,} needs about {load:,.0f} binding sites; the limit is "
                f"{MOST_SITES:,}. Use a smaller size and more replicates."
            )
        fertile = np.any([x.fertile() for x in self._timelines], axis=0)
        self.rules, self.amounts = rules_of(self.contacts, self.history, size, fertile)
        self.ages = StableAges(self.contacts)
        channels, scale = self.rules.channels, size * self.ages.entrants
        self._first_rates = self._timelines[0].before_start(channels, scale)
        self._rates = [x.from_start(channels, scale) for x in self._timelines]

    def load(self) -> float:
        """What the memory of a run is in proportion to."""
        sites = self.contacts.shares @ self.strata.capacity.sum(axis=1)
        return self.size * max(float(sites), 1.0)

    def most_partners(self) -> int:
        return int(self.strata.capacity.sum(axis=1).max())

    @property
    def growth(self) -> float:
        return float(getattr(self.contacts.demography, "growth", 0.0))

    def first_rates(self, *actions: int) -> np.ndarray:
        """A window that holds the rates of time 0 for ever, but for these actions.

        It has entrants in place of any births, and no migration.
        """
        return without(self._first_rates, self.rules.channels, *actions)

    def isolated_rates(self) -> np.ndarray:
        """`first_rates`, without imports and infected entrants."""
        rates, channels = self.first_rates(tb.IMPORT), self.rules.channels
        infected = np.isin(channels[:, tb.STATE], self.graph.infected)
        rates[:, np.flatnonzero(infected & (channels[:, tb.ACTION] == tb.ENTER))] = 0
        return rates

    def past(
        self, rates: np.ndarray, ago: float, end: float
    ) -> Iterator[tuple[np.ndarray, float]]:
        """As `windows`, before time 0, at these constant rates but for the growth."""
        entrants = np.flatnonzero(self.rules.channels[:, tb.ACTION] == tb.ENTER)
        knots = np.linspace(-ago, end, 2 + int(40 * abs(self.growth) * (ago + end)))
        for ends in np.column_stack([knots[:-1], knots[1:]]):
            window = np.column_stack([rates[:, : tb.TIME], ends])
            window[:, entrants] *= np.exp(self.growth * ends)[:, None]
            yield window, ends[1]

    def windows(self, start: float, end: float) -> Iterator[tuple[np.ndarray, float]]:
        """For each window in the span: the rates at its ends, and where to stop."""
        lasts = [*self._starts[1:], np.inf]
        for rates, first, last in zip(self._rates, self._starts, lasts, strict=True):
            if max(start, first) < min(end, last):
                yield from rates.windows(max(start, first), min(end, last))

    def _era(self, t: float) -> int:
        return int(np.searchsorted(self._starts, t, "right")) - 1

    def rates_at(self, t: float) -> np.ndarray:
        """As a run has them."""
        return self._rates[self._era(t)].at(t)

    def weight(self, t: float) -> float:
        """The factor by which migration has multiplied everyone since time 0."""
        return self._timelines[self._era(t)].weight(t)
