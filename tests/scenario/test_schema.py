"""The scenarios' JSON Schema is current, takes every scenario, and refuses typos."""

import collections
import copy
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import jaxepi as je
from jaxepi._cli import main
from jaxepi._scenario.examples import built_in
from jaxepi._scenario.format import schema

ROOT = Path(__file__).parents[2]
VALIDATOR = Draft7Validator(json.loads(schema.FILE.read_bytes()))
FILES = [*sorted(ROOT.glob("fits/*.toml")), *sorted(ROOT.glob("tests/**/*.toml"))]
SCENARIOS = built_in() | {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in FILES
}


def faults(tables):
    """Where the schema finds a mistake, as dotted paths."""
    errors = VALIDATOR.iter_errors(tables)
    return {".".join(map(str, error.absolute_path)) for error in errors}


def test_the_schema_is_current():
    script = [sys.executable, str(ROOT / "scripts" / "write_schema.py"), "--print"]
    done = subprocess.run(script, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    if done.stdout != schema.FILE.read_text(encoding="utf-8"):
        pytest.fail("The schema is out of date. Run `python scripts/write_schema.py`.")


def test_the_command_prints_a_valid_schema(capsys):
    assert main(["schema"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == VALIDATOR.schema
    Draft7Validator.check_schema(printed)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_is_valid(name):
    assert faults(tomllib.loads(SCENARIOS[name])) == set()


def test_the_tutorial_and_a_saved_model_are_valid(tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    files = collections.defaultdict(str)
    for name, text in re.findall(r"(?s)```toml\n# (\S+\.toml)[^\n]*(.*?)```", page):
        files[name] += text
    assert files
    je.save_model(je.load_model("two-sexes"), tmp_path / "saved.toml")
    for text in (*files.values(), (tmp_path / "saved.toml").read_text("utf-8")):
        assert faults(tomllib.loads(text)) == set()


def tables_with_a_kind(table, path=()):
    if "kind" in table or "prior" in table:
        yield path
    for key, value in table.items():
        if isinstance(value, dict):
            yield from tables_with_a_kind(value, (*path, key))


@pytest.mark.parametrize("name", ["prevention", "hiv", "fits/national.toml"])
def test_an_unknown_key_or_kind_is_found_in_its_own_table(name):
    original = tomllib.loads(SCENARIOS[name])
    for path in tables_with_a_kind(original):
        table = tables = copy.deepcopy(original)
        for key in path:
            table = table[key]
        if table.get("kind") != "Product":  # Its factors have any names.
            table["typo"] = 1
            assert faults(tables) == {".".join(path)}
        tag = "kind" if "kind" in table else "prior"
        table[tag] += "x"
        assert faults(tables) == {".".join((*path, tag))}


NETWORK = 'model = { kind = "PSystem", disease = { kind = "SI", beta = 1 }, network = '


@pytest.mark.parametrize(
    ("good", "old", "new"),
    [
        ('title = "A"', "title", "titel"),
        ('precision = "float32"', "32", "16"),
        ("epidemic.times = { from = 0, to = 9, points = 4 }", "points", "point"),
        ("epidemic.start = 1980", "1980", '"1980"'),
        ('epidemic.initial_prevalence = "endemic"', '"endemic', '"endemc'),
        ("sweep.grid.beta.final = { from = 0, to = 1, points = 3 }", "to", "until"),
        ("sweep = { grid.n = [1, 2], show.against.n = 1 }", "against", "versus"),
        ('data.file = "a.csv"', "file", "path"),
        ('data = [{ measure = "a", held_out = 2010 }]', "held_out", "heldout"),
        ('data.held_out = "last"', "last", "latest"),
        ('fit.free.a = { parameters = ["b"], bounds = [0, 1] }', "bounds", "range"),
        ('fit.free.a = { parameters = ["b"], prior = "Normal" }', '["b"]', '"b"'),
        ('fit.free.a = { prior = "Normal", loc = [1, 2] }', "2", '"2"'),
        ('fit.free.a = { prior = "Dirichlet", concentration = [1] }', "[1]", "1"),
        (
            'fit.free.a = { prior = "MultivariateLogNormal", scale_tril = [[1]] }',
            ", scale_tril = [[1]]",
            "",
        ),
        (
            'fit.free.a = { prior = "RandomWalk", first.prior = "LogNormal", '
            'step.prior = "HalfNormal" }',
            "HalfNormal",
            "RandomWalk",
        ),
        ('fit = { free.a = [0, 1], draws.method = "nuts" }', "nuts", "hmc"),
        ('compare.cost.deaths = { prior = "Normal", loc = 2 }', "2", "[2]"),
        ("fit.free.beta.final = [0, 1]", "0, 1", "0, 1, 2"),
        (
            'fit.free.beta = { prior = "Gamma", concentration = 2 }',
            "concentration",
            "rate",
        ),
        ("fit = { free.beta = [0, 1], draws.count = 9 }", "count", "number"),
        ("simulate.replicates = 2", "replicates", "replicas"),
        ("interventions.a = { at = 1, scale.casual.acts = 0.5 }", "at = 1, ", ""),
        ('compare.cost.deaths = { prior = "Gamma", concentration = 2 }', "Gam", "Ga"),
        (
            'compare.cost.a = { kind = "Linear", times = [0], values = [1] }',
            "ues",
            "ue",
        ),
        ("interventions.a = { at = 1, cost = 5 }", "5", '{ prior = "Normal" }'),
        ("compare.discount = 0.03", "discount", "discounting"),
        ('labels.beta.final = "Late rate"', '"Late rate"', "1"),
        ('measures.a = { kind = "sHARE", among = ["a"] }', "sHARE", "count"),
        (
            NETWORK + '{ kind = "Network", n = 1, rho = 1, sigma = 1 } }',
            "1, r",
            "1.5, r",
        ),
        (
            NETWORK + '{ kind = "Network", n = 1, mean_duration = 1, '
            "lifetime_partners = 9, mu = 0.1 } }",
            "mean_duration",
            "sigma",
        ),
        (
            NETWORK + '{ kind = "Network", n = 1, sigma = 1, '
            'rho = { kind = "Linear", times = [0], values = [1] } } }',
            'kind = "Linear", ',
            "",
        ),
    ],
)
def test_a_typo_is_refused(good, old, new):
    assert not faults(tomllib.loads(f"version = 1\n{good}"))
    assert faults(tomllib.loads(f"version = 1\n{good.replace(old, new)}"))
