"""What is reported of a population at one time."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._ingredients.measures import Measure
from .._models.totals import BASIC


class Census(NamedTuple):
    """Counts of the living."""

    susceptible: int
    infected: int
    recovered: int
    infection_rate: float
    """The expected number of infections per unit of time, given the present state."""
    cumulative_incidence: float
    events: int
    free_sites: int
    degrees: np.ndarray
    """Everyone's number of partners."""
    couples: np.ndarray
    """The two numbers of partners in each partnership, in two columns."""
    death_rate: float = 0.0
    counts: tuple[int, int] | None = None
    """Infections and excess deaths so far; `None` if the number living is constant."""

    def value(self, measure: Measure, size: int) -> float:
        """One of the measures that need no groups."""
        living = len(self.degrees)
        totals = (
            np.divide(self.counts, size)
            if self.counts
            else (self.cumulative_incidence, 0.0)
        )
        amounts = self.infected, self.infection_rate, self.death_rate
        return float(
            [*(_ratio(x, living) for x in amounts), *totals][BASIC.index(measure)]
        )

    def summary(self, size: float) -> dict[str, Any]:
        """The variables of the dataset. A ratio with nothing to count is NaN."""
        living, ends = len(self.degrees), self.couples.size
        counts = np.bincount(self.degrees)
        # Python's integers keep the moments exact, so a variance of 0 is seen as such.
        present = [(int(k), int(counts[k])) for k in np.flatnonzero(counts)]
        first, second = (sum(c * k**power for k, c in present) for power in (2, 3))
        mixed = 2 * int(self.couples.prod(axis=1, dtype=np.int64).sum())
        return {
            "susceptible": _ratio(self.susceptible, living),
            "prevalence": _ratio(self.infected, living),
            "recovered": _ratio(self.recovered, living),
            "incidence": _ratio(self.infection_rate, living),
            "cumulative_incidence": self.cumulative_incidence,
            "population": living / size,
            "free_fraction": _ratio(self.free_sites, self.free_sites + ends),
            "concurrency": _ratio(first - ends, ends),
            "degree_correlation": _ratio(
                mixed * ends - first**2, second * ends - first**2
            ),
            "events": self.events,
            "degree_distribution": counts / max(living, 1),
        }


def _ratio(a: float, b: float) -> float:
    return a / b if b else math.nan
