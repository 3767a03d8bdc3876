"""Linear algebra, which the host does for each point with LAPACK."""

import contextlib
import functools
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from .._numerics.jacobians import MOST_SQUARINGS
from .cpu import machine
from .cpu.routines import Routine
from .loops import Run
from .primitives import Nodes
from .stages import Stages
from .tape import Tape, flat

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


def solve(tape: Tape, matrix: Nodes, columns: Nodes) -> list[Nodes]:
    """`matrix` is square, and `columns` a matrix."""

    def function(rows: np.ndarray) -> np.ndarray:
        matrices = rows[:, : matrix.size].reshape(-1, *matrix.shape)
        given = rows[:, matrix.size :].reshape(-1, *columns.shape)
        return _solved(matrices, given).reshape(len(rows), -1)

    return tape.call(flat([matrix, columns]), [columns.shape], lambda: function)


class _Product:
    """A field's Jacobian, column by column, with a direction in each lane."""

    def __init__(
        self,
        run: Run,
        field: Any,
        tape: Tape,
        constants: list[Nodes],
        inputs: list[int],
    ) -> None:
        def product(y: Any, vector: Any, *constants: Any) -> Any:
            function = jaxpr_as_fun(ClosedJaxpr(field, constants))
            return jax.jvp(function, (y,), (vector,))[1]

        (like,), width = (x.aval for x in field.invars), machine.width()
        traced = jax.make_jaxpr(product)(like, like, *(x.aval for x in field.constvars))
        y, vector = tape.inputs(like.shape), tape.inputs(like.shape, varies=True)
        found = flat(run(tape, traced, [y, vector, *constants]))
        fixed = tape.fixed(found)
        self._fixed = Stages(tape, fixed, [*flat([y]), *inputs], width)
        self._routine = Routine(tape, found, flat([vector]), fixed, width)
        self._identity = np.eye(y.size)

    def shifted(
        self, points: np.ndarray, scale: np.ndarray, shift: np.ndarray
    ) -> np.ndarray:
        """`shift - J` in units of `scale`, for rows of the state and the constants."""
        matrices = self._routine.table(self._fixed.map(points), self._identity)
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
    live, found = np.arange(len(powers)), np.zeros((len(powers), 1))
    for _ in range(MOST_SQUARINGS):
        norms = np.abs(powers).sum(axis=2).max(axis=1)
        found[live[norms < 1]] = 1.0
        if not (undecided := (norms >= 1) & (norms < 2.0**52)).any():
            break
        live, powers = live[undecided], powers[undecided]
        powers = powers @ powers
    return found


def _solve_each(matrices: np.ndarray, owners: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each row of `b`, the solution with the matrix that owns it."""
    if b.shape[1] <= _SMALL:
        return _solved(matrices[owners], b[..., None])[..., 0]
    from scipy.linalg import get_lapack_funcs

    routines: Any = get_lapack_funcs(("getrf", "getrs"), dtype=float)
    dgetrf, dgetrs = routines
    factors = [dgetrf(x, overwrite_a=True)[:2] for x in matrices]
    return np.array([dgetrs(*factors[i], x)[0] for i, x in zip(owners, b, strict=True)])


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
    size = y.size
    inner, copies, inputs = tape.apart(constants)
    ends = np.cumsum([size + len(inputs), size, 1])

    def some(product: _Product, rows: np.ndarray) -> np.ndarray:
        points, scales, shifts, lasts = np.split(rows, ends, 1)
        if method == "decays":
            steps = lasts.prod(axis=1, keepdims=True) ** -0.5
            return _decay(product.shifted(points, scales, shifts + 1 / steps), steps)
        # The directions of a point share its matrix.
        new = np.append(True, np.diff(rows[:, : ends[-1]], axis=0).any(axis=1))
        matrices = product.shifted(points[new], scales[new], shifts[new])
        return scales * _solve_each(matrices, np.cumsum(new) - 1, lasts / scales)

    def make() -> Callable[[np.ndarray], np.ndarray]:
        known, key = (
            _products.setdefault(field, {}),
            (*flat(copies), *inner.constants.values()),
        )
        if key not in known:
            known[key] = _Product(run, field, inner, copies, list(inputs.values()))
        each = functools.partial(some, known[key])

        def function(rows: np.ndarray) -> np.ndarray:
            changes = np.diff(rows[:, : ends[0]], axis=0).any(axis=1)
            cuts = (np.flatnonzero(changes) + 1)[:: 1 + _MOST_NUMBERS // size**2]
            return np.concatenate(list(map(each, np.split(rows, cuts))))

        return function

    operands = [*flat([y]), *inputs, *flat([scale, shift, last])]
    return tape.call(operands, [y.shape if method == "solve" else ()], make)
