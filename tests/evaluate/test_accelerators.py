"""Sweeps on a CPU that poses as an accelerator, mostly with kernels that only pose."""

import concurrent.futures
import multiprocessing
import os
import pickle
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import close, si

import jaxepi as je
from jaxepi._cli import main
from jaxepi._evaluate import Predictor
from jaxepi._evaluate.xla import kernels, memory, workers
from jaxepi._sweep import driver
from jaxepi._sweep.job import Job

pytestmark = pytest.mark.usefixtures("on_jax")
MODEL, TS = si(n=1), np.linspace(0, 20, 3)
BETAS = np.linspace(0.1, 0.5, 1000)
PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


class Posing:
    """A kernel that answers with beta, and takes 1,000 bytes for each point."""

    def __init__(self):
        self.calls, self.analysed = [], []
        self.fails_above, self.message = np.inf, "RESOURCE_EXHAUSTED: Out of memory"

    def __call__(self, layout, what, values, tangents, count, settings):
        depth, _, width = values.shape
        if width > self.fails_above:
            raise jax.errors.JaxRuntimeError(self.message)
        self.calls.append((depth, width))
        beta = layout.unpack(np.moveaxis(values, 1, 0))[0].disease.beta
        times = () if "r0" in what else settings.times[0].shape
        shape = (1 + tangents.shape[1], *times)
        return [np.multiply.outer(beta, np.ones(shape))]

    def compiled(self, layout, what, values, *_):
        self.analysed.append(width := values.shape[-1])
        sizes = SimpleNamespace(temp_size_in_bytes=1000 * width)
        return SimpleNamespace(memory_analysis=lambda: sizes)


@pytest.fixture
def kernel(monkeypatch):
    def steps_needed(layout, what, values, settings):
        beta = layout.unpack(values)[0].disease.beta
        return [100 * beta, beta, 5]

    posing = Posing()
    monkeypatch.setattr(kernels, "question", posing)
    monkeypatch.setattr(kernels, "lane_curves", posing)
    monkeypatch.setattr(kernels, "steps_needed", steps_needed)
    return posing


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(workers, "accelerated", lambda devices: True)


def sweep(output="r0", betas=BETAS, **options):
    """Sweep a posing kernel, and check that each answer is in its place."""
    found = je.sweep(MODEL, {"beta": betas}, output, ts=TS, **options)[output]
    np.testing.assert_array_equal(found.values.reshape(betas.size, -1)[:, 0], betas)


def test_nothing_is_fetched_but_full_chunks(kernel, accelerator):
    sweep("prevalence", np.linspace(0.1, 0.5, 2**17))
    assert kernel.calls == [(1, 2**14)] * 8


def test_a_stiff_point_is_kept_from_a_wide_chunk(kernel, accelerator):
    sweep("prevalence", np.append(np.linspace(0.1, 0.5, 2047), 100))
    assert sorted(kernel.calls) == [(1, 128), (1, 2048)]


def test_chunks_fit_the_free_memory(kernel, accelerator, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda devices: 200_000)
    monkeypatch.setattr(driver, "_BLOCK_POINTS", 500)
    sweep()
    assert set(kernel.calls) == {(1, 64)}
    assert kernel.analysed == [512, 64]


def test_the_fullest_device_decides():
    def device(stats):
        return SimpleNamespace(memory_stats=lambda: stats)

    devices = [device({"bytes_limit": 100, "bytes_in_use": x}) for x in (10, 70)]
    assert memory.free_bytes(devices) == 30
    assert memory.free_bytes([device(None)]) is None


@pytest.mark.parametrize("accelerated", [False, True])
def test_running_out_of_memory_halves_the_chunks(accelerated, kernel, monkeypatch):
    monkeypatch.setattr(workers, "accelerated", lambda devices: accelerated)
    kernel.fails_above = 20
    sweep("prevalence")
    assert {width for _, width in kernel.calls} == {16}
    kernel.fails_above = 0
    with pytest.raises(MemoryError, match="even one point"):
        sweep()
    kernel.message = "INTERNAL: something else"
    with pytest.raises(jax.errors.JaxRuntimeError, match="something else"):
        sweep()


def test_the_estimate_of_stiffness_is_halved_too(kernel, monkeypatch):
    estimate = kernels.steps_needed

    def steps_needed(layout, what, values, settings):
        if values.shape[1] > 300:
            raise jax.errors.JaxRuntimeError(kernel.message)
        return estimate(layout, what, values, settings)

    monkeypatch.setattr(kernels, "steps_needed", steps_needed)
    sweep("prevalence")


def test_halving_parts_no_points_that_must_share_steps(kernel, accelerator):
    predict = Predictor(MODEL, ("beta",), 0.01, ["prevalence"], 0.0, TS, (), together=3)
    kernel.fails_above = 20
    close(predict(BETAS[:300, None])[:, 0, 0], BETAS[:300])
    assert {width % 3 for _, width in kernel.calls} == {0}


@pytest.mark.parametrize(("points", "lanes"), [(2, 8), (20, 32), (200, 256)])
def test_a_step_of_a_fit_gets_a_chunk_near_its_size(kernel, accelerator, points, lanes):
    predict = Predictor(MODEL, ("beta",), 0.01, ["prevalence"], 0.0, TS)
    close(predict(BETAS[:points, None])[:, 0, 0], BETAS[:points])
    assert kernel.calls == [(1, lanes)]


def test_a_store_resumes_with_a_smaller_cap(kernel, monkeypatch, tmp_path):
    def first_block_only(job, *arguments):
        if kernel.calls:
            raise KeyboardInterrupt
        return compute(job, *arguments)

    compute, store = Job.compute, tmp_path / "sweep.zarr"
    monkeypatch.setattr(driver, "_BLOCK_POINTS", 500)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Job, "compute", first_block_only)
        sweep(store=store)
    kernel.calls.clear()
    sweep(store=store, max_chunk=100)
    assert {width for _, width in kernel.calls} == {100}
    assert len(kernel.calls) <= 5


@pytest.mark.parametrize("cap", [0, 2.5])
def test_a_cap_is_a_count(cap):
    with pytest.raises(ValueError, match="max_chunk must be a whole number"):
        sweep(max_chunk=cap)


def test_a_worker_gets_the_cap_and_not_what_was_learnt():
    def exhausted():
        raise MemoryError

    limits = memory.Limits(100)
    limits.attempt("key", 100, 1, exhausted)
    assert [limits["key"], pickle.loads(pickle.dumps(limits))["key"]] == [50, 100]


def test_the_command_passes_its_cap(monkeypatch, tmp_path, capsys):
    def refuse(*_, max_chunk, **__):
        raise ValueError(f"The cap is {max_chunk}.")

    monkeypatch.setattr(je, "sweep", refuse)
    assert main(["sweep", "sir", "--max-chunk", "7", "-o", str(tmp_path)]) == 1
    assert "The cap is 7." in capsys.readouterr().err


def test_one_point_is_not_padded_at_many_times(kernel):
    ts = np.linspace(0, 20, 2**19)
    predict = Predictor(MODEL, ("beta",), 0.01, ["prevalence"], 0.0, ts)
    close(predict(BETAS[:1, None])[:, 0, -1], BETAS[:1])
    assert kernel.calls == [(1, 4)]
    close(predict(BETAS[:5, None])[:, 0, -1], BETAS[:5])


def test_two_blocks_are_under_way_at_once(kernel, accelerator, monkeypatch):
    def met(job, *arguments):
        meeting.wait(30)
        assert not jax.config.jax_enable_x64
        return compute(job, *arguments)

    meeting, compute = threading.Barrier(2), Job.compute
    monkeypatch.setattr(Job, "compute", met)
    monkeypatch.setattr(driver, "_BLOCK_POINTS", 250)
    with jax.enable_x64(False):
        sweep(betas=BETAS.astype("float32"))


def test_a_block_begun_ahead_stops_with_the_sweep(kernel, accelerator, monkeypatch):
    def first_fails(job, grid, *rest):
        if grid.axes["beta"][0] == BETAS[0]:
            begun.wait(30)
            raise KeyboardInterrupt
        begun.set()
        interrupted.wait(30)
        try:
            return compute(job, grid, *rest)
        finally:
            ended.set()

    begun, interrupted, ended = (threading.Event() for _ in range(3))
    compute = Job.compute
    monkeypatch.setattr(Job, "compute", first_fails)
    monkeypatch.setattr(driver, "_BLOCK_POINTS", 500)
    with pytest.raises(KeyboardInterrupt):
        sweep(max_chunk=10)
    interrupted.set()
    assert ended.wait(30)
    assert 0 < len(kernel.calls) <= workers.threads(workers.local_devices())


def preallocates(model):
    return float(os.environ.get(PREALLOCATE) != "false")


@pytest.mark.release
@pytest.mark.parametrize("started", [False, True])
def test_worker_processes_share_a_gpu(started, monkeypatch):
    monkeypatch.setenv(PREALLOCATE, "")
    monkeypatch.delenv(PREALLOCATE)
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        if started:
            pool.submit(os.getpid).result()
        found = je.sweep(MODEL, {"beta": [0.1]}, preallocates, executor=pool)
    assert found.preallocates.item() == 0


@pytest.mark.release
def test_wide_and_narrow_chunks_give_the_curves_of_a_cpu(monkeypatch):
    grid = {"sigma": np.append(np.linspace(0.2, 1, 2047), 300)}
    expected = je.sweep(MODEL, grid, "prevalence", ts=TS, rtol=1e-10).prevalence
    monkeypatch.setattr(workers, "accelerated", lambda devices: True)
    close(je.sweep(MODEL, grid, "prevalence", ts=TS).prevalence, expected, atol=1e-6)


@pytest.mark.release
def test_a_real_program_is_cut_to_the_memory(accelerator, monkeypatch):
    def watched(*arguments):
        needs.append(real.compiled(*arguments).memory_analysis().temp_size_in_bytes)
        return real(*arguments)

    needs, real, free = [], kernels.question, 2**22
    watched.compiled = real.compiled
    monkeypatch.setattr(kernels, "question", watched)
    monkeypatch.setattr(memory, "free_bytes", lambda devices: free)
    model = si(n=4)
    found = je.sweep(model, {"beta": BETAS}, "endemic_prevalence").endemic_prevalence
    assert len(needs) > 1
    assert max(needs) <= free / 2
    close(found[-1], je.endemic_prevalence(je.replace(model, {"beta": 0.5})), 1e-9)
