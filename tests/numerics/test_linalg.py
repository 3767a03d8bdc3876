import re

import jax
import jax.numpy as jnp
import numpy as np
from helpers import close

from jaxepi._numerics.linalg import occupancy, solve


def test_occupancy_solves_the_balance_equations():
    rng = np.random.default_rng(0)
    flows, (exits, inflow) = rng.random((5, 5)), rng.random((2, 5))
    expected = np.linalg.solve(np.diag(flows.sum(axis=0) + exits) - flows, inflow)
    close(occupancy(*map(jnp.asarray, (flows, exits, inflow))), expected, rtol=1e-12)


def test_occupancy_keeps_slow_exits_beside_fast_flows():
    slow = jnp.full(5, 1e-20)
    close(occupancy(jnp.ones((5, 5)), slow, slow), 1, rtol=1e-12)


def test_a_batch_is_solved_one_matrix_at_a_time():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(3, 5, 5)), rng.normal(size=(3, 5))

    def curvature(solver):
        return jax.jit(
            jax.vmap(jax.hessian(lambda a, b: (solver(a, b) ** 2).sum(), (0, 1)))
        )

    found, expected = (
        jax.tree.leaves(curvature(x)(a, b)) for x in (solve, jnp.linalg.solve)
    )
    for x, y in zip(found, expected, strict=True):
        np.testing.assert_allclose(x, y, rtol=1e-8, atol=1e-10)
    # LAPACK's batches can wait for each other for ever.
    text = curvature(solve).lower(a, b).as_text()
    assert set(re.findall(r"@lapack_dgetrf_ffi.* : \(tensor<(\w+)>", text)) == {
        "5x5xf64"
    }
