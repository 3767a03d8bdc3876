"""Figures of solutions, sweeps, sensitivities, fits and decisions.

`overview` returns a whole figure. Each other function draws on `ax`, or on a new
figure, and returns the axes. None changes Matplotlib's settings.
"""

from ._ages import age_mixing, by_age
from ._comparison import comparison
from ._diagram import diagram
from ._effectiveness import cost_effectiveness
from ._elasticities import elasticities
from ._fit import fit
from ._frontier import frontier
from ._heatmap import heatmap
from ._overview import overview
from ._simulation import simulation
from ._solution import solution

__all__ = [
    "age_mixing",
    "by_age",
    "comparison",
    "cost_effectiveness",
    "diagram",
    "elasticities",
    "fit",
    "frontier",
    "heatmap",
    "overview",
    "simulation",
    "solution",
]
