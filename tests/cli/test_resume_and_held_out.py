"""`jaxepi fit` with `held_out` and `--resume`, and the keys that adjust a file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close

import jaxepi as je
from jaxepi._calibrate import ensemble
from jaxepi._cli import main
from jaxepi._scenario import file as scenario
from jaxepi._scenario import joint

SCENARIO = """version = 1
[model]
kind = "PSystem"
network = { kind = "Network", n = 1, rho = 2, sigma = 0.5, mu = 0.025 }
disease = { kind = "SI", beta = 0.5 }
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
free = { beta = [0.1, 2], rho = { prior = "LogNormal", loc = 0.7, scale = 0.1 } }
[fit.draws]
count = 100
"""
ROWS = {2: 15, 6: 25, 10: 40, 14: 68, 16: 400, 17: 400, 18: 400}


def write_inputs():
    lines = (f"{year},{positive},1000" for year, positive in ROWS.items())
    Path("surveys.csv").write_text("\n".join(["year,positive,tested", *lines]))
    Path("s.toml").write_text(SCENARIO)


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """The file that is left if the draws are interrupted."""

    def stop(*_, **__):
        raise ValueError("Stopped.")

    folder = tmp_path_factory.mktemp("interrupted")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(je.Fit, "draws", stop)
        write_inputs()
        assert main(["fit", "s.toml", "-o", "out"]) == 1
    return str(folder / "out" / "fit.json")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs()


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("start = 0", "start = 1", "start"),
        ("prevalence = 0.01", "prevalence = 0.02", "initial_prevalence"),
        ("[0.1, 2]", "[1, 2]", "the bounds or prior of beta"),
        ("scale = 0.1", "scale = 0.2", "the bounds or prior of rho"),
        ("beta = [0.1, 2], ", "", "which parameters are free, or their order"),
        ("sigma = 0.5", "sigma = 0.6", "the model's values (sigma)"),
        ('"PSystem"', '"PairSystem"', "the model's structure"),
        ("held_out = 15", "held_out = 17", "the data"),
        ("held_out = 15", "held_out = 15\ndesign_effect = 2", "the data"),
        ("starts = 1", 'starts = 1\nlikelihood = "beta_binomial"', "likelihood"),
        ("starts = 1", "starts = 2\nmax_steps = 9", "starts; max_steps"),
    ],
)
def test_resuming_another_fit_is_refused_by_name(interrupted, capsys, old, new, named):
    Path("s.toml").write_text(SCENARIO.replace(old, new))
    assert main(["fit", "s.toml", "--resume", interrupted, "-o", "out"]) == 1
    assert f"It differs in: {named}. " in " ".join(capsys.readouterr().err.split())
    assert not Path("out").exists()


def test_a_resumed_fit_predicts_and_its_report_opens_with_the_misses(interrupted):
    changed = SCENARIO.replace("count = 100", "count = 120")
    Path("s.toml").write_text(
        changed.replace("starts = 1", 'starts = 1\noptimizer = "lbfgs"')
    )
    assert main(["fit", "s.toml", "--resume", interrupted, "-o", "out"]) == 0
    assert je.load_fit("out/fit.json").estimates == je.load_fit(interrupted).estimates
    rows = pd.read_csv("out/held-out.csv")
    assert rows.time.tolist() == [16, 17, 18] and (rows.upper < rows.observed).all()
    assert ((rows.lower < rows.predicted) & (rows.predicted < rows.upper)).all()
    opening = Path("out/report.html").read_text().partition("</section>")[0]
    assert "miss 3 of 3" in opening and "take its intervals as too narrow" in opening
    notes = json.loads(Path("out/fit.json").read_text())["notes"]
    assert notes[-1]["code"] == "too_narrow"
    assert set(pd.read_csv("out/estimates.csv").warnings) == {len(notes)}
    assert Path("out/summary.txt").read_text().count("miss 3 of 3") == 1
    assert xr.load_dataset("out/draws.nc").attrs["pareto_k"] < 0.7


def test_the_forecast_is_the_score_of_the_saved_fit(interrupted, monkeypatch):
    """A lone `[data]` holds out too, and one solve of the draws serves everything."""
    lone = SCENARIO.replace("[[data]]", "[data]").replace('measure = "prevalence"', "")
    Path("s.toml").write_text(lone.replace("= 15", '= "last"'))
    Path("surveys.csv").write_text(
        Path("surveys.csv").read_text().replace("16,400,1000\n", "")
    )
    solves, solve = [], ensemble.drawn_curves
    monkeypatch.setattr(
        ensemble, "drawn_curves", lambda *x: solves.append(x) or solve(*x)
    )
    assert main(["fit", "s.toml", "--resume", interrupted, "-o", "out"]) == 0
    assert len(solves) == 1 and "mean CRPS" in Path("out/summary.txt").read_text()
    fit, rows = je.load_fit("out/fit.json"), pd.read_csv("out/forecast.csv")
    later = je.PrevalenceData([17, 18], [0.4, 0.4], 1000)
    score = fit.score(later)
    assert solves[1][3].sizes["draw"] == 100  # The saved draws, and no new ones.
    assert list(rows) == ["series", "time", *score]
    assert rows["series"].tolist() == ["prevalence"] * 2
    close(rows[list(score)], score.to_dataframe()[list(score)], 1e-9)
    # The curve at the estimate is close to the middle of the predictions.
    close(rows["predicted"], fit.predict([17, 18]).prevalence, atol=0.005)
    cases = je.RateData([16], count=[130], population=10_000, period=0.5)
    expected = fit.predict([16.25]).incidence
    close(fit.score(cases)["predicted"], expected, rtol=0.05)
    with pytest.raises(ValueError, match="group"):
        fit.score({je.Share(group="women"): later})


def test_the_last_survey_is_that_of_the_whole_table():
    rows = ["f,4", "f,9.1", "m,4", "m,8", "m,8.1"]
    lines = ["sex,year,positive,tested", *(f"{row},9,100" for row in rows)]
    Path("surveys.csv").write_text("\n".join(lines))
    by_sex = 'by = "sex"\nmeasure = { f = "prevalence", m = "men" }\nheld_out = "last"'
    text = SCENARIO.replace('measure = "prevalence"\nheld_out = 15', by_sex)
    Path("s.toml").write_text(text + '[measures.men]\nkind = "Share"\ngroup = "men"')
    women, men = joint.read(scenario.load("s.toml"), None)
    assert (women.data.time.tolist(), women.held_out.time.tolist()) == ([4], [9.1])
    assert (men.data.time.tolist(), men.held_out.time.tolist()) == ([4, 8], [8.1])


@pytest.mark.parametrize(
    ("value", "message"),
    [('"latest"', 'a time or "last"'), ("true", "finite number"), ("1", "nothing to")],
)
@pytest.mark.parametrize("lone", [False, True])
def test_a_bad_held_out_is_refused(value, message, lone):
    text = SCENARIO.replace("held_out = 15", f"held_out = {value}")
    if lone:
        text = text.replace("[[data]]", "[data]").replace('measure = "prevalence"', "")
    Path("s.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        je.load_scenario("s.toml").fit()


def test_a_table_can_shift_its_times_and_have_a_design_effect():
    more = "held_out = 14.5\nshift = 0.5\ndesign_effect = 4\nfrom = 2.5"
    Path("s.toml").write_text(SCENARIO.replace("held_out = 15", more))
    (series,) = joint.read(scenario.load("s.toml"), None)
    assert series.data.time.tolist() == [2.5, 6.5, 10.5]
    close(
        series.data.prevalence * series.data.tested, np.array([15, 25, 40]) / 4, 1e-12
    )
    assert series.held_out.tested.tolist() == [250] * 4


FROM_FILE = """version = 1
[model]
kind = "PSystem"
network = { kind = "Network", n = 1, rho = 2, sigma = 0.5, mu = 0.025 }
[model.disease]
kind = "SI"
beta = { kind = "Linear", file = "beta.csv", times = "year", values = "new", shift = 1 }
[epidemic]
times = [2000, 2010]
[sweep]
grid = { rho = [1, 2] }
outputs = ["prevalence"]
[interventions.half]
at = 2005
scale.beta = 0.5
"""


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "--no-elasticities"],
        ["solve", "--no-elasticities", "--sigma", "0.6"],
        ["sweep"],
        ["compare"],
        ["simulate", "--size", "3000", "--replicates", "2"],
    ],
    ids=" ".join,
)
@pytest.mark.release
def test_each_command_takes_the_folder_that_its_error_advises(command, capsys):
    Path("downloads").mkdir()
    Path("downloads/beta.csv").write_text("year,new\n2000,0.5\n2005,0.25\n")
    Path("s.toml").write_text(FROM_FILE)
    call = [command[0], "s.toml", *command[1:]]
    assert main(call) == 1 and "--data FOLDER" in capsys.readouterr().err
    assert main([*call, "--data", "downloads/beta.csv"]) != 0
    assert "must be a folder" in " ".join(capsys.readouterr().err.split())
    assert main([*call, "--data", "downloads"]) == 0


@pytest.mark.filterwarnings("ignore:The population table")
def test_a_models_files_can_be_shifted_too():
    Path("beta.csv").write_text("year,new\n2000,0.5\n2005,0.25\n")
    Path("s.toml").write_text(FROM_FILE)
    assert je.load_model("s.toml").disease.beta(2003.5) == 0.375
    rows = [
        ("Ruritania", year, f"{age}-{age + 4}", 100 * (year - 1900))
        for year in range(1970, 2001, 5)
        for age in range(0, 40, 5)
    ]
    columns = ["Location", "Time", "AgeGrp", "Value"]
    pd.DataFrame(rows, columns=columns).to_csv("people.csv", index=False)

    def people(start, shift):
        Path("p.toml").write_text(f"""version = 1
            epidemic.start = {start}
            [model]
            kind = "PairSystem"
            disease = {{ kind = "SI", beta = 0.3 }}
            [model.network]
            kind = "Population"
            ages = [15, 20]
            mu = 0.02
            partnerships.any = {{ kind = "Partnership", duration = 2, degree = 0.5 }}
            demography.population = "people.csv"
            demography.location = "Ruritania"
            demography.shift = {shift}
        """)
        return je.load_model("p.toml").network

    plain, shifted = people(1980, 0), people(1980.5, 0.5)
    assert shifted.size == plain.size and shifted.entrants(1990.5) == plain.entrants(
        1990
    )
