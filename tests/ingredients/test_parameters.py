import numpy as np
import pytest
from helpers import close, hiv, si

import jaxepi as je


@pytest.mark.parametrize("name", ["rho", "sigma", "mu", "beta"])
@pytest.mark.parametrize("value", [-0.1, np.nan, np.inf, "fast", None])
def test_a_bad_rate_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        si(**{name: value})
    with pytest.raises(ValueError, match=f"{name} must be"):
        je.replace(si(), {name: value})


@pytest.mark.parametrize("n", [0, 2.5, -1, np.nan, True, "3"])
def test_a_bad_capacity_is_named(n):
    with pytest.raises(ValueError, match="n must be a whole number"):
        si(n=n)
    with pytest.raises(ValueError, match="n must be a whole number"):
        je.replace(si(), {"n": n})


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'beta'"):
        je.replace(si(), {"betta": 1})


def test_parts_are_read_and_set_by_dotted_names():
    model = hiv(beta=je.Logistic(0.3, 0.1, 1995, 2))
    changes = {"beta.final": 0.2, "progression.0": 3.0, "n": 2}
    assert je.parameters(je.replace(model, changes)) == je.parameters(model) | changes


def test_stages_must_fit_together():
    with pytest.raises(ValueError, match="progression must have length 1"):
        je.replace(hiv(), {"progression": [1, 2]})


def test_sensitivity_of_a_power_law():
    found = je.sensitivity(lambda m: m.disease.beta**2 / m.network.mu, si())
    close(found.derivative["beta"], 2 * 0.15 / 0.025, rtol=1e-12)
    elasticities = [found.elasticity[name] for name in ("beta", "mu", "rho")]
    close(elasticities, [2, -1, 0], atol=1e-12)
