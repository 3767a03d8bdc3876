"""The scalars of `jaxepi solve`, and their elasticities."""

from functools import partial
from typing import Any

import jax

import jaxepi as je

from ..._ingredients.fields import REAL, Slot
from ..._ingredients.parameters import numbers
from ..._ingredients.schedules import frozen
from ..kinds import is_structured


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


def value(model: Any, at: float | None, name: str) -> float | ValueError:
    """One answer, or why there is none."""
    try:
        return float(getattr(je, name)(model, at=at))
    except ValueError as error:
        return error


def sensitivity(model: Any, at: float | None, name: str) -> je.Sensitivity:
    found = je.sensitivity(partial(getattr(je, name), at=at), model)
    return jax.tree.map(float, found)
