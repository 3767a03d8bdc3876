"""Full disks, files in the way, and input beyond any limit: one line, and no loss."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import structured
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxepi as je
from jaxepi._cli import main
from jaxepi._cli.output import write
from jaxepi._ingredients.groups import Groups
from jaxepi._models.writing import as_toml
from jaxepi._scenario.examples import built_in

EXAMPLES = built_in()
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {x.name: x.read_bytes() for x in Path(folder).iterdir()}


@pytest.mark.release
def test_a_full_disk_gives_one_line_and_keeps_the_old_results():
    assert main(["sweep", "sir", "--output", "out"]) == 0
    before = contents("out")
    line = 'ulimit -f 8; exec "$0" -m jaxepi sweep sir --output out --overwrite'
    done = subprocess.run(
        ["bash", "-c", line, sys.executable], capture_output=True, text=True
    )
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith("Error: Cannot write out/sweep.nc: File too large")
    assert contents("out") == before


@pytest.mark.parametrize("failing", range(6))
def test_results_are_replaced_all_or_none(failing, monkeypatch):
    write(Path(), dict.fromkeys("abc", "old"), False)
    calls, replace = iter(range(99)), os.replace

    def unreliable(source, target):
        if next(calls) == failing:
            raise PermissionError(1, "Operation not permitted")
        replace(source, target)

    monkeypatch.setattr(os, "replace", unreliable)
    with pytest.raises(OSError, match="is as it was"):
        write(Path(), dict.fromkeys("abc", "new"), True)
    assert contents(".") == dict.fromkeys("abc", b"old")


# The command, with Ctrl-C just after its n-th call of a function that changes a folder.
INTERRUPTED = """
import os, pathlib, signal, sys
from jaxepi._cli import app, main
from jaxepi._cli.folder import folder
from jaxepi._host.files import atomic_folder

left = int(sys.argv.pop())
def interrupted(function):
    def call(*arguments):
        global left
        function(*arguments)
        if (left := left - 1) == 0:
            signal.raise_signal(signal.SIGINT)
    return call

@app.command
def rewrite():
    os.mkdir, os.replace = interrupted(os.mkdir), interrupted(os.replace)
    with folder(None, "new", [], False), atomic_folder(pathlib.Path(), "ab") as new:
        for name in "ab":
            (new / name).write_text("new")

raise SystemExit(main())
"""


@POSIX
@pytest.mark.parametrize("call", [1, 2, 5, 7])
def test_ctrl_c_between_two_steps_leaves_the_folder_as_it_was(call):
    for name in "ab":
        Path(name).write_text("old")
    command = [sys.executable, "-B", "-c", INTERRUPTED, "rewrite", str(call)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")
    assert contents(".") == dict.fromkeys("ab", b"old")


@POSIX
@pytest.mark.release
@pytest.mark.parametrize("delay", [0, 0.2, 0.4, 0.7, 1, 1.5])
def test_ctrl_c_while_libraries_load_is_no_crash_and_leaves_no_folder(delay):
    with subprocess.Popen(
        [sys.executable, "-m", "jaxepi", "solve", "two-sexes"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while not os.listdir() and process.poll() is None:
            time.sleep(0.01)
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == "Interrupted.\n"
    assert (process.returncode, os.listdir()) == (130, [])


@pytest.mark.release
def test_prevention_is_free_of_warnings_and_of_percentages_of_nothing(capsys):
    assert main(["compare", "prevention", "--output", "out", "--figures", "svg"]) == 0
    assert capsys.readouterr().err == ""
    averted = pd.read_csv("out/averted.csv").set_index("measure")
    assert averted.percent["years on PrEP"].isna().all()
    assert averted.percent.abs().max() < 100
    table = pd.read_csv("out/cost-effectiveness.csv").set_index("scenario")
    assert set(table.status["PrEP at high risk"]) == {"dominated"}
    assert "DALYs averted" in Path("out/cost-effectiveness.svg").read_text("utf-8")
    assert "per DALY averted" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EXAMPLES["sir"].replace("version = 1", 'version = "1"'), "with no quotes"),
        ('{"format": "jaxepi-fit"}', "--fit"),
        (f"version = 1\nmodel.mu = {'9' * 400}", "limit is about 1e308"),
        (f"version = 1\nmodel.mu = {'9' * 5000}", "limit is about 1e308"),
        (f"version = 1\nmodel{'.a' * 3000} = 1", "limit is 32"),
        (f"version = 1\nmodel = {'[' * 3000}{']' * 3000}", "limit is 32"),
    ],
    ids=["quotes", "a fit", "long", "longer", "deep key", "deep list"],
)
def test_a_scenario_beyond_the_limits_gets_its_cause(text, words, capsys):
    Path("a.toml").write_text(text, encoding="utf-8")
    assert main(["solve", "a.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_arguments_beyond_the_limits_get_their_cause():
    with pytest.raises(ValueError, match="capacity is out of range; the limits are"):
        je.Partnership(duration=1, degree=1, capacity=10**30)
    with pytest.raises(ValueError, match="n is out of range"):
        je.Network(10**400, 1, 1)
    with pytest.raises(ValueError, match="groups.women must be one number"):
        je.Population({"women": [1, 2]}, {"any": je.Encounters(rate=1)})


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


WORDS = st.sampled_from(
    ["", "kind", "Linear", "Product", "Target", "women", "15-19", "50+", "a.b", "file"]
)
NUMBERS = st.sampled_from(
    [0, -1, 2, 0.5, 10**18, 1e308, float("nan"), float("inf"), True]
)
VALUES = st.recursive(
    NUMBERS | WORDS,
    lambda x: st.lists(x, max_size=3) | st.dictionaries(WORDS, x, max_size=2),
    max_leaves=4,
)


@functools.cache
def scenarios():
    newer = (as_toml(structured.model(x)) for x in ("aged", "programme"))
    return [EXAMPLES["hiv"], EXAMPLES["gonorrhoea"], *newer]


@contextlib.contextmanager
def one_line_or_a_result():
    try:
        yield
    except ValueError as error:
        assert len(str(error).splitlines()) == 1


@pytest.mark.release
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=500, deadline=20_000)
@given(st.data())
def test_any_change_to_a_scenario_gets_a_model_or_one_line(tmp_path_factory, data):
    parent = tables = tomllib.loads(data.draw(st.sampled_from(scenarios())))
    *path, last = data.draw(st.sampled_from(list(places(tables["model"], ("model",)))))
    for key in path:
        parent = parent[key]
    parent[last] = data.draw(VALUES)
    file = tmp_path_factory.getbasetemp() / "changed.toml"
    file.write_text(tomli_w.dumps(tables), encoding="utf-8")
    with one_line_or_a_result():
        assert je.parameters(je.load_model(file))


@settings(max_examples=300, deadline=20_000)
@given(
    st.lists(
        st.sampled_from([*"-+ \n²٣", "women ", "15", "24", "25", "9" * 5000])
        | st.text(max_size=2),
        max_size=6,
    ).map("".join)
)
def test_any_selector_picks_someone_or_gets_one_line(selector):
    groups = Groups(("women", "men"), (15, 20, 25))
    with one_line_or_a_result():
        assert groups.picked(selector, "mu").any()
