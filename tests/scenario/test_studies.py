"""A scenario gives the same results from the command and from Python.

`pinned.json` describes the files that each subcommand wrote for `study.toml` before the
library could run scenarios. Later releases may add files, columns and variables.
"""

import copy
import json
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxepi as je
from jaxepi._cli import main
from jaxepi._report.document import save_figure
from jaxepi._scenario.examples import built_in

HERE = Path(__file__).parent
STUDY = HERE / "study.toml"
PINNED = json.loads((HERE / "pinned.json").read_text(encoding="utf-8"))
FIGURES = {"solve": "solution", "simulate": "simulation", "compare": "comparison"}
pytestmark = pytest.mark.filterwarnings("ignore:These results are for the values")


def run(command, scenario, folder, *flags):
    arguments = [command, str(scenario), "-o", str(folder), "--figures", "svg", *flags]
    assert main(arguments) == 0


def results_of(study, command):
    results = [getattr(study, command)()]
    if command == "compare" and "optimize" in study._file.tables:
        results.append(study.optimize())
    return results


def assert_same_tables(results, folder):
    frames = {k: x for result in results for k, x in je.tables(result).items()}
    assert frames.keys() == {path.stem for path in folder.glob("*.csv")}
    for stem, frame in frames.items():
        written = pd.read_csv(folder / f"{stem}.csv")
        assert list(written) == list(frame)
        for name in frame:
            if frame[name].dtype.kind == "f":
                np.testing.assert_allclose(written[name], frame[name], 1e-12, 1e-15)
            else:
                cells = written[name].fillna("").astype(str)
                assert cells.tolist() == frame[name].astype(str).tolist()


@pytest.fixture(scope="module")
def study():
    return je.load_scenario(STUDY)


@pytest.fixture(scope="module")
def fit(study):
    return study.fit()


@pytest.fixture(scope="module", params=list(PINNED))
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    run(request.param, STUDY, folder)
    return request.param, folder


def test_the_command_writes_what_it_did(written):
    command, folder = written
    for name, pinned in PINNED[command].items():
        path = folder / name.replace(".png", ".svg")
        assert path.stat().st_size
        if path.suffix == ".csv":
            frame = pd.read_csv(path)
            assert len(frame) == pinned["rows"]
            assert [x for x in frame if x in pinned["columns"]] == pinned["columns"]
            sums = {name: frame[name].abs().sum() for name in pinned["sums"]}
            assert sums == pytest.approx(pinned["sums"], rel=1e-5, abs=1e-6), name
        elif path.suffix == ".nc":
            data = xr.load_dataset(path)
            assert {k: list(data[k].dims) for k in pinned["dims"]} == pinned["dims"]
            assert set(pinned["attributes"]) <= set(data.attrs)


def test_python_gives_the_same_tables_and_figure(written, study, tmp_path, monkeypatch):
    command, folder = written
    monkeypatch.chdir(tmp_path)
    # The scenario sets the precision, and the caller's is left as it was.
    with jax.enable_x64(False):
        results = results_of(study, command)
        assert_same_tables(results, folder)
        figure = je.plot.overview(results[0])
        assert not jax.config.jax_enable_x64
    assert not list(tmp_path.iterdir())
    save_figure(figure, tmp_path / "own.svg", "svg")
    drawn = folder / f"{FIGURES.get(command, command)}.svg"
    words = [
        re.findall(r"<text[^>]*>([^<]*)<", path.read_text(encoding="utf-8"))
        for path in (tmp_path / "own.svg", drawn)
    ]
    assert words[0] == words[1]
    assert "Treatment in Northland" in words[0]


def test_a_stored_dataset_still_gives_its_tables(written):
    command, folder = written
    stored = {"sweep": ["sweep"], "simulate": ["simulation"]}
    stored["compare"] = ["comparison", "frontier"]
    if command in stored:
        results = [xr.load_dataset(folder / f"{x}.nc") for x in stored[command]]
        assert_same_tables(results, folder)
    elif command == "fit":
        estimates = je.tables(je.load_fit(folder / "fit.json"))["estimates"]
        rows = pd.read_csv(folder / "estimates.csv").query("method == 'curvature'")
        np.testing.assert_allclose(estimates["upper"][: len(rows)], rows["upper"])
    else:
        data = je.load_scenario(STUDY).solve().to_xarray()
        xr.testing.assert_identical(data, xr.load_dataset(folder / "solution.nc"))


def test_the_methods_return_what_the_functions_do(study):
    assert study.title == "Treatment in Northland"
    assert study.labels == {"care.rate": "Uptake of care", "cost": "US$"}
    solution = study.solve()
    own = je.solve(study.model, solution.ts, 0.02)
    assert isinstance(solution, je.Solution)
    assert list(solution.measures) == ["women", "men", "time treated"]
    np.testing.assert_allclose(solution.prevalence, own.prevalence, 1e-6)
    values = je.tables(solution)["summary"].groupby("question")["value"].first()
    assert values["r0"] == pytest.approx(float(je.r0(study.model)), rel=1e-8)
    assert list(je.tables(own)) == ["solution"]
    np.testing.assert_array_equal(je.tables(own)["solution"].incidence, own.incidence)


def test_the_methods_take_the_commands_flags(study):
    assert list(je.tables(study.solve(thresholds=False))) == ["solution"]
    summary = je.tables(study.solve(elasticities=False))["summary"]
    assert summary["value"].notna().all() and summary["elasticity"].isna().all()
    runs = study.simulate(size=50, replicates=3, seed=5)
    own = je.simulate(study.model, runs["time"].values, 0.02, size=50, key=5)
    np.testing.assert_array_equal(runs["prevalence"][:1], own["prevalence"])
    assert runs.sizes["replicate"] == 3
    fit = study.fit(draws=50)
    drawn = je.tables(fit)["estimates"].query("method == 'draws'")
    assert drawn["estimate"].iloc[0] == np.median(fit.draws(0, 50)["beta.women"])


def test_a_sweep_can_go_to_a_store(study, tmp_path):
    stored = study.sweep(store=tmp_path / "s.zarr", max_chunk=2)
    opened = xr.open_zarr(tmp_path / "s.zarr", consolidated=False)
    np.testing.assert_allclose(opened.r0, study.sweep().r0)
    assert len(je.tables(stored)["sweep"]) == 2 * 3 * 7


def test_a_comparison_of_a_fit_shows_that_fit(study, fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    run("compare", STUDY, tmp_path / "out", "--fit", str(tmp_path / "fit.json"))
    compared = study.compare(fit)
    assert_same_tables([compared, study.optimize(fit)], tmp_path / "out")
    je.report(tmp_path / "own.html", fit, compared, labels={"cost": "Kwacha"})
    pages = tmp_path / "out" / "report.html", tmp_path / "own.html"
    written, own = (path.read_text(encoding="utf-8") for path in pages)
    assert "The fit and its data" in written and "The fit and its data" in own
    assert "<h1>Treatment in Northland" in own and "Time (month)" in own
    assert "Kwacha" in own and "Kwacha" not in written


def test_a_report_takes_solutions_and_simulations(study, tmp_path):
    model, path = study.model, tmp_path / "a.html"
    solution = je.solve(model, [30, 0], 0.02, start=0)
    runs = je.simulate(model, [0, 5], 0.1, size=50, key=0)
    je.report(path, solution, runs, time_unit="week", labels={"prevalence": "Ill"})
    text = path.read_text(encoding="utf-8")
    assert "from 2% at time 0 to 7.33% at 30" in text
    assert "Runs: 1, each starting with 50 people." in text
    assert "Time (week)" in text and "Time (year)" not in text and ">Ill" in text


def test_a_report_ranks_at_the_prices_given(study, tmp_path):
    je.report(tmp_path / "a.html", study.compare(), willingness=[7654])
    assert "7,654" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_any_sweep_has_an_overview_and_a_report(tmp_path):
    network = je.Network(2, 2, 0.5, 0.025)
    model = je.PSystem(network, je.SI(0.2))
    grid = {"beta": [0.2, je.Logistic(0.3, 0.1, 5, 1)], "rho": [2, 1, 2, 3]}
    swept = je.sweep(model, grid, ["r0", "prevalence"], ts=[9, 0], start=0, at=0)
    paired = je.sweep(model, {"beta": [0.1, 0.2], "rho": [1, 2]}, "r0", paired=True)
    sloped = je.sweep(model, {"beta": [0.1, 0.2]}, "r0", gradients="rho")
    je.report(tmp_path / "a.html", swept, swept.isel(rho=0), paired, sloped)
    (ax,) = je.plot.overview(sloped).axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), sloped["r0"])
    assert list(je.tables(sloped)["sweep"]) == ["beta", "r0", "d_r0_d_rho", "ok"]


EDITS = {
    "masked": lambda x: x.where(x.r0 > 1.3),
    "one point": lambda x: x.isel({"care.rate": 0, "beta.men": 0}),
    "a flag": lambda x: x[["ok"]].assign(above=x.r0 > 1),
    "a mean": lambda x: x[["ok"]].assign(mean=x.r0.mean("beta.men")),
    "joined": lambda x: xr.concat([x[["r0", "ok"]]] * 2, "model"),
    "stacked": lambda x: x[["r0", "ok"]].stack(pair=["care.rate", "beta.men"]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_sweep_is_still_reported(study, edit, tmp_path):
    swept = EDITS[edit](study.sweep())
    je.report(tmp_path / "a.html", swept)
    solved = (swept.ok == 1).any([x for x in swept.ok.dims if x == "time"])
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert f"solved at {int(solved.sum())} of {solved.size} points" in text


def test_joined_frontiers_go_without_their_allocation(study):
    best = study.optimize()
    joined = xr.concat([best, best.assign_coords(budget=[7, 8])], "budget")
    assert "allocation" in je.tables(best)
    assert list(je.tables(joined)) == ["frontier"]


def test_an_edited_comparison_does_not_mix_with_its_unreported_time(tmp_path):
    text = STUDY.read_text(encoding="utf-8").replace("[20, 25, 30]", "[10, 25, 30]")
    (tmp_path / "s.toml").write_text(text)
    compared = je.load_scenario(tmp_path / "s.toml").compare()

    def first_row(data):
        return je.tables(data)["averted"].iloc[0]

    assert first_row(compared)["from"] == 20
    names = ["infections", "infections_averted"]
    with xr.set_options(keep_attrs=True):
        scaled = compared.assign(compared[names] * 1000)
    rise = scaled.infections.sel(scenario="baseline", time=[10, 30]).diff("time")
    assert first_row(scaled)[["from", "baseline"]].tolist() == [10, rise.item()]
    renamed = compared.assign_coords(scenario=["baseline", "sooner"])
    assert first_row(renamed)["averted"] == first_row(compared)["averted"]


def test_a_transformed_solution_forgets_its_analysis(study):
    solution = study.solve()
    cut = jax.tree.map(lambda x: x[:3] if len(x.shape) else x, solution)
    assert {k: len(x) for k, x in je.tables(cut).items()} == {"solution": 3}
    twice = jax.tree.map(np.add, solution, copy.deepcopy(solution))
    np.testing.assert_array_equal(twice.prevalence, 2 * solution.prevalence)
    assert "summary" in je.tables(pickle.loads(pickle.dumps(solution)))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("untreated = 0.1 }", "untreated = 0.2 }", "mortality.untreated"),
        ('"PairSystem"', '"PSystem"', "structure"),
        ("women = 0.6", "women = 0.7", None),  # It is only a first guess.
        ('kind = "Disease"', 'kind = "Disease"\nimported = "none"', None),
    ],
)
def test_a_fit_of_another_model_draws_a_warning(fit, old, new, named, tmp_path):
    text = STUDY.read_text(encoding="utf-8")
    (tmp_path / "s.toml").write_text(text.replace(old, new))
    with warnings.catch_warnings(action="ignore"):
        compared = je.load_scenario(tmp_path / "s.toml").compare(fit)
    raised = compared.attrs.get("warnings", "")
    assert ("fit it again" in raised and named in raised) if named else not raised


def test_the_fits_of_several_locations_keep_their_own_rows(fit, tmp_path):
    south = je.load_scenario(STUDY, location="Southland").fit()
    fits = {"Northland": fit, "Southland": south}
    rows = je.tables(fits)["held-out"]
    assert rows["location"].tolist() == ["Northland"] * 2 + ["Southland"] * 2
    assert (rows["observed"] * 2000).round().tolist() == [155, 117, 93, 62]
    je.report(tmp_path / "a.html", fits)
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<h1>jaxepi report" in text and text.count("Treatment in ") == 2
    assert re.search(r"beta.women\W.*?by location.*?fitted", text, re.DOTALL)


def test_a_list_of_locations_leaves_the_title(tmp_path):
    (tmp_path / "s.toml").write_text(
        'version = 1\ntitle = "Mali, Niger and Chad, not Nigeria"\n'
        '[data]\nlocation = ["Chad", "Mali", "Niger"]'
    )
    moved = je.load_scenario(tmp_path / "s.toml", location="Togo")
    assert moved.title == "Togo, not Nigeria"


def test_another_location(fit, tmp_path):
    south = je.load_scenario(STUDY, location="Southland")
    assert south.title == "Treatment in Southland"
    fitted = south.fit()
    women = fitted.data[je.Share(group="women")]
    assert (women.prevalence * 2000).round().tolist() == [58, 69, 70]
    assert fitted.estimates["beta.women"] < fit.estimates["beta.women"]
    # The scenario moves away from its data, which --data then finds.
    (moved := tmp_path / "s.toml").write_text(STUDY.read_text(encoding="utf-8"))
    flags = "--location", "Southland", "--data", str(HERE)
    run("fit", moved, tmp_path / "out", *flags)
    assert_same_tables([fitted], tmp_path / "out")
    found = je.load_scenario(moved, data=HERE, location="Southland").fit()
    assert found.estimates == fitted.estimates


@pytest.mark.parametrize("command", ["solve", "sweep", "simulate", "compare"])
def test_each_command_takes_a_location(command, tmp_path):
    run(command, STUDY, tmp_path, "--location", "Southland")
    stored = xr.load_dataset(tmp_path / f"{FIGURES.get(command, command)}.nc").attrs
    assert stored["title"] == "Treatment in Southland"
    assert 'location = "Southland"' in stored["scenario"]


def test_a_location_needs_a_scenario(capsys):
    assert main(["solve", "--n", "1", "--beta", "1", "--location", "Mali"]) == 1
    assert "--location needs a scenario" in capsys.readouterr().err


def test_a_location_reaches_the_models_files_but_not_its_columns(tmp_path):
    (tmp_path / "acts.csv").write_text("place,year,x\nA,0,1\nA,9,2\nB,0,3\nB,9,4\n")
    (tmp_path / "mu.csv").write_text("year,x\n0,1\n9,2\n")
    series = 'kind = "Linear", times = "year", values = "x"'
    (path := tmp_path / "s.toml").write_text(
        'version = 1\n[model]\nkind = "PSystem"\n'
        f'disease = {{ kind = "SI", beta = {{ {series}, file = "acts.csv", '
        'location = "A" } }\nnetwork = { kind = "Network", n = 1, sigma = 1, mu = 0.1, '
        f'rho = {{ {series}, file = "mu.csv" }} }}\n'
        '[data]\nlocation = "A"\ncolumns = { location = "place" }\n'
    )
    with pytest.warns(UserWarning, match="no location for mu.csv"):
        moved = je.load_scenario(path, location="B")
    assert np.asarray(moved.model.disease.beta.values).tolist() == [3, 4]
    attrs = moved.solve(thresholds=False).to_xarray().attrs
    assert "mu.csv" in attrs["warnings"]
    assert 'location = "place"' in attrs["scenario"] and '"A"' not in attrs["scenario"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: je.load_scenario("sir", location="Mali"), "names no location"),
        (lambda s: je.load_scenario(STUDY, location=3), "must be a name"),
        (lambda s: je.load_scenario(STUDY, data="nowhere"), "no file or folder"),
        (lambda s: je.load_scenario("sirr"), "no scenario file"),
        (lambda s: je.load_scenario("sir").fit(), r"no \[fit\]"),
        (lambda s: je.load_scenario("sir").compare(), "no .interventions"),
        (lambda s: s.compare("fit.json"), "load_fit"),
        (lambda s: s.solve(thresholds=False, elasticities=True), "Ask for both"),
        (lambda s: je.tables(s.model), "tables takes solutions"),
        (lambda s: je.plot.overview(xr.Dataset()), "overview takes"),
        (lambda s: je.report("a", s.model, labels=["cost"]), "labels must map"),
        (lambda s: je.report("a", s.model, time_unit=1), "time_unit must be"),
        (lambda s: je.report("a", s.model, willingness=1), "there is none"),
    ],
)
def test_refusals(study, call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        call(study)


def test_a_typo_in_any_table_is_caught_without_jax(tmp_path):
    typos = {"mu =": "nu =", "replicates": "replicate", "held_out": "heldout"}
    typos |= {"outputs": "output", "starts": "start_s", "reaches": "reach"}
    for i, (right, wrong) in enumerate(typos.items()):
        text = STUDY.read_text(encoding="utf-8").replace(right, wrong, 1)
        (tmp_path / f"{i}.toml").write_text(text)
    code = (
        "import glob, sys, jaxepi as je\n"
        "for path in glob.glob('*.toml'):\n"
        "    try: je.load_scenario(path)\n"
        "    except ValueError as error: print(error)\n"
        "assert not {'jax', 'numpy'} & sys.modules.keys()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Unknown") == len(typos)


def commands_of(name):
    tables = je.load_scenario(name)._file.tables
    asked = {"sweep": "sweep", "interventions": "compare"}
    return ["solve", *(x for table, x in asked.items() if table in tables)]


@pytest.mark.release
@pytest.mark.parametrize(
    ("name", "command"), [(x, y) for x in built_in() for y in commands_of(x)]
)
def test_every_example_gives_the_same_numbers_from_python(name, command, tmp_path):
    run(command, name, tmp_path)
    assert_same_tables(results_of(je.load_scenario(name), command), tmp_path)
