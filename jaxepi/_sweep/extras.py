"""The packages of the `cluster` extra."""

import importlib
from typing import Any


def require(package: str, argument: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f'{argument} needs {package}. Run: pip install "jaxepi[cluster]"'
        ) from error
