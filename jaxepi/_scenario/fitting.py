"""Fitting a scenario. Its `[fit]` table is checked before anything is computed."""

import dataclasses
import functools
import importlib.util
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxepi as je

from .._calibrate.assessment import (
    Assessment,
    Request,
    Unseen,
    assess,
    bands_for,
    location_of,
)
from .._calibrate.resuming import differences
from .._host.cautions import as_attribute, collected
from .._host.extras import install
from .._host.spelling import unknown
from .._ingredients.domains import as_count
from .._ingredients.measures import Measure
from .._ingredients.seeding import SEED
from . import joint
from . import series as single
from .file import ScenarioFile
from .format import sections
from .format.sections import FIT_OPTIONS as OPTIONS
from .format.tables import Table, inside, random_seed, typed
from .indicators import Yearly
from .joint import Series
from .priors import free_parameters
from .series import NOTHING_TO_FIT, as_toml


@dataclasses.dataclass(frozen=True)
class FitPlan:
    """The arguments of `fit`, and of `Fit.sample` and `Fit.draws` if wanted."""

    model: Any
    free: dict[Any, Any]
    options: dict[str, Any]
    sampling: dict[str, int] | None
    drawing: dict[str, Any] | None
    thresholds: bool

    def _call(self, function: Callable, data: Any, **options: Any) -> Any:
        try:
            with warnings.catch_warnings():
                # Locations are meant to be fitted apart, whatever the model's groups.
                warnings.filterwarnings("ignore", "Each series is fitted on its own")
                return function(self.model, data, self.free, **self.options | options)
        except ValueError as error:
            raise ValueError(as_toml(error, OPTIONS)) from None

    def _call_jointly(self, function: Callable, series: list[Series]) -> Any:
        usual = self.options.get("likelihood")
        if not (series := [x for x in series if x.data is not None]):
            raise ValueError(NOTHING_TO_FIT)
        return self._call(
            function,
            {x.measure: x.data for x in series},
            likelihood={x.measure: x.likelihood or usual for x in series},
        )

    def run_jointly(self, series: list[Series]) -> dict[str, je.Fit]:
        """The one fit of all these series, under its location."""
        fit = self._call_jointly(je.fit, series)
        return _some_solved({location_of(fit): fit})

    def resumed(self, path: Path, series: Any) -> dict[str, je.Fit]:
        """A saved fit, if it is the one that this scenario asks for."""
        fit = je.load_fit(path)
        call: Callable = self._call if isinstance(series, dict) else self._call_jointly
        if names := call(functools.partial(differences, fit), series):
            raise ValueError(
                f"{path} is not a fit of this scenario. It differs in: "
                f"{'; '.join(names)}. Undo that change, or leave out --resume."
            )
        return _some_solved({location_of(fit): fit})

    def run(self, series: dict[str, je.PrevalenceData]) -> dict[str, je.Fit]:
        """The fit of each series. At least one has estimates."""
        return _some_solved(self._call(je.fit, series))


def _some_solved(fits: dict[str, je.Fit]) -> dict[str, je.Fit]:
    if not any(np.isfinite(fit.loss) for fit in fits.values()):
        why = " ".join(next(iter(fits.values())).notes)
        raise ValueError(f"Nothing could be fitted. {as_toml(why, OPTIONS)}")
    return fits


def _sampling(table: Table) -> dict[str, int]:
    if importlib.util.find_spec("arviz") is None:
        raise ValueError(f"[fit.sample] needs ArviZ. {install('arviz')}")
    seed = random_seed(table.get("seed", 0))
    counts = {k: as_count(k, x) for k, x in table.items() if k != "seed"}
    return {"key": seed} | counts


def _drawing(table: Table) -> dict[str, Any]:
    with inside("fit.draws"):
        count = as_count("count", table.get("count", 1000))
        drawing = {"key": random_seed(table.get("seed", 0)), "count": count}
    return drawing | {key: table[key] for key in table.keys() & {"method"}}


def plan(scenario: ScenarioFile, draws: int | None = None) -> FitPlan:
    """The fit that the scenario asks for. `draws` overrides its count of them."""
    table = sections.fit(scenario.tables)
    model, epidemic = scenario.model(), scenario.epidemic
    free = free_parameters(
        table["free"], [*je.parameters(model), SEED, *epidemic.seeds]
    )
    typed(table, "likelihood", "")
    optimizers = ("lbfgs", "least_squares")
    if (optimizer := typed(table, "optimizer", "least_squares")) not in optimizers:
        raise unknown("optimizer", optimizer, optimizers)
    start = epidemic.start
    if start is None and epidemic.times is not None:
        start = float(epidemic.times[0])
    options = {key: table[key] for key in OPTIONS if key in table}
    options |= {"start": start, SEED: epidemic.initial_prevalence}
    sampling = None
    if "sample" in table:
        sampling = _sampling(table["sample"])
    asked = table.get("draws", {})
    if draws is not None:
        asked = asked | {"count": as_count("--draws", draws)}
    drawing = _drawing(asked) if asked or "draws" in table else None
    return FitPlan(
        model, free, options, sampling, drawing, typed(table, "thresholds", True)
    )


class Fitting:
    """The steps of fitting a scenario. Making one reads the data.

    The command saves the estimates between the steps, since draws can be slow.
    """

    def __init__(self, scenario: ScenarioFile, draws: int | None = None) -> None:
        with collected() as self._warnings:
            self._scenario, self._plan = scenario, plan(scenario, draws)
            self._together = joint.read(scenario, scenario.data)
            parts = {}
            if not self._together:
                parts = single.read_parted(scenario, scenario.data)
            self._apart = {name: x.fitted for name, x in parts.items()}
            self._held_out = {name: x.held_out for name, x in parts.items()}
            self._yearly = Yearly.of(scenario, self._plan.model, self._latest_start)

    @property
    def _latest_start(self) -> float:
        """Without a start in the scenario, each fit begins at its own first value."""
        if (start := self._plan.options["start"]) is not None:
            return start
        joined = [x.data.time[0] for x in self._together if x.data is not None]
        apart = [data.time[0] for data in self._apart.values()]
        return min(joined, default=max(apart, default=-np.inf))

    @property
    def locations(self) -> list[str]:
        """Those that are fitted apart; `[""]` for a joint fit."""
        return list(self._apart) or [""]

    @property
    def draws_follow(self) -> bool:
        return bool(self._plan.drawing or self._plan.sampling or self._yearly)

    def estimate(self, resume: Path | None = None) -> dict[str, je.Fit]:
        """The fit of each location, or the one that was saved in the file `resume`."""
        with collected() as messages:
            if resume is not None:
                fits = self._plan.resumed(resume, self._together or self._apart)
            elif self._together:
                fits = self._plan.run_jointly(self._together)
            else:
                fits = self._plan.run(self._apart)
        self._warnings += messages
        return fits

    def _unseen(self, location: str) -> dict[Measure, Unseen]:
        if (data := self._held_out.get(location)) is not None:
            return {je.Share(): Unseen(data)}
        likelihood = self._plan.options.get("likelihood")
        return {
            x.measure: Unseen(x.held_out, x.likelihood or likelihood)
            for x in self._together
            if x.held_out is not None
        }

    def _with_indicators(self, assessment: Assessment) -> Assessment:
        if self._yearly is None or not assessment.solved:
            return assessment
        indicators = self._yearly.of_fit(assessment.fit)
        return dataclasses.replace(assessment, indicators=indicators)

    def assess(
        self, fits: dict[str, je.Fit], indicators: bool = True
    ) -> list[Assessment]:
        """With any thresholds, draws, bands, predictions and indicators asked for."""
        planned, epidemic = self._plan, self._scenario.epidemic
        request = Request(
            times=epidemic.times,
            thresholds=planned.thresholds,
            at=epidemic.at,
            names={x.measure: x.name for x in self._together},
            drawing=planned.drawing,
            sampling=planned.sampling,
            bands=bands_for(len(fits)),
        )
        with collected() as messages:
            assessments = [
                assess(fit, name, request._replace(unseen=self._unseen(name)))
                for name, fit in fits.items()
            ]
            if indicators:
                assessments = list(map(self._with_indicators, assessments))
        attrs = self._scenario.attributes() | as_attribute(self._warnings + messages)
        reworded = functools.partial(as_toml, keys=OPTIONS)
        return [
            dataclasses.replace(x, attrs=attrs, reworded=reworded) for x in assessments
        ]
