"""What a user waits for, from an empty cache, in new processes.

Usage: python benchmarks/waits.py FOLDER

The folder holds world-bank-wide.csv.

The unit is a process that imports diffrax and solves y' = -y. It is timed beside every
task, since the machine's speed drifts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness

from jaxepi._scenario.examples import built_in

UNIT = """
import diffrax
term = diffrax.ODETerm(lambda t, y, args: -y)
diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 1, 0.1, 1.0).ys.block_until_ready()
"""
STAGED = """
import jax, jaxepi as je
jax.config.update("jax_enable_x64", True)
disease = je.Staged(0.3, [10, 1], [4], mortality=[0, 0.1])
model = je.PSystem(je.Network(3, 2.0, 0.5, 0.025), disease)
"""
QUESTIONS = """
print(je.r0(model), je.growth_rate(model), je.endemic_prevalence(model))
print(je.solve(model, list(range(51))).prevalence)
"""
SWEEP = """
grid = {"n": [1, 2, 3, 4], "beta": [0.05 * i for i in range(1, 17)]}
print(je.sweep(model, grid, ["r0", "growth_rate", "endemic_prevalence"]))
"""
SLOPES = """
import sys
sys.path.insert(0, sys.argv[1])
import jax, jaxepi as je, cases
jax.config.update("jax_enable_x64", True)
model = cases.model("hiv")
names = [k for k, x in je.parameters(model).items() if not isinstance(x, int)]
total = {"all": je.Total()}
print(je.sweep(model, {"mu": [1 / 35]}, total, ts=[0, 50], gradients=names))
"""


def timed(arguments, folder, status=0):
    """The seconds of wall clock and of CPU that Python takes, and its peak GB."""
    settings, began = os.environ | harness.caches_in(folder), time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=settings,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        errors = process.stderr.read().decode()
        _, ending, used = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(ending) == status, errors
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return time.perf_counter() - began, used.ru_utime + used.ru_stime, peak


def rows(name, arguments, status=0, again=False, then=()):
    """`then` has further labels and arguments, to run with the cache that is left."""
    tasks = [(name, arguments), *[("The same again", arguments)] * again, *then]
    with tempfile.TemporaryDirectory() as folder:
        typo = built_in()["hiv"].replace("sigma =", "sigam =")
        Path(folder, "typo.toml").write_text(typo, encoding="utf-8")
        for label, words in tasks:
            with tempfile.TemporaryDirectory() as empty:
                unit, *_ = timed(["-c", UNIT], empty)
            wall, cpu, peak = timed(words, folder, status)
            yield [label, wall, wall / unit, cpu / unit, peak]


def command(words, *more, **options):
    return rows(f"`jaxepi {words}`", ["-m", "jaxepi", *words.split(), *more], **options)


def show(tasks):
    header = ["Task", "Seconds", "Units", "Units of CPU time", "Peak memory, GB"]
    harness.table(header, (row for task in tasks for row in task))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    data, here = parser.parse_args().folder.resolve(), Path(__file__).resolve().parent
    harness.describe_machine()
    tasks = [
        command("solve typo.toml", status=1),
        command("solve hiv", again=True),
        command("solve two-sexes"),
        command("solve chlamydia"),
        command("compare prevention"),
        command("compare gonorrhoea"),
        command("fit fit", "--data", data / "world-bank-wide.csv"),
        rows("The 37 slopes of a total of `hiv`", ["-c", SLOPES, here]),
        command("sweep overlap"),
        rows("R0, r, endemic level and curve", ["-c", STAGED + QUESTIONS]),
        rows("The same scalars swept over n", ["-c", STAGED + SWEEP]),
    ]
    show(tasks)


if __name__ == "__main__":
    main()
