import gc
import itertools
import os
import signal
import tempfile
from pathlib import Path

import emulation
import jax
import pytest
from hypothesis import settings

from jaxepi._programs.devices import cuda_ordinals
from jaxepi._programs.program import on_jax_alone

# Workers and subprocesses share one cache, which is not the user's own.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxepi-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ["JAXEPI_CACHE"] = _cache.name

# Whether a wait is announced depends on the machine's speed, and a test must not.
os.environ["JAXEPI_QUIET"] = "1"

# A run in the background starts with Ctrl-C ignored, and so would its subprocesses.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Tracing is most of the rest, and makes many objects that last and many locations.
gc.set_threshold(100_000)
jax.config.update("jax_traceback_in_locations_limit", 0)

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Only `pytest -m gpu` sees a card. All else, subprocesses too, is on the CPU."""
    os.environ.pop("JAXEPI_BACKEND", None)
    if config.option.markexpr != "gpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
        jax.config.update("jax_platforms", "cpu")


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not cuda_ordinals():
        pytest.skip("It needs an NVIDIA GPU, and `pytest -m gpu`.")


_MAPS, _finished = Path("/proc/self/maps"), itertools.count(1)


def pytest_runtest_logfinish():
    """Drop compiled programs when they grow many.

    Each holds memory maps. Linux allows a process 65,530, and XLA crashes beyond that.
    """
    due = next(_finished) % 5 == 0 and _MAPS.exists()
    if due and _MAPS.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def emulated(monkeypatch):
    """A GPU whose threads run on the CPU."""
    return emulation.install(monkeypatch.setattr)


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def card(request):
    """An emulated GPU; or under `pytest -m gpu`, the machine's own."""
    if request.param == "emulated":
        request.getfixturevalue("emulated")


@pytest.fixture
def force(monkeypatch):
    return lambda name: monkeypatch.setenv("JAXEPI_BACKEND", name)


@pytest.fixture
def on_jax(monkeypatch):
    """Concrete calls go to diffrax and XLA."""
    monkeypatch.setenv("JAXEPI_BACKEND", "jax")


@pytest.fixture(params=["usual", pytest.param("diffrax", marks=pytest.mark.release)])
def each_back_end(request):
    """Under a transformation, a test runs natively where it can, and again on JAX.

    Unlike JAXEPI_BACKEND, this setting makes `jit` trace again.
    """
    with on_jax_alone(request.param == "diffrax"):
        yield
