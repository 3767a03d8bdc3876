"""Models of a nation: waits from an empty cache and again, and a warm curve.

Usage: python benchmarks/national.py FOLDER [--earlier CHECKOUT] [--fit]

The folder holds the data of fits/national.toml. Units are those of waits.py.
"""

import argparse
import tempfile
from pathlib import Path

import backends
import harness
import numpy as np
import waits

import jaxepi as je

ROOT = Path(__file__).resolve().parents[1]
STUDY = ROOT / "fits" / "national.toml"
YEARS, SEED = np.arange(1985.0, 2026), {"high": 0.02}
SWEPT = "beta.pattern.women"
SLOPES = SWEPT, "beta.time.values.3", "progression.rate.base", "mortality.treated.base"
SWEEP = """
import sys, time
import jax, numpy as np, jaxepi as je
jax.config.update("jax_enable_x64", True)
path, name, count, *slopes = sys.argv[1:]
model = je.load_model(path)
grid = {name: float(je.parameters(model)[name]) * np.linspace(0.7, 1.3, int(count))}
options = dict(ts=np.arange(1985, 2026), initial_prevalence={"high": 0.02})
def run():
    assert je.sweep(model, grid, "prevalence", gradients=slopes, **options).ok.all()
"""
ONCE = SWEEP + "run()"
LAPS = (
    SWEEP
    + """
print("ready", flush=True)
for _ in sys.stdin:
    began = time.perf_counter()
    run()
    print(time.perf_counter() - began, flush=True)
"""
)


def cold(zambia, folder, fit):
    def sweep(label, *arguments, again=False):
        return waits.rows(label, ["-c", ONCE, *arguments], again=again)

    def command(name, *locations):
        common = ["-m", "jaxepi", name, STUDY, "--data", folder]
        first, *others = (
            (f"`jaxepi {name} national.toml`, {x}", [*common, "--location", x, "-o", x])
            for x in locations
        )
        return waits.rows(*first, then=others)

    cascade = ROOT / "tests" / "cascade.toml"
    tasks = [
        sweep("256 curves of Zambia", zambia, SWEPT, "256", again=True),
        sweep("32 of them, with four slopes", zambia, SWEPT, "32", *SLOPES),
        sweep("8 curves of `cascade.toml`", cascade, "beta.women", "8", again=True),
        command("solve", "Zambia"),
    ]
    fits = [command("fit", "Zambia", "Malawi", "South Africa")] if fit else []
    waits.show(tasks + fits)


def warm(zambia, earlier, count=128):
    checkouts = [ROOT, earlier.resolve()] if earlier else [ROOT]
    _, seconds = backends.contest(
        ["-c", LAPS, zambia, SWEPT, str(count)],
        [{"PYTHONPATH": str(x)} for x in checkouts],
    )
    grid, each = {SWEPT: np.linspace(0.7, 1.3, count)}, seconds[0] / count
    operations = backends.operations(je.load_model(zambia), grid, YEARS, SEED, 4)
    gain = seconds[1] / seconds[0] if earlier else ""
    harness.table(
        ["ms for a warm curve of Zambia", "Gain on the earlier", "Share of limit"],
        [[1e3 * each, gain, operations / backends.peak_rate() / each]],
    )


def with_and_without_children(folder, count=128):
    grid = {SWEPT: np.linspace(0.7, 1.3, count)}
    options = {"ts": YEARS, "initial_prevalence": 0.012, "progress": False}

    def curves(study):
        model = je.load_scenario(study, data=folder).model
        return lambda: je.sweep(model, grid, "prevalence", **options).prevalence.values

    studies = STUDY.with_name("national-adults.toml"), STUDY
    times = harness.race({x.name: curves(x) for x in studies})
    first = times[studies[0].name]
    rows = [[name, 1e3 * x / count, x / first] for name, x in times.items()]
    harness.table(["Study", "ms a curve", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--fit", action="store_true", help="time the fit, for minutes")
    given = parser.parse_args()
    harness.describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        # With the files' numbers in it, so that an earlier release can read it too.
        zambia = Path(folder) / "zambia.toml"
        je.save_model(je.load_scenario(STUDY, data=given.folder).model, zambia)
        cold(zambia, given.folder.resolve(), given.fit)
        warm(zambia, given.earlier)
    with_and_without_children(given.folder)


if __name__ == "__main__":
    main()
