"""A scenario's curves, by group and by route if the model has those."""

import dataclasses
from typing import Any

import jax
import numpy as np
import xarray as xr

import jaxepi as je

from .._ingredients.groups import Groups
from .._ingredients.measures import BIRTH, IMPORTED
from .._models.results import Curves
from .file import ScenarioFile
from .kinds import has_population, is_structured


def _labels(model: Any) -> dict[str, list[str]]:
    """The ways to divide new infections, each in the user's order."""
    strata, graph = model._strata, model._graph
    kinds = model.network.partnerships if has_population(model) else strata.kinds
    others = {IMPORTED: graph.imports, BIRTH: graph.vertical}
    return {
        "group": list(strata.groups.names),
        "kind": [*kinds, *(route for route, exists in others.items() if exists)],
        "source": [graph.states[s] for s in graph.infected],
    }


def _rates(model: Any) -> dict[str, je.Rate]:
    """The measures behind the breakdowns. No name of the user's has a dot."""
    arguments = {"group": "group", "kind": "via", "source": "source"}
    return {
        f"{dim}.{name}": je.Rate(**{arguments[dim]: name})
        for dim, names in _labels(model).items()
        for name in names
    }


def _ratio(part: np.ndarray, whole: np.ndarray, empty: float) -> np.ndarray:
    return np.divide(part, whole, out=np.full_like(part, empty), where=whole > 0)


def prevalence_by_group(model: Any, sizes: np.ndarray, empty: float) -> np.ndarray:
    """From sizes whose last axis is the state. A group with nobody gets `empty`."""
    infected = sizes[..., list(model._graph.infected)].sum(axis=-1)
    return _ratio(infected, sizes.sum(axis=-1), empty)


def _breakdowns(model: Any, solution: Any) -> xr.Dataset:
    labels, by_age = _labels(model), solution.states.to_xarray()["sizes"]
    sizes = by_age.values.sum(axis=2) if "age" in by_age.dims else by_age.values
    rates = {
        dim: np.stack([solution.measures[f"{dim}.{name}"] for name in names], axis=1)
        for dim, names in labels.items()
    }
    living, groups = sizes.sum(axis=2), labels["group"]
    # As a selector, the name "men" picks a group "men high" too. This undoes that.
    picks = np.array([Groups(groups).picked(name, "") for name in groups], sizes.dtype)
    new = np.linalg.solve(picks, rates["group"].T * (picks @ living.T)).T.clip(0)
    variables = {
        "sizes": (by_age.dims, by_age.values),
        "prevalence_by_group": (
            ("time", "group"),
            prevalence_by_group(model, sizes, 0.0),
        ),
        "incidence_by_group": (("time", "group"), _ratio(new, living, 0.0)),
    }
    if "age" in by_age.dims:
        shares = prevalence_by_group(model, by_age.values, 0.0)
        variables["prevalence_by_age"] = by_age.dims[:-1], shares
        labels["age"] = by_age["age"].values.tolist()
    kinds = labels["kind"][: len(model._strata.kinds)]
    for dim in ("kind", "source"):
        shares = _ratio(rates[dim], rates[dim].sum(axis=1, keepdims=True), np.nan)
        # Imports and births are routes, but no kinds of the network's statistics.
        axis = "route" if dim == "kind" and labels[dim] != kinds else dim
        variables[f"share_by_{dim}"], labels[axis] = (
            (("time", axis), shares),
            labels[dim],
        )
    labels["kind"] = kinds
    return xr.Dataset(variables, labels | {"state": list(model._graph.states)})


def solved(scenario: ScenarioFile, model: Any) -> tuple[je.Solution, xr.Dataset]:
    """The solution, and all its curves, from one compiled program."""
    epidemic, structured = scenario.epidemic.with_times(), is_structured(model)
    solution = je.solve(
        model,
        epidemic.times,
        epidemic.initial_prevalence,  # pyright: ignore[reportArgumentType]
        start=epidemic.start,
        states=structured,
        measures=scenario.measures | (_rates(model) if structured else {}),
    )
    if not solution.ok:
        raise ValueError(f"The solve failed. {solution.reason}")
    curves = {name: getattr(solution, name) for name in Curves._fields}
    curves |= {name: solution.measures[name] for name in scenario.measures}
    data = xr.Dataset({name: ("time", np.asarray(x)) for name, x in curves.items()})
    if structured:
        more = _breakdowns(model, solution)
        if name := next((x for x in scenario.measures if x in more.variables), None):
            raise ValueError(f"The results already use the name {name!r}. Rename it.")
        data = data.assign(more)
    # NumPy's arrays keep the scenario's precision, whatever JAX's is afterwards.
    solution = jax.tree.map(np.asarray, solution)
    named = {name: solution.measures[name] for name in scenario.measures}
    solution = dataclasses.replace(solution, measures=named)
    return solution, data.assign_coords(time=epidemic.times)
