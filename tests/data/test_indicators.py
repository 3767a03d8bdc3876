"""A download that stacks prevalence with other indicators says how to choose."""

import pytest

import jaxepi as je


def test_a_count_among_the_indicators_is_not_taken_for_a_bad_cell(tmp_path):
    (path := tmp_path / "surveys.csv").write_text(
        "Indicator,Value,SurveyYear\n"
        "HIV prevalence among women,8.5,2005\n"
        "Number of women tested,2100,2005\n"
        "HIV prevalence among men,6.5,2005\n"
    )
    with pytest.raises(
        ValueError, match="where={'Indicator': 'HIV prevalence among wo"
    ):
        je.read_prevalence(path, unit="percent")
    with pytest.raises(ValueError, match="'Number of women tested' is not wanted"):
        je.read_prevalence(path, unit="percent", by="Indicator")
    wanted = {"Indicator": [f"HIV prevalence among {x}" for x in ("women", "men")]}
    found = je.read_prevalence(path, unit="percent", by="Indicator", where=wanted)
    assert [x.prevalence.item() for x in found.values()] == [0.085, 0.065]
