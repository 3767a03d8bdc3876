"""A printed model shows its values, where Equinox would show their shapes."""

import jax
import jax.numpy as jnp
import pytest

import jaxepi as je

MODEL = je.PSystem(je.Network(3, rho=2.0, sigma=0.5, mu=0.025), je.SI(0.1))


def structured():
    steady = je.Partnership(between=("women", "men"), duration=2, degree=0.7)
    people = je.Population({"women": 1, "men": 1}, {"long term": steady}, mu=0.03)
    disease = je.Disease(
        beta={"women": 0.8, "men": je.Piecewise([9], [1, 2])},
        states=["well", "ill"],
        infection={"well": "ill"},
        infectiousness={"ill": 1},
        transitions={"cure": je.Transition("ill", "well", rate=0.3)},
    )
    return je.PairSystem(people, disease)


@pytest.mark.parametrize(
    ("make", "parts"),
    [
        (lambda: MODEL, ["Network(n=3, rho=2.0, sigma=0.5, mu=0.025)", "SI(beta=0.1)"]),
        (structured, ["'long term'", "degree=0.7", "'women': 0.8", "rate=0.3"]),
        (
            lambda: je.Intervention(5, scale={"beta": 0.5})(MODEL),
            ["rho=2.0", "at=5.0", "{'beta': 0.5}"],
        ),
        (lambda: je.StaticRenewal(je.StaticNetwork(3), jnp.exp), ["<function>"]),
    ],
)
def test_values_are_shown(make, parts):
    model = make()
    assert str(model) == repr(model)
    assert "f64[" not in str(model)
    for part in parts:
        assert part in str(model)


def test_float32_shows_no_spurious_digits():
    with jax.enable_x64(False):
        assert repr(je.SI(0.1)) == "SI(beta=0.1)"


def test_under_jit_the_known_values_are_shown():
    shown = []
    jax.jit(lambda beta: shown.append(str(je.replace(MODEL, {"beta": beta}))))(0.2)
    assert "rho=2.0" in shown[0] and "Tracer" in shown[0]
    assert "f64[]" not in shown[0]
