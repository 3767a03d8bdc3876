"""An epidemic with births and children, against a simulation with exact ages.

Usage: python benchmarks/births.py [RUNS]

The case is `aged`, with three bands of children, fertility that late infection lowers,
infection at birth that treatment lowers, and migration. As in exact_ages.py, the bands
are solved as declared, and with the degrees that the simulation realised.
"""

import sys

import cases
import exact_ages
import harness
import numpy as np

import jaxepi as je

TS, SEED, SIZE = np.array([0.0, 20, 40]), 0.02, 30_000
FERTILITY = [0.13, 0.26, 0.25, 0.22, 0.16, 0.08, 0.02]
CHILD_MORTALITY = {"0-4": 0.025, "5-9": 0.004, "10-14": 0.002}
MEASURES = {
    "People": je.Count(exact_ages.CASE["disease"]["states"]),
    "Births so far": je.Total("birth"),
    "Prevalence at 15 to 49": je.Share(group="15-49"),
    "Children with HIV": je.Count(group="0-14"),
    "Infections at birth so far": je.Total(via="birth"),
    "Deaths from HIV so far": je.Total("death"),
}


def with_children(case):
    population, disease = case["population"], case["disease"]
    progression = disease["transitions"]["progression"]
    progression = progression | {"rate": progression["rate"] | {"0-14": 0.2}}
    chances = {"acute": 0.5, "chronic": 0.3, "late": 0.4, "treated": 0.03}
    migration = {"kind": "Linear", "times": [0, 20, 40], "values": [-0.005, 0, 0.01]}
    population = population | {
        "size": 1e6,
        "ages": list(range(0, 55, 5)),
        "debut": 15,
        "mu": population["mu"] | CHILD_MORTALITY,
        "fertility": {
            f"women {band}": x
            for band, x in zip(exact_ages.BANDS[:-1], FERTILITY, strict=True)
        },
        "migration": migration,
    }
    disease = disease | {
        "transitions": disease["transitions"] | {"progression": progression},
        "fertility": {"late": 0.6},
        "vertical": {mother: {"chronic": x} for mother, x in chances.items()},
    }
    return {"population": population, "disease": disease}


def main(count=32):
    harness.describe_machine()
    case = with_children(exact_ages.CASE)
    declared = cases.declared(case)
    runs = je.simulate(
        declared, TS, SEED, size=SIZE, key=0, replicates=count, measures=MEASURES
    )
    mean, error = runs.mean("replicate"), runs.std("replicate", ddof=1) / count**0.5
    realised = mean.mean_degree.isel(time=0).sel(age=exact_ages.BANDS)
    dims = declared.network.statistics().degree.dims
    matched, left = exact_ages.with_degrees(realised.transpose(*dims), case)
    print(f"The matched degrees are within {left:.3f} of the realised ones.\n")
    curves = [
        je.solve(x, TS, SEED, measures=MEASURES).measures for x in (declared, matched)
    ]

    def row(name, i):
        unit = 0.01 if isinstance(MEASURES[name], je.Share) else 1000
        truth = mean[name][i].item()
        values = (float(x[name][i]) for x in curves)
        return [
            name,
            f"{TS[i]:g}",
            f"{truth / unit:.1f} ± {error[name][i].item() / unit:.1f}",
            *(f"{x / unit:.1f} ({x / truth - 1:+.1%})" for x in values),
        ]

    harness.table(
        ["Thousands, or %", "Year", "Exact ages", "Bands", "With its degrees"],
        [row(name, i) for name in MEASURES for i in range(1, len(TS))],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
