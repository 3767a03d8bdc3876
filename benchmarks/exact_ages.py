"""Bands of age against a simulation with exact ages, on the case `aged`.

Usage: python benchmarks/exact_ages.py [RUNS]

The same rates of forming partnerships give other degrees with exact ages. So the bands
are solved twice: as declared, and with the degrees that the simulation realised. Bands
of half the width also match partners more finely, as the simulation does not.
"""

import sys

import ages
import cases
import harness
import numpy as np

import jaxepi as je

TS, SEED, SIZE = np.array([0.0, 10, 20, 30, 40]), 0.01, 50_000
CASE = cases.DEMOGRAPHY["aged"]
BANDS = [f"{age}-{age + 4}" for age in range(15, 50, 5)] + ["50+"]
SHARES = {
    group: je.Share(group=group)
    for group in ["15-49", *(f"{sex} {x}" for sex in ("women", "men") for x in BANDS)]
}


def with_degrees(wanted, case=CASE):
    """The model whose stationary network has these degrees, by kind, group and age.

    Balancing changes the degrees that are declared, so they are found by iteration.
    """
    given = wanted.copy()
    for _ in range(30):
        kinds = {
            name: kind
            | {"degree": {" ".join(k): x for k, x in degrees.to_series().items()}}
            for name, kind in case["population"]["partnerships"].items()
            for degrees in [given.sel(kind=name)]
        }
        population = case["population"] | {"partnerships": kinds}
        model = cases.declared(case | {"population": population})
        found = model.network.statistics().degree
        given *= (wanted / found) ** 0.7
    return model, float(abs(found - wanted).max())


def main(count=16):
    harness.describe_machine()
    declared = cases.model("aged")
    runs = je.simulate(
        declared, TS, SEED, size=SIZE, key=0, replicates=count, measures=SHARES
    )
    mean, error = runs.mean("replicate"), runs.std("replicate", ddof=1) / count**0.5
    start, figures = mean.isel(time=0), declared.network.statistics()
    matched, left = with_degrees(start.mean_degree.transpose(*figures.degree.dims))
    ratios = (start.mean_degree * figures.share).sum("group") / (
        figures.degree * figures.share
    ).sum("group")
    harness.table(
        ["Realised over declared degree", *BANDS, "Age gap", "Its sd"],
        [
            [kind, *ratios.sel(kind=kind).values.tolist()]
            + [start[x].sel(kind=kind).item() for x in ("age_gap_mean", "age_gap_sd")]
            for kind in ratios.kind.values
        ],
    )
    print(f"The matched degrees are within {left:.3f} of the realised ones.\n")
    curves = [
        je.solve(x, TS, SEED, measures=SHARES).measures for x in (declared, matched)
    ]

    halved = ages.in_half_years(SHARES)
    shares = {k: je.Share(group=x) for k, x in zip(SHARES, halved, strict=True)}
    curves.append(je.solve(ages.narrow(), 2 * TS, SEED, measures=shares).measures)

    def row(group, i):
        truth = mean[group][i].item()
        found = (float(x[group][i]) for x in curves)
        return [
            f"{group}, year {TS[i]:g}",
            f"{100 * truth:.2f} ± {100 * error[group][i].item():.2f}",
            *(f"{100 * x:.2f} ({x / truth - 1:+.0%})" for x in found),
        ]

    rows = [row("15-49", i) for i in range(1, len(TS))]
    rows += [row(group, -1) for group in list(SHARES)[1:]]
    header = [
        "Prevalence, %",
        "Exact ages",
        "Bands",
        "With its degrees",
        "Half as wide",
    ]
    harness.table(header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
