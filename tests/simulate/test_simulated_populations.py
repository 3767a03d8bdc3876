"""Simulated populations against their survey figures, and against exact models."""

import functools
import json

import numpy as np
import pytest
import structured
import tiny
import xarray
from helpers import close
from published import sis
from structured import CASES
from test_agreement import CURVES, LIMIT, agrees, scores

import jaxepi as je
from jaxepi._simulate import replicates

# Numba takes long to compile the loop for populations.
pytestmark = pytest.mark.release


def couples():
    return structured.model("couples")


def one_group(disease, mu, **kind):
    people = je.Population({"all": 1}, {"any": je.Partnership(**kind)}, mu)
    return structured.pair_system(people, disease)


def has_figure(simulated, expected, size):
    """A list is dealt out exactly, so at first it hardly varies. What then shows is
    the loss of an odd end, and of a pair of ends that are one person's."""
    x = np.asarray(simulated)
    rounding = np.abs(x.mean(axis=0) - np.asarray(expected)) < 3 / size
    assert (rounding | (scores(x, expected) < LIMIT)).all()


def follows(model, ts, seed, measures, size=4000):
    options = {"measures": measures}
    runs = je.simulate(model, ts, seed, size=size, key=1, replicates=40, **options)
    solution = je.solve(model, ts, seed, states=True, **options)
    for name in CURVES.split():
        agrees(runs[name], getattr(solution, name))
    agrees(runs["sizes"], solution.states["sizes"])
    for name, values in solution.measures.items():
        agrees(runs[name], values)
        # The comparison can fail: it tells each from a curve that is 10% higher.
        assert scores(runs[name], 1.1 * values).max() > LIMIT


# The network.


@pytest.mark.parametrize("case", ["hiv", "listed", "dependent"])
def test_the_network_has_the_survey_figures_from_the_start(case):
    people = structured.population(case)
    model = je.PairSystem(people, je.SI(0.0))
    runs = je.simulate(model, [0, 1, 15], size=10_000, key=0, replicates=30)
    survey = people.statistics().sel(kind=runs.kind)
    assert list(runs.group) == list(survey.group)
    has_figure(runs.mean_degree, survey.degree, runs.size)
    has_figure(runs.concurrent, survey.concurrent, runs.size)
    assert scores(runs.mean_degree, 1.05 * survey.degree).min() > LIMIT
    for name in ("degree_correlation", "concurrency", "degree_distribution"):
        agrees(runs[name][:, 1:] - runs[name][:, 0], 0.0)
    if rows := CASES[case]["network"].get("joint_degrees"):
        shares = [x * CASES[case]["population"]["groups"][g] for g, _, x in rows]
        expected = np.bincount([sum(m) for _, m, _ in rows], shares)
        has_figure(runs.degree_distribution, expected, runs.size)


@pytest.mark.parametrize("listed", [False, True])
def test_partners_start_with_the_correlation_that_age_brings(listed):
    network = je.Network(4, rho=4.0, sigma=0.2, mu=1.0)
    law = np.asarray(network.degree_distribution())
    kind = {"degree": law} if listed else {"degree": law @ np.arange(5), "capacity": 4}
    model = one_group(je.SI(0.0), 1.0, duration=1 / 2.2, **kind)
    runs = je.simulate(model, [0, 0.3, 3], size=5000, key=0, replicates=40)
    has_figure(runs.degree_distribution, law, runs.size)
    agrees(runs.degree_correlation, network.degree_correlation())
    assert scores(runs.degree_correlation, 0.0).min() > LIMIT


# Where the models are exact.


def test_couples_with_reinfection_and_notification():
    measures = {
        "women": je.Share(group="women"),
        "screened": je.Rate("screening", group="men"),
        "from men": je.Rate(via="any", source_group="men", among="susceptible"),
        "infections": je.Total(),
        "treated": je.Total("screening"),
        "years": je.Total("infected", group="women"),
    }
    follows(couples(), [0, 0.5, 2, 6], {"women": 0.2, "men": 0.05}, measures)


def test_couples_with_encounters_deaths_and_schedules():
    steady = tiny.partnership(capacity=1, activity=je.Piecewise([3], [1.0, 0.4]))
    care = je.Transition(
        "untreated",
        "on drugs",
        {"women": je.Logistic(0.0, 0.5, 4, 1), "men": 0.1},
        notify=je.Piecewise([5], [0.1, 0.9]),
    )
    disease = tiny.disease(transitions={"care": care})
    measures = {
        "once": je.Total(via="one off"),
        "meeting": je.Rate(via="one off"),
        "caring": je.Rate("care"),
        "cared for": je.Total("care"),
        "dying": je.Rate("death"),
        "deaths": je.Total("death"),
    }
    model = je.PairSystem(tiny.population(steady), disease)
    follows(model, [0, 2, 4, 6, 10], 0.1, measures)


def test_dilution_scales_the_first_incidence_as_in_the_model():
    law, ends = np.array([0.3, 0.3, 0.4]), 1.1
    model = one_group(je.SI(1.0), 0.0, duration=1, degree=law, dilution=1.0)
    runs = je.simulate(model, [0], 0.5, size=10_000, key=0, replicates=20)
    agrees(runs.incidence, 0.25 * (law @ np.sqrt(np.arange(3))) ** 2 / ends)


def test_measures_on_the_papers_network():
    disease = je.Staged(0.6, [10, 1], [4], mortality=[0.01, 0.1])
    model = je.PSystem(je.Network(1, 4.0, 1.0, 0.025), disease)
    measures = {"cases": je.Total(), "dead": je.Total("death"), "now": je.Rate("death")}
    ts, options = [0, 1, 4], {"size": 4000, "key": 0, "replicates": 40}
    runs = je.simulate(model, ts, 0.05, measures=measures, **options)
    for name, values in je.solve(model, ts, 0.05, measures=measures).measures.items():
        agrees(runs[name], values)
        assert scores(runs[name], 1.1 * values).max() > LIMIT
    # Asking for these changes no run.
    plain = je.simulate(model, ts, 0.05, **options)
    xarray.testing.assert_equal(runs[list(plain)], plain)


# Starts.


def test_seeds_by_group():
    runs = je.simulate(couples(), [0], {"women": 0.1}, size=1000, key=0, replicates=2)
    assert runs["sizes"].dims == ("replicate", "time", "group", "state")
    close(runs["sizes"][:, 0], 2 * [[[0.45, 0.05], [0.5, 0]]], atol=1e-12)
    assert json.loads(runs.parameters)["initial_prevalence"] == {"women": 0.1}


def slow_transition():
    """Reinfection, among people who are slowly marked for life."""
    moves = {
        "cure": je.Transition("I", "S", 1.0),
        "later cure": je.Transition("marked I", "marked S", 0.5),
        "marking": je.Transition("I", "marked I", 0.05),
    }
    infection = {"S": "I", "marked S": "marked I"}
    states, infected = [*infection, *infection.values()], {"I": 1, "marked I": 1}
    disease = je.Disease(15.0, states, infection, infected, transitions=moves)
    return one_group(disease, 0.03, duration=0.5, degree=0.7)


def lifelong():
    return one_group(je.SI(1.0), 0.1, duration=1, degree=0.7)


@pytest.mark.parametrize("build", [couples, slow_transition, lifelong])
def test_an_endemic_start_is_at_the_exact_level(build):
    """The burn-in begins with partners' states unrelated, which moves the level."""
    model = build()
    runs = je.simulate(model, [0], "endemic", size=5000, key=0, replicates=24)
    steady = je.equilibrium(model, states=True)
    agrees(runs["sizes"], steady.states["sizes"])
    agrees(runs.incidence, steady.incidence)
    assert scores(runs.prevalence, 1.05 * steady.prevalence).min() > LIMIT


def test_an_endemic_start_forgets_the_level_of_a_model_that_is_off():
    run = functools.partial(je.simulate, structured.model("listed"), size=4000, key=0)
    burn_in = json.loads(run([0], "endemic").parameters)["burn_in"]
    runs = run([0, burn_in], "endemic", replicates=40, measures={"cases": je.Total()})
    assert not runs.cases[:, 0].any() and not runs.events[:, 0].any()
    for name in ("prevalence", "incidence"):
        agrees(runs[name][:, 1] - runs[name][:, 0], 0.0)
    level = CASES["listed"]["PairSystem"]["endemic_sizes"][0][1]
    assert scores(runs.prevalence, level).min() > LIMIT


def test_below_the_threshold_an_endemic_start_warns():
    model = je.replace(couples(), {"beta": 1.0})
    with pytest.warns(UserWarning, match="nobody is infected") as seen:
        runs = je.simulate(model, [0, 1], "endemic", size=500, key=0)
    assert seen[0].filename == __file__
    assert not runs.prevalence.any()


@pytest.mark.parametrize("seed", [0.001, 0.5, "endemic", {"women": 0.1}])
def test_initial_cases_with_a_prevalence_warns(seed):
    with pytest.warns(UserWarning, match="Give only one") as seen:
        runs = je.simulate(couples(), [0], seed, initial_cases=7, size=100, key=0)
    assert seen[0].filename == __file__
    assert runs.prevalence.item() == 0.07


# Outbreaks.


def test_outbreaks_by_encounters_are_those_of_a_birth_and_death_process():
    people = je.Population({"all": 1}, {"once": je.Encounters(rate=4.0)})
    model = je.PairSystem(people, sis(0.5, 1.0))
    options = {"size": 3000, "key": 0, "cutoff": 20, "level": 0.999, "replicates": 600}
    for cases in (1, 2):
        found = je.simulate_outbreaks(model, cases, **options)
        assert found.lower < 1 - 0.5**cases < found.upper < found.lower + 0.15


def test_outbreaks_in_one_group_are_those_of_the_papers_network():
    network, disease = je.Network(2, 2.0, 0.5, 0.025), je.SIR(1.0, 0.15)
    degree = 2 * (1 - network.free_fraction())
    model = one_group(disease, 0.025, duration=1 / 0.55, degree=degree, capacity=2)
    ours, theirs = (
        je.simulate_outbreaks(x, size=500, key=0, cutoff=15).outbreak * 1.0
        for x in (model, je.PSystem(network, disease))
    )
    assert theirs.mean() > 0.2
    agrees(ours - theirs, 0.0)


# Repeatability and refusals.


def test_a_key_repeats_on_any_number_of_threads(monkeypatch):
    model = structured.model("dependent")
    run = functools.partial(je.simulate, model, [0, 2], 0.1, size=500, replicates=3)
    first = run(key=0)
    monkeypatch.setattr(replicates, "cores", lambda: 1)
    xarray.testing.assert_identical(run(key=0), first)
    xarray.testing.assert_equal(run(key=0, replicates=5).head(replicate=3), first)
    assert not run(key=1).equals(first)


def test_the_runs_do_not_depend_on_the_closure_and_can_be_stored(tmp_path):
    pairs, stars = (
        je.simulate(structured.model("listed", x), [0, 2], 0.1, size=500, key=0)
        for x in ("PairSystem", "PSystem")
    )
    xarray.testing.assert_equal(pairs, stars)
    stars.to_netcdf(tmp_path / "runs.nc")
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "runs.nc"), stars)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 10**8}, "the limit is 30,000,000"),
        ({"replicates": 10**7}, "Ask for fewer times or replicates"),
        ({"initial_prevalence": {"old": 0.1}}, "'old' in initial_prevalence"),
        ({"initial_prevalence": {"men": 1.1}}, "initial_prevalence.men must"),
        ({"initial_prevalence": {"men": 1e-4}}, "less than one"),
        ({"initial_prevalence": "steady"}, 'or "endemic"'),
        ({"measures": {"sizes": je.Share()}}, "'sizes' is taken"),
        ({"measures": {"x": je.Rate("screning")}}, "screening"),
        ({"measures": {"x": je.Share(group="old")}}, "picks nobody"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        je.simulate(couples(), [0, 1], **{"size": 1000, "key": 0} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_prevalence": "endemic"}, "endemic"),
        ({"initial_prevalence": {"all": 0.1}}, "Use one number"),
        ({"measures": {"x": je.Share("I")}}, "PairSystem"),
    ],
)
def test_a_static_network_refuses_what_needs_a_population(options, message):
    model = je.PSystem(je.StaticNetwork({2: 1.0}), je.SI(1.0))
    with pytest.raises(ValueError, match=message):
        je.simulate(model, [0, 1], size=1000, key=0, **options)
