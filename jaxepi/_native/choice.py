"""Which back end serves a call."""

import os
from collections.abc import Callable
from typing import TypeVar

import jax

from .._host.spelling import unknown
from .._programs.program import on_cpu, transformed
from .tape import Unsupported

T = TypeVar("T")

VARIABLE = "JAXEPI_BACKEND"
NATIVE, JAX = "native", "jax"


def forced() -> str | None:
    """The back end that the user's environment names, if it does."""
    name = os.environ.get(VARIABLE, "").strip().lower()
    if name not in (NATIVE, JAX, ""):
        raise ValueError(f"In {VARIABLE}: {unknown('back end', name, [NATIVE, JAX])}")
    return name or None


def left_to_jax(cause: str, choice: str | None) -> None:
    """Raise if `choice`, which is what `forced` said, does not allow that."""
    if choice == NATIVE:
        raise ValueError(
            f"{VARIABLE} is native, but that back end cannot serve this call, as "
            f"{cause}. Unset it, and JAX will."
        ) from None


def natively(serve: Callable[[], T], choice: str | None) -> T | None:
    """`serve()`; or `None` if the call is JAX's to serve.

    `choice` is what `forced` said, and `serve` may raise `Unsupported`.
    """
    if choice == JAX:
        return None
    try:
        if transformed():
            raise Unsupported("it is under jit, vmap or grad")
        if jax.config.jax_disable_jit:  # pyright: ignore[reportAttributeAccessIssue]
            raise Unsupported("jit is disabled")
        if not on_cpu():
            raise Unsupported("JAX is set to use an accelerator")
        return serve()
    except Unsupported as cause:
        left_to_jax(str(cause), choice)
        return None
