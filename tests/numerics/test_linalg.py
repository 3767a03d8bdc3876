import jax.numpy as jnp
import numpy as np
from helpers import close

from jaxepi._numerics.linalg import occupancy


def test_occupancy_solves_the_balance_equations():
    rng = np.random.default_rng(0)
    flows, (exits, inflow) = rng.random((5, 5)), rng.random((2, 5))
    expected = np.linalg.solve(np.diag(flows.sum(axis=0) + exits) - flows, inflow)
    close(occupancy(*map(jnp.asarray, (flows, exits, inflow))), expected, rtol=1e-12)


def test_occupancy_keeps_slow_exits_beside_fast_flows():
    slow = jnp.full(5, 1e-20)
    close(occupancy(jnp.ones((5, 5)), slow, slow), 1, rtol=1e-12)
