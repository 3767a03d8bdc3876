"""Builders and independent checks that several test files share."""

import contextlib
import re

import jax
import numpy as np
from reference import CURVE_TIMES

import jaxepi as je

TS = np.array(CURVE_TIMES)


def disease_of(case):
    """The disease of a reference case."""
    beta = case["beta"]
    beta = je.Logistic(**beta) if isinstance(beta, dict) else beta
    if "stages" in case:
        return je.Staged(beta, **case["stages"])
    return je.SIR(beta, case["gamma"]) if case["gamma"] else je.SI(beta)


def p_system(case):
    """The P-system of a reference case."""
    return je.PSystem(je.Network(**case["network"]), disease_of(case))


def si(n=3, rho=2.0, sigma=0.5, mu=0.025, beta=0.15):
    return je.PSystem(je.Network(n, rho, sigma, mu), je.SI(beta))


def sir(n=3, rho=2.0, sigma=0.5, mu=0.025, beta=0.15, gamma=0.05):
    return je.PSystem(je.Network(n, rho, sigma, mu), je.SIR(beta, gamma))


def hiv(n=3, rho=1.0, sigma=0.5, mu=0.025, beta=0.2):
    disease = je.Staged(beta, [10, 1], [4], mortality=[0.01, 0.1])
    return je.PSystem(je.Network(n, rho, sigma, mu), disease)


def close(actual, expected, rtol=0.0, atol=0.0):
    """Like `assert_allclose`, but NaN equals nothing."""
    np.testing.assert_allclose(actual, expected, rtol, atol, equal_nan=False)


def differences(f, x, step=1e-4):
    """The Jacobian of `f`, inputs last, by third-order forward differences."""
    x = np.asarray(x, dtype=float)
    here, columns = np.asarray(f(x)), []
    for h in np.diag(np.broadcast_to(step, x.shape)):
        a, b, c = (np.asarray(f(x + k * h)) - here for k in (1, 2, 3))
        columns.append((18 * a - 9 * b + 2 * c) / (6 * h.sum()))
    return np.stack(columns, axis=-1)


def rounded_products(lowered):
    """The types of the products of floats that a GPU may round to three digits."""
    products = re.findall(r"stablehlo\.(?:dot_general|convolution)(.*) : (.*)", lowered)
    return sorted(
        {
            types
            for options, types in products
            if options.count("HIGHEST") < 2 and re.search(r"f\d+>", types)
        }
    )


@contextlib.contextmanager
def traces():
    """A list that gains an item whenever JAX traces or compiles."""
    seen = []

    def listener(event, duration, **_):
        if event.startswith("/jax/core/compile/"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
