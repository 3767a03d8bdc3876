"""EpiModel's published simulations, from its Gallery and its concurrency tutorial."""

import numpy as np

import jaxepi as je

# The partnership, beta and the rate of recovery; time is in weeks.
GALLERY = {
    "test and treat": (
        {"degree": 0.7, "concurrent": 0.22, "capacity": 3, "duration": 50},
        *(0.64, 0.05),
    ),
    "partner notification": (
        {"degree": 0.7, "concurrent": 0.07, "capacity": 5, "duration": 100},
        *(0.35, 0.0241),
    ),
    "competing strains": ({"degree": 0.6, "capacity": 8, "duration": 50}, 0.75, 0.05),
}
# Hollingsworth et al. (2008): a stage's monthly chance, its months, and our steps.
STAGES = (0.2055, 3, 3), (0.0088, 100, 5), (0.0614, 9, 3), (0.0, 10, 2)


def sis(beta, recovery, notify=None):
    cure = je.Transition("I", "S", recovery, notify)
    moves = {"cure": cure}
    return je.Disease(beta, ["S", "I"], {"S": "I"}, {"I": 1}, transitions=moves)


def gallery(name):
    kind, beta, recovery = GALLERY[name]
    people = je.Population({"all": 1}, {"any": je.Partnership(**kind)})
    return people, sis(beta, recovery)


def tutorial(women, men):
    """With each sex's capacity; time is in months."""
    steps = [(-np.log1p(-p), n / months) for p, months, n in STAGES for _ in range(n)]
    names = [f"step {i}" for i in range(len(steps))]
    rows = list(zip(names, [*names[1:], "S"], steps, strict=True))
    hiv = je.Disease(
        1.0,
        ["S", *names],
        {"S": names[0]},
        {name: hazard for name, _, (hazard, _) in rows},
        transitions={f"after {a}": je.Transition(a, b, x) for a, b, (_, x) in rows},
    )
    capacity = {"women": women, "men": men}
    kind = je.Partnership(
        between=("women", "men"), duration=10, degree=0.8, capacity=capacity
    )
    return je.Population({"women": 1, "men": 1}, {"any": kind}), hiv
