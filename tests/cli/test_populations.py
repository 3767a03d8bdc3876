"""Scenarios on a population and a disease graph."""

import contextlib
import json
import tomllib
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from helpers import close
from hypothesis import given, settings
from hypothesis import strategies as st
from test_scenario_files import JUNK, places

import jaxepi as je
from jaxepi._cli import main, terminal
from jaxepi._cli.solve import _scenario
from jaxepi._report.parts import Table
from jaxepi._scenario import file as scenario
from jaxepi._scenario import fitting as fit_plan
from jaxepi._scenario import sweeping as sweep_plan

# Nothing is in alphabetical order, one group's name picks both, and a state and a
# transition are named like tables.
SMALL = """version = 1
[model]
kind = "PairSystem"
[model.network]
kind = "Population"
mu = 0.03
groups = { "men high" = 1, men = 3 }
[model.network.partnerships."one off"]
kind = "Encounters"
rate = { high = 2 }
acts = 0.1
[model.network.partnerships.long]
kind = "Partnership"
duration = 2
degree = { "men high" = 0.8, men = 0.5 }
[model.disease]
kind = "Disease"
beta = { men = 0.5, "men high" = { kind = "Piecewise", times = [9], values = [1, 2] } }
states = ["well", "disease", "cared"]
infection = { well = "disease" }
infectiousness = { disease = 1, cared = 0.1 }
transitions.network = { source = "disease", target = "cared", rate = 0.1 }
[epidemic]
initial_prevalence = { "men high" = 0.01 }
times = [0, 5, 10, 20]
[measures."new cases"]
kind = "Rate"
group = "high"
[measures.care]
kind = "Share"
states = "cared"
[sweep]
outputs = ["new cases", "prevalence"]
[sweep.grid]
"long.degree.men high" = [0.6, 0.8]
"initial_prevalence.men high" = [0.01, 0.02]
long.capacity = [1]
"""
SEED = '{ "men high" = 0.01 }'
FIT = """[data]
file = "d.csv"
[fit]
starts = 1
free = { "one off.acts" = [0.01, 0.9] }
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SMALL)


def expected():
    population = je.Population(
        {"men high": 1, "men": 3},
        {
            "one off": je.Encounters(rate={"high": 2}, acts=0.1),
            "long": je.Partnership(duration=2, degree={"men high": 0.8, "men": 0.5}),
        },
        mu=0.03,
    )
    disease = je.Disease(
        beta={"men": 0.5, "men high": je.Piecewise([9], [1, 2])},
        states=["well", "disease", "cared"],
        infection={"well": "disease"},
        infectiousness={"disease": 1, "cared": 0.1},
        transitions={"network": je.Transition("disease", "cared", 0.1)},
    )
    return je.PairSystem(population, disease)


def planned(text):
    return sweep_plan.plan(scenario.parse("", text))


def test_the_tables_give_the_library_s_model():
    plan = planned(SMALL)
    assert eqx.tree_equal(plan.model, expected())
    assert plan.outputs == {
        "new cases": je.Rate(group="high"),
        "prevalence": "prevalence",
    }
    assert plan.options["initial_prevalence"] == {"men high": 0.01}
    assert plan.grid["long.capacity"].dtype.kind == "i"


def test_a_copy_keeps_the_order():
    flags = {"network": {"mu": 0.02}, "disease": {}, "epidemic": {}}
    copy = scenario.parse("", _scenario("s.toml", flags, None).text)
    network = copy.model().network
    assert (list(network.groups), network.mu) == (["men high", "men"], 0.02)
    assert list(network.partnerships) == ["one off", "long"]
    assert list(copy.measures) == ["new cases", "care"]


def test_a_list_of_degrees_and_an_endemic_start():
    text = SMALL.replace("men = 0.5 }", "men = [0.5, 0.5] }").replace(SEED, '"endemic"')
    plan = planned(text.replace('"initial_prevalence.men high"', "network.rate"))
    assert plan.model.network.partnerships["long"].degree["men"].tolist() == [0.5, 0.5]
    assert plan.options["initial_prevalence"] == "endemic"
    with pytest.raises(ValueError, match="Give it a number there"):
        planned(text.replace('"initial_prevalence.men high"', "initial_prevalence"))


def test_a_disease_on_a_network_from_statistics():
    tables = tomllib.loads(SMALL)
    figures = {"n": 1, "mean_duration": 2, "lifetime_partners": 8, "mu": 0.025}
    tables["model"]["network"] = {"kind": "Network"} | figures
    tables["model"]["disease"]["beta"] = 0.5
    point = {"mean_duration": 3.0, "network.rate": 0.3, "susceptibility.well": 0.7}
    tables["sweep"] = {"grid": {name: [x] for name, x in point.items()}}
    del tables["epidemic"], tables["measures"]
    found = je.parameters(planned(tomli_w.dumps(tables)).model(**point))
    close([found["network.rate"], found["susceptibility.well"]], [0.3, 0.7], rtol=1e-15)


def test_a_bad_point_among_many():
    axis = '"long.degree.men high" = { from = 0.5, to = 1.1, points = 61 }'
    with pytest.raises(ValueError, match="bad point, long.degree.men high = 1\\."):
        planned(f"{SMALL.partition('[sweep.grid]')[0]}paired = true\ngrid.{axis}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('kind = "Encounters"', "", 'partnerships."one off"] needs a kind'),
        ("duration", "durations", "partnerships.long] key 'durations'. Did you mean"),
        ("{ high = 2 }", "{ hihg = 2 }", "[model.network], 'hihg' in one off.rate"),
        ('"men high" = 0.8', '"men high" = 1.2', "long.degree"),
        ('kind = "Piecewise",', "", 'beta."men high"] needs a kind. Add kind = "Piece'),
        ('target = "cared"', 'target = "carde"', "[model.disease], in the transition"),
        (", rate = 0.1", "", "[model.disease.transitions.network] needs rate"),
        ("{ source", '{ kind = "Transition", source', "A transition has no kind"),
        ("acts = 0.1", "acts = 2", "Lower one off.acts"),
        (SEED, "{ women = 0.01 }", "[epidemic], 'women' in initial_prevalence"),
        (SEED, "{ men = 2 }", "initial_prevalence.men must be a probability"),
        (SEED, '"steady"', 'or "endemic"'),
        ('group = "high"', 'via = "lung"', '[measures."new cases"], in Rate'),
        ('"Share"', '"Shares"', "[measures.care] kind 'Shares'"),
        ("measures.care", "measures.group", "already use the name 'group'"),
        ("measures.care", 'measures."a.b"', "no dot or slash"),
        ('["new cases"', '["new case"', "Did you mean 'new cases'"),
        ("[0.6, 0.8]", "[0.6, 1.5]", "long.degree.men high = 1.5"),
        ("capacity = [1]", "capacity = [1.5]", "long.capacity must be a whole number"),
        ("[0.01, 0.02]", "[0.01, 2]", "men high must be a probability"),
    ],
)
def test_a_mistake_names_its_place(old, new, message, capsys):
    assert SMALL.count(old) == 1
    Path("s.toml").write_text(SMALL.replace(old, new))
    assert main(["sweep", "s.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@settings(max_examples=100)
@given(JUNK, st.data())
def test_only_value_errors_escape(junk, data):
    tables = tomllib.loads(SMALL)
    holder, key = data.draw(st.sampled_from(list(places(tables))))
    holder[key] = junk
    with contextlib.suppress(ValueError):
        planned(tomli_w.dumps(tables))


def test_a_fit_keeps_the_seeding_by_group():
    planned = fit_plan.plan(scenario.parse("", SMALL + FIT))
    assert planned.options["initial_prevalence"] == {"men high": 0.01}


@pytest.mark.release
def test_solve(capsys):
    assert main(["solve", "s.toml", "-o", "out"]) == 0
    assert "new_partners" in capsys.readouterr().out
    data, rows = xr.load_dataset("out/solution.nc"), pd.read_csv("out/solution.csv")
    assert data["group"].values.tolist() == ["men high", "men"]
    assert data["kind"].values.tolist() == ["one off", "long"]
    assert json.loads(data.parameters)["initial_prevalence.men high"] == 0.01
    living = data["sizes"].sum("state")
    for name in ("prevalence", "incidence"):
        mean = data[f"{name}_by_group"].weighted(living).mean("group")
        close(mean, data[name], rtol=1e-10)
    close(rows["incidence_by_group.men high"], rows["new cases"], rtol=1e-10)
    close(rows["share_by_source.disease"][0], 1.0, rtol=1e-10)
    # At the start each encounter of the 1% who are infected has the chance 0.1.
    by_encounter = rows["share_by_kind.one off"] * rows["incidence"]
    close(by_encounter[0], 0.25 * 2 * 0.01 * 0.99 * 0.1, rtol=1e-9)
    down, up = (
        je.r0(je.replace(expected(), {"long.duration": 2 * np.exp(h)}), at=0.0)
        for h in (-1e-4, 1e-4)
    )
    found = data["elasticity"].sel(question="r0", parameter="long.duration")
    close(found, np.log(up / down) / 2e-4, rtol=1e-5)


@pytest.mark.release
def test_sweep():
    assert main(["sweep", "s.toml", "-o", "out"]) == 0
    data, rows = xr.load_dataset("out/sweep.nc"), pd.read_csv("out/sweep.csv")
    close(rows["new cases"], data["new cases"].values.ravel(), rtol=1e-12)
    start = rows[rows["time"] == 0]
    close(start["prevalence"], start["initial_prevalence.men high"] / 4, rtol=1e-10)


@pytest.mark.release
def test_the_example_is_believable():
    example = scenario.load("two-sexes")
    times, seed = example.epidemic.times, example.epidemic.initial_prevalence
    found = je.solve(example.model(), times, seed, measures=example.measures)
    assert 0.12 < found.prevalence.max() < 0.2
    assert 1998 < times[found.prevalence.argmax()] < 2008
    assert np.all((found.measures["women"] > found.measures["men"])[times > 1985])


@pytest.mark.release
def test_fit():
    ts = np.arange(0, 21, 4)
    truth = je.solve(je.replace(expected(), {"one off.acts": 0.3}), ts, 0.01).prevalence
    table = {
        "year": ts,
        "tested": 10**6,
        "positive": np.round(10**6 * truth).astype(int),
    }
    pd.DataFrame(table).to_csv("d.csv", index=False)
    Path("s.toml").write_text(SMALL.replace(SEED, "0.01") + FIT)
    assert main(["fit", "s.toml", "-o", "out"]) == 0
    fit = je.load_fit("out/fit.json")
    close(fit.estimates["one off.acts"], 0.3, rtol=1e-3)
    assert list(fit.model.network.partnerships) == ["one off", "long"]


def test_a_measure_may_have_a_name_that_ages_or_costs_use():
    names = {"share": "Share", "prevalence_by_age": "Share", "age": "Share"}
    names |= {"cost": "Total", "burden": "Total"}
    more = "".join(f'[measures.{k}]\nkind = "{x}"\n' for k, x in names.items())
    Path("s.toml").write_text(SMALL + more + "[interventions.a]\nat = 5\nset.beta = 0")
    assert main(["solve", "s.toml", "--no-elasticities", "--output", "a"]) == 0
    found = xr.load_dataset("a/solution.nc")
    close(found["share"], found["prevalence"], rtol=1e-12)
    assert main(["compare", "s.toml", "--output", "b"]) == 0
    assert not Path("b/cost-effectiveness.csv").exists()


def test_a_narrow_table_wraps_its_headings_and_not_its_cells(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    header = ["Option", "Cost (US$) for each DALY that it averts"]
    terminal.table(header, [["PrEP for all at high risk", 164_012.0]])
    assert "PrEP for all at high risk      164,000" in capsys.readouterr().out
    assert Table.of("", "abc", [[8e-17, np.nan, 2012.5]]).rows == [["0", "-", "2012.5"]]


def test_in_a_narrow_terminal_an_interval_goes_under_its_value(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    terminal.table(["Option", "Cost", "Gain"], [["a", *["1,000 (900 to 12,000)"] * 2]])
    rows = [line.split() for line in capsys.readouterr().out.strip().splitlines()]
    assert rows[2:] == [["a", "1,000", "1,000"], ["(900", "to", "12,000)"] * 2]
