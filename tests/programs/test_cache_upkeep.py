"""The folder of compiled programs mends itself, and does not grow without end."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from jaxepi._programs import cache

SCENARIO = """version = 1
[model]
kind = "PSystem"
network = {kind="Network", n=1, rho=2, sigma=0.5, mu=0.025}
disease = {kind="SI", beta=0.1}
[sweep]
outputs = ["r0"]
grid.beta = [0.1, 0.2]
"""


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_the_entries_used_longest_ago_go_first(tmp_path):
    times = {"read-cache": (9, 1), "new-trace": (1, 8), "old-cache": (2, 2)}
    for name, when in (times | {"notes": (1, 1)}).items():
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, when)
    cache.trim(tmp_path, 30)
    assert len(names(tmp_path)) == 4
    cache.trim(tmp_path, 29)
    assert names(tmp_path) == {"read-cache", "new-trace", "notes"}


def test_only_a_damaged_program_is_removed_and_other_warnings_pass(tmp_path):
    for name in ("jit_f-1-cache", "jit_fg-1-cache", "f-1-trace"):
        (tmp_path / name).touch()
    with pytest.warns(UserWarning) as seen, cache.mended(tmp_path):
        for text in (
            "Error reading persistent compilation cache entry for 'jit_f'",
            "x",
        ):
            warnings.warn(text, stacklevel=1)
    assert [str(x.message) for x in seen] == ["x"]
    assert names(tmp_path) == {"jit_fg-1-cache", "f-1-trace"}


@pytest.mark.release
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is for Linux")
def test_the_command_mends_and_trims_its_cache(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAXEPI_BACKEND": "jax",
    }
    del environment["JAX_COMPILATION_CACHE_DIR"], environment["JAXEPI_CACHE"]
    folder = tmp_path / "jaxepi"

    def run(output):
        command = [
            sys.executable,
            "-m",
            "jaxepi",
            "sweep",
            "s.toml",
            "--output",
            output,
        ]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return Path(tmp_path, output, "sweep.csv").read_text()

    def entries():
        return {x.name: x.stat().st_mtime_ns for x in folder.iterdir()}

    folder.mkdir()
    with (old := folder / "jit_old-0-cache").open("wb") as file:
        file.truncate(cache.MOST_BYTES + 1)
    expected = run("first")
    assert not old.exists()
    largest = max(folder.glob("*-cache"), key=lambda x: x.stat().st_size)
    for size in (100, 0):
        os.truncate(largest, size)
        assert run(f"cut-{size}") == expected
        assert largest.stat().st_size > 100
    before = entries()
    assert run("last") == expected
    assert entries() == before
