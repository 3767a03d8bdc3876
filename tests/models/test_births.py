"""Children, births, infection at birth and migration, held to identities."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.optimize
from helpers import close, differences
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxepi as je
from jaxepi._calibrate.space import members_of
from jaxepi._decide.subject import Subject
from jaxepi._ingredients.fields import is_valid

release = pytest.mark.release
SEXES, TS = ("women", "men"), np.array([0.0, 10, 20, 40])
AGES = (0, 15, 30, 45)
FERTILITY = {"women 15-29": 0.2, "women 30-44": 0.1}
VERTICAL = {
    "infected": {"infected": 0.25, "treated": 0.05},
    "treated": {"treated": 0.02},
}
MEASURES = {
    "births": je.Total("birth"),
    "young mothers' births": je.Total("birth", group="15-29"),
    "infections": je.Total(),
    "at birth": je.Total(via="birth"),
    "in children": je.Total(group="0-14"),
    "from treated mothers": je.Total(via="birth", source="treated"),
    "from young mothers": je.Total(via="birth", source_group="women 15-29"),
    "through partners": je.Total(via="steady"),
    "in encounters": je.Total(via="once"),
    "birth rate of the infected": je.Rate(
        "birth", among="infected", group="women 15-29"
    ),
    **{
        (f"{state} {band}"): je.Total(state, group=f"women {band}")
        for state in ("susceptible", "infected", "treated")
        for band in ("15-29", "30-44")
    },
}


def people(degree=0.6, rate=0.3, **more):
    steady = je.Partnership(
        between=SEXES, duration=2, degree=degree, capacity=2, age_gap=je.AgeGap(4, 6)
    )
    kinds = {"steady": steady, "once": je.Encounters(between=SEXES, rate=rate)}
    given = {"ages": AGES, "debut": 15, "mu": {"0-44": 0.01, "45+": 0.05}} | more
    given = {"growth": 0.02, "size": 1000} | given
    return je.Population({"women": 0.49, "men": 0.51}, kinds, **given)


def hiv(beta=0.3, **more):
    return je.Disease(
        beta,
        states=["susceptible", "infected", "treated"],
        infection={"susceptible": "infected"},
        infectiousness={"infected": 1, "treated": 0.1},
        mortality={"infected": 0.08},
        transitions={"care": je.Transition("infected", "treated", 0.05)},
        **more,
    )


@functools.cache
def whole():
    return je.PairSystem(
        people(fertility=FERTILITY, migration=0.0),
        hiv(vertical=VERTICAL, fertility={"infected": 0.7}),
    )


def solved(model, seed=0.05):
    return je.solve(model, TS, seed, states=True, measures=MEASURES, rtol=1e-10)


def sizes(solution):
    return solution.to_xarray()["sizes"]


@settings(max_examples=8)
@given(*[st.floats(0, 0.5)] * 4, st.floats(0, 2), st.floats(-0.03, 0.03))
def test_births_and_infections_at_birth_follow_the_mothers(
    young, old, untreated, treated, factor, migration
):
    values = {
        "fertility.women 15-29": young,
        "fertility.women 30-44": old,
        "vertical.infected.infected": untreated,
        "vertical.treated.treated": treated,
        "fertility.infected": factor,
        "migration": migration,
    }
    seen = solved(je.replace(whole(), values)).measures
    births = {
        (state, band): rate * seen[f"{state} {band}"] * weight
        for band, rate in (("15-29", young), ("30-44", old))
        for state, weight in (("susceptible", 1), ("infected", factor), ("treated", 1))
    }
    chances = {"susceptible": 0, "infected": untreated + 0.05, "treated": treated}
    infected = {key: chances[key[0]] * x for key, x in births.items()}

    def same(name, parts, word=None):
        total = sum(x for key, x in parts.items() if word is None or word in key)
        close(seen[name], total, 1e-9, 1e-9)

    same("births", births)
    same("young mothers' births", births, "15-29")
    same("at birth", infected)
    same("in children", infected)
    same("from treated mothers", infected, "treated")
    same("from young mothers", infected, "15-29")
    routes = seen["at birth"] + seen["through partners"] + seen["in encounters"]
    close(seen["infections"], routes, 1e-9)
    close(seen["birth rate of the infected"], young * factor, 1e-9, 1e-12)


def test_the_newborn_are_in_the_states_and_sexes_that_their_chances_give():
    """Nobody leaves the first band's states but by ageing, which takes a while."""
    names = "care.rate", "mortality.infected", "mu.0-44"
    model, brief = je.replace(whole(), dict.fromkeys(names, 0)), TS * 1e-4
    solution = je.solve(model, brief, 0.2, states=True, measures=MEASURES, rtol=1e-10)
    children, seen = sizes(solution).sel(age="0-14")[-1], solution.measures
    from_infected = 0.7 * (0.2 * seen["infected 15-29"] + 0.1 * seen["infected 30-44"])
    expected = np.outer([0.49, 0.51], [0.25, 0.05]) * from_infected[-1]
    close(children.sel(state=["infected", "treated"]), expected, 1e-8)


def test_without_disease_growth_settles_at_lotkas_root():
    """Ageing through five cells makes the time in a band a gamma variable."""

    def daughters(r):
        passing = (1 / (1 + (r + 0.01) * 15 / 5)) ** 5
        years = (1 - passing) / (r + 0.01)
        return 0.49 * years * (0.2 * passing + 0.1 * passing**2)

    root = scipy.optimize.brentq(lambda r: daughters(r) - 1, 0, 0.1, xtol=1e-14)
    solution = je.solve(
        whole(), [0, 100, 400, 410], 0, states=True, measures=MEASURES, rtol=1e-10
    )
    close(np.diff(np.log(solution.population))[-1] / 10, root, 1e-7)


@release
def test_five_year_bands_come_near_lotkas_root_for_exact_ages():
    model = je.PairSystem(people(ages=range(0, 55, 5), fertility=FERTILITY), je.SI(0.0))

    def daughters(r):
        def births(age):
            return 0.49 * np.exp(-(r + 0.01) * age) * (0.2 if age < 30 else 0.1)

        return scipy.integrate.quad(births, 15, 45, points=[30])[0]

    root = scipy.optimize.brentq(lambda r: daughters(r) - 1, 0, 0.1)
    population = je.solve(model, [0, 300, 310], 0).population
    close(np.log(population[2] / population[1]) / 10, root, atol=4e-4)


def test_children_change_nothing_for_the_adults():
    """The same adults enter at 15, if the children's numbers grow steadily."""
    adults = {"ages": AGES[1:], "debut": None, "mu": {"15-44": 0.01, "45+": 0.05}}
    models = [je.PairSystem(x, hiv()) for x in (people(), people(**adults))]
    with_children, alone = (
        sizes(je.solve(x, TS, 0.05, states=True, rtol=1e-10)) for x in models
    )
    children = with_children.sel(age="0-14")
    assert children.sel(state=["infected", "treated"]).max() < 1e-12
    grown = with_children.sel(age=alone.age)
    close(grown / grown[0].sum(), alone / 1000, 1e-7, 1e-12)
    degrees = [x.network.statistics().degree for x in models]
    close(degrees[0].sel(age=alone.age), degrees[1], 1e-12)
    assert not degrees[0].sel(age="0-14").any()
    # Two sexes, three states, and the five cells of one band.
    assert models[0]._size - models[1]._size == 2 * 3 * 5


def test_fewer_children_do_not_change_how_adults_pair():
    """Children born in the first days are still children, nearly all, in a year."""
    seen = [
        je.solve(x, TS / 40, 0.05, states=True, measures=MEASURES, rtol=1e-10).measures
        for x in (whole(), je.replace(whole(), {"fertility.women 15-29": 20.0}))
    ]
    for name in ("through partners", "in encounters"):
        close(seen[0][name], seen[1][name], 1e-4)


def test_a_debut_at_the_first_edge_changes_nothing():
    given, default = (people(debut=x).statistics() for x in (0, None))
    assert given.equals(default)


def test_migration_scales_everything_alike():
    still, moving = (solved(je.replace(whole(), {"migration": x})) for x in (0, -0.02))
    scale = np.exp(-0.02 * TS)
    close(sizes(moving), sizes(still) * scale[:, None, None, None], 1e-8, 1e-12)
    close(moving.incidence, still.incidence, 1e-8)


@pytest.mark.parametrize("kind", [je.PairSystem, je.PSystem])
def test_timed_migration_may_change_sign(kind):
    rate = pd.Series([0.02, -0.04, 0.0], index=[0.0, 20, 40])
    kinds = {"any": je.Partnership(duration=2, degree=0.8, capacity=2)}
    still, moving = (
        je.solve(kind(je.Population({"all": 1}, kinds, **x), je.SI(0.3)), TS, 0.05)
        for x in ({}, {"migration": rate})
    )
    close(moving.population, np.exp([0, 0.05, -0.2, -0.6]), 1e-5)
    close(moving.prevalence, still.prevalence, 1e-5)


def test_migration_can_be_swept_without_being_given():
    kinds = {"any": je.Partnership(duration=2, degree=0.8, capacity=2)}
    model = je.PairSystem(je.Population({"all": 1}, kinds), je.SI(0.3))
    swept = je.sweep(model, {"migration": [-0.01, 0.02]}, "population", ts=[0, 10])
    close(swept.population.sel(time=10), np.exp([-0.1, 0.2]), 1e-5)


def test_timed_fertility_and_chances_and_entrants_that_set_the_sexes():
    """From year 10 only girls are born, and from year 20 none is infected."""
    model = je.PairSystem(
        people(
            fertility=je.Piecewise([30], [0.04, 0]),
            entrants={"women": 1, "men": je.Piecewise([10], [1, 0])},
            mu={"0-44": 0, "45+": 0.05},
        ),
        hiv(vertical={"infected": {"treated": {"women": je.Piecewise([20], [1, 0])}}}),
    )
    measures = {
        "girls": je.Total(via="birth", group="women"),
        "boys": je.Total(via="birth", group="men"),
        "births": je.Total("birth"),
        "mothers": je.Total("infected", group="women"),
        **{x: je.Total(x) for x in model.disease.states},
    }
    seen = je.solve(model, [0, 10, 20, 30, 40], 0.05, measures=measures).measures
    first, second = 0.04 * np.diff(seen["mothers"])[:2]
    close(np.diff(seen["girls"]), [0.49 * first, second, 0, 0], 1e-6, 1e-9)
    close(np.diff(seen["boys"]), [0.51 * first, 0, 0, 0], 1e-6, 1e-9)
    years = np.diff(sum(seen[x] for x in model.disease.states))
    close(np.diff(seen["births"]), 0.04 * years * np.array([1, 1, 1, 0]), 1e-6, 1e-9)


def test_an_intervention_scales_the_populations_fertility_once():
    halved = je.Intervention(at=0, scale={"fertility": 0.5})(whole())
    rates = {f"fertility.{k}": x / 2 for k, x in FERTILITY.items()}
    expected = solved(je.replace(whole(), rates)).measures["at birth"]
    found = je.solve(halved, TS, 0.05, measures={"x": je.Total(via="birth")})
    close(found.measures["x"], expected, 1e-5)


def test_the_name_fertility_is_the_populations():
    changed = je.parameters(je.replace(whole(), {"fertility": 0.03}))
    assert (changed["fertility"], changed["fertility.infected"]) == (0.03, 0.7)


def test_a_key_of_free_and_a_control_leave_the_diseases_fertility_alone():
    members = members_of(whole(), {"fertility": (0, 1)})["fertility"]
    assert list(members) == [f"fertility.{x}" for x in FERTILITY]
    close(Subject.of(whole(), 0.05, 0, None).running(["fertility"], 5), [0.15], 1e-12)


def test_an_intervention_can_set_a_net_loss_by_migration():
    leaving = je.Intervention(at=10, set={"migration": -0.02})(whole())
    plain = solved(whole()).population
    expected = plain * np.exp(-0.02 * (TS - 10).clip(0))
    close(je.solve(leaving, TS, 0.05).population, expected, 1e-5)


@release
def test_a_budget_can_be_spent_on_a_net_loss_by_migration():
    best = je.optimize(
        whole(),
        {"migration": (-0.02, 0.01)},
        at=10,
        until=20,
        cost={je.Total("birth"): 1},
        budget=0,
        start=0,
        initial_prevalence=0.05,
    )
    close(best.migration, -0.02, 1e-6)


@pytest.mark.parametrize(
    "fertility",
    [{"women": 0.1}, je.Product(base=0.1, age={"15-29": 2}, sex={"men": 0})],
)
def test_births_to_the_youngest_draw_a_warning(fertility):
    with pytest.warns(UserWarning, match="0.1 for 'women 0-14', so children will bear"):
        people(fertility=fertility)


@pytest.mark.filterwarnings("error")
def test_a_few_births_in_a_wide_first_band_draw_none():
    people(fertility=FERTILITY | {"women 0-14": 0.002})
    people(fertility={"women 15-44": je.Product(base=0.1, age={"15-29": 2})})


def test_thresholds_and_steady_states_leave_births_and_migration_out():
    adults = {"ages": AGES[1:], "debut": None, "mu": {"15-44": 0.01, "45+": 0.05}}
    model = je.replace(whole(), {"migration": 0.01})
    alone = je.PairSystem(people(**adults), hiv())
    close(je.r0(model), je.r0(alone), 1e-8)
    close(je.growth_rate(model), je.growth_rate(alone), 1e-8)
    measures = {
        "adults": je.Share(group="15+"),
        "at birth": je.Rate(via="birth"),
        "births": je.Rate("birth", among="treated", group="women 30-44"),
    }
    steady = je.equilibrium(model, measures=measures).measures
    close(steady["adults"], je.endemic_prevalence(alone), 1e-8)
    close([steady["at birth"], steady["births"]], [0, 0.1], 1e-12)
    start = je.solve(model, TS, "endemic", measures=measures).measures
    close(start["adults"][0], steady["adults"], 1e-8)
    assert start["at birth"][0] > 0


NAMES = (
    *("fertility.women 15-29", "fertility.infected", "migration"),
    *("vertical.infected.infected", "vertical.treated.treated"),
)


def infected_children(x):
    model = je.replace(whole(), dict(zip(NAMES, x, strict=True)))
    measures = {"x": je.Count(group="0-14")}
    return je.solve(model, TS, 0.05, measures=measures, rtol=1e-10).measures["x"][-1]


@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd])
@pytest.mark.parametrize("backend", ["native", pytest.param("jax", marks=release)])
def test_slopes_in_both_modes(mode, backend, monkeypatch):
    x = np.array([0.2, 0.7, -0.01, 0.25, 0.02])
    value, expected = infected_children(x), differences(infected_children, x)
    monkeypatch.setenv("JAXEPI_BACKEND", backend)
    close(infected_children(x), value, 1e-8)
    close(mode(infected_children)(x), expected, 2e-6)


def test_a_chance_of_zero_has_the_slope_of_its_limit():
    x, step = np.array([0.2, 0.7, 0.0, 0.0, 0.0]), 1e-6 * np.eye(5)[3]
    expected = (infected_children(x + step) - infected_children(x)) / 1e-6
    close(jax.grad(infected_children)(x)[3], expected, 1e-4)


@release
def test_the_gpus_kernel_gives_the_same_curves(card, monkeypatch):
    def swept():
        axes = {"vertical.infected.infected": [0.1, 0.3], "migration": [-0.01, 0.01]}
        return je.sweep(whole(), axes, "prevalence", ts=TS, initial_prevalence=0.05)

    expected = swept()
    monkeypatch.setenv("JAXEPI_BACKEND", "cuda")
    found = swept()
    assert found.attrs["backend"] == "cuda"
    close(found.prevalence, expected.prevalence, 1e-9)


def test_a_model_file_keeps_them(tmp_path):
    model = je.replace(whole(), {"migration": je.Linear([0, 10], [0.01, -0.02])})
    je.save_model(model, tmp_path / "model.toml")
    loaded = je.load_model(tmp_path / "model.toml")
    assert loaded.network.debut == 15
    assert je.parameters(loaded) == je.parameters(model)


def test_a_fit_finds_the_chance_at_birth_and_its_file_keeps_it(tmp_path):
    measure, name = je.Share(group="0-14"), "vertical.infected.infected"
    true = je.solve(whole(), TS, 0.05, measures={"x": measure}).measures["x"]
    data = {measure: je.PrevalenceData(TS[1:], true[1:], tested=1e6)}
    guess = je.replace(whole(), {name: 0.1})
    fit = je.fit(guess, data, {name: (0.01, 0.9)}, start=0, initial_prevalence=0.05)
    fit.save(tmp_path / "fit.json")
    loaded = je.parameters(je.load_fit(tmp_path / "fit.json").model)
    close(loaded[name], 0.25, 1e-3)
    assert loaded == je.parameters(fit.model)


def with_births(**more):
    return je.PairSystem(people(fertility=FERTILITY), hiv(**more))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: people(ages=AGES[1:], mu=0.02, fertility=0.1), "band at age 0"),
        (lambda: je.Population({"all": 1}, people().partnerships, debut=15), "ages"),
        (lambda: people(debut=16), "an edge of ages, one of 0, 15, 30, 45, but is 16"),
        (lambda: people(debut="15"), "an edge of ages"),
        (lambda: people(debut=[15]), "an edge of ages"),
        (lambda: people(degree={"0-14": 0.1, "15+": 0.5}), "steady.degree picks only"),
        (lambda: people(rate={"men 0-14": 1}), "once.rate picks only children"),
        (
            lambda: people(degree=je.Product(base=0.5, age={"0-14": 0.1})),
            "steady.degree.age picks only children",
        ),
        (lambda: je.solve(whole(), TS, {"0-14": 0.1}), "picks only children"),
        (lambda: people(fertility={"mothers": 0.1}), "'mothers' in fertility"),
        (lambda: people(fertility=-0.1), "fertility must be a finite number, 0 or"),
        (
            lambda: people(fertility=je.Linear([0, 1], [0.1, -0.1])),
            "fertility.values.1 must be a finite number, 0 or more",
        ),
        (
            lambda: je.Intervention(0, set={"fertility": -0.1}),
            "set.fertility must be a finite number, 0 or more",
        ),
        (
            lambda: je.Intervention(0, scale={"vertical": 5})(whole()),
            "chances in vertical.infected add up to 1.5",
        ),
        (
            lambda: je.Intervention(0, scale={"fertility.infected": 0.5})(
                je.replace(whole(), {"fertility": 0.03})
            ),
            "fertility.infected cannot change in time",
        ),
        (
            lambda: je.PairSystem(
                people(fertility=je.Logistic(0.04, 0.03, 10, 2)),
                je.Disease(
                    0.3,
                    ["well", "final"],
                    infection={"well": "final"},
                    infectiousness={"final": 1},
                    fertility={"final": 0.5},
                ),
            ),
            "fertility.final would name a parameter of both",
        ),
        (
            lambda: je.Intervention(0, scale={"vertical": 0.5})(with_births()),
            "has no vertical to change. Build it with one",
        ),
        (
            lambda: je.solve(with_births(), TS, measures={"x": je.Total(via="birth")}),
            r"In Total\(via='birth'\): nobody is infected at birth",
        ),
        (lambda: people(migration={"women": 0.1}), "migration must be a number"),
        (
            lambda: with_births(
                vertical={"infected": {"infected": 0.6, "treated": 0.6}}
            ),
            "chances in vertical.infected add up to 1.2",
        ),
        (
            lambda: with_births(
                vertical={"treated": {"infected": je.Linear([0, 9], [0.1, 1.5])}}
            ),
            "chances in vertical.treated add up to 1.5",
        ),
        (
            lambda: hiv(vertical={"susceptible": {"infected": 0.1}}),
            "an uninfected mother",
        ),
        (lambda: hiv(vertical={"infected": {"susceptible": 0.1}}), "not an infected"),
        (lambda: hiv(vertical={"infected": {"sick": 0.1}}), "vertical.infected.*sick"),
        (lambda: hiv(vertical={"infected": 0.1}), "vertical.infected must map names"),
        (lambda: hiv(fertility={"sick": 0.5}), "In fertility.*'sick'"),
        (
            lambda: with_births(vertical={"infected": {"infected": {"girls": 0.1}}}),
            "'girls' in vertical.infected.infected",
        ),
        (lambda: je.PairSystem(people(), hiv(vertical=VERTICAL)), "has fertility"),
        (
            lambda: je.PSystem(je.Network(1, 1, 1), hiv(fertility={"infected": 0.5})),
            "Use PairSystem",
        ),
        (lambda: je.PSystem(people(fertility=0.1), hiv()), "fertility. Use PairSystem"),
        (lambda: je.PSystem(people(), hiv()), "debut. Use PairSystem"),
        (
            lambda: je.solve(
                je.PairSystem(people(), hiv()), TS, measures={"x": je.Total("birth")}
            ),
            "Unknown event 'birth'",
        ),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_new_words_stay_free_as_names_in_models_without_births():
    def model(**more):
        moves = {"migration": je.Move("town", "village", 0.1)}
        kinds = {"birth": je.Encounters(rate=1)}
        groups = {"town": 1, "village": 1}
        return je.PairSystem(
            je.Population(groups, kinds, 0.02, moves=moves, **more), hiv()
        )

    plain = model()
    assert je.parameters(plain)["migration.rate"] == 0.1
    measures = {"all": je.Total(), "kind": je.Total(via="birth")}
    seen = je.solve(plain, TS, 0.05, measures=measures).measures
    close(seen["kind"], seen["all"], 1e-12)

    def setting(rate):
        return je.Intervention(0, set={"migration": rate})(plain)

    with pytest.raises(ValueError, match="set.migration must be a finite number, 0 or"):
        setting(-0.1)
    valid = jax.vmap(lambda x: is_valid(setting(x)))(np.array([0.1, -0.1]))
    assert valid.tolist() == [True, False]
    with pytest.raises(ValueError, match="'birth' is an event"):
        model(ages=AGES, fertility=0.03)


@pytest.mark.parametrize("knots", [2, 100])
def test_only_migration_may_follow_a_negative_line(knots):
    def line(x):
        return je.Linear(np.arange(knots), [x] * knots)

    def population(name, x):
        kinds = {"any": je.Encounters(rate=1)}
        model = je.PairSystem(
            je.Population({"all": 1}, kinds, **{name: line(x)}), hiv(0)
        )
        return je.solve(model, [0, 1], 0).population[-1]

    close(jax.jit(population, static_argnums=0)("migration", -0.1), np.exp(-0.1), 1e-6)
    with pytest.raises(ValueError, match="beta.values.0 must be a finite number, 0 or"):
        je.SI(line(-0.1))

    def prevalence(x):
        model = je.PSystem(je.Network(1, 1, 1), je.SI(line(x)))
        return je.solve(model, [0, 1], 0.1).prevalence[-1]

    assert np.isnan(jax.jit(prevalence)(-0.1))
