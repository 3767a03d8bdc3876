"""The back ends, and the variable by which a user forces one."""

import os

from .._host.extras import FOR_A_GPU
from .._host.spelling import unknown
from .._programs import devices

VARIABLE = "JAXEPI_BACKEND"
BACKENDS = NATIVE, CUDA, JAX = "native", "cuda", "jax"


def forced() -> str | None:
    """The back end that the user's environment names, if it does."""
    name = os.environ.get(VARIABLE, "").strip().lower()
    if name and name not in BACKENDS:
        raise ValueError(f"In {VARIABLE}: {unknown('back end', name, BACKENDS)}")
    return name or None


def left_to_jax(cause: str, choice: str | None) -> None:
    """Raise if `choice`, which is what `forced` said, does not allow that."""
    if choice == NATIVE:
        raise ValueError(
            f"{VARIABLE} is native, but that back end cannot serve this call, as "
            f"{cause}. Unset it, and JAX will."
        ) from None


def require_gpu(choice: str | None) -> None:
    """Raise if `choice` needs a GPU, and there is none."""
    if choice == CUDA and not devices.cuda_ordinals():
        raise ValueError(
            f"{VARIABLE} is cuda, but JAX sees no NVIDIA GPU, or is set to use none. "
            f"Unset it to use the CPU. For an NVIDIA card: {FOR_A_GPU}."
        )
