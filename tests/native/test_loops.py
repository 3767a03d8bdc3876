"""Long tapes: recorded an array at a time, and run as loops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from taping import flat, routine, three_ways

from jaxepi._native import tape as tapes
from jaxepi._native import trees
from jaxepi._native.cpu import routines
from jaxepi._native.graph import Graph
from jaxepi._native.operations import ARITY, OF_CONSTANTS
from jaxepi._native.tape import Tape
from jaxepi._native.tracing import Taped, nodes_of, record

SEEDS = st.integers(0, 2**32)
COMMON = ["add", "sub", "mul"] * 6 + ["neg", "div", "max", "min", "lt", "select"] * 2
NAMES = [*COMMON, "abs", "floor", "eq", "ne", "le", "tanh"]


def random_tape(seed, size=40):
    """Operations on shifted and shuffled arrays, and the same arithmetic by NumPy."""
    rng, tape = np.random.default_rng(seed), Tape()
    inputs = [tape.inputs((size,)), tape.inputs((size,), varies=True)]
    given = list(rng.uniform(0.5, 2, (2, size)))
    constants = rng.choice([0.0, 1.0, -1.0, 0.5, 3.0], size)
    nodes, values = [*inputs, tape.lift(constants)], [*given, constants]
    for name in rng.choice(NAMES, 30):
        orders = [
            np.roll(np.arange(size), rng.integers(3)),
            rng.integers(size, size=size),
        ]
        picks = [
            (-min(rng.geometric(0.3), len(nodes)), orders[rng.random() < 0.2])
            for _ in range(ARITY[name])
        ]
        # The tape takes its operands to be finite, so nothing is divided by 0.
        picks[-1] = (0, picks[-1][1]) if name == "div" else picks[-1]
        nodes.append(tape.each(str(name), *(nodes[i][x] for i, x in picks)))
        values.append(1.0 * OF_CONSTANTS[name](*(values[i][x] for i, x in picks)))
    wanted = [-1, -2, *rng.integers(len(nodes), size=3)]
    graph = Graph(tape, flat([nodes[i] for i in wanted]).astype(int), *inputs[::-1])
    return graph, given, flat([values[i] for i in wanted])


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([2, 4, 8]))
def test_loops_straight_code_and_the_interpreter_give_the_same_bits(seed, width):
    graph, _, _ = random_tape(seed)
    sets, rows = np.random.default_rng(seed).normal(size=(2, 9, 40))
    interpreted, *compiled = three_ways(graph, sets, rows, width)
    for found in compiled:
        np.testing.assert_array_equal(found, interpreted)


@pytest.mark.parametrize("few", [0, 100], ids=["at once", "in turn"])
@pytest.mark.parametrize("seed", range(12))
def test_arrays_are_recorded_as_numpy_computes_them(seed, few, monkeypatch):
    expected_length = len(random_tape(seed)[0])
    monkeypatch.setattr(tapes, "_FEW", few)
    graph, (fixed, state), expected = random_tape(seed)
    assert len(graph) == pytest.approx(expected_length, rel=0.02)
    found = routines.Routine(graph, 2).table(fixed[None], state[None])
    np.testing.assert_allclose(found[0, 0], expected, 1e-9, 1e-12)


def banded(x):
    """One block of equations for each row, which flows into the next."""
    flux = x * jnp.exp(-x[:, :1]) / x.sum(axis=1, keepdims=True)
    return jnp.roll(flux, 1, 0) - flux + x * jnp.roll(x, 1, 1)


def test_the_code_of_a_repeated_block_does_not_grow_with_the_repeats():
    lines = []
    for bands in (400, 4000):
        x = np.random.default_rng(0).uniform(0.5, 1, (bands, 5))
        one = routine(banded, x)
        assert routines.is_long(one.graph)
        functions, _, _ = routines.written(one.graph, 2)
        lines.append(sum(len(f.lines) for f in functions))
        one.code(np.inf)
        np.testing.assert_allclose(one.map(flat(x)[None])[0], flat(banded(x)), 1e-13)
    assert lines[1] < 1.5 * lines[0]


def test_a_short_or_deep_graph_stays_straight():
    assert not routines.is_long(routine(banded, np.ones((20, 5))).graph)
    assert not routines.is_long(routine(jnp.cumsum, np.ones(6000)).graph)


@given(st.lists(st.integers(0, 2), min_size=1, max_size=60), st.integers(1, 9))
def test_bundles_hold_every_tree_once_and_are_alike(pattern, repeats):
    kinds = np.tile(pattern, repeats)
    bundles = trees._bundled(kinds.copy(), 2)
    assert sorted(flat(bundles)) == list(range(len(kinds)))
    assert all((kinds[x] == kinds[x[0]]).all() for x in bundles)


@pytest.mark.parametrize("size", [5, 13, 300])
@pytest.mark.parametrize("varies", [False, True])
def test_a_table_is_read_at_each_lanes_own_place(size, varies):
    def pair(table, t):
        place = jnp.sum(t >= np.arange(-1.0, size + 2)) - 2
        return jax.lax.dynamic_slice_in_dim(
            2 * table, place, 2, allow_negative_indices=False
        )

    tape, rng = Tape(), np.random.default_rng(0)
    table, t = Taped(tape.inputs((size,))), Taped(tape.inputs((), varies))
    outputs = nodes_of(record(tape, pair, table, t))
    tables = rng.normal(size=(2, size))
    ts = np.array([*rng.uniform(0, size, 7), -5, size + 5, np.nan])
    if varies:
        fixed = tape.fixed(outputs)
        set_up = routines.Routine(Graph(tape, fixed, table.nodes, nodes_of([])), 4)
        graph, sets = Graph(tape, outputs, nodes_of(t), fixed), set_up.map(tables)
        assert len(tape.table) == (size if size > 8 else 0)
    else:
        graph, sets = Graph(tape, outputs, nodes_of(t), table.nodes), tables
    expected = [[pair(x, t) for t in ts] for x in tables]
    for found in three_ways(graph, sets, ts[:, None], 4):
        np.testing.assert_array_equal(found, expected)
