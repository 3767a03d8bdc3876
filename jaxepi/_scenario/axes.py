"""The numbers that a scenario's list or range stands for."""

import math
from typing import Any

import numpy as np

from .format.tables import Range, axis


def values(where: str, given: Any) -> np.ndarray:
    """The numbers of a list, or of a range `{from, to, points, spacing}`."""
    if not isinstance(checked := axis(where, given), Range):
        return np.array(checked)
    low, high, points, log = checked
    spaced = (np.geomspace if log else np.linspace)(low, high, points)
    if points > 100_000 or math.isclose(low, high, rel_tol=1e-6):
        return spaced
    # So that 0.3 is 0.3 in the results, and can be selected by value.
    return np.array([float(f"{x:.14g}") for x in spaced])
