"""The curves of a batch, on the native back end."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from .._native import Request, Solver
from .._numerics.ode import Status
from .._questions import native
from .batch import Batch
from .outputs import Outputs

# The most numbers to lay out at once, since each slope takes a copy of its point.
_MOST_NUMBERS = 2**22


def solver_of(batch: Batch, outputs: Outputs, choice: str | None) -> Solver:
    """The solver of these curves. It raises `Unsupported` if there is none."""
    wanted = native.Wanted(
        tuple(outputs.curves.values()), slopes=len(batch.tangents) > 0
    )
    return native.solver(batch.layout, wanted, batch.values, choice)


def curves(
    solver: Solver,
    batch: Batch,
    start: float,
    request: Request,
    advance: Callable[[float], None],
    most: int | None,
) -> list[np.ndarray]:
    """Each curve, with axes (points, 1 + gradients, times). Failures are NaN."""
    _, values, tangents = batch
    (gradients, rows, count), dtype = tangents.shape, jnp.result_type(float)
    points = np.column_stack([values.T, np.full(count, start, float)])
    if not gradients:
        found = solver(points, request, advance, most)[0].astype(dtype, copy=False)
        return list(np.moveaxis(found, 2, 0))
    found = np.empty((solver.outputs, count, 1 + gradients, request.ts.size), dtype)
    size = max(_MOST_NUMBERS // (2 * gradients * (rows + found[:, 0, 0].size)), 1)
    for first in range(0, count, size):
        cut = slice(first, first + size)
        lanes = np.zeros((len(points[cut]), gradients, 2, rows + 1))
        lanes[:, :, 0] = points[cut, None]
        lanes[:, :, 1, :-1] = tangents[:, :, cut].transpose(2, 0, 1)
        both, statuses = solver(
            lanes.reshape(-1, 2 * (rows + 1)),
            request,
            lambda done: advance(done / gradients),
            most,
        )
        both = both.reshape(-1, gradients, *both.shape[1:])
        both[(statuses != Status.OK).reshape(-1, gradients).any(axis=1)] = np.nan
        both = np.moveaxis(both, 3, 0)
        found[:, cut, 0], found[:, cut, 1:] = both[:, :, 0, 0], both[:, :, :, 1]
    return list(found)
