"""A scenario's `[epidemic]`: the seeding, and the times of interest."""

import dataclasses
from typing import Any

import numpy as np

from .._ingredients.domains import PROBABILITY
from .._ingredients.schedules import schedules
from .._ingredients.seeding import ENDEMIC, SEED
from .axes import values
from .format.tables import Table, number, place


@dataclasses.dataclass(frozen=True)
class Epidemic:
    """The `[epidemic]` table: the seeding, and the times of interest."""

    times: Any
    initial_prevalence: float | dict[str, float] | str
    start: float | None
    at: float | None

    @property
    def seeds(self) -> dict[str, Any]:
        """The seeding by the names of parameters."""
        if isinstance(seed := self.initial_prevalence, dict):
            return {f"{SEED}.{selector}": x for selector, x in seed.items()}
        return {SEED: seed}

    def with_times(self) -> "Epidemic":
        """With 100 units of time, if no times were given."""
        default = (self.start or 0.0) + np.arange(101.0)
        return dataclasses.replace(self, times=default) if self.times is None else self

    @property
    def first_time(self) -> float:
        """That of the seeding, when a model is solved."""
        return float(self.with_times().times[0]) if self.start is None else self.start

    def moment(self, model: Any) -> float | None:
        """When to read the model's schedules for R0 and the like, if it has any."""
        if not schedules(model):
            return None
        first = None if self.times is None else float(self.times[0])
        for time in (self.at, self.start, first):
            if time is not None:
                return time
        raise ValueError("Rates change in time, so [epidemic] needs at = <time>.")


def _fraction(where: str, value: Any) -> float:
    PROBABILITY.check(where, fraction := number(where, value))
    return fraction


def _seed(value: Any) -> float | dict[str, float] | str:
    if isinstance(value, dict) and value:
        return {key: _fraction(place(SEED, key), x) for key, x in value.items()}
    if isinstance(value, str | dict | list) and value != ENDEMIC:
        raise ValueError(
            f"In [epidemic], {SEED} must be a number, a table by group such as "
            f'{{ high = 0.01 }}, or "{ENDEMIC}", but is {value!r}.'
        )
    return ENDEMIC if value == ENDEMIC else _fraction(SEED, value)


def read(table: Table) -> Epidemic:
    """The epidemic of a table whose keys have been checked."""
    times = values("times", table["times"]) if "times" in table else None
    seed = _seed(table.get(SEED, 1e-3))
    start, at = table.get("start"), table.get("at")
    if times is not None and (np.diff(times) <= 0).any():
        raise ValueError("The times of the epidemic must increase.")
    if times is not None and start is not None and start > times[0]:
        raise ValueError(f"start must be {times[0]:g}, the first time, or earlier.")
    return Epidemic(times, seed, start, at)
