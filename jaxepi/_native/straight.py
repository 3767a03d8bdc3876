"""A graph as straight code, in which values stay in registers."""

from collections.abc import Callable, Iterator

from .graph import ARRAYS, Graph
from .ir import LlvmFunction, Value
from .operations import ARITY, NAMES, TESTS, write

PIECE = 500
"""The operations of one function. LLVM's time grows faster than a function's length."""

Step = tuple[int, str, list[int]]
"""The node that it makes, its operation, and its operands' nodes."""


def _depth_first(graph: Graph) -> Iterator[Step]:
    """The operations, in an order that keeps each value near its uses."""
    names = [NAMES[code] for code in graph.codes.tolist()]
    operands, seen = graph.operands.tolist(), set(range(graph.first))
    stack = graph.outputs.tolist()[::-1]
    while stack:
        if (node := stack.pop()) < 0:
            yield ~node, names[~node], operands[~node]
        elif node not in seen:
            seen.add(node)
            del operands[node][ARITY[names[node]] :]
            stack += ~node, *sorted(operands[node], reverse=True)


class _Slots:
    """Places in the scratch space. One is used again once its value is done with."""

    def __init__(self) -> None:
        self.count, self.of = 0, dict[int, int]()
        self._free: list[int] = []

    def take(self, node: int) -> int:
        self.of[node] = self._free.pop() if self._free else self.count
        self.count = max(self.count, self.of[node] + 1)
        return self.of[node]

    def release(self, node: int) -> None:
        self._free.append(self.of.pop(node))


def pieces(
    graph: Graph, blank: Callable[[int], LlvmFunction]
) -> tuple[list[LlvmFunction], int]:
    """LLVM functions to call in turn, and how much scratch space they need.

    `blank(number)` gives an empty function of the `ARRAYS`. If it has no array
    `constants`, those are written into the code.
    """
    steps, slots = list(_depth_first(graph)), _Slots()
    homes = list(zip(*(x.tolist() for x in graph.homes()), strict=True))
    outputs = {node: i for i, node in enumerate(graph.outputs.tolist())}
    last_use = {x: i for i, step in enumerate(steps) for x in step[2]}

    def write_piece(f: LlvmFunction, first: int) -> LlvmFunction:
        """Some successive operations, which leave in `slots` what later ones need."""
        arrays, values, masks = f.parameters, {}, {}

        def read(node: int) -> Value:
            if node in values:
                return values[node]
            if node in slots.of:
                return arrays["scratch"][slots.of[node]]
            array, place = homes[node]
            if ARRAYS[array] not in arrays:
                return f.literal(graph.constants[place], f.vector)
            return arrays[ARRAYS[array]][place]

        end = first + PIECE
        for i, (node, name, operands) in enumerate(steps[first:end], first):
            given = [read(x) for x in operands]
            if name == "select":
                given[0] = masks.get(operands[0], given[0])
            elif name in TESTS:
                masks[node] = TESTS[name](*given)
            values[node] = write(f, name, *given)
            for x in dict.fromkeys(operands):
                if x in slots.of and last_use[x] == i:
                    slots.release(x)
            if last_use.get(node, 0) >= end:
                arrays["scratch"][slots.take(node)] = values[node]
            if node in outputs:
                arrays["out"][outputs[node]] = values[node]
        return f

    firsts = enumerate(range(0, max(len(steps), 1), PIECE))
    return [write_piece(blank(i), first) for i, first in firsts], slots.count
