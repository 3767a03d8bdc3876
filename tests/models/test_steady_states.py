"""A root counts only if the model can be in it, and curves approach it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

import jaxepi as je
from jaxepi._native import NativeFunction, natively_compiled
from jaxepi._numerics import jacobians
from jaxepi._numerics.steady import Flow, steady_state

BACKENDS = ["native", pytest.param("jax", marks=pytest.mark.release)]


def crowded(kind=je.PairSystem, **values):
    """Nearly every site is taken, and women die sooner."""
    pairs = je.Partnership(
        between=("women", "men"), duration=3.272, degree=1.996, capacity=2
    )
    disease = je.Disease(
        beta={"women": 1.233, "men": 0.105},
        states=["S", "I", "T"],
        infection={"S": "I"},
        infectiousness={"I": 1, "T": 0.1},
        mortality={"I": 0.77},
        transitions={"care": je.Transition("I", "T", 0.625)},
    )
    people = je.Population({"women": 1, "men": 1}, {"any": pairs}, 1 / 35)
    return je.replace(kind(people, disease), {f"any.{k}": x for k, x in values.items()})


@pytest.fixture(params=BACKENDS)
def backend(request, monkeypatch):
    monkeypatch.setenv("JAXEPI_BACKEND", request.param)


def settled(model):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("JAXEPI_BACKEND", raising=False)
        return je.solve(model, [0, 3000], 0.1).prevalence[-1]


def test_free_sites_are_not_negative_at_the_root(backend):
    close(je.endemic_prevalence(crowded()), 0.0965, atol=2e-5)
    for model in (crowded(), crowded(degree=1, activity=1e6)):
        close(je.endemic_prevalence(model), settled(model), atol=1e-8)


def test_the_threshold_itself_has_a_steady_state(backend):
    critical = je.critical_value(crowded(), "beta.women")
    found = [
        je.endemic_prevalence(je.replace(crowded(), {"beta.women": critical * (1 + x)}))
        for x in (-1e-9, -1e-15, 0, 1e-15, 1e-9, 1e-6)
    ]
    assert found[:4] == [0] * 4
    close(found[4] * 1000, found[5], rtol=1e-3)


@pytest.mark.parametrize(
    "kind", [je.PairSystem, pytest.param(je.PSystem, marks=pytest.mark.release)]
)
def test_random_steady_states_are_where_long_curves_end(backend, kind, monkeypatch):
    rng = np.random.default_rng(1)

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), 600))

    grid = {"any.degree": 2 - between(0.002, 0.1), "any.duration": between(0.3, 10)}
    grid |= {f"beta.{sex}": between(0.05, 5) for sex in ("women", "men")}
    grid |= {name: between(0.02, 2) for name in ("mortality.I", "care.rate")}
    found = je.sweep(crowded(kind), grid, "endemic_prevalence", paired=True)
    monkeypatch.setenv("JAXEPI_BACKEND", "native")
    options = {"ts": [0, 2000, 3000], "initial_prevalence": 0.3, "paired": True}
    _, earlier, later = je.sweep(
        crowded(kind), grid, "prevalence", **options
    ).prevalence.T
    # Near the threshold a curve is still creeping.
    assert (
        abs(found.endemic_prevalence - later) < 1e-6 + 5 * abs(later - earlier)
    ).all()
    assert 0.1 < (later > 1e-6).mean() < 0.9


def brusselator(b):
    """Its one root, (1, b), gives way to a limit cycle at b = 2."""

    def field(y):
        made = y[0] ** 2 * y[1] - b * y[0]
        return jnp.stack([1 - y[0] + made, -made])

    flow = Flow(field, b + 2, jnp.asarray(0.3), jnp.ones_like, lambda *_: jnp.ones(()))
    return steady_state(flow, jnp.stack([1.01 + 0 * b, b]), tidy=lambda y: y)


@pytest.mark.parametrize("way", [natively_compiled, jax.jit])
@pytest.mark.parametrize("most_dense", [0, 2])
def test_a_root_that_curves_circle_does_not_count(way, most_dense, monkeypatch):
    monkeypatch.setattr(jacobians, "MOST_DENSE", most_dense)
    solve = way(lambda b: brusselator(b))
    for b in (1.0, 1.7, 2.3):
        root, found = solve(np.array(b))
        close(root, [1, b], rtol=1e-9)
        assert found == (b < 2)


def test_a_matrix_free_root_on_a_tape_has_its_slopes(monkeypatch):
    monkeypatch.setattr(jacobians, "MOST_DENSE", 0)
    root = NativeFunction(lambda x: brusselator(x[0])[0], 1, slopes=True)
    close(root(np.array([[1.7, 1.0]]))[0], [1, 1.7, 0, 1], atol=1e-9)


@pytest.mark.release
@pytest.mark.usefixtures("each_back_end")
def test_matrix_free_roots_and_their_gradients_match_dense_ones(monkeypatch):
    base = crowded(je.PSystem, degree=1)
    models = [je.replace(base, {"beta.men": x}) for x in (0.01, 1.0)]
    expected = [je.sensitivity(je.endemic_prevalence, model) for model in models]
    assert expected[0].value == 0 < expected[1].value
    monkeypatch.setattr(jacobians, "MOST_DENSE", 0)
    jax.clear_caches()
    both = jax.jit(jax.value_and_grad(je.endemic_prevalence))
    for model, dense in zip(models, expected, strict=True):
        value, slopes = both(model)
        close(value, dense.value, rtol=1e-8)
        found = [je.parameters(slopes)[name] for name in dense.derivative]
        close(found, list(dense.derivative.values()), rtol=1e-6, atol=1e-8)
    jax.clear_caches()
