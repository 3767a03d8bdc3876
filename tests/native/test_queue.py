"""The queue that cores and GPUs share. Nothing here compiles."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxepi._native.chunks import Chunks


class Waiting(Exception):
    pass


def refuse_to_wait():
    raise Waiting


@settings(max_examples=200)
@given(
    st.integers(1, 200),
    st.integers(1, 20),
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 8)), max_size=40),
)
def test_no_two_write_a_point_at_once_and_a_core_sees_each_once(
    points, size, gpus_first, moves
):
    chunks, launched, collected = Chunks(points, size, 2, gpus_first), {}, {}
    chunks._changed.wait = lambda seconds: None
    taken, copying = np.zeros(points, int), np.zeros(points, bool)

    def core():
        if cut := chunks.take(refuse_to_wait):
            assert not copying[cut].any()
            taken[cut] += 1
        return cut

    def gpu(i, most):
        if i in collected:
            copying[collected.pop(i)] = False
            chunks.give_back(launched.pop(i))
        elif i in launched:
            collected[i] = cut = chunks.points(chunks.collect(launched[i]))
            assert not taken[cut].any() and not copying[cut].any()
            copying[cut] = True
        else:
            launched[i] = chunks.launch(most)
            assert len(launched[i]) <= most

    for who, most in moves:
        try:
            gpu(who, most) if who else core()
        except Waiting:
            assert gpus_first or copying.any()
    for some in launched.values():
        chunks.give_back(some)
    copying[:] = False
    chunks.leave()
    chunks.leave()
    while core():
        pass
    assert (taken == 1).all()
