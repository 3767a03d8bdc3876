"""`jaxepi benchmark`."""

import contextlib
import re
import subprocess
import sys

import numpy as np
import pytest

from jaxepi._cli import main
from jaxepi._cli.benchmark import report, tasks


def test_a_missing_device_is_refused_before_any_work(capsys):
    assert main(["benchmark", "--device", "tpu"]) == 1
    assert "JAX sees no TPU" in capsys.readouterr().err


def test_an_accelerator_is_set_beside_the_cpu(monkeypatch, capsys):
    class Posing(tasks.Task):
        def run(self, points, rtol=None):
            return np.full((points, 1), 0.5 if rtol else 0.503)

    monkeypatch.setattr(report, "TASKS", [Posing("Posing", dict, {}, 100, 2000)])
    monkeypatch.setattr(report, "_describe", lambda *_: None)
    monkeypatch.setattr(report, "computing", lambda *_: contextlib.nullcontext())
    assert main(["benchmark", "--device", "gpu"]) == 0
    rows = re.findall(r"Posing +(\w+) +(\S+) .* (\S+e-\d+)", capsys.readouterr().out)
    assert rows == [("CPU", "100", "3e-03"), ("GPU", "2,000", "3e-03")]


@pytest.mark.release
def test_the_report_has_every_task_within_its_promise(tmp_path):
    command = [sys.executable, "-m", "jaxepi", "benchmark", "--device", "cpu"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "cores" in result.stdout
    errors = re.findall(r" CPU .* (\de[-+]\d+)", result.stdout)
    assert len(errors) == len(tasks.TASKS)
    assert max(map(float, errors)) <= 1e-6
