"""Invariants of random populations, diseases and interventions."""

import os
from unittest import mock

import jax
import numpy as np
import pytest
from helpers import close
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxepi as je

pytestmark = [pytest.mark.release, pytest.mark.filterwarnings("ignore::UserWarning")]
TS, SEXES = np.array([0.0, 1, 8, 30]), ("women", "men")
GROUPS = ("women low", "women high", "men")


def numbers(high, low=0):
    """Round ones, the ends among them."""
    return st.sampled_from(
        [low + (high - low) * x for x in (0.3, 0, 0.01, 0.1, 0.6, 1)]
    )


def timed(high):
    values = st.lists(numbers(high), min_size=2, max_size=2)
    return st.one_of(
        numbers(high),
        st.builds(je.Linear, st.just([2, 10]), values),
        st.builds(je.Piecewise, st.just([5]), values),
    )


def by_sex(values):
    return values | st.fixed_dictionaries(dict.fromkeys(SEXES, values))


def maybe(values):
    return st.none() | values


@st.composite
def populations(draw):
    ages = draw(maybe(st.just([15, 25, 35])))
    gap = maybe(st.builds(je.AgeGap, numbers(6), numbers(8, 4))) if ages else st.none()
    kinds = {
        "steady": je.Partnership(
            between=SEXES,
            duration=draw(numbers(4, 0.1)),
            degree=draw(by_sex(numbers(0.7, 0.3))),
            capacity=draw(st.integers(1, 3)),
            activity=draw(timed(2)),
            age_gap=draw(gap),
        ),
        "once": je.Encounters(rate=draw(by_sex(numbers(5))), acts=0.02),
    }
    move = st.builds(je.Move, st.just("high"), st.just("low"), timed(1), st.booleans())
    return {
        "groups": {
            name: draw(numbers(1, 0.5)) * (1 + (name == "men")) for name in GROUPS
        },
        "partnerships": kinds,
        "mu": draw(numbers(0.1, 0.01)),
        "growth": draw(maybe(numbers(0.04, -0.005))),
        "size": draw(maybe(numbers(1e9, 1e-3))),
        "ages": ages,
        "moves": draw(maybe(st.fixed_dictionaries({"move": move}))),
    }


@st.composite
def diseases(draw):
    measure = st.sampled_from([je.Share("b", among=["a", "b"]), je.Count("b")])
    target = st.builds(je.Target, measure, timed(1), numbers(1, 0.05))
    shares = st.fixed_dictionaries({"a": numbers(1, 0.1), "b": numbers(1)})
    end = draw(st.sampled_from(["well", "immune"]))
    responses = st.sampled_from(
        [None, {"a": "b", "b": end}, {"well": "immune", "a": "well"}, {"b": "a"}]
    )
    notifying = draw(st.just(()) | st.tuples(numbers(1), responses))
    return je.Disease(
        draw(by_sex(timed(4))),
        ["well", "a", "b", "immune"],
        {"well": draw(st.just("a") | shares)},
        {"a": draw(numbers(5)), "b": draw(timed(1))},
        mortality={"a": draw(numbers(1))},
        transitions={
            "care": je.Transition("a", "b", draw(timed(3) | target)),
            "cure": je.Transition(["a", "b"], end, draw(timed(3)), *notifying),
        },
        infection_by=draw(maybe(st.just({"b": {"well": "b"}}))),
        imported=draw(maybe(timed(0.1))),
        entering=draw(
            maybe(st.fixed_dictionaries({"a": timed(0.5), "immune": timed(0.5)}))
        ),
        seeded=draw(maybe(shares)),
    )


PLANS = st.builds(
    je.Intervention,
    numbers(9),
    over=numbers(3),
    until=maybe(numbers(40, 13)),
    set=st.fixed_dictionaries({"cure.rate": numbers(50)}),
    scale=st.fixed_dictionaries({"beta": numbers(2)}),
)
STUDIES = populations(), diseases(), maybe(PLANS), numbers(1)


def built(arguments, disease, plan):
    try:
        model = je.PairSystem(je.Population(**arguments), disease)
    except ValueError as error:
        assume("free sites" not in str(error))
        raise
    return plan(model) if plan else model


def solved(arguments, disease, plan, seed):
    """The sizes, and the excess deaths, per head at the start."""
    model = built(arguments, disease, plan)
    dead = {"dead": je.Total("death"), "lived": je.Total("well")}
    dead |= {x: je.Total(x) for x in ("a", "b", "immune")}
    found = je.solve(model, TS, seed, states=True, measures=dead)
    size = arguments["size"] or 1
    sizes = np.asarray(found.states["sizes"]).reshape(len(TS), -1) / size
    dead, *lived = (np.asarray(found.measures[x]) / size for x in dead)
    return sizes, dead, sum(lived)


@settings(max_examples=12)
@given(*STUDIES)
def test_people_are_conserved_and_nothing_is_negative(arguments, disease, plan, seed):
    sizes, dead, lived = solved(arguments, disease, plan, seed)
    assert sizes.min() > -1e-7
    mu, growth = arguments["mu"], arguments["growth"] or 0
    entered = (mu + growth) * (np.expm1(growth * TS) / growth if growth else TS)
    close(sizes.sum(axis=1), 1 + entered - mu * lived - dead, atol=1e-6)


@settings(max_examples=10)
@given(diseases(), numbers(1))
def test_both_closures_are_exact_under_monogamy(disease, seed):
    couples = {"any": je.Partnership(between=SEXES, duration=0.7, degree=0.6)}
    people = je.Population(dict.fromkeys(SEXES, 1), couples, 0.04)
    found = [
        je.solve(system(people, disease), TS, seed, states=True)
        for system in (je.PSystem, je.PairSystem)
    ]
    assert all(x.ok for x in found)
    close(*(x.states["sizes"] for x in found), atol=2e-6)


@settings(max_examples=3)
@given(*STUDIES)
def test_the_back_ends_agree(arguments, disease, plan, seed):
    found = []
    for backend in ("native", "jax"):
        with mock.patch.dict(os.environ, JAXEPI_BACKEND=backend):
            found.append(solved(arguments, disease, plan, seed)[0])
    close(*found, atol=2e-6)


@settings(max_examples=6)
@given(*STUDIES)
def test_reverse_mode_agrees_with_forward_mode(arguments, disease, plan, seed):
    model = built(arguments, disease, plan)
    total = {"all": je.Total()}

    def loss(model, seed):
        solution = je.solve(model, TS, seed, measures=total, rtol=1e-11)
        infections = solution.measures["all"] / (arguments["size"] or 1)
        return (solution.prevalence + infections) @ np.cos(TS)

    with mock.patch.dict(os.environ, JAXEPI_BACKEND="native"):
        both = [
            jax.jit(x(loss, (0, 1)))(model, float(seed)) for x in (jax.grad, jax.jacfwd)
        ]
    backwards, forwards = (np.array(jax.tree.leaves(x)) for x in both)
    kept = slice(-1 if seed == 1 else None)  # A seed of 1 has no reliable slope.
    close(backwards[kept], forwards[kept], rtol=1e-5, atol=1e-6)
