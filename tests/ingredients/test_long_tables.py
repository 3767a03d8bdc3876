"""Tables of many knots, which are held in arrays and searched."""

import jax
import numpy as np
import pytest
from helpers import close, differences, si
from jax.extend.core import subjaxprs
from scipy import integrate

import jaxepi as je
from jaxepi._evaluate.layout import Layout
from jaxepi._ingredients.fields import is_valid, stacked
from jaxepi._ingredients.schedules import at_peak, frozen, since
from jaxepi._models.base import benign

KINDS = pytest.mark.parametrize("kind", [je.Linear, je.Piecewise])


def knots(kind, count):
    """Uneven times within 0 to 10, and values for them."""
    rng = np.random.default_rng(count)
    times = (np.arange(count) + rng.uniform(0.1, 0.9, count)) * 10 / count
    return times, rng.uniform(0.5, 1.5, count + (kind is je.Piecewise))


def read(kind, times, values, t):
    if kind is je.Linear:
        return np.interp(t, times, values)
    return values[np.searchsorted(times, t, "right")]


def equations(jaxpr):
    return len(jaxpr.eqns) + sum(map(equations, subjaxprs(jaxpr)))


@KINDS
@pytest.mark.parametrize("count", [65, 129])
def test_values_match_numpy(kind, count):
    times, values = knots(kind, count)
    table = kind(times, values)
    ts = np.concatenate([[-np.inf, -1, 11, np.inf], times, np.nextafter(times, 0)])
    close(table(ts), read(kind, times, values, ts), 1e-13)
    close(table(5.0), read(kind, times, values, 5.0), 1e-13)
    assert at_peak(table) == values.max()


def test_the_slope_at_a_knot_is_that_after_it():
    times, values = knots(je.Linear, 65)
    slopes = jax.vmap(jax.grad(je.Linear(times, values).__call__))(times)
    close(slopes, np.append(np.diff(values) / np.diff(times), 0), 1e-12)


@pytest.mark.parametrize(
    ("name", "value", "valid"),
    [("values.9", 0.0, True), ("values.9", -1.0, False), ("times.9", 9.0, False)],
)
def test_traced_knots_are_checked(name, value, valid):
    disease, name = je.SI(je.Linear(*knots(je.Linear, 65))), f"beta.{name}"
    assert jax.jit(lambda x: is_valid(je.replace(disease, {name: x})))(value) == valid


def test_only_traced_knots_are_stacked_with_tangents():
    table = je.Linear(*knots(je.Linear, 65))

    def traced(x):
        leaves = jax.tree.leaves(stacked(je.replace(table, {"values.9": x})))
        return sum(x.size for x in leaves if isinstance(x, jax.core.Tracer))

    assert jax.jit(traced)(1.0) == 1


@KINDS
def test_the_trace_grows_only_with_the_turns_of_the_search(kind):
    def length(count):
        layout, _ = Layout.of(si(beta=kind(*knots(kind, count))), None)

        def rates(point):
            model, _ = layout.unpack(point)
            model = benign(since(model, 1.0), is_valid(model))
            return frozen(model, point[0]), at_peak(model)

        return equations(jax.make_jaxpr(rates)(np.ones(layout.rows)).jaxpr)

    assert length(130) == length(250)


def recovering(gamma):
    """Nobody is infected after the start, so the prevalence only decays."""
    disease = je.Disease(
        0.0,
        ["well", "ill"],
        infection={"well": "ill"},
        infectiousness={"ill": 1},
        transitions={"cure": je.Transition("ill", "well", gamma)},
    )
    return je.PairSystem(je.Network(1, 2.0, 0.5, 0.0), disease)


@KINDS
@pytest.mark.parametrize(
    "backend", ["native", pytest.param("jax", marks=pytest.mark.release)]
)
def test_curves_and_slopes_match_a_closed_form(kind, backend, force):
    force(backend)
    times, values = knots(kind, 70)

    def exact(times, values):
        rate = lambda t: read(kind, times, values, t)  # noqa: E731
        area = integrate.quad(rate, 1, 10, points=times[times > 1], limit=200)[0]
        return 0.5 * np.exp(-area)

    model, nudge = recovering(kind(times, values)), 1e-5 * np.eye(71)[30]
    expected = exact(times, values)
    close(je.solve(model, [1, 10], 0.5).prevalence[-1], expected, 1e-6)
    for name, slope in {
        "cure.rate.values.30": lambda h: exact(times, values + h[: len(values)]),
        "cure.rate.times.30": lambda h: exact(times + h[:70], values),
    }.items():
        found = je.sweep(
            model,
            {"rho": [2.0]},
            ["prevalence"],
            ts=[1, 10],
            initial_prevalence=0.5,
            gradients=[name],
        )
        close(found.prevalence[0, -1], expected, 1e-5)
        slopes = found[f"d_prevalence_d_{name}"].isel(time=-1)
        close(slopes.item(), (slope(nudge) - slope(-nudge)) / 2e-5, 1e-3)


def decay(kind, times, values):
    """The exact prevalence of `recovering` at time 10, from 0.5 at time 0."""
    edges = np.concatenate([[0], times, [10]])
    middles = (edges[:-1] + edges[1:]) / 2
    return 0.5 * np.exp(-np.diff(edges) @ read(kind, times, values, middles))


@KINDS
@pytest.mark.parametrize("count", [16, pytest.param(64, marks=pytest.mark.release)])
@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd])
def test_slopes_for_every_knot_of_a_table_that_only_the_tape_stacks(kind, count, mode):
    def left(x):
        model = recovering(kind(x[:count], x[count:]))
        return je.solve(model, [0, 10], 0.5, rtol=1e-10).prevalence[-1]

    def exact(x):
        return decay(kind, x[:count], x[count:])

    times, values = knots(kind, count)
    x = np.append(times, values / 5)
    close(left(x), exact(x), 1e-8)
    close(mode(left)(x), differences(exact, x), 1e-5, 1e-9)


@pytest.mark.release
@KINDS
def test_the_gpus_kernel_reads_a_table_that_only_the_tape_stacks(kind, card, force):
    times, values = knots(kind, 20)
    values, options = values / 5, {"ts": [0, 10], "initial_prevalence": 0.5}
    force("cuda")
    for part in ("times", "values"):
        name, given = f"cure.rate.{part}.9", {"times": times, "values": values}
        points = given[part][9] + np.array([0, 1e-3])
        model = recovering(kind(times, values))
        found = je.sweep(model, {name: points}, "prevalence", **options)
        assert found.attrs["backend"] == "cuda"
        for point, prevalence in zip(points, found.prevalence[:, -1], strict=True):
            changed = given | {
                part: np.where(np.arange(len(given[part])) == 9, point, given[part])
            }
            close(prevalence, decay(kind, **changed), 1e-6)


@pytest.mark.release
@pytest.mark.usefixtures("each_back_end")
def test_grad_for_one_knot_matches_a_closed_form():
    times, values = knots(je.Piecewise, 70)
    model = recovering(je.Piecewise(times, values))

    def left(value):
        changed = je.replace(model, {"cure.rate.values.30": value})
        return je.solve(changed, [0, 10], 0.5).prevalence[-1]

    prevalence, slope = jax.value_and_grad(left)(values[30])
    close(slope, -prevalence * (times[30] - times[29]), 1e-6)


def test_a_users_function_reads_knots_by_name():
    times, values = knots(je.Linear, 65)
    outputs = {"knot": lambda model: je.parameters(model)["beta.values.9"]}
    found = je.sweep(si(beta=je.Linear(times, values)), {"rho": [2.0]}, outputs)
    assert found.knot.item() == values[9]


def test_shares_of_entrants_are_checked_at_every_knot():
    times, values = np.arange(65.0), np.where(np.arange(65) == 40, 0.7, 0.1)
    disease = je.Disease(
        0.1,
        ["well", "ill", "immune"],
        infection={"well": "ill"},
        infectiousness={"ill": 1},
        entering={"ill": 0.5, "immune": je.Linear(times, values)},
    )
    with pytest.raises(ValueError, match=r"add up to 1\.2"):
        je.PairSystem(je.Network(1, 2.0, 0.5, 0.1), disease)


@pytest.mark.parametrize("count", [20, 70])
def test_a_long_table_of_shares_is_solved_and_checked_natively(count, force):
    """Nobody infects anyone, so in time as many are ill as enter so."""
    force("native")
    halves = je.Linear(np.arange(count), np.full(count, 0.5))
    disease = je.Disease(
        0.0,
        ["well", "ill", "immune"],
        infection={"well": "ill"},
        infectiousness={"ill": 1},
        entering={"ill": 0.1, "immune": halves},
    )
    model = je.PairSystem(je.Network(1, 2.0, 0.5, 0.1), disease)
    options = {"ts": [0, 300], "gradients": ["entering.ill"]}
    with pytest.warns(RuntimeWarning, match=r"add up to 1\.1"):
        found = je.sweep(model, {"entering.ill": [0.2, 0.6]}, "prevalence", **options)
    close(found.prevalence[0, -1], 0.2, 1e-6)
    close(found["d_prevalence_d_entering.ill"][0, -1], 1, 1e-5)
    assert np.isnan(found.prevalence[1]).all()
