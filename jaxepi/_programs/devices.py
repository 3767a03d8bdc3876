"""Which device JAX computes on.

On a machine with an accelerator, JAX would compile every small step of ours for it, and
take most of its memory to do so. So public functions run `on_host`, and only the
programs that solve a model go back to the device that the user has chosen.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import jax

_chosen = contextvars.ContextVar[Any]("device", default=None)


def chosen_device() -> Any:
    """JAX's default device, as it is outside any block that is `on_host`."""
    device = _chosen.get() or jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    if device is None or isinstance(device, str):
        return jax.local_devices(backend=device)[0]
    return device


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"


def devices_of(platform: str) -> list[Any]:
    """The local devices of a platform; none if JAX lacks it, or is kept from it."""
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        return []


def cuda_ordinals() -> list[int]:
    """The driver's number for each NVIDIA GPU, if JAX is set to use those."""
    if chosen_device().platform != "gpu":
        return []
    return [device.local_hardware_id for device in devices_of("cuda")]


@contextlib.contextmanager
def _placed(chosen: Any, default: Any) -> Iterator[None]:
    token = _chosen.set(chosen)
    try:
        with jax.default_device(default):
            yield
    finally:
        _chosen.reset(token)


def on_device(device: Any = None) -> contextlib.AbstractContextManager:
    """To compute in, on this device or else on the `chosen_device`."""
    device = device or _chosen.get()
    return contextlib.nullcontext() if device is None else _placed(None, device)


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """To compute in, on the CPU. It also decorates a function."""
    device = chosen_device()
    if is_accelerator(device) and (cpus := devices_of("cpu")):
        with _placed(device, cpus[0]):
            yield
    else:
        yield


def on_cpu() -> contextlib.AbstractContextManager:
    """As `on_host`, but programs that solve a model stay on the CPU too."""
    cpus = devices_of("cpu") if is_accelerator(chosen_device()) else []
    return _placed(None, cpus[0]) if cpus else contextlib.nullcontext()
