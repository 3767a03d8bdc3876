"""Figures of solutions, sweeps, sensitivities and fits.

Each function draws on `ax`, or on a new figure, and returns the axes. None changes
Matplotlib's settings.
"""

from ._elasticities import elasticities
from ._fit import fit
from ._heatmap import heatmap
from ._simulation import simulation
from ._solution import solution

__all__ = ["elasticities", "fit", "heatmap", "simulation", "solution"]
