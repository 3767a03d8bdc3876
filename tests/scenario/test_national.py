"""The two forms of the national study, on an invented country."""

import tomllib
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import jaxepi as je
from jaxepi._scenario import file as scenario
from jaxepi._scenario import fitting, joint

STUDY = Path(__file__).parents[2] / "fits" / "national.toml"
ADULTS = STUDY.with_name("national-adults.toml")
COUNTS = {year: 4000 * (year - 2002) for year in range(2006, 2018)}
BLANK = (*range(1995, 2006), 2010, 2011)


def write_tables(folder):
    ages, years = np.arange(0, 101, 5), range(1950, 2021, 5)
    place = {"country_code": 1, "name": "Northland"}
    bands = [*(f"{x}-{x + 4}" for x in ages[:-1]), "100+"]
    people = {x: 400.123 * np.exp(0.025 * (x - 1980) - 0.04 * ages) for x in years}
    deaths = 0.003 + 1e-4 * np.exp(0.085 * ages)
    rates = {f"{x}-{x + 5}": deaths for x in range(1950, 2040, 5)}
    folder.mkdir()
    for sex in "FM":
        for name, labels, values in (("pop", bands, people), ("mx", ages, rates)):
            table = pd.DataFrame(place | {"age": labels} | values)
            table = table.round(3 if name == "pop" else 6)
            table.to_csv(folder / f"{name}{sex}.txt", sep="\t", index=False)
    earlier, later = ([f"{x}-{x + 5}" for x in xs] for xs in (years[:-1], (2020, 2025)))
    by_age = {"age": bands[3:10]} | dict.fromkeys(earlier, [10, 25, 25, 20, 10, 7, 3])
    for name, columns in {
        "tfr": dict.fromkeys(earlier, [5.5]),
        "tfrprojMed": dict.fromkeys(later, [5.0]),
        "percentASFR": by_age,
        "migration": dict.fromkeys(earlier, [-20]),
    }.items():
        table = pd.DataFrame(place | columns)
        table.to_csv(folder / f"{name}.txt", sep="\t", index=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("countries")
    write_tables(folder / "wpp2019")

    def write(name, header, rows):
        lines = (f"Northland,{sex},{row}" for sex in ("women", "men") for row in rows)
        (folder / name).write_text("\n".join([f"country,sex,{header}", *lines]))

    counts = [f"{x},,0.2" for x in BLANK]
    counts += [f"{year},{x}," for year, x in COUNTS.items() if year not in BLANK]
    write("on-treatment.csv", "year,on_treatment,share_of_eligible", counts)
    write("entrants-with-hiv.csv", "year,prevalence_at_15", ["1985,0", "2015,0.01"])
    children = [f"{year},Northland,{300 * (year - 2004)}" for year in range(2010, 2019)]
    (folder / "unaids-2019-treatment.csv").write_text(
        "\n".join(["year,country,Number of children (0-14) receiving ART", *children])
    )
    surveys = [
        f"{year},{age}-{age + 4},{(age - 15) / 200},400.5,{0.01 * (age > 15)},,,500"
        for year in (2005, 2010, 2016, 2017)
        for age in range(15, 60, 5)
    ]
    write("prevalence.csv", "year,age,prevalence,effective_n,se,lower,upper,n", surveys)
    return folder


@pytest.mark.parametrize("study", [STUDY, ADULTS])
def test_it_holds_out_the_last_surveys_and_frees_only_known_parameters(folder, study):
    loaded = scenario.load(str(study), data=folder, location="Northland")
    assert not loaded.warnings and "Zambia" not in loaded.text
    fitting.plan(loaded)
    series = joint.read(loaded, folder)
    assert len(series) == 14
    for x in series:
        assert x.data.time.tolist() == [2005.5, 2010.5]
        assert x.data.tested.tolist() == [400.5, 400.5]
        assert x.held_out.time.tolist() == [2016.5, 2017.5]


@pytest.mark.release
def test_treatment_begins_late_meets_the_counts_and_has_no_cliff(folder):
    model = je.load_scenario(STUDY, data=folder, location="Northland").model
    years, women = np.arange(1985, 2041), je.Count("treated", group="women 15+")
    measures = {"treated": women, "infected": je.Count(group="women 15+")}
    solution = je.solve(model, years, 0.012, measures=measures)
    treated = pd.Series(np.asarray(solution.measures["treated"]), years)
    assert treated.loc[:2002].max() < 1
    at_end_of_year = treated[[year + 1 for year in COUNTS]]
    np.testing.assert_allclose(at_end_of_year, list(COUNTS.values()), rtol=0.05)
    # The number falls in the end, with that of the infected, but their coverage holds.
    coverage = treated / np.asarray(solution.measures["infected"])
    assert coverage.loc[2018:].diff().min() > 0


@pytest.mark.release
def test_adolescents_have_hiv_from_birth_and_treating_mothers_lessens_that(folder):
    model = je.load_scenario(STUDY, data=folder, location="Northland").model
    option = tomllib.loads(STUDY.read_text())["interventions"]["Treat more mothers"]
    measures = {"10-14": je.Share(group="10-14"), "born": je.Total(via="birth")}
    measures["children"] = je.Total(group="0-14")
    before, after = (
        je.solve(x, [1985, 2005, 2030, 2031], 0.012, measures=measures).measures
        for x in (model, je.Intervention(**option)(model))
    )
    assert before["10-14"][0] < 1e-12 and 1e-3 < before["10-14"][1] < 0.05
    np.testing.assert_allclose(before["born"], before["children"], atol=1e-6)
    assert 0.55 < np.diff(after["born"])[-1] / np.diff(before["born"])[-1] < 0.95


def test_the_two_forms_have_the_same_adults_and_priors():
    whole, adults = (tomllib.loads(x.read_text()) for x in (STUDY, ADULTS))
    for keys in "data", "fit.free", "model.network.partnerships", "model.disease.beta":
        ours, theirs = (reduce(dict.get, keys.split("."), x) for x in (whole, adults))
        assert (ours | theirs if keys == "fit.free" else theirs) == ours


@pytest.mark.parametrize(("age", "published"), [(20, 12.5), (27.5, 11.1), (50, 7.9)])
def test_untreated_survival_has_the_medians_that_are_cited(age, published):
    disease = tomllib.loads(STUDY.read_text())["model"]["disease"]
    transitions, step = disease["transitions"], 0.05
    settling, rate = (transitions[x]["rate"] for x in ("settling", "progression"))
    factors = [rate["age"]["15-24"], 1, rate["age"]["35-44"], rate["age"]["45+"]]
    alive, years = np.array([1.0, 0, 0]), 0.0
    while alive.sum() > 0.5:
        onward = rate["base"] * factors[np.digitize(age + years, [25, 35, 45])]
        leaving = np.array([settling, onward, disease["mortality"]["late"]["5+"]])
        alive = expm(step * (np.diag(leaving[:2], -1) - np.diag(leaving))) @ alive
        years += step
    assert years == pytest.approx(published, rel=0.05)
