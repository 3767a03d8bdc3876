import jax
import numpy as np
import pytest
from helpers import close
from reference import NETWORKS

import jaxepi as je

METHODS = (
    "free_fraction",
    "degree_distribution",
    "new_partner_degrees",
    "partner_degrees",
    "concurrency",
)


@pytest.mark.parametrize("case", NETWORKS)
def test_structure_matches_the_reference(case):
    ask = jax.jit(lambda network: {k: getattr(network, k)() for k in METHODS})
    for name, value in ask(je.Network(**case["network"])).items():
        close(value, case[name], atol=1e-9)


def test_statistics_round_trip():
    network = je.Network.from_statistics(3, 2.0, 12.0, mu=0.025)
    close(network.lifetime_partners(), 12, rtol=1e-12)
    close(1 / (network.sigma + 2 * network.mu), 2, rtol=1e-12)


@pytest.mark.parametrize(
    ("duration", "partners", "name"),
    [(30, 1, "mean_duration"), (2, 60, "lifetime_partners")],
)
def test_impossible_statistics_are_refused(duration, partners, name):
    with pytest.raises(ValueError, match=name):
        je.Network.from_statistics(3, duration, partners, mu=0.025)


def test_everyone_is_single_or_full_in_the_limits():
    close(je.Network(3, 0, 0.5, 0.1).degree_distribution(), np.eye(4)[0], atol=1e-15)
    close(je.Network(3, 2, 0, 0).degree_distribution(), np.eye(4)[3], atol=1e-15)
