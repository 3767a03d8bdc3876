"""A scenario's `[fit]` table, checked before anything is computed."""

import dataclasses
import importlib.util
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxepi as je

from ..._host.extras import install
from ..._host.spelling import unknown
from ..._ingredients.domains import as_count
from ..._ingredients.seeding import SEED, names_seed
from ..._programs.digests import Digests
from ..format import sections
from ..format.sections import FIT_OPTIONS as OPTIONS
from ..format.tables import Table, inside, random_seed, typed
from ..scenario import Scenario
from .joint import Series
from .series import as_toml


@dataclasses.dataclass(frozen=True)
class Plan:
    """The arguments of `fit`, and of `Fit.sample` and `Fit.draws` if wanted."""

    model: Any
    free: dict[str, Any]
    options: dict[str, Any]
    sampling: dict[str, int] | None
    drawing: dict[str, Any] | None
    thresholds: bool

    def _fit(self, data: Any, **options: Any) -> Any:
        try:
            with warnings.catch_warnings():
                # Locations are meant to be fitted apart, whatever the model's groups.
                warnings.filterwarnings("ignore", "Each series is fitted on its own")
                return je.fit(self.model, data, self.free, **self.options | options)
        except ValueError as error:
            raise ValueError(as_toml(error, OPTIONS)) from None

    def run_jointly(self, series: list[Series]) -> dict[str, je.Fit]:
        """The one fit of all these series, under its location."""
        usual = self.options.get("likelihood")
        if not (series := [x for x in series if x.data is not None]):
            raise ValueError("held_out leaves nothing to fit. Give it a later time.")
        fit = self._fit(
            {x.measure: x.data for x in series},
            likelihood={x.measure: x.likelihood or usual for x in series},
        )
        places = {x.data.location for x in series} - {None}
        return _some_solved({places.pop() if len(places) == 1 else "": fit})

    def resumed(self, path: Path, series: Any) -> je.Fit:
        """A saved fit, if it is of this model and these data."""
        fit = je.load_fit(path)
        given = (
            series.values() if isinstance(series, dict) else [x.data for x in series]
        )
        values = [
            [x._columns() for x in own if x is not None]
            for own in (given, [x.data for x in fit._targets])
        ]
        ours, theirs = (
            (x, list(y), z)
            for x, y, z in zip(
                (self.model, fit._template), (self.free, fit.free), values, strict=True
            )
        )
        if Digests()(ours) != Digests()(theirs):
            raise ValueError(
                f"{path} is not a fit of this scenario's model, data and free "
                "parameters. Leave out --resume."
            )
        return fit

    def run(self, series: dict[str, je.PrevalenceData]) -> dict[str, je.Fit]:
        """The fit of each series. At least one has estimates."""
        return _some_solved(self._fit(series))


def _some_solved(fits: dict[str, je.Fit]) -> dict[str, je.Fit]:
    if not any(np.isfinite(fit.loss) for fit in fits.values()):
        why = " ".join(next(iter(fits.values())).notes)
        raise ValueError(f"Nothing could be fitted. {as_toml(why, OPTIONS)}")
    return fits


def _prior(name: str, prior: sections.Prior) -> Any:
    from numpyro import distributions

    make, given = getattr(distributions, prior.kind), prior.arguments
    if given.get("low", -np.inf) >= given.get("high", np.inf):
        raise ValueError(f"In the prior of {name}, low must be below high.")
    try:
        make(**given, validate_args=True)
    except ValueError as error:
        raise ValueError(f"In the prior of {name}: {error}") from None
    return make(**given)


def _sampling(table: Table) -> dict[str, int]:
    if importlib.util.find_spec("arviz") is None:
        raise ValueError(f"[fit.sample] needs ArviZ. {install('arviz')}")
    seed = random_seed(table.get("seed", 0))
    counts = {k: as_count(k, x) for k, x in table.items() if k != "seed"}
    return {"key": seed} | counts


def _drawing(table: Table) -> dict[str, Any]:
    with inside("fit.draws"):
        count = as_count("count", table.get("count", 1000))
        return {"key": random_seed(table.get("seed", 0)), "count": count}


def plan(scenario: Scenario, draws: int | None = None) -> Plan:
    """The fit that the scenario asks for. `draws` overrides its count of them."""
    table = sections.fit(scenario.tables)
    model, epidemic = scenario.model(), scenario.epidemic
    free = {
        name: _prior(name, x) if isinstance(x, sections.Prior) else x
        for name, x in table["free"].items()
    }
    own = je.parameters(model)
    for name in free:
        if name not in own and not names_seed(name):
            known = dict.fromkeys([*own, SEED, *epidemic.seeds])
            raise unknown("[fit.free] parameter", name, known)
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
    return Plan(
        model, free, options, sampling, drawing, typed(table, "thresholds", True)
    )
