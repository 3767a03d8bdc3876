"""What the command and the figures say of a population with children."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close
from matplotlib.figure import Figure

import jaxepi as je
from jaxepi._cli import main

SCENARIO = """version = 1
[model]
kind = "PairSystem"
[model.network]
kind = "Population"
groups = { all = 1 }
ages = [0, 15, 30]
debut = 15
mu = 0.02
fertility = { "15-29" = 0.1 }
migration = { kind = "Linear", times = [0, 10], values = [0.01, -0.01] }
partnerships.once = { kind = "Encounters", rate = 0.8 }
[model.disease]
kind = "Disease"
beta = 0.2
states = ["well", "ill"]
infection = { well = "ill" }
infectiousness = { ill = 1 }
vertical = { ill = { ill = 0.3 } }
[epidemic]
times = [0, 10]
initial_prevalence = 0.1
[measures."at birth"]
kind = "Rate"
via = "birth"
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SCENARIO)


def test_solve_counts_birth_as_a_route_and_says_where_children_count(capsys):
    assert main(["solve", "s.toml", "--no-thresholds"]) == 0
    rows = pd.read_csv("s-solve/solution.csv")
    at_birth = rows["at birth"] / rows["incidence"]
    assert (at_birth > 0.03).all()
    close(rows["share_by_kind.birth"], at_birth, 1e-10)
    close(rows["share_by_kind.once"], 1 - at_birth, 1e-10)
    printed = " ".join(capsys.readouterr().out.split())
    assert "The adults, after balancing" in printed
    assert "once all 0 0 0.8 " in printed
    page = Path("s-solve/report.html").read_text(encoding="utf-8")
    for text in (printed, page):
        assert "Children, who are those under 15, count" in text
        assert "leave out fertility, migration and infection at birth" in text


def test_the_diagram_names_children_births_and_migration():
    ax = je.plot.diagram(je.load_scenario("s.toml").model, ax=Figure().add_subplot())
    assert " ".join(ax.texts[-1].get_text().split()).endswith(
        "no partners under 15; births follow fertility; infection at birth, from: ill; "
        "net migration."
    )


def test_the_mixing_of_encounters_is_drawn_for_the_adults():
    population = je.load_scenario("s.toml").model.network
    ax = je.plot.age_mixing(population, ax=Figure().add_subplot())
    adults = population.statistics().share.values[0, 1:]
    expected = np.tile(100 * adults[:, None] / adults.sum(), 2)
    close(ax.collections[0].get_array().filled(np.nan), expected, 1e-10)
