"""The outputs of a batch, on the native back end."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._models.turnover import is_open
from .._native import Advance, Request, Solver
from .._numerics.ode import Status
from .._questions import native, scalars
from .batch import Batch
from .outputs import Outputs

# The most numbers to lay out at once, since each slope takes a copy of its point.
_MOST_NUMBERS = 2**22


class Evaluated(NamedTuple):
    """Some outputs of a batch."""

    results: dict[str, np.ndarray]
    """Each has axes (points, 1 + gradients, ...). Failures are NaN."""
    ok: np.ndarray
    """Whether each point is free of NaN."""
    backends: frozenset[str]
    """The back ends that computed them."""

    @classmethod
    def of(cls, results: dict[str, np.ndarray], backends: Iterable[str]) -> "Evaluated":
        failed = [np.isnan(x).reshape(len(x), -1).any(1) for x in results.values()]
        return cls(results, ~np.any(failed, axis=0), frozenset(backends))


def _evaluated(
    batch: Batch,
    time: float,
    shape: tuple[int, ...],
    run: Callable[[np.ndarray, Advance], np.ndarray],
    advance: Advance,
) -> np.ndarray:
    """`run` of each point with `time` after it, as (points, 1 + gradients, *shape)."""
    (_, values, tangents), dtype = batch, jnp.result_type(float)
    gradients, rows, count = tangents.shape
    points = np.empty((count, rows + 1))
    points[:, :-1], points[:, -1] = values.T, time
    if not gradients:
        return run(points, advance).astype(dtype, copy=False)
    found = np.empty((count, 1 + gradients, *shape), dtype)
    size = max(_MOST_NUMBERS // (2 * gradients * (rows + found[0, 0].size)), 1)
    for cut in (slice(i, i + size) for i in range(0, count, size)):
        lanes = np.zeros((len(points[cut]), gradients, 2, rows + 1))
        lanes[:, :, 0] = points[cut, None]
        lanes[:, :, 1, :-1] = tangents[:, :, cut].transpose(2, 0, 1)
        both = run(lanes.reshape(-1, 2 * (rows + 1)), lambda x: advance(x / gradients))
        both = both.reshape(-1, gradients, 2, *shape)
        both[np.isnan(both[:, :, 0]).reshape(len(both), -1).any(axis=1)] = np.nan
        found[cut, 0], found[cut, 1:] = both[:, 0, 0], both[:, :, 1]
    return found


def solver_of(batch: Batch, outputs: Outputs, choice: str | None) -> Solver:
    """The solver of these curves. It raises `Unsupported` if there is none."""
    curves, slopes = tuple(outputs.curves.values()), len(batch.tangents) > 0
    wanted = native.Wanted(curves, slopes=slopes)
    return native.solver(batch.layout, wanted, batch.values, choice)


def curves(
    batch: Batch,
    outputs: Outputs,
    start: float,
    request: Request,
    advance: Advance,
    most: int | None,
    into: Mapping[str, np.ndarray],
) -> Evaluated:
    """The curves among the outputs. A single one may be written `into` its array."""
    solver, names = solver_of(batch, outputs, request.backend), list(outputs.curves)
    slopes, backends, statuses = len(batch.tangents) > 0, set[str](), []
    target = into.get(names[0]) if len(names) == 1 and not slopes else None
    if target is not None and not (target.dtype == float and target.flags.carray):
        target = None

    def run(points: np.ndarray, advance: Advance) -> np.ndarray:
        solved = solver(points, request, advance, most, target)
        backends.update(solved.backends)
        statuses.append(solved.statuses)
        return solved.results

    whole = _evaluated(batch, start, (solver.outputs, request.ts.size), run, advance)
    results = dict(zip(names, np.moveaxis(whole, 2, 0), strict=True))
    if slopes:  # These can be NaN where the solve has not failed.
        return Evaluated.of(results, backends)
    return Evaluated(results, statuses[0] == Status.OK, frozenset(backends))


def answers(
    question: str,
    batch: Batch,
    at: float,
    choice: str | None,
    advance: Advance,
    most: int | None,
) -> np.ndarray:
    """The answers to a question such as `"r0"`, with axes (points, 1 + gradients)."""
    (layout, values, tangents), method = batch, f"_{question}"
    options = (
        method,
        question == "endemic_prevalence" and is_open(layout.unpack(values)[0]),
    )
    asked = native.function(
        layout, scalars.ask.function, options, len(tangents) > 0, choice
    )

    def run(points: np.ndarray, advance: Advance) -> np.ndarray:
        return asked(points, advance, most, max(len(tangents), 1))[..., 0]

    return _evaluated(batch, at, (), run, advance)
