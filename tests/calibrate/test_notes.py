"""What a fit's notes do goes by their codes, and older files get theirs."""

import copy
import dataclasses
import json
import pickle
from pathlib import Path

import pytest

import jaxepi as je
from jaxepi._calibrate import draws
from jaxepi._calibrate.notes import Code, Note, code_of
from jaxepi._report.fits import _finding

FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit-v2.json"
RIVAL = (
    "Another optimum outside these intervals fits about as well. Check with profile or "
    "draws."
)
RELEASED = {
    RIVAL: Code.RIVAL_OPTIMUM,
    "Prevalence: Successive residuals are correlated (0.90).": Code.CORRELATED,
    "The data lie closer to the curve than surveys would.": Code.SMOOTHED,
    "The data stray from the curve, so the intervals are too narrow.": Code.TOO_NARROW,
    "beta sits on its lower bound, 0.1.": Code.OTHER,
}


def noted(*notes):
    return dataclasses.replace(je.load_fit(FIXTURE), notes=notes, _drawn={})


def test_an_older_files_notes_get_codes_which_are_then_saved(tmp_path):
    document = json.loads(FIXTURE.read_text()) | {"notes": list(RELEASED)}
    (tmp_path / "old.json").write_text(json.dumps(document))
    je.load_fit(tmp_path / "old.json").save(tmp_path / "new.json")
    notes = je.load_fit(tmp_path / "new.json").notes
    for same in (notes, copy.deepcopy(notes), pickle.loads(pickle.dumps(notes))):
        assert {x: code_of(x) for x in same} == RELEASED


def test_a_code_and_not_the_text_picks_the_sampler(monkeypatch):
    def refuse(name):
        def sampler(*_):
            raise InterruptedError(name)

        return sampler

    monkeypatch.setattr(draws, "METHODS", {x: (refuse(x), x) for x in draws.METHODS})
    for note, sampler in (
        (Note("Any.", Code.RIVAL_OPTIMUM), "tempering"),
        (RIVAL, "laplace"),
    ):
        with pytest.raises(InterruptedError, match=sampler):
            noted(note).draws(0)


def test_a_code_and_not_the_text_doubts_the_intervals():
    def doubted(note):
        return "too narrow" in _finding(noted(note))

    assert doubted(Note("Any words.", Code.SMOOTHED))
    assert not doubted(Note("The group 'too narrow' is on a bound.", Code.ON_BOUND))
