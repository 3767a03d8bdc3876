"""The package's shape: imports point down, and the public names are documented."""

import ast
import re
from pathlib import Path

import jaxepi as je

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"__main__"},
    {"_cli"},
    {"plot", "_labels"},
    {"_calibrate", "_simulate"},
    {"_sweep", "_data"},
    {"_sensitivity", "_next_generation"},
    {"_questions"},
    {"_parameters"},
    {"_models"},
    {"_networks", "_disease", "_infectivity"},
    {"_schedules"},
    {"_fields", "_files", "_progress"},
    {"_numerics"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imported(path):
    """The top-level parts of the package that a file imports, even inside functions."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (a.name for a in node.names if a.name.startswith("jaxepi"))
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = (*base, *(node.module.split(".") if node.module else ()))
            if module[0] == "jaxepi":
                yield from ((*module, alias.name)[1] for alias in node.names)


def test_imports_point_down():
    for path in (ROOT / "jaxepi").rglob("*.py"):
        own = path.relative_to(ROOT / "jaxepi").parts[0].removesuffix(".py")
        for other in set(imported(path)) - {"__version__"}:
            # Only the command sits above the public names, and may use them.
            depth = DEPTH.get(other, DEPTH["plot"])
            assert depth >= DEPTH[own], f"{path.name} in {own} imports {other}"


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^::: jaxepi\.(\S+)$", page, re.MULTILINE))
    public = set(je.__all__) - {"plot"} | {f"plot.{name}" for name in je.plot.__all__}
    assert documented == public
    modules = {path.stem for path in (ROOT / "jaxepi").glob("[!_]*.py")}
    assert modules == {"plot"}
    for name in je.__all__:
        assert getattr(je, name).__doc__
