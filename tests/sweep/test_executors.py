import concurrent.futures
import multiprocessing
import os
import threading

import jax
import numpy as np
import pytest
import sweep_scripts as scripts
import xarray as xr
from distributed import Client, LocalCluster
from sweep_scripts import GRID, TS

import jaxepi as je
from jaxepi._sweep.store import Store

MODEL = scripts.model()


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_take_the_callers_precision_and_trace_once(client):
    def traced(model):
        # Each trace leaves another number in the program.
        return np.array([os.getpid(), int.from_bytes(os.urandom(3))], float)

    outputs = {"r0": "r0", "trace": traced}
    found = je.sweep(MODEL, GRID, outputs, executor=client)
    np.testing.assert_allclose(found.r0, je.sweep(MODEL, GRID, "r0").r0, rtol=1e-14)
    programs = np.unique(found.trace.values.reshape(-1, 2), axis=0)
    assert sorted(programs[:, 0]) == sorted(client.run(os.getpid).values())
    with jax.enable_x64(False):
        single = je.sweep(MODEL, GRID, "r0", executor=client)
    assert single.r0.dtype == np.float32
    np.testing.assert_allclose(single.r0, found.r0, rtol=1e-5)


def test_a_workers_error_reaches_the_caller(client):
    home = os.getpid()

    def homesick(model):
        if os.getpid() != home:
            raise ValueError("not here")
        return 1.0

    with pytest.raises(ValueError, match="not here"):
        je.sweep(MODEL, GRID, homesick, executor=client)


def test_losing_a_worker_loses_no_result(client, tmp_path, monkeypatch):
    victim = min(client.run(os.getpid).values())
    write, alive = Store.write, [victim]

    def write_and_kill(*arguments):
        write(*arguments)
        if alive:
            os.kill(alive.pop(), 9)

    monkeypatch.setattr(Store, "write", write_and_kill)
    call = (MODEL, GRID, ["r0", "prevalence"])
    found = je.sweep(*call, ts=TS, executor=client, store=tmp_path / "sweep.zarr")
    assert victim not in client.run(os.getpid, on_error="ignore").values()
    plain = je.sweep(*call, ts=TS)
    xr.testing.assert_allclose(found, plain, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.r0, plain.r0, rtol=1e-14)


class Counting(concurrent.futures.ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_few_blocks_are_in_flight(tmp_path, monkeypatch):
    write, flying = Store.write, []

    def counted(*arguments):
        flying.append(pool.submitted - len(flying))
        write(*arguments)

    monkeypatch.setattr(Store, "write", counted)
    with Counting(2) as pool:
        found = je.sweep(MODEL, GRID, "r0", executor=pool, store=tmp_path / "s.zarr")
    assert (len(flying), max(flying)) == (8, 4)
    xr.testing.assert_allclose(found, je.sweep(MODEL, GRID, "r0"), rtol=1e-14, atol=0)


def test_a_process_pool_takes_lambdas():
    spawn, lock = multiprocessing.get_context("spawn"), threading.Lock()
    with concurrent.futures.ProcessPoolExecutor(1, spawn) as pool:
        outputs = {"third": lambda m: m.disease.beta / 3}
        found = je.sweep(MODEL, {"beta": GRID["beta"]}, outputs, executor=pool)
        with pytest.raises(ValueError, match="cannot be sent"):
            je.sweep(MODEL, GRID, {"x": lambda m: 1.0 * lock.locked()}, executor=pool)
    np.testing.assert_allclose(found.third, GRID["beta"] / 3, rtol=1e-15)


def test_unusable_executors_are_refused():
    with pytest.raises(ValueError, match=r"Client\(cluster\)"):
        je.sweep(MODEL, GRID, "r0", executor=4)
    fork = multiprocessing.get_context("fork")
    with (
        concurrent.futures.ProcessPoolExecutor(1, fork) as pool,
        pytest.raises(ValueError, match="spawn"),
    ):
        je.sweep(MODEL, GRID, "r0", executor=pool)


@pytest.mark.release
def test_every_device_takes_chunks(tmp_path, on_jax):
    file = tmp_path / "sweep.nc"
    result = scripts.run("devices", file, JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu")
    assert result.stdout.strip() == "[0, 1, 2, 3]", result.stderr
    xr.testing.assert_identical(xr.load_dataset(file), scripts.many_points())
