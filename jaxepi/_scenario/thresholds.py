"""A scenario's R0, growth rate and end state, and their elasticities."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxepi as je

from .._ingredients.domains import REAL
from .._ingredients.fields import Slot
from .._ingredients.networks.statistics import RATES, STATISTICS
from .._ingredients.parameters import numbers
from .._ingredients.schedules import frozen
from .kinds import is_structured

_MOST_ELASTICITIES = 12
SURVEYED_MU = "mu_at_fixed_statistics"
"""Plain `mu` moves with `rho` and `sigma` fixed, which changes the statistics."""


def questions(model: Any, at: float | None) -> list[str]:
    """The thresholds that have a meaning, and the question of how an epidemic ends."""
    if isinstance(model, je.Branching):
        return ["r0", "growth_rate", "extinction_probability"]
    mu = getattr(frozen(getattr(model, "network", model), at or 0.0), "mu", 0.0)
    lasts = is_structured(model) and model._graph.reinfects
    ends = mu == 0 and hasattr(model, "network") and not lasts
    thresholds = ["r0", "growth_rate"] if model._has_r0 else ["growth_rate"]
    return [*thresholds, "final_size" if ends else "endemic_prevalence"]


def rates(model: Any) -> dict[str, Slot]:
    """The parameters that have elasticities: a percentage of a date means nothing."""
    return {k: slot for k, slot in numbers(model).items() if slot.domain is not REAL}


def answer(
    model: Any, at: float | None, name: str, with_slopes: bool
) -> je.Sensitivity | ValueError:
    """One answer, with or without its slopes; or why there is none."""
    question = partial(getattr(je, name), at=at)
    try:
        slopes = je.sensitivity(question, model) if with_slopes else None
        if slopes is None or np.isnan(slopes.value):
            slopes = je.Sensitivity(question(model), {}, {})
    except ValueError as error:
        return error
    parts = slopes.derivative, slopes.elasticity
    floats: list[Any] = [
        float(slopes.value),
        *({k: float(x[k]) for k in x} for x in parts),
    ]
    return je.Sensitivity(*floats)


def by_statistics(
    answers: dict[str, je.Sensitivity], given: dict[str, Any]
) -> dict[str, je.Sensitivity]:
    """Add the slopes for the survey statistics that gave the network's rates."""
    point = {name: float(given[name]) for name in (*STATISTICS, "mu")}

    def network_rates(point: dict[str, Any]) -> dict[str, Any]:
        network = je.Network.from_statistics(given["n"], **point)
        return {name: getattr(network, name) for name in (*RATES, "mu")}

    jacobian = jax.tree.map(float, jax.jit(jax.jacfwd(network_rates))(point))

    def extended(slopes: Any) -> je.Sensitivity:
        derivative, elasticity = dict(slopes.derivative), dict(slopes.elasticity)
        per_value = 1 / slopes.value if 0 < abs(slopes.value) < np.inf else np.nan
        for name, x in point.items():
            slope = sum(slopes.derivative[k] * row[name] for k, row in jacobian.items())
            key = SURVEYED_MU if name == "mu" else name
            derivative[key], elasticity[key] = slope, slope * x * per_value
        return je.Sensitivity(slopes.value, derivative, elasticity)

    return {question: extended(slopes) for question, slopes in answers.items()}


def as_given(slopes: je.Sensitivity, names: list[str]) -> je.Sensitivity:
    """The elasticities to `names`, with any statistics in place of their rates."""
    keys = {name: name for name in names}
    if SURVEYED_MU in slopes.elasticity:
        keys = {name: name for name in (*STATISTICS, *names) if name not in RATES}
        keys["mu"] = SURVEYED_MU
    parts = slopes.derivative, slopes.elasticity
    return je.Sensitivity(
        slopes.value, *({name: x[key] for name, key in keys.items()} for x in parts)
    )


def summary(model: Any, answers: dict[str, je.Sensitivity]) -> pd.DataFrame:
    """A row for each question and parameter."""
    slots = numbers(model)
    dates = slots.keys() - rates(model).keys()
    names = [*slots, *(name for x in answers.values() for name in x.derivative)]
    records = [
        (
            *(question, float(slopes.value), name),
            float(slopes.derivative.get(name, np.nan)),
            float(np.nan if name in dates else slopes.elasticity.get(name, np.nan)),
        )
        for question, slopes in answers.items()
        for name in dict.fromkeys(names)
    ]
    header = "question value parameter derivative elasticity"
    return pd.DataFrame(records, columns=header.split())


def largest(slopes: je.Sensitivity) -> list[str]:
    """The parameters with the largest elasticities, in order."""
    sizes = {name: abs(x) for name, x in slopes.elasticity.items()}
    moving = [name for name, size in sizes.items() if size > 1e-9]
    # Rounded, so that equal elasticities keep the model's order on every machine.
    moving.sort(key=lambda name: -float(f"{sizes[name]:.6g}"))
    return moving[:_MOST_ELASTICITIES]
