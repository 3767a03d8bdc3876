"""Every example in the README, the docs and the docstrings runs: `pytest -m release`.

A page's `sh` blocks run in order, in an empty folder, and then its `python` blocks, as
one script. Blocks that need a cluster, the network or the user's own file are fenced as
`console` or `py`.

A `text` block straight after one of them is what it must print, with `...` for what is
left out, and with any amount of white space. For `sh` that includes standard error,
where the command puts its warnings.

The tutorial also makes files, between its `sh` blocks. A `toml` block whose first line
is `# NAME.toml` is written to that file, and with `# NAME.toml, continued` it is added
to the end. A `csv` block is written if the line before it ends with "`NAME.csv`:".
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import jaxepi as je

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```$"
    r"(?:\s*^```text\n(?P<output>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
END_OF_BLOCK = "<end of block>"
TERMINAL = {
    "COLUMNS": "100",
    "TERM": "dumb",
    "PYTHONUNBUFFERED": "1",
    "PYTHONUTF8": "1",
}
pytestmark = pytest.mark.release


class Block(NamedTuple):
    language: str
    code: str
    output: str | None = None


def file_command(language, code, text_before):
    """The shell command that saves a block, if the page gives it a file's name."""
    if language == "toml":
        named = re.match(r"# (\S+\.toml)(, continued)?\n", code)
    elif language == "csv":
        named = re.search(r"`([^`\s]+\.csv)`:\s*\Z", text_before)
    else:
        named = None
    if named is None:
        return None
    redirection = ">>" if named.lastindex == 2 else ">"
    return f"cat {redirection} {named[1]} <<'END_OF_FILE'\n{code}END_OF_FILE\n"


def blocks(page):
    """What a page runs, in its order."""
    text, runnable = page.read_text(encoding="utf-8"), []
    for match in FENCED.finditer(text):
        language, code, output = match.groups()
        if language in ("sh", "python"):
            runnable.append(Block(language, code, output))
        elif page.name == "tutorial.md":
            command = file_command(language, code, text[: match.start()])
            if command:
                runnable.append(Block("sh", command))
    return runnable


def run(command, folder, stderr=subprocess.PIPE):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | TERMINAL | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=stderr,
        encoding="utf-8",
    )
    assert done.returncode == 0, (done.stderr or done.stdout)[-3000:]
    return done.stdout


def printed(page, folder):
    """Run a page once. Returns each block, with what it printed."""
    shell = [block for block in blocks(page) if block.language == "sh"]
    python = [block for block in blocks(page) if block.language == "python"]
    commands = "".join(f"{block.code}echo '{END_OF_BLOCK}'\n" for block in shell)
    text = run(["bash", "-ec", commands], folder, stderr=subprocess.STDOUT)
    script = "".join(f"{block.code}print('{END_OF_BLOCK}')\n" for block in python)
    (folder / "example.py").write_text(script, encoding="utf-8")
    text += run([sys.executable, "example.py"], folder)
    return list(zip(shell + python, text.split(f"{END_OF_BLOCK}\n")[:-1], strict=True))


def wrong_outputs(page, folder):
    matches = doctest.OutputChecker().check_output
    loosely = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return [
        f"{block.code}\nprints\n\n{text}\nbut {page.name} shows\n\n{block.output}"
        for block, text in printed(page, folder)
        if block.output is not None and not matches(block.output, text, loosely)
    ]


@pytest.mark.parametrize(
    "page", list(filter(blocks, PAGES)), ids=lambda page: page.name
)
def test_page(page, tmp_path):
    wrong = wrong_outputs(page, tmp_path)
    if wrong:
        pytest.fail("\n\n".join(wrong), pytrace=False)


@pytest.mark.parametrize(
    ("shown", "right"),
    [("1 2\n3", True), ("1   ...\n", True), ("1 2 4", False), ("1 2", False)],
)
@pytest.mark.parametrize(
    ("language", "other", "code"),
    [
        ("sh", "echo 0", "echo 1 2; echo 3 >&2"),
        ("python", "print(0)", "print(1, 2, 3)"),
    ],
)
def test_an_output_is_checked(tmp_path, language, other, code, shown, right):
    page = tmp_path / "page.md"
    page.write_text(
        f"```{language}\n{other}\n```\n\nProse.\n\n```text\nNo output.\n```\n\n"
        f"```{language}\n{code}\n```\n\n```text\n{shown}\n```\n"
    )
    assert len(wrong_outputs(page, tmp_path)) == (0 if right else 1)


def test_only_the_tutorial_makes_files_and_in_its_order(tmp_path):
    text = (
        "```toml\n# a.toml\nx = '$1'\n```\n```sh\ncat a.toml\n```\n"
        "```toml\n# a.toml, continued\ny = 2\n```\n```toml\nz = 3\n```\n"
        "Save this as `b.csv`:\n\n```csv\n1,2\n```\n```csv\n3,4\n```\n"
        "```sh\ncat a.toml b.csv\n```\n"
    )
    for name in ("tutorial.md", "guide.md"):
        (tmp_path / name).write_text(text)
    outputs = [x for _, x in printed(tmp_path / "tutorial.md", tmp_path) if x]
    first = "# a.toml\nx = '$1'\n"
    assert outputs == [first, f"{first}# a.toml, continued\ny = 2\n1,2\n"]
    assert len(blocks(tmp_path / "guide.md")) == 2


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
