"""An epidemic through time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._host.spelling import unknown
from .._models.results import Curves, Solution
from .._programs.devices import on_host
from ._style import (
    axes,
    axis_label,
    look,
    past_the_seeding,
    quantity,
    scaled,
    time_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_FRACTIONS = ("susceptible", "prevalence", "recovered")


@on_host()
def solution(
    solution: Solution,
    curves: str | Sequence[str] | None = None,
    *,
    ax: "Axes | None" = None,
    time_unit: str = "year",
    **style: Any,
) -> "Axes":
    """Draw an epidemic through time.

    Args:
        solution: What `solve` returned.
        curves: Fields of the solution. By default the susceptible and infected
            fractions, and the recovered if there are any.
        ax: Where to draw.
        time_unit: The unit of time, for the labels.
        **style: Passed to `Axes.plot`, such as `label` to compare solutions.
    """
    if np.ndim(solution.prevalence) != 1:
        raise ValueError("This is a batch of solutions. Draw one at a time.")
    if not solution.ok:
        raise ValueError(f"There is nothing to draw. {solution.reason}")
    if curves is None:
        curves = _FRACTIONS if np.any(solution.recovered) else _FRACTIONS[:2]
    names = [curves] if isinstance(curves, str) else list(curves)
    for name in names:
        if name not in Curves._fields:
            raise unknown("curve", name, Curves._fields)
    ax, order = axes(ax), np.argsort(np.asarray(solution.ts))
    fractions = set(names) <= set(_FRACTIONS)
    for name in names:
        words = name.capitalize() if fractions else axis_label(name, time_unit)
        defaults: dict[str, Any] = {"label": words}
        if "c" not in style:
            defaults["color"] = look(len(ax.lines))["color"]
        if "ls" not in style:
            defaults["linestyle"] = look(len(ax.lines))["linestyle"]
        values = np.asarray(getattr(solution, name))
        ax.plot(np.asarray(solution.ts)[order], values[order], **defaults | style)
    time_axis(ax, time_unit)
    if len(names) == 1:
        values = np.asarray(getattr(solution, names[0]))[order]
        ax.set_ylabel(quantity(ax.yaxis, names[0], time_unit, values))
        if names[0] == "incidence" and len(ax.lines) == 1:
            past_the_seeding(ax, np.asarray(solution.ts)[order], values)
    else:
        ax.set_ylabel("Share of the living (%)" if fractions else "Value")
        scaled(ax.yaxis, 100 if fractions else 1)
    if len(ax.lines) > 1:
        ax.legend(frameon=False)
    return ax
