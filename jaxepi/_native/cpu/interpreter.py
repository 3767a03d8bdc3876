"""Running a graph without compiling it, which suits one that is seldom called."""

import functools
from collections.abc import Callable

import numpy as np

from ..elementary import FUNCTIONS
from ..graph import ARRAYS, Graph
from ..ir import INT, VECTOR, LlvmFunction, Pointer, Value
from ..operations import ARITHMETIC, ARITY, CODES
from . import calling, machine

# A place holds the number of its array in these last bits.
_BITS_OF_AN_ARRAY = 3
_ROW = 5


def write_interpreter(width: int) -> LlvmFunction:
    """The code of every routine that is not compiled."""
    f = calling.blank("interpret", width)
    given = calling.unpacked(f)
    arrays = Pointer(f, "ptr", f.put("ptr", f"alloca [{len(ARRAYS)} x ptr]").name)
    for i, name in enumerate(ARRAYS):
        arrays[i] = given[name]
    table = given["table"]

    @f.each(table[0])
    def _(i: Value) -> None:
        row = table + 1 + i * _ROW

        def address(column: int) -> Pointer:
            place = row[column]
            array = arrays.pointer(place & 2**_BITS_OF_AN_ARRAY - 1, VECTOR)
            return array + (place >> _BITS_OF_AN_ARRAY)

        def compute(name: str) -> None:
            operands = (address(2 + j)[0] for j in range(ARITY[name]))
            address(1)[0] = ARITHMETIC[name](f, *operands)

        def elementary() -> None:
            f.call(row.pointer(4, INT), *map(address, (1, 2, 3)))

        cases: list[Callable] = [functools.partial(compute, x) for x in ARITHMETIC]
        f.switch(row[0], [*cases, elementary])

    return f


def write_elementary(name: str, width: int) -> LlvmFunction:
    """For the interpreter to call. Each is compiled only if a model needs it."""
    f = LlvmFunction("elementary", width, out=[VECTOR], x=[VECTOR], y=[VECTOR])
    out, *operands = f.parameters.values()
    out[0] = FUNCTIONS[name](*(x[0] for x in operands[: ARITY[name]]))
    return f


def instructions(graph: Graph, width: int) -> np.ndarray:
    """The number of operations, and then a row for each: its case, its target and its
    operands. That of an elementary function ends with the address of its code."""
    arrays, places = graph.homes()
    places = places << _BITS_OF_AN_ARRAY | arrays
    codes, operands = graph.codes[graph.first :], graph.operands[graph.first :]
    cases = np.minimum(codes - CODES[next(iter(ARITHMETIC))], len(ARITHMETIC))
    rows = np.column_stack([cases, places[graph.first :], places[operands]])
    for name in FUNCTIONS:
        if (matching := codes == CODES[name]).any():
            rows[matching, -1] = machine.shared(write_elementary, name, width).address
    return np.append(len(rows), rows).astype(np.int64)
