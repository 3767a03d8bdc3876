"""The methods of `jacobians.MatrixFree`, for one point on the host.

Each takes the product of the Jacobian with a vector, in the place of the state.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._numerics import jacobians

Product = Callable[[np.ndarray], np.ndarray]


def _solve(
    product: Product, scale: np.ndarray, shift: float, b: np.ndarray, tolerance: float
) -> np.ndarray:
    """The `x` with `shift * x - J x = b`; NaN if Bi-CGSTAB does not find it."""
    from scipy.sparse import linalg

    def shifted(x: np.ndarray) -> np.ndarray:
        return shift * x - product(x * scale) / scale

    size = np.linalg.norm(b / scale)
    if not 0 < size < np.inf:
        return b * size
    operator: Any = linalg.LinearOperator
    matrix, unit = operator((b.size, b.size), shifted, dtype=float), b / scale / size
    x, _ = linalg.bicgstab(
        matrix, unit, rtol=tolerance, maxiter=jacobians.MOST_ITERATIONS
    )
    converged = np.linalg.norm(shifted(x) - unit) <= 100 * tolerance
    return scale * size * x if converged else np.full(b.size, np.nan)


def _newton_step(*arguments: Any) -> np.ndarray:
    return _solve(*arguments, tolerance=jacobians.NEWTON_TOLERANCE)


def _tangent(*arguments: Any) -> np.ndarray:
    with jax.enable_x64(True):
        return _solve(*arguments, tolerance=jacobians.tangent_tolerance())


def _decays(
    product: Product, scale: np.ndarray, shift: float, rates: np.ndarray
) -> np.ndarray:
    """Follow a disturbance by Crank-Nicolson steps, twice for two slow times."""
    step = rates.prod() ** -0.5
    count = int(np.fmin(1 / (step * rates[0]), jacobians.MOST_DECAY_STEPS)) + 1
    x = scale * np.random.default_rng(0).uniform(size=scale.size)
    sizes = np.zeros((2, count))
    for i in np.ndindex(sizes.shape):
        x = 2 / step * _newton_step(product, scale, shift + 1 / step, x) - x
        sizes[i] = np.linalg.norm(x / scale)
    earlier, later = sizes.max(axis=1, keepdims=True)
    return later <= earlier


METHODS: dict[str, Callable[..., np.ndarray]] = {
    "solve": _newton_step,
    "tangent": _tangent,
    "decays": _decays,
}
