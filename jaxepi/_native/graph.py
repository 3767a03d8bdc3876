"""A part of a tape on its own, with the arithmetic that every processor will do."""

import numpy as np

from .operations import CODES, CONSTANT, INPUT
from .tape import Tape, flat

SOURCES = "constants", "fixed", "state"
"""The arrays that the code is given."""
ARRAYS = *SOURCES, "out", "scratch"
OUT, SCRATCH = map(ARRAYS.index, ("out", "scratch"))


class Graph:
    """The function from some nodes of a tape to others.

    Its own nodes are the `SOURCES` end to end, and then its operations, each after its
    operands. A product that only a sum uses is fused with that sum. Straight code,
    loops and the interpreter all keep to these operations, and so give the same bits.

    Args:
        tape: The tape.
        outputs: What it computes.
        state: The inputs that change from call to call.
        fixed: Other nodes that it is given, and so does not compute.

    Attributes:
        constants: The value of each constant that it uses.
        n_fixed, n_state: How many of those it is given.
        first: The node of its first operation.
        codes, operands, depths: For each node, as on a `Tape`.
        outputs: A node for each. They are distinct operations, if only copies.
    """

    def __init__(
        self, tape: Tape, outputs: np.ndarray, state: np.ndarray, fixed: np.ndarray
    ) -> None:
        needed = tape.needed(outputs, given := flat([fixed, state]))
        steps = needed[~tape.is_constant(needed)]
        assert not (tape.codes[steps] == INPUT).any()
        used = np.unique(flat([outputs, tape.operands[steps]]))
        constants = used[tape.is_constant(used)]
        self.constants = tape.numbers[constants]
        self.n_fixed, self.n_state = len(fixed), len(state)
        self.first = len(constants) + len(given)

        nodes, renumbered = (
            flat([constants, given, steps]),
            np.zeros(len(tape), np.int32),
        )
        renumbered[nodes] = np.arange(len(nodes))
        # The tape's table may also list constants; number them as constants.
        renumbered[constants] = np.arange(len(constants))
        self.codes, self.depths = tape.codes[nodes], tape.depths[nodes]
        self.operands, self.outputs = (
            renumbered[tape.operands[nodes]],
            renumbered[outputs],
        )
        for column in (self.operands, self.depths):
            column[: self.first] = 0
        self.codes[len(constants) : self.first] = INPUT
        self.codes[: len(constants)] = CONSTANT
        self._copy_outputs()
        self._fuse()

    def __len__(self) -> int:
        """The number of operations."""
        return len(self.codes) - self.first

    def uses(self) -> np.ndarray:
        """For each operation's node, how often it is an operand or an output."""
        used = flat([self.operands[self.first :], self.outputs])
        return np.bincount(used, minlength=len(self.codes))

    def homes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node, one of the `ARRAYS` and a place there. Those in the scratch
        space each have a place of their own, which a caller may improve on."""
        sizes = len(self.constants), self.n_fixed, self.n_state, 0, len(self)
        arrays = np.repeat(np.arange(len(ARRAYS)), sizes)
        places = flat(map(np.arange, sizes))
        arrays[self.outputs], places[self.outputs] = OUT, np.arange(len(self.outputs))
        return arrays, places

    def _copy_outputs(self) -> None:
        """Add a copy for each output that is given, or that repeats an earlier one."""
        repeats = np.ones(len(self.outputs), bool)
        repeats[np.unique(self.outputs, return_index=True)[1]] = False
        copied = repeats | (self.outputs < self.first)
        sources = self.outputs[copied]
        self.outputs[copied] = len(self.codes) + np.arange(len(sources))
        self.codes = np.append(self.codes, np.full(len(sources), CODES["copy"], "u1"))
        self.depths = np.append(self.depths, self.depths[sources] + 1)
        operands = np.pad(sources[:, None], ((0, 0), (0, 2)))
        self.operands = np.vstack([self.operands, operands])

    def _fuse(self) -> None:
        codes, operands = self.codes, self.operands
        products = (codes == CODES["mul"]) & (self.uses() == 1)
        is_sum = (codes == CODES["add"]) | (codes == CODES["sub"])
        sums = np.flatnonzero(is_sum & products[operands[:, :2]].any(axis=1))
        side = products[operands[sums, 1]].astype(int)
        fused, other = operands[sums, side], operands[sums, 1 - side]
        operands[sums] = np.column_stack([operands[fused, :2], other])
        difference = np.where(side, CODES["sub mul"], CODES["mul sub"])
        codes[sums] = np.where(
            codes[sums] == CODES["add"], CODES["mul add"], difference
        )
        kept = np.ones(len(codes), bool)
        kept[fused] = False
        renumbered = np.cumsum(kept, dtype=np.int32) - 1
        self.codes, self.depths = codes[kept], self.depths[kept]
        self.operands, self.outputs = (
            renumbered[operands[kept]],
            renumbered[self.outputs],
        )
