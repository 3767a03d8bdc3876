"""Many scenarios as points of one model, whose size does not grow with their number."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._ingredients.interventions import Intervention
from .._models.base import Model, baseline
from .subject import Subject

Scenario = Sequence[Intervention]

# Up to this many different timings, interventions share an option only if they share
# their timing. All scenarios then stop at the same times, so one baseline serves them.
_FEW_TIMINGS = 8
# Beyond this relative difference from the baseline, the solver's error is negligible.
_SMALL_EFFECT = 1e-3


class _Option(NamedTuple):
    """An intervention of the shared model, whose numbers each scenario sets."""

    timings: dict[int, dict[str, float]]
    """For each scenario that switches it on: `at`, `over` and any `until`."""
    changes: dict[tuple[str, str], dict[int, float]]
    """For `"set"` or `"scale"` and a timed value, the number in each such scenario."""

    def example(self) -> Intervention:
        """As it is in the first of those scenarios."""
        first = min(self.timings)
        changes: dict[str, dict[str, float]] = {"set": {}, "scale": {}}
        for (how, path), values in self.changes.items():
            changes[how][path] = values[first]
        return Intervention(**self.timings[first], **changes)  # pyright: ignore[reportArgumentType]


def _timing(plan: Intervention) -> dict[str, float]:
    times = {name: getattr(plan, name) for name in ("at", "over", "until")}
    return {name: float(time) for name, time in times.items() if time is not None}


def _options(model: Model, scenarios: Sequence[Scenario]) -> list[_Option]:
    """Those that can express every scenario, in the order in which to apply them.

    A change's depth is the number of earlier changes to the same value in its scenario.
    Changes of one value, at one depth and of one form share an option. So do values
    that are always changed together.
    """
    timings = [[_timing(plan) for plan in plans] for plans in scenarios]
    few = len({tuple(x.values()) for listed in timings for x in listed}) <= _FEW_TIMINGS
    uses: dict[tuple, dict[tuple[int, int], float]] = defaultdict(dict)
    for i, plans in enumerate(scenarios):
        depths = Counter[str]()
        for j, plan in enumerate(plans):
            form = tuple(timings[i][j].items() if few else timings[i][j].keys())
            for slot, value, scales in plan._changes(baseline(model)):
                change = "scale" if scales else "set", slot.name
                uses[depths[slot.name], form, change][i, j] = float(value)
                depths[slot.name] += 1
    options: dict[tuple, _Option] = {}
    for depth, form, change in sorted(uses, key=lambda key: key[0]):
        values = uses[depth, form, change]
        empty = _Option({i: timings[i][j] for i, j in values}, {})
        option = options.setdefault((depth, *values), empty)
        option.changes[change] = {i: value for (i, _), value in values.items()}
    return list(options.values())


class Scenarios(NamedTuple):
    """A model, and the values of some of its parameters that make each scenario.

    Steps end at an option's times even if it is off. So each scenario is compared with
    a baseline that has its times, and thus nearly the same error from the solver.
    """

    model: Model
    names: tuple[str, ...]
    rows: np.ndarray
    """The values of `names` for each scenario, and then for any further baselines."""
    baselines: list[int]
    """For each scenario, the row of the baseline that has its times."""

    @classmethod
    def of(cls, subject: Subject, scenarios: Sequence[Scenario]) -> "Scenarios":
        """The first scenario must be the baseline, and the others have been checked."""
        options = _options(subject.model, scenarios)
        model, labels = subject.switched([option.example() for option in options])

        def column(values: dict[int, float]) -> list[float]:
            return [values.get(i, values[min(values)]) for i in range(len(scenarios))]

        times, others = {}, {}
        for label, (timings, changes) in zip(labels, options, strict=True):
            for name in timings[min(timings)]:
                by_scenario = {i: timing[name] for i, timing in timings.items()}
                times[f"{label}.{name}"] = column(by_scenario)
            others[f"{label}.strength"] = column({0: 0.0} | dict.fromkeys(timings, 1.0))
            for (how, path), values in changes.items():
                others[f"{label}.{how}.{path}"] = column(values)
        columns = times | others
        rows = [[x[i] for x in columns.values()] for i in range(len(scenarios))]
        places, baselines = {tuple(rows[0][: len(times)]): 0}, []
        for timing in [tuple(row[: len(times)]) for row in rows]:
            if timing not in places:
                places[timing] = len(rows)
                rows.append([*timing, *rows[0][len(times) :]])
            baselines.append(places[timing])
        return cls(model, tuple(columns), np.array(rows, float), baselines)

    def against_one_baseline(self, curves: np.ndarray) -> np.ndarray:
        """The scenarios' curves, from those of all the rows, along the first axis.

        A small effect is moved from the scenario's own baseline onto the first.
        """
        scenarios, matched = curves[: len(self.baselines)], curves[self.baselines]
        small = np.isclose(scenarios, matched, rtol=_SMALL_EFFECT, atol=0)
        return np.where(small, curves[:1] + (scenarios - matched), scenarios)
