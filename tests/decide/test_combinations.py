"""`compare(combine=True)`, against lists written by hand."""

import pytest
import xarray as xr
from treated import SEEDING, hiv

import jaxepi as je
from jaxepi._decide.combinations import combinations

pytestmark = pytest.mark.filterwarnings("error")
CARE = je.Intervention(2025, over=2, set={"care.rate": 0.4}, cost=1)
WOMEN = je.Intervention(2026, scale={"beta.women": 0.5}, cost=2)
MEN = je.Intervention(2025, until=2030, scale={"beta.men": 0.5})
EVERYONE = je.Intervention(2025, scale={"beta": 0.8}, cost=4)


def test_combinations_are_the_lists_that_one_would_write():
    options = {"care": CARE, "women": WOMEN, "men": [MEN], "all": EVERYONE}
    by_hand = options | {
        "care + women": [CARE, WOMEN],
        "care + men": [CARE, MEN],
        "care + all": [CARE, EVERYONE],
        "women + men": [WOMEN, MEN],
        "care + women + men": [CARE, WOMEN, MEN],
    }
    shared = SEEDING | {"ts": [2025, 2040], "cost": {je.Total("t"): 250}}
    xr.testing.assert_equal(
        je.compare(hiv(), options, combine=True, **shared),
        je.compare(hiv(), by_hand, **shared),
    )


def test_a_product_is_the_same_parameter_as_its_factors():
    model = je.replace(hiv(), {"beta": je.Product(base=0.5, sex={"women": 2})})
    options = {
        name: [je.Intervention(2025, scale={name: 0.5})]
        for name in ("beta", "beta.base", "beta.sex")
    }
    assert list(combinations(options, model)) == ["beta.base + beta.sex"]


def test_a_combination_that_is_listed_already_is_not_repeated():
    options = {"a": [CARE], "b": [WOMEN], "a + b": [CARE, WOMEN], "c": [MEN]}
    assert list(combinations(options, hiv())) == ["a + c", "b + c", "a + b + c"]
    with pytest.raises(ValueError, match=r"would be named 'a \+ b'"):
        combinations(options | {"a + b": [EVERYONE]}, hiv())


def test_more_than_256_are_refused_at_once():
    def options(count):
        return {str(i): [je.Intervention(2025, cost=1)] for i in range(count)}

    assert len(combinations(options(8), hiv())) == 2**8 - 8 - 1
    for count in (9, 60):
        with pytest.raises(ValueError, match="more than 256 combinations"):
            je.compare(hiv(), options(count), [2025, 2040], combine=True)
    with pytest.raises(ValueError, match="combine must be True or False"):
        je.compare(hiv(), options(2), [2025, 2040], combine="no")
