"""One small model with every part of a population, so that tests share its programs."""

import functools

import numpy as np

import jaxepi as je

TS = np.array([0.0, 5.0, 10.0, 20.0, 40.0])
SEXES = ("women", "men")
STATES = ["susceptible", "untreated", "on drugs"]


def partnership(**changes):
    given = {"duration": 2, "degree": 0.7, "capacity": {"men": 2}, "between": SEXES}
    return je.Partnership(**given | changes)


def population(steady=None, **changes):
    kinds = {
        "long term": steady or partnership(),
        "one off": je.Encounters(between=SEXES, rate=2.0, acts=0.05),
    }
    groups = {"young women": 0.55, "young men": 0.45}
    return je.Population(
        **{"groups": groups, "partnerships": kinds, "mu": 0.03} | changes
    )


def disease(**changes):
    care = je.Transition("untreated", "on drugs", {"women": 0.08, "young men": 0.04})
    given = {
        "beta": {"women": 0.6, "men": 0.4},
        "states": STATES,
        "infection": {"susceptible": "untreated"},
        "infectiousness": {"untreated": 1, "on drugs": 0.1},
        "mortality": {"untreated": 0.05},
        "transitions": {"starting care": care},
    }
    return je.Disease(**given | changes)


@functools.cache
def model():
    return je.PairSystem(population(), disease())
