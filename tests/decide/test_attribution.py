"""The direct share and the transmission PAF, against interventions and closed forms."""

import jax
import numpy as np
import pytest
import tiny
import xarray as xr
from helpers import close, si

import jaxepi as je

release = pytest.mark.release
TS = np.array([10.25, 12, 30])
SEEDING = {"start": 0, "initial_prevalence": 0.02}
BY_SEX = {"women": 1.0, "men": 0.8}
MEN = {"infectiousness.untreated.men": 0, "infectiousness.on drugs": 0}
BACKENDS = ["native", pytest.param("jax", marks=release)]


def spelt_out(kind=je.PairSystem):
    """A model in which each source has parameters of its own, to scale by hand."""
    infectiousness = {"untreated": BY_SEX, "on drugs": {"men": 0.1}}
    disease = tiny.disease(infectiousness=infectiousness, imported=0.002)
    return kind(tiny.population(), disease)


def by_hand(model, scale, ts=TS, seeding=SEEDING, **source):
    """Both shares after the first time, from plain solves."""

    def since_first(model, total):
        solution = je.solve(model, ts, measures={"x": total}, rtol=1e-11, **seeding)
        return solution.measures["x"][1:] - solution.measures["x"][0]

    stop = je.Intervention(ts[0], scale=scale, name="by hand")
    whole = since_first(model, je.Total())
    direct = since_first(model, je.Total(**source)) / whole
    return direct, 1 - since_first(stop(model), je.Total()) / whole


def shares(due):
    return due.direct[1:], due.fraction[1:]


def mass_action(rate=0.3):
    kinds = {"once": je.Encounters(between=tiny.SEXES, rate=1.0)}
    people = je.Population({"women": 1, "men": 1}, kinds, mu=0, size=1e6)
    return je.PairSystem(people, je.SI(rate))


def while_rare(rate, elapsed):
    """The PAF of men: with them stopped, a fixed number of women go on infecting."""
    return 1 - rate * elapsed / 2 / np.expm1(rate * elapsed)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_rare_infection_has_the_closed_form(force, backend):
    force(backend)
    due = je.attributable(
        mass_action(), TS, source_group="men", start=0, initial_prevalence=1e-12
    )
    close(due.direct, 0.5, atol=1e-7)
    close(due.fraction, [0.5, *while_rare(0.3, TS[1:] - TS[0])], atol=1e-7)


@pytest.mark.parametrize(
    ("source", "scale"),
    [
        ({"source_group": "men"}, MEN),
        ({"via": "long term"}, {"long term.acts": 0}),
        ({"via": "one off"}, {"one off.acts": 0}),
        ({"via": "imported"}, {"imported": 0}),
    ],
)
@pytest.mark.parametrize(
    "kind", [je.PairSystem, pytest.param(je.PSystem, marks=release)]
)
def test_it_is_the_intervention_that_stops_that_source(kind, source, scale):
    model = spelt_out(kind)
    due = je.attributable(model, TS, **source, **SEEDING)
    close(shares(due), by_hand(model, scale, **source), atol=1e-7)
    assert (due.fraction[1:] > due.direct[1:]).all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_group_and_a_kind_narrow_each_other_under_an_intervention(force, backend):
    def model(**encounters):
        kinds = {"long term": tiny.partnership(), **encounters}
        plain = je.PSystem(tiny.population(partnerships=kinds), je.SI(0.3))
        return je.Intervention(15, over=2, scale={"beta": 0.5})(plain)

    # Only men have these encounters, so stopping the women's stops nothing.
    among_men = model(once=je.Encounters(rate={"men": 0.4, "women": 0}))
    expected = by_hand(among_men, {"once.acts": 0}, via="once")
    force(backend)
    due = je.attributable(among_men, TS, source_group="men", via="once", **SEEDING)
    close(shares(due), expected, atol=1e-7)
    due = je.attributable(among_men, TS, source_group="women", via="once", **SEEDING)
    close(due.to_dataarray(), 0, atol=1e-12)


@release
@pytest.mark.parametrize("backend", ["native", "jax"])
def test_infection_at_birth_is_stopped_by_the_mothers_group(force, backend):
    steady = je.Partnership(between=tiny.SEXES, duration=2, degree=0.6)
    people = je.Population(
        {"women": 1, "men": 1},
        {"steady": steady},
        0.02,
        ages=(0, 15, 30),
        debut=15,
        fertility={"women 15+": 0.1},
    )
    vertical = {"ill": {"ill": {"15-29": 0.3, "30+": 0.2}}}
    disease = je.Disease(
        0.3,
        ["well", "ill"],
        {"well": "ill"},
        {"ill": 1},
        imported=1e-3,
        vertical=vertical,
    )
    model = je.PairSystem(people, disease)
    source = {"source_group": "women 15-29", "via": "birth"}
    expected = by_hand(model, {"vertical.ill.ill.15-29": 0}, **source)
    force(backend)
    due = je.attributable(model, TS, **source, **SEEDING)
    close(shares(due), expected, atol=1e-7)
    assert due.direct[-1] > 0.01
    if backend == "native":
        close(je.attributable(model, TS, **SEEDING).fraction, 1, atol=1e-9)


def test_direct_shares_add_up_and_stopping_every_source_averts_all():
    def due(**source):
        return je.attributable(spelt_out(), TS, **source, **SEEDING)

    by_kind = sum(due(via=x).direct for x in ("long term", "one off", "imported"))
    by_sex = sum(due(source_group=x).direct for x in tiny.SEXES)
    close(by_kind, 1, atol=1e-8)
    close(by_sex + due(via="imported").direct, 1, atol=1e-8)
    close(due().to_dataarray(), 1, atol=1e-9)


def test_the_first_time_has_the_limit_of_both_shares():
    due = je.attributable(spelt_out(), [10, 10.001], via="one off", **SEEDING)
    close(due.to_dataarray(), due.direct[1], rtol=1e-3)
    assert 0.01 < due.direct[0] < 0.9


def test_an_endemic_start_is_that_of_the_whole_epidemic():
    model, endemic = tiny.model(), {"initial_prevalence": "endemic"}
    due = je.attributable(model, TS, via="long term", **endemic)
    earlier = endemic | {"start": 0}
    expected = by_hand(model, {"long term.acts": 0}, TS, earlier, via="long term")
    close(shares(due), expected, atol=1e-7)


def test_the_papers_model_has_one_source_and_no_infection_has_no_shares():
    close(je.attributable(si(), [0, 5]).to_dataarray(), 1, atol=1e-9)
    none = je.attributable(si(), [0, 5], initial_prevalence=0)
    assert none.to_dataarray().isnull().all()


def test_float32_keeps_the_digits_of_a_short_span_in_a_calendar_year():
    with jax.enable_x64(False):
        due = je.attributable(
            mass_action(),
            [2020.3, 2020.31],
            source_group="men",
            start=2000,
            initial_prevalence=1e-12,
        )
    close(due.fraction[1], while_rare(0.3, 0.01), atol=1e-6)


@pytest.fixture(scope="module")
def fit():
    times = np.array([30.0, 35.0, 40.0])
    data = je.PrevalenceData(times, 1e-8 * np.exp(0.3 * times), [1e6] * 3)
    free = {"beta": (0.1, 0.5)}
    fitted = je.fit(mass_action(), data, free, start=0, initial_prevalence=1e-8)
    fitted.draws(0, 100)
    return fitted


def test_a_fit_gives_the_interval_of_its_draws(fit):
    due = je.attributable(fit, [1, 6], source_group="men").isel(time=1)
    drawn = while_rare(fit.draws(0, 100)["beta"].values, 5)
    close(due.fraction, while_rare(fit.estimates["beta"], 5), atol=1e-7)
    ends = [due.fraction_lower, due.fraction_upper]
    close(ends, np.quantile(drawn, [0.025, 0.975]), atol=1e-7)
    assert ends[1] - ends[0] > 1e-4
    close([due.direct_lower, due.direct_upper], 0.5, atol=1e-7)
    with pytest.raises(ValueError, match="before the fit's start"):
        je.attributable(fit, [-1, 6])


def test_the_table_the_figure_and_the_page_show_it(fit, tmp_path):
    due = je.attributable(fit, [1, 3, 6], source_group="men")
    due.to_netcdf(tmp_path / "kept.nc", engine="h5netcdf")
    table = je.tables(xr.load_dataset(tmp_path / "kept.nc"))["attributable"]
    close(table.fraction_upper, due.fraction_upper)
    (ax,) = je.plot.overview(due).axes
    close([x.get_ydata() for x in ax.lines], [due.fraction, due.direct])
    je.report(tmp_path / "a.html", due, labels={"men": "<b>$men$"})
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "From 1 to 6, 50% (50 to 50) of infections are from &lt;b&gt;$men$." in page
    assert f"would avert {100 * due.fraction[-1].item():.3g}%" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ts": 5}, "two or more times"),
        ({"ts": [5]}, "two or more times"),
        ({"ts": [5, 1]}, "times that increase"),
        ({"ts": [5, np.inf]}, "ts"),
        ({"start": 2}, "before the start"),
        ({"via": "casual"}, "nknown kind 'casual'"),
        ({"via": "imported"}, "nknown kind 'imported'"),
        ({"via": ["long term"]}, "via must be one name"),
        ({"source_group": "boys"}, "picks nobody"),
        ({"subject": je.RenewalSystem(si().network, si().disease)}, "Use PairSystem"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        je.attributable(**{"subject": tiny.model(), "ts": [1, 5]} | arguments)
