"""Pulses, steps and targets of 0, at which a solver or its slopes could go wrong."""

import jax
import numpy as np
import pytest
from helpers import close, si
from treated import BOTH_BACK_ENDS, COVERAGE, SEEDING, hiv

import jaxepi as je

pytestmark = pytest.mark.filterwarnings("ignore:The series of care")
WIDTH = 1 / 26
IDLE = je.Target(COVERAGE, 0.0)


def pulse(height):
    return je.Product(
        up=je.Logistic(0, 1, 2010.3, WIDTH / 10),
        down=je.Logistic(height, 0, 2010.3 + WIDTH, WIDTH / 10),
    )


def tabulated(height):
    """The same pulse by points, at each of which a solver stops."""
    ts = 2010.3 + WIDTH * np.linspace(-1, 2, 61)
    up, down = pulse(height).entries
    return je.Linear(ts, np.pad((up(ts) * down(ts))[1:-1], 1))


@BOTH_BACK_ENDS
def test_no_step_passes_over_a_pulse(force, backend):
    force(backend)
    model = hiv(imported=pulse(0.1 / WIDTH))
    close(je.solve(model, [1990, 2020], 0.01).prevalence[-1], 0.1737160, atol=1e-6)
    grid = {"imported.up.midpoint": [2010.3, 2010.31]}
    swept = je.sweep(model, grid, "prevalence", ts=[2020], **SEEDING).prevalence
    close(swept[0], 0.1737160, atol=1e-6)
    assert 0.13 < swept[1] < 0.16


@pytest.mark.release
def test_that_value_is_the_one_for_the_same_pulse_by_points():
    model = hiv(imported=tabulated(0.1 / WIDTH))
    close(je.solve(model, [1990, 2020], 0.01).prevalence[-1], 0.1737160, atol=1e-4)


@pytest.mark.release
def test_a_simulation_sees_the_pulse_too():
    model = hiv(imported=pulse(0.1 / WIDTH))
    runs = je.simulate(model, [1990, 2020], 0.01, size=20_000, key=0, replicates=4)
    close(runs.prevalence[:, -1].mean(), 0.1737, atol=0.01)


@BOTH_BACK_ENDS
def test_a_pulse_may_come_from_two_parameters(force, backend):
    def prevalence(rise, fall):
        model = je.PSystem(si(n=1).network, je.Staged(rise, [fall, fall], [1.0]))
        return je.solve(model, [0, 50], 0.01).prevalence[-1]

    force(backend)
    smooth = prevalence(je.Logistic(0, 1, 30, 1e-4), je.Logistic(50, 0, 30.02, 1e-4))
    stepped = prevalence(je.Piecewise([30], [0, 1]), je.Piecewise([30.02], [50, 0]))
    close(smooth, stepped, rtol=1e-4)


def slope_and_difference(model, name, step):
    """For infections by 2030. The difference is from the right, and of second order."""
    values = float(je.parameters(model)[name]) + step * np.arange(3)
    options = {"ts": [2030], "gradients": name, "rtol": 1e-10, **SEEDING}
    swept = je.sweep(model, {name: values}, {"x": je.Total()}, **options).squeeze()
    return float(swept[f"d_x_d_{name}"][0]), swept.x.values @ [-1.5, 2, -0.5] / step


def setting(value, before):
    plan = je.Intervention(2010, set={"care.rate.value": value})
    return plan(hiv(je.Target(COVERAGE, before)))


def competing():
    return hiv(IDLE, others={"clinic": je.Transition("i", "t", 0.0)})


KNOTS = [2004, 2012, 2020]
AT_ZERO = {
    "share": (lambda: hiv(IDLE), "care.rate.value", -0.645584),
    "count": (lambda: hiv(je.Target(je.Count("t"), 0.0)), "care.rate.value", -25.3901),
    "first knot": (
        lambda: hiv(je.Target(COVERAGE, je.Linear(KNOTS, [0, 0.4, 0.8]))),
        "care.rate.value.values.0",
        None,
    ),
    "knot before another of 0": (
        lambda: hiv(je.Target(COVERAGE, je.Linear(KNOTS, [0, 0, 0.8]))),
        "care.rate.value.values.0",
        -0.211853,
    ),
    "set": (lambda: setting(0.0, 0.0), "intervention.set.care.rate.value", -0.290460),
    "beside a rate of 0": (competing, "care.rate.value", -0.645584),
    "that rate": (competing, "clinic.rate", None),
}


@BOTH_BACK_ENDS
@pytest.mark.parametrize("case", AT_ZERO)
def test_a_target_of_0_has_its_slope_from_the_right(force, backend, case):
    force(backend)
    build, name, expected = AT_ZERO[case]
    slope, difference = slope_and_difference(build(), name, 1e-5)
    close(slope, difference, rtol=1e-4)
    close(slope, expected or difference, rtol=1e-4)


@pytest.mark.release
@pytest.mark.usefixtures("each_back_end")
def test_so_does_a_gradient_and_a_steady_state():
    def infections(value):
        model = je.replace(hiv(IDLE), {"care.rate.value": value})
        return je.solve(model, [2030], measures={"x": je.Total()}, **SEEDING).measures[
            "x"
        ][0]

    close(jax.grad(infections)(0.0), -0.645584, rtol=1e-5)
    levels = [je.endemic_prevalence(hiv(je.Target(COVERAGE, x))) for x in (0.0, 1e-6)]
    slopes = je.sensitivity(je.endemic_prevalence, hiv(IDLE)).derivative
    close(slopes["care.rate.value"], (levels[1] - levels[0]) / 1e-6, rtol=1e-3)


STEPS = {
    "a higher target": lambda: setting(0.9, 0.3),
    "a target that is soon met": lambda: setting(0.1, 0.6),
    "a product": lambda: je.Intervention(2010, scale={"beta": 0.5, "any.acts": 0.5})(
        hiv()
    ),
    "activity, at the start": lambda: je.Intervention(1990, scale={"any.activity": 2})(
        hiv()
    ),
}


@BOTH_BACK_ENDS
@pytest.mark.parametrize("case", STEPS)
def test_a_step_has_the_slope_of_a_short_blend(force, backend, case):
    force(backend)
    over, at = (
        slope_and_difference(STEPS[case](), f"intervention.{x}", 1e-3)
        for x in ("over", "at")
    )
    close(*at, rtol=1e-4)
    # A lowered target is met within the first 2% of the blend, before Gauss's nodes.
    close(*over, atol=(1e-2 if "soon" in case else 1e-4) * abs(at[0]))


@BOTH_BACK_ENDS
@pytest.mark.parametrize("start", [1990, 1990.7])
def test_float32_puts_an_output_at_a_jump_after_it(force, backend, start):
    def incidences():
        model, seeding = si(n=1, beta=0.3), {"start": start, "initial_prevalence": 0.1}
        ts = [2020.29, 2020.3, 2021.1, 2022.6, 2023.8]
        plan = je.Intervention(2020.3, scale={"beta": 0.5}, until=2023.8)
        stepped = je.replace(model, {"beta": je.Piecewise(ts[1:], [0.3, 1, 2, 1, 0.1])})
        solved = [je.solve(x, ts, **seeding).incidence for x in (plan(model), stepped)]
        return [*solved, je.compare(model, {"x": plan}, ts, **seeding).incidence[1]]

    force(backend)
    with jax.enable_x64(False):
        single = incidences()
    close(single, incidences(), rtol=1e-3)


@pytest.mark.parametrize("double", [False, True])
def test_a_plan_made_in_float32_begins_on_time(double):
    for at in [2020.3, *(2020 + np.arange(12) / 12)]:
        with jax.enable_x64(False):
            plans = {"x": je.Intervention(at, scale={"beta": 0.5})}
        with jax.enable_x64(double):
            found = je.compare(si(n=1), plans, [at, 2030], start=1990)
        before, after = found.incidence[:, 0]
        close(after, before / 2, rtol=1e-8 if double else 1e-3)


def test_a_model_made_in_float32_jumps_on_time_in_float64():
    def models():
        stepped = je.replace(si(n=1), {"beta": je.Piecewise([2020.3], [0.25, 0.5])})
        return stepped, je.Intervention(2020.3, scale={"beta": 2})(si(n=1))

    with jax.enable_x64(False):
        singles = models()
    for model in singles:
        before, after = je.solve(model, [2020.29999, 2020.3], start=1990).incidence
        close(after, 2 * before, rtol=1e-4)
