"""How points are cut into calls. Nothing here compiles."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxepi._evaluate.xla import chunks

ANY = sys.maxsize


def job(costs, **options):
    costs = np.sort(np.asarray(costs, float))[::-1]
    return chunks.Pass(("x",), None, None, np.arange(costs.size), 128, costs, **options)


def widths(job, capacity=None, most=ANY):
    capacity = capacity or chunks.padded(job.points.size)
    return [call.width for call in chunks.for_accelerators(job, capacity, most)]


def test_an_accelerators_calls_are_full():
    calls = chunks.for_accelerators(job(np.linspace(10, 40, 2**17)), 2**17, ANY)
    assert [call.chunks().shape for call in calls] == [(1, 2**14)] * 8


def test_a_few_stiff_points_get_a_narrow_chunk():
    assert widths(job([5000] + [50] * 2047)) == [128, 2048]
    assert widths(job([20_000] + [2000] * 1000 + [50] * 15_000)) == [128, 2048, 2**14]
    assert widths(job([5000] + [50] * 2047, one_width=True)) == [2048]


def test_only_a_real_saving_is_worth_another_width():
    assert widths(job([100] + [50] * 2047)) == [2048]
    assert widths(job([20] + [0.1] * 2047)) == [2048]
    assert widths(job([50] * (2**14 + 1))) == [2**14] * 2
    assert widths(job([50] * 100), capacity=2**17) == [128]


def test_a_core_takes_stacks_of_one_shape():
    calls = chunks.for_cores(job([50] * 2**15), 2**15, ANY, 2)
    assert {call.chunks().shape for call in calls} == {(16, 128)}


@given(
    st.lists(st.floats(0, 3e4), min_size=1, max_size=8),
    st.integers(1, 300),
    st.integers(1, 5),
    st.integers(1, 20_000),
)
@pytest.mark.parametrize("accelerated", [False, True])
def test_each_point_is_visited_once_within_the_cap_and_with_its_set(
    accelerated, costs, repeats, together, most
):
    whole = job(np.repeat(costs, repeats * together), together=together)
    whole = whole._replace(width=128 + -128 % together)
    capacity = chunks.padded(whole.points.size)
    if accelerated:
        calls = chunks.for_accelerators(whole, capacity, most)
    else:
        calls = chunks.for_cores(whole, capacity, most, 2)
    visited = [call.chunks().ravel()[: call.job.points.size] for call in calls]
    np.testing.assert_array_equal(np.concatenate(visited), whole.points)
    for call in calls:
        assert call.width <= max(most, together)
        assert not (call.job.points[:: call.width] % together).any()
