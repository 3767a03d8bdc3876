import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxepi import PrevalenceData


def test_rows_are_sorted_stably_and_empty_ones_dropped():
    data = PrevalenceData(
        [3, 1, 3, 2], [0.4, 0.1, 0.3, np.nan], [10, None, 30, 40], lower=np.nan
    )
    assert_array_equal(data.time, [1, 3, 3])
    assert_array_equal(data.prevalence, [0.1, 0.4, 0.3])
    assert_array_equal(data.tested, [np.nan, 10, 30])
    assert data.lower is None and data.site is None
    assert data.censored.dtype == bool and not data.censored.any()
    assert len(data.between(3, 3)) == 2
    with pytest.raises(ValueError, match="run from 1 to 3"):
        data.between(5, 6)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"prevalence": [0.1, 12]}, "percentages"),
        ({"prevalence": [0.1]}, "1 values"),
        ({"prevalence": [np.nan, np.nan]}, "no observations"),
        ({"time": [1, np.nan]}, "finite"),
        ({"time": np.array(["2000", "2001"], "datetime64")}, "from_dataframe"),
        ({"tested": [0, 5]}, "above 0"),
        ({"lower": [0.15, 0.1]}, "lower is 0.15 at time 1"),
        ({"upper": [0.15, 0.1]}, "upper is 0.1 at time 2"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(ValueError, match=message):
        PrevalenceData(**{"time": [1, 2], "prevalence": [0.1, 0.2]} | change)


def test_dataframe_round_trip():
    data = PrevalenceData(
        [1.125, 2000.125],
        [1e-7, 0.2],
        [123.456, np.nan],
        [0, 0.1],
        [np.nan, 0.3],
        standard_error=[np.nan, 0.05],
        censored=[True, False],
        site=["a", "b"],
        location="Aland",
    )
    again = PrevalenceData.from_dataframe(data.to_dataframe())
    for name, values in vars(data).items():
        assert_array_equal(getattr(again, name), values)


def test_dataframe_of_counts_with_a_date_index():
    index = pd.to_datetime(["2001-01-01", "2000-07-02"])
    frame = pd.DataFrame({"positive": [1, 5], "tested": [10, 20]}, index)
    data = PrevalenceData.from_dataframe(frame)
    assert_array_equal(data.time, [2000.5, 2001])
    assert_array_equal(data.prevalence, [0.25, 0.1])


def test_a_design_effect_divides_the_numbers_tested_in_its_own_row():
    data = PrevalenceData([2010, 2005], [0.1, 0.2], [900, 800], design_effect=[3, 2])
    assert data.tested.tolist() == [400, 300] and data.prevalence.tolist() == [0.2, 0.1]
    assert data.between(2010).tested.tolist() == [300]
    for tested, effect in (900, 0), (900, np.nan), (900, np.inf), (None, 2):
        with pytest.raises(ValueError, match="design_effect is"):
            PrevalenceData([2010], [0.1], tested, design_effect=effect)
