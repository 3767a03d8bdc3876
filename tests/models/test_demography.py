"""Growth, moves and ages: reference values, a published model, and identities."""

import functools

import numpy as np
import pytest
import structured
from helpers import close, differences
from structured import DEMOGRAPHY

import jaxepi as je

release = pytest.mark.release
SEXES, TS = ("women", "men"), np.array([0.0, 10, 20, 40])
SIT = {
    "states": ["susceptible", "infected", "treated"],
    "infection": {"susceptible": "infected"},
    "infectiousness": {"infected": 1, "treated": 0.1},
    "transitions": {"care": je.Transition("infected", "treated", 0.05)},
}


def people(groups=None, mu=0.03, capacity=1, degree=0.6, age_gap=None, **more):
    kind = je.Partnership(
        between=SEXES, duration=2, degree=degree, capacity=capacity, age_gap=age_gap
    )
    return je.Population(groups or dict.fromkeys(SEXES, 1), {"any": kind}, mu, **more)


def model(beta=0.6, **more):
    return je.PairSystem(people(**more), je.Disease(beta, **SIT))


@functools.cache
def aged():
    """Three bands, growth and moves."""
    return model(
        groups={"women low": 0.8, "women high": 0.2, "men": 1},
        mu={"15-34": 0.01, "35+": 0.06},
        degree={"women low": 0.5, "women high": 0.7, "men": 0.55},
        age_gap=je.AgeGap(3, 4),
        ages=[15, 25, 35],
        growth=0.02,
        size=1000,
        moves={"turnover": je.Move("high", "low", 0.1, balanced=True)},
    )


def sizes(model, ts=TS, seed=0.05):
    return je.solve(model, ts, seed, states=True, rtol=1e-9).to_xarray()["sizes"]


@pytest.mark.parametrize("backend", ["native", pytest.param("jax", marks=release)])
@pytest.mark.parametrize(
    "case", ["knight", "turnover", "programme", pytest.param("aged", marks=release)]
)
@pytest.mark.filterwarnings("ignore:The target")
def test_reference_curves(case, backend, monkeypatch):
    monkeypatch.setenv("JAXEPI_BACKEND", backend)
    expected = DEMOGRAPHY[case]["PairSystem"]
    size = DEMOGRAPHY[case]["population"].get("size", 1)
    found = je.solve(
        structured.model(case),
        expected["times"],
        expected["initial_prevalence"],
        states=True,
        measures={"infections": je.Total()},
    )
    table = np.array(expected["sizes"])
    everyone = table.sum(axis=tuple(range(1, table.ndim)), keepdims=True)
    close(np.array(found.states["sizes"]) / size / everyone, table / everyone, 0, 1e-6)
    close(found.measures["infections"] / size, expected["infections"], 2e-6, 1e-6)


@pytest.mark.parametrize("case", ["turnover", pytest.param("aged", marks=release)])
def test_reference_networks(case):
    expected, found = DEMOGRAPHY[case]["network"], structured.population(case)
    found = found.statistics()
    close(found.share, expected["shares"], 1e-8)
    for kind, degree in expected["degree"].items():
        close(found.degree.sel(kind=kind), degree, 1e-8)


@pytest.mark.parametrize(
    ("turnover", "published"), [(1, [21.6, 10.3, 3.2]), (0, [21.9, 9.3, 2.4])]
)
def test_knight_et_al_2020(turnover, published):
    knight = structured.model("knight")
    rates = {k: x for k, x in je.parameters(knight).items() if " and " in k}
    knight = je.replace(knight, {k: x * turnover for k, x in rates.items()})
    shares = {x: je.Share(group=x) for x in ("high", "medium", "low")}
    found = je.equilibrium(knight, measures=shares).measures
    close([100 * found[x] for x in shares], published, atol=0.051)


def test_people_are_conserved_and_keep_their_shares():
    found = sizes(aged()).sum("state")
    assert found.age.values.tolist() == ["15-24", "25-34", "35+"]
    share = aged().network.statistics().share.values
    close(found, 1000 * np.exp(0.02 * TS)[:, None, None] * share, 1e-7)


def test_the_bands_hold_what_five_exponential_steps_leave():
    passing = (0.5 / (0.5 + 0.02 + 0.01)) ** 5
    expected = (1 - passing) / 0.03 * np.array([1, passing])
    expected = np.append(expected, passing**2 / 0.08)
    found = aged().network.statistics().share.sum("group")
    close(found, expected / expected.sum(), 1e-12)


def test_entrants_follow_their_ratio_to_the_start():
    census = je.Linear([0, 40], [500, 1500])
    found = sizes(model(entrants=census, size=10)).sum(["group", "state"])
    slope, mu = 2 / 40, 0.03
    close(found, 10 * (1 + slope * (TS - (1 - np.exp(-mu * TS)) / mu)), 1e-7)


def test_a_timed_mu_starts_from_the_rates_of_the_start():
    found = sizes(model(mu=je.Piecewise([10], [0.03, 0.06]))).sum(["group", "state"])
    close(found, 0.5 + 0.5 * np.exp(-0.06 * np.maximum(TS - 10, 0)), 1e-7)


def test_the_defaults_written_out_change_nothing():
    kind = {"capacity": 3, "degree": 1.2}
    written = model(**kind, mu={"women": 0.03, "men": 0.03}, growth=0, size=1)
    close(sizes(written), sizes(model(**kind)), atol=1e-8)


@release
def test_moves_between_alike_groups_change_nothing():
    groups = {"women a": 0.7, "women b": 0.3, "men a": 0.5, "men b": 0.5}
    # Without the return flow, one group would hold more of those who entered single.
    moves = {"m": je.Move("a", "b", 0.3, balanced=True)}
    moving = model(groups=groups, capacity=2, moves=moves)
    close(sizes(moving).sum("group"), sizes(model(capacity=2)).sum("group"), atol=1e-8)


@release
def test_ages_that_change_nothing_give_the_model_without_ages():
    """With encounters alone there is no closure, and no time is needed to partner."""
    kinds = {"any": je.Encounters(rate=1.0)}
    plain, banded = (
        je.PairSystem(je.Population({"all": 1}, kinds, 0.03, ages=x), je.SI(0.2))
        for x in (None, [15, 20, 25])
    )
    close(sizes(banded).sum("age"), sizes(plain), atol=1e-8)
    close(je.r0(banded), 0.2 / 0.03, 1e-8)
    close(sizes(model(ages=[15, 25, 35])).sum("age"), sizes(model()), rtol=0, atol=0.02)


def test_a_move_is_an_event():
    measures = {"rate": je.Rate("turnover", group="high"), "all": je.Total("turnover")}
    found = je.solve(aged(), TS, 0.05, measures=measures).measures
    high = aged().network.statistics().share.sel(group="women high").sum().item()
    close(found["rate"], 0.1, 1e-9)
    close(found["all"], 0.1 * 1000 * high * np.expm1(0.02 * TS) / 0.02, 1e-6)


@release
def test_thresholds_and_the_steady_state_are_those_of_the_curves():
    early = je.solve(aged(), [0, 500, 501], 1e-14, rtol=1e-10).prevalence
    close(je.growth_rate(aged()), np.log(early[2] / early[1]), 1e-4)
    late = je.solve(aged(), [0, 6000], 0.05, rtol=1e-10).prevalence[-1]
    close(je.endemic_prevalence(aged()), late, 1e-7)
    close(je.solve(aged(), TS, "endemic").prevalence, late, 1e-6)
    critical = je.replace(aged(), {"beta": je.critical_value(aged(), "beta")})
    close([je.r0(critical), 1 + je.growth_rate(critical)], 1, 1e-7)


@release
@pytest.mark.parametrize("backend", ["native", "jax"])
def test_slopes_and_sweeps(backend, monkeypatch):
    monkeypatch.setenv("JAXEPI_BACKEND", backend)
    names = ["growth", "turnover.rate", "any.age_gap.mean", "mu.35+", "size"]
    here = np.array([je.parameters(aged())[x] for x in names])
    measure = {"x": je.Count(group="women 15-24")}

    def cases(model):
        return je.solve(model, TS, 0.05, measures=measure, rtol=1e-10).measures["x"][-1]

    def at(values):
        return cases(je.replace(aged(), dict(zip(names, values, strict=True))))

    options = {"ts": TS, "initial_prevalence": 0.05, "gradients": names}
    swept = je.sweep(aged(), {"growth": [0.02, 0.03]}, measure, **options)
    slopes = [swept[f"d_x_d_{x}"][0, -1] for x in names]
    close(slopes, expected := differences(at, here, 1e-3 * here), 1e-5)
    found = je.sensitivity(cases, aged()).derivative
    close([found[x] for x in names], expected, 1e-5)
    close(swept.x[:, -1], [at(here), at([0.03, *here[1:]])], 1e-5)


def test_a_state_that_no_band_holds_at_first_can_be_infected():
    # Pairs with a susceptible member reach the older bands before any such people do.
    found = je.solve(aged(), TS, 1.0, states=True)
    assert (
        found.ok and found.states["sizes"].min() > -1e-7 * found.states["sizes"].max()
    )
    close(found.prevalence, je.solve(aged(), TS, 1 - 1e-6).prevalence, atol=1e-4)


def test_the_narrower_span_wins():
    degree = {"15+": 0.3, "25-34": 0.5, "women 35+": 0.2, "men 35+": 0.2}
    kinds = {"any": je.Encounters(rate=degree)}
    found = je.Population(dict.fromkeys(SEXES, 1), kinds, 0.03, ages=[15, 25, 35])
    close(found.statistics().new_partners[0], [[0.3, 0.5, 0.2]] * 2, 1e-12)


def test_the_variables_grow_with_the_bands_and_not_with_their_square():
    gap = je.AgeGap(0, 1, limits=(-2, 2))
    few, many = (model(ages=range(15, 15 + 2 * n, 2), age_gap=gap) for n in (10, 20))
    assert many._size < 2.2 * few._size


RISKS = dict.fromkeys(["women low", "women high", "men low", "men high"], 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ages": [15, 20, 30]}, "equal width"),
        ({"ages": [15, 20.5, 26]}, "whole"),
        ({"ages": [15, 25, 35], "mu": {"15-29": 0.01, "30+": 0.1}}, "15, 25, 35"),
        ({"moves": {"m": je.Move("women", "men", 0.1)}}, "side"),
        ({"moves": {"m": je.Move("rich", "men", 0.1)}}, "rich"),
        (
            {
                "groups": RISKS,
                "capacity": {"low": 1, "high": 2},
                "moves": {"m": je.Move("high", "low", 0.1)},
            },
            "capacit",
        ),
        ({"age_gap": je.AgeGap(3, 4)}, "ages"),
        (
            {"ages": [15, 25, 35], "age_gap": je.AgeGap(10, 1)},
            "leaves 'men 15-24' without partners",
        ),
        (
            {"ages": [15, 25, 35], "degree": {"women": 0.99, "men 15-34": 0.99}},
            "free sites",
        ),
        ({"growth": -0.05}, "would rise for ever"),
        ({"entrants": 0}, "entrants is 0"),
    ],
)
def test_bad_input_names_its_cause(arguments, words):
    with pytest.raises(ValueError, match=words):
        people(**arguments)


def test_what_cannot_take_growth_names_what_can():
    with pytest.raises(ValueError, match="PairSystem"):
        je.PSystem(people(growth=0.02), je.SI(0.3))
    with pytest.raises(ValueError, match="needs independent sites"):
        people(growth=0.02, degree=[0.5, 0.5])


@release
@pytest.mark.parametrize("degree", [0.6, [0.4, 0.6]])
def test_p_system_and_dependence_take_a_size_and_a_timed_mu(degree):
    timed = {"size": 50, "mu": je.Linear([5, 20], [0.03, 0.05])}
    found = je.PSystem(people(degree=degree, **timed), je.Disease(0.6, **SIT))
    close(sizes(found), sizes(model(**timed)), atol=1e-5)


@release
def test_a_fit_by_age_recovers_its_values_and_is_saved_whole(tmp_path):
    shares = {x: je.Share(group=x) for x in ("women 15-24", "women 25+", "men")}
    truth = je.solve(aged(), TS, 0.05, measures=shares).measures
    data = {
        x: je.PrevalenceData(TS[1:], truth[k][1:], tested=[10**5] * 3)
        for k, x in shares.items()
    }
    free = {"beta": (0.2, 2), "any.age_gap.mean": (0, 8)}
    guess = je.replace(aged(), {"beta": 0.9, "any.age_gap.mean": 5})
    fit = je.fit(guess, data, free, start=0, initial_prevalence=0.05, starts=1)
    close(list(fit.estimates.values()), [0.6, 3], 2e-3)
    fit.save(tmp_path / "fit.json")
    assert repr(je.load_fit(tmp_path / "fit.json").model) == repr(fit.model)


@release
def test_the_simulator_agrees_on_turnover():
    turnover, ts = structured.model("turnover"), [0, 20, 40]
    runs = je.simulate(turnover, ts, 0.01, size=20_000, key=0, replicates=8)
    close(
        runs.prevalence.mean("replicate"), je.solve(turnover, ts, 0.01).prevalence, 0.06
    )
    close(
        runs.population.mean("replicate"), je.solve(turnover, ts, 0.01).population, 0.01
    )
    expected = turnover.network.statistics().degree.sel(kind=["steady", "casual"])
    close(runs.mean_degree.isel(time=0).mean("replicate"), expected, 0.04)


@release
def test_the_simulator_reports_exact_ages():
    runs = je.simulate(aged(), TS, 0.05, size=20_000, key=0, replicates=4)
    runs, found = runs.mean("replicate"), sizes(aged())
    close(runs["sizes"].sum(["group", "age"]), found.sum(["group", "age"]), 0.1, 5)
    # With exact ages, a band holds those who entered 0 to 10, or 10 to 20, years ago.
    stay = np.exp(-0.3)
    expected = np.array([(1 - stay) / 0.03, stay * (1 - stay) / 0.03, stay**2 / 0.08])
    bands = runs["sizes"].isel(time=-1).sum(["group", "state"])
    close(bands / bands.sum(), expected / expected.sum(), 0.02)
    assert 1 < runs.age_gap_mean.mean() < 4
