"""`jaxepi devices`, and choosing where the other subcommands compute."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any


def devices() -> None:
    """List the processors that JAX can use here.

    Example: `jaxepi devices`
    """
    import jax

    from .._host.machine import cores
    from .output import say, table

    found = dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")])
    table(
        ["platform", "id", "kind"], ([d.platform, d.id, d.device_kind] for d in found)
    )
    say(f"{cores()} CPU cores. JAX {jax.__version__} uses the {jax.default_backend()}.")


def find(platform: str) -> Any:
    """The first device of a platform."""
    import jax

    try:
        return jax.local_devices(backend=platform)[0]
    except RuntimeError:
        advice = 'For an NVIDIA card on Linux, pip install "jaxepi[cuda]". '
        raise ValueError(
            f"JAX sees no {platform.upper()}. {advice * (platform == 'gpu')}"
            "`jaxepi devices` lists what it sees."
        ) from None


def keep_compiled_programs() -> Path | None:
    """Turn on JAX's cache on disk, and give its folder unless none can be used."""
    import jax
    from platformdirs import user_cache_path

    if not jax.config.jax_enable_compilation_cache:  # pyright: ignore[reportAttributeAccessIssue]
        return None
    folder = Path(
        os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_path("jaxepi")
    )
    # Without a writable folder the command is slower, but no less right.
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            return folder
    return None
