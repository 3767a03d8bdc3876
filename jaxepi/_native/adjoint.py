"""The parts of a tape that take cotangents back through a solve."""

from typing import NamedTuple

import numpy as np

from .operations import CODES, ZERO
from .posing import Posed
from .tape import flat
from .transposition import Transposition


class Pullback(NamedTuple):
    """The transpose of a routine's tangent."""

    state: np.ndarray
    """The time, the variables, and the cotangents of the routine's outputs."""
    outputs: np.ndarray
    """The new `sums`; the cotangents of the variables; and then, for each value that is
    read from the tape's table, its place there and its cotangent."""
    lookups: int
    """The number of those pairs."""


class Adjoint:
    """The transpose of a problem that was posed with slopes.

    Going backwards, the stepper adds up the cotangents of the values that are fixed for
    a solve. The set-up's transpose then takes those to the point's own numbers.

    Attributes:
        gain: The input that scales each one-sided slope; see `Transposition`.
        one_sided: Whether there are any.
        sums: The inputs that hold the cotangents of fixed values so far.
        field, observe: Their transposes. `observe` gives only those of the `seen`.
        seen: The variables that the outputs depend on.
        table: The length of the tape's table.
        inputs: Of the set-up's transpose: a point's inputs, as in `Posed`; the `gain`;
            the last `sums`; and the cotangents of the table, of the times at which a
            step must end, and of the initial state.
        gradient: The cotangents of the point's numbers.

    Raises:
        Unsupported: If the tangent has no transpose.
    """

    def __init__(self, posed: Posed) -> None:
        tape, n = posed.tape, posed.values
        time_and_values, tangents = np.split(posed.state, [1 + n])
        field, observe = (np.split(posed.outputs[x], 2) for x in ("field", "observe"))
        equations = flat([field[1], observe[1]])
        fixed, needed = tape.fixed(equations), tape.needed(equations)
        # Operations on this input must count as varying, so that the stepper does them
        # and the set-up does not.
        self.gain, gain_in_set_up = tape.inputs((1,), True), tape.inputs((1,))
        transposition = Transposition(tape, flat([posed.direction, tangents]))
        transposition.require_linear(flat([fixed, posed.row_tangents]))
        transposition.gain = int(self.gain[0])

        rates = fixed[len(tape.table) :]
        rates, self.table = rates[transposition.linear[rates]], len(tape.table)
        takes = needed[tape.codes[needed] == CODES["take"]]
        takes = takes[transposition.linear[takes]]
        self.sums = tape.inputs(rates.shape, varies=True)
        used = tape.needed(flat(observe))
        self.seen = np.unique(np.flatnonzero(np.isin(posed.state[1:], used)) % n)

        def pullback(outputs: np.ndarray, variables: np.ndarray) -> Pullback:
            weights = tape.inputs(outputs.shape, varies=True)
            pulled = transposition(outputs, weights, flat([rates, takes, tangents]))
            of_rates, of_takes, of_state = np.split(pulled, [len(rates), -n])
            lookups = np.column_stack([tape.operands[takes, 0], of_takes])
            lookups = lookups[of_takes != ZERO]
            sums = tape.each("add", self.sums, of_rates)
            nodes = flat([sums, of_state[variables], lookups])
            return Pullback(flat([time_and_values, weights]), nodes, len(lookups))

        self.field = pullback(field[1], np.arange(n))
        self.observe = pullback(observe[1], self.seen)

        transposition.gain = int(gain_in_set_up[0])
        ends = flat([rates, tape.table, posed.row_tangents])
        weights = tape.inputs(ends.shape)
        self.inputs = flat([posed.inputs, gain_in_set_up, weights])
        self.gradient = transposition(ends, weights, posed.direction)
        self.one_sided = transposition.one_sided
