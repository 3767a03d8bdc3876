"""Linear algebra, which the host does for each point with LAPACK."""

import contextlib
import functools
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from .._numerics import jacobians
from . import iterative
from .control_flow import Run
from .cpu import machine
from .cpu.routines import Routine
from .graph import Graph
from .operations import ONE
from .primitives import Nodes
from .stages import Stages
from .tape import Tape, flat
from .transposition import Transposition

_MOST_NUMBERS = 2**18
# Up to this size, a call of LAPACK costs more than it computes.
_SMALL = 48

_products: Any = weakref.WeakKeyDictionary()


def _solved(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """NaN for each matrix that is singular."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrices, columns)
    if len(matrices) == 1:
        return np.full(columns.shape, np.nan)
    return np.concatenate(list(map(_solved, matrices[:, None], columns[:, None])))


def _solve_rows(size: int, rows: np.ndarray) -> np.ndarray:
    """Each row has a square matrix of this size, and then the columns to solve for."""
    matrices, columns = np.split(rows, [size**2], 1)
    shape = len(rows), size, -1
    return _solved(matrices.reshape(shape), columns.reshape(shape)).reshape(
        len(rows), -1
    )


def solve(tape: Tape, matrix: Nodes, columns: Nodes) -> list[Nodes]:
    """`matrix` is square, and `columns` a matrix."""
    function = functools.partial(_solve_rows, len(matrix))

    def transposed(weights: Nodes) -> Nodes:
        return flat(solve(tape, matrix.T, weights.reshape(columns.shape)))

    operands = flat([matrix, columns])
    return tape.call(operands, [columns.shape], lambda: function, transposed)


class _Product:
    """A field's Jacobian, or its transpose, by products with a vector in each lane."""

    def __init__(
        self,
        run: Run,
        field: Any,
        tape: Tape,
        constants: list[Nodes],
        inputs: Nodes,
        transposed: bool,
    ) -> None:
        def product(y: Any, vector: Any, *constants: Any) -> Any:
            function = jaxpr_as_fun(ClosedJaxpr(field, constants))
            return jax.jvp(function, (y,), (vector,))[1]

        (like,) = (x.aval for x in field.invars)
        self.is_dense = like.size <= jacobians.MOST_DENSE
        # An iteration has only one vector at a time.
        width = machine.width() if self.is_dense else 2
        traced = jax.make_jaxpr(product)(like, like, *(x.aval for x in field.constvars))
        y, vector = tape.inputs(like.shape), tape.inputs(like.shape, varies=True)
        image = flat(run(tape, traced, [y, vector, *constants]))
        if transposed:
            image = Transposition(tape, vector)(image, vector, vector)
        fixed = tape.fixed(image)
        self._fixed = Stages(tape, fixed, flat([y, inputs]), width)
        self._routine = Routine(Graph(tape, image, vector.ravel(), fixed), width)

    def at(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The product with one vector, for one row of the state and the constants."""
        fixed = self._fixed.map(point[None])
        return lambda vector: self._routine.table(fixed, vector[None])[0, 0]

    def shifted(
        self, points: np.ndarray, scale: np.ndarray, shift: np.ndarray
    ) -> np.ndarray:
        """`shift - J` in units of `scale`, for rows of the state and the constants."""
        identity = np.eye(scale.shape[1])
        matrices = self._routine.table(self._fixed.map(points), identity)
        matrices *= scale[:, :, None]
        matrices /= -scale[:, None]
        np.einsum("pii->pi", matrices)[:] += shift
        return matrices.swapaxes(1, 2)


def _decay(matrices: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """As `Dense.decays`, from `shift + 1 / step - J`."""
    identity = np.eye(matrices.shape[1])
    powers = (
        _solved(matrices * steps[..., None], 2 * identity + 0 * matrices) - identity
    )
    live, decay = np.arange(len(powers)), np.zeros((len(powers), 1))
    for _ in range(jacobians.MOST_SQUARINGS):
        norms = np.abs(powers).sum(axis=2).max(axis=1)
        decay[live[norms < 1]] = 1.0
        if not (undecided := (norms >= 1) & (norms < 2.0**52)).any():
            break
        live, powers = live[undecided], powers[undecided]
        powers = powers @ powers
    return decay


def _solve_each(matrices: np.ndarray, owners: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each row of `b`, the solution with the matrix that owns it."""
    if b.shape[1] <= _SMALL:
        return _solved(matrices[owners], b[..., None])[..., 0]
    from scipy.linalg import get_lapack_funcs

    routines: Any = get_lapack_funcs(("getrf", "getrs"), dtype=float)
    dgetrf, dgetrs = routines
    factors = [dgetrf(x, overwrite_a=True)[:2] for x in matrices]
    return np.array([dgetrs(*factors[i], x)[0] for i, x in zip(owners, b, strict=True)])


def _apply(product: _Product, method: str, ends: Any, rows: np.ndarray) -> np.ndarray:
    """A row has a point, the scale, the shift and the last argument, cut at `ends`."""

    def by_iteration(row: np.ndarray) -> np.ndarray:
        point, scale, (shift,), last = np.split(row, ends)
        return iterative.METHODS[method](product.at(point), scale, shift, last)

    if not product.is_dense:
        return np.array([by_iteration(row) for row in rows], float)

    def some(rows: np.ndarray) -> np.ndarray:
        points, scales, shifts, lasts = np.split(rows, ends, 1)
        if method == "decays":
            steps = lasts.prod(axis=1, keepdims=True) ** -0.5
            return _decay(product.shifted(points, scales, shifts + 1 / steps), steps)
        # The directions of a point share its matrix.
        new = np.append(True, np.diff(rows[:, : ends[-1]], axis=0).any(axis=1))
        matrices = product.shifted(points[new], scales[new], shifts[new])
        return scales * _solve_each(matrices, np.cumsum(new) - 1, lasts / scales)

    changes = np.diff(rows[:, : ends[0]], axis=0).any(axis=1)
    together = 1 + _MOST_NUMBERS // (ends[1] - ends[0]) ** 2
    cuts = (np.flatnonzero(changes) + 1)[::together]
    return np.concatenate(list(map(some, np.split(rows, cuts))))


def jacobian(
    run: Run,
    tape: Tape,
    y: Nodes,
    scale: Nodes,
    shift: Nodes,
    last: Nodes,
    *constants: Nodes,
    method: str,
    field: Any,
) -> list[Nodes]:
    """A method of `Jacobian`, whose `last` argument is `b` or `rates`."""
    inner, copies, given, inputs = tape.apart(list(constants))
    ends = np.cumsum([y.size + len(inputs), y.size, 1])

    def call(scale: Nodes, last: Nodes, transposed: bool) -> list[Nodes]:
        def make() -> Callable[[np.ndarray], np.ndarray]:
            known = _products.setdefault(field, {})
            if key not in known:
                known[key] = _Product(run, field, inner, copies, inputs, transposed)
            return functools.partial(_apply, known[key], method, ends)

        def transpose(weights: Nodes) -> Nodes:
            # Cotangents have the inverse units.
            return flat(call(tape.each("div", ONE, scale), weights, not transposed))

        key = flat(copies).tobytes(), numbers, transposed
        operands = flat([y, given, scale, shift, last])
        if method == "decays":
            return tape.call(operands, [()], make)
        return tape.call(operands, [y.shape], make, transpose)

    numbers = inner.numbers[: len(inner)].tobytes()
    return call(scale, last, False)
