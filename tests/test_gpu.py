"""Models and drivers through the GPU's kernel, against the CPU's cores bit for bit.

A test that takes `card` uses an emulated GPU, or under `pytest -m gpu` a real one.
"""

import concurrent.futures
import multiprocessing
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import emulation
import jax
import numpy as np
import pytest
import structured
import tiny
import xarray as xr
from helpers import TS, close, si
from test_contract import ROWS, curve

import jaxepi as je
from jaxepi._benchmark.tasks import TASKS
from jaxepi._cli import main
from jaxepi._evaluate import Builder, Outputs, solver_of
from jaxepi._models.answers import is_adaptive
from jaxepi._native.cpu.programs import Programs
from jaxepi._native.cuda import feeding, gpus, ptx
from jaxepi._sweep import driver

pytestmark = pytest.mark.filterwarnings("error:.*GPU")
MODEL, GRID = si(n=1), {"beta": np.linspace(0.2, 0.8, 150)}
ODES = [k for k, x in ROWS.items() if curve in x.questions and is_adaptive(x.model)]
QUICK = ("p_system_si", "pair_system")


def swept(model=MODEL, grid=GRID, outputs="prevalence", ts=TS, **options):
    return je.sweep(model, grid, outputs, ts=ts, **options)


@pytest.fixture
def same(force, monkeypatch):
    """Run a call on the cores and by the kernel, which must solve every point."""

    def compare(call):
        force("native")
        expected = call()
        force("cuda")
        solve, check, counts = Programs.solve, feeding.Feeder._check, []
        monkeypatch.setattr(Programs, "solve", lambda *x: counts.append(1) or solve(*x))
        monkeypatch.setattr(
            feeding.Feeder, "_check", lambda *x: counts.append(-1) or check(*x)
        )
        given = call()
        assert counts and sum(counts) == 0, "The cores did more than check."
        if isinstance(given, xr.Dataset):
            xr.testing.assert_equal(given, expected)
        else:
            jax.tree.map(np.testing.assert_array_equal, given, expected)
        return given

    return compare


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize(
    "name",
    [x if x in QUICK else pytest.param(x, marks=pytest.mark.release) for x in ODES],
)
def test_every_ode_model_gives_the_bits_of_the_cores(card, same, name, slopes):
    row = ROWS[name]
    key, value = next(iter(row.values.items()))
    grid, gradients = {key: value * np.linspace(0.8, 1, 35)}, list(row.values) * slopes
    data = same(lambda: swept(row.model, grid, gradients=gradients))
    assert data.attrs["backend"] == "cuda" and data.ok.all()
    close(data.prevalence[-1], curve(row.model), atol=1e-6)


def test_schedules_measures_and_unsorted_times(card, same):
    beta = je.Product(
        fall=je.Logistic(0.6, 0.2, 20.0, 3.0), step=je.Piecewise([7.5], [1.0, 0.8])
    )
    model = je.PairSystem(tiny.population(), tiny.disease(beta=beta))
    outputs = {"women": je.Share(group="women"), "new": je.Total(), "rate": je.Rate()}
    grid, ts = {"mu": np.linspace(0.02, 0.04, 40)}, [40, 0, 7.5, 3, 3]
    assert same(lambda: swept(model, grid, outputs, ts, start=0)).ok.all()


def test_a_set_up_that_calls_the_host(card, same):
    data = same(lambda: swept(initial_prevalence="endemic"))
    level = je.endemic_prevalence(je.replace(MODEL, {"beta": 0.8}))
    close(data.prevalence[-1], level, atol=1e-8)


def test_float32_and_a_single_solve(card, same):
    same(lambda: je.solve(MODEL, TS, states=True))
    with jax.enable_x64(False):
        assert same(lambda: swept(si(n=1))).prevalence.dtype == np.float32


def test_a_comparison(card, same):
    plans = {
        "now": je.Intervention(10, scale={"beta": 0.5}),
        "slowly": je.Intervention(12, over=4, scale={"beta": 0.5}),
        "nothing": je.Intervention(10, scale={"beta": 1.0}),
    }
    model = je.replace(MODEL, {"beta": 0.6})
    averted = same(lambda: je.compare(model, plans, [0, 5, 20])).infections_averted
    assert averted[1, -1] > averted[2, -1] > 0 and not averted[3].any()


@pytest.mark.release
def test_a_fit_with_its_draws_bands_and_comparison(card, same):
    data = je.PrevalenceData([2, 8, 14], [0.02, 0.07, 0.17], tested=900)
    free = {"beta": (0.3, 1.0), "initial_prevalence": (1e-3, 0.1)}
    plans = {"condoms": je.Intervention(15, scale={"beta": 0.5})}

    def study():
        fit = je.fit(MODEL, data, free, start=0, starts=1)
        parts = fit.draws(0, 100), fit.band([5, 20]), je.compare(fit, plans, [0, 20])
        return [
            fit.estimates,
            *({k: np.asarray(x) for k, x in y.items()} for y in parts),
        ]

    same(study)


def test_a_store_records_the_back_ends_and_bad_points_stay_nan(card, force, tmp_path):
    force("cuda")
    grid, outputs = {"beta": [-1.0, 0.3, 0.6]}, ["prevalence", "r0"]
    with pytest.warns(RuntimeWarning, match="1 of 3 points failed"):
        data = swept(grid=grid, outputs=outputs, store=tmp_path / "a.zarr")
    assert data.attrs["backend"] == "native+cuda"
    assert data.ok.values.tolist() == [False, True, True]
    assert np.isnan(data.prevalence[0]).all() and np.isfinite(data.prevalence[1:]).all()


def test_without_a_gpu_forcing_one_is_an_error_with_advice(force):
    force("cuda")
    model = tiny.population()  # Building needs no GPU.
    for call in (swept, lambda: je.solve(MODEL, TS), lambda: je.r0(MODEL)):
        with pytest.raises(ValueError, match=r'no NVIDIA GPU.*pip install "\.\[cuda13'):
            call()
    assert model.groups


def test_what_the_kernel_cannot_take_is_no_error_when_it_is_forced(emulated, force):
    force("cuda")
    assert swept(outputs={"own": lambda m: m.disease.beta}).attrs["backend"] == "jax"


def test_a_sweep_keeps_the_warning_of_a_failed_gpu(emulated, force):
    emulated.before_launch = lambda _: 1 / 0
    force("cuda")
    with pytest.warns(RuntimeWarning, match="GPU 0"):
        data = swept()
    assert data.attrs["backend"] == "native" and "GPU 0" in data.attrs["warnings"]


def test_a_difference_voids_the_earlier_blocks_too(emulated, force, monkeypatch):
    def spoil(launch):
        results = launch["card"].view(launch["results"], 8 * launch["count"] * TS.size)
        late = sum(count for _, count in emulated.launches) > 400
        # No check looks at a launch's second thread.
        results.view(float).reshape(-1, TS.size)[slice(None) if late else 1] += 0.1

    grid = {"beta": np.linspace(0.2, 0.8, 600)}
    expected, emulated.after_launch = swept(grid=grid), spoil
    monkeypatch.setattr(driver, "_BLOCK_POINTS", 200)
    force("cuda")
    with pytest.warns(RuntimeWarning, match="differed"):
        xr.testing.assert_equal(swept(grid=grid), expected)


def emulate(failing):
    machine = emulation.install()
    machine.before_launch = (lambda _: 1 / 0) if failing else emulation.nothing


@pytest.mark.release
@pytest.mark.parametrize("failing", [False, True])
def test_workers_use_their_own_gpus_and_the_caller_hears_of_faults(
    force, failing, recwarn
):
    expected = swept()
    force("cuda")
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context, emulate, [failing]) as pool:
        data = swept(executor=pool)
    xr.testing.assert_equal(data, expected)
    assert data.attrs["backend"] == ("native" if failing else "cuda")
    assert sum("GPU 0" in str(x.message) for x in recwarn) == failing


@pytest.mark.release
def test_the_example_overlap(card, force, tmp_path):
    def run(backend):
        force(backend)
        assert main(["sweep", "overlap", "-o", str(tmp_path / backend)]) == 0
        return xr.load_dataset(tmp_path / backend / "sweep.nc")

    data = run("cuda")
    assert "cuda" in data.attrs["backend"]
    xr.testing.assert_equal(data, run("native"))


@pytest.mark.gpu
def test_a_large_sweep_is_shared_with_the_card_unasked(force):
    grid = {"beta": np.linspace(0.2, 0.8, 2**20)}
    force("native")
    expected = swept(grid=grid)
    force("cuda")
    swept()  # The kernel is then ready.
    force("")
    data = swept(grid=grid)
    assert "cuda" in data.attrs["backend"] and not any(x.broken for x in gpus.gpus())
    xr.testing.assert_equal(data, expected)


@pytest.mark.gpu
def test_diffrax_on_the_card_agrees_with_the_cores(force):
    solved = jax.jit(lambda model: je.solve(model, TS).prevalence)(MODEL)
    assert {x.platform for x in solved.devices()} == {"gpu"}
    close(solved, je.solve(MODEL, TS).prevalence, atol=1e-6)
    expected = swept(gradients="beta")
    force("jax")
    xr.testing.assert_allclose(swept(gradients="beta"), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.release
def test_only_the_solvers_programs_run_on_an_accelerator(tmp_path):
    script = Path(__file__).with_name("posing_accelerator.py")
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr


def kernel_of(model, gradients=(), seed=0.01):
    batch = Builder(model, seed, gradients).batch({}, {}, 1)
    return solver_of(batch, Outputs.of("prevalence"), "cuda").ptx()


KERNELS = {
    **{task.stem: task.ptx for task in TASKS if task.has_curves},
    **{x: lambda x=x: kernel_of(ROWS[x].model) for x in ODES},
    "hiv": lambda: kernel_of(structured.model("hiv")),
    "endemic": lambda: kernel_of(MODEL, seed="endemic"),
    "logistic": lambda: kernel_of(si(n=1, beta=je.Logistic(0.6, 0.2, 20.0, 3.0))),
}


@pytest.mark.release
@pytest.mark.skipif(sys.platform != "linux", reason="The tests get ptxas on Linux.")
@pytest.mark.parametrize("name", KERNELS)
def test_ptxas_assembles_each_kernel_and_may_fuse_nothing(name, tmp_path):
    (tmp_path / "a.ptx").write_text(text := KERNELS[name]())
    assert not re.search(r"\b(add|sub|mul|mad|div)\.f64|\.approx|\.ftz|\.extern", text)
    packaged = Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/ptxas")
    assembler = next(packaged, None) or shutil.which("ptxas")
    # These have full matrices, which are slow to assemble and add no instruction.
    dense = name in ("partner_age", "continuous_edge_based")
    for card in ("sm_90",) if dense else ("sm_80", "sm_90", "sm_120"):
        command = [assembler, f"-arch={card}", "a.ptx", "-o", "a.cubin"]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert (done.returncode, done.stderr) == (0, "")


def test_text_that_llvm_refuses_is_an_error_and_no_crash():
    with pytest.raises(RuntimeError, match="LLVM could not write PTX"):
        ptx.translate(["nonsense"], "solve")
