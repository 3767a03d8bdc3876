"""Simulating a scenario, beside its deterministic curves."""

import json
from typing import Any

import numpy as np
import xarray as xr

import jaxepi as je

from .._host.cautions import keeps_warnings, warn
from .._ingredients.domains import as_count
from .._ingredients.seeding import SEED
from .breakdowns import prevalence_by_group
from .file import ScenarioFile
from .format import sections
from .kinds import is_structured


def _by_group(model: Any, sizes: Any, aged: bool) -> np.ndarray:
    sizes = np.asarray(sizes)
    return prevalence_by_group(model, sizes.sum(axis=-2) if aged else sizes, np.nan)


@keeps_warnings
def simulate(scenario: ScenarioFile, **overrides: int | None) -> xr.Dataset:
    """The runs, with the model's curves among them as `deterministic_*`.

    Any `overrides` that are not `None` take the place of those keys of `[simulate]`.
    """
    options = sections.simulate(scenario.tables)
    options |= {key: value for key, value in overrides.items() if value is not None}
    options["key"] = as_count("seed", options.pop("seed"), least=0)
    model, epidemic = scenario.model(), scenario.epidemic.with_times()
    ts, structured = epidemic.times, is_structured(model)
    seed: Any = epidemic.initial_prevalence
    shared: dict[str, Any] = {"start": epidemic.start, "measures": scenario.measures}
    # The default is left to the library, which warns if it is given two seedings.
    given = seed if SEED in scenario.tables.get("epidemic", {}) else None
    runs = scenario.stamped(je.simulate(model, ts, given, **shared, **options))
    if isinstance(model, je.Branching):
        return runs
    if options["initial_cases"] is not None:
        seed = json.loads(runs.attrs["parameters"])[SEED]
    curve = je.solve(model, ts, seed, states=structured, **shared)
    for name, x in ({"prevalence": curve.prevalence} | curve.measures).items():
        runs[f"deterministic_{name}"] = "time", np.asarray(x)
    if curve.states is not None:
        dims, aged = ("replicate", "time", "group"), "age" in runs.dims
        runs["prevalence_by_group"] = dims, _by_group(model, runs["sizes"], aged)
        expected = _by_group(model, curve.states["sizes"], aged)
        runs["deterministic_prevalence_by_group"] = dims[1:], expected
    if not curve.ok:
        warn(f"No deterministic curve: the solve failed. {curve.reason}")
    return runs
