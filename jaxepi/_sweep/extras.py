"""The packages of the `cluster` extra."""

import importlib
from typing import Any

from .._host.extras import install


def require(package: str, argument: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{argument} needs {package}. {install('cluster')}"
        ) from error
