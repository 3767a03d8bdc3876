"""Every model with a curve can be fitted, and the fit saved."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

import jaxepi as je

STATIC, TS = je.StaticNetwork({1: 0.25, 3: 0.75}), np.arange(0.0, 40, 4)
NETWORK = je.Network(2, 0.5, 0.2, 0.05)


def fitted(model, name):
    truth = float(je.parameters(model)[name])
    data = je.PrevalenceData(TS, je.solve(model, TS, 0.01).prevalence, tested=10_000)
    guess, free = je.replace(model, {name: 1.5 * truth}), {name: (truth / 2, 2 * truth)}
    fit = je.fit(guess, data, free, initial_prevalence=0.01, starts=1)
    close(fit.estimates[name], truth, rtol=1e-3)
    return fit


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (je.XSystem(STATIC, je.SIR(0.3, 0.1)), "beta"),
        (je.EdgeBased({1: 0.25, 3: 0.75}, 0.1, 0.05, 0.03), "tau"),
        (je.RenewalSystem(NETWORK, je.SI(0.4), cells=8), "beta"),
    ],
)
def test_the_truth_is_recovered_and_saved(model, name, tmp_path):
    fit = fitted(model, name)
    fit.save(tmp_path / "fit.json")
    again = je.load_fit(tmp_path / "fit.json")
    close(again.predict(TS).prevalence, fit.predict(TS).prevalence, rtol=1e-12)

    function = je.StaticRenewal(STATIC, lambda age: jnp.exp(-age))
    with pytest.raises(ValueError, match="Python function"):
        dataclasses.replace(fit, _template=function).save(tmp_path / "other.json")
