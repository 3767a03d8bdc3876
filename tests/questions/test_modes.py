"""Gradients past a failed point, and for many parameters in every mode."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import structured
from helpers import close, si

import jaxepi as je
from jaxepi._numerics.derivatives import with_reverse_mode


def last(rho, beta):
    found = je.solve(si(n=1, rho=rho, beta=beta), [0.0, 200.0], max_steps=1000)
    return found.prevalence[-1], found.ok


@pytest.mark.parametrize(
    ("answer", "bad"),
    [(last, 30.0), (lambda rho, beta: (je.r0(si(1, rho, beta=beta)), beta > 0), -1.0)],
)
@pytest.mark.usefixtures("each_back_end")
def test_a_failed_point_spoils_a_shared_gradient_only_if_it_is_used(answer, bad):
    def total(rho, betas, masking):
        values, ok = jax.vmap(answer, (None, 0))(rho, betas)
        return jnp.where(ok | ~masking, values, 0.0).sum(), ok

    slope = jax.jit(jax.grad(total, has_aux=True))
    both, _ = slope(2.0, jnp.array([0.3, 0.3]), np.True_)
    masked, ok = slope(2.0, jnp.array([0.3, bad]), np.True_)
    assert ok.tolist() == [True, False] and both > 0
    close(masked, both / 2, rtol=1e-12)
    if answer is last:
        assert np.isnan(slope(2.0, jnp.array([0.3, bad]), np.False_)[0])


def test_each_mode_runs_its_own_form_and_gets_the_true_derivatives():
    def plain(x):
        return jnp.sin(x).prod() * x[:2], jnp.array(3)

    def looped(x):  # This cannot run backwards.
        def step(state):
            return state[0] + 1, state[1] * jnp.sin(x[state[0]])

        return jax.lax.while_loop(lambda s: s[0] < x.size, step, (0, x[:2]))[
            1
        ], jnp.array(3)

    def ours(x, backwards=plain):
        return with_reverse_mode(looped, backwards, x)[0]

    x, weights = jnp.linspace(1, 2, 12), jnp.array([1.0, 2.0])
    for mode in (jax.jacfwd, jax.jacrev, jax.hessian):
        close(mode(ours)(x), mode(lambda x: plain(x)[0])(x), rtol=1e-12)
    slope = jax.grad(lambda x: ours(x) @ weights)
    close(jax.vmap(slope)(jnp.stack([x, x / 2]))[1], slope(x / 2), rtol=1e-12)
    doubled = jax.grad(lambda x: ours(x, lambda x: (2 * plain(x)[0], None)) @ weights)
    close(doubled(x), 2 * slope(x), rtol=1e-12)


@pytest.mark.release
@pytest.mark.usefixtures("each_back_end")
def test_a_gradient_for_every_parameter_matches_finite_differences():
    plan = je.Intervention(at=12.3, scale={"beta": 0.5})
    model = plan(structured.model("hiv"))
    leaves, structure = jax.tree.flatten(model)

    def total(x):
        model = jax.tree.unflatten(structure, list(x))
        found = je.solve(model, [0, 20, 30], 0.01, measures={"all": je.Total()})
        return found.measures["all"][-1] + found.prevalence[1]

    x = jnp.array(leaves)
    slopes = jax.grad(total)(x)
    for step in 1e-5 * x[None] * np.random.default_rng(0).normal(size=(4, x.size)):
        close(slopes @ step, (total(x + step) - total(x - step)) / 2, rtol=1e-5)
