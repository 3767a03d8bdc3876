"""The scalars of `jaxepi solve`, and their elasticities."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxepi as je

from ..._ingredients.fields import REAL, Slot, substitute
from ..._ingredients.parameters import numbers
from ..._ingredients.schedules import frozen
from ..._numerics.safe import epsilon
from ..kinds import is_structured
from .together import together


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


def answer(model: Any, at: float | None, name: str) -> je.Sensitivity | ValueError:
    """One answer, or why there is none. A structured model's has no derivatives."""
    question = partial(getattr(je, name), at=at)
    try:
        if is_structured(model):
            return je.Sensitivity(jax.block_until_ready(question(model)), {}, {})
        return jax.block_until_ready(je.sensitivity(question, model))
    except ValueError as error:
        return error


def _slope(question: Callable[[Any], Any], model: Any, slot: Slot, y: float) -> float:
    x = float(slot.value)
    step = epsilon() ** 0.42 * (x or 1.0)
    for near in (x + step, x - step):
        moved = jnp.asarray(near, slot.value.dtype)
        # Past a limit of the model the answer is NaN, which leaves the other side.
        if np.isfinite(found := float(question(substitute(model, slot.path, moved)))):
            return (found - y) / ((float(moved) - x) or np.nan)
    return np.nan


def differenced(model: Any, at: float | None, name: str, value: Any) -> je.Sensitivity:
    """The sensitivity of a threshold whose `value` is known, by finite differences.

    They use the program that gave the value. For a structured model, the exact
    derivatives take longer to compile than all the rest of the command.
    """
    question, y = partial(getattr(je, name), at=at), float(value)
    slots = rates(model) if np.isfinite(y) else {}
    slopes = together(
        {k: partial(_slope, question, model, slot, y) for k, slot in slots.items()}
    )
    elasticities = {
        k: slopes[k] * float(slot.value) / (y or np.nan) for k, slot in slots.items()
    }
    return je.Sensitivity(value, slopes, elasticities)
