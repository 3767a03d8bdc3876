"""JAX's settings while a subcommand computes: precision, device and caches."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import jax

from .._host.extras import FOR_A_GPU
from .._host.labels import naming
from .._programs import cache
from .._programs.devices import devices_of, on_device, on_host


def _find(platform: str) -> Any:
    """The first device of a platform."""
    if not (devices := devices_of(platform)):
        advice = f"For an NVIDIA card: {FOR_A_GPU}. " if platform == "gpu" else ""
        raise ValueError(
            f"JAX sees no {platform.upper()}. {advice}"
            "`jaxepi devices` lists what it sees."
        )
    return devices[0]


def _keep_compiled_programs() -> Path | None:
    """Turn on JAX's cache on disk, and give its folder unless none can be used."""
    if not jax.config.jax_enable_compilation_cache:  # pyright: ignore[reportAttributeAccessIssue]
        return None
    folder = None
    # Without a writable folder the command is slower, but no less right.
    with suppress(OSError):
        # Other programs may keep their entries in this one, so it is not trimmed.
        if shared := os.environ.get(cache.JAX_VARIABLE):
            Path(shared).mkdir(0o700, parents=True, exist_ok=True)
            folder = Path(shared) if os.access(shared, os.W_OK) else None
        elif folder := cache.private_folder():
            cache.trim(folder)
    if folder:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return folder


@contextmanager
def computing(
    precision: str, device: str | None = None, labels: Any = None
) -> Iterator[None]:
    """Put JAX in this precision and on the device, in every thread.

    `labels` are a scenario's own words for figures.
    """
    settings: dict[str, Any] = {"jax_enable_x64": precision == "float64"}
    if device is not None:
        settings["jax_default_device"] = _find(device)
    before = {name: getattr(jax.config, name) for name in settings}
    for name, value in settings.items():
        jax.config.update(name, value)
    try:
        folder = _keep_compiled_programs()
        with (
            cache.mended(folder) if folder else nullcontext(),
            naming(labels or {}),
            on_device(settings.get("jax_default_device")),
            on_host(),
        ):
            yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
