import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import structured
import tiny
from helpers import close, differences, hiv
from hypothesis import given, settings
from hypothesis import strategies as st
from structured import CASES
from tiny import SEXES, TS

import jaxepi as je

SLOW = pytest.mark.release
SCALARS = (je.r0, je.growth_rate, je.endemic_prevalence)
LEVELS = ("susceptible", "prevalence", "recovered", "incidence", "population")
BASIC = {
    "infections": je.Total(),
    "deaths": je.Total("death"),
    "dying": je.Rate("death"),
}


def cases(fast, slow):
    marked = [pytest.param(case, marks=SLOW) for case in slow]
    return pytest.mark.parametrize("case", [*fast, *marked])


def same_curves(model, other, ts=TS, **options):
    found, expected = (je.solve(x, ts, 0.01, **options) for x in (model, other))
    assert expected.prevalence.max() > 0.05
    for name in (*LEVELS, "cumulative_incidence"):
        close(getattr(found, name), getattr(expected, name), atol=1e-6)
    for name, values in expected.measures.items():
        close(found.measures[name], values, atol=1e-6)


def same_scalars(model, other, questions=SCALARS):
    for question in questions:
        close(question(model), question(other), rtol=1e-8)


# The reference cases.


@cases(["hiv", "couples"], ["prep", "scheduled", "two_sexes", "listed", "dependent"])
def test_curves_match_the_reference(case):
    expected, model = CASES[case]["PairSystem"], structured.model(case)
    rates = {je.Rate(event): x for event, x in expected["last_rates"].items()}
    rates |= {je.Rate(via=k): x for k, x in expected["last_incidence_by_kind"].items()}
    sources = zip(
        model.disease.states, expected["last_incidence_by_source"], strict=True
    )
    rates |= {je.Rate(source=state): x for state, x in sources if x}
    found = je.solve(
        model,
        expected["times"],
        expected["initial_prevalence"],
        states=True,
        measures={str(measure): measure for measure in rates},
    )
    close(found.states["sizes"], expected["sizes"], atol=1e-6)
    close([x[-1] for x in found.measures.values()], list(rates.values()), atol=1e-6)
    close(found.population, np.sum(expected["sizes"], axis=(1, 2)), atol=1e-6)
    sizes = found.to_xarray()["sizes"]
    assert sizes.dims == ("time", "group", "state")
    assert list(sizes.group) == list(CASES[case]["population"]["groups"])
    assert list(sizes.state) == CASES[case]["disease"]["states"]


@cases(["couples"], ["hiv", "prep", "two_sexes", "listed"])
def test_scalars_match_the_reference(case):
    expected, model = CASES[case]["PairSystem"], structured.model(case)
    close(je.r0(model), expected["r0"], rtol=1e-8)
    close(je.growth_rate(model), expected["growth_rate"], atol=1e-8)
    found = je.equilibrium(model, states=True)
    close(found.states["sizes"], expected["endemic_sizes"], atol=1e-8)


# Where it must equal another model.


def test_with_one_partner_its_curves_are_the_p_systems():
    other = hiv(n=1, rho=4.0, sigma=1.0, beta=0.6)
    same_curves(je.PairSystem(other.network, other.disease), other, measures=BASIC)


@SLOW
def test_with_one_partner_its_scalars_are_the_p_systems():
    other = hiv(n=1, rho=4.0, sigma=1.0, beta=0.6)
    same_scalars(je.PairSystem(other.network, other.disease), other)


@SLOW
@pytest.mark.parametrize("mu", [0.02, 1e-3, 1e-5])
def test_an_endemic_level_with_slow_demography_is_the_p_systems(mu):
    ingredients = je.Network(1, 100.0, 20.0, mu), je.SIR(40.0, 4.0)
    assert je.endemic_prevalence(je.PSystem(*ingredients)) > 0
    same_scalars(je.PairSystem(*ingredients), je.PSystem(*ingredients), SCALARS[2:])


@SLOW
def test_the_schedules_of_a_network_are_the_p_systems():
    rho, sigma = je.Logistic(4.0, 1.0, 10, 2), je.Piecewise([8], [1.0, 0.5])
    ingredients = je.Network(1, rho, sigma, 0.03), je.SI(je.Piecewise([15], [0.8, 0.3]))
    same_curves(je.PairSystem(*ingredients), je.PSystem(*ingredients))


CLOSED = je.Network(3, 2.0, 0.5), je.SIR(0.2, 0.15)


def test_in_a_closed_population_its_curves_are_the_x_systems():
    same_curves(je.PairSystem(*CLOSED), je.XSystem(*CLOSED))


@SLOW
def test_in_a_closed_population_its_scalars_are_the_x_systems():
    model, other = je.PairSystem(*CLOSED), je.XSystem(*CLOSED)
    same_scalars(model, other, (je.r0, je.growth_rate, je.final_size))
    found, expected = je.equilibrium(model), je.equilibrium(other)
    for name in LEVELS:
        close(getattr(found, name), getattr(expected, name), atol=1e-8)
    assert je.final_size(je.replace(model, {"beta": 0.01})) == 0
    with pytest.raises(ValueError, match="needs a closed population"):
        je.final_size(je.replace(model, {"mu": 0.02}))


@SLOW
def test_one_group_is_the_papers_network():
    network = je.Network(3, 2.0, 0.5, 0.025)
    degree = 3 * (1 - network.free_fraction())
    kind = je.Partnership(duration=1 / 0.55, degree=degree, capacity=3)
    people = je.Population({"all": 1}, {"any": kind}, 0.025)
    concurrent = network.degree_distribution()[2:].sum()
    close(people.statistics().concurrent, concurrent, rtol=1e-12)
    same_curves(*(je.PairSystem(x, je.SI(0.15)) for x in (people, network)))


def halves():
    groups = {"young women a": 0.275, "young women b": 0.275}
    groups |= {"young men a": 0.15, "young men b": 0.3}
    return je.PairSystem(tiny.population(groups=groups), tiny.disease())


def test_splitting_groups_changes_no_curve():
    same_curves(halves(), tiny.model())


@SLOW
def test_splitting_groups_changes_no_scalar():
    same_scalars(halves(), tiny.model())


# Random populations and graphs.

STATES, INFECTED = "spabr", "ab"
MOVES = [
    (x, y)
    for x, y in itertools.permutations(STATES, 2)
    if x in INFECTED or y not in INFECTED
]
RATES = st.one_of(st.just(0.0), st.floats(0.01, 3))


@st.composite
def models(draw, any_shape):
    """With one shape, a rate of 0 stands for an edge that the graph lacks."""

    def choose(usual, *others):
        return draw(st.sampled_from([usual, *others])) if any_shape else usual

    groups = choose(["women", "men"], ["women a", "women b", "men a"])

    def by_group(values):
        return {group: draw(values) for group in groups}

    def mixing():
        return {"between": choose(SEXES, None), "assortativity": draw(st.floats(0, 1))}

    kinds = {
        f"kind {k}": je.Partnership(
            duration=draw(st.floats(0.2, 5)),
            degree=by_group(st.floats(0.15, 0.3)),
            capacity=choose(2, 1, 5),
            acts=draw(RATES),
            **mixing(),
        )
        for k in range(choose(1, 2, 0))
    }
    rate = by_group(st.floats(0.1, 9))
    kinds["once"] = je.Encounters(rate=rate, acts=0.03, **mixing())
    mu = draw(st.one_of(st.just(0.0), st.floats(0.001, 0.1)))
    moves = [move for move in MOVES if choose(True, False)]
    disease = je.Disease(
        beta=by_group(RATES),
        states=list(STATES),
        infection={"s": "a", "p": choose("b", "a")},
        infectiousness={"a": draw(RATES), "b": draw(RATES)},
        susceptibility={"p": draw(RATES)},
        mortality={"b": by_group(RATES)},
        transitions={
            x + y: je.Transition(
                x, y, draw(RATES), draw(st.floats(0, 1)) if x + y == "as" else None
            )
            for x, y in moves
        },
    )
    people = je.Population(by_group(st.floats(0.5, 1)), kinds, mu)
    return structured.pair_system(people, disease)


def check_people(model, seed):
    measures = {state: je.Total(state) for state in STATES} | {
        "died": je.Total("death")
    }
    ts = np.array([0.0, 0.5, 2.0, 10.0])
    found = je.solve(model, ts, seed, states=True, measures=measures)
    assert found.ok, found.reason
    assert found.states["sizes"].min() >= -1e-9
    assert found.incidence.min() >= 0
    close(found.states["sizes"].sum(axis=(1, 2)), found.population, atol=1e-12)
    lived = sum(found.measures[state] for state in STATES)
    gained = model.network.mu * (ts - lived) - found.measures["died"]
    close(found.population, 1 + gained, atol=1e-9)
    close(found.susceptible + found.prevalence + found.recovered, 1, atol=1e-6)


@pytest.mark.filterwarnings("ignore:In '")
@settings(max_examples=25)
@given(models(any_shape=False), st.floats(0, 1))
def test_people_are_conserved_and_never_negative(model, seed):
    check_people(model, seed)


@SLOW
@pytest.mark.filterwarnings("ignore:In '")
@settings(max_examples=4)
@given(models(any_shape=True), st.floats(0.001, 0.5))
def test_people_are_conserved_in_any_shape(model, seed):
    check_people(model, seed)


# Derivatives.


def curve(model):
    return je.solve(model, TS, 0.01).prevalence


def answers(model, names, *questions):
    def function(x):
        changed = je.replace(model, dict(zip(names, x, strict=True)))
        return jnp.concatenate([jnp.ravel(ask(changed)) for ask in questions])

    return function, np.array([float(je.parameters(model)[name]) for name in names])


@SLOW
@pytest.mark.parametrize("question", [*SCALARS, curve])
@pytest.mark.usefixtures("each_back_end")
def test_every_sensitivity_matches_finite_differences_even_at_rates_of_0(question):
    rates = ("starting care.rate.women", "starting care.rate.young men")
    zeros = (*rates, "mortality.untreated", "infectiousness.on drugs", "one off.rate")
    sensitivity = jax.jit(lambda model: je.sensitivity(question, model).derivative)
    for changes in ({}, dict.fromkeys(zeros, 0.0)):
        model = je.replace(tiny.model(), changes)
        found = sensitivity(model)
        assert {"groups.young men", "long term.degree", "mu", *zeros} <= set(found)
        function, x = answers(model, list(found), question)
        expected = differences(function, x, 1e-4 * np.maximum(x, 0.03))
        slopes = np.stack([np.ravel(slope) for slope in found.values()], axis=-1)
        close(slopes, expected, rtol=1e-5, atol=1e-6)


@SLOW
@pytest.mark.usefixtures("each_back_end")
def test_gradients_at_the_mixing_corner_are_the_mean_of_the_two_sides():
    groups = {"women low": 0.4, "women high": 0.1, "men low": 0.4, "men high": 0.1}
    degree = {"low": 0.5, "women high": 1.2, "men high": 1.2}
    kind = tiny.partnership(degree=degree, capacity=2, assortativity=0.5)
    model = je.PairSystem(je.Population(groups, {"any": kind}, 0.03), je.SI(0.3))
    names = ["any.degree.men high", "groups.women low", "any.assortativity"]
    function, x = answers(model, names, je.growth_rate)
    sides = [differences(function, x, step) for step in (1e-4, -1e-4)]
    close(jax.jit(jax.jacrev(function))(x), np.mean(sides, axis=0), rtol=1e-5)


@SLOW
@pytest.mark.parametrize("question", [*SCALARS, curve])
def test_hessian_matches_finite_differences(question):
    kind = je.Partnership(duration=2, degree=0.9, capacity=2)
    model = je.PairSystem(je.Population({"all": 1}, {"any": kind}, 0.03), je.SI(0.3))
    function, x = answers(model, ["beta", "any.degree"], question)
    expected = differences(lambda x: differences(function, x, 1e-3), x, 1e-3)
    close(jax.jit(jax.hessian(function))(x), expected, rtol=1e-4, atol=1e-5)


@SLOW
@pytest.mark.parametrize("name", ["beta.women", "long term.degree"])
def test_at_the_critical_value_r0_is_1(name):
    value = je.critical_value(tiny.model(), name)
    close(je.r0(je.replace(tiny.model(), {name: value})), 1, rtol=1e-8)


# Seeds, precision, fits and limits.


def test_seeds_by_group():
    seeds = {"women": 0.1, "young men": 0.02}
    found = je.solve(tiny.model(), TS, seeds, states=True).states["sizes"][0]
    close(found, [[0.495, 0.055, 0], [0.441, 0.009, 0]], atol=1e-14)
    with pytest.raises(ValueError, match="'old' in initial_prevalence picks nobody"):
        je.solve(tiny.model(), TS, {"old": 0.1})
    with pytest.raises(ValueError, match="initial_prevalence.men must"):
        je.solve(tiny.model(), TS, {"men": 1.1})
    with pytest.raises(ValueError, match='a mapping by group or "endemic"'):
        je.solve(tiny.model(), TS, "steady")
    with pytest.raises(ValueError, match="by group.* Use one number"):
        je.solve(je.XSystem(*CLOSED), TS, {"all": 0.1})


@pytest.mark.parametrize("seed", [0.0, 1e-300, 1e-150])
def test_a_vanishing_seed_is_solved(seed):
    close(je.solve(tiny.model(), TS, seed).prevalence, 0, atol=1e-20)


@SLOW
@pytest.mark.usefixtures("each_back_end")
def test_a_traced_figure_that_no_population_has_spoils_only_its_own_point():
    names = ["long term.degree", "long term.duration", "one off.acts"]
    function, x = answers(tiny.model(), names, je.growth_rate, curve)
    xs = np.array([x, [1.2, *x[1:]], [x[0], 17, x[2]], [*x[:2], 2]])
    found = np.asarray(jax.jit(jax.vmap(function))(xs))
    close(found[0], function(x), rtol=1e-8)
    assert np.isnan(found[1:]).all()


@SLOW
def test_float32_is_within_1e_3():
    expected = [question(tiny.model()) for question in (*SCALARS, curve)]
    with jax.enable_x64(False):
        model = je.PairSystem(tiny.population(), tiny.disease())
        found = [question(model) for question in (*SCALARS, curve)]
    for single, double in zip(found, expected, strict=True):
        assert single.dtype == np.float32
        close(single, double, atol=1e-3)


@SLOW
def test_a_fit_recovers_a_survey_figure_and_is_saved(tmp_path):
    name, ts = "long term.degree", np.arange(0.0, 40, 4)
    truth = je.solve(tiny.model(), ts, 0.01).prevalence
    data = je.PrevalenceData(ts, truth, tested=10_000)
    guess = je.replace(tiny.model(), {name: 0.5})
    fit = je.fit(guess, data, {name: (0.3, 0.9)}, initial_prevalence=0.01, starts=1)
    close(fit.estimates[name], 0.7, rtol=1e-3)
    fit.save(tmp_path / "fit.json")
    again = je.load_fit(tmp_path / "fit.json")
    assert list(je.parameters(again.model).items()) == list(
        je.parameters(fit.model).items()
    )
    close(again.predict(ts).prevalence, fit.predict(ts).prevalence, rtol=1e-12)


def test_reinfection_with_concurrency_draws_a_warning():
    cure = {"cure": je.Transition("untreated", "susceptible", 1.0)}
    disease = tiny.disease(beta=1.0, transitions=cure)
    with pytest.warns(UserWarning, match="Use PSystem") as seen:
        je.PairSystem(je.Network(2, 1, 1), disease)
    assert seen[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        couples = je.PairSystem(je.Network(1, 1, 1), disease)
    with pytest.raises(ValueError, match="final_size with reinfection"):
        je.final_size(couples)


def test_a_model_past_a_stated_size_is_refused():
    def model(states):
        names = [f"state {i}" for i in range(states)]
        disease = je.Disease(
            0.1, names, {names[0]: names[1]}, dict.fromkeys(names[1:], 1)
        )
        return je.PairSystem(je.Network(1, 1.0, 1.0, 0.02), disease)

    with pytest.raises(
        ValueError, match="limit is 200,000. Use fewer groups or states"
    ):
        model(450)
