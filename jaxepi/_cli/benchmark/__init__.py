"""`jaxepi benchmark`."""

import os
import sys
from pathlib import Path

from ..options import Device, Precision


def benchmark(
    *,
    precision: Precision = None,
    device: Device = None,
    emit: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Time a few sweeps by each route that this machine has, and check their accuracy.

    It takes a few minutes.

    Example: `jaxepi benchmark --device gpu`, or `jaxepi benchmark --emit kernels`

    Args:
        emit: A folder for each task's CUDA kernel, as `NAME.ptx`. Nothing is then
            timed, and no GPU is needed.
        overwrite: Replace kernels in the `--emit` folder.
    """
    if emit is not None:
        from .kernels import write_kernels

        return write_kernels(emit, overwrite, precision or "float64")
    if overwrite:
        raise ValueError("--overwrite needs --emit, to say which kernels.")
    if "equinox" not in sys.modules:
        # By default its checks call the host, which would slow diffrax on a GPU.
        os.environ.setdefault("EQX_ON_ERROR", "nan")
    from .report import report

    report(precision or "float64", device)
