"""The yearly indicators, against closed forms, identities and plain solves."""

import dataclasses

import jax
import numpy as np
import pytest
import tiny
import xarray as xr
from helpers import close, si, sir

import jaxepi as je

GROUPS = ["all", "women", "young men"]
SEEDING = {"start": 0, "initial_prevalence": 0.02}
FORCE, DYING, SEED, SIZE = 0.05, 0.2, 0.1, 1000.0


def imported(force=FORCE):
    """A closed population whose only infections come from outside, at a fixed rate."""
    kinds = {"steady": je.Partnership(duration=2, degree=0.5)}
    people = je.Population({"women": 0.4, "men": 0.6}, kinds, mu=0, size=SIZE)
    disease = je.Disease(
        0.0,
        ["well", "ill"],
        {"well": "ill"},
        {"ill": 1},
        mortality={"ill": DYING},
        imported=force,
    )
    return je.PairSystem(people, disease)


def closed_form(years, force=FORCE):
    def well(t):
        return SIZE * (1 - SEED) * np.exp(-force * t)

    def ill(t):
        later = force * (well(t) - well(0) * np.exp(-DYING * t)) / (DYING - force)
        return SIZE * SEED * np.exp(-DYING * t) + later

    def living(t):
        return well(t) + ill(t)

    middle = years + 0.5
    return {
        "population": living(middle),
        "infected": ill(middle),
        "prevalence": ill(middle) / living(middle),
        "infections": well(years) - well(years + 1),
        "incidence": force + 0 * middle,
        "deaths": living(years) - living(years + 1),
    }


@pytest.fixture(scope="module")
def fit():
    times = np.array([2003.0, 2006.0, 2010.0])
    shares = closed_form(times - 2000.5)["prevalence"]
    data = je.PrevalenceData(times, shares.round(2), [500] * 3)
    series = {je.Share(group="women"): data, je.Share(group="men"): data}
    free = {"imported": (0.01, 0.15)}
    fitted = je.fit(imported(), series, free, start=2000, initial_prevalence=SEED)
    fitted.draws(7, 120)
    return fitted


@pytest.mark.parametrize(
    "backend", ["native", pytest.param("jax", marks=pytest.mark.release)]
)
def test_each_indicator_has_its_closed_form(force, backend):
    force(backend)
    years = np.array([2030, 2000, 2001, 2012])
    yearly = je.indicators(imported(), years, ["all", "women"], initial_prevalence=SEED)
    assert yearly.year.values.tolist() == years.tolist()
    assert list(yearly) == list(closed_form(years))
    for name, expected in closed_form(years - 2000).items():
        close(yearly[name].sel(group="all"), expected, rtol=1e-7)
        share = 1 if name in ("prevalence", "incidence") else 0.4
        close(yearly[name].sel(group="women"), share * expected, rtol=1e-7)


def test_the_years_and_the_groups_add_up_to_the_totals_under_an_intervention():
    model = je.Intervention(10.25, scale={"beta": 0.5})(tiny.model())
    yearly = je.indicators(model, range(30), GROUPS, **SEEDING)
    totals = {"infections": je.Total(), "deaths": je.Total("death")}
    solution = je.solve(model, [30], measures=totals, **SEEDING)
    for name in totals:
        close(yearly[name].sel(group="all").sum(), solution.measures[name][0], 1e-7)
    for name in ("population", "infected", *totals):
        close(yearly[name][:, 1:].sum("group"), yearly[name][:, 0], 1e-9)


def test_the_uninfected_include_the_recovered():
    model, ts = sir(beta=0.8, gamma=0.3), np.linspace(6, 7, 401)
    yearly = je.indicators(model, 6, "all", **SEEDING)
    curves = je.solve(model, ts, **SEEDING)
    person_years = np.trapezoid(1 - curves.prevalence, ts)
    infections = curves.cumulative_incidence[-1] - curves.cumulative_incidence[0]
    assert curves.recovered[0] > 0.05
    close(yearly.incidence, [[infections / person_years]], rtol=1e-6)


def test_an_endemic_start_gives_the_steady_state_in_every_year():
    steady = je.equilibrium(tiny.model())
    yearly = je.indicators(tiny.model(), [1990, 2020], initial_prevalence="endemic")
    close(yearly.prevalence, steady.prevalence, 1e-7)
    close(yearly.incidence, steady.incidence / (1 - steady.prevalence), 1e-7)


def test_a_small_year_after_a_large_total_keeps_its_digits_in_float32():
    with jax.enable_x64(False):
        yearly = je.indicators(
            imported(0.5), 2030, ["all", "women"], initial_prevalence=SEED, start=2000
        )
    expected = closed_form(30, 0.5)["infections"]
    assert expected < 2e-7 * SIZE
    close(yearly.infections.sel(group="all"), expected, rtol=1e-4)


def test_a_limit_that_float32_meets_is_not_refused_in_float64():
    with jax.enable_x64(False):
        kinds = {"once": je.Encounters(rate=0.1, acts=10)}
        model = je.PairSystem(je.Population({"all": 1}, kinds, 0.03), je.SI(0.1))
        yearly = je.indicators(model, 0)
    # Each encounter infects, so the force of infection is the rate times prevalence.
    close(yearly.incidence, 0.1 * yearly.prevalence, rtol=1e-3)


def test_a_fits_intervals_are_those_of_its_own_draws_one_by_one(fit):
    years = np.array([2002, 2020])
    yearly = je.indicators(fit, years, ["all", "women"]).sel(group="all")
    assert (yearly.draws, yearly.failed_draws) == (120, 0)
    drawn = closed_form(years - 2000, fit.draws(7, 120)["imported"].values[:, None])
    for name, best in closed_form(years - 2000, fit.estimates["imported"]).items():
        close(yearly[name], best, rtol=1e-7)
        ends = [yearly[f"{name}_lower"], yearly[f"{name}_upper"]]
        close(ends, np.quantile(drawn[name], [0.025, 0.975], axis=0), rtol=1e-5)


def test_a_fit_with_an_endemic_start_has_steady_intervals():
    data = je.PrevalenceData([2000, 2005], [0.6, 0.62], [500] * 2)
    fit = je.fit(si(), data, {"beta": (0.03, 0.3)}, initial_prevalence="endemic")
    yearly = je.indicators(fit, [2000, 2020])
    assert yearly.draws == 1000
    betas = fit.draws(0, 1000)["beta"].values
    steady = je.sweep(si(), {"beta": np.unique(betas)}, ["endemic_prevalence"])
    low, high = np.quantile(steady.endemic_prevalence.sel(beta=betas), [0.025, 0.975])
    close(yearly.prevalence_lower, low, rtol=1e-6)
    close(yearly.prevalence_upper, high, rtol=1e-6)


def test_a_target_that_is_missed_draws_a_warning():
    target = je.Target(je.Count("on drugs"), 0.9, within=0.5)
    care = {"care": je.Transition("untreated", "on drugs", target)}
    model = je.PairSystem(tiny.population(), tiny.disease(transitions=care))
    with pytest.warns(UserWarning, match="The target of care.rate is not met"):
        assert "is not met" in je.indicators(model, 20, **SEEDING).warnings


def with_impossible_draws(fit, count):
    ((drawing, drawn),) = fit._drawn.items()
    values = drawn.values.copy()
    values[:count, 0] = -1
    return dataclasses.replace(fit, _drawn={drawing: drawn._replace(values=values)})


def test_draws_that_fail_are_left_out_and_counted(fit):
    with pytest.warns(RuntimeWarning, match="3 of the fit's 120 draws could not"):
        yearly = je.indicators(with_impossible_draws(fit, 3), 2005, ["all", "women"])
    assert (yearly.draws, yearly.failed_draws) == (117, 3)
    rest = fit.draws(7, 120)["imported"][3:]
    close(yearly.incidence_upper, np.quantile(rest, 0.975), rtol=1e-5)
    assert "could not" in je.tables(yearly)["indicators"].warnings[0]
    with pytest.raises(ValueError, match="All of the fit's 120 draws"):
        je.indicators(with_impossible_draws(fit, 120), 2005, ["all", "women"])


def test_a_fit_brings_its_own_seeding(fit):
    with pytest.raises(ValueError, match="brings its own seeding"):
        je.indicators(fit, 2005, initial_prevalence=0.1)
    with pytest.raises(ValueError, match="1999 begins before the epidemic's start"):
        je.indicators(fit, [1999, 2005])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"years": []}, "a year or a list"),
        ({"years": [[1, 2]]}, "a year or a list"),
        ({"years": "2020"}, "years must be a number"),
        ({"years": [1, np.nan]}, "years"),
        ({"years": [3, 3]}, "years has 3 more than once"),
        ({"years": 0, "start": 0.5}, "Begin the years at 1 or later"),
        ({"groups": []}, "groups must be a name or a list"),
        ({"groups": ["men", "men"]}, "'men' more than once"),
        ({"groups": "boys"}, "'boys' in groups picks nobody"),
        ({"groups": "men 15-24"}, "give the Population ages"),
        ({"subject": "model"}, "Expected a model or a Fit"),
        (
            {"subject": je.RenewalSystem(si().network, si().disease)},
            "Use PairSystem or",
        ),
        ({"subject": je.PSystem(je.StaticNetwork(3), je.SI(1))}, "or a Network"),
        ({"subject": je.Intervention(1, scale={"beta": 0})(si())}, "before the start"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        je.indicators(**{"subject": tiny.model(), "years": 5} | arguments)


def test_the_table_the_figure_and_the_page_show_them(fit, tmp_path):
    yearly = je.indicators(fit, range(2000, 2030), ["women", "all"])
    yearly.to_netcdf(tmp_path / "kept.nc", engine="h5netcdf")
    table = je.tables(xr.load_dataset(tmp_path / "kept.nc"))["indicators"]
    assert list(table)[:4] == ["year", "group", "population", "population_lower"]
    row = table.set_index(["year", "group"]).loc[2010, "women"]
    assert row.deaths_upper == yearly.deaths_upper.sel(year=2010, group="women")
    axes = je.plot.overview(yearly).axes
    assert len(axes) == 9
    close(axes[0].lines[0].get_ydata(), yearly.infected.sel(group="all"))
    assert len(je.plot.overview(yearly.sel(year=[2010])).axes) == 3
    je.report(tmp_path / "a.html", yearly, labels={"women": "<b>$a$ & b</b>"})
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    percent = 100 * yearly.prevalence.sel(year=2029, group="all").item()
    assert f"In 2029, the prevalence in everyone is {percent:.3g}%" in page
    assert "<td>&lt;b&gt;$a$ &amp; b&lt;/b&gt;</td>" in page
    assert "<b>" not in page
