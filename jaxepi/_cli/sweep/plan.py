"""A scenario's `[sweep]` table, checked in full before anything is computed."""

import dataclasses
import itertools
import json
from typing import Any

import numpy as np
import xarray as xr

import jaxepi as je

from ..._ingredients.fields import PROBABILITY, as_count, unknown
from ..._models.base import Model
from ..._models.results import Curves
from .. import kinds
from ..scenario import Scenario, check_keys, typed, values

_SEED = "initial_prevalence"
_SIZES = ("n", "degrees")
_RANGE = {"from", "to", "points", "spacing"}
Grid = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Plan:
    """The arguments of `sweep`, and the scenario's own values by name."""

    model: Any
    grid: Grid
    outputs: list[str]
    options: dict[str, Any]
    baseline: dict[str, float]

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
        return data.assign_attrs(parameters=json.dumps(fixed))


def _flat(table: kinds.Table, prefix: str = "") -> kinds.Table:
    """The axes by name. TOML reads an unquoted `beta.final` as nested tables."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and not _RANGE & set(value):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _names(table: kinds.Table, key: str, default: list[str]) -> list[str]:
    names = typed(table, key, default)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"{key} must be a list of names in quotes, but is {names!r}.")
    return list(dict.fromkeys(names))


def _check_points(model: kinds.Table, sizes: dict[str, int], points: Grid) -> None:
    """Raise for the first bad point, found by halving."""
    count = max(map(len, points.values()), default=1)
    rates = {name: x[0] if count == 1 else x for name, x in points.items()}
    try:
        kinds.build(model, sizes | rates)
    except ValueError as error:
        if count == 1:
            point = ", ".join(f"{k} = {x:g}" for k, x in (sizes | rates).items())
            raise ValueError(f"The grid has a bad point, {point}. {error}") from None
        for half in (slice(count // 2), slice(count // 2, None)):
            _check_points(model, sizes, {name: x[half] for name, x in points.items()})


def _check_grid(model: kinds.Table, grid: Grid, paired: bool) -> None:
    PROBABILITY.check(_SEED, grid.get(_SEED, 0.0))
    grid = {name: x for name, x in grid.items() if name != _SEED}
    sizes = [name for name, x in grid.items() if x.dtype.kind == "i"]
    if not paired:
        # Each limit on the rates is monotone in each of them, so the corners decide.
        ends = (
            np.unique(x if k in sizes else [x.min(), x.max()]) for k, x in grid.items()
        )
        corners = zip(*itertools.product(*ends), strict=True)
        grid = dict(zip(grid, map(np.array, corners), strict=True))
    for size in itertools.product(*(np.unique(grid[name]).tolist() for name in sizes)):
        fixed = dict(zip(sizes, size, strict=True))
        here = np.ones(max(map(len, grid.values()), default=1), bool)
        for name, value in fixed.items():
            here &= grid[name] == value
        if here.any():
            rates = {name: x[here] for name, x in grid.items() if name not in fixed}
            _check_points(model, fixed, rates)


def plan(scenario: Scenario) -> Plan:
    """The sweep that the scenario asks for."""
    if "sweep" not in scenario.tables:
        raise ValueError("The scenario has no [sweep] table. See `jaxepi example`.")
    table = kinds.as_table("sweep", scenario.tables["sweep"])
    check_keys("[sweep]", table, ("grid", "outputs", "gradients", "paired", "shared"))
    spec, epidemic = scenario.tables["model"], scenario.epidemic
    model = kinds.build(spec)
    own, given = je.parameters(model), kinds.given(spec)
    # Survey statistics are not the model's parameters: each point builds its own.
    shared, size = _names(table, "shared", []), [k for k in _SIZES if k in given]
    derived = not set(given) <= set(own) or bool(shared)
    for name in shared:
        if name not in given or name in _SIZES:
            raise unknown("shared rate", name, [k for k in given if k not in _SIZES])
    if shared and not size:
        raise ValueError("shared needs one whole number of partners, n or degrees.")
    baseline = (given if derived else own) | {_SEED: epidemic.initial_prevalence}
    paired, grid = typed(table, "paired", False), {}
    for name, axis in _flat(
        kinds.as_table("sweep.grid", table.get("grid", {}))
    ).items():
        if name not in baseline:
            raise unknown("[sweep.grid] parameter", name, baseline)
        x = values(name, axis)
        if not paired and len(np.unique(x)) < len(x):
            raise ValueError(f"The axis {name} repeats a value. List each once.")
        if name in _SIZES:
            for value in np.unique(x):
                as_count(name, value)
            x = x.clip(max=2**62).astype(int)
        grid[name] = x
    if not grid:
        raise ValueError("[sweep.grid] needs an axis, such as beta = [0.1, 0.2].")
    if paired and len({len(x) for x in grid.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(x)}" for name, x in grid.items())
        raise ValueError(f"Paired axes need equally many values, but {lengths}.")
    _check_grid(spec, grid, paired)
    outputs = _names(table, "outputs", ["r0", "growth_rate", "endemic_prevalence"])
    curves = [name for name in outputs if name in Curves._fields]
    if curves and epidemic.times is None:
        raise ValueError(f"{curves[0]} is a curve, so [epidemic] needs times.")

    def build(**point: Any) -> Any:
        point, whole = {k: x for k, x in point.items() if k != _SEED}, given | point
        return kinds.build(spec, point | {k: whole[k] / whole[size[0]] for k in shared})

    options = {
        "paired": paired,
        "gradients": _names(table, "gradients", []),
        "initial_prevalence": epidemic.initial_prevalence,
        "ts": epidemic.times if curves else None,
        "start": epidemic.start if curves else None,
        "at": epidemic.moment(model),
    }
    centre = {k: x if k in _SIZES else float(x) for k, x in baseline.items()}
    return Plan(build if derived else model, grid, outputs, options, centre)
