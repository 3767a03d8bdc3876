"""Any JAX function of one point, at many points and on every core."""

import itertools
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree

from .._host.machine import cores
from .._host.threads import in_parallel
from .._numerics import safe
from .._programs.kept import kept
from .cpu import machine
from .posing import TINY
from .stages import Stages
from .tape import Tape, Unsupported, flat
from .tracing import Taped, nodes_of, record, with_tangents
from .transposition import Transposition

Advance = Callable[[float], None]

_NUMBERS_IN_A_CHUNK = 2**17


def unflatten(like: PyTree, outputs: np.ndarray | Array) -> PyTree:
    """From rows of numbers to arrays with the shapes in `like`, after a first axis."""
    shapes, structure = jax.tree.flatten(like)
    ends = itertools.accumulate(x.size for x in shapes)
    return structure.unflatten(
        outputs[:, end - x.size : end].reshape(len(outputs), *x.shape)
        for x, end in zip(shapes, ends, strict=True)
    )


def _traced(
    function: Callable, numbers: int, slopes: bool, reverse: bool
) -> tuple[PyTree, Stages]:
    def real(point: Array) -> PyTree:
        arrays = eqx.filter(function(point), eqx.is_array)
        return jax.tree.map(lambda x: x.astype(float), arrays)

    tape = Tape(reverse)
    point = tuple(Taped(tape.inputs((numbers,))) for _ in range(1 + slopes))
    lifted = with_tangents(real) if slopes else lambda x: [function(*x)]
    results = record(tape, lifted, point)
    like = jax.tree.map(lambda x: np.zeros(x.nodes.shape, x.dtype), results[0])
    inputs, outputs = nodes_of(point), nodes_of(results)
    if reverse:
        values, tangents = np.split(outputs, 2)
        transposition = Transposition(tape, direction := point[1].nodes)
        transposition.require_linear(tangents)
        weights = tape.inputs(tangents.shape)
        inputs = flat([point[0].nodes, weights])
        outputs = flat([values, transposition(tangents, weights, direction)])
        if transposition.one_sided:
            raise Unsupported("it has one-sided slopes")
    return like, Stages(tape, outputs, inputs, machine.width())


class NativeFunction:
    """A function from a vector to a pytree of arrays, which may hold loops and roots.

    It is kept on disk if `function` can be told from others there; see `kept`.

    Args:
        function: Of one point.
        numbers: How many a point has.
        slopes: Whether a direction follows each point's numbers, and the outputs'
            tangents follow the outputs.
        reverse: With `slopes`, whether those are instead the cotangents of the outputs,
            and of the numbers.

    Attributes:
        like: The shapes and types of the outputs.

    Raises:
        Unsupported: If the tape cannot take the function.
    """

    def __init__(
        self,
        function: Callable[[Array], PyTree],
        numbers: int,
        slopes: bool = False,
        reverse: bool = False,
    ) -> None:
        arguments = function, numbers, slopes, reverse
        key = arguments, safe.given_in_single.value, machine.description()
        self.like, self._stages = kept(key, lambda: _traced(*arguments))
        self.outputs = sum(x.size for x in jax.tree.leaves(self.like))

    def finish_tracing(self) -> None:
        """As for a `Solver`. Nothing is left to trace."""

    def __call__(
        self,
        points: np.ndarray,
        advance: Advance = lambda points: None,
        most: int | None = None,
        together: int = 1,
    ) -> np.ndarray:
        """A row of outputs for each point.

        The arguments are as for a `Solver`. `together` successive points differ only in
        their directions, and so can share their roots.
        """
        count = len(points)
        results = np.empty((count, len(self._stages.last.graph.outputs)))
        size = min(
            -(-count // cores()),
            _NUMBERS_IN_A_CHUNK // self._stages.columns,
            most or count,
        )
        size = max(size + -size % together, together)

        def some(first: int, _: Callable[[], None]) -> None:
            rows = points[first : first + size]
            results[first : first + size] = self._stages.map(
                np.where(abs(rows) < TINY, 0.0, rows)
            )
            advance(len(rows))

        with self._stages.alone():
            in_parallel(some, range(0, count, size))
        return results
