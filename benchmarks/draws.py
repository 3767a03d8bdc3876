"""How often 95% intervals from `draws` cover truths that were drawn from the priors.

The model is the case `two_sexes` of tests/structured.json. Each fit has four surveys of
each sex. The partnerships' duration is known mostly from its prior.
"""

import argparse
import time

import harness
import numpy as np
import numpyro.distributions as dist

import jaxepi as je

TIMES, TESTED = np.array([6.0, 12.0, 18.0, 24.0]), 2000
SEXES = {sex: je.Share(group=sex) for sex in ("women", "men")}
MEDIANS = {"beta.women": 0.45, "beta.men": 0.3, "casual.duration": 0.75}
PRIORS = {name: dist.LogNormal(np.log(x), 0.3) for name, x in MEDIANS.items()}
SEEDS = (0.003, 0.03)


def two_sexes():
    sexes = ("women", "men")
    casual = je.Partnership(
        between=sexes,
        duration=0.75,
        degree=0.35,
        capacity={"women": 1, "men": 2},
        acts=0.8,
    )
    steady = je.Partnership(between=sexes, duration=6, degree=0.6)
    population = je.Population(
        {"women": 0.52, "men": 0.48}, {"steady": steady, "casual": casual}, 1 / 35
    )
    disease = je.Disease(
        beta={"women": 0.45, "men": 0.3},
        states=["susceptible", "acute", "chronic", "late", "treated"],
        infection={"susceptible": "acute"},
        infectiousness={"acute": 10, "chronic": 1, "late": 3, "treated": 0.04},
        mortality={"late": 0.6, "treated": 0.01},
        transitions={
            "settling": je.Transition("acute", "chronic", 4),
            "progression": je.Transition("chronic", "late", 0.12),
            "treatment": je.Transition(
                ["chronic", "late"], "treated", {"women": 0.05, "men": 0.03}
            ),
            "dropout": je.Transition("treated", "chronic", 0.05),
        },
    )
    return je.PairSystem(population, disease)


def one_fit(model, key):
    """Whether each interval holds the truth, and the effective size."""
    rng = np.random.default_rng(key)
    truth = {name: x * rng.lognormal(0, 0.3) for name, x in MEDIANS.items()}
    seed = np.exp(rng.uniform(*np.log(SEEDS)))
    curves = je.solve(je.replace(model, truth), TIMES, seed, start=0, measures=SEXES)
    data = {
        share: je.PrevalenceData(
            TIMES, rng.binomial(TESTED, curves.measures[sex]) / TESTED, TESTED
        )
        for sex, share in SEXES.items()
    }
    free = PRIORS | {"initial_prevalence": SEEDS}
    draws = je.fit(model, data, free, start=0, starts=2).draws(key)
    ends = draws.quantile([0.025, 0.975])
    truth["initial_prevalence"] = seed
    covered = {k: bool(ends[k][0] <= x <= ends[k][1]) for k, x in truth.items()}
    return covered, draws.attrs["effective_size"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100)
    count, model, found = parser.parse_args().fits, two_sexes(), []
    harness.describe_machine()
    began = time.perf_counter()
    for key in range(count):
        found.append(one_fit(model, key))
        if (key + 1) % 20 and key + 1 < count:
            continue
        covered = 100.0 * np.array([list(x.values()) for x, _ in found])
        harness.table(
            [
                "Fits",
                "Pooled (%)",
                *found[0][0],
                "Least effective size",
                "Seconds each",
            ],
            [
                [
                    key + 1,
                    covered.mean(),
                    *covered.mean(axis=0),
                    min(x for _, x in found),
                    (time.perf_counter() - began) / (key + 1),
                ]
            ],
        )


if __name__ == "__main__":
    main()
