"""Targets and series that are valid, but seldom meant. Their sound twins stay quiet."""

import sys
import types

import pandas as pd
import pytest
from treated import BOTH_BACK_ENDS, COVERAGE, hiv

import jaxepi as je
from jaxepi._models.base import check_start

pytestmark = pytest.mark.filterwarnings("error")
TABLE = pd.DataFrame({"year": [2003, 2010, 2020], "coverage": [0, 0.32, 0.81]})
SERIES = TABLE.set_index("year")["coverage"]
LATE = je.Linear([2010, 2020], [0.32, 0.81])


@pytest.mark.parametrize(
    "rate",
    [
        je.Target(COVERAGE, TABLE["coverage"]),
        TABLE["coverage"].iloc[1:],
        {"men": je.Product(base=0.1, trend=TABLE["coverage"])},
        je.Piecewise([20], [0, 0.1]),
    ],
)
def test_times_that_are_not_years(rate):
    with pytest.warns(UserWarning, match="times of care.rate.*row numbers"):
        check_start(hiv(rate), 1990)
    check_start(hiv(rate), 0)


def test_a_target_whose_series_begins_late():
    with pytest.warns(UserWarning, match="begins in 2010 at 0.32.*start, 1990"):
        check_start(hiv(je.Target(COVERAGE, LATE)), 1990)
    check_start(hiv(je.Target(COVERAGE, LATE)), 2009)
    for sound in (
        SERIES,
        0.3,
        je.Linear([1990, 2010, 2020], [0.32, 0.32, 0.81]),
        je.Product(series=LATE, begun=je.Piecewise([2010], [0, 1])),
    ):
        check_start(hiv(je.Target(COVERAGE, sound)), 1990)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: je.solve(x, [1990, 2020]),
        lambda x: je.sweep(x, {"mu": [0.03]}, "prevalence", ts=[1990, 2020]),
        lambda x: je.compare(x, {"a": je.Intervention(2000)}, [1990, 2020]),
        lambda x: je.simulate(x, [1990, 2020], size=10_000, key=0),
        lambda x: je.fit(
            x, je.PrevalenceData([2000], [0.1], 99), {"mu": (0.01, 1)}, start=1990
        ),
    ],
)
def test_every_driver_warns_before_it_solves(call):
    with pytest.raises(UserWarning, match="begins in 2010"):
        call(hiv(je.Target(COVERAGE, LATE)))


def test_a_share_that_is_given_to_a_count():
    with pytest.warns(UserWarning, match="a Count, in people.*at most 0.81"):
        hiv(je.Target(je.Count("t"), SERIES), size=1e6)
    hiv(je.Target(je.Count("t"), SERIES / 10))  # Without a size it is per head.
    model = hiv(je.Target(je.Count("t"), 1e5 * SERIES), size=1e6)
    with pytest.warns(UserWarning, match="a Count, in people.*set to 0.9"):
        je.Intervention(2025, set={"care.rate.value": 0.9})(model)
    for sound in ({"set": {"care.rate.value": 0}}, {"scale": {"care.rate.value": 0.9}}):
        je.Intervention(2025, **sound)(model)


def test_a_target_that_moves_more_people_than_it_measures():
    def circumcision(moved):
        pairs = je.Partnership(between=("women", "men"), duration=2, degree=0.5)
        sexes, ages = {"women": 1, "men": 1}, [15, 25, 35]
        people = je.Population(sexes, {"any": pairs}, 0.02, ages=ages)
        target = je.Target(je.Share("c", group="men 15-34"), 0.35)
        cut = {"cut": je.Transition("s", "c", {moved: target})}
        routes = {"s": "i", "c": "i"}
        disease = je.Disease(0.3, ["s", "c", "i"], routes, {"i": 1}, transitions=cut)
        return je.PairSystem(people, disease)

    with pytest.warns(UserWarning, match="measured on 'men 15-34', but moves other"):
        circumcision("men")
    circumcision("men 15-34")
    circumcision("men 15-24")


def test_a_target_need_not_name_the_only_people_who_reach_its_source():
    def antenatal(conception):
        pairs = je.Partnership(between=("women", "men"), duration=2, degree=0.5)
        people = je.Population({"women": 1, "men": 1}, {"any": pairs}, 0.02)
        target = je.Target(je.Share("t", among=["p", "t"], group="women"), 0.5)
        moves = {
            "conception": je.Transition("i", "p", conception),
            "care": je.Transition("p", "t", target),
        }
        states = ["s", "i", "p", "t"]
        disease = je.Disease(0.3, states, {"s": "i"}, {"i": 1}, transitions=moves)
        return je.PairSystem(people, disease)

    antenatal({"women": 0.1})
    with pytest.warns(UserWarning, match="moves other people"):
        antenatal(0.1)


def test_a_half_imported_library_does_not_stop_a_model_from_being_built(monkeypatch):
    for name in ("pandas", "distributed"):
        monkeypatch.setitem(sys.modules, name, types.ModuleType(name))
    assert je.SI(0.25).beta == 0.25
    with pytest.raises(ValueError, match="executor must be"):
        je.sweep(hiv(), {"mu": [0.03]}, "r0", executor="here")


@BOTH_BACK_ENDS
def test_a_measure_may_have_the_name_of_a_target(force, backend):
    force(backend)
    measures = {"z": COVERAGE, "care.rate": je.Share()}
    model = hiv(je.Target(COVERAGE, 0.3))
    solution = je.solve(model, [1990, 2000], 0.01, measures=measures)
    assert list(solution.measures) == list(measures)
    assert solution.measures["care.rate"] == pytest.approx(solution.prevalence)
    assert solution.measures["z"][-1] == pytest.approx(0.3, rel=0.05)
