import json
import shutil
import signal
import sys
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sweep_scripts as scripts
import xarray as xr
import zarr
from sweep_scripts import GRID, TS

import jaxepi as je
from jaxepi._evaluate.xla import workers
from jaxepi._sweep import driver
from jaxepi._sweep.job import Job

MODEL = scripts.model()
FIXTURES = Path(__file__).parents[1] / "fixtures"
CALL = {"model": MODEL, "grid": GRID, "outputs": ["r0", "prevalence"], "ts": TS}


@pytest.fixture(autouse=True)
def computed(monkeypatch):
    """Small blocks, and a list of those that get computed."""
    blocks, compute = [], Job.compute

    def counted(job, grid, *rest):
        blocks.append(grid)
        return compute(job, grid, *rest)

    monkeypatch.setattr(driver, "_BLOCK_POINTS", scripts.BLOCK_POINTS)
    monkeypatch.setattr(Job, "compute", counted)
    return blocks


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.zarr"


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def edit(file, **attributes):
    group = json.loads(file.read_text())
    group["attributes"] |= attributes
    file.write_text(json.dumps(group))


def test_a_store_is_lazy_and_identical_to_a_plain_sweep(path, computed):
    plain, stored = je.sweep(**CALL), je.sweep(**CALL, store=path)
    assert not stored.prevalence.variable._in_memory
    xr.testing.assert_identical(stored, plain)
    opened = xr.open_zarr(path, consolidated=False)
    assert opened.prevalence.encoding["chunks"] == (2, 4, 5)
    xr.testing.assert_equal(opened, plain)
    computed.clear()
    xr.testing.assert_identical(je.sweep(**CALL, store=path), plain)
    assert not computed
    stored.to_netcdf(path.with_suffix(".nc"), engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(path.with_suffix(".nc")), plain)


def test_a_killed_sweep_resumes(path, computed):
    result = scripts.run("killed", path)
    assert result.returncode == -signal.SIGKILL, result.stderr
    assert (path / "r0/c/2/0").exists()
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(path, consolidated=False)
    resumed = scripts.with_functions(store=path)
    assert [x.axes["beta"][0] for x in computed] == list(GRID["beta"][[4, 6]])
    xr.testing.assert_identical(resumed, scripts.with_functions())


def test_ctrl_c_waits_for_no_chunk_and_keeps_the_blocks(
    path, computed, monkeypatch, on_jax
):
    release, ended, run = threading.Event(), threading.Event(), workers.run

    def endless():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait(30)
        ended.set()

    def interrupted(tasks, devices):
        run([endless] if len(computed) == 3 else tasks, devices)

    monkeypatch.setattr(workers, "run", interrupted)
    try:
        with pytest.raises(KeyboardInterrupt):
            je.sweep(**CALL, store=path)
        assert not ended.is_set()
    finally:
        release.set()
    with monkeypatch.context() as patch:
        patch.setattr("jaxepi._sweep.store.__version__", "99")
        with pytest.raises(ValueError, match="begun by jaxepi"):
            je.sweep(**CALL, store=path)
    # A store keeps the blocks that it began with.
    with monkeypatch.context() as patch:
        patch.setattr(driver, "_BLOCK_POINTS", 16)
        resumed = je.sweep(**CALL, store=path)
    assert len(computed) == 3 + 2
    xr.testing.assert_identical(resumed, je.sweep(**CALL))


def test_damaged_blocks_are_redone_and_failed_ones_are_not(path, computed):
    call = (MODEL, {"beta": [0.1] * 8 + [-1.0] * 8 + [0.2] * 7}, "r0")
    with pytest.warns(RuntimeWarning, match="8 of 23 points.*-1.0"):
        first = je.sweep(*call, store=path).load()
    (path / "r0/c/0").unlink()
    (path / "r0/c/2").write_bytes(b"cut short")
    computed.clear()
    with pytest.warns(RuntimeWarning, match="8 of 23 points.*-1.0"):
        xr.testing.assert_identical(je.sweep(*call, store=path), first)
    assert [x.axes["beta"][0] for x in computed] == [0.1, 0.2]


def flip(file, byte=0):
    content = bytearray(file.read_bytes())
    content[byte] ^= 1
    file.write_bytes(content)


@pytest.mark.filterwarnings("ignore:Object at")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_looking_into_an_unfinished_store_shows_and_spoils_nothing(
    path, computed, monkeypatch, zarr_format
):
    def stop(self):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver.Store, "finish", stop)
        je.sweep(**CALL, store=path)
    (path / "ok/c/3/0").unlink()
    zarr.open(path, zarr_format=zarr_format)
    assert not xr.open_zarr(path, consolidated=False).variables
    assert not isinstance(zarr.open(path / "r0", zarr_format=zarr_format), zarr.Array)
    computed.clear()
    resumed = je.sweep(**CALL, store=path)
    assert len(computed) == 1
    xr.testing.assert_identical(resumed, je.sweep(**CALL))
    xr.testing.assert_equal(xr.open_zarr(path, consolidated=False), resumed)


def test_an_unfinished_store_of_the_release_resumes_after_a_look(path, computed):
    shutil.copytree(FIXTURES / "sweep-v1.zarr", path)
    (path / "zarr.json").rename(path / "unfinished.json")
    zarr.open(path)
    resumed = je.sweep(MODEL, {"beta": [0.1, 0.3]}, CALL["outputs"], ts=TS, store=path)
    assert not computed
    original = xr.open_zarr(FIXTURES / "sweep-v1.zarr", consolidated=False)
    xr.testing.assert_equal(resumed, original)


@pytest.mark.parametrize(
    ("file", "byte", "blocks"),
    [
        ("prevalence/c/1/0/0", 50, 1),
        ("r0/c/3/0", -1, 1),
        ("ok/c/0/0", 0, 1),
        ("beta/c/0", 0, 0),
        ("time/c/0", -3, 0),
        ("r0/zarr.json", 0, 0),
    ],
)
def test_a_flipped_bit_is_mended(path, computed, file, byte, blocks):
    first = je.sweep(**CALL, store=path).load()
    before = contents(path)
    flip(path / file, byte)
    computed.clear()
    xr.testing.assert_identical(je.sweep(**CALL, store=path), first)
    assert len(computed) == blocks
    assert contents(path) == before


def test_other_inputs_are_refused(path):
    je.sweep(**CALL, store=path)
    before = contents(path)
    for cause, change in [
        ("model", {"model": je.replace(MODEL, {"rho": 2.0 + 1e-12})}),
        ("model", {"model": je.replace(MODEL, {"n": 2})}),
        ("model", {"model": je.RenewalSystem(MODEL.network, MODEL.disease)}),
        ("seeding", {"initial_prevalence": 0.01}),
        ("grid", {"grid": GRID | {"sigma": [0.2, 0.3, 0.4, 0.5]}}),
        ("grid", {"grid": dict(reversed(GRID.items()))}),
        ("outputs", {"outputs": {"r0": "growth_rate", "prevalence": "prevalence"}}),
        ("outputs", {"outputs": {"r0": "r0", "prevalence": "incidence"}}),
        ("gradients", {"gradients": "beta"}),
        ("times", {"ts": TS + 1}),
        ("times", {"start": -1}),
        ("times", {"at": 1}),
        ("tolerances", {"rtol": 1e-4}),
        ("tolerances", {"atol": 1e-4}),
    ]:
        with pytest.raises(ValueError, match=f"differs in its .*{cause}"):
            je.sweep(**CALL | change, store=path)
    with jax.enable_x64(False), pytest.raises(ValueError, match="its precision"):
        je.sweep(**CALL, store=path)
    assert contents(path) == before


def test_functions_count_by_what_they_do(path, computed):
    def call(cap=0.5, weights=(1.0, 2.0), power=1):
        def build(n, beta):
            # Neither the cap nor the power shows at the first point.
            return je.replace(
                MODEL, {"n": n, "beta": jnp.minimum(beta, cap) / n**power}
            )

        outputs = {"own": lambda m: np.array(weights) * m.disease.beta}
        return je.sweep(build, {"n": [1, 2], "beta": [0.1, 0.9]}, outputs, store=path)

    np.testing.assert_allclose(call().own[1, 1], [0.25, 0.5])
    computed.clear()
    call()
    assert not computed
    for change in ({"cap": 0.6}, {"power": 2}):
        with pytest.raises(ValueError, match="its model"):
            call(**change)
    with pytest.raises(ValueError, match="its outputs"):
        call(weights=(1.0, 3.0))


def test_a_function_inside_the_model_counts_too(path):
    def call(decay):
        model = je.StaticRenewal(je.StaticNetwork(3), lambda t: jnp.exp(-decay * t))
        return je.sweep(model, {"initial_prevalence": [0.1]}, "r0", store=path)

    xr.testing.assert_identical(call(1.0), call(1.0))
    with pytest.raises(ValueError, match="its model"):
        call(2.0)


def test_an_axis_of_schedules_counts_by_its_values(path):
    def call(final):
        axis = [je.Logistic(0.4, 0.1, 5.0, 2.0), je.Logistic(0.4, final, 5.0, 2.0)]
        return je.sweep(MODEL, {"beta": axis}, "r0", at=9, store=path)

    xr.testing.assert_equal(call(0.2), xr.open_zarr(path, consolidated=False))
    with pytest.raises(ValueError, match="grid"):
        call(0.3)


def test_only_our_own_folders_are_written_to(tmp_path, path):
    (tmp_path / "notes.txt").write_text("mine")
    xr.Dataset({"r0": ("x", [1.0])}).to_zarr(tmp_path / "other", consolidated=False)
    path.mkdir()
    je.sweep(**CALL, store=path)
    edit(path / "zarr.json", format_version=2)
    before = contents(tmp_path)
    for store, message in [
        (tmp_path, "not the store of a jaxepi sweep"),
        (tmp_path / "notes.txt", "not the store of a jaxepi sweep"),
        (tmp_path / "other", "not the store of a jaxepi sweep"),
        (path, "format version 2"),
        (tmp_path / "absent" / "sweep.zarr", "Create it first"),
        (True, "path of a folder"),
        ("", "path of a folder"),
    ]:
        with pytest.raises(ValueError, match=message):
            je.sweep(**CALL, store=store)
    for name in ("../r0", "a/b", "zarr.json", "OK"):
        with pytest.raises(ValueError, match="in a store"):
            je.sweep(MODEL, GRID, {name: "r0"}, store=tmp_path / "new")
    assert contents(tmp_path) == before


def test_results_too_large_are_refused_at_once(path, computed):
    grid = dict.fromkeys(["beta", "rho", "sigma", "mu"], np.linspace(0.1, 1, 100_000))
    with pytest.raises(ValueError, match="of memory. Pass store="):
        je.sweep(MODEL, grid, "r0")
    with pytest.raises(ValueError, match="GB free"):
        je.sweep(MODEL, grid, "r0", store=path)
    assert not computed and not path.exists()


def test_a_missing_extra_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[cluster\]"'):
        je.sweep(**CALL, store=path)


def test_files_of_format_version_1_still_open(path, computed):
    shutil.copytree(FIXTURES / "sweep-v1.zarr", path)
    call = (MODEL, {"beta": [0.1, 0.3]}, ["r0", "prevalence"])
    before = contents(path), (path / "ok/zarr.json").stat().st_mtime_ns
    recognised = je.sweep(*call, ts=TS, store=path)
    assert not computed
    assert (contents(path), (path / "ok/zarr.json").stat().st_mtime_ns) == before
    fresh = je.sweep(*call, ts=TS)
    for stored in (
        recognised,
        xr.open_zarr(path, consolidated=False),
        xr.load_dataset(FIXTURES / "sweep-v1.nc"),
    ):
        assert stored.attrs["format_version"] == 1
        assert json.loads(stored.attrs["parameters"])["rho"] == 2.0
        xr.testing.assert_allclose(stored, fresh, rtol=0, atol=2e-6)


def test_across_releases_a_function_is_known_by_its_values(path, monkeypatch):
    def sweep(function, model=MODEL):
        return je.sweep(model, {"beta": [0.1, 0.2]}, {"f": function}, store=path)

    def rearranged(model):
        return model.disease.beta + model.disease.beta

    first = sweep(lambda model: 2 * model.disease.beta).load()
    with pytest.raises(ValueError, match="differs in its outputs"):
        sweep(rearranged)
    monkeypatch.setattr("jaxepi._sweep.store.__version__", "99")
    xr.testing.assert_identical(sweep(rearranged), first)
    with pytest.raises(ValueError, match="differs in its outputs"):
        sweep(lambda model: 2.001 * model.disease.beta)
    with pytest.raises(ValueError, match="differs in its model"):
        sweep(rearranged, je.replace(MODEL, {"rho": 0.123}))
