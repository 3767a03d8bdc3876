"""Running a JAX function on the native back end, beside JAX itself."""

import math
import os
from unittest import mock

import jax
import numpy as np

from jaxepi._native.cpu import routines
from jaxepi._native.cpu.routines import Routine
from jaxepi._native.graph import Graph
from jaxepi._native.tape import Tape
from jaxepi._native.tracing import Taped, nodes_of, record


def routine(function, *arrays, width=2):
    """The function of all these arrays' numbers, end to end."""
    tape = Tape()
    inputs = [Taped(tape.inputs(np.shape(x))) for x in arrays]
    result = record(tape, function, *inputs)
    return Routine(Graph(tape, nodes_of(result), nodes_of(inputs), nodes_of([])), width)


def flat(tree):
    return np.concatenate(jax.tree.leaves(tree), None, dtype=float)


def natively(function, *arrays):
    return routine(function, *arrays).map(flat(arrays)[None])[0]


def three_ways(graph, sets, rows, width=2):
    """Its outputs when interpreted, as straight code and as loops."""
    found = [Routine(graph, width).table(sets, rows)]
    for is_long in (False, True):
        with (
            mock.patch.dict(os.environ, JAXEPI_CACHE="off"),
            mock.patch.object(routines, "is_long", lambda _, x=is_long: x),
        ):
            (compiled := Routine(graph, width)).code(math.inf)
            found.append(compiled.table(sets, rows))
    return found
