"""The native back end under JAX's transformations."""

import functools
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TS, close, differences, si, sir, traces

import jaxepi as je
from jaxepi._evaluate.native_curves import NativeCurves

NAMES = "beta", "rho", "sigma", "mu"
X = np.array([0.6, 2.0, 0.5, 0.025])
XS = X * np.random.default_rng(0).uniform(0.8, 1.2, (2, 5, 4))


@pytest.fixture(autouse=True)
def natively(force):
    """Anything that would turn to diffrax is then an error."""
    force("native")


def model_at(x):
    return si(n=1, **dict(zip(NAMES, x, strict=True)))


def curve(x):
    return je.solve(model_at(x), TS).prevalence


def loss(x):
    return (curve(x) ** 2).sum()


@functools.cache
def slopes(*x):
    """Those of the curve, by finite differences of ordinary calls."""
    return differences(curve, x, 1e-4 * np.array(x))


def gradient(x):
    return 2 * np.asarray(curve(x)) @ slopes(*x)


def each(function, xs):
    return np.apply_along_axis(lambda x: np.asarray(function(x)), -1, xs)


def test_jit_and_vmap_give_the_bits_of_ordinary_calls():
    expected = each(curve, XS)
    np.testing.assert_array_equal(jax.jit(curve)(XS[0, 0]), expected[0, 0])
    np.testing.assert_array_equal(jax.vmap(curve, 1)(XS[0].T), expected[0])
    np.testing.assert_array_equal(jax.jit(jax.vmap(jax.vmap(curve)))(XS), expected)
    np.testing.assert_array_equal(jax.jit(lambda: curve(X))(), curve(X))
    assert jax.jit(jax.vmap(curve))(XS[0, :0]).shape == (0, len(TS))


def test_a_whole_grid_reaches_the_lanes_in_one_call(monkeypatch):
    calls, run = [], NativeCurves._run

    def counting(self, lanes, *rest):
        calls.append((len(lanes), self.wanted.curves))
        return run(self, lanes, *rest)

    def last(beta, rho):
        return curve([beta, rho, *X[2:]])[-1]

    betas, rhos = XS[0, :, 0], XS[1, :3, 1]
    expected = [[last(beta, rho) for rho in rhos] for beta in betas]
    monkeypatch.setattr(NativeCurves, "_run", counting)
    grid = jax.jit(jax.vmap(jax.vmap(last, (None, 0)), (0, None)))(betas, rhos)
    np.testing.assert_array_equal(grid, expected)
    assert calls == [(15, ("prevalence",))]


@pytest.mark.parametrize("outer", [jax.jit, lambda f: f], ids=["jit", "eager"])
@pytest.mark.parametrize(
    "mode",
    [
        lambda f: jax.vmap(jax.jacfwd(f)),
        lambda f: jax.vmap(jax.grad(f)),
        lambda f: jax.grad(lambda xs: jax.vmap(f)(xs).sum()),
        lambda f: jax.grad(lambda xs: jax.vmap(jax.jit(jax.checkpoint(f)))(xs).sum()),
        lambda f: jax.grad(lambda xs: jax.lax.map(f, xs).sum()),
        lambda f: lambda xs: jax.jacfwd(jax.vmap(f))(xs).sum(axis=0),
    ],
    ids=["forward", "reverse", "of vmap", "checkpoint", "scan", "forward of vmap"],
)
def test_nested_derivatives_match_finite_differences(outer, mode):
    close(outer(mode(loss))(XS[0]), each(gradient, XS[0]), rtol=1e-5)


def test_whole_jacobians_and_single_directions_agree():
    expected, weights = slopes(*X), np.cos(TS)
    for mode in (jax.jacfwd, jax.jacrev):
        close(mode(curve)(X), expected, rtol=1e-5, atol=1e-9)
    _, push = jax.linearize(curve, X)
    pull = jax.linear_transpose(push, X)
    (again,) = jax.linear_transpose(lambda w: pull(w)[0], weights)(XS[0, 0])
    for pushed in (push(XS[0, 0]), again, jax.jvp(push, (X,), (XS[0, 0],))[1]):
        close(pushed, expected @ XS[0, 0], rtol=1e-5, atol=1e-9)
    close(pull(weights)[0], weights @ expected, rtol=1e-5)

    def along(change, beta):
        def of_rho(rho):
            return curve([beta, rho, *X[2:]])

        return jax.jvp(of_rho, (X[1],), (change,))[1]

    changes, betas = np.array([1.0, -2.0, 3.0]), XS[0, :2, 0]
    table = jax.vmap(jax.vmap(along, (None, 0)), (0, None))(changes, betas)
    columns = np.array([slopes(beta, *X[1:])[:, 1] for beta in betas])
    close(table, np.multiply.outer(changes, columns), rtol=1e-5, atol=1e-9)


def test_states_and_measures_have_values_and_gradients():
    def mixed(x):
        measures = {"all": je.Total(), "again": je.Total()}
        solution = je.solve(model_at(x), TS, states=True, measures=measures)
        timed = (k for k, dims in solution.states.dims.items() if "time" in dims)
        states = [solution.states[name].ravel() for name in timed]
        parts = jnp.concatenate([*solution.measures.values(), *states])
        return parts @ np.cos(np.arange(parts.size))

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(mixed)))(XS[0])
    close(values, each(mixed, XS[0]), rtol=1e-12)
    close(gradients[0], differences(mixed, XS[0, 0], 1e-4 * X), rtol=1e-5)


def test_traced_times_and_tolerances_are_served_and_checked():
    @jax.jit
    def solved(ts, rtol):
        return je.solve(model_at(X), ts, start=0.0, rtol=rtol)

    expected = je.solve(model_at(X), TS[::-1], start=0.0, rtol=1e-4)
    np.testing.assert_array_equal(solved(TS[::-1], 1e-4).incidence, expected.incidence)
    for bad in ((TS - 1, 1e-4), (TS * np.nan, 1e-4), (TS, -1.0)):
        solution = solved(*bad)
        assert not solution.ok and np.isnan(solution.prevalence).all()


def test_a_bad_element_has_no_gradient_and_spoils_no_other():
    xs = XS[0].copy()
    xs[1, 0], xs[3, 1] = -1.0, np.nan
    for mode in (jax.grad, jax.jacfwd):
        good, spoilt = map(jax.vmap(mode(lambda x: curve(x)[-1])), (XS[0], xs))
        assert np.isnan(spoilt[1::2]).all()
        np.testing.assert_array_equal(spoilt[::2], good[::2])


def test_a_stiff_element_gets_its_gradient_and_nothing_is_traced_in_the_call():
    xs = XS[0].copy()
    xs[2, 1:3] *= 1e6
    compiled = jax.jit(jax.vmap(jax.grad(loss))).lower(xs).compile()
    with traces() as seen:
        gradients = np.asarray(compiled(xs))
    assert not seen
    # Finite differences lose their digits there. But as partnerships grow brief, the
    # slopes for the logarithms of the rates tend to a limit.
    xs[2, 1:3] /= 100
    limit = (gradient(xs[2]) * xs[2])[[0, 3]]
    close((gradients[2] * xs[2])[[0, 3]], limit, rtol=1e-3)
    close(gradients[:2], each(gradient, xs[:2]), rtol=1e-5)


def test_float32_has_values_and_gradients_of_its_own_type():
    with jax.enable_x64(False):
        value, slope = jax.jit(jax.vmap(jax.value_and_grad(loss)))(XS[0])
    assert value.dtype == slope.dtype == np.float32
    close(value, each(loss, XS[0]), rtol=1e-5)
    close(slope, each(gradient, XS[0]), rtol=1e-4)


def test_many_threads_may_call_at_once():
    compiled = jax.jit(jax.vmap(jax.value_and_grad(loss)))
    batches = [XS[0] * (1 + i / 100) for i in range(24)]
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda xs: np.asarray(compiled(xs)[1]), batches))
    np.testing.assert_array_equal(results, [compiled(xs)[1] for xs in batches])


@pytest.mark.parametrize(
    "question",
    [je.r0, je.growth_rate, lambda model: je.equilibrium(model).incidence],
    ids=["r0", "growth_rate", "equilibrium"],
)
def test_scalars_go_forwards_and_backwards(question):
    def answer(x):
        return question(model_at([*x, X[3]]))

    xs = XS[0, :, :3].copy()
    expected = [differences(answer, x, 1e-4 * x) for x in xs[1:]]
    xs[0, 0] = -1.0
    for mode in (jax.grad, jax.jacfwd):
        gradients = jax.jit(jax.vmap(mode(answer)))(xs)
        assert np.isnan(gradients[0]).all()
        close(gradients[1:], expected, rtol=1e-6)


@pytest.mark.release
def test_a_traced_turnover_of_zero_still_gets_what_an_outbreak_leaves(force):
    def recovered(mu):
        return je.equilibrium(sir(n=1, beta=0.9, mu=mu)).recovered

    force("")
    expected, batched = [recovered(0.0), recovered(0.02)], jax.vmap(recovered)
    assert expected[0] > 0.5
    close(jax.jit(batched)(np.array([0.0, 0.02])), expected, rtol=1e-7)
    np.testing.assert_array_equal(batched(np.array([0.02])), expected[1:])


@pytest.mark.release
def test_what_a_callback_cannot_serve_is_left_to_diffrax(force):
    force("")

    def at(t):
        return je.solve(model_at(X), jnp.stack([0.0, t])).cumulative_incidence[1]

    ts = np.array([5.0, 20.0])
    incidence = je.solve(model_at(X), ts, start=0).incidence
    close(jax.vmap(jax.grad(at))(ts), incidence, rtol=1e-5)
    curvature = differences(jax.grad(loss), X, 1e-4 * X)
    close(jax.jit(jax.jacrev(jax.grad(loss)))(X), curvature, rtol=1e-3)


def on_two_devices():
    mesh, split = jax.sharding.Mesh(jax.devices(), "points"), jax.P("points")
    xs = XS[0, :4]

    def total(mu, xs):
        def one(x):
            x = [*x[:3], mu]
            return loss(x) + je.r0(model_at(x))

        return jax.vmap(one)(xs)

    mapped = jax.shard_map(total, mesh=mesh, in_specs=(jax.P(), split), out_specs=split)
    sharded = jax.device_put(xs, jax.NamedSharding(mesh, split))
    results = [
        jax.jit(jax.value_and_grad(lambda *x, f=f: f(*x).sum(), (0, 1)))(X[3], given)
        for f, given in ((mapped, xs), (total, sharded), (total, xs))
    ]
    for result in results[:2]:
        jax.tree.map(lambda *x: close(*x, rtol=1e-7), result, results[2])
    close(mapped(X[3], xs), total(X[3], xs), rtol=1e-12)
    second = jax.device_put(xs, jax.devices()[1])
    assert jax.vmap(curve)(second).devices() == second.devices()


def split_among_devices():
    mesh, split = jax.sharding.Mesh(jax.devices(), "points"), jax.P("points")
    mus = jax.device_put(
        np.array([0.02, 0.03, 0.0, 0.04]), jax.NamedSharding(mesh, split)
    )
    r0 = jax.jit(jax.vmap(lambda mu: je.r0(sir(n=1, mu=mu))))
    assert "xla_buffer_python" not in r0.lower(mus).as_text()
    assert r0(mus).sharding == mus.sharding

    def recovered(mu):
        return je.equilibrium(sir(n=1, beta=0.9, mu=mu)).recovered

    mapped = jax.shard_map(
        jax.vmap(recovered), mesh=mesh, in_specs=split, out_specs=split
    )
    close(jax.jit(mapped)(mus), [recovered(mu) for mu in mus.tolist()], rtol=1e-7)


def exported():
    both = jax.jit(jax.vmap(jax.value_and_grad(loss)))
    assert "xla_buffer_python" in both.lower(XS[0]).as_text()
    on_cuda = both.trace(XS[0]).lower(lowering_platforms=("cuda",)).as_text()
    assert not re.search(r"custom_call @\w*callback", on_cuda)
    batch = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 4"), X.dtype)
    results = jax.export.export(both)(batch).call(XS[0])
    jax.tree.map(lambda *x: close(*x, rtol=1e-6), results, both(XS[0]))


@pytest.mark.parametrize(
    ("check", "backend"),
    [
        ("on_two_devices", "native"),
        pytest.param("exported", "", marks=pytest.mark.release),
        pytest.param("split_among_devices", "", marks=pytest.mark.release),
    ],
)
def test_in_a_process_of_its_own(monkeypatch, force, check, backend):
    """Unless EQX_ON_ERROR is set at import, diffrax's own checks are host callbacks."""
    force(backend)
    monkeypatch.setenv("EQX_ON_ERROR", "nan")
    monkeypatch.setenv("JAXEPI_CACHE", "off")  # It must be traced within the mesh.
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    command = [sys.executable, __file__, check]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_enable_x64", True)
    globals()[sys.argv[1]]()
