"""Whole-number flags, spreadsheets, failures and Ctrl-C."""

import csv
import io
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxepi._cli import app, main
from jaxepi._cli.output import write
from jaxepi._scenario.sweeping import SweepPlan

WHOLE = [
    (command, argument.name)
    for command in app
    if not command.startswith("-")
    for argument in app[command].assemble_argument_collection()
    if argument.hint in (int, int | None)
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("command", "flag"), WHOLE)
@pytest.mark.parametrize("text", ["2.5", "1e-1", "inf", "nan", "two"])
def test_a_count_is_not_rounded(command, flag, text, capsys):
    assert main([command, flag, text, "absent.toml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert flag in line
    assert f"whole number, but is {text}" in line


@pytest.mark.parametrize("text", ["3", "3.0", "03", "0.3e1", "0x3"])
def test_a_whole_number_has_many_spellings(text):
    assert ("solve", "--n") in WHOLE
    n = app.parse_args(["solve", "--n", text])[1].arguments["n"]
    assert (n, type(n)) == (3, int)


@pytest.mark.parametrize("mark", ";\t")
@pytest.mark.parametrize("in_header", [False, True])
def test_a_separator_in_a_cell_is_quoted(mark, in_header):
    risky = f"a{mark}=1+1"
    name, place = (risky, "b") if in_header else ("location", risky)
    frame = pd.DataFrame({name: [place, "c"], "x": [0.1, np.nan], "ok": [True, False]})
    frame["n"] = [1, 2]
    write(Path(), {"t.csv": frame.astype({"x": "float32"})}, False)
    text = Path("t.csv").read_text()
    cells = [x for row in csv.reader(io.StringIO(text), delimiter=mark) for x in row]
    assert not any(cell.startswith("=") for cell in cells)
    pd.testing.assert_frame_equal(pd.read_csv("t.csv"), frame, check_exact=True)


def test_a_store_needs_zarr(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert main(["sweep", "sir", "--store", "s.zarr"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "--store needs zarr" in line and 'pip install ".[cluster]"' in line


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (jax.errors.JaxRuntimeError("INTERNAL: no\nat 0x1"), "failed (INTERNAL: no)."),
        (jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: 9 GB"), "fewer points"),
        (ImportError("executor= needs cloudpickle."), "needs cloudpickle"),
    ],
)
def test_a_failure_is_one_line(error, message, monkeypatch, capsys):
    def fail(plan, **where):
        raise error

    monkeypatch.setattr(SweepPlan, "run", fail)
    assert main(["sweep", "sir", "-o", "new/results"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(Path().iterdir())


# Like a compilation, the hash lets other threads run but does not heed signals.
BUSY = """
import hashlib, pathlib, threading
from jaxepi._cli import app, main
from jaxepi._cli.folder import folder
from jaxepi._host.files import atomic

def work():
    with atomic("cache") as path:
        path.write_text("half")
        threading.Timer(0.2, print, ["busy"], {"flush": True}).start()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

@app.command
def busy(where: str):
    with folder(pathlib.Path("new/results"), "", [], False):
        if where == "main":
            work()
        (thread := threading.Thread(target=work)).start()
        if where == "worker":
            thread.join()

raise SystemExit(main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
@pytest.mark.parametrize("where", ["main", "worker", "straggler"])
def test_ctrl_c_does_not_wait_for_compiled_code(where):
    with subprocess.Popen(
        [sys.executable, "-c", BUSY, "busy", where],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            assert process.stdout.readline() == "busy\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[1] == "Interrupted.\n"
        finally:
            process.kill()
    assert process.returncode == 130
    assert not list(Path().iterdir())
