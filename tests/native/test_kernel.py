"""A GPU's share of a solver's call, on a problem whose solution is known exactly."""

import ctypes
import signal
import threading
import traceback

import emulation
import jax
import numpy as np
import pytest
from helpers import close
from known import POINTS, TIGHT, TS, Known, exact, solver

from jaxepi._native import Solver
from jaxepi._native.cpu import machine
from jaxepi._native.cuda import feeding, kernel
from jaxepi._native.cuda.card import Capacity
from jaxepi._numerics.ode import Status

pytestmark = pytest.mark.filterwarnings("error")
SLOW = POINTS[POINTS[:, 2] < 100]
MANY = np.tile(SLOW, (40, 1)) * np.linspace(1, 1.1, 40 * len(SLOW))[:, None]
ON_GPU, ON_CORES = (TIGHT._replace(backend=x) for x in ("cuda", "native"))


def new_solver():
    return Solver(lambda x: (Known(*x), x[2] > 0), lambda y: y, 4)


def compared(points, request=TIGHT, solve=None, backend="cuda", **options):
    """The back ends that ran, once the answer is seen to be that of the cores."""
    solve = solve or solver()
    expected = solve(points, request._replace(backend="native"))
    solved = solve(points, request._replace(backend=backend), **options)
    np.testing.assert_array_equal(solved.results, expected.results)
    np.testing.assert_array_equal(solved.statuses, expected.statuses)
    assert expected.backends == {"native"}
    return solved.backends


@pytest.fixture
def eager(monkeypatch):
    """Every batch counts as large."""
    for name in ("_LEAST_POINTS", "_LEAST_SECONDS", "_SECONDS_THAT_REPAY_COMPILING"):
        monkeypatch.setattr(feeding, name, 0)


def test_the_kernel_matches_the_closed_form_and_the_bits_of_the_cores(card):
    assert compared(MANY) == {"cuda"}
    close(solver()(SLOW, ON_GPU).results[:, 0], jax.vmap(exact)(SLOW), rtol=2e-8)


def test_so_do_its_slopes_even_for_the_time_of_a_jump(card):
    lanes = np.column_stack([SLOW.repeat(4, 0), np.tile(np.eye(4), (len(SLOW), 1))])
    assert compared(lanes, solve=solver(slopes=True)) == {"cuda"}


def test_a_workspace_in_memory_gives_the_same_bits(card, monkeypatch):
    monkeypatch.setattr(kernel, "_FEW_NUMBERS", 0)
    assert compared(MANY[:333], solve=(solve := new_solver())) == {"cuda"}
    assert solve._feeder.kernel().workspace > 0 == solver()._feeder.kernel().workspace


@pytest.mark.parametrize("slopes", [False, True])
def test_sets_share_their_past_as_on_the_cores(card, slopes):
    points = MANY[:70].repeat(3, axis=0)
    points[:, 1] = np.tile([9.0, 3.0, 4.5], 70)  # The time of the halving.
    given = np.hstack([points, np.ones_like(points)]) if slopes else points
    request = TIGHT._replace(together=3, alike_until=3.0)
    assert compared(given, request, solver(slopes)) == {"cuda"}
    given[[0, 4, 100], 2] = -1, -1, 1e6
    assert compared(given, request, solver(slopes)) == {"cuda", "native"}


def test_stiff_points_and_failures_are_left_to_the_cores(card):
    points = POINTS.copy()
    points[1, 2], points[3, 2], points[4, 3], points[6, 0] = -1.0, 1e12, np.nan, -0.5
    assert compared(points) == {"cuda", "native"}
    assert compared(POINTS[POINTS[:, 2] > 1e4]) == {"native"}
    statuses = solver()(SLOW, ON_GPU._replace(max_steps=3)).statuses
    assert (statuses == Status.TOO_MANY_STEPS).all()


def test_subnormal_numbers_move_only_what_is_negligible(card):
    points = np.array([[1e-310, 5, 2, 3], [1e-130, 5, 2, 3], [0.1, 5, 60, 0]])
    ours, theirs = (solver()(points, x) for x in (ON_GPU, ON_CORES))
    assert ours.backends == {"cuda"} and not ours.results[0, 0, 0].any()
    close(ours.results, theirs.results, atol=1e-290)
    assert compared(np.array([[1e-305, 5, 2, 3]])) == {"native"}


def test_a_cpu_that_rounds_twice_gets_a_kernel_that_does(monkeypatch):
    program = solver()._programs.explicit
    for fuses in (False, True):
        monkeypatch.setattr(machine, "fuses", lambda x=fuses: x)
        text = "".join(kernel.Kernel(program).modules)
        assert ("llvm.fma." in text) == fuses and "fmuladd" not in text


def test_a_thread_that_uses_up_its_budget_leaves_its_point(emulated):
    points = np.array([[0.1, 5, 2, 3], [0.1, 5, 5000, 3]])
    assert compared(points) == {"cuda", "native"}


def test_a_watchdog_lowers_the_budget(emulated, monkeypatch):
    emulated.capacity = Capacity(4, 2**30, watchdog=True)
    monkeypatch.setattr(solver()._programs.explicit, "step_cost", 10**6)
    assert compared(SLOW) == {"native"} and emulated.launches


def test_launches_fit_the_cap_and_the_memory(emulated):
    emulated.capacity = Capacity(4, 2**20, False)
    done = []
    assert compared(MANY, advance=done.append) == {"cuda"}
    assert sum(done) == len(MANY) and len(emulated.launches) > 1
    assert emulated.most_bytes <= 2**20 / 16
    emulated.launches.clear()
    assert compared(MANY, most=50) == {"cuda"}
    assert max(count for _, count in emulated.launches) == 50


def test_a_small_card_takes_a_chunk_of_more_threads_than_fill_it(emulated):
    emulated.capacity = Capacity(0, 2**32, False)
    assert compared(MANY) == {"cuda"}


def test_every_gpu_takes_chunks(emulated):
    def meet(launch):
        begun[launch["card"].ordinal].set()
        assert all(x.wait(60) for x in begun)

    begun = threading.Event(), threading.Event()
    emulated.ordinals, emulated.before_launch = (0, 1), meet
    assert compared(np.tile(MANY, (4, 1))) == {"cuda"}
    assert {ordinal for ordinal, _ in emulated.launches} == {0, 1}


def test_cores_and_a_gpu_share_one_call(emulated, eager):
    def wait_for_the_gpu(_):
        begun.set()
        emulation.settle()

    begun = threading.Event()
    emulated.on_load = lambda: begun.wait(60)
    solved = compared(MANY, backend=None, advance=wait_for_the_gpu)
    assert solved == {"cuda", "native"}
    assert 0 < sum(count for _, count in emulated.launches) <= len(MANY)


@pytest.mark.parametrize("stage", ["on_open", "on_load", "before_launch"])
def test_the_cores_wait_neither_for_compiling_nor_for_a_launch(emulated, eager, stage):
    reached, released = threading.Event(), threading.Event()
    setattr(emulated, stage, lambda *_: (reached.set(), released.wait(60)))
    try:
        solved = compared(MANY, backend=None, advance=lambda _: reached.wait(60))
        assert solved == {"native"} and reached.is_set()
    finally:
        released.set()
        emulation.settle()


def test_only_large_batches_go_to_a_gpu_and_only_once_they_repay_it(emulated):
    feeder = new_solver()._feeder
    assert not any(feeder.gpus_for(200, None) for _ in range(1000))
    offered = [bool(feeder.gpus_for(2**17, None)) for _ in range(2000)]
    assert not offered[0] and offered[-1]
    assert not feeder.gpus_for(10**9, "native") and feeder.gpus_for(1, "cuda")


def test_a_model_of_too_many_variables_stays_on_the_cores(emulated, monkeypatch):
    monkeypatch.setattr(feeding, "MOST_VARIABLES", 1)
    assert compared(SLOW) == {"native"} and not emulated.launches


def raising(error):
    def fail(*_):
        raise error

    return fail


def results_of(launch):
    count = launch["count"] * 2 * TS.size
    return (
        launch["card"]
        .view(launch["results"], 8 * count)
        .view(float)
        .reshape(-1, 2 * TS.size)
    )


def spoil(threads):
    def spoiled(launch):
        results = results_of(launch)
        results[threads, 5] = np.nextafter(results[threads, 5], 9)

    return spoiled


def idle(launch):
    """Claim that every point is solved, and leave the results as they were."""
    ctypes.memset(launch["results"], emulation.UNWRITTEN, results_of(launch).nbytes)


FAULTS = {
    "missing": (
        "on_open",
        raising(ImportError("No module")),
        r'pip install "\.\[cuda13',
    ),
    "old": (
        "on_load",
        raising(RuntimeError("CUDA_ERROR_UNSUPPORTED_PTX_VERSION: No.")),
        "driver is too old",
    ),
    "launch": (
        "before_launch",
        raising(RuntimeError("CUDA_ERROR_LAUNCH_FAILED")),
        "a launch failed.*LAUNCH_FAILED",
    ),
    "memory": ("before_launch", raising(MemoryError()), "too little free memory"),
    "first thread": ("after_launch", spoil(0), "differed"),
    "last thread": ("after_launch", spoil(-1), "differed"),
    "a part": ("after_launch", spoil(slice(30, 90)), "differed"),
    "unwritten": ("after_launch", idle, "differed"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_told_once_and_the_cores_do_the_work(emulated, fault):
    stage, action, cause = FAULTS[fault]
    setattr(emulated, stage, action)
    with pytest.warns(RuntimeWarning, match=f"did the work of GPU 0.*{cause}") as told:
        assert [compared(MANY) for _ in range(2)] == [{"native"}] * 2
    assert len(told) == 1
    setattr(emulated, stage, emulation.nothing)
    assert compared(MANY) == {"cuda" if fault == "memory" else "native"}


def test_a_card_without_room_for_a_chunk_is_not_asked(emulated):
    emulated.capacity = Capacity(4, 1000, False)
    with pytest.warns(RuntimeWarning, match="too little free memory"):
        assert compared(MANY) == {"native"} and not emulated.launches


def test_a_difference_also_voids_the_launches_that_passed(emulated):
    def spoiled(launch):
        last = len(emulated.launches) >= 4
        spoil(slice(None) if last else 1)(launch)  # No check looks at thread 1.

    emulated.after_launch = spoiled
    with pytest.warns(RuntimeWarning, match="differed"):
        assert compared(MANY, most=100) == {"native"}


def test_a_fault_of_one_gpu_leaves_the_other_at_work(emulated):
    def fail(launch):
        if launch["card"].ordinal == 0:
            failed.set()
            raise RuntimeError
        failed.wait(60)

    emulated.ordinals, emulated.before_launch, failed = (0, 1), fail, threading.Event()
    with pytest.warns(RuntimeWarning, match="GPU 0"):
        assert compared(MANY) == {"cuda", "native"}
    assert compared(MANY) == {"cuda"}


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="POSIX alone")
@pytest.mark.parametrize("stage", ["on_load", "before_launch"])
def test_ctrl_c_waits_neither_for_compiling_nor_for_a_launch(emulated, stage):
    main, released, ended = threading.main_thread().ident, threading.Event(), []
    if threading.get_ident() != main:
        pytest.skip("Signals reach the main thread alone.")

    def press(*_):
        # Again and again, as Python drops one that falls in a garbage collection.
        while not released.wait(0.3):
            signal.pthread_kill(main, signal.SIGINT)
        ended.append(True)

    def interrupt(_, frame):
        """Only within the solver, so that no later press reaches pytest."""
        if any(x.name == "_share" for x in traceback.extract_stack(frame)):
            raise KeyboardInterrupt

    setattr(emulated, stage, press)
    solve, before = solver(), signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(MANY, ON_GPU)
        assert not ended
    finally:
        released.set()
        emulation.settle()
        signal.signal(signal.SIGINT, before)
    setattr(emulated, stage, emulation.nothing)
    assert compared(MANY) == {"cuda"}
