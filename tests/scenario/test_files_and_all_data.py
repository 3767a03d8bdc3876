"""Subfolders of `--data`, `zero_until`, and fits that ignore `held_out`."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import close

import jaxepi as je
from jaxepi._cli import main

MODEL = """version = 1
[model]
kind = "PSystem"
network = { kind = "Network", n = 1, rho = 2, sigma = 0.5, mu = 0.025 }
[model.disease]
kind = "SI"
"""
COLUMN = '[model.disease.beta]\nkind = "Linear"\ntimes = "year"\nvalues = "beta"\n'
STUDY = f"""{MODEL}beta = 0.5
[epidemic]
start = 0
initial_prevalence = 0.01
[[data]]
file = "surveys.csv"
measure = "prevalence"
held_out = 15
[fit]
starts = 1
thresholds = false
free = {{ beta = [0.1, 2] }}
draws = {{ count = 100 }}
[interventions.half]
at = 20
scale.beta = 0.5
[compare]
fit = true
times = [20, 30]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "2,15,1000\n6,25,1000\n10,40,1000\n16,150,1000\n"
    Path("surveys.csv").write_text(f"year,positive,tested\n{rows}")
    Path("study.toml").write_text(STUDY)


def write_column(path, rows):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(f"year,beta\n{rows}")


def beta_of(keys, data=None):
    Path("s.toml").write_text(MODEL + COLUMN + keys)
    beta = je.load_scenario("s.toml", data=data).model.disease.beta
    return np.asarray(beta.times).tolist(), np.asarray(beta.values).tolist()


def test_a_folder_of_data_may_keep_its_subfolders():
    write_column("data/un/beta.csv", "2000,1\n2001,2\n")
    assert beta_of('file = "un/beta.csv"', "data")[1] == [1, 2]
    write_column("data/beta.csv", "2000,3\n2001,4\n")
    assert beta_of('file = "un/beta.csv"', "data")[1] == [3, 4]


def test_a_file_outside_the_folder_of_data_does_not_stand_in_for_a_missing_one():
    write_column("beta.csv", "2000,1\n2001,2\n")
    Path("data").mkdir()
    for file in ("../beta.csv", Path("beta.csv").resolve().as_posix()):
        with pytest.raises(ValueError, match=r"no data file data.beta\.csv"):
            beta_of(f'file = "{file}"', "data")


@pytest.mark.parametrize(
    "early", ["", "2001,\n2002,\n2003,\n", "1999,5\n2002,7\n2003,\n"]
)
def test_a_column_can_be_zero_until_a_time(early):
    write_column("beta.csv", f"{early}2005,3\n2006,\n2007,4\n")
    keys = 'file = "beta.csv"\nzero_until = 2002\nshift = 1'
    assert beta_of(keys) == ([2003, 2006, 2008], [0, 3, 4])


@pytest.mark.parametrize(
    ("until", "message"), [("2001", "figures end at 2001"), ('"x"', "a finite number")]
)
def test_a_bad_time_for_the_zero_is_refused(until, message):
    write_column("beta.csv", "2000,1\n2001,2\n")
    with pytest.raises(ValueError, match=message):
        beta_of(f'file = "beta.csv"\nzero_until = {until}')


def test_all_the_data_give_the_fit_and_the_comparison_of_a_file_without_held_out():
    Path("whole.toml").write_text(STUDY.replace("held_out = 15\n", ""))
    whole, study = je.load_scenario("whole.toml"), je.load_scenario("study.toml")
    expected = whole.fit()
    assert study.fit().estimates["beta"] < 0.95 * expected.estimates["beta"]
    assert study.fit(all_data=True).estimates == expected.estimates
    assert main(["fit", "study.toml", "--all-data", "-o", "fitted"]) == 0
    assert je.load_fit("fitted/fit.json").estimates == expected.estimates

    averted = whole.compare(expected).infections_averted.values
    close(study.compare().infections_averted.values, averted, 1e-9)
    assert main(["compare", "study.toml", "-o", "out"]) == 0
    written = xr.load_dataset("out/comparison.nc")
    close(written.infections_averted.values, averted, 1e-9)
    assert "first guesses" not in written.attrs.get("warnings", "")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fit = true", 'fit = "fit.json"', "true or false"),
        (STUDY[STUDY.index("[fit]") : STUDY.index("[interv")], "", "needs a .fit."),
        ("scale.beta", "scale.bet", "bet"),
    ],
)
def test_a_mistake_in_a_comparison_comes_before_its_fit(old, new, message):
    Path("surveys.csv").unlink()
    Path("study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(ValueError, match=message):
        je.load_scenario("study.toml").compare()


def test_a_comparison_cannot_fit_several_locations():
    rows = (f"{place},{t},{t},1000" for place in "AB" for t in (10, 14, 18))
    Path("surveys.csv").write_text("\n".join(["country,year,positive,tested", *rows]))
    joint = 'measure = "prevalence"\nheld_out = 15'
    apart = STUDY.replace("[[data]]", "[data]").replace(joint, 'location = ["A", "B"]')
    Path("study.toml").write_text(apart)
    with pytest.raises(ValueError, match="several locations"):
        je.load_scenario("study.toml").compare()
