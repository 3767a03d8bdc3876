"""A typo, or a folder in the way, is reported before any heavy library is imported."""

import inspect
import json
import re
import subprocess
import sys

import pytest
from numpyro import distributions

from jaxepi._cli import main
from jaxepi._cli.solve import _scenario
from jaxepi._models.catalogue import FAMILIES, find
from jaxepi._scenario import file as scenario
from jaxepi._scenario.format.schema import forms, kinds, priors

GOOD = """version = 1
[model]
kind = "PSystem"
[model.network]
kind = "Population"
groups = { all = 1 }
partnerships.main = { kind = "Partnership", duration = 2, degree = 0.5 }
[model.disease]
kind = "Disease"
beta = { kind = "Piecewise", times = [5], values = [0.3, 0.1] }
states = ["S", "I"]
infection = { S = "I" }
infectiousness = { I = 1 }
transitions.cure = { source = "I", target = "S", rate = 0.1 }
[epidemic]
times = { from = 0, to = 10, points = 11 }
[measures.ill]
kind = "Share"
among = "I"
[sweep]
paired = false
grid.mu = { from = 0, to = 1, points = 3, spacing = "linear" }
[data]
file = "d.csv"
unit = "percent"
[fit]
max_steps = 5
free.mu = { prior = "Gamma", concentration = 2 }
draws = { count = 10 }
sample = { warmup = 10 }
[simulate]
replicates = 2
[interventions.more]
at = 3
scale = { beta = 0.5 }
[compare]
size = 10
[optimize]
free = { beta = [0, 1] }
at = 1
until = 5
cost = { infections = 1 }
budget = 0
"""
SHARED = [
    ("version = 1", "version = 1/1", "line 1"),
    ("version = 1", "version = 9", "Upgrade"),
    ("[epidemic]", "[epidemics]", "Did you mean 'epidemic'"),
    ("times = {", "time = {", "Did you mean 'times'"),
    ("points = 11", "point = 11", "Did you mean 'points'"),
    ("among", "amongst", "Did you mean 'among'"),
    ('"Share"', '"Shares"', "Did you mean 'Share'"),
    ('"PSystem"', '"PSistem"', "Did you mean 'PSystem'"),
    ('kind = "Population"', "", "[model.network] needs a kind"),
    ("groups", "group", "Did you mean 'groups'"),
    ("duration = 2, ", "", "main] needs duration"),
    ("states", "state", "Did you mean 'states'"),
    ("target", "targets", "Did you mean 'target'"),
    ("values", "value", "Did you mean 'values'"),
]
OWN = {
    "solve": [],
    "sweep": [("paired", "pared", "'paired'"), ("spacing", "space", "'spacing'")],
    "fit": [
        ("unit", "units", "'unit'"),
        ("[data]", "[[data]]\nmesure = 1", "table 1: Unknown [[data]] key"),
        ("d.csv", "e.csv", "no data file"),
        ("d.csv", r"in\new.csv", "forward slashes"),
        ("max_steps", "max_step", "'max_steps'"),
        ("Gamma", "Gama", "'Gamma'"),
        ("concentration", "rate", "needs concentration"),
        ("count", "counts", "'count'"),
        ("warmup", "warm", "'warmup'"),
    ],
    "compare": [
        ("scale", "scales", "'scale'"),
        ("size", "sise", "'size'"),
        ("until", "untill", "'until'"),
    ],
    "simulate": [("replicates", "replicas", "'replicates'")],
}
RESULT = {
    "solve": "solution.nc",
    "sweep": "sweep.nc",
    "fit": "fit.json",
    "compare": "frontier.nc",
    "simulate": "simulation.nc",
}
SCRIPT = """
import json, pathlib, sys
from jaxepi._cli import main
for text, arguments in json.load(sys.stdin):
    pathlib.Path("s.toml").write_text(text)
    assert main(arguments) == 1
    heavy = {"jax", "numpy", "xarray", "pandas", "matplotlib"} & set(sys.modules)
    assert not heavy, heavy
"""


@pytest.mark.parametrize("command", OWN)
def test_typos_need_no_jax(command, tmp_path):
    (tmp_path / "d.csv").touch()
    (tmp_path / RESULT[command]).touch()
    cases = [
        (GOOD.replace(old, new), ["s.toml"], message)
        for old, new, message in SHARED + OWN[command]
    ]
    cases += [
        (GOOD, ["absent.toml"], "no scenario file"),
        (GOOD, ["s.toml", "-o", "."], "Pass --overwrite"),
        (GOOD, ["s.toml", "-o", "d.csv"], "must be a folder"),
    ]
    if command == "compare":
        cases.append((GOOD, ["s.toml", "--fit", "absent.json"], "no file absent"))
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        input=json.dumps([(text, [command, *rest]) for text, rest, _ in cases]),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for line, (*_, message) in zip(done.stderr.splitlines(), cases, strict=True):
        assert message in line
    assert len(list(tmp_path.iterdir())) == 3


def arguments(make):
    """The names of the needed arguments, and of the optional ones."""
    found = dict(inspect.signature(make).parameters)
    names = [key for key in found if key not in ("self", "validate_args", "factors")]
    needed = tuple(k for k in names if found[k].default is inspect.Parameter.empty)
    return needed, tuple(key for key in names if key not in needed)


def test_the_forms_are_the_constructors():
    def real(kind):
        yield *arguments(kind), None
        if hasattr(kind, "from_statistics"):
            yield *arguments(kind.from_statistics), "from_statistics"

    # An intervention's table has no kind, and its keys are not its class's arguments.
    for family in FAMILIES.keys() - {"intervention"}:
        assert kinds(family) == FAMILIES[family]
        for name in kinds(family):
            assert forms(name) == list(real(find(name)))
    for name, form in priors().items():
        make = getattr(distributions, name)
        assert form[:2] == arguments(make.__init__ if isinstance(make, type) else make)


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_a_kind_may_be_in_any_case(case):
    text = re.sub(r'kind = "\w+"', lambda x: case(x[0]), GOOD)
    given, usual = scenario.parse("", text), scenario.parse("", GOOD)
    assert given.model() == usual.model()
    assert given.measures == usual.measures


def test_flags_complete_a_scenario_of_any_case(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'version = 1\n[model]\nkind = "psystem"\ndisease.kind = "si"\n'
        'network = { kind = "network", n = 1, rho = 1, sigma = 1 }'
    )
    flags = {"network": {}, "disease": {"beta": 1, "gamma": 2}, "epidemic": {}}
    assert _scenario(str(path), flags, None).model().disease.gamma == 2


def test_only_the_tables_in_use_are_checked(tmp_path, capsys):
    (path := tmp_path / "s.toml").write_text(GOOD.replace("max_steps", "max_step"))
    assert main(["solve", str(path), "-o", str(path)]) == 1
    assert "must be a folder" in capsys.readouterr().err
