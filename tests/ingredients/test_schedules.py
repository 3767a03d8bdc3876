import jax
import numpy as np
import pytest
from helpers import TS, close, differences, si

import jaxepi as je


def test_schedules_follow_their_formulas():
    close(je.Piecewise([1, 2], [5, 6, 7])(np.arange(4.0)), [5, 6, 7, 7])
    close(je.Logistic(1, 3, 10, 2)(12), 1 + 2 / (1 + np.exp(-1)), rtol=1e-14)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [([1], [1], "one more"), ([2, 1], [1, 2, 3], "increase"), ([1], [1, -1], "values")],
)
def test_bad_steps_are_refused(times, values, message):
    with pytest.raises(ValueError, match=message):
        je.Piecewise(times, values)


@jax.jit
def curve_and_slopes(x):
    def curve(x):
        start, first, second, midpoint, width, rho = x
        beta = je.Piecewise([first, second], [0.6, 0.1, 0.4])
        model = si(1, rho, je.Logistic(rho / 4, rho, midpoint, width), beta=beta)
        return (je.solve(model, 1981 + TS, 0.01, start=start).prevalence,) * 2

    return jax.jacfwd(curve, has_aux=True)(x)[::-1]


@pytest.mark.parametrize(
    ("first", "rho"),
    [(1988.3, 2.0), (1970.0, 2.0), (1988.3, 1000.0)],
    ids=["explicit", "before the start", "stiff"],
)
@pytest.mark.usefixtures("each_back_end")
def test_slopes_for_times_match_finite_differences(first, rho):
    x = np.array([1980.0, first, 2003.7, 1995.0, 3.0, rho])
    expected = differences(lambda x: curve_and_slopes(x)[0], x, 1e-2)
    assert np.abs(expected[:, [0, 2]]).max(axis=0).min() > 1e-4
    close(curve_and_slopes(x)[1], expected, rtol=1e-4, atol=1e-6)
