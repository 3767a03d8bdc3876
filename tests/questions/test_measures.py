import warnings

import jax
import numpy as np
import pytest
import tiny
from helpers import close, hiv, si
from scipy.integrate import cumulative_simpson
from tiny import TS

import jaxepi as je
from jaxepi import Rate, Share, Total

SLOW = pytest.mark.release
FINE = np.linspace(0, 20, 401)
CARE = "starting care"
LEVELS = [
    Share(),
    Share(group="women"),
    Share("on drugs", among=["untreated", "on drugs"], group="men"),
    Share("susceptible", among="untreated"),
    Rate(),
    Rate(group="women"),
    Rate(among="susceptible"),
    Rate(via="long term"),
    Rate(via="one off"),
    Rate(via="one off", source="on drugs", group="men"),
    Rate(source="untreated"),
    Rate(source="on drugs"),
    Rate(source_group="men"),
    Rate(group="men", source_group="men"),
    Rate("death"),
    Rate(CARE, among="untreated", group="men"),
    Rate(CARE, among="on drugs"),
]
TOTALS = [
    Total(),
    Total("death"),
    Total("on drugs", group="women"),
    Total(CARE, group="women"),
    Total(via="one off"),
    Total(source="on drugs"),
    Total(source_group="men"),
    Total(group="women"),
]


def named(measures):
    return {str(measure): measure for measure in measures}


def solved(seed=0.01):
    """The solution, and each measure's curve by the measure."""
    wanted = named(LEVELS + TOTALS)
    found = je.solve(tiny.model(), FINE, seed, states=True, measures=wanted)
    assert list(found.measures) == list(wanted)
    return found, {wanted[name]: np.asarray(x) for name, x in found.measures.items()}


def integral(rate):
    return cumulative_simpson(np.asarray(rate), x=FINE, initial=0)


def check_levels(found, value):
    sizes = np.asarray(found.states["sizes"])
    women, men = (np.moveaxis(sizes[..., g, :], -1, 0) for g in (0, 1))
    living = women.sum(axis=0) + men.sum(axis=0)
    # Encounters per head of everyone are the geometric mean of the two sides' reports.
    meeting = 2 * (0.55 * 0.45) ** 0.5 / (0.55 * 0.45) * women[2] * men[0] / living
    expected = {
        Share(): found.prevalence,
        Share(group="women"): 1 - women[0] / women.sum(axis=0),
        LEVELS[2]: men[2] / (men[1] + men[2]),
        Share("susceptible", among="untreated"): 0,
        Rate(): found.incidence,
        Rate(among="susceptible"): found.incidence / found.susceptible,
        Rate(via="long term"): found.incidence - value[Rate(via="one off")],
        LEVELS[9]: 0.4 * 0.1 * 0.05 * meeting / men.sum(axis=0),
        Rate(source="untreated"): found.incidence - value[Rate(source="on drugs")],
        Rate(source_group="men"): value[Rate(group="women")] * women.sum(0) / living,
        Rate(group="men", source_group="men"): 0,
        Rate("death"): 0.05 * (women[1] + men[1]) / living,
        Rate(CARE, among="untreated", group="men"): 0.04,
        Rate(CARE, among="on drugs"): 0,
    }
    for measure, values in expected.items():
        close(value[measure], values, rtol=1e-10, atol=1e-14)


def test_shares_and_rates_follow_from_the_sizes():
    check_levels(*solved())


def test_totals_are_integrals_per_head_of_the_disease_free_population():
    found, value = solved()
    for narrowed in ({}, {"via": "one off"}, {"source": "on drugs"}):
        rate = value[Rate(**narrowed)] * found.population
        close(value[Total(**narrowed)], integral(rate), atol=1e-6)
    close(
        value[Total("death")],
        integral(value[Rate("death")] * found.population),
        0,
        1e-6,
    )
    women = found.states["sizes"][:, 0]
    close(value[Total("on drugs", group="women")], integral(women[:, 2]), atol=1e-6)
    close(value[Total(CARE, group="women")], integral(0.08 * women[:, 1]), atol=1e-6)
    close(value[Total(source_group="men")], value[Total(group="women")], atol=1e-12)
    assert found.cumulative_incidence[-1] > value[Total()][-1] + 1e-4


def test_a_share_or_rate_among_nobody_is_0():
    _, value = solved(seed=0.0)
    close(list(value.values()), 0, atol=1e-30)


def test_a_state_that_nobody_enters_is_empty():
    model = je.replace(tiny.model(), {f"{CARE}.rate.women": 0.0})
    nobody = {"among": "on drugs", "group": "women"}
    measures = named([Share("on drugs", **nobody)])
    close(list(je.solve(model, TS, 0.01, measures=measures).measures.values()), 0)


def test_measures_join_the_dataset():
    found, value = solved()
    close(found.to_xarray()["Share(group='women')"], value[Share(group="women")])


@SLOW
def test_measures_at_the_steady_state():
    wanted = named(LEVELS)
    found = je.equilibrium(tiny.model(), states=True, measures=wanted)
    assert found.prevalence > 0.1
    check_levels(found, {wanted[name]: x for name, x in found.measures.items()})
    deaths = found.measures["Rate('death')"] * found.population
    close(deaths, 0.03 * (1 - found.population), rtol=1e-8)


def test_measures_are_equal_if_they_say_the_same():
    assert {Share("a"): 1}[Share(["a"])] == 1
    assert Rate("infection") == Rate() != Total()


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (Share("on drug"), r"In Share\('on drug'\): .*'on drugs'"),
        (Share(among="untreted"), "'untreated'"),
        (Share(group="old"), "'old' in Share.* picks nobody"),
        (Rate("starting cure"), "'starting care'"),
        (Rate("on drugs"), r"In Rate\('on drugs'\): .*event"),
        (Rate(via="one of"), "'one off'"),
        (Total(source="susceptible"), "infected state"),
        (Total(source_group="old"), "picks nobody"),
        ("prevalence", "measures must map names to Share, Count, Rate or Total"),
    ],
)
def test_a_bad_measure_is_named(measure, message):
    with pytest.raises(ValueError, match=message):
        je.solve(tiny.model(), TS, measures={"x": measure})


def test_measures_that_make_no_sense_are_refused():
    with pytest.raises(ValueError, match="via narrows infections"):
        Rate("death", via="long term")
    with pytest.raises(ValueError, match="group must be one name"):
        Share(group=["women", "men"])
    with pytest.raises(ValueError, match="no steady value"):
        je.equilibrium(tiny.model(), measures={"x": Total()})
    with pytest.raises(ValueError, match="XSystem cannot answer Share.*PairSystem"):
        model = je.XSystem(je.Network(2, 1, 1), je.SI(0.1))
        je.solve(model, TS, measures={"x": Share(group="women")})


# The models without groups.

NETWORK, STATIC = je.Network(2, 0.5, 0.2, 0.05), je.StaticNetwork({1: 0.2, 3: 0.8})
FATAL = je.Staged(0.5, [1], [], mortality=[0.1])
MODELS = {
    "p_system": lambda beta=0.4: je.PSystem(NETWORK, je.SI(beta)),
    "fatal": lambda beta=0.5: je.PSystem(NETWORK, je.replace(FATAL, {"beta": beta})),
    "x_system": lambda: je.XSystem(je.Network(2, 0.5, 0.2), FATAL),
    "static": lambda: je.StaticRenewal(STATIC, FATAL),
    "profile": lambda: je.StaticRenewal(STATIC, je.GammaPeriod(0.4, 7.0, 2.5)),
    "renewal": lambda beta=0.4: je.RenewalSystem(NETWORK, je.SI(beta)),
    "partner_age": lambda beta=0.4: je.PartnerAgeSystem(NETWORK, je.SI(beta), cells=8),
    "edge_based": lambda: je.EdgeBased({1: 0.5, 3: 0.5}, 0.1, 0.05, 0.03, cells=10),
    "continuous": lambda: je.ContinuousEdgeBased(2, 0.1, 0.1, 0.02, cells=8),
    "pair_system": lambda beta=0.5: je.PairSystem(
        NETWORK, je.replace(FATAL, {"beta": beta})
    ),
}
BASIC = {"share": Share(), "rate": Rate(), "new": Total(), "died": Total("death")}


def models(fast, *slow):
    marked = [pytest.param(name, marks=SLOW) for name in slow]
    return pytest.mark.parametrize("name", [fast, *marked])


@models("fatal", *(name for name in MODELS if name not in ("fatal", "pair_system")))
def test_every_model_with_curves_counts_infections_and_deaths(name):
    discrete = name == "edge_based"
    ts = np.arange(21.0) if discrete else FINE
    found = je.solve(MODELS[name](), ts, 0.01, measures=BASIC)
    close(found.measures["share"], found.prevalence)
    close(found.measures["rate"], found.incidence)
    if name in ("fatal", "x_system", "static"):
        dying = 0.1 * found.prevalence * found.population
        close(found.measures["died"], integral(dying), atol=1e-6)
        new = integral(found.incidence * found.population)
        close(found.measures["new"], new, atol=1e-6)
    else:
        close(found.measures["died"], 0)
        close(found.measures["new"], found.cumulative_incidence, atol=1e-12)
    assert found.measures["new"][-1] > 0.01


@SLOW
@pytest.mark.usefixtures("each_back_end")
def test_a_total_has_a_gradient():
    def infections(beta):
        return je.solve(hiv(n=1, beta=beta), TS, 0.01, measures=BASIC).measures["new"][
            -1
        ]

    slope = (infections(0.6001) - infections(0.5999)) / 2e-4
    close(jax.grad(infections)(0.6), slope, rtol=1e-5)


@models(
    "p_system",
    "fatal",
    "pair_system",
    "renewal",
    "partner_age",
    "edge_based",
    "continuous",
)
def test_an_endemic_start_stays_there(name):
    model = MODELS[name]()
    found, level = je.solve(model, TS, "endemic", measures=BASIC), je.equilibrium(model)
    assert level.prevalence > 0.05
    for field in ("prevalence", "incidence", "population"):
        close(getattr(found, field), getattr(level, field), atol=1e-6)
    close(found.measures["new"], level.incidence * level.population * TS, atol=1e-6)
    close(found.measures["died"], 0.05 * (1 - level.population) * TS, atol=1e-6)


@models("pair_system", "fatal", "renewal", "partner_age")
def test_an_endemic_start_is_the_end_of_a_long_past(name):
    model = MODELS[name](je.Piecewise([2005], [0.6, 0.2]))
    found = je.solve(model, 2000 + TS, "endemic")
    expected = je.solve(model, 2000 + TS, 0.1, start=1400)
    close(found.prevalence, expected.prevalence, atol=1e-6)
    assert found.prevalence[-1] < found.prevalence[0] - 0.05


@pytest.mark.parametrize(
    ("name", "beta"),
    [("p_system", 0.01), ("pair_system", je.Piecewise([2005], [0.01, 0.6]))],
)
def test_an_endemic_start_below_the_threshold_warns(name, beta):
    with pytest.warns(UserWarning, match="below the threshold.* nobody is infected"):
        found = je.solve(MODELS[name](beta), 2000 + TS, "endemic")
    close(found.prevalence, 0)


@SLOW
def test_an_endemic_start_has_states():
    with warnings.catch_warnings(action="error"):
        found = je.solve(si(n=1), TS, "endemic", states=True)
    close(found.prevalence, je.endemic_prevalence(si(n=1)), atol=1e-6)
    assert found.states.dims


def test_a_closed_population_has_no_endemic_start():
    with pytest.raises(ValueError, match="no endemic level to start from"):
        je.solve(je.PairSystem(je.Network(2, 1, 1), je.SIR(1, 0.1)), TS, "endemic")
