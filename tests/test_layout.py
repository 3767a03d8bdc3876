"""The package's shape: imports point down, and the public names are documented."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import jaxepi as je

ROOT = Path(__file__).parents[1]
# Parts on one line may not import each other.
LAYERS = [
    ["__main__"],
    ["_cli"],
    ["_benchmark"],
    ["_scenario"],
    [""],  # The public names, which only those above may use.
    ["_report"],
    ["plot"],
    ["_results"],
    ["_decide"],
    ["_sweep", "_calibrate", "_simulate"],
    ["_questions"],
    ["_evaluate"],
    ["_models"],
    ["_models.answers"],
    ["_models.ages", "_models.outbreaks", "_models.structured"],
    ["_models.mean_field", "_models.discounted"],
    ["_models.base"],
    ["_models.totals", "_models.die_out"],
    ["_models.results", "_models.turnover"],
    ["_ingredients"],
    ["_native"],
    ["_data", "_programs"],
    ["_numerics", "_host"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}


def import_graph(package):
    """The modules that each module imports, even in functions or for types alone."""
    files = {}
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        files[".".join(parts[: -1 if parts[-1] == "__init__" else None])] = path

    def targets(path):
        here = ("jaxepi", *path.relative_to(package).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = here[: len(here) + 1 - node.level] if node.level else ()
                module = [*base, *(node.module.split(".") if node.module else ())]
                yield from ([*module, alias.name] for alias in node.names)

    return {
        module: {
            ".".join(name if ".".join(name) in files else name[:-1])
            for top, *name in targets(path)
            if top == "jaxepi" and name != ["__version__"]
        }
        for module, path in files.items()
    }


def part_of(module):
    names = module.split(".")
    inner = ".".join(names[:2])
    return inner if inner in DEPTH else names[0]


def faults(graph):
    found = []
    for module, imports in graph.items():
        own = part_of(module)
        for other in imports:
            part = part_of(other)
            if part != own and DEPTH[part] <= DEPTH[own]:
                found.append(f"{module} imports {other}, which is not below it")
            elif part in ("_evaluate", "_native") and own != part != other:
                found.append(f"{module} reaches into {other}")
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append(f"a circle: {error.args[1]}")
    return found


def test_imports_point_down():
    assert faults(import_graph(ROOT / "jaxepi")) == []


@pytest.mark.parametrize(
    ("sources", "fault"),
    [
        ({"_host/a": "from .._data import b", "_data/b": ""}, "not below"),
        ({"_sweep/a": "import jaxepi._simulate.b", "_simulate/b": ""}, "not below"),
        (
            {"_sweep/a": "from .._evaluate.b import x", "_evaluate/b": ""},
            "reaches into",
        ),
        (
            {"_cli/a": "from . import b", "_cli/b": "def f(): from .a import x"},
            "circle",
        ),
    ],
)
def test_a_wrong_import_is_found(tmp_path, sources, fault):
    for name, source in sources.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.py").write_text(source)
    (found,) = faults(import_graph(tmp_path))
    assert fault in found


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^::: jaxepi\.(\S+)$", page, re.MULTILINE))
    public = set(je.__all__) - {"plot"} | {f"plot.{name}" for name in je.plot.__all__}
    assert documented == public
    modules = {path.stem for path in (ROOT / "jaxepi").glob("[!_.]*")} - {"py"}
    assert modules == {"plot"}
    for name in je.__all__:
        assert getattr(je, name).__doc__
