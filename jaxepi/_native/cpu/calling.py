"""How machine code calls a routine, whether that is compiled or interpreted.

It passes a *handle*, with the addresses of the code, the constants and the table.
"""

import functools
from collections.abc import Sequence
from typing import Any

from ..graph import ARRAYS
from ..ir import FLOAT, INT, VECTOR, LlvmFunction, Pointer, Value

HANDLE = 3
_CODE, _CONSTANTS, _TABLE = range(HANDLE)
_SIGNATURE: dict[str, Any] = {"handle": [INT]} | dict.fromkeys(ARRAYS[1:], [VECTOR])


def blank(name: str, width: int) -> LlvmFunction:
    """The function of a routine, yet to be written."""
    return LlvmFunction(name, width, **_SIGNATURE)


def unpacked(f: LlvmFunction) -> dict[str, Pointer]:
    """The `ARRAYS` and the table, within the function of a routine."""
    handle, *arrays = f.parameters.values()
    named = zip(ARRAYS, (handle.pointer(_CONSTANTS, VECTOR), *arrays), strict=True)
    return dict(named, table=handle.pointer(_TABLE, INT))


def blank_piece(width: int, number: int) -> LlvmFunction:
    """A part of a routine, as a function of what is `unpacked`."""
    arrays = dict.fromkeys(ARRAYS, [VECTOR])
    return LlvmFunction(f"piece{number}", width, **arrays, table=[INT])


def joined(pieces: Sequence[LlvmFunction]) -> list[LlvmFunction]:
    """These, and then the function of their routine, which calls each in turn."""
    whole = blank("routine", pieces[0].width)
    arrays = unpacked(whole).values()
    for piece in pieces:
        whole.call(piece, *arrays)
    return [*pieces, whole]


def call(f: LlvmFunction, handle: Pointer, *arrays: Pointer) -> None:
    """Write a call of a routine, on its fixed values, state, output and scratch."""
    f.call(handle.pointer(_CODE, INT), handle, *arrays)


def write_map(width: int) -> LlvmFunction:
    """The code that calls a routine on each row of a table, for each set of its fixed
    values."""
    f = LlvmFunction(
        "map",
        width,
        **_SIGNATURE,
        **dict.fromkeys(("sets", "rows", "results"), [FLOAT]),
        **dict.fromkeys(
            ("n_sets", "n_fixed", "count", "batches", "inputs", "outputs"), INT
        ),
    )
    handle, *arrays, sets, rows, results = list(f.parameters.values())[:-6]
    n_sets, n_fixed, count, batches, inputs, outputs = list(f.parameters.values())[-6:]
    fixed, state, out, _ = arrays

    def visit(results: Pointer, batch: Value) -> None:
        # Lanes that are left over repeat the last row.
        places = [f.least(batch * width + i, count - 1) for i in range(width)]
        sources = [rows + x * inputs for x in places]
        targets = [results + x * outputs for x in places]

        @f.each(inputs)
        def _(i: Value) -> None:
            state[i] = f.pack([x[i] for x in sources])

        call(f, handle, *arrays)

        @f.each(outputs)
        def _(i: Value) -> None:
            result = out[i]
            for lane, target in enumerate(targets):
                target[i] = result.lane(lane)

    @f.each(n_sets)
    def _(j: Value) -> None:
        @f.each(n_fixed)
        def _(i: Value) -> None:
            fixed[i] = f.broadcast(sets[j * n_fixed + i])

        f.loop(batches, functools.partial(visit, results + j * count * outputs))

    return f
