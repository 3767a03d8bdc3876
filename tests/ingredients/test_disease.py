import pytest
import tiny
from tiny import STATES, disease

import jaxepi as je


def move(source="untreated", target="on drugs", rate=0.1, name="care", **options):
    return {"transitions": {name: je.Transition(source, target, rate, **options)}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infection": {"susceptible": "untreted"}}, "In infection: .*'untreated'"),
        ({"infectiousness": {"untreted": 1}}, "In infectiousness: .*'untreated'"),
        ({"mortality": {"untreted": 1}}, "In mortality: .*'untreated'"),
        ({"susceptibility": {"suceptible": 1}}, "In susceptibility: .*'susceptible'"),
        (move(target="on drug"), "In the transition 'care': .*'on drugs'"),
        ({"states": [*STATES, "untreated"]}, "'untreated' is used twice"),
        (move(name="untreated"), "used twice, for a state and a transition. Rename"),
        (move(name="death"), "cannot be named 'death'"),
        ({"states": [*STATES, "kind"]}, "cannot be named 'kind'"),
        ({"states": [*STATES, "stage 1.5"]}, "no dot or slash"),
        ({"states": set(STATES)}, "states must be a name or a list"),
        ({"states": STATES[::-1]}, "first state, 'on drugs'.* Put"),
        ({"infectiousness": {"on drugs": 1}}, "'untreated'.* even if it is 0"),
        (
            {"infectiousness": dict.fromkeys(STATES, 1)},
            "'susceptible' is a key of both",
        ),
        ({"susceptibility": {"untreated": 1}}, "'untreated' has a susceptibility but"),
        ({"mortality": {"susceptible": 1}}, "mortality is for infected states"),
        (move("susceptible"), "'care' leads from the uninfected state 'susceptible'"),
        ({"transitions": {"care": 0.1}}, "'care' in transitions must be a Transition"),
        ({"beta": {"men": -1}}, "beta.men must"),
    ],
)
def test_a_bad_disease_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        disease(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": "untreated"}, "both the target of a transition and its source"),
        ({"target": STATES}, "target must be the name of a state"),
        ({"source": []}, "source must"),
        ({"rate": -1}, "rate must"),
        ({"notify": 1.5}, "notify must"),
        ({"notify": je.Piecewise([1], [0.5, 1.5])}, "notify must"),
    ],
)
def test_a_bad_transition_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        move(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": {"women": 0.1}}, "beta must reach every group.*'young men'"),
        ({"beta": {"young": 0.1, "men": 0.2}}, "in beta tie for the group 'young men'"),
        ({"mortality": {"untreated": {"old": 1}}}, "mortality.untreated picks nobody"),
        (move(rate={"old": 1}), "'old' in care.rate picks nobody"),
        (move(notify={"long trem": 0.5}), "In care.notify: .*'long term'"),
        (move(notify={"one off": 0.5}), "encounters leave no current partner"),
        (move(name="long term"), "used twice, for a transition and a kind"),
        ({"beta": {"women": 21, "men": 1}}, "'one off' encounter .* 1.05.* Lower one"),
    ],
)
def test_a_disease_must_suit_its_population(changes, message):
    with pytest.raises(ValueError, match=message):
        je.PairSystem(tiny.model().network, disease(**changes))


def test_only_a_pair_system_on_a_dynamic_network_takes_a_disease():
    with pytest.raises(ValueError, match="must be a Population or Network"):
        je.PairSystem(je.StaticNetwork({2: 1}), disease(beta=0.1))
    with pytest.raises(ValueError, match="disease of XSystem must be"):
        je.XSystem(je.Network(2, 1, 1), disease(beta=0.1))


def test_notification_and_defaults_are_parameters():
    found = je.parameters(disease(**move(notify={"long term": 0.4})))
    assert found["care.notify.long term"] == 0.4
    assert found["susceptibility.susceptible"] == 1
