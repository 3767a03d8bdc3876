"""Telling the user of a target that a curve does not meet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._host.cautions import warn
from .._host.labels import number
from .._ingredients.fields import slots
from .._ingredients.measures import Measure
from .._ingredients.products import multiplied
from .._ingredients.schedules import frozen
from .._ingredients.transitions import Target
from .._models.base import Model, applied
from .._native import natively_compiled
from .._numerics.safe import concrete

_SHORT, _POINTS = 0.1, 201
# In units of `within`. A target that has just jumped or begun is short for that long.
_PATIENCE = 12


def targets_of(model: Model) -> dict[str, Target]:
    """By the names of their parameters."""
    disease_slots = slots(getattr(applied(model), "disease", model))
    return {x.name: x.value for x in disease_slots if isinstance(x.value, Target)}


def warn_if_out_of_reach(model: Model, at: Any) -> None:
    """Of targets that no epidemic can meet while it is rare, as it is for R0."""
    for name, target in targets_of(model).items():
        infected = set(applied(model).disease.infectiousness)  # pyright: ignore[reportAttributeAccessIssue]
        states, among = (getattr(target.measure, k, None) for k in ("states", "among"))
        value = concrete(frozen(multiplied(target.value), at))
        of_all = not among or not infected.issuperset(among)
        if infected.issuperset(states or ()) and of_all and value and value > 0:
            warn(
                f"While cases are rare, the target of {name} is never met, so each "
                "case makes that transition at the rate 1/within. For R0 or the growth "
                "rate without it, pass an at= before the programme began."
            )


def watched(model: Model, start: float, end: float) -> tuple[np.ndarray, list[Measure]]:
    """The times and the measures that `shortfalls` needs, if it needs any."""
    measures = list(dict.fromkeys(x.measure for x in targets_of(model).values()))
    return np.linspace(start, end, _POINTS if measures else 0), measures  # pyright: ignore[reportReturnType]


@natively_compiled
def _value_at(value: Any, ts: np.ndarray) -> Any:
    return frozen(multiplied(value), ts)


def shortfalls(
    model: Model, ts: np.ndarray, curves: Mapping[Any, Any]
) -> dict[tuple[str, float], str]:
    """A sentence for each target that its curve stays more than 10% short of, by its
    name and the time from which it does."""
    messages = {}
    for name, target in targets_of(model).items():
        wanted = np.asarray(_value_at(target.value, ts), float) + 0 * ts
        reached = np.asarray(curves[target.measure])
        lacking = 1 - reached / np.maximum(wanted, 1e-300)
        # While a programme is tiny and doubles each year, any lag is a large share.
        short = (lacking > _SHORT) & (wanted > _SHORT * wanted.max())
        runs = np.flatnonzero(np.diff(short, prepend=False, append=False)).reshape(
            -1, 2
        )
        long = ts[runs[:, 1] - 1] - ts[runs[:, 0]] > _PATIENCE * float(target.within)
        if long.any():
            first, last = runs[long][0, 0], runs[long][-1, 1] - 1
            settled = short & (ts >= ts[first] + _PATIENCE * float(target.within))
            i = np.argmax(np.where(settled, lacking, 0))
            messages[name, ts[first]] = (
                f"The target of {name} is not met from {ts[first]:.5g} to "
                f"{ts[last]:.5g}. At {ts[i]:.5g}, it is {lacking[i]:.0%} short: "
                f"{number(reached[i])} against {number(wanted[i])}. "
                "Too few people can make the transition, or too many leave. Lower the "
                "target or its within, or add source states."
            )
    return messages
