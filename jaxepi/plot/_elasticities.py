"""Elasticities as bars."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._host.labels import named
from .._host.spelling import unknown
from .._programs.devices import on_host
from .._questions.sensitivity import Sensitivity
from ._style import COLOURS, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _rounded(elasticity: float) -> str:
    """Two decimals, with a sign unless they are both 0."""
    return "0.00" if abs(elasticity) < 0.005 else f"{elasticity:+.2f}"


@on_host()
def elasticities(
    sensitivity: Sensitivity,
    parameters: Sequence[str] | None = None,
    *,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the elasticities of one number as bars, with the largest on top.

    Args:
        sensitivity: What `jaxepi.sensitivity` returned.
        parameters: Which to show; by default all.
        ax: Where to draw.
        **style: Passed to `Axes.barh`.
    """
    if np.ndim(sensitivity.value):
        raise ValueError(
            "Bars show the elasticities of one number, but the answer has shape "
            f"{np.shape(sensitivity.value)}. Pick one element in the question."
        )
    known = sensitivity.elasticity
    values, parameters = {}, [parameters] if isinstance(parameters, str) else parameters
    for name in known if parameters is None else parameters:
        if name not in known:
            raise unknown("parameter", name, known)
        values[name] = float(known[name])
    if not np.isfinite(list(values.values())).any():
        raise ValueError(
            f"An answer of {float(sensitivity.value):g} has no elasticities. Read "
            "its derivatives instead."
        )
    names = sorted(values, key=lambda name: abs(np.nan_to_num(values[name])))
    widths, ax = [values[name] for name in names], axes(ax)
    colours = [COLOURS[width > 0] for width in widths]
    style.setdefault("color", colours)
    bars = ax.barh(range(len(names)), widths, **style)
    ax.bar_label(bars, [_rounded(width) for width in widths], padding=3)
    words = [literal(textwrap.fill(named(name), 38)) for name in names]
    ax.set_yticks(range(len(names)), words, linespacing=1)
    if "\n" in "".join(words):
        ax.tick_params("y", labelsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.35)
    ax.set(xlabel="Elasticity (% per 1%)", ylabel="Parameter")
    return ax
