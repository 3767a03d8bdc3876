"""Kept traces give a later process the same answers, and never another model's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi as je
from jaxepi._engine import kernels
from jaxepi._programs import traces as kept
from jaxepi._programs.program import Program

BETAS = np.array([0.5, 2.0])


def r0(model, outputs="r0"):
    return je.sweep(model, {"beta": BETAS}, {"r0": outputs}).r0.values


def static(degrees):
    return je.XSystem(je.StaticNetwork(degrees), je.SIR(1.0, 1.0))


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """Forget all but the files, as a new process would, and list what is traced."""
    traced, function = [], kernels.question.function

    def watched(*arguments):
        traced.append(arguments[1])
        return function(*arguments)

    def restart():
        traced.clear()
        monkeypatch.setattr(kernels, "question", Program(watched, "question"))
        return traced

    with kept.traces_kept(tmp_path):
        yield restart


def test_a_trace_is_used_again_unless_it_is_damaged_or_stale(
    restart, tmp_path, monkeypatch
):
    def traces():
        traced = restart()
        np.testing.assert_allclose(r0(static(3)), 2 * BETAS / (BETAS + 1))
        return len(traced)

    assert [traces(), traces()] == [1, 0]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [traces(), traces()] == [1, 0]
    monkeypatch.setattr(kept, "_software", lambda: "a later release")
    assert traces() == 1


def test_sizes_and_questions_have_their_own_traces(restart):
    for degree in (3, 4):
        restart()
        chance = BETAS / (BETAS + 1)
        np.testing.assert_allclose(r0(static(degree)), (degree - 1) * chance)
    np.testing.assert_allclose(r0(static(4), "growth_rate"), 2 * BETAS - 1, atol=1e-9)


def test_the_users_functions_are_never_kept(restart, tmp_path):
    for factor in (1, 2):
        restart()
        found = r0(static(3), lambda model, k=factor: k * jnp.sqrt(model.disease.beta))
        np.testing.assert_allclose(found, factor * np.sqrt(BETAS))
    assert not list(tmp_path.iterdir())


def test_a_program_that_cannot_be_exported_still_runs(restart, tmp_path, monkeypatch):
    def calling_back(layout, what, values, *rest):
        like = jax.ShapeDtypeStruct((1, BETAS.size, 1), float)
        return [jax.pure_callback(lambda: BETAS[None, :, None], like)]

    monkeypatch.setattr(kernels, "question", Program(calling_back, "question"))
    np.testing.assert_array_equal(r0(static(3)), BETAS)
    assert not list(tmp_path.iterdir())
