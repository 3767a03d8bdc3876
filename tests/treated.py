"""HIV with treatment in two sexes: a small model that several test files share."""

import pytest

import jaxepi as je

SEEDING = {"start": 1990, "initial_prevalence": 0.01}
COVERAGE = je.Share("t", among=["i", "t"])
BOTH_BACK_ENDS = pytest.mark.parametrize(
    "backend", ["native", pytest.param("jax", marks=pytest.mark.release)]
)


def hiv(care=0.05, size=None, **more):
    pairs = je.Partnership(between=("women", "men"), duration=2, degree=0.7, capacity=2)
    people = je.Population({"women": 1, "men": 1}, {"any": pairs}, 1 / 35, size=size)
    disease = je.Disease(
        beta={"women": 0.6, "men": 0.4},
        states=["s", "i", "t"],
        infection={"s": "i"},
        infectiousness={"i": 1, "t": 0.04},
        mortality={"i": 0.08},
        transitions={"care": je.Transition("i", "t", care), **more.pop("others", {})},
        **more,
    )
    return je.PairSystem(people, disease)
