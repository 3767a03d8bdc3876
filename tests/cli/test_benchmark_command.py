"""`jaxepi benchmark`."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from jaxepi._benchmark import tasks
from jaxepi._cli import main
from jaxepi._cli.benchmark import kernels, report
from jaxepi._native import forced


def test_a_missing_device_is_refused_before_any_work(capsys):
    assert main(["benchmark", "--device", "tpu"]) == 1
    assert "JAX sees no TPU" in capsys.readouterr().err


def rows_of(printed):
    """Each route's name and error."""
    rows = re.findall(
        r"^ *(\S.*?) +[\d,]+ +[\d.]+ +[\d,.]+ +(\de\S+) *$", printed, re.M
    )
    return [(name, float(error)) for name, error in rows]


def test_each_route_has_a_row_and_runs_on_its_back_end(emulated, monkeypatch, capsys):
    class Posing(tasks.Task):
        def sweep(self, points, rtol=None):
            offsets = {"native": 1e-3, "cuda": 2e-3, None: 3e-3, "jax": 4e-3}
            return lambda: [np.full(points, 0.5 + (0 if rtol else offsets[forced()]))]

        def by_diffrax(self, points):
            return lambda: [np.full(points, 0.505)]

    monkeypatch.setattr(report, "TASKS", [Posing("Posing", "", dict, {}, 256, 256)])
    assert main(["benchmark"]) == 0
    assert rows_of(capsys.readouterr().out) == [
        ("cores", 1e-3),
        ("kernel", 2e-3),
        ("cores and kernel", 3e-3),
        ("XLA", 4e-3),
        ("jit(vmap(diffeqsolve))", 5e-3),
    ]
    assert "JAXEPI_BACKEND" not in os.environ


def test_kernels_are_written_without_a_gpu_and_none_unasked(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(kernels, "TASKS", tasks.TASKS[::2])
    command, file = (
        ["benchmark", "--emit", str(tmp_path / "new")],
        tmp_path / "new/si.ptx",
    )
    assert main(command) == 0
    assert list(file.parent.iterdir()) == [file] and ".entry solve(" in file.read_text()
    assert "us a point" not in capsys.readouterr().out
    file.write_text("mine")
    assert main(command) == 1 and file.read_text() == "mine"
    assert "choose another --emit" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0 and ".entry" in file.read_text()
    assert main(["benchmark", "--overwrite"]) == 1
    assert main(["benchmark", "--emit", str(file)]) == 1
    assert "--emit must be a folder" in capsys.readouterr().err


@pytest.mark.release
def test_the_report_has_every_task_within_its_promise(tmp_path):
    command = [sys.executable, "-m", "jaxepi", "benchmark", "--device", "cpu"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    names, errors = zip(*rows_of(result.stdout), strict=True)
    counts = [names.count(x) for x in ("cores", "XLA", "jit(vmap(diffeqsolve))")]
    assert counts == [4, 4, 3] and len(names) == 11
    assert max(errors) <= 1e-6
