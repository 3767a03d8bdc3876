"""The weights of the extrapolated, linearly implicit Euler method (Deuflhard 1985)."""

import numpy as np

SUBSTEPS = (2, 3, 4, 5, 6)


def _weights(counts: tuple[int, ...]) -> np.ndarray:
    """Lagrange weights that extrapolate results for `counts` substeps to infinity."""
    return np.array([np.prod([n / (n - m) for m in counts if m != n]) for n in counts])


ANSWER = _weights(SUBSTEPS)
ERROR = ANSWER - np.append(0.0, _weights(SUBSTEPS[1:]))
