"""How to get the packages that only some work needs."""


def install(extra: str) -> str:
    """Advice for an error. The package is installed from a clone, and not by name."""
    return f'In your clone of jaxepi, run: pip install ".[{extra}]"'


FOR_A_GPU = f"{install('cuda13')} (or cuda12, for a driver older than version 580)"
"""Both extras are for NVIDIA's cards on Linux."""
