"""Every example in the README, the docs and the docstrings runs: `pytest -m release`.

A page's `sh` and `python` blocks run in order, in an empty folder. Blocks that need a
cluster, the network or the user's own file are fenced as `console` or `py`.
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxepi as je

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
pytestmark = pytest.mark.release


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings = os.environ | {"PATH": path}
    done = subprocess.run(
        command, cwd=folder, env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize(
    "page", list(filter(blocks, PAGES)), ids=lambda page: page.name
)
def test_page(page, tmp_path):
    shell, python = (
        "\n".join(code for kind, code in blocks(page) if kind == wanted)
        for wanted in ("sh", "python")
    )
    run(["bash", "-ec", shell], tmp_path)
    (tmp_path / "example.py").write_text(python, encoding="utf-8")
    run([sys.executable, "example.py"], tmp_path)


def test_docstrings():
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for name in je.__all__:
        for test in finder.find(getattr(je, name), name):
            runner.run(test)
    assert runner.tries > 10
    assert runner.failures == 0


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name
)
def test_notebook(path, tmp_path):
    copy = tmp_path / path.name
    command = [
        sys.executable,
        "-m",
        "jupyter",
        "execute",
        str(path),
        "--output",
        str(copy),
    ]
    run(command, tmp_path)
    assert "image/png" in copy.read_text(encoding="utf-8")
