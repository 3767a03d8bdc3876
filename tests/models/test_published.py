"""Our figures beside EpiModel's. Ours are from a separate implementation, rounded."""

import published
import pytest
import structured
from helpers import close

import jaxepi as je

pytestmark = pytest.mark.release


@pytest.mark.parametrize(
    ("name", "simulated", "stars", "pairs", "rounding"),
    [
        ("test and treat", 0.452, 0.461, 0.465, 5e-4),
        ("partner notification", 0.214, 0.226, 0.38, 5e-3),
        ("competing strains", 0.331, 0.317, 0.51, 5e-3),
    ],
)
def test_the_gallery(name, simulated, stars, pairs, rounding):
    week = 600 if name == "partner notification" else 5000
    found = [
        je.solve(build(*published.gallery(name)), [0, week], 0.1).prevalence[-1]
        for build in (je.PSystem, structured.pair_system)
    ]
    close(found[0], stars, atol=5e-4)
    close(found[1], pairs, atol=rounding)
    close(found[0], simulated, atol=0.03)


@pytest.mark.parametrize(
    ("capacities", "simulated", "pairs"),
    [
        ((1000, 1000), 0.29, 0.273),
        ((1, 1000), [0.18, 0.15], [0.159, 0.135]),
        ((1, 1), 0.01, 0.011),
    ],
)
def test_the_concurrency_tutorial(capacities, simulated, pairs):
    model = structured.pair_system(*published.tutorial(*capacities))
    sexes = {sex: je.Share(group=sex) for sex in ("women", "men")}
    found = je.solve(model, [0, 3000], 0.02, measures=sexes).measures
    found = [found[sex][-1] for sex in sexes]
    close(found, pairs, atol=5e-4)
    close(found, simulated, atol=0.03)
