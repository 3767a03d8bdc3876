import numpy as np
import pytest
from helpers import TS, close, hiv, si, sir

import jaxepi as je


def aged(model):
    return je.PartnerAgeSystem(model.network, model.disease)


@pytest.mark.parametrize(
    ("rates", "expected", "mean_field"),
    [
        ((4, 4.0, 0.2, 1.0, 1.3), 0.3950623401279369, 0.3959938485719543),
        ((8, 4.0, 0.1, 1.0, 0.5), 0.37360047449690353, 0.3754992134399218),
    ],
)
def test_reference(rates, expected, mean_field):
    close(je.endemic_prevalence(aged(si(*rates))), expected, atol=1e-6)
    assert abs(expected - mean_field) > 5e-4


def test_monogamy_needs_no_mean_field():
    model = sir(1, 4.0, 2.0, 0.5, 6.0, 0.1)
    for question in (je.r0, je.growth_rate, je.endemic_prevalence):
        close(question(aged(model)), question(model), atol=1e-7)
    model = si(1, 4.0, 2.0, 0.5, 6.0)
    close(je.endemic_prevalence(aged(model)), 0.36525745040709295, atol=1e-6)


def test_mean_field_is_the_limit_of_long_lives():
    def gaps(mu):
        model = sir(2, 4.0, 0.2, mu, 6.0, 0.1)
        curves = (je.solve(m, TS / 6).prevalence for m in (aged(model), model))
        rates = (je.growth_rate(m) for m in (aged(model), model))
        return np.array([np.abs(np.subtract(*pair)).max() for pair in (curves, rates)])

    coarse, fine = gaps(1.0), gaps(0.003)
    assert (coarse > 1e-5).all()
    assert (fine < coarse / 50).all()


@pytest.mark.release
def test_growth_and_steady_state_agree_with_the_curve():
    model = aged(sir(2, 4.0, 0.2, 1.0, 6.0, 0.1))
    early = je.solve(model, TS / 6, 1e-12).prevalence
    close(np.log(early[-1] / early[-2]) * 6 / 5, je.growth_rate(model), atol=1e-6)
    close(
        je.solve(model, TS, 0.3).prevalence[-1], je.endemic_prevalence(model), atol=1e-6
    )


def test_the_threshold_lies_within_the_bounds():
    model = aged(sir(2, 1.3, 0.7, 0.4, 1.9, 0.02))
    critical = je.replace(model, {"beta": je.critical_value(model, "beta")})
    low, high = je.r0_bounds(critical)
    assert low < 1 < high
    close(je.growth_rate(critical), 0, atol=1e-9)


def test_ingredients_that_it_cannot_take():
    for model, message in [(si(mu=0.0), "mu above 0"), (hiv(), "SI or SIR")]:
        with pytest.raises(ValueError, match=message):
            aged(model)
