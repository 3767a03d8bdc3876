"""Nothing that we compile for a GPU waits for the host, or rounds its products.

Lowering for CUDA needs no GPU. It runs in a process of its own, since Equinox reads
EQX_ON_ERROR on import; without it, diffrax's own checks are host callbacks.
"""

import json
import os
import re
import subprocess
import sys
import traceback

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import rounded_products, sir
from test_contract import ROWS

import jaxepi as je
from jaxepi._calibrate import objective
from jaxepi._calibrate.density import Whitening
from jaxepi._evaluate.xla import kernels, workers

STALLS = "callback|geev|hybrid_eig|infeed|outfeed"


def faults(function, *arguments):
    """The operations that leave the device, and the products that would be rounded."""
    traced = function.trace(*arguments)
    try:
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    except ValueError as error:
        # Only a callback needs the GPU itself in order to be lowered.
        if "emit_python_callback" not in "".join(traceback.format_exception(error)):
            raise
        return ["callback"]
    names = re.findall(r"custom_call @([\w.$]+)|stablehlo\.(\w+feed)", text)
    stalls = {a + b for a, b in names if re.search(STALLS, a + b)}
    return sorted(stalls) + rounded_products(text)


def sweep_kernels():
    """Lower each kernel with the arguments that a sweep gives it, and run none."""
    found = {}

    def lowering(name, kernel):
        def call(*arguments):
            found[name] = faults(kernel, *arguments)
            shapes = kernel.trace(*arguments).out_info
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)

        return call

    for name in ("question", "lane_curves", "separate_curves"):
        setattr(kernels, name, lowering(name, getattr(kernels, name)))
    steps_needed = kernels.steps_needed

    def steps(*arguments):
        found["steps_needed"] = faults(steps_needed, *arguments)
        return steps_needed(*arguments)

    os.environ["JAXEPI_BACKEND"] = "jax"
    kernels.steps_needed, workers.accelerated = steps, lambda devices: True
    model = je.PSystem(je.Network(1, 2.0, 0.5, 0.025), je.SI(0.15))
    outputs = ["endemic_prevalence", "prevalence"]
    je.sweep(model, {"sigma": [0.5, 1e6]}, outputs, ts=[0, 50], gradients="beta")
    return found


def main():
    jax.config.update("jax_enable_x64", True)
    found = {
        name: faults(
            jax.jit(jax.value_and_grad(lambda x, r=row: r.answers(x).sum())), row.x
        )
        for name, row in ROWS.items()
    }
    callback = jax.jit(lambda x: jax.pure_callback(np.sin, x, x))
    faulty = callback, jax.jit(jnp.linalg.eigvals), jax.jit(lambda x: x @ x)
    controls = [faults(f, jnp.eye(3)) for f in faulty]
    print(json.dumps([found | sweep_kernels(), controls]))


@pytest.mark.release
def test_no_host_callback_general_eig_or_rounded_product_on_cuda():
    result = subprocess.run(
        [sys.executable, __file__],
        env=os.environ | {"EQX_ON_ERROR": "nan"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    found, controls = json.loads(result.stdout)
    assert all(controls), "The search must find the faults that are there."
    sweeps = ["question", "lane_curves", "separate_curves", "steps_needed"]
    assert found == {name: [] for name in [*ROWS, *sweeps]}


@pytest.mark.parametrize("by", ["link", "site", "individual"])
def test_next_generation_matrices_keep_their_precision(by):
    matrix = jax.jit(lambda model: je.next_generation_matrix(model, by))
    assert not rounded_products(matrix.lower(sir(n=4)).as_text())


@pytest.mark.release
def test_a_fit_keeps_its_precision(monkeypatch):
    assess, lowered = objective._assess, []

    def lowering(*arguments):
        if not lowered:
            lowered.append(assess.lower(*arguments).as_text())
        return assess(*arguments)

    monkeypatch.setattr(objective, "_assess", lowering)
    data = je.PrevalenceData([5, 10, 20], [0.01, 0.05, 0.3], 200)
    free = {"beta": (0.1, 2.0), "initial_prevalence": (1e-4, 0.1)}
    whitening = Whitening.of(je.fit(sir(n=1), data, free, start=0))
    lowered.append(jax.jit(lambda w: whitening(w)).lower(jnp.zeros(2)).as_text())
    assert [rounded_products(text) for text in lowered] == [[], []]


def test_every_model_is_lowered():
    public = (getattr(je, name) for name in je.__all__)
    models = {x for x in public if isinstance(x, type) and hasattr(x, "_r0")}
    assert models == {type(row.model) for row in ROWS.values()}


if __name__ == "__main__":
    main()
