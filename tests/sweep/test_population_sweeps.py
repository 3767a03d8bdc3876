import concurrent.futures
import json

import pandas as pd
import pytest
import tiny
import xarray as xr
from distributed import Client, LocalCluster
from helpers import close, differences, si
from tiny import TS

import jaxepi as je

SLOW = pytest.mark.release
DEGREE, SEED = "long term.degree", "initial_prevalence.young men"
GRID = {DEGREE: [0.5, 0.7], "beta.women": [0.4, 0.6, 0.9], SEED: [0.0, 0.02]}
MEASURES = {"in women": je.Share(group="women"), "by chance": je.Total(via="one off")}
OUTPUTS = {"prevalence": "prevalence"} | MEASURES
SEEDS = {"women": 0.01, "young men": 0.03}


def sweep(grid=GRID, outputs=OUTPUTS, **options):
    options = {"ts": TS, "initial_prevalence": SEEDS} | options
    return je.sweep(tiny.model(), grid, outputs, **options)


def check_point(found, point):
    values = dict(point)
    seeds = SEEDS | {"young men": values.pop(SEED, 0.03)}
    expected = je.solve(je.replace(tiny.model(), values), TS, seeds, measures=MEASURES)
    for name in OUTPUTS:
        close(found[name].sel(point), expected.to_xarray()[name], atol=1e-6)


def test_measures_over_survey_figures_and_seeds_match_solve():
    found = sweep()
    assert found["in women"].dims == (*GRID, "time")
    for point in found.ok.to_dataframe().index:
        check_point(found, dict(zip(GRID, point, strict=True)))
    fixed = json.loads(found.attrs["parameters"])
    assert fixed["initial_prevalence.women"] == 0.01
    assert fixed["starting care.rate.young men"] == 0.04
    assert not set(fixed) & set(GRID)


def test_a_degree_past_the_capacity_fails_alone():
    with pytest.warns(RuntimeWarning, match="6 of 12 .* below the capacity"):
        found = sweep(GRID | {DEGREE: [1.5, 0.7]})
    assert found.ok.all(list(GRID)[1:]).values.tolist() == [False, True]
    assert found["by chance"].sel({DEGREE: 1.5}).isnull().all()
    xr.testing.assert_allclose(
        found.sel({DEGREE: 0.7}), sweep().sel({DEGREE: 0.7}), atol=1e-6
    )


def test_names_with_spaces_survive_netcdf_zarr_and_csv(tmp_path):
    found = sweep()
    found.to_netcdf(tmp_path / "sweep.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "sweep.nc"), found)
    found.to_dataframe().to_csv(tmp_path / "sweep.csv")
    assert {*GRID, *OUTPUTS} <= set(pd.read_csv(tmp_path / "sweep.csv"))
    for _ in ("written", "reopened"):
        xr.testing.assert_equal(sweep(store=tmp_path / "sweep.zarr").load(), found)
    stored = xr.open_zarr(tmp_path / "sweep.zarr", consolidated=False)
    xr.testing.assert_equal(stored.load(), found)


@pytest.mark.parametrize(
    "changes",
    [
        {"outputs": OUTPUTS | {"in women": je.Share(group="men")}},
        {"initial_prevalence": SEEDS | {"women": 0.02}},
    ],
)
def test_a_store_of_other_measures_or_seeds_is_refused(changes, tmp_path):
    sweep(store=tmp_path / "sweep.zarr")
    with pytest.raises(ValueError, match="store"):
        sweep(store=tmp_path / "sweep.zarr", **changes)


def test_an_executor_gives_the_same_numbers():
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        xr.testing.assert_allclose(sweep(executor=pool), sweep(), atol=1e-6)


@SLOW
def test_dask_workers_give_the_same_numbers(tmp_path):
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        found = sweep(executor=client, store=tmp_path / "sweep.zarr").load()
    xr.testing.assert_allclose(found, sweep(), atol=1e-6)


@SLOW
def test_capacity_is_a_whole_number_axis():
    name = "long term.capacity.men"
    found = sweep({name: [1, 2], DEGREE: [0.5, 0.7]})
    for capacity in (1, 2):
        check_point(found, {name: capacity, DEGREE: 0.7})


@SLOW
def test_a_capacity_may_be_too_low_for_the_models_own_degree():
    kind = je.Partnership(duration=2, degree=1.5, capacity=2)
    model = je.PairSystem(je.Population({"all": 1}, {"any": kind}, 0.03), je.SI(0.3))
    point = {"any.degree": 0.5, "any.capacity": 1}
    found = je.sweep(model, {name: [x] for name, x in point.items()}, "growth_rate")
    close(found.growth_rate, je.growth_rate(je.replace(model, point)), rtol=1e-8)


@SLOW
def test_scalars_and_gradients_by_name():
    found = sweep({DEGREE: [0.5, 0.7]}, ["growth_rate"], gradients=DEGREE, ts=None)

    def growth(x):
        return je.growth_rate(je.replace(tiny.model(), {DEGREE: x[0]}))

    close(found.growth_rate[1], growth([0.7]), rtol=1e-8)
    close(found[f"d_growth_rate_d_{DEGREE}"][1], differences(growth, [0.7])[0], 1e-6)


@SLOW
@pytest.mark.parametrize(
    ("build", "name"), [(tiny.model, "beta.women"), (lambda: si(n=1), "beta")]
)
def test_an_endemic_start_in_a_sweep(build, name):
    grid, outputs = {name: [0.001, 0.6]}, {"p": je.Share(), "new": je.Total()}
    found = je.sweep(build(), grid, outputs, ts=TS, initial_prevalence="endemic")
    level = je.equilibrium(je.replace(build(), {name: 0.6}))
    close(found.p[0], 0)
    close(found.p[1], level.prevalence, atol=1e-6)
    close(found.new[1], level.incidence * level.population * TS, atol=1e-6)


@pytest.mark.parametrize(
    ("grid", "outputs", "message"),
    [
        ({"long term.capacity.men": [1.5]}, OUTPUTS, "capacity.men must"),
        ({"long term.degre": [0.5]}, OUTPUTS, "long term.degree"),
        ({"initial_prevalence.old": [0.1]}, OUTPUTS, "initial_prevalence.old"),
        (GRID, [je.Share()], "Give each function or measure a name"),
        (GRID, {"x": je.Share(group="old")}, "picks nobody"),
    ],
)
def test_a_bad_axis_or_output_is_named(grid, outputs, message):
    with pytest.raises(ValueError, match=message):
        sweep(grid, outputs)
