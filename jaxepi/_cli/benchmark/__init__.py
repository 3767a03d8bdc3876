"""`jaxepi benchmark`."""

from ..options import Device, Precision


def benchmark(*, precision: Precision = None, device: Device = None) -> None:
    """Time a few sweeps on this machine, and check their accuracy.

    It takes about a minute for each device. With an accelerator, the CPU is timed too.

    Example: `jaxepi benchmark --device gpu --precision float32`
    """
    from .report import report

    report(precision or "float64", device)
