"""The importance sampler, on densities whose quantiles are known."""

import numpy as np
import pytest
from helpers import close
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from jaxepi._numerics import importance
from jaxepi._numerics.proposals import Mixture, Straightening

SIZE = 10


def sampled(order, seed):
    """From standard normals, but for z1 = z0**2 + N(0, 1), in this order."""

    def target(points):
        z = points[:, order].copy()
        z[:, 1] -= z[:, 0] ** 2
        return -np.sum(z**2, axis=1) / 2

    first = Mixture(np.ones(1), np.zeros((1, SIZE)), np.eye(SIZE)[None])
    rng = np.random.default_rng(seed)
    return importance.sample(first, target, 1000, rng, lambda share: None)


@pytest.mark.parametrize(
    "order", [range(SIZE), range(SIZE)[::-1], [4, 7, 0, 1, 2, 3, 5, 6, 8, 9]]
)
def test_a_curved_ridge_keeps_its_tail_in_any_order(order):
    z0 = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    close(stats.norm.cdf(5.326 - z0**2).mean(), 0.975, atol=2e-5)
    runs = [sampled(list(order), seed) for seed in range(20)]
    z1 = np.concatenate([x.points[:, order[1]] for x in runs])
    # The standard error of this quantile is 0.08.
    close(np.quantile(z1, 0.975), 5.326, atol=0.25)
    assert all(x.pareto_k < 0.7 and 1.05 < x.inflation < 1.5 for x in runs)


@pytest.mark.parametrize("k", [-0.3, 0.3, 1.0])
def test_pareto_k_is_the_shape_of_the_tail(k):
    weights = stats.genpareto.ppf((np.arange(10**4) + 0.5) / 10**4, k)
    close(importance.pareto_k(weights / weights.sum()), k, atol=0.03)
    assert importance.pareto_k(special.softmax(np.zeros(100))) < 0


def test_weights_that_are_all_alike_have_no_heavy_tail():
    errors = np.random.default_rng(0).standard_cauchy(1000)
    assert importance.pareto_k(special.softmax(1e-4 * errors)) < 0.01


def test_weights_with_a_heavy_tail_are_not_accepted(monkeypatch):
    monkeypatch.setattr(importance, "pareto_k", lambda weights: 0.8)
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 5)
    assert not sampled(list(range(SIZE)), 0).arrived


@settings(max_examples=15)
@given(st.permutations(range(4)), st.integers(0, 99))
def test_straightening_is_undone_and_knows_no_order(order, seed):
    points = np.random.default_rng(seed).standard_normal((500, 4))
    points[:, 1] += points[:, 0] ** 2
    points[:, 3] += 2 * points[:, 1] * points[:, 2]
    bend, shuffled = Straightening(points), Straightening(points[:, order])
    assert [x.coordinate for x in bend.bends] == [3, 1]
    close(bend.back(straight := bend.forward(points)), points, atol=1e-9)
    close(shuffled.forward(points[:, order]), straight[:, order], atol=1e-6)
