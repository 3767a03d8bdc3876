"""JAX's loops: written out on the tape if they are short, and else run by the host."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .cpu import machine
from .primitives import Nodes
from .stages import Stages
from .tape import Tape, Unsupported, flat

Run = Callable[[Tape, Any, list[Nodes]], list[Nodes]]
"""Writes a jaxpr on a tape."""

# The most operations to which a loop is unrolled: when the host could run it instead;
# when it could not; and when the loop must be transposed.
_SHORT, _LONGEST, _LONGEST_REVERSED = 3000, 60_000, 1_000_000


def _repeat(step: Stages, test: int, rows: np.ndarray) -> np.ndarray:
    """Apply `step` to the columns from `test` on, until column `test` is 0."""
    ends, rows = rows[:, test:].copy(), rows.copy()
    live = np.arange(len(rows))
    while True:
        if not (going := rows[:, test] != 0).all():
            ends[live[~going]] = rows[~going, test:]
            live, rows = live[going], rows[going]
        if not live.size:
            return ends[:, 1:]
        rows[:, test:] = step.map(rows)


def while_loop(
    run: Run,
    tape: Tape,
    *operands: Nodes,
    cond_jaxpr: Any,
    body_jaxpr: Any,
    cond_nconsts: int,
    body_nconsts: int,
) -> list[Nodes]:
    """Each point leaves the loop when its own test fails."""
    end = cond_nconsts + body_nconsts
    (going,) = run(tape, cond_jaxpr, [*operands[:cond_nconsts], *operands[end:]])
    inner, fixed, given, inputs = tape.apart(list(operands[:end]))
    first = [going, *operands[end:]]

    def make() -> Callable[[np.ndarray], np.ndarray]:
        carry = [inner.inputs(x.shape) for x in first]
        new = run(inner, body_jaxpr, [*fixed[cond_nconsts:], *carry[1:]])
        again = run(inner, cond_jaxpr, [*fixed[:cond_nconsts], *new])
        step = Stages(inner, flat(again + new), flat([inputs, *carry]), machine.width())
        return functools.partial(_repeat, step, len(inputs))

    return tape.call(flat([given, *first]), [x.shape for x in first[1:]], make)


def _scanned(
    step: Stages, order: range, held: int, carried: int, rows: np.ndarray
) -> np.ndarray:
    """A row has the numbers that are held, those that are carried, and each step's."""
    fixed, state, rest = np.split(rows, [held, held + carried], 1)
    rest = rest.reshape(len(rows), len(order), rest.shape[1] // len(order))
    ys = [state] * len(order)
    for i in order:
        stepped = step.map(np.hstack([fixed, state, rest[:, i]]))
        state, ys[i] = np.split(stepped, [carried], 1)
    return np.hstack([state, *ys])


def _by_host(
    run: Run, tape: Tape, jaxpr: Any, order: range, fixed: Any, carry: Any, xs: Any
) -> list[Nodes]:
    inner, fixed, given, inputs = tape.apart(fixed)
    shapes, count = [x.shape for x in jaxpr.out_avals], len(order)

    def make() -> Callable[[np.ndarray], np.ndarray]:
        changing = [inner.inputs(x.shape) for x in (*carry, *(x[0] for x in xs))]
        results = flat(run(inner, jaxpr, [*fixed, *changing]))
        step = Stages(inner, results, flat([inputs, *changing]), machine.width())
        return functools.partial(_scanned, step, order, len(inputs), len(flat(carry)))

    by_step = flat(x[i] for i in range(count) for x in xs)
    sizes = [math.prod(x) for x in shapes[len(carry) :]]
    *last, stacked = tape.call(
        flat([given, *carry, by_step]),
        [*shapes[: len(carry)], (count, sum(sizes))],
        make,
    )
    ys = zip(
        np.split(stacked, np.cumsum(sizes, dtype=int), 1),
        shapes[len(carry) :],
        strict=False,
    )
    return [*last, *(y.reshape(count, *shape) for y, shape in ys)]


def scan(
    run: Run,
    tape: Tape,
    *operands: Nodes,
    jaxpr: Any,
    length: int,
    reverse: bool,
    unroll: Any,
    num_consts: int = 0,
    num_carry: int = 0,
    ft_in: Any = None,
    ft_out: Any = None,
) -> list[Nodes]:
    if ft_in is not None:  # How JAX 0.12 tells the operands apart.
        num_consts, num_carry, _ = (len(list(x)) for x in ft_in.unpack())
    end, order = num_consts + num_carry, range(length)[:: -1 if reverse else 1]
    fixed, carry, xs = operands[:num_consts], operands[num_consts:end], operands[end:]
    # Indices must be constants, and the stepper cannot call the host.
    must = any(x.dtype.kind == "i" for x in jaxpr.in_avals[num_consts:])
    must |= bool(tape.varies[flat(operands)].any())
    ys = [np.zeros((length, *x.shape), int) for x in jaxpr.out_avals[num_carry:]]
    before, calls, state = len(tape), len(tape.calls), carry
    for done, i in enumerate(order, 1):
        results = run(tape, jaxpr, [*fixed, *state, *(x[i] for x in xs)])
        state = results[:num_carry]
        for stack, y in zip(ys, results[num_carry:], strict=True):
            stack[i] = y
        whole = (len(tape) - before) / done * length
        # Later steps may have fewer operations than the first, as in an elimination.
        if must and whole > 3 * _LONGEST and length > 8:
            raise Unsupported("it has a long loop")
        if tape.reversible and whole <= _LONGEST_REVERSED:
            continue
        if not must and (whole > _SHORT or len(tape.calls) > calls):
            return _by_host(run, tape, jaxpr, order, fixed, carry, xs)
    return [*state, *ys]
