"""PSystem on a population and a disease graph, and both models under dependence."""

import functools
import tracemalloc
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import structured
import tiny
from helpers import close, differences, hiv, si, sir
from published import sis
from structured import CASES

import jaxepi as je

SLOW = pytest.mark.release
TS = np.array(CASES["listed"]["PSystem"]["times"])
MEASURES = {
    "screened": je.Rate("screening"),
    "via": je.Rate(via="any", source="infected", among="susceptible"),
    "infections": je.Total(),
    "cleared": je.Total("clearance"),
    "treated": je.Total("screening"),
    "years": je.Total("infected"),
}


def cases(fast, slow):
    marked = [pytest.param(case, marks=SLOW) for case in slow]
    return pytest.mark.parametrize("case", [*fast, *marked])


@functools.cache
def stars(case):
    return structured.model(case, "PSystem")


def solved(model, seed=0.01):
    if np.isscalar(seed) and "men" in model.network.groups:
        seed = {"women": seed, "men": seed}  # The program of the seeds by group.
    return je.solve(model, TS, seed, states=True, measures=MEASURES)


def one_group(mu=0.05, **kind):
    return je.Population({"all": 1}, {"any": je.Partnership(**kind)}, mu)


# The reference cases.


@cases(["listed", "couples"], ["two_sexes", "chlamydia", "notified", "undiluted"])
def test_curves_match_the_reference(case):
    expected, model = CASES[case]["PSystem"], stars(case)
    assert expected["initial_prevalence"] == 0.01
    if case in ("listed", "couples"):  # These share their programs with other tests.
        found = solved(model)
    else:
        found = je.solve(model, expected["times"], 0.01, states=True)
    close(found.states["sizes"], expected["sizes"], atol=1e-6)


@cases(["listed"], ["couples", "two_sexes", "chlamydia"])
def test_scalars_match_the_reference(case):
    expected, model = CASES[case]["PSystem"], stars(case)
    close(je.growth_rate(model), expected["growth_rate"], atol=1e-8)
    found = je.equilibrium(model, states=True)
    close(found.states["sizes"], expected["endemic_sizes"], atol=1e-8)


# Where it must equal another model.


def test_a_slow_infection_has_the_endemic_level_of_the_papers_equations():
    model = si(beta=0.02)
    on_the_graph = je.equilibrium(model, measures={"infected": je.Count()})
    close(on_the_graph.prevalence, je.endemic_prevalence(model), atol=1e-8)


def test_beta_may_be_a_rate_or_a_small_chance_for_each_of_many_acts():
    def curve(acts):
        kinds = {
            "any": je.Partnership(duration=2, degree=0.6, acts=acts),
            "once": je.Encounters(rate=50, acts=0.2 * acts),
        }
        people = je.Population({"all": 1}, kinds, 0.03)
        return je.solve(je.PSystem(people, je.SI(0.02 / acts)), TS, 0.01).prevalence

    close(curve(100), curve(1), atol=1e-8)


@SLOW
def test_when_nobody_can_have_two_partners_the_models_agree():
    model, other = stars("couples"), structured.model("couples")
    found, expected = solved(model), solved(other)
    close(found.states["sizes"], expected.states["sizes"], atol=1e-6)
    for name in MEASURES:
        assert expected.measures[name][-1] > 1e-3
        close(found.measures[name], expected.measures[name], atol=1e-6)
    close(je.growth_rate(model), je.growth_rate(other), rtol=1e-11)
    close(je.r0(model), CASES["couples"]["PairSystem"]["r0"], rtol=1e-8)
    levels = (je.equilibrium(x, states=True).states["sizes"] for x in (model, other))
    close(*levels, atol=1e-11)


@SLOW
def test_the_degree_list_of_a_network_gives_its_p_system():
    papers = sir(beta=0.3)
    degree = papers.network.degree_distribution().tolist()
    model = je.PSystem(
        one_group(0.025, duration=1 / 0.55, degree=degree), papers.disease
    )
    found, expected = (je.solve(x, 4 * TS, 0.01) for x in (model, papers))
    for name in ("prevalence", "recovered", "incidence"):
        close(getattr(found, name), getattr(expected, name), atol=1e-6)
    close(je.r0(model), je.r0(papers), rtol=1e-8)


@SLOW
def test_a_disease_graph_on_a_network_has_the_papers_scalars():
    papers = hiv(n=2)
    disease = je.Disease(
        0.2,
        ["S", "acute", "chronic"],
        {"S": "acute"},
        {"acute": 10, "chronic": 1},
        mortality={"acute": 0.01, "chronic": 0.1},
        transitions={"settling": je.Transition("acute", "chronic", 4)},
    )
    model = je.PSystem(papers.network, disease)
    assert je.r0(papers) > 1
    for question in (je.r0, je.growth_rate, je.endemic_prevalence):
        close(question(model), question(papers), rtol=1e-8)


# Measures, seeds and drivers.


def test_totals_account_for_every_case():
    found = solved(stars("listed"))
    m = found.measures
    left = m["cleared"] + m["treated"] + 0.05 * m["years"]
    close(found.prevalence, 0.01 + m["infections"] - left, atol=1e-6)
    close(m["cleared"], 0.8 * m["years"], atol=1e-9)
    close(m["via"] * found.susceptible, found.incidence, rtol=1e-9)
    # At random, a case has 0.706 partners, of whom 1% are infected and half are told.
    close(m["screened"][0], 0.01 * 0.4 * (1 + 0.706 * 0.01 * 0.5), rtol=1e-9)


def test_an_endemic_start_stays_at_the_steady_state():
    found = je.solve(stars("listed"), TS, "endemic")
    close(
        found.prevalence, CASES["listed"]["PSystem"]["endemic_sizes"][0][1], atol=1e-6
    )


def test_seeds_by_group():
    found = solved(stars("couples"), {"women": 0.1, "men": 0.0}).states["sizes"]
    close(found[0], [[0.45, 0.05], [0.5, 0]], atol=1e-14)


def test_at_the_critical_value_nothing_grows():
    model = stars("listed")
    value = je.critical_value(model, "screening.rate")
    assert value > 0.4
    close(je.growth_rate(je.replace(model, {"screening.rate": value})), 0, atol=1e-8)


@SLOW
def test_a_fit_leaves_out_r0_where_it_has_no_meaning():
    model = stars("listed")
    truth = np.array(CASES["listed"]["PSystem"]["sizes"])[:, 0, 1]
    data = je.PrevalenceData(TS, truth, tested=10_000)
    guess = je.replace(model, {"beta": 4.0})
    fit = je.fit(guess, data, {"beta": (2, 9)}, initial_prevalence=0.01, starts=1)
    close(fit.estimates["beta"], 5, rtol=1e-3)
    ((name, (rate, low, high)),) = fit.thresholds().items()
    assert name == "growth_rate"
    assert low < rate < high
    close(rate, CASES["listed"]["PSystem"]["growth_rate"], rtol=1e-2)


# Concurrency at a fixed mean degree.

BUILDERS = pytest.mark.parametrize(
    "build", [je.PSystem, structured.pair_system], ids=["PSystem", "PairSystem"]
)


def concurrent(build):
    people = one_group(duration=0.5, degree=0.7, capacity=2, concurrent=0.1)
    return build(people, sis(15.0, 1.0, notify=0.2))


@functools.cache
def monogamy():
    model = je.PairSystem(one_group(duration=0.5, degree=0.7), sis(15.0, 1.0, 0.2))
    return je.solve(model, TS, 0.01).prevalence, je.growth_rate(model)


@SLOW
@BUILDERS
def test_concurrent_is_swept_down_to_monogamy(build):
    grid = {"any.concurrent": [0.0, 1e-9, 0.05, 0.2]}
    options = {"ts": TS, "initial_prevalence": 0.01}
    found = je.sweep(concurrent(build), grid, "prevalence", **options).prevalence
    close(found[:2], 2 * [monogamy()[0]], atol=1e-6)
    assert (np.diff(found[1:, -1]) > 0.01).all()


@SLOW
@BUILDERS
@pytest.mark.usefixtures("each_back_end")
def test_concurrent_is_differentiated_down_to_0(build):
    model = concurrent(build)

    def answers(x):
        changed = je.replace(model, {"any.concurrent": x[0]})
        return jnp.stack([je.growth_rate(changed), je.endemic_prevalence(changed)])

    both = jax.jit(lambda x: jax.jvp(answers, (x,), (np.ones(1),)))
    close(both(np.zeros(1))[0][0], monogamy()[1], rtol=1e-8)
    for share in (0.0, 0.1):
        x = np.array([share])
        expected = differences(lambda x: both(x)[0], x, 2e-5)[:, 0]
        assert (expected > 0).all()
        close(both(x)[1], expected, rtol=1e-5)


# Refusals.


def test_r0_with_reinfection_and_concurrency_is_refused_whatever_the_values():
    for model in (stars("listed"), je.PSystem(je.Network(2, 1, 1), sis(1.0, 0.0))):
        with pytest.raises(ValueError, match="no agreed meaning.* Use growth_rate"):
            je.r0(model)
    with pytest.raises(ValueError, match="Use growth_rate"):
        je.sweep(stars("listed"), {"beta": [1.0, 2.0]}, "r0")


def test_only_pairs_warn_of_reinfection():
    ingredients = structured.population("listed"), structured.disease("listed")
    with pytest.warns(UserWarning, match="Use PSystem"):
        je.PairSystem(*ingredients)
    with warnings.catch_warnings(action="error"):
        je.PSystem(*ingredients)


def test_dilution_and_a_static_network_are_refused():
    people = one_group(duration=1, degree=0.5, dilution=0.0)
    with pytest.raises(ValueError, match="any.dilution.* Use PairSystem"):
        je.PSystem(people, je.SI(0.1))
    with pytest.raises(ValueError, match="StaticNetwork takes no Disease"):
        je.PSystem(je.StaticNetwork({2: 1.0}), sis(1.0, 1.0))


def test_a_size_past_the_limit_is_refused_before_taking_memory():
    network = je.Network(1000, 1.0, 1.0, 0.02)
    disease = tiny.disease(beta=1.0, transitions={})
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="503,005,503 variables.* Use PairSystem"):
            je.PSystem(network, disease)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
