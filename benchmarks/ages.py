"""The cost of ages, of children and of targets, on the cases `aged` and `programme`.

Each first answer and its memory are measured in a new process.
"""

import re
import tempfile
from pathlib import Path

import cases
import harness
import numpy as np
import waits

import jaxepi as je

YEARS, POINTS = np.arange(41.0), 256
FIRST = """
import sys
import jax, jaxepi as je
jax.config.update("jax_enable_x64", True)
per_year = int(sys.argv[2])
je.solve(je.load_model(sys.argv[1]), [per_year * t for t in range(41)], 0.01)
"""


def in_half_years(value, name=""):
    """A case's arguments with half a year as the unit of time, so that bands of five
    units are half as wide."""
    if isinstance(value, dict):
        own = name if name in ("mu", "beta", "rate", "mortality") else None

        def span(found):
            last = f"-{2 * int(found[2]) + 1}" if found[2] else "+"
            return f"{2 * int(found[1])}{last}"

        return {
            re.sub(r"(\d+)(?:-(\d+)|\+)", span, key): in_half_years(x, own or key)
            for key, x in value.items()
        }
    if name == "ages":
        return list(range(2 * value[0], 2 * value[-1] + 1, value[1] - value[0]))
    if name in ("mu", "beta", "rate", "mortality", "growth"):
        return value / 2
    return 2 * value if name in ("duration", "mean", "sd") else value


def narrow():
    """`aged`, with bands of two and a half years."""
    parts = {k: cases.DEMOGRAPHY["aged"][k] for k in ("population", "disease")}
    return cases.declared(in_half_years(parts))


def curves(model, ts):
    """A function that sweeps transmission to women by a third each way."""
    beta = je.parameters(model)["beta.women"] * np.geomspace(0.75, 4 / 3, POINTS)
    options = {"ts": ts, "initial_prevalence": 0.01, "progress": False}

    def run():
        assert je.sweep(model, {"beta.women": beta}, "prevalence", **options).ok.all()

    return run


def first_answer(model, per_year):
    """Its seconds, its units of `waits.py`, and its peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        je.save_model(model, path := Path(folder, "model.toml"))
        unit, *_ = waits.timed(["-c", waits.UNIT], folder)
        seconds, _, peak = waits.timed(["-c", FIRST, path, str(per_year)], folder)
    return seconds, seconds / unit, peak


def bands():
    models = {"5 years": (cases.model("aged"), 1), "2.5 years": (narrow(), 2)}
    # First, since a child's peak memory starts from its parent's.
    firsts = {name: first_answer(*x) for name, x in models.items()}
    times = harness.race({k: curves(x, n * YEARS) for k, (x, n) in models.items()}, 3)
    harness.table(
        ["Bands", "Variables", "First answer, s", "Units", "GB", "ms a curve", "Ratio"],
        [
            [
                k,
                x._size,
                *firsts[k],
                1e3 * times[k] / POINTS,
                times[k] / times["5 years"],
            ]
            for k, (x, _) in models.items()
        ],
    )


def with_children(**more):
    """`aged` from birth, with these further arguments for its population."""
    case = cases.DEMOGRAPHY["aged"]
    population = case["population"] | {"ages": range(0, 55, 5), "debut": 15} | more
    population["mu"] = population["mu"] | {"0-4": 0.03, "5-14": 0.003}
    infected = list(case["disease"]["infectiousness"])
    vertical = {mother: {infected[1]: 0.3} for mother in infected}
    disease = case["disease"] | ({"vertical": vertical} if more else {})
    return cases.declared({"population": population, "disease": disease})


def children():
    fertility = {"women 15-19": 0.12, "women 20-34": 0.23, "women 35-44": 0.1}
    models = {
        "From 15": cases.model("aged"),
        "With children": with_children(),
        "And births": with_children(fertility=fertility),
        "And migration": with_children(fertility=fertility, migration=-0.002),
    }
    times = harness.race({name: curves(x, YEARS) for name, x in models.items()})
    harness.table(
        ["`aged`", "Variables", "ms a curve", "Ratio"],
        [
            [k, x._size, 1e3 * times[k] / POINTS, times[k] / times["From 15"]]
            for k, x in models.items()
        ],
    )


def targets():
    case = cases.DEMOGRAPHY["programme"]
    transitions = case["disease"]["transitions"]
    fixed = transitions["treatment"] | {"rate": {"women": 0.05, "men": 0.03}}
    disease = case["disease"] | {"transitions": transitions | {"treatment": fixed}}
    models = {
        "Fixed rates": cases.declared(case | {"disease": disease}),
        "Two targets": cases.model("programme"),
    }
    times = harness.race({name: curves(x, YEARS) for name, x in models.items()})
    harness.table(
        ["`programme`", "µs a curve", "Ratio"],
        [[k, 1e6 * x / POINTS, x / times["Fixed rates"]] for k, x in times.items()],
    )


if __name__ == "__main__":
    harness.describe_machine()
    bands()
    children()
    targets()
