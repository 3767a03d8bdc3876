"""Running a JAX function on the native back end, beside JAX itself."""

import jax
import numpy as np

from jaxepi._native.cpu.routines import Routine
from jaxepi._native.tape import Tape
from jaxepi._native.tracing import Taped, nodes_of, record


def routine(function, *arrays, width=2):
    """The function of all these arrays' numbers, end to end."""
    tape = Tape()
    inputs = [Taped(tape.inputs(np.shape(x))) for x in arrays]
    result = record(tape, function, *inputs)
    return Routine(tape, nodes_of(result), nodes_of(inputs), [], width)


def flat(tree):
    return np.concatenate(jax.tree.leaves(tree), None, dtype=float)


def natively(function, *arrays):
    return routine(function, *arrays).map(flat(arrays)[None])[0]
