"""Files that hold the classes of ages, targets and strains stay readable."""

import json
from pathlib import Path

import pytest
from helpers import close

import jaxepi as je

FIXTURES = Path(__file__).with_name("fixtures")
pytestmark = pytest.mark.filterwarnings("ignore:With both reinfection")


def without_methods(document):
    for draws in document["draws"]:
        assert (draws.pop("asked"), draws.pop("method")) == (None, "unrecorded")


def test_a_fit_of_version_3_opens_whole(tmp_path):
    fit = je.load_fit(path := FIXTURES / "fit-v3.json")
    assert fit.draws(0, 20).sizes["draw"] == 20
    fit.save(again := tmp_path / "again.json")
    old, new = (json.loads(x.read_text()) for x in (path, again))
    assert [x["text"] for x in new.pop("notes")] == old.pop("notes")
    assert new.pop("search") is None
    assert [x.pop("pareto_k") for x in new["draws"]] == [{"float": "nan"}]
    without_methods(new)
    assert new | {"jaxepi": "", "version": 3} == old | {"jaxepi": ""}


def test_a_fit_of_version_4_opens_whole(tmp_path):
    fit = je.load_fit(path := FIXTURES / "fit-v4.json")
    assert [x.code for x in fit.notes] == ["too_narrow"]
    assert fit._search == ("least_squares", 2, 500)
    assert fit.draws(0, 20).attrs["pareto_k"] < 0.7
    fit.save(again := tmp_path / "again.json")
    old, new = (json.loads(x.read_text()) for x in (path, again))
    without_methods(new)
    assert new | {"jaxepi": "", "version": 4} == old | {"jaxepi": ""}


def test_a_fit_of_version_5_opens_whole(tmp_path):
    fit = je.load_fit(path := FIXTURES / "fit-v5.json")
    walk, joint, _ = fit.free
    assert isinstance(fit.free[walk], je.RandomWalk) and list(fit.steps) == [walk]
    assert joint == ("rho", "sigma") and len(fit.estimates) == 7
    assert list(fit.spread) == ["scatter", "shift"]
    assert fit.draws(0, 20, method="importance").sizes["draw"] == 20
    fit.save(again := tmp_path / "again.json")
    old, new = (json.loads(x.read_text()) for x in (path, again))
    assert new | {"jaxepi": ""} == old | {"jaxepi": ""}


def test_a_model_file_opens_whole():
    found = je.parameters(je.load_model(FIXTURES / "model-v1.toml"))
    fitted = je.parameters(je.load_fit(FIXTURES / "fit-v3.json").model)
    assert list(found) == [k for k in fitted if not k.startswith("intervention.")]
    close(list(found.values()), [fitted[k] for k in found], 1e-5)
    assert (found["size"], found["care.rate.value.values.1"]) == (1e5, 6000)


@pytest.mark.release
def test_its_model_still_gives_the_curves_that_it_was_fitted_to():
    fit = je.load_fit(FIXTURES / "fit-v3.json")
    for measure, data in fit.data.items():
        found = fit.predict(data.time, measures={"x": measure}).measures["x"]
        close(found, data.prevalence, 1e-4)
