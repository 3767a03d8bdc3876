"""Children, births and migration in the simulator: identities, then whole epidemics."""

import functools
import json

import numpy as np
import pytest
import xarray
from helpers import close
from scipy.integrate import quad
from scipy.optimize import brentq
from test_agreement import CURVES, LIMIT, agrees, scores

import jaxepi as je

release = pytest.mark.release

SEXES, STATES = ("women", "men"), ["well", "ill", "treated"]
MOTHERS, GIRLS, MU, FERTILITY, ILL_FACTOR = "women 15-44", 0.45, 0.02, 0.25, 0.6
CHANCES = {"ill": {"ill": 0.3, "treated": 0.1}, "treated": {"ill": 0.05}}
BETA, ENCOUNTERS, TS = 0.15, 1.5, np.array([0.0, 5, 20])


def hiv(**changes):
    arguments = {
        "beta": BETA,
        "states": STATES,
        "infection": {"well": "ill"},
        "infectiousness": {"ill": 1, "treated": 0.1},
        "mortality": {"ill": 0.05},
        "transitions": {"care": je.Transition("ill", "treated", 0.1, notify=0.3)},
        "fertility": {"ill": ILL_FACTOR},
        "vertical": CHANCES,
    }
    return je.Disease(**arguments | changes)


def people(**changes):
    arguments = {
        "groups": {"women": GIRLS, "men": 1 - GIRLS},
        "partnerships": {
            "steady": je.Partnership(between=SEXES, duration=2, degree=0.5),
            "once": je.Encounters(rate=ENCOUNTERS),
        },
        "mu": MU,
        "ages": [0, 15, 30, 45],
        "debut": 15,
        "fertility": {MOTHERS: FERTILITY},
        "migration": 0.0,
    }
    return je.Population(**arguments | changes)


@functools.cache
def model():
    return je.PairSystem(people(), hiv())


MEASURES = {
    "births": je.Total("birth"),
    "births to men": je.Total("birth", group="men"),
    "birth rate if ill": je.Rate("birth", group=MOTHERS, among="ill"),
    "at birth": je.Total(via="birth"),
    "girls at birth": je.Total(via="birth", group="women 0-14"),
    "from treated": je.Total(via="birth", source="treated", source_group=MOTHERS),
    "from children": je.Total(source_group="0-14"),
    "in children": je.Total(group="0-14"),
    "infections": je.Total(),
    "by contact": je.Total(group="15+"),
    "rate at birth": je.Rate(via="birth"),
    "rate in couples": je.Rate(via="steady"),
    "rate in encounters": je.Rate(via="once"),
    "cared for": je.Total("care"),
    "infected": je.Count(),
} | {f"years {x}": je.Total(x, group=MOTHERS) for x in STATES}


@functools.cache
def runs(migration=0.0):
    changed = je.replace(model(), {"migration": migration})
    options = {"size": 2000, "key": 0, "replicates": 30, "measures": MEASURES}
    return je.simulate(changed, TS, 0.2, **options)


def has_mean(counted, expected):
    """Within the noise, which is small enough to show an error of a fifth."""
    agrees(counted - expected, 0.0)
    assert scores(counted - 1.2 * expected, 0.0).max() > LIMIT


def sizes_of(dataset, **selection):
    return dataset["sizes"].sel(selection).sum(["group", "age"])


# Children.


def test_children_have_no_partners_and_are_infected_only_at_birth():
    degrees = runs().mean_degree
    assert not degrees.sel(age="0-14").any() and degrees.sel(age="15-29").all()
    assert not runs()["from children"].any()
    close(runs()["in children"], runs()["at birth"], 1e-12)
    # Everyone has one site, so the adults who are single hold the free ones.
    adults = runs()["sizes"].sum("state").drop_sel(age="0-14")
    partnered = (degrees.sel(kind="steady") * adults).sum(["group", "age"])
    close(runs().free_fraction, 1 - partnered / adults.sum(["group", "age"]), 1e-12)


def test_a_prevalence_is_seeded_among_adults():
    first = runs().isel(time=0)
    assert not sizes_of(first, age=["0-14"], state="ill").any()
    # With a constant death rate and no growth, ages are exponential.
    close(first.infected, 0.2 * np.exp(-15 * MU), atol=1 / 2000)
    assert json.loads(runs().parameters)["initial_prevalence"] == pytest.approx(0.2)


def test_other_seedings_pass_children_by():
    start = functools.partial(je.simulate, model(), [0], size=500, key=0)
    women = start({"women": 1.0})["sizes"].sel(group="women", state="well").squeeze()
    assert women[0] > 0 and not women[1:].any()
    counted = start(initial_cases=300)
    assert counted.prevalence == 300 / counted.population / 500
    assert not sizes_of(counted, age=["0-14"], state="ill").any()
    with pytest.raises(ValueError, match="holds about 370 adults"):
        start(initial_cases=400)
    with pytest.raises(ValueError, match="less than one case in 370 adults"):
        start(0.0025)


def test_contacts_do_not_thin_as_children_multiply():
    everyone = runs()["sizes"].sum(["group", "age", "state"])
    well, ill, treated = (
        sizes_of(runs(), age=["15-29", "30-44", "45+"], state=x) for x in STATES
    )
    adults = well + ill + treated
    assert (adults / everyone)[:, -1].max() < 0.9 * (adults / everyone)[:, 0].min()
    infections = BETA * ENCOUNTERS * well * (ill + 0.1 * treated) / adults
    close(runs()["rate in encounters"], infections / everyone, 1e-9)
    oldest = runs().mean_degree.sel(age="45+").mean(["replicate", "group", "kind"])
    close(oldest, 0.5, 0.04)


# Births.


@pytest.mark.parametrize("migration", [0.0, 0.04])
def test_births_are_fertility_times_the_mothers_person_years(migration):
    well, ill, treated = (runs(migration)[f"years {x}"] for x in STATES)
    has_mean(runs(migration).births, FERTILITY * (well + ILL_FACTOR * ill + treated))
    close(runs(migration)["birth rate if ill"], FERTILITY * ILL_FACTOR, 1e-12)
    assert not runs(migration)["births to men"].any()


def test_infected_births_are_the_chance_times_infected_mothers_births():
    from_ill = 0.4 * FERTILITY * ILL_FACTOR * runs()["years ill"]
    from_treated = 0.05 * FERTILITY * runs()["years treated"]
    has_mean(runs()["at birth"], from_ill + from_treated)
    has_mean(runs()["from treated"], from_treated)
    has_mean(runs()["girls at birth"], GIRLS * runs()["at birth"])


def test_infections_at_birth_are_among_all_infections():
    close(runs().infections, runs()["at birth"] + runs()["by contact"], 1e-12)
    routes = ("rate at birth", "rate in couples", "rate in encounters")
    close(runs().incidence, sum(runs()[x] for x in routes), 1e-12)
    mothers = runs()["sizes"].sel(group="women", age=["15-29", "30-44"]).sum("age")
    chances = np.array([0, 0.4 * ILL_FACTOR, 0.05])
    expected = FERTILITY * (mothers.values @ chances) / runs().population
    close(runs()["rate at birth"], expected, 1e-12)


def test_growth_settles_at_lotkas_root_and_outgrows_the_first_arrays():
    def daughters(growth):
        survival = quad(lambda age: np.exp(-(growth + MU) * age), 15, 45)[0]
        return GIRLS * FERTILITY * survival

    root = brentq(lambda x: daughters(x) - 1, 0, 0.1)
    long = je.simulate(model(), [0, 100, 160], 0.0, size=400, key=0, replicates=16)
    growth = np.log(long.population[:, 2] / long.population[:, 1]) / 60
    agrees(growth, root)
    assert scores(growth, 1.05 * root) > LIMIT
    assert long.population[:, 2].min() > 8  # The arrays have doubled three times.


def test_a_population_that_outgrows_the_limit_is_an_error(monkeypatch):
    monkeypatch.setattr("jaxepi._simulate.populations.run.MOST_SITES", 1000)
    with pytest.raises(ValueError, match="has grown to .* too many"):
        je.simulate(model(), [0, 160], 0.0, size=400, key=0)


# Migration.


def test_migration_scales_everything_alike():
    plain, scaled = runs(), runs(0.04)
    factor = xarray.DataArray(np.exp(0.04 * TS), dims="time")
    for name in ("population", "sizes", "infected"):
        close(scaled[name], plain[name] * factor, 1e-12)
    for name in ("prevalence", "incidence", "cumulative_incidence", "mean_degree"):
        close(scaled[name], plain[name], 1e-12)
    # An event counts for the weight at its own time, which lies between the reports'.
    for name in ("births", "infections", "cared for", "years well"):
        weights = (scaled[name].diff("time") / plain[name].diff("time")).values
        assert (weights > 1.05 * factor.values[:-1]).all()
        assert (weights < 0.95 * factor.values[1:]).all()


def one_group(migration, disease=None, mu=0.0):
    kind = je.Partnership(duration=1, degree=[0.4, 0.4, 0.2])
    network = je.Population({"all": 1}, {"any": kind}, mu, migration=migration)
    return je.PairSystem(network, disease or je.SI(0.0))


@release
def test_timed_migration_of_either_sign_has_its_closed_form():
    def size(t):
        return np.exp(0.2 * t - 0.02 * t**2)

    migration, years = je.Linear([0, 20], [0.2, -0.6]), {"years": je.Total("S")}
    run = je.simulate(one_group(migration), TS, 0.0, size=100, key=0, measures=years)
    close(run.population[0], size(TS), 1e-12)
    close(run.years[0], [quad(size, 0, t)[0] for t in TS], 1e-4)


@release
def test_migration_scales_neither_entrants_nor_a_target_that_is_a_count():
    target = je.Target(je.Count("treated"), 0.1, within=0.01)
    care = {"care": je.Transition("ill", "treated", target)}
    disease = hiv(
        beta=0.0,
        mortality=None,
        fertility=None,
        vertical=None,
        transitions=care,
        entering={"ill": 1.0},
    )
    options = {"size": 3000, "key": 0, "replicates": 20}
    found = je.simulate(one_group(0.06, disease, mu=0.3), TS, 0.5, **options)
    # N' = 0.3 - (0.3 - 0.06) N, from 1.
    has_mean(found.population, 1.25 - 0.25 * np.exp(-0.24 * TS))
    close(found["sizes"].sel(state="treated")[:, 1:].mean("replicate"), 0.1, 0.01)


# Interventions, starts and scenarios.


@release
def test_an_intervention_on_births_leaves_the_past_and_may_bring_new_mothers():
    base = je.PairSystem(people(fertility={MOTHERS: FERTILITY, "women 45+": 0}), hiv())
    plan = je.Intervention(
        at=5, set={"fertility.women 45+": 0.1, "migration": 0.02}, scale={"vertical": 0}
    )
    measures = MEASURES | {"late": je.Total("birth", group="45+")}
    before, after = (
        je.simulate(x, TS, 0.2, size=1000, key=0, measures=measures)
        for x in (base, plan(base))
    )
    # The report at 5 has the new rates already.
    totals = ["sizes", "births", "at birth", "events"]
    xarray.testing.assert_allclose(*(x[totals].head(time=2) for x in (before, after)))
    assert after["at birth"][0, 2] == after["at birth"][0, 1] > 0
    assert after.late[0, 2] > 0 and not before.late.any()
    simulated = 1000 * after.population[0, 2].item() / np.exp(0.02 * 15)
    close(simulated, round(simulated), 1e-9)


@release
def test_endemic_starts_and_outbreaks_leave_out_births_and_migration():
    full = je.replace(model(), {"migration": 0.03})
    bare = je.PairSystem(
        people(fertility=None, migration=None), hiv(fertility=None, vertical=None)
    )
    full, bare = (je.replace(x, {"beta": 0.3}) for x in (full, bare))
    starts = [je.simulate(x, [0], "endemic", size=500, key=0) for x in (full, bare)]
    xarray.testing.assert_equal(*(x["sizes"] for x in starts))
    assert starts[0].prevalence > 0
    options = {"size": 300, "key": 0, "cutoff": 10, "replicates": 20}
    outbreaks = [je.simulate_outbreaks(x, **options) for x in (full, bare)]
    xarray.testing.assert_equal(*outbreaks)
    assert outbreaks[0].probability > 0


@release
def test_a_scenario_seeds_its_curve_with_as_many_cases_as_its_runs(tmp_path):
    je.save_model(model(), path := tmp_path / "births.toml")
    with path.open("a", encoding="utf-8") as file:
        file.write("[epidemic]\ntimes = [0, 1]\n[simulate]\ninitial_cases = 100\n")
    found = je.load_scenario(path).simulate(size=1000, replicates=4).isel(time=0)
    close(found.prevalence * found.population, 0.1, 1e-12)
    close(found.deterministic_prevalence, 0.1, 0.02)


# Whole epidemics.


@release
def test_the_equations_are_exact_where_age_changes_no_rate():
    network = people(
        partnerships={"once": je.Encounters(rate=ENCOUNTERS)},
        debut=None,
        size=1e5,
        fertility={"women": je.Linear([0, 20], [0.12, 0.06])},
        entrants={"women": je.Linear([0, 20], [1, 2]), "men": 1},
        migration=je.Linear([0, 20], [-0.03, 0.05]),
    )
    target = je.Target(je.Count("treated"), je.Linear([0, 20], [0, 3e4]), within=1)
    disease = hiv(
        transitions={"care": je.Transition("ill", "treated", target)},
        vertical=CHANCES | {"treated": {"ill": je.Piecewise([10], [0.3, 0.1])}},
        entering={"treated": {"men": 0.05}},
        imported=0.005,
    )
    exact = je.PairSystem(network, disease)
    measures = {
        "births": je.Total("birth"),
        "birth rate": je.Rate("birth", among="well"),
        "at birth": je.Total(via="birth"),
        "from treated": je.Total(via="birth", source="treated", group="women"),
        "imported": je.Total(via="imported"),
        "deaths": je.Total("death"),
    }
    options = {"size": 4000, "key": 0, "replicates": 40, "measures": measures}
    found = je.simulate(exact, TS, 0.2, **options)
    solution = je.solve(exact, TS, 0.2, states=True, measures=measures)
    for name in CURVES.split():
        agrees(found[name][:, 1:], getattr(solution, name)[1:])
    by_state = np.sum(solution.states["sizes"], axis=2)
    agrees(found["sizes"].sum("age")[:, 1:], by_state[1:])
    for name, values in solution.measures.items():
        has_mean(found[name][:, 1:], np.asarray(values)[1:])


@release
def test_the_equations_are_exact_for_couples_who_migrate():
    kinds = {"steady": je.Partnership(duration=2, degree=0.7)}
    network = je.Population({"all": 1}, kinds, 0.05, migration=0.08)
    care = {"care": je.Transition("ill", "treated", 0.1, notify=1.0)}
    disease = hiv(beta=1.0, transitions=care, fertility=None, vertical=None)
    exact = je.PairSystem(network, disease)
    measures = {"infections": je.Total(), "cared for": je.Total("care")}
    options = {"size": 4000, "key": 0, "replicates": 40, "measures": measures}
    found = je.simulate(exact, TS, 0.2, **options)
    solution = je.solve(exact, TS, 0.2, measures=measures)
    for name in CURVES.split():
        agrees(found[name], getattr(solution, name))
    for name, values in solution.measures.items():
        has_mean(found[name], np.asarray(values))


@release
def test_bands_with_children_follow_exact_ages():
    network = people(ages=range(0, 50, 5), growth=0.02, migration=-0.01)
    banded = je.PairSystem(network, hiv())
    measures = {
        "births": je.Total("birth"),
        "adults": je.Share(group="15+"),
        "children": je.Count(group="0-14"),
        "at birth": je.Total(via="birth"),
        "deaths": je.Total("death"),
    }
    ts, options = [0, 15, 30], {"size": 5000, "key": 0, "replicates": 24}
    mean = je.simulate(banded, ts, 0.2, measures=measures, **options).mean("replicate")
    solution = je.solve(banded, ts, 0.2, measures=measures)
    close(solution.population, mean.population, 0.05)
    for name in measures.keys() - {"children"}:
        close(solution.measures[name][1:], mean[name][1:], 0.05)
    # Bands blur ages, so some of the first infected children leave before they are 15.
    early, late = np.asarray(solution.measures["children"])[1:] / mean.children[1:]
    close([early, late], [0.94, 1.0], atol=0.03)
