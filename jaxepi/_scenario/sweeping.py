"""A scenario's `[sweep]` table, checked in full before anything is computed."""

import dataclasses
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import xarray as xr

import jaxepi as je

from .._host.cautions import keeps_warnings, warn
from .._host.spelling import unknown
from .._ingredients.domains import as_count
from .._ingredients.seeding import SEED, is_endemic, names_seed
from .._models.base import Model
from .._models.results import Curves
from . import kinds
from .axes import values
from .file import ScenarioFile
from .format import sections
from .format.tables import Table, typed
from .grid import Grid, check_grid
from .measures import QUESTIONS

Make = Callable[[dict[str, Any]], Any]
_SIZES = ("n", "degrees")


@dataclasses.dataclass(frozen=True)
class SweepPlan:
    """The arguments of `sweep`, the scenario's own values by name, and what to show."""

    model: Any
    grid: Grid
    outputs: dict[str, Any]
    options: dict[str, Any]
    baseline: dict[str, float]
    show: sections.Show

    def run(self, **where: Any) -> xr.Dataset:
        paired, held = self.options["paired"], {}
        if not isinstance(self.model, Model):
            # As an axis of one value, `mu` moves with the other statistics held fixed.
            size = len(next(iter(self.grid.values()))) if paired else 1
            for name in self.options["gradients"]:
                if name not in self.baseline:
                    raise unknown("gradient", name, self.baseline)
                if name not in self.grid:
                    held[name] = np.full(size, self.baseline[name])
        data = je.sweep(
            self.model, self.grid | held, self.outputs, **self.options, **where
        )
        data = (data if paired else data.squeeze(list(held))).drop_vars(list(held))
        # `sweep` cannot see the values that a model-building function holds fixed.
        fixed = {k: x for k, x in self.baseline.items() if k not in self.grid}
        fixed |= json.loads(data.attrs["parameters"])
        baseline = {name: self.baseline[name] for name in self.grid}
        show = self.show._asdict() | {"baseline": baseline}
        return data.assign_attrs(parameters=json.dumps(fixed), show=json.dumps(show))


def _names(table: Table, key: str, default: list[str]) -> list[str]:
    names = typed(table, key, default)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"{key} must be a list of names in quotes, but is {names!r}.")
    return list(dict.fromkeys(names))


def _axes(
    table: Table, baseline: dict[str, Any], whole: set[str], paired: bool
) -> Grid:
    grid = {}
    for name, axis in table.items():
        if name == SEED and not any(map(names_seed, baseline)):
            raise ValueError(
                f'[sweep.grid] varies {SEED}, but in [epidemic] it is "endemic". Give '
                "it a number there, or take out the axis."
            )
        if name not in baseline:
            raise unknown("[sweep.grid] parameter", name, baseline)
        x = values(name, axis)
        if not paired and len(np.unique(x)) < len(x):
            raise ValueError(f"The axis {name} repeats a value. List each once.")
        if name in whole:
            for value in np.unique(x):
                as_count(name, value)
            x = x.clip(max=2**62).astype(int)
        grid[name] = x
    if paired and len({len(x) for x in grid.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(x)}" for name, x in grid.items())
        raise ValueError(f"Paired axes need equally many values, but {lengths}.")
    return grid


def _has_impossible(
    scenario: ScenarioFile, model: Any, grid: Grid, paired: bool
) -> bool:
    """Whether some points are to be left NaN. Raise if the scenario does not say so."""
    skip = typed(scenario.tables["sweep"], "skip_impossible", False)
    try:
        check_grid(scenario.model_table, model, grid, paired)
    except ValueError as error:
        if not skip:
            raise ValueError(
                f"{error} To leave such points NaN, put skip_impossible = true under "
                "[sweep]."
            ) from None
        warn(f"{error} Such points are left NaN.")
        return True
    return False


def _unchecked(make: Make, given: dict[str, Any], counts: set[str]) -> Make:
    """`make` with every rate traced, so that a bad point gives NaN and no error."""
    traced = eqx.filter_jit(make)
    return lambda point: traced(
        {
            k: x if k in counts else jnp.asarray(x, float)
            for k, x in (given | point).items()
        }
    )


def _has_r0(make: Make, model: Any, grid: Grid, paired: bool) -> bool:
    """Whether R0 has a meaning at every point; more partners at once can take it."""
    if not kinds.is_structured(model):
        return True
    axes = {name: x for name, x in grid.items() if not names_seed(name)}
    points = [
        {k: x[counts.argmax() if paired or k == name else 0] for k, x in axes.items()}
        for name, counts in axes.items()
        if counts.dtype.kind == "i"
    ]
    models = [make({k: x.item() for k, x in p.items()}) for p in points]
    return all(x._has_r0 for x in models or [model])


def _outputs(table: Table, scenario: ScenarioFile, has_r0: bool) -> dict[str, Any]:
    known = [*QUESTIONS, *Curves._fields, *scenario.measures]
    default = ["r0"] * has_r0 + ["growth_rate", "endemic_prevalence"]
    names = _names(table, "outputs", default)
    if "r0" in names and not has_r0:
        raise ValueError(
            "With reinfection and concurrent partners, R0 has no agreed meaning. In "
            '[sweep] outputs, put "growth_rate" in place of "r0".'
        )
    for name in names:
        if name not in known:
            raise unknown("output", name, known)
        if name not in QUESTIONS and scenario.epidemic.times is None:
            raise ValueError(f"{name} is a curve, so [epidemic] needs times.")
    return {name: scenario.measures.get(name, name) for name in names}


def plan(scenario: ScenarioFile) -> SweepPlan:
    """The sweep that the scenario asks for."""
    table = sections.sweep(scenario.tables)
    spec, epidemic = scenario.model_table, scenario.epidemic
    model = scenario.model()
    parameters, given = je.parameters(model), kinds.given(spec)
    # Survey statistics are not the model's parameters: each point builds its own.
    shared, size = _names(table, "shared", []), [k for k in _SIZES if k in given]
    derived = bool(shared) or not (
        kinds.has_population(model) or set(given) <= set(parameters)
    )
    for name in shared:
        if name not in given or name in _SIZES:
            raise unknown("shared rate", name, [k for k in given if k not in _SIZES])
    if shared and not size:
        raise ValueError("shared needs one whole number of partners, n or degrees.")
    seeds = {} if is_endemic(epidemic.initial_prevalence) else epidemic.seeds
    defaults = je.parameters(model.disease) if kinds.is_structured(model) else {}
    baseline = (defaults | given if derived else parameters) | seeds
    counts = {*_SIZES, *(name for name, x in parameters.items() if isinstance(x, int))}
    paired = typed(table, "paired", False)
    grid = _axes(table["grid"], baseline, counts, paired)
    make: Make = partial(kinds.build, spec)
    if impossible := _has_impossible(scenario, model, grid, paired):
        make = make if derived else eqx.Partial(je.replace, model)
        make = _unchecked(make, given if derived else {}, counts)
    outputs = _outputs(table, scenario, _has_r0(make, model, grid, paired))
    curves = outputs.keys() - set(QUESTIONS)
    show, scalars = table["show"], [name for name in outputs if name in QUESTIONS]
    if show.map and show.map not in scalars:
        raise ValueError(
            f"In [sweep.show], map must be one of the outputs that is not a curve "
            f"({', '.join(scalars) or 'there is none'}), but is {show.map!r}."
        )

    def build(**point: Any) -> Any:
        point, whole = {k: x for k, x in point.items() if k != SEED}, given | point
        return make(point | {k: whole[k] / whole[size[0]] for k in shared})

    options = {
        "paired": paired,
        "gradients": _names(table, "gradients", []),
        "initial_prevalence": epidemic.initial_prevalence,
        "ts": epidemic.times if curves else None,
        "start": epidemic.start if curves else None,
        "at": epidemic.moment(model),
    }
    centre = {k: x if k in counts else float(x) for k, x in baseline.items()}
    return SweepPlan(
        build if derived or impossible else model, grid, outputs, options, centre, show
    )


@keeps_warnings
def sweep(scenario: ScenarioFile, **where: Any) -> xr.Dataset:
    """Run it. `where` has `store`, `executor` and `max_chunk`, as `sweep` does."""
    swept = plan(scenario).run(**where)
    if not swept["ok"].any():
        raise ValueError(
            "Every point failed. Run `jaxepi solve` on the scenario to see why."
        )
    return scenario.stamped(swept)
