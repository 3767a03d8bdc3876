"""Which back end serves a call, and that both give one answer."""

import contextlib
import functools
from pathlib import Path

import diffrax
import jax
import numpy as np
import pytest
import structured
from helpers import TS, close, differences, si
from taping import three_ways
from test_contract import ROWS, curve

import jaxepi as je
from jaxepi._evaluate import native_curves
from jaxepi._models.answers import is_adaptive
from jaxepi._native import primitives
from jaxepi._native.cpu.routines import Routine

MODEL, GRID = si(n=1), {"beta": [0.3, 0.6]}
ODES = [k for k, x in ROWS.items() if curve in x.questions and is_adaptive(x.model)]


def swept(model=MODEL, grid=GRID, outputs="prevalence", **options):
    return je.sweep(model, grid, outputs, ts=TS, **options)


def test_the_variable_is_read_at_each_call_and_a_sweep_records_what_ran(force):
    usual = swept()
    force("jax")
    other = swept()
    assert (usual.attrs["backend"], other.attrs["backend"]) == ("native", "jax")
    close(usual.prevalence, other.prevalence, atol=1e-6)
    force("natve")
    with pytest.raises(ValueError, match="JAXEPI_BACKEND.*native"):
        swept()


def test_a_store_records_every_back_end_that_ran(tmp_path):
    outputs = {"prevalence": "prevalence", "own": lambda model: model.disease.beta}
    for _ in ("computed", "opened"):
        found = swept(outputs=outputs, store=tmp_path / "a.zarr")
        assert found.attrs["backend"] == "native+jax"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jax.hessian(je.r0)(MODEL), "second derivatives"),
        (lambda: jax.export.export(jax.jit(lambda: je.r0(MODEL)))(), "exported"),
        (lambda: jax.vmap(lambda t: je.solve(MODEL, t))(TS[None]), "times or tol"),
        (lambda: je.solve(MODEL, TS, solver=diffrax.Dopri5()), "names a solver"),
        (lambda: je.solve(ROWS["edge_based"].model, TS), "not a system of ODEs"),
        (lambda: swept(outputs={"own": lambda m: m.disease.beta}), "own function"),
    ],
)
def test_forcing_native_where_it_cannot_serve_names_the_cause(force, call, cause):
    force("native")
    with pytest.raises(ValueError, match=f"JAXEPI_BACKEND is native.*{cause}"):
        call()


def test_what_the_tape_lacks_runs_on_jax_with_the_same_answer(monkeypatch, force):
    expected = swept().prevalence
    monkeypatch.delitem(primitives.RULES, "div")
    monkeypatch.setenv("JAXEPI_CACHE", "off")
    monkeypatch.setattr(
        native_curves, "_solver", functools.partial(native_curves._solver)
    )  # A new key.
    found = swept()
    assert found.attrs["backend"] == "jax"
    close(found.prevalence, expected, atol=1e-6)
    force("native")
    with pytest.raises(ValueError, match="JAX's div"):
        swept()


def curves_and_slopes(row):
    name, value = next(iter(row.values.items()))
    found = swept(row.model, {name: [value]}, gradients=list(row.values), rtol=1e-9)
    slopes = [found[f"d_prevalence_d_{k}"][0] * x for k, x in row.values.items()]
    return np.array([found.prevalence[0], *slopes])


@pytest.mark.parametrize("name", ODES)
def test_native_slopes_match_finite_differences(force, name):
    force("native")
    row = ROWS[name]

    def solved(x):
        return curve(je.replace(row.model, dict(zip(row.values, x, strict=True))))

    slopes = differences(solved, row.x, 1e-4 * row.x) * row.x
    close(curves_and_slopes(row), [solved(row.x), *slopes.T], rtol=1e-5, atol=1e-7)


@pytest.mark.release
@pytest.mark.parametrize("name", ROWS)
def test_loops_and_straight_code_give_the_same_bits(force, name, monkeypatch):
    """On every routine that the model's curves and R0 call, with and without slopes."""
    force("native")
    row, graphs, code = ROWS[name], set(), Routine.code
    with monkeypatch.context() as patch, contextlib.suppress(ValueError):
        patch.setattr(Routine, "code", lambda x, n: graphs.add(x.graph) or code(x, n))
        if name in ODES:
            curve(row.model), curves_and_slopes(row)
        je.r0(row.model)
    if not graphs:
        pytest.skip("It is left to JAX.")
    for graph in filter(len, graphs):
        rng = np.random.default_rng(0)
        given = (rng.uniform(0.1, 1, (2, n)) for n in (graph.n_fixed, graph.n_state))
        interpreted, *compiled = three_ways(graph, *given)
        np.testing.assert_array_equal(compiled, [interpreted] * 2)


@pytest.mark.release
@pytest.mark.parametrize("name", ODES)
def test_both_back_ends_give_the_same_curves_and_slopes(force, name):
    found = [force(x) or curves_and_slopes(ROWS[name]) for x in ("native", "jax")]
    close(*found, rtol=1e-6, atol=1e-7)


@pytest.mark.release
@pytest.mark.parametrize("backend", ["native", "jax"])
@pytest.mark.parametrize(
    ("case", "kind"),
    [
        (k, x)
        for k, v in structured.CASES.items()
        for x in ("PairSystem", "PSystem")
        if x in v
    ],
)
def test_swept_curves_match_every_reference_case(force, backend, case, kind):
    force(backend)
    expected, model = structured.CASES[case][kind], structured.model(case, kind)
    states = model.disease.states
    found = je.sweep(
        model,
        {"mu": [float(model.network.mu)]},
        {"population": "population"} | {f"in {x}": je.Share(x) for x in states},
        ts=expected["times"],
        initial_prevalence=expected["initial_prevalence"],
    ).squeeze()
    sizes = [found[f"in {x}"] * found.population for x in states]
    close(sizes, np.sum(expected["sizes"], axis=1).T, atol=1e-6)
    assert found.attrs["backend"] == backend


def test_a_swept_point_keeps_its_bits_in_any_company():
    betas = np.geomspace(0.05, 5, 41)
    whole = swept(grid={"beta": betas}, gradients=["beta", "rho"])
    part = swept(grid={"beta": betas[::-3]}, gradients=["beta", "rho"], max_chunk=3)
    assert part.equals(whole.isel(beta=slice(None, None, -3)))


def test_float32_is_computed_in_float64_and_keeps_its_limits():
    """In float32 these values are at a limit; as float64 they are just past it."""
    assert 2 * float(np.float32(0.1)) * 5 > 1

    def solved():
        lifelong = {"a": je.Partnership(duration=5, degree=0.5)}
        model = je.PairSystem(je.Population({"all": 1}, lifelong, 0.1), je.SI(1))
        return np.asarray(je.solve(model, TS).prevalence)

    with jax.enable_x64(False):
        found = solved()
    assert found.dtype == np.float32
    close(found, solved(), rtol=1e-5)


@pytest.mark.parametrize("seed", [5e-324, 1e-310, 1e-305])
def test_a_seed_at_the_bottom_of_the_floats_is_solved(seed):
    found = je.solve(MODEL, TS, seed)
    assert found.ok and (found.prevalence < 1e-290).all()


@pytest.mark.release
def test_a_function_that_holds_whole_numbers_is_left_to_jax():
    table, places = jax.numpy.array([1.0, 0.5, 0.0]), jax.numpy.array([0, 1])
    model = je.StaticRenewal(
        je.StaticNetwork(4), lambda age: table[places].sum() * jax.numpy.exp(-age)
    )
    close(je.r0(model), -3 * np.expm1(-1.5), rtol=1e-6)


def test_a_call_without_jit_is_left_to_jax_and_changes_no_later_one(force):
    force("native")
    with jax.disable_jit(), pytest.raises(ValueError, match="jit is disabled"):
        je.endemic_prevalence(MODEL)
    assert je.endemic_prevalence(MODEL) > 0


@pytest.mark.release
@pytest.mark.filterwarnings("ignore:The (target|series) of vmmc")
def test_a_national_model_has_the_curves_that_jax_gave_it(force):
    """The values are those of `JAXEPI_BACKEND=jax`, which takes minutes."""
    force("native")
    model = je.load_model(Path(__file__).parents[1] / "cascade.toml")
    options = {"ts": [1980, 2020], "initial_prevalence": {"high": 0.02}}
    swept = je.sweep(model, {"beta.women": [0.28, 0.52]}, "prevalence", **options)
    close(swept.prevalence[:, -1], [0.23134681, 0.33086788], atol=1e-7)
